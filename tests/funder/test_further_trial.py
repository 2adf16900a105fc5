"""The value of a further trial, against the normal closed form and a nested simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from ceitr_core import InputError, Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.funder.further_trial import Preposterior, beneficiaries
from ceitr_core.reporting.views import NAMED
from ceitr_core.wording import headline
from tests.helpers import quick, trial


def closed_form(mean, error, share):
    """Two options. `share` is n / (n + N)."""
    spread = error * np.sqrt(share)
    return spread * norm.pdf(mean / spread) - abs(mean) * norm.sf(abs(mean) / spread)


@pytest.fixture(scope="module")
def close_call():
    """Two arms and nothing to tailor on, at a price that leaves the decision in doubt."""
    listed = quick(trial(500), {"bootstrap": 20_000}, covariates=[])
    row = listed.options().iloc[1]
    error = (row["incremental_nmb_high"] - row["incremental_nmb_low"]) / 3.92
    price = {"bootstrap": 20_000, "extra_cost": row["incremental_nmb"] - error / 2}
    return quick(listed.cohort, price, reuse=listed), error


def test_two_arms_have_the_closed_form_and_rise_to_the_evpi(close_call):
    analysis, error = close_call
    sizes = np.array([200, 500, 5000])
    found = analysis.further_trial([*sizes, 10**9])
    assert found["evsi"][:3].tolist() == pytest.approx(closed_form(error / 2, error, sizes / (sizes + 500)), rel=0.05)
    assert found["evsi"].iloc[-1] == pytest.approx(analysis.summary()["further_trial"]["evpi"], rel=1e-4)
    assert analysis.further_trial()["evsi"].is_monotonic_increasing


@pytest.mark.parametrize(("skewed", "tolerance"), [(False, 0.05), (True, 0.12)])
def test_three_options_agree_with_a_nested_simulation(skewed, tolerance):
    """The outer loop draws a truth and a trial's result. The inner one weights fresh draws by its likelihood."""
    rng, noise = np.random.default_rng(0), np.array([[0, 1.0, 0.5], [0, 0, 0.8]])

    def prior(count):
        first, second = rng.standard_normal((2, count))
        gain = 0.2 * rng.gamma(4, size=count) - 0.8 if skewed else 0.4 * second
        return np.column_stack([0 * first, first - 0.1, 0.5 * first + 0.1 + gain])

    after = Preposterior.of(prior(50_000), rng.standard_normal((50_000, 2)) @ noise, 1000)
    inner, whiten = prior(4000), np.linalg.inv(noise[:, 1:])
    inner -= inner.mean(axis=0) - [0, -0.1, 0.1]
    for patients in (500, 4000):
        results = prior(8000)[:, 1:] @ whiten + np.sqrt(1000 / patients) * rng.standard_normal((8000, 2))
        places = inner[:, 1:] @ whiten
        logs = (results @ places.T - (places**2).sum(axis=1) / 2) * patients / 1000
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        means = weights @ inner / weights.sum(axis=1, keepdims=True)
        assert after.evsi(patients) == pytest.approx((means.max(axis=1) - means[:, 2]).mean(), rel=tolerance)


def test_the_net_benefit_counts_discounted_patients_and_finds_the_best_size(close_call):
    people = {"population": 1000, "incidence": 500, "decision_years": 2.5}
    assert beneficiaries(Settings(discount_cost=0.1, **people)) == pytest.approx(
        1000 + 500 * (1 + 1 / 1.1 + 0.5 / 1.21)
    )
    (listed, error), sizes = close_call, np.arange(10, 9000)
    analysis = analyze(
        listed.cohort, replace(listed.settings, trial_cost=(10_000, 400), **people), reuse=listed, lazy=True
    )
    table = analysis.further_trial()
    np.testing.assert_allclose(table["enbs"], 2250 * table["evsi"] - 10_000 - 400 * table["patients"])
    best = table.query("best")["patients"].item()
    by_formula = 2250 * closed_form(error / 2, error, sizes / (sizes + 500)) - 400 * sizes
    assert best == pytest.approx(sizes[by_formula.argmax()], rel=0.2)  # the sizes are round numbers
    assert f"would have {best:,} patients" in headline.more_evidence(findings_of(analysis))
    assert not analysis.further_trial(trial_cost=(1e12, 1))["best"].any()
    assert not analysis.further_trial(trial_cost=(10_000, 0))["best"].any()  # with free patients, none is too large
    evpi = analysis.summary()["further_trial"]["evpi"]
    assert table["population_evsi"].max() < 2250 * evpi
    assert "for 2,250 eligible patients" in NAMED["value_of_information"].of(findings_of(analysis)).lead


def test_only_weak_advice_says_what_more_evidence_is_worth(close_call):
    assert "A further trial of 500 patients would be worth about" in headline.qualifications(findings_of(close_call[0]))
    assert "further trial" not in headline.qualifications(findings_of(quick(trial(600))))


def test_options_that_are_the_same_add_nothing_and_costs_need_patients(close_call):
    plain, twice = (quick(trial(200), {"wtp": 3000} | more) for more in ({}, {"own_rule": "age > 0"}))
    np.testing.assert_allclose(twice.further_trial()["evsi"], plain.further_trial()["evsi"], atol=1e-6)
    with pytest.raises(InputError, match=r"--trial-cost.*--population"):
        close_call[0].further_trial(trial_cost=(1e6, 100))

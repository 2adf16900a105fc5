"""The scores against the formula written out, and against a known truth."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ceitr_core import Settings, load_cohort
from ceitr_core.fitting.scoring import working_models
from ceitr_core.scores import aipw
from ceitr_core.scores.censoring import uncensored_chance
from ceitr_core.scores.outcomes import fit_outcomes
from ceitr_core.scores.sequential_regression import fit_sequential
from ceitr_core.simulation.paper import PaperDesign
from ceitr_core.simulation.trials import follow
from tests.helpers import COSTS, scores_of, trial

WTP = 50_000


def residual_by_the_formula(patient, edges, outcome, uncensored, start, remaining):
    """`start` and `remaining` are Q under the patient's own arm."""
    death = patient.time if patient.died else np.inf
    censoring = np.inf if patient.died else patient.time
    total, remaining = remaining[0] - start, [*remaining, 0]
    for j, (begin, end) in enumerate(pairwise(edges)):
        at_risk = j == 0 or patient.time > begin
        if at_risk and censoring >= min(death, end):
            if outcome == "effect":
                accrued = min(death, end) - begin
            else:
                accrued = np.nansum([getattr(patient, name) for name in COSTS[int(begin) : int(end)]])
            total += (accrued + (death > end) * remaining[j + 1] - remaining[j]) / max(
                uncensored[j], 5 / (40**0.5 * np.log(40))
            )
    return total


@pytest.mark.parametrize(
    ("edges", "augmented"),
    [([0, 1, 2, 3, 4], True), ([0, 3, 4], True), ([0, 4], True), ([0, 1, 2], True), ([0, 1, 2, 3, 4], False)],
    ids=["AIPW-P", "short last interval", "AIPW-NP", "short horizon", "IPW-P"],
)
def test_scores_equal_the_formula(edges, augmented):
    frame = trial(40)
    # A death and a censoring tied on an edge, and a death at the horizon.
    frame.loc[:2, ["time", "died", *COSTS]] = [[2, 1, 5, 6, 0, 0], [2, 0, 7, 8, 0, 0], [4, 1, 1, 2, 3, 4]]
    cohort, everyone = load_cohort(frame, period=1), np.arange(40)
    working = working_models(cohort, Settings(horizon=edges[-1], width=edges[1]))
    scores, parts, predictors = working.scores(everyone, augmented), working.parts, working.predictors
    history = parts.history(cohort.arm, everyone)
    uncensored = uncensored_chance(predictors, parts, history, everyone)
    rates = fit_outcomes(predictors, parts, everyone) if working._needs_rates(everyone) else None
    by_rates = working._expected_by_rates(rates.expected, everyone) if rates else ()
    models = fit_sequential([parts.effect, parts.cost], parts, history, by_rates, predictors, everyone)
    leverage_weight = predictors.leverage_weight if augmented else 1.0
    for outcome, model in zip(("effect", "cost"), models, strict=True):
        start, later = model.start * augmented, model.later * augmented
        residual = np.array(
            [
                residual_by_the_formula(p, edges, outcome, uncensored[i], start[i, p.arm], later[i])
                for i, p in enumerate(frame.itertuples())
            ]
        )
        for arm, chance in enumerate(np.clip(scores.propensity, 0.01, 0.99).T):
            expected = (
                start[:, arm]
                + (1 - leverage_weight) * residual
                + (cohort.arm == arm) / chance * leverage_weight * residual
            )
            np.testing.assert_allclose(getattr(scores, outcome)[:, arm], expected, rtol=1e-9, atol=1e-7)


def test_scoring_in_blocks_changes_nothing(monkeypatch):
    cohort = load_cohort(trial(2500).assign(cost_year_1=lambda f: f["cost_year_1"].where(f.index % 9 > 0)))
    whole = scores_of(cohort)
    monkeypatch.setattr(aipw, "_CELLS_AT_ONCE", 1)
    np.testing.assert_allclose(scores_of(cohort), whole, rtol=1e-9)


def test_with_no_covariates_or_censoring_means_are_sample_means():
    frame = trial().query("died == 1 or time == 4")
    means = scores_of(load_cohort(frame, covariates=[])).mean(axis=0)
    arms = frame.assign(total=frame[COSTS].sum(axis=1)).groupby("arm")
    np.testing.assert_allclose(means, [*arms["time"].mean(), *arms["total"].mean()], rtol=1e-4)


def confounded(rng, censored):
    """Strong confounding, and censoring that depends on risk but never becomes certain."""
    x = rng.uniform(-1, 1, (3000, 2))
    hazard = 0.03 * np.exp(np.column_stack([1.2 * x[:, 0], 1.2 * x[:, 0] - 0.5 - x[:, 1]]))
    cost = 3000 * np.exp(x[:, :1]) * [1, 1.3]
    rate = {0: 1e-9, 50: 0.08, 70: 0.165}[censored] * np.exp(0.4 * x[:, 0])
    censoring = rng.exponential(1 / rate)
    return follow(rng, pd.DataFrame(x, columns=["X1", "X2"]), expit(1.5 * x[:, 0]), hazard, cost, censoring)


def replicated(draw, replicates=40, **roles):
    """Each replicate, and its cohort."""
    rng = np.random.default_rng(0)
    return [(drawn := draw(rng), drawn.cohort(**roles)) for _ in range(replicates)]


def bias_in_standard_errors(replicates):
    errors = [
        (scores_of(cohort, horizon=drawn.horizon) @ [-WTP, WTP, 1, -1]).mean() - drawn.true_benefit(WTP).mean()
        for drawn, cohort in replicates
    ]
    return abs(np.mean(errors)) / (np.std(errors, ddof=1) / np.sqrt(len(errors)))


def spoil_outcome_models(monkeypatch):
    """Fit them blind to the covariates and to history."""

    def blind(amounts, parts, history, by_rates, predictors, train):
        return fit_sequential(amounts, parts, [], (), replace(predictors, values=0 * predictors.values), train)

    monkeypatch.setattr(aipw, "fit_sequential", blind)


@pytest.mark.parametrize("censored", [0, 50, 70])
def test_unbiased_in_the_papers_scenario(censored):
    assert bias_in_standard_errors(replicated(lambda rng: PaperDesign(censored=censored).draw(1000, rng))) < 3


@pytest.mark.parametrize("censored", [0, 50, 70])
def test_unbiased_if_either_model_is_right(censored, monkeypatch):
    arms = confounded(np.random.default_rng(1), censored).cohort().arms(10).sum()
    assert 100 * arms["censored"] / arms["patients"] == pytest.approx(censored, abs=3)
    replicates = replicated(lambda rng: confounded(rng, censored))
    assert bias_in_standard_errors(replicates) < 3
    assert bias_in_standard_errors(replicated(lambda rng: confounded(rng, censored), propensity=0.5)) < 3
    spoil_outcome_models(monkeypatch)
    assert bias_in_standard_errors(replicates) < 3


def test_biased_if_both_models_are_wrong(monkeypatch):
    spoil_outcome_models(monkeypatch)
    wrong = {"propensity": 0.5, "unquestioned": True}  # or the covariates would overrule it
    assert bias_in_standard_errors(replicated(lambda rng: confounded(rng, 50), 10, **wrong)) > 10


def test_costs_missing_at_random_are_weighted_for():
    rng = np.random.default_rng(3)
    frame = trial(6000).assign(time=4.0, died=0)
    frame[COSTS] = (100.0 * frame[["age"]].to_numpy() - 3000) * rng.gamma(20, 0.05, (6000, 4))
    complete = scores_of(load_cohort(frame, period=1, time="time", event="died"))[:, 2:].mean(axis=0)
    frame[COSTS] = frame[COSTS].mask(rng.random((6000, 4)) < expit((frame[["age"]].to_numpy() - 65) / 10))
    assert 4 * frame[COSTS].mean().mean() < 0.9 * complete.mean()
    weighted = scores_of(load_cohort(frame, period=1, time="time", event="died"))[:, 2:].mean(axis=0)
    np.testing.assert_allclose(weighted, complete, rtol=0.01)


def test_costs_and_effects_are_discounted_at_their_own_rates():
    frame = trial(40).assign(time=4.0, died=0, **dict.fromkeys(COSTS, 100.0))
    cohort = load_cohort(frame, period=1, time="time", event="died", covariates=[])
    means = scores_of(cohort, discount_cost=0.05, discount_effect=0.015).mean(axis=0)
    years = [(1 - (1 + rate) ** -4) / np.log(1 + rate) for rate in (0.015, 0.05)]
    np.testing.assert_allclose(means, np.repeat([years[0], 100 * years[1]], 2), rtol=1e-4)


def test_refunds_and_zero_costs_count():
    frame = trial(200).assign(time=4.0, died=0, cost_year_1=0.0, cost_year_2=-500.0, cost_year_3=0.0, cost_year_4=200.0)
    cohort = load_cohort(frame, period=1, time="time", event="died", covariates=[])
    np.testing.assert_allclose(scores_of(cohort)[:, 2:].mean(axis=0), -300, rtol=1e-4)


def test_boosting_removes_confounding_that_regression_misses():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(8000, 2))
    hidden = np.sign(x[:, 0] * x[:, 1])
    hazard, cost = (base * np.exp(0.7 * hidden)[:, None] * [1, 1] for base in (0.1, 2000))
    drawn = follow(rng, pd.DataFrame(x, columns=["X1", "X2"]), expit(hidden), hazard, cost, np.full(8000, 99.0))
    cohort = drawn.cohort()
    errors = {m: abs((scores_of(cohort, models=m) @ [-1, 1, 0, 0]).mean()) for m in ("parametric", "boosting")}
    assert errors["parametric"] > 1
    assert errors["boosting"] < errors["parametric"] / 4

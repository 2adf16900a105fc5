"""Several risks of death in one model, against known truths and slow, obvious calculations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from ceitr_core.benefit.risks import Risk, by_cause, early_period
from ceitr_core.rules.benefits import net_benefits
from simulators.help_and_harm import curves_cross, helps_and_harms
from tests.benefit.test_model import fitted


def test_rare_causes_are_pooled():
    def causes(*counts):
        return [risk.causes for risk in by_cause(np.repeat(np.arange(len(counts)), counts))]

    assert causes(30, 100) == [(1,), (0,)]
    assert causes(100, 12, 12) == [(0,), (1, 2)]
    assert causes(100, 50, 5) == [(0,), (1, 2)]
    assert causes(100, 19) == causes() == [()]
    assert causes(90, 80, 70, 60, 50) == [(0,), (1,), (2,), (3, 4)]


@pytest.mark.parametrize("arms", [2, 3])
def test_an_early_period_is_found_where_there_is_one_and_seldom_elsewhere(arms):
    rng, found = np.random.default_rng(0), {0.0: [], 0.1: []}
    for killed in [*found] * 100:
        arm, frailty = rng.integers(arms, size=1500), rng.normal(size=1500)
        log_ratio = frailty - 0.7 * (arm == 1)
        time = rng.exponential(15 * np.exp(-log_ratio))
        time = np.where(rng.random(1500) < killed * (arm == 1), np.minimum(rng.uniform(0, 0.1, 1500), time), time)
        codes = np.eye(arms)[arm, 1:]
        found[killed].append(early_period(np.minimum(time, 10), time < 10, codes, np.ones(1500), log_ratio))
    assert np.mean([cut is not None for cut in found[0.0]]) <= 0.05
    assert all(cut is not None and cut < 0.8 for cut in found[0.1])
    assert np.median(found[0.1]) == pytest.approx(0.1, abs=0.05)


def test_an_operation_has_two_periods_and_is_paid_for_by_those_whom_it_kills():
    drawn = curves_cross(8000, np.random.default_rng(0), price=40_000)
    found, values = fitted(drawn.cohort(), horizon=10)
    early, late = found.risks
    assert early.stop == late.start == pytest.approx(0.12, abs=0.05)
    contrasts = found.model.contrasts(values)[:, 0]
    assert np.corrcoef(contrasts[:, 0], np.diff(drawn.expected_years)[:, 0])[0, 1] > 0.95
    frail = drawn.covariates["age"].to_numpy() > 80
    assert contrasts[frail, 1].mean() == pytest.approx(np.diff(drawn.expected_cost)[frail].mean(), rel=0.04)


def test_causes_of_death_give_each_patients_benefit_and_small_effects_stand_in_without_them():
    drawn = helps_and_harms(8000, np.random.default_rng(0))
    without = replace(drawn, cause=1).cohort(died="1")
    for cohort, risks, least in ((drawn.cohort(), [Risk((0,)), Risk((1,))], 0.93), (without, [Risk()], 0.75)):
        found, values = fitted(cohort, horizon=10)
        assert list(found.risks) == risks
        predicted = net_benefits(found.model.contrasts(values), 50_000)[:, 1]
        assert np.corrcoef(predicted, drawn.true_benefit(50_000))[0, 1] > least
        drawn_mean = found.model.drawn(values[:200], found.draws).mean(axis=1)[:, 0, 0]
        np.testing.assert_allclose(drawn_mean, found.model.contrasts(values[:200])[:, 0, 0], atol=0.06)


def test_the_causes_cumulative_hazards_add():
    found, _ = fitted(helps_and_harms(1500, np.random.default_rng(0)).cohort(), horizon=10, discount_effect=0.03)
    courses, etas = found.model.observed, found.etas[:, :3]
    ends = np.array([course.times[[0, -1]] for course in courses])
    baselines = np.array([course.hazard[0, 0] * course.shares for course in courses])
    for patient, arm in np.ndindex(3, 2):
        hazards = baselines @ np.exp(etas[:2, patient, arm])

        def alive(time, hazards=hazards):
            return np.exp(-hazards @ (np.clip(time, *ends.T) - ends[:, 0]))

        years = quad(lambda time: alive(time) / 1.03**time, 0, 10, points=ends[1:, 0])[0]
        outcomes = found.model.in_follow_up(etas)[patient, arm]
        np.testing.assert_allclose(outcomes[[0, 2]], [years, alive(10)], rtol=1e-3)

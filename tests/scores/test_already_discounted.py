"""Amounts that were discounted before they were recorded."""

import numpy as np
import pytest

from ceitr_core import InputError
from tests.helpers import COSTS, arm_means, case, codes, findings, quick, trial

RATES = {"discount_cost": 0.035, "discount_effect": 0.015, "trees": 4, "folds": 3}
ALREADY = RATES | {"already_discounted": True}


def test_totals_with_no_follow_up_keep_their_values_and_record_the_rates():
    with pytest.raises(InputError, match="--already-discounted"):
        quick(case("clean.csv"), RATES)
    plain, marked = (findings(case("clean.csv"), each) for each in ({"trees": 4, "folds": 3}, ALREADY))
    np.testing.assert_allclose(marked.full_rule.comparison.nmb[0, :2], plain.full_rule.comparison.nmb[0, :2])
    assert marked.settings.discount_cost == 0.035
    assert "already_discounted" in codes(marked)


@pytest.mark.parametrize("as_totals", [False, True])
def test_the_costs_are_not_discounted_twice_but_the_life_years_are_discounted(as_totals):
    frame = trial(400).query("died == 1 or time == 4")
    if as_totals:
        frame = frame.assign(cost=frame[COSTS].sum(axis=1)).drop(columns=COSTS)
    parts = {
        name: findings(frame, each, time_unit="years").scored.parts
        for name, each in (("again", RATES), ("once", ALREADY))
    }
    recorded = frame.filter(like="cost").sum(axis=1)
    np.testing.assert_allclose(parts["once"].cost.sum(axis=1), recorded)
    assert parts["again"].cost.sum() < 0.97 * recorded.sum()
    np.testing.assert_allclose(parts["once"].effect, parts["again"].effect)


def test_a_yearly_price_is_still_discounted_and_no_other_rate_is_tried():
    free, priced = (
        findings(case("clean.csv"), ALREADY | {"horizon": 10} | more) for more in ({}, {"extra_cost_per_year": 100})
    )
    annuity = (1 - 1.035**-10) / np.log(1.035)
    assert arm_means(priced, "cost")[1] - arm_means(free, "cost")[1] == pytest.approx(100 * annuity)
    assert "discount" not in set(quick(trial(), ALREADY).tornado()["input"])

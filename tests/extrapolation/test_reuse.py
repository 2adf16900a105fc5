"""A life table or a tail that is chosen later keeps the work on follow-up, and gives what a fresh run gives."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from ceitr_core.api.analysis import findings_of
from simulators.short_trials import thirty_days
from tests.helpers import quick

FRAME = thirty_days(1000, np.random.default_rng(0))[0].assign(older=lambda frame: frame["age"] + 10)
SMALL = {"trees": 4, "folds": 3, "jobs": 2, "extra_cost_per_year": 300}
BY_TABLE, WEIBULL = {"extrapolate": "life-table", "horizon": 30}, {"extrapolate": "weibull", "horizon": 0.9}


def run(settings, roles, reuse=None, frame=FRAME):
    return quick(frame, SMALL | settings, reuse, cost="", covariates=["age", "shock"], **roles)


def fitted_within_follow_up(analysis):
    crossfit = findings_of(analysis).held_out.crossfit
    return crossfit.scored.observed.by_imputation, crossfit.modeller().within_follow_up(0)


def assert_same(reused, fresh):
    pd.testing.assert_frame_equal(reused.options(), fresh.options(), check_exact=True)
    assert findings_of(reused).warnings == findings_of(fresh).warnings
    assert reused.cohort.roles == fresh.cohort.roles


UK, US = {"life_table": "uk"}, {"life_table": "us"}
OBSERVED = {"horizon": 1 / 12}  # all of follow-up, as a life table takes it
STEPS = {
    "a table, another, other ages, and none": [
        (OBSERVED, {}),
        (BY_TABLE, UK),
        (BY_TABLE, US),
        (BY_TABLE, US | {"age": "older"}),
        (OBSERVED, {}),
    ],
    "the table changes the fitted distribution": [(WEIBULL, {}), (WEIBULL, UK)],
    "an input's value, and its standard error": [(BY_TABLE | {"inputs": {"smr": each}}, UK) for each in (2, 3, (3, 1))],
    "a reference case's table": [(each | {"reference_case": "nice"}, {}) for each in (OBSERVED, BY_TABLE, OBSERVED)],
}


@pytest.mark.parametrize("name", STEPS)
def test_each_step_keeps_follow_up_and_equals_a_fresh_run(name):
    analyses = [run(*STEPS[name][0])]
    for step in STEPS[name][1:]:
        analyses.append(run(*step, reuse=analyses[-1]))
        assert_same(analyses[-1], run(*step))
    for before, after in pairwise(analyses):
        assert all(a is b for a, b in zip(*map(fitted_within_follow_up, (before, after)), strict=True))
        assert not before.options().equals(after.options())


def test_other_values_in_the_column_of_ages_are_not_served_the_earlier_tail():
    roles, younger = US | {"age": "older"}, FRAME.assign(older=FRAME["age"])
    assert_same(run(BY_TABLE, roles, run(BY_TABLE, roles), younger), run(BY_TABLE, roles, frame=younger))

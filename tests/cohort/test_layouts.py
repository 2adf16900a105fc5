"""One cohort, in every layout, gives the same scores."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, load_cohort
from ceitr_core.cohort.templates import TEMPLATES
from ceitr_core.columns.roles import Roles
from ceitr_core.detect.guess_roles import Hints, guess_roles
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import Upload
from ceitr_core.fitting.scoring import working_models
from tests.helpers import COSTS, as_long, scores_of, trial


def billing(wide):
    rows = as_long(wide)
    rows = rows.assign(start=rows["interval_end"] - 1, stop=np.minimum(rows["interval_end"], rows["time"]))
    halves = pd.concat([rows, rows]).assign(cost=lambda f: f["cost"] / 2)
    return halves.drop(columns="interval_end")


in_years = partial(load_cohort, time_unit="years")
LAYOUTS = {
    "long": lambda wide: in_years(as_long(wide)),
    "shuffled": lambda wide: in_years(as_long(wide).sample(frac=1, random_state=0)),
    "billing": lambda wide: in_years(billing(wide)),
    "two files": lambda wide: in_years(wide.drop(columns=COSTS), as_long(wide)[["id", "interval_end", "cost"]]),
    "two files, zeros stripped": lambda wide: in_years(
        wide.drop(columns=COSTS), billing(wide)[["id", "start", "stop", "cost"]].astype({"id": int})
    ),
    "zeros after follow-up": lambda wide: load_cohort(wide.fillna(0)),
    "days and months": lambda wide: load_cohort(
        as_long(wide).eval("time = time * 365.25\ninterval_end = interval_end * 12"),
        time_unit="days",
        interval_unit="months",
    ),
    "weeks": lambda wide: load_cohort(wide.eval("time = time * 365.25 / 7"), time_unit="weeks"),
    "dotted names": lambda wide: in_years(wide.rename(columns=lambda name: name.replace("cost_year_", "cost."))),
    "short names": lambda wide: in_years(wide.rename(columns=lambda name: name.replace("cost_year_", "Cm"))),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_scores(layout, seed):
    wide, settings = trial(seed=seed), {"horizon": 4, "width": 1 + seed, "discount_cost": 0.03}
    expected = scores_of(load_cohort(wide), **settings)
    np.testing.assert_allclose(scores_of(LAYOUTS[layout](wide), **settings), expected, rtol=1e-6, atol=1e-6)


def test_complete_totals_equal_costs_by_period():
    wide = trial(250).query("died == 1 or time == 4")
    totals = wide.assign(cost=wide[COSTS].sum(axis=1)).drop(columns=COSTS)
    np.testing.assert_allclose(scores_of(in_years(totals)), scores_of(load_cohort(wide)), rtol=1e-6)


def test_a_cost_after_censoring_is_unobserved():
    wide = trial()
    lost = (wide["died"] == 0) & (wide["time"] < 3)
    changed = wide.assign(
        cost_year_4=wide["cost_year_4"].mask(lost, 0.0), cost_year_3=wide["cost_year_3"].mask(lost, 0.0)
    )
    np.testing.assert_array_equal(scores_of(load_cohort(changed, period=1)), scores_of(load_cohort(wide)))


def test_a_bill_is_spread_over_its_span():
    bills = trial(40).drop(columns=COSTS).assign(time=3.0, died=0, start=0.5, stop=2.5, cost=400.0)
    cohort = in_years(bills, time="time", event="died", start="start", stop="stop")
    np.testing.assert_allclose(working_models(cohort, Settings(horizon=3, width=1)).parts.cost[0], [100, 200, 100])


@pytest.mark.parametrize("by_row", [False, True])
def test_qalys_are_the_area_under_utilities(by_row):
    frame = trial(40).drop(columns=COSTS).assign(time=1.0, died=0, u0=0.8, u1=0.6, u2=-0.2, c0=9.0, c1=10.0, c2=20.0)
    frame.loc[1, ["time", "died", "u2"]] = [0.75, 1, np.nan]
    frame.loc[2, "u2"] = np.nan
    roles = {"utility_columns": "u0,u1,u2", "cost_columns": "c1,c2"}
    if by_row:
        frame = pd.wide_to_long(frame, ["u", "c"], "id", "visit").reset_index()
        roles = {"utility": "u", "cost": "c", "visit": "visit"}
    cohort = load_cohort(frame, time="time", event="died", visit_times=[0, 0.5, 1], covariates=[], **roles)
    parts = working_models(cohort, Settings()).parts
    np.testing.assert_allclose(parts.effect[:3], [[0.35, 0.1], [0.35, 0.075], [0.35, np.nan]])
    assert list(parts.cost[0]) == [10, 20]
    assert cohort.effect_unit == "QALY"


def test_outcomes_and_ids_are_never_guessed_as_covariates():
    wide = trial()
    wide = wide.assign(total_cost=wide[COSTS].sum(axis=1), qaly=wide["time"] * 0.8, row=range(300), sbp_12m=wide["age"])
    long = as_long(wide).assign(weight=lambda f: np.arange(len(f)) % 7)
    assert load_cohort(long).covariates.names == ("age", "marker", "region")


@pytest.mark.parametrize(
    ("names", "layout"),
    [*(([name], name) for name in ("long", "wide", "billing", "visits", "totals")), (["patients", "costs"], "long")],
)
def test_each_template_is_recognised(names, layout):
    files = [Upload(f"{name}.csv", TEMPLATES[name].encode()) for name in names]
    roles = guess_roles(DataFiles(*files).tables(), Roles(), Hints()).roles
    assert (roles.layout, roles.treatment) == (layout, "arm")

"""Bad input is refused with the column, the rows and the fix; awkward input is analysed with a warning."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, load_cohort
from ceitr_core.files.reading import Upload
from ceitr_core.settings import METHODS
from tests.helpers import ROOT, as_long, codes, findings, quick, trial


def edited(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


def as_file(frame):
    return Upload("trial.csv", frame.to_csv(index=False).encode())


WIDE = trial()
LONG = as_long(WIDE).rename(columns={"time": "years"})
LAST = LONG.index[LONG["interval_end"] == 2][0]
REFUSED = {
    "one arm": (WIDE.assign(arm=1), {}, r"'arm' has only one arm"),
    "three arms": (WIDE.assign(arm=np.arange(300) % 3), {}, r"'arm' has 3 arms.*--treated and --control"),
    "arms 1 and 2": (WIDE.assign(arm=WIDE["arm"] + 1), {}, r"'arm' codes the arms as '1', '2'.*--treated"),
    "arms A and B": (WIDE.assign(arm=WIDE["arm"].map({0: "A", 1: "B"})), {}, r"--treated"),
    "censored or died": (WIDE.rename(columns={"died": "censored"}), {"event": "censored"}, r"'censored'.*--died"),
    "negative time": (edited(WIDE, 4, "time", -1), {}, r"'time'.*negative: row 6 "),
    "days as years": (WIDE.eval("time = time * 365"), {}, r"'time'.*--time-unit"),
    "months as years": (
        LONG.rename(columns={"years": "time"}).eval("time = time * 12"),
        {"interval_unit": "years"},
        r"'time'.*--time-unit",
    ),
    "repeated interval": (pd.concat([LONG, LONG[:1]]), {}, r"'interval_end'.*repeated.*'00001'"),
    "changing baseline": (
        edited(LONG, LAST, "age", 5),
        {"covariates": "age"},
        rf"'age'.*changes within a patient.*row {LAST + 2} ",
    ),
    "text in a cost": (edited(WIDE, 0, "cost_year_1", "ask"), {}, r"'cost_year_1'.*row 2 \('ask'\).*Enter a number"),
    "infinite cost": (edited(WIDE, 0, "cost_year_1", np.inf), {}, r"'cost_year_1'.*row 2 "),
    "id as covariate": (WIDE.assign(name="p" + WIDE["id"]), {"covariates": "name"}, r"'name'.*looks like an id"),
    "outcome as covariate": (WIDE, {"covariates": "time", "time": "time"}, r"'time'.*cannot be a covariate"),
    "misspelt column": (WIDE, {"treatment": "arms"}, r"no column 'arms'.*Did you mean 'arm'"),
    "very small": (WIDE[:12], {}, r"At least 10"),
    "impossible chance": (WIDE, {"propensity": 1.5}, r"--propensity"),
    "501 covariates": (
        WIDE.join(pd.DataFrame(np.random.default_rng(0).random((300, 501))).add_prefix("x")),
        {},
        r"More than 500 columns.*--covariates",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case):
    frame, roles, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        load_cohort(as_file(frame), **roles)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "sav", "sas7bdat", "rda", "parquet"])
@pytest.mark.parametrize("content", [b"", b"id,arm\n", bytes(range(256)) * 4])
def test_empty_and_unreadable_files(suffix, content):
    with pytest.raises(InputError, match=f"bad.{suffix}"):
        load_cohort(Upload(f"bad.{suffix}", content))


def test_the_size_limit_holds_after_unpacking():
    with pytest.raises(InputError, match="200 MB once unpacked"):
        load_cohort(Upload("small.csv.gz", gzip.compress(bytes(2**20)) * 201))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"width": 1.5}, "not a multiple.*such as 1, 2"),
        ({"wtp": float("nan")}, "--wtp"),
        ({"discount_cost": 3.5}, "0.035"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        quick(WIDE, settings)


def test_naming_the_other_arm_reverses_the_result():
    frame = WIDE.assign(arm=WIDE["arm"].map({0: "A", 1: "B"}))
    first, second = (quick(frame, treated=arm).summary()["incremental"]["cost"] for arm in "BA")
    assert first["low"] > 0 > second["high"]


def test_patients_left_out_are_listed():
    frame = edited(edited(edited(WIDE, 0, "arm", None), 1, "time", None), 2, "arm", 2)
    cohort = load_cohort(frame, treated=1, control=0)
    assert cohort.left_out == (("00001", "no arm"), ("00002", "no follow-up time"), ("00003", "another arm"))
    assert len(cohort) == 297


COMPLETE = WIDE.assign(time=4.0, died=0).fillna(50.0)
AWKWARD = {
    "constant_covariate": (WIDE.assign(k=1, twice=2 * WIDE["age"]), {"covariates": "age,twice,k"}, {}),
    "poor_overlap": (
        WIDE.assign(marker=WIDE["arm"] ^ (WIDE.index % 50 == 0)),
        {"covariates": "age,marker", "confirm_baseline": "all"},
        {},
    ),
    "no_deaths": (COMPLETE, {"time": "time", "event": "died", "period": 1}, {}),
    "small_sample": (WIDE.groupby("arm").head(12), {"period": 1}, {}),
    "missing_covariates": (WIDE.assign(age=WIDE["age"].where(WIDE.index % 3 > 0)), {}, {}),
    "missing_cost": (WIDE.assign(cost_year_1=WIDE["cost_year_1"].where(WIDE.index % 5 > 0)), {}, {}),
    "extrapolation": (
        WIDE.assign(time=WIDE["time"].clip(upper=2.5), died=WIDE["died"] * (WIDE["time"] < 2.5)),
        {"period": 1},
        {"horizon": 4},
    ),
    "influential_patient": (edited(WIDE, WIDE["time"].idxmax(), "cost_year_1", 1e9), {}, {}),
}


@pytest.mark.parametrize("code", AWKWARD)
def test_awkward_data_lose_no_patient_and_give_no_nan(code):
    frame, roles, settings = AWKWARD[code]
    cohort, analysis = load_cohort(frame, **roles), None
    for method, published in [*((m, False) for m in METHODS[:3] + METHODS[-3:]), ("CRF-AIPW-P", True)]:
        own = {"method": method, "as_published": published, "trees": 4, "folds": 3}
        summary = (analysis := quick(cohort, settings | own, analysis)).summary()
        assert code in {warning["code"] for warning in summary["warnings"]}
        assert summary["patients"] == len(frame)
        json.dumps(summary, allow_nan=False)


def test_clean_data_raise_no_warning():
    assert codes(findings(ROOT / "tests/cases/clean.csv")) == set()

"""Later measures are told from baseline ones by the data, whatever they are called."""

import re

import numpy as np
import pandas as pd
import pytest

from ceitr_core import load_cohort
from ceitr_core.common import ChoiceNeeded
from simulators.untidy import one_row_each, stepped_wedge
from tests.helpers import arm_means, case, codes, findings, increments, standard_error

SPANISH = {"treatment": "Grupo", "treated": "Nuevo", "cost": "Costo_Total"}
PFS = {"time": "OSDY", "event": "DTH", "time_unit": "days"}


def said(notices, code):
    [message] = [notice.message for notice in notices if notice.code == code]
    return message


def renamed(name, *columns):
    return pd.read_csv(case(name)).rename(columns={column: f"v{place}" for place, column in enumerate(columns)})


@pytest.mark.parametrize(
    ("frame", "roles", "horizon", "effect", "cost"),
    [
        (renamed("pfs_and_os.csv", "PFSDY", "PFSEV"), PFS, 3, 0.331, None),
        (renamed("text_death.csv", "WDEAD", "QDEAD"), {}, 0.5, 0.048, None),
        (renamed("cost_parts_unnamed.csv", "gpusd", "rxusd", "wardusd"), {"cost": "allusd"}, None, None, 1159),
        (pd.read_csv(case("spanish.csv")), SPANISH | {"randomised": True}, None, 0.027, 535),
    ],
    ids=["progression", "copies of death", "parts of the cost", "Spanish"],
)
def test_later_measures_are_left_out_and_named(frame, roles, horizon, effect, cost):
    found = findings(frame, {"horizon": horizon}, **roles)
    assert set(found.cohort.covariates.names) in ({"age", "sex"}, {"Edad", "Sexo"})
    assert any(f"'{name}'" in said(found.warnings, "covariates_left_out") for name in ("v0", "Reingreso"))
    for estimate, right in zip(increments(found), (effect, cost), strict=True):
        assert right is None or estimate.estimate == pytest.approx(right, abs=0.3 * standard_error(estimate))


@pytest.mark.parametrize("patients", [100, 300])
def test_they_are_caught_in_a_small_trial_too(patients):
    assert "PFSDY" not in load_cohort(pd.read_csv(case("pfs_and_os.csv"))[:patients], **PFS).covariates.names
    assert load_cohort(pd.read_csv(case("text_death.csv"))[:patients]).covariates.names == ("age", "sex")


def test_other_ways_of_giving_an_outcome_away():
    frame, rng = pd.read_csv(case("pfs_and_os.csv")), np.random.default_rng(0)
    later = {
        "v1": np.where(frame["DTH"], np.nan, rng.normal(size=len(frame))),  # a score that only survivors have
        "v2": np.where(frame["DTH"], rng.choice(["Herz", "Krebs", "andere"], len(frame)), "keine"),
        "v3": np.log(frame["cost"] + 1),
        "v4": (frame["cost"] * rng.uniform(0, 0.9, len(frame))).round(),
        "v5": frame["PFSDY"] / 30.4375,
        "v6": np.sort(rng.choice(900_000, len(frame), replace=False)),
    }
    frame = frame.drop(columns=["PFSDY"]).assign(**later, honest=rng.gamma(2, 2000, len(frame)))
    assert load_cohort(frame, **PFS).covariates.names == ("age", "sex", "honest")


def test_with_the_design_unknown_both_answers_are_given_if_the_advice_is_the_same():
    with pytest.raises(ChoiceNeeded, match="'Reingreso', 'Fallecido' was known before"):
        findings(case("spanish.csv"), **SPANISH)
    message = said(findings(case("spanish.csv"), {"wtp": 1000}, **SPANISH).warnings, "doubtful_covariate")
    effect, cost = (float(each.replace(",", "")) for each in re.search(r"cost are (\S+) and (\S+),", message).groups())
    assert (effect, cost) == (pytest.approx(0.027, abs=0.003), pytest.approx(535, abs=50))
    assert "doubtful_covariate" not in codes(findings(case("spanish.csv"), **SPANISH, confirm_baseline="all"))


def test_a_named_covariate_is_kept_with_one_warning():
    cohort = load_cohort(case("pfs_and_os.csv"), **PFS, covariates="age,PFSDY,PFSEV")
    assert cohort.covariates.names == ("age", "PFSDY", "PFSEV")
    assert "'PFSEV'" in said(cohort.notices, "doubtful_covariate")
    assert not load_cohort(case("pfs_and_os.csv"), **PFS, covariates="age,PFSDY", confirm_baseline="PFSDY").doubted


def test_a_real_confounder_is_never_thrown_out():
    for seed in range(10):
        frame = one_row_each(400, np.random.default_rng(seed), confounded=True).frame
        named = load_cohort(frame, confirm_baseline="all").covariates.names
        assert load_cohort(frame).covariates.names == named


def test_a_column_that_decides_the_arm_is_pointed_out_as_the_cluster():
    frame = pd.read_csv(case("clean.csv"))
    frame["praxis"] = frame["arm"].rank(method="dense") * 100 + frame.index % 6
    cohort = load_cohort(frame)
    assert "'praxis'" in said(cohort.notices, "probable_cluster")
    assert "praxis" not in cohort.covariates.names


def test_a_stepped_wedge_is_asked_about_and_compared_within_periods():
    with pytest.raises(ChoiceNeeded, match="'cluster' changes arm at most once as 'period'") as asked:
        load_cohort(case("stepped_wedge.csv"))
    assert (asked.value.option, asked.value.answer) == ("cluster", ("cluster",))
    found = findings(case("stepped_wedge.csv"), cluster="cluster")
    assert (found.cohort.roles.trial_period, found.can_tailor, len(found.cohort.left_out)) == ("period", False, 660)
    assert increments(found)[0].low < 0.02 < increments(found)[0].high


def test_a_trend_over_time_does_not_pass_for_an_effect():
    frame = stepped_wedge(1980, np.random.default_rng(0), trend=0.1).frame
    dated = frame.assign(
        period=pd.Timestamp("2020-01-01") + pd.to_timedelta(90 * frame["period"] + frame.index % 80, "D")
    )
    for each in (frame, dated):
        assert np.diff(arm_means(findings(each, cluster="cluster"), "effect")).item() == pytest.approx(0.02, abs=0.05)

"""Files that other people made, as they are, against published values. Each must land within one standard error."""

import json

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.policy.strategies import TREAT_ALL, TREAT_NONE
from tests.helpers import arms_of, findings, outside, quick

QALYS = ",".join(f"QALY.{year}" for year in range(1, 16))


@pytest.fixture
def run(tmp_path):
    def analyse(name, options):
        common = ["--out", str(tmp_path), "--no-report", "--refits", "0", "--trees", "100", "--discount-cost", "0"]
        assert main(["analyze", str(outside(name)), *common, *options.split()]) == 0
        return json.loads((tmp_path / "summary.json").read_text())

    return analyse


def increment(summary, measure):
    return summary["incremental"][measure]["estimate"]


def test_paper_example(run):
    summary = run("paper_example.csv", "--horizon 3 --wtp 100000")
    assert increment(summary, "nmb") == pytest.approx(75_100, abs=2150)
    assert summary["data"]["roles"]["covariates"] == [f"x{k}" for k in range(1, 11)]


def test_netbenreg(run):
    summary = run("netbenreg.csv", f"--horizon 10 --wtp 3 --confirm-baseline all --effect-columns {QALYS}")
    assert increment(summary, "cost") == pytest.approx(2.425, abs=0.374)
    assert increment(summary, "effect") == pytest.approx(1.030, abs=0.118)
    assert next(iter(summary["importance"])) == "LBBB"


def test_netbenreg_by_lbbb():
    result = findings(outside("netbenreg.csv"), {"horizon": 10, "folds": 10, "wtp": 50}, effect_columns=QALYS)
    lbbb = result.cohort.covariates.values[:, result.cohort.covariates.names.index("LBBB")]
    by_group = pd.Series(result.scored.scores.contrasts[:, 0, 0]).groupby(lbbb).mean()
    assert list(by_group) == pytest.approx([0.27, 1.74], abs=0.16)


def test_hcost(run):
    summary = run("hcost.dta", "--time-unit days --horizon 4")
    control, treated = (summary["data"]["arms"][arm]["patients"] / 160 for arm in ("control", "treated"))

    def pooled(means):
        return control * means["treat_none"]["estimate"] + treated * means["treat_all"]["estimate"]

    assert pooled(summary["full_rule"]["mean_cost"]) == pytest.approx(80_135, abs=4871)
    assert pooled(summary["full_rule"]["mean_effect"]) * 365.25 == pytest.approx(1165, abs=42)


@pytest.mark.parametrize("name", ["lindner.csv", "lindner.rda"])
def test_lindner(run, name):
    summary = run(name, "--treatment abcix")
    assert len(summary["data"]["roles"]["covariates"]) == 7
    assert increment(summary, "effect") == pytest.approx(0.76, abs=0.31)
    assert increment(summary, "cost") == pytest.approx(251, abs=1129)


@pytest.mark.parametrize("covariates", ["", "--covariates age,gender,living,disability"], ids=["guessed", "named"])
def test_pbs_agrees_with_multiple_imputation(run, covariates):
    summary = run("pbs.csv", f"--treated 2 --visit-times 0,0.5,1 --wtp 20000 {covariates}")
    assert (summary["patients"], summary["data"]["roles"]["cluster"]) == (244, "site")
    for measure, (reference, error) in {"effect": (0.071, 0.028), "cost": (2461, 414), "nmb": (-1036, 818)}.items():
        found = summary["incremental"][measure]
        assert found["estimate"] == pytest.approx(reference, abs=error)
        assert 0.8 <= (found["high"] - found["low"]) / (3.92 * error) <= 1.4


def test_the_seed_does_not_change_pbs():
    cohort = load_cohort(outside("pbs.csv"), treated=2, visit_times=[0, 0.5, 1])
    results = [findings(cohort, {"wtp": 20_000, "folds": 10, "seed": seed}).decision for seed in range(4)]
    assert {result.leading for result in results} == {TREAT_NONE}
    assert np.ptp([result.arms.difference("nmb", TREAT_ALL, TREAT_NONE).estimate for result in results]) < 0.3 * 818


@pytest.mark.parametrize("arms", [{"treated": "Lev+5FU", "control": "Obs"}, {"arms": "all"}], ids=["two", "three"])
def test_the_seed_does_not_change_the_criteria_for_colon_at_its_break_even_price(arms):
    frame = pd.read_csv(outside("colon.csv")).query("etype == 2").assign(cost=0)
    covariates = ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent", "surg", "node4"]
    roles = {"treatment": "rx", "time": "time", "time_unit": "days", "event": "status", "randomised": True}
    cohort = load_cohort(frame, cost="cost", covariates=covariates, **roles, **arms)
    settings = {"wtp": 50_000, "horizon": 5, "extra_cost": {"Lev+5FU": 12_500}}
    found = [findings_of(analyze(cohort, Settings(**settings, seed=seed), lazy=True)).decision for seed in range(4)]
    assert len({each.written.criteria for each in found}) == 1
    assert all(each.tailors for each in found)
    assert np.count_nonzero(np.ptp([each.choice for each in found], axis=0)) <= 1  # the group nearest to breaking even


def test_visits_is_near_its_complete_cases(run):
    summary = run("visits.xlsx", "--period 0.25")
    frame = pd.read_excel(outside("visits.xlsx"), engine="openpyxl")
    totals = frame[["Cm1", "Cm2", "Cm3", "Cm4"]].sum(axis=1, skipna=False)
    plain = totals.groupby(frame[summary["data"]["roles"]["treatment"]]).mean().diff().iloc[-1]
    assert summary["incremental"]["cost"]["low"] < plain < summary["incremental"]["cost"]["high"]
    assert summary["patients"] == len(frame)


@pytest.mark.parametrize(
    ("horizon", "reference", "error"), [(5, [3.667, 3.622, 3.972], 0.09), (8, [5.059, 5.077, 5.758], 0.17)]
)
def test_the_three_arms_of_colon(horizon, reference, error):
    """The trial recorded no costs: the prices here are made up."""
    frame = pd.read_csv(outside("colon.csv"))
    frame["cost"] = frame["rx"].map({"Obs": 1000, "Lev": 3000, "Lev+5FU": 9000})
    roles = {"where": "etype=2", "treatment": "rx", "time_unit": "days", "arms": "all"}
    arms = arms_of(quick(frame, {"horizon": horizon, "folds": 10}, **roles).summary())
    assert list(arms) == ["Obs", "Lev", "Lev+5FU"]
    assert [arm["effect"]["estimate"] for arm in arms.values()] == pytest.approx(reference, abs=error)


@pytest.mark.parametrize(
    ("name", "log_likelihood", "life_years"),
    [
        ("exponential", [-324.98, -334.25, -258.61], [4.846, 4.680, 5.531]),
        ("weibull", [-316.45, -326.19, -257.83], [4.352, 4.226, 5.395]),
        ("lognormal", [-311.84, -326.85, -257.10], [4.740, 4.698, 5.674]),
        ("loglogistic", [-314.71, -325.76, -257.17], [4.613, 4.522, 5.518]),
    ],
)
def test_colon_cut_at_three_years(name, log_likelihood, life_years):
    frame = pd.read_csv(outside("colon.csv")).query("etype == 2")
    years = frame["time"] / 365.25
    frame = pd.DataFrame({"arm": frame["rx"], "years": years.clip(upper=3), "died": frame["status"] * (years <= 3)})
    frame["cost"] = 1000 * frame["years"]  # made up
    analysis = quick(
        frame, {"extrapolate": name, "horizon": 8, "tail_cost": 1000}, arms="all", time="years", covariates=[]
    )
    fit = analysis.survival_fits().set_index("distribution").loc[name]
    np.testing.assert_allclose(fit["log_likelihood"], log_likelihood, atol=0.01)
    np.testing.assert_allclose(fit["life_years"], life_years, atol=0.002)
    np.testing.assert_allclose(analysis.strategies()["effect"], life_years, atol=0.09)


def test_the_stroke_trial_over_a_lifetime_by_state():
    """The reference values were worked out patient by patient from the life table, and then by least squares."""
    columns = list(pd.read_csv(outside("ist_half.csv"), nrows=1))
    roles = {"treatment": "aspirin,heparin", "arms": "all", "time": "days", "time_unit": "days", "event": "died"}
    roles |= {"effect": "qaly", "unit_costs": outside("ist_unit_costs.csv"), "randomised": True, "state": "state"}
    cohort = load_cohort(outside("ist_half.csv"), covariates=columns[3 : columns.index("days")], **roles)
    stated = {"dependent": (0.31, 14_000, 2.7), "independent": (0.78, 1500, 1.3)}
    inputs = {
        f"{kind}:{state}": own[k] for state, own in stated.items() for k, kind in enumerate(("utility", "cost", "smr"))
    }
    settings = {"reference_case": "nice", "extrapolate": "life-table", "age_utility": False, "inputs": inputs}
    settings |= {"wtp": 25_000, "discount_cost": 0.035, "discount_effect": 0.035, "trees": 4, "folds": 3}
    listed = quick(cohort, settings)
    arms = listed.options().set_index("option").loc[["Control", "aspirin", "heparin", "aspirin + heparin"]]
    assert arms[["cost", "effect"]].mean().tolist() == pytest.approx([55_800, 4.24], rel=0.005)
    assert arms["incremental_nmb"].tolist() == pytest.approx([0, 6, -2010, -1650], abs=1500)  # half a standard error
    assert "benefit_model_fallback" not in {notice.code for notice in findings_of(listed).cautions}
    free = quick(cohort, settings | {"scale_cost": {"heparin_days": -100}}, reuse=listed).options().set_index("option")
    assert (arms["cost"] - free["cost"]).loc[arms.index].tolist() == pytest.approx([0, 0, 89, 89], abs=2)

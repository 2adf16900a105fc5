"""The simple analyses beside ours, against pandas, least squares and lifelines."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

from ceitr_core.evaluation.agreement import agreement
from ceitr_core.evaluation.checks import check
from ceitr_core.evaluation.missing import missing_by_visit
from ceitr_core.reporting.panels.agreement import does_it_agree, who_is_missing
from simulators.untidy import COSTS, UTILITIES, one_row_each
from tests.helpers import arm_means, case, codes, findings, trial


@pytest.fixture(scope="module")
def dropout():
    return findings(case("dropout.csv"))


def test_complete_cases_and_least_squares_are_a_spreadsheets(dropout):
    frame = pd.read_csv(case("dropout.csv"))
    frame = frame.assign(effect=np.trapezoid(frame[UTILITIES], dx=0.25), cost=frame[COSTS].sum(axis=1, skipna=False))
    complete = frame.dropna()
    x = np.column_stack([complete[["arm", "age", "utility_0m"]], complete["sex"] == "F", np.ones(len(complete))])
    for outcome, found in agreement(dropout.held_out.crossfit).items():
        rows = found.means
        np.testing.assert_allclose(rows.loc["complete_cases"], complete.groupby("arm")[outcome].mean())
        assert np.diff(rows.loc["least_squares"]) == pytest.approx(np.linalg.lstsq(x, complete[outcome])[0][0])
        np.testing.assert_allclose(rows.loc["ceitr"], arm_means(dropout, outcome))
        assert found.patients.tolist() == [len(complete), len(complete), 400]


def test_life_years_are_set_beside_kaplan_meier():
    frame = trial()
    rows = agreement(findings(frame).held_out.crossfit)["effect"].means
    curves = [KaplanMeierFitter().fit(arm["time"], arm["died"]) for _, arm in frame.groupby("arm")]
    np.testing.assert_allclose(rows.loc["kaplan_meier"], [restricted_mean_survival_time(c, 4) for c in curves], 1e-3)


def test_the_missing_are_counted_at_each_visit(dropout):
    counts = missing_by_visit(dropout.cohort, dropout.scored.parts).query("outcome == 'utility'")
    frame = pd.read_csv(case("dropout.csv"))
    assert (
        counts["missing"].tolist() == frame[UTILITIES].isna().groupby(frame["arm"]).sum().T.to_numpy().ravel().tolist()
    )
    panel = who_is_missing(dropout)
    assert "In arm '1', the last utility before going missing" in panel.lead
    assert panel.table["Missing"].tolist()[:2] == ["Utility, baseline", "Utility, 3 months"]


def test_nobody_is_missing_from_a_complete_file():
    result = findings(case("clean.csv"))
    assert who_is_missing(result) is None
    assert does_it_agree(result).table["Analysis"].tolist() == ["Complete cases", "Least squares", "CEITR"] * 2


def test_least_squares_is_left_blank_with_more_covariates_than_patients():
    result = findings(one_row_each(40, np.random.default_rng(0), noise=60).frame)
    assert does_it_agree(result).table["Difference"][1] == "–"
    assert "outside_observed" not in codes(result)


def test_a_mean_that_the_outcomes_cannot_support_is_warned_of():
    result = findings(case("pilot.csv"))
    scored = result.scored
    low = scored.scores.cost - [scored.scores.cost[:, 0].mean() - 61, 0]
    afresh = scored.inputs.nothing_kept()
    spoiled = replace(scored, by_imputation=replace(scored.by_imputation, cost=low[None]), kept_for_outcomes=afresh)
    crossfit = replace(result.held_out.crossfit, unpriced=spoiled)
    [warning] = [each for each in check(crossfit, result.settings) if each.code == "outside_observed"]
    assert "cost in arm '0' is estimated at 61" in warning.message


def test_the_survival_curves_and_their_bands_equal_lifelines():
    frame = trial()
    curve, own = findings(frame).survival().query("arm == 1"), frame.query("arm == 1")
    fit = KaplanMeierFitter().fit(own["time"], own["died"])
    wanted = fit.survival_function_.join(fit.confidence_interval_).asof(curve["years"].to_numpy() + 1e-7)
    np.testing.assert_allclose(curve[["estimate", "low", "high"]], wanted)

"""Randomisation, sampling weights, stacked imputations and few clusters."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ceitr_core import InputError, Settings, analyze, load_cohort
from ceitr_core.cli import main
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.fitting.resampling import Bootstrap, small_sample_factor
from ceitr_core.policy.budget import Budget
from ceitr_core.results.patients import patients, within_budget
from ceitr_core.settings import METHODS
from simulators.untidy import one_row_each
from tests.helpers import QUICK, QUICK_OPTIONS, case, codes, findings, increments, scores_of, standard_error, trial


def test_randomised_uses_the_observed_shares_unless_the_covariates_belie_that():
    declared = findings(trial(), randomised=True)
    np.testing.assert_allclose(declared.scored.scores.propensity[:, 1], trial()["arm"].mean())
    frame = one_row_each(1500, np.random.default_rng(0), confounded=True).frame
    declared, estimated = (findings(frame, confirm_baseline="all", randomised=each) for each in (True, False))
    assert np.ptp(estimated.scored.scores.propensity[:, 1]) > 0.5
    np.testing.assert_allclose(declared.scored.scores.propensity, estimated.scored.scores.propensity)
    assert "strata_adjusted" in codes(declared)
    with pytest.raises(InputError, match="only one of --randomised"):
        load_cohort(frame, randomised=True, propensity=0.5)


def test_survey_weights_change_the_answer():
    weighted, plain = findings(case("survey.csv"), weights="survey_weight"), findings(case("survey.csv"), weights="")
    assert increments(weighted)[0].estimate == pytest.approx(0.105, abs=0.012)
    assert "survey_weight" not in plain.cohort.covariates.names


def test_body_weight_is_a_covariate():
    cohort = load_cohort(trial().assign(weight=np.random.default_rng(0).normal(80, 9, 300)))
    assert "weight" in cohort.covariates.names


def test_a_weight_acts_like_repeating_the_patient():
    frame = trial(3000).assign(w=lambda f: np.where((f["marker"] == 1) & (f["age"] > 55), 4, 1))
    repeated = frame.loc[frame.index.repeat(frame["w"])].drop(columns="w").assign(id=lambda f: np.arange(len(f)))
    cohort = load_cohort(frame, weights="w")
    np.testing.assert_allclose(
        cohort.mean(scores_of(cohort)), scores_of(load_cohort(repeated)).mean(axis=0), rtol=0.005
    )


def test_the_unit_of_the_weights_changes_nothing():
    frame = trial().assign(w=np.random.default_rng(1).lognormal(size=300))
    small, large = (findings(frame.assign(w=frame["w"] * scale), weights="w") for scale in (1, 4096))
    np.testing.assert_allclose(small.full_rule.comparison.nmb, large.full_rule.comparison.nmb)


@pytest.mark.parametrize(("method", "published"), [*((name, False) for name in METHODS), ("CRF-AIPW-P", True)])
def test_weights_reach_the_rule(method, published):
    """Treatment harms most of the sample, but helps most of the population, and the rule cannot tell who is who."""
    rng = np.random.default_rng(2)
    hidden, arm = rng.random(1200) < 0.3, np.arange(1200) % 2
    qaly = 1 + arm * np.where(hidden, 0.3, -0.3) + rng.normal(0, 0.05, 1200)
    frame = pd.DataFrame(
        {"arm": arm, "sex": rng.integers(2, size=1200), "qaly": qaly, "cost": 500.0, "w": 1 + 9 * hidden}
    )
    settings = {"method": method, "as_published": published}
    weighted = findings(frame, settings, weights="w")
    assert weighted.full_rule.comparison.treated_share == 1
    assert patients(weighted)["full_rule_benefit"].mean() == pytest.approx(50_000 * 0.3 * (3 - 0.7) / 3.7, rel=0.25)
    assert findings(frame, settings, covariates=["sex"]).full_rule.comparison.treated_share == 0


def test_shares_and_budgets_are_of_the_population():
    frame = trial(1500).assign(w=lambda f: 1 + 3 * f["marker"])
    result = findings(frame, {"refits": 5}, weights="w")
    share = result.full_rule.treated_share()
    assert share.low <= share.estimate == pytest.approx(0.8, abs=0.03)
    assert share.low > 0.7
    capped = result.decision.allocation(Budget(1000, share=0.4))
    assert capped.targeted.share == pytest.approx(0.4, abs=0.005)
    assert within_budget(result, capped.budget)["treated_within_budget"].mean() == pytest.approx(0.25, abs=0.02)


def test_weighted_intervals_match_the_sandwich_formula():
    rng = np.random.default_rng(3)
    values, weights = rng.normal(size=2000), rng.lognormal(0, 0.8, 2000)
    means = Bootstrap(np.arange(2000), 4000, 0, weights).means(values[:, None])
    mean = np.average(values, weights=weights)
    assert means[0, 0] == pytest.approx(mean)
    assert means[1:].std() == pytest.approx(np.linalg.norm(weights * (values - mean)) / weights.sum(), rel=0.05)


@pytest.mark.parametrize("bad", [0, -1, np.nan])
def test_a_weight_must_be_above_zero(bad):
    frame = trial().assign(w=1.0)
    frame.loc[4, "w"] = bad
    with pytest.raises(InputError, match=r"Column 'w'.*blank, zero or negative"):
        load_cohort(frame, weights="w")


def test_few_clusters_widen_by_students_t():
    units = np.repeat(np.arange(10), 20)
    assert small_sample_factor(units, units % 2, np.ones(200)) == pytest.approx(stats.t.ppf(0.975, 8) / 1.96, rel=1e-4)
    lopsided = np.append(units, np.zeros(200, int))
    assert small_sample_factor(lopsided, lopsided % 2, np.ones(400)) > 1.5


@pytest.mark.parametrize("software", ["mice", "stata", "spss"])
def test_stacked_imputations_are_one_cohort(software):
    result = findings(case(f"imputed_{software}.csv"))
    effect = increments(result)[0]
    assert (len(result.cohort), len(result.cohort.imputations), len(patients(result))) == (60, 5, 60)
    assert effect.estimate == pytest.approx(0.127, abs=0.027)
    assert 0.8 < standard_error(effect) / 0.027 < 1.5
    assert result.cohort.covariates.names == ("age", "sex")


def test_intervals_follow_rubins_rules():
    rng = np.random.default_rng(4)
    copies = rng.normal(size=(1, 500, 1)) + rng.normal(0, 0.7, (20, 500, 1)) + rng.normal(0, 0.06, (20, 1, 1))
    within, between = copies.var(axis=1).mean() / 500, copies.mean(axis=1).var(ddof=1)
    degrees = 19 * (1 + within / (1.05 * between)) ** 2
    half = stats.t.ppf(0.975, degrees) * np.sqrt(within + 1.05 * between)
    found = intervals(Bootstrap(np.arange(500), 20_000, 0).means(copies)).iloc[0]
    assert found["estimate"] == pytest.approx(copies.mean())
    assert (found["high"] - found["low"]) / 2 == pytest.approx(half, rel=0.04)


def stacked(frame, copies=3):
    return pd.concat([frame.assign(_mi_m=number) for number in range(1, copies + 1)], ignore_index=True)


def test_identical_imputations_add_no_precision():
    frame = trial(2000)
    alone, copied = findings(frame), findings(stacked(frame))
    np.testing.assert_allclose(copied.full_rule.comparison.nmb, alone.full_rule.comparison.nmb)


def test_a_patient_left_out_of_statas_compact_form_comes_from_the_unimputed_copy():
    whole = pd.read_csv(case("imputed_stata.csv"))
    had_blank = whole.loc[whole.isna().any(axis=1), "_mi_id"]
    compact = whole[(whole["_mi_m"] == 0) | whole["_mi_id"].isin(had_blank)]
    assert len(compact) < len(whole)
    assert increments(findings(compact)) == increments(findings(whole))


def test_the_rule_does_not_see_imputed_covariate_values():
    frame = stacked(trial())
    frame.loc[[0, 300, 600], ["age", "region"]] = [[41, "South"], [55, "East"], [70, "South"]]
    cohort = load_cohort(frame)
    assert np.isnan(cohort.covariates.values).sum(axis=0).tolist() == [1, 0, 1]
    assert [copy.covariates.values[0, 0] for copy in cohort.imputations] == [41, 55, 70]


def test_imputations_that_do_not_line_up_are_refused():
    frame = stacked(trial())
    with pytest.raises(InputError, match=r"'_mi_m'.*imputation '3' has 299 rows"):
        load_cohort(frame.iloc[:-1])
    frame.loc[300, "arm"] ^= 1
    with pytest.raises(InputError, match="'arm' differs between the imputations"):
        load_cohort(frame)


def test_a_column_that_only_sounds_like_an_imputation_is_not_one():
    assert not load_cohort(trial().assign(imp=np.arange(300) % 3 + 1)).imputations


def test_the_design_goes_through_the_command_line_and_saved_settings(tmp_path):
    frame = pd.read_csv(case("imputed_mice.csv")).rename(columns={".imp": "copy"})
    frame.assign(w=1 + frame[".id"] % 3).to_csv(data := tmp_path / "data.csv", index=False)
    design = ["--randomised", "--weights", "w", "--imputation", "copy"]
    assert main(["analyze", str(data), "--out", str(tmp_path / "a"), *design, *QUICK_OPTIONS]) == 0
    saved = ["--settings", str(tmp_path / "a" / "settings.json")]
    assert main(["analyze", str(data), "--out", str(tmp_path / "b"), *saved, "--no-report"]) == 0
    first, again = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "ab")
    in_python = analyze(load_cohort(data, randomised=True, weights="w", imputation="copy"), Settings(**QUICK))
    assert first["incremental"] == again["incremental"] == in_python.summary()["incremental"]
    methods = (tmp_path / "a" / "tables" / "methods.csv").read_text()
    assert all(words in methods for words in ("weighted by 'w'", "5 imputations", "randomisation"))

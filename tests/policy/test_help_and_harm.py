"""Advice for treatments that help and harm: what it gains, what it shows, and that the same data give the same."""

from dataclasses import replace

import numpy as np
import pytest

from ceitr_core import Analysis, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.policy.advice import sign_of_effect
from ceitr_core.reporting.views import NAMED
from ceitr_core.rules.criteria import features_of
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.simulation.by_risk import by_risk, by_severity
from simulators.help_and_harm import curves_cross, helps_and_harms
from tests.helpers import COSTS, findings, full_rule_gain, quick, three_arms

DRUG, OPERATION = helps_and_harms(3000, np.random.default_rng(0)), curves_cross(2000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def drug():
    return quick(DRUG.cohort())


@pytest.fixture(scope="module")
def operation():
    return quick(OPERATION.cohort())


@pytest.mark.parametrize(("name", "drawn"), [("drug", DRUG), ("operation", OPERATION)])
def test_following_the_advice_takes_most_of_the_gain(name, drawn, request):
    patients, truth = request.getfixturevalue(name).patients(), drawn.true_benefit(50_000)
    single = max(truth.mean(), 0)
    assert (truth * patients["advice"]).mean() - single > 0.7 * (truth.clip(0).mean() - single)
    assert (patients["full_rule"] == (truth > 0))[patients["full_rule_probability"] >= 0.95].mean() > 0.93


def test_deaths_by_cause_are_aalen_and_johansens(drug):
    frame, table = DRUG.wide().assign(advice=drug.patients()["advice"]), drug.deaths_by_risk()
    assert len(table) == 8
    for row in table.itertuples():
        own = frame[(frame["advice"] == row.advised) & (frame["treated"] == row.arm)].sort_values("follow_up_years")
        alive, incidence = 1.0, 0.0
        for at_risk, died in zip(range(len(own), 0, -1), own["died"], strict=True):
            incidence += alive * (died == int(row.cause)) / at_risk
            alive *= 1 - (died > 0) / at_risk
        assert (row.deaths, row.patients) == ((own["died"] == int(row.cause)).sum(), len(own))
        assert row.incidence == pytest.approx(incidence)
    panel = NAMED["deaths_by_risk"].of(findings_of(drug))
    assert (panel.title, panel.table["Deaths"].tolist()) == ("Deaths by cause", ["Coded '1'", "Coded '2'"] * 2)


def test_the_early_deaths_fall_mostly_outside_the_criteria(operation):
    table = operation.deaths_by_risk()
    early = table.query("from_years == 0 and arm == 1").set_index("advised")["incidence"]
    assert early[0] > 0.1 > early[1]  # one in ten overall
    last = findings_of(operation).survival_by_advice().groupby(["advised", "arm"])["estimate"].last()
    np.testing.assert_allclose(1 - last, table.groupby(["advised", "arm"])["incidence"].sum())
    assert NAMED["deaths_by_risk"].of(findings_of(operation)).title == "Deaths by period"


def test_each_item_says_how_many_folds_include_it(drug):
    found, items = findings_of(drug), drug.criteria_items().set_index("covariate")["share"]
    written = found.decision.written
    by_fold = [[written.covariates.names[feature] for feature in features_of(each)] for each in written.in_folds]
    assert items.to_dict() == {name: np.mean([name in each for each in by_fold]) for name in items.index}
    assert list(items.index) == written.asks
    assert items[["systolic_bp", "prior_bleed"]].tolist() == [1, 1]
    assert "Written afresh in each of the 5 folds" in NAMED["criteria"].of(found).note


def test_arms_causes_clusters_qalys_and_a_lifetime_work_together_and_are_saved(tmp_path):
    rng, frame = np.random.default_rng(0), three_arms(600)
    frame["died"] *= 1 + (rng.random(600) < 0.2 + 0.4 * (frame["arm"] == "A"))
    frame["site"] = rng.integers(40, size=600)
    for year, cost in enumerate(COSTS):
        lived = (frame["time"] - year).clip(0, 1).where(frame[cost].notna())
        frame[f"qaly_{year + 1}"] = lived * rng.uniform(0.6, 0.9, 600)
    settings = {"extrapolate": "weibull", "horizon": 15, "extra_cost_per_year": {"A": 200}}
    analysis = quick(frame, settings, died="1,2", cluster="site", arms="all")
    found = findings_of(analysis)
    assert {risk.causes for risk in found.risks} == {(0,), (1,)}
    everyone = found.expectation.within(np.ones(600, dtype=bool))
    np.testing.assert_allclose(everyone, found.held_out.increments, rtol=1e-4, atol=1e-4)
    assert len(analysis.plot("survival_by_advice").layout.annotations) == 3
    save_results(analysis, tmp_path, report=False)
    applied, *_ = read_rule(tmp_path / "rule.json").apply(frame)
    for column in ("advice", "full_rule_benefit", "full_rule_probability"):
        np.testing.assert_allclose(applied[column].astype(float), analysis.patients()[column].astype(float), rtol=1e-6)


def test_survival_curves_are_fitted_after_an_early_period_only_if_there_is_one():
    def has_one(drawn):
        found = findings_of(quick(drawn.cohort(), {"extrapolate": "weibull", "horizon": 15}))
        return "early_period" in [notice.code for notice in found.cautions]

    assert has_one(OPERATION)
    assert not has_one(by_risk(600, np.random.default_rng(0)))


def advice_in_words(result):
    return np.array(result.cohort.arm_labels)[result.arms_by_criteria].tolist(), result.decision.form


@pytest.mark.parametrize("ids", [True, False])
def test_the_reference_arm_changes_nothing(ids):
    two = by_severity(300, np.random.default_rng(0)).wide().drop(columns=[] if ids else "id")
    first, second = (findings(two, treated=arm, missing_codes="") for arm in ("1", "0"))
    assert advice_in_words(first) == advice_in_words(second)
    assert first.decision.appraisal.gain.estimate == pytest.approx(second.decision.appraisal.gain.estimate, rel=1e-4)
    np.testing.assert_allclose(
        Analysis(first).patients()["full_rule_probability"],
        Analysis(second).patients()["full_rule_probability"],
        atol=0.006,
    )


def test_nor_does_the_order_of_three_arms():
    first, second = (
        findings(three_arms(450), arms=arms) for arms in (["Usual care", "A", "B"], ["B", "Usual care", "A"])
    )
    assert advice_in_words(first) == advice_in_words(second)
    assert full_rule_gain(first).estimate == pytest.approx(full_rule_gain(second).estimate, rel=1e-4)


def test_a_unit_moves_only_the_rounding_and_a_seed_nothing(drug):
    base, numbers = findings_of(drug).decision.written, DRUG.covariates.select_dtypes("number")
    other = findings(replace(DRUG, covariates=DRUG.covariates.assign(**numbers * 0.0259)).cohort()).decision.written

    def shape(score):
        return [(step.feature, step.left, step.right) for step in score.steps]

    assert shape(base.criteria) == shape(other.criteria)
    for ours, theirs in zip(base.criteria.steps, other.criteria.steps, strict=True):
        assert np.mean(ours.goes_left(base.covariates.values) != theirs.goes_left(other.covariates.values)) <= 0.1
    assert findings(DRUG.cohort(), {"seed": 1}).decision.written.criteria == base.criteria


def test_a_sign_of_effect_needs_more_than_a_price():
    def sign(index, **design):
        return sign_of_effect(
            findings(by_risk(400, np.random.default_rng(index), **design).cohort(), {"folds": 2}).held_out
        )

    assert sum(sign(index, hazard_ratio=1.0) for index in range(6)) <= 2
    assert sign(0, hazard_ratio=0.3)

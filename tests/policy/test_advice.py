"""One piece of advice, the same everywhere, and worth following."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Analysis, Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.policy.subgroups import levels_differ
from ceitr_core.reporting.panels import advice as panels
from ceitr_core.results.patients import recommender
from ceitr_core.simulation.by_risk import by_risk
from ceitr_core.wording.formats import Units, percent, probability
from ceitr_core.wording.headline import decision, qualifications
from tests.helpers import findings, full_rule_gain, quick, trial

DRAWN = by_risk(6000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def analysis():
    return quick(DRAWN.cohort(), {"trees": 60})


def test_following_the_advice_takes_most_of_the_gain(analysis):
    found, truth, patients = analysis.summary()["recommendation"], DRAWN.true_benefit(50_000), analysis.patients()
    single, attainable = max(truth.mean(), 0), truth.clip(0).mean() - max(truth.mean(), 0)

    forest = quick(analysis.cohort, {"trees": 60, "method": "CRF-AIPW-P"}, analysis)

    def taken(arm):
        return ((truth * arm).mean() - single) / attainable

    assert (found["strategy"], found["form"], found["check_agrees"]) == ("rule", "criteria", True)
    assert taken(patients["full_rule"]) > 0.85
    assert taken(patients["full_rule"]) > taken(forest.patients()["full_rule"]) - 0.02
    assert taken(patients["advice"]) > 0.75
    assert found["expected_gain"]["low"] < attainable * taken(patients["advice"]) < found["expected_gain"]["high"]
    clear = patients["full_rule_probability"] >= 0.95
    assert clear.equals(patients["full_rule_class"] != "too close to call")
    assert clear.mean() > 0.3
    assert (patients["full_rule"] == (truth > 0))[clear].mean() > 0.95


def test_the_headline_has_the_figures_of_the_strategy_that_it_advises(analysis):
    found, units = analysis.summary()["recommendation"], Units.of(analysis.settings)
    row = analysis.options().query("advised").iloc[0]
    assert row["treated_share"] == found["treated_share"] == analysis.patients()["advice"].mean()
    assert (row["gain"], row["probability"]) == (found["expected_gain"]["estimate"], found["probability"])
    headline = " ".join(decision(findings_of(analysis)))
    assert f"treat {percent(row['treated_share'])} of patients" in headline
    assert f"gains {units.money(row['gain'])} per patient" in headline
    assert f"a gain is {probability(found['probability_of_gain'])}" in headline
    assert found["criteria"]["text"].startswith(panels.in_brief(findings_of(analysis)).lead)


def test_the_relearned_curves_mark_the_same_advice(analysis):
    sweep = analysis.sweep(0, 1_000_000, share_intervals=False)
    for wtp in (0, 50_000, 1_000_000):
        settings = replace(analysis.settings, wtp=wtp, written_for=50_000)
        fresh = findings_of(analyze(analysis.cohort, settings, reuse=analysis, lazy=True))
        here = sweep[sweep["wtp"] == wtp].set_index("strategy")
        assert here.index[here["best"]].tolist() == [fresh.decision.advice.name]
        assert here.loc["rule", "expected_gain"] == pytest.approx(full_rule_gain(fresh).estimate)


def test_treatment_starts_to_pay_at_the_true_risk(analysis):
    risk, truth = findings_of(analysis).by_risk(), DRAWN.true_benefit(50_000)
    true_risk = (DRAWN.survival[np.abs(truth) < 1500, 0] < 10).mean()
    assert risk.pays_above
    assert risk.break_even == pytest.approx(true_risk, abs=0.08)


def test_a_rule_cost_comes_off_every_rule_and_can_end_tailoring(analysis):
    def charged(cost):
        settings = replace(analysis.settings, rule_cost=cost, own_rule="age > 65")
        return analyze(analysis.cohort, settings, reuse=analysis, lazy=True)

    free, cheap, dear = map(charged, (0, 300, 50_000))
    for column in ("gain", "held_out_gain"):
        np.testing.assert_allclose(free.options()[column] - cheap.options()[column], [0, 0, 300, 300], atol=1e-6)
    assert dear.options().query("advised")["kind"].item() == "arm"
    assert "after the cost of applying them" in qualifications(findings_of(dear))


def test_the_advice_has_at_most_ten_conditions_even_if_fourteen_matter():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(4000, 14))).add_prefix("sign_").assign(arm=rng.integers(2, size=4000))
    severity = frame.filter(like="sign_").sum(axis=1)
    frame = frame.assign(qaly=(1 - 0.05 * severity * (1 - frame["arm"] / 2)) + rng.normal(0, 0.02, 4000))
    result = findings(frame.assign(cost=100.0 + 8750 * frame["arm"]))
    advice = Analysis(result).summary()["recommendation"]
    assert (advice["form"], advice["criteria"]["conditions"]) == ("criteria", 10)
    assert advice["criteria"]["share_kept"] == pytest.approx(np.sqrt(10 / 14), abs=0.05)  # the correlation of two sums
    assert recommender(result).apply(frame)[0]["advice"].mean() == pytest.approx(advice["treated_share"])


def test_advice_that_gives_up_health_to_save_money_says_so_in_its_heading():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.integers(2, size=800), "mild": rng.integers(2, size=800)})
    lost = frame["arm"] * np.where(frame["mild"], 0.05, 0.5)
    frame = frame.assign(qaly=1 - lost + rng.normal(0, 0.01, 800), cost=9000.0 - 5000 * frame["arm"])
    heading = decision(findings(frame))[0]
    assert re.search(r"gives up health to save money: those treated lose 0\.0(49|50)\d QALYs", heading)
    assert "gives up" not in decision(findings(frame, {"wtp": 500_000}))[0]


def test_a_group_that_loses_both_health_and_money_is_not_said_to_save_any():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.integers(2, size=800), "frail": 1 * (np.arange(800) % 5 == 0)})
    qaly = 0.6 + frame["arm"] * np.where(frame["frail"], -0.5, 0.3) + rng.normal(0, 0.01, 800)
    result = findings(frame.assign(qaly=qaly, cost=1000.0 + 2000 * frame["arm"]), {"rule_cost": 8000})
    heading = decision(result)[0]  # sparing the frail would gain 0.2 × $27,000, and finding them costs more
    assert re.search(r"treat everyone\. This harms some: 20% of patients lose 0\.(49|50)\d QALYs each\.$", heading)


def test_one_arm_is_advised_with_its_icer_and_its_evidence_is_called_weak_if_unsure():
    rng = np.random.default_rng(0)
    noise, arm = np.repeat(rng.normal(0, 0.1, 100), 2), np.arange(200) % 2
    frame = pd.DataFrame({"arm": arm, "cost": 100.0 + 1000 * arm, "qaly": 0.6 + 0.05 * arm + noise})
    headline, said = decision(findings(frame, {"wtp": 22_000}))
    assert headline == "At $22,000 per QALY over the period recorded, treat everyone."
    assert "The evidence for this advice is weak." in said
    assert "treating everyone costs $20,000 per QALY gained" in qualifications(findings(frame, {"wtp": 22_000}))
    assert "weak" not in decision(findings(frame, {"wtp": 100_000}))[1]


def test_a_subgroup_of_a_barred_covariate_gets_its_own_increments():
    table = quick(trial(1200), tailor=["age"]).subgroups("marker")
    assert table["class"].tolist() == ["clearly not worth treating", "clearly worth treating"]
    assert table["nmb"].between(table["held_out_nmb_low"], table["held_out_nmb_high"]).all()
    np.testing.assert_allclose(50_000 * table["effect"] - table["cost"], table["nmb"])
    assert table["icer"].iloc[1] == table["cost"].iloc[1] / table["effect"].iloc[1]


def test_as_published_is_the_forest():
    assert replace(Settings(method="CRF-AIPW-P-guided"), as_published=True).method == "CRF-AIPW-P"


def test_criteria_that_use_age_say_what_a_rule_without_it_would_lose():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"arm": rng.integers(2, size=2000), "age": rng.integers(40, 80, 2000), "bmi": rng.normal(27, 4, 2000)}
    )
    frame["qaly"] = 0.6 + 0.1 * frame["arm"] * (frame["age"] >= 60) + rng.normal(0, 0.05, 2000)
    frame["cost"] = 100.0 + 2000 * frame["arm"]
    result = findings(frame)
    assert result.decision.fairness.used == ("age",)
    assert result.decision.fairness.loss.estimate == pytest.approx(2000 * (frame["age"] < 60).mean(), rel=0.15)
    assert "The criteria use age" in qualifications(result)
    assert [levels_differ(result.expectation, name) for name in ("age", "bmi")] == [True, False]
    assert findings(frame.rename(columns={"age": "score"})).decision.fairness is None

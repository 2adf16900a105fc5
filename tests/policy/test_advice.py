"""One piece of advice, the same everywhere, and worth following."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Analysis, Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.policy.advice import Appraisal
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.strategies import RULE, TREAT_ALL
from ceitr_core.policy.subgroups import levels_differ
from ceitr_core.reporting.panels import advice as panels
from ceitr_core.results.patients import recommender
from ceitr_core.simulation.by_risk import by_risk, by_severity
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, percent, probability
from ceitr_core.wording.headline import decision, qualifications
from ceitr_core.wording.names import Names
from tests.helpers import findings, made_up, quick, trial

DRAWN = by_risk(6000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def analysis():
    return quick(DRAWN.cohort(), {"trees": 60})


def gaining(mean, error):
    """A rule that gains this much over treating everyone, which is the best arm."""
    gains = np.append(mean, mean + error * np.sqrt(3) * np.linspace(-1, 1, 1000))
    effect = np.column_stack([np.zeros(1001), np.full(1001, 5000), 5000 + gains])
    return made_up(effect)


@pytest.mark.parametrize(
    ("expected", "held_out", "sign", "strategy", "agrees"),
    [
        ((100, 100), (-200, 400), False, RULE, True),
        ((40, 100), (300, 400), True, RULE, True),  # it gains in 62% of draws
        ((40, 100), (300, 400), False, TREAT_ALL, True),
        ((10, 100), (300, 400), True, TREAT_ALL, True),  # in 53%
        ((900, 100), (-200, 400), True, TREAT_ALL, False),
        ((10, 100), (900, 400), False, RULE, False),
    ],
)
def test_the_rule_must_pass_the_gate_unless_the_check_disagrees(expected, held_out, sign, strategy, agrees):
    advice = Appraisal(gaining(*expected), gaining(*held_out), sign)
    assert (advice.strategy, advice.check_agrees) == (strategy, agrees)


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


def test_the_curves_give_the_same_advice(analysis):
    sweep = analysis.sweep(0, 1_000_000, share_intervals=False)
    for wtp in (0, 50_000, 1_000_000):
        fresh = findings_of(analyze(analysis.cohort, replace(analysis.settings, wtp=wtp), reuse=analysis, lazy=True))
        here = sweep[sweep["wtp"] == wtp].set_index("strategy")
        assert here.index[here["best"]].tolist() == [
            fresh.full_rule.comparison.names[fresh.full_rule.appraisal.strategy]
        ]
        assert here.loc["rule", "expected_gain"] == pytest.approx(fresh.full_rule.appraisal.gain.estimate)


def test_as_wtp_moves_a_little_only_the_threshold_and_the_first_items_cuts_move(analysis):
    near = (
        analyze(analysis.cohort, replace(analysis.settings, wtp=w), reuse=analysis, lazy=True) for w in (46e3, 54e3)
    )
    lower, higher = (findings_of(each).decision.written for each in near)
    first, *others = lower.criteria.features
    assert higher.criteria.features == [first, *others]
    assert all(lower.criteria.item(feature).steps == higher.criteria.item(feature).steps for feature in others)
    assert (higher.given >= lower.given).all()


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
    assert "after the cost of applying it" in qualifications(findings_of(dear))


def test_where_no_short_criteria_do_the_full_rule_is_advised():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(4000, 14))).add_prefix("sign_").assign(arm=rng.integers(2, size=4000))
    severity = frame.filter(like="sign_").sum(axis=1)
    frame = frame.assign(qaly=(1 - 0.05 * severity * (1 - frame["arm"] / 2)) + rng.normal(0, 0.02, 4000))
    result = findings(frame.assign(cost=100.0 + 8750 * frame["arm"]))
    assert result.decision.form == "full"
    assert "chosen by the full rule" in decision(result)[0]
    assert "rests most on sign" in panels.in_brief(result).lead
    advice = recommender(result).apply(frame)[0]["advice"]
    assert advice.tolist() == Analysis(result).patients()["full_rule"].tolist()
    assert advice.mean() == pytest.approx(result.decision.table().query("advised")["treated_share"].item())


def test_one_arm_is_advised_with_its_icer_and_is_tentative_if_unsure():
    rng = np.random.default_rng(0)
    noise, arm = np.repeat(rng.normal(0, 0.1, 100), 2), np.arange(200) % 2
    frame = pd.DataFrame({"arm": arm, "cost": 100.0 + 1000 * arm, "qaly": 0.6 + 0.05 * arm + noise})
    headline, said = decision(findings(frame, {"wtp": 22_000}))
    assert headline == "At $22,000 per QALY over the period recorded, treat everyone."
    assert "so the advice is tentative" in said
    assert "treating everyone costs $20,000 per QALY gained" in qualifications(findings(frame, {"wtp": 22_000}))
    assert "tentative" not in decision(findings(frame, {"wtp": 100_000}))[1]


def test_a_subgroup_of_a_barred_covariate_gets_its_own_increments():
    table = quick(trial(1200), tailor=["age"]).subgroups("marker")
    assert table["class"].tolist() == ["clearly not worth treating", "clearly worth treating"]
    assert table["nmb"].between(table["held_out_nmb_low"], table["held_out_nmb_high"]).all()
    np.testing.assert_allclose(50_000 * table["effect"] - table["cost"], table["nmb"])
    assert table["icer"].iloc[1] == table["cost"].iloc[1] / table["effect"].iloc[1]


def test_a_budget_holds_on_average_in_noisy_trials():
    spent = []
    for seed in range(8):
        drawn = by_severity(400, np.random.default_rng(seed))
        arm = findings(drawn.cohort(), {"folds": 2}).decision.allocation(Budget(1, 500)).arm
        spent.append(np.mean(arm * np.diff(drawn.expected_cost)[:, 0]) / 500)
    assert 0.6 < np.mean(spent) <= 1


def test_a_budget_is_not_spent_on_a_loss():
    result = findings(by_severity(300, np.random.default_rng(0), price=20_000).cohort())
    allocation = result.decision.allocation(Budget(1000, 1e6))
    assert allocation.targeted.share == allocation.random.share == 0
    assert "spend nothing" in sentences.budget(allocation, Names.of(result.cohort, result.settings), Units("$", "QALY"))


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

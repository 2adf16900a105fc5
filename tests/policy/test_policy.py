"""The policy views, against cases that can be worked by hand."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Analysis
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation import diagnostics
from ceitr_core.policy import economics
from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.subgroups import decision_map
from ceitr_core.reporting.views import NAMED
from ceitr_core.wording import headline
from tests.helpers import case, findings, made_up, quick, trial


@pytest.fixture(scope="module")
def exact():
    """No noise. Treatment costs 1,000 and adds 1, 0.25 or 0 QALYs, in three groups of equal size."""
    group, arm = np.arange(1200) % 3, np.arange(1200) // 3 % 2
    frame = pd.DataFrame({"stage": np.array(list("ABC"))[group], "side": np.arange(1200) // 6 % 2, "arm": arm})
    frame = frame.assign(cost=500.0 + 1000 * arm, qaly=2 + arm * np.array([1, 0.25, 0])[group])
    return findings(frame, {"wtp": 10_000, "refits": 5}, propensity=0.5)


def test_the_sweep_relearns_the_rule_at_each_value(exact):
    sweep = Analysis(exact).sweep(0, 15_000).query("wtp in [0, 1500, 3000, 6000, 15_000]")
    rule, everyone, no_one = (sweep[sweep["strategy"] == key] for key in ("rule", "treat_all", "treat_none"))
    np.testing.assert_allclose(rule["share"], [0, 1 / 3, 1 / 3, 2 / 3, 2 / 3])
    np.testing.assert_allclose(rule["share_high"], rule["share"], atol=4 * np.sqrt(2 / 9 / 1200))  # sampling alone
    np.testing.assert_allclose(no_one["gain"], np.array([0, 500, 2000, 5500, 16_750]) / 3, atol=5)
    np.testing.assert_allclose(everyone["gain"], np.array([3000, 1625, 1250, 1000, 1000]) / 3, atol=5)


def test_acceptability_and_the_value_of_information():
    nmb = np.array([[0, 0, 0], [0, 4, 10], [0, 16, 10], [0, 1, 7], [0, -5, -3]], dtype=float)
    comparison = made_up(nmb)
    assert list(economics.acceptability(comparison.arms_alone)) == [0.25, 0.75]
    assert economics.value_of_information(comparison.arms_alone) == (4 + 16 + 1 + 0) / 4 - 16 / 4
    assert list(economics.acceptability(comparison)) == [0.25, 0.25, 0.5]
    assert economics.value_of_information(comparison) == (10 + 16 + 7 + 0) / 4 - 24 / 4


@pytest.mark.parametrize(
    ("effect", "cost", "verdict", "ratio"),
    [(2, 10, "buys", 5), (-2, -10, "saves", 5), (2, -10, "dominates", np.nan), (-2, 10, "dominated", np.nan)],
)
def test_a_ratio_is_never_negative(effect, cost, verdict, ratio):
    assert economics.verdict(effect, cost) == (verdict, pytest.approx(ratio, nan_ok=True))


def test_the_icers(exact):
    table = Analysis(exact).options().set_index("option")
    assert table.loc["rule", "icer"] == pytest.approx(2000 / 1.25, rel=0.01)
    assert table.loc["treat_all", "cost"] - table.loc["treat_none", "cost"] == pytest.approx(1000, rel=0.01)


def test_the_criterias_groups_subgroups_and_map(exact):
    sides = Analysis(exact).advice_groups()[["inside", "share", "nmb"]].astype(float)
    np.testing.assert_allclose(sides, [(1, 2 / 3, 5250), (0, 1 / 3, -1000)], rtol=0.01)
    groups = Analysis(exact).subgroups("stage")
    assert list(groups["full_rule_share"]) == [1, 1, 0]
    np.testing.assert_allclose(groups["held_out_nmb"], [9000, 1500, -1000], rtol=0.01)
    assert list(decision_map(exact.held_out, "stage", "side")["share"]) == [1, 1, 0, 1, 1, 0]


def test_heterogeneity_is_found_only_where_it_exists():
    assert findings(trial(600)).full_rule.heterogeneity().p_value < 0.001
    p_values = [
        findings(trial(seed=seed).drop(columns="marker"), {"trees": 10}).full_rule.heterogeneity().p_value
        for seed in range(20)
    ]
    assert np.mean(np.array(p_values) < 0.05) <= 0.15


def test_diagnostics():
    frame = trial(3000)
    frame = frame[(frame["arm"] == (frame["age"] > 60)) | (frame.index % 2 == 0)]
    result = findings(frame)
    age = diagnostics.balance(result.scored).set_index("covariate").loc["age"]
    assert age["before"] > 0.5
    assert abs(age["after"]) < 0.1
    assert diagnostics.effective_size(np.array([1.0, 1, 2])) == pytest.approx(16 / 6)
    at_risk = result.survival().query("arm == 1 and years == 2")["at_risk"].item()
    assert at_risk == len(frame.query("arm == 1 and time >= 2"))
    ends = result.cumulative_cost().query("years == 4")["estimate"]
    np.testing.assert_allclose(ends, result.scored.scores.cost.mean(axis=0), rtol=0.03)


def test_totals_with_no_follow_up_have_no_other_settings():
    analysis = quick(case("clean.csv"))
    assert set(analysis.tornado()["input"]) == {"as analysed", "price"}
    assert NAMED["partition_widths"].of(findings_of(analysis)) is None


def test_effects_that_tie_to_rounding_have_no_icer():
    arm = np.arange(300) % 2
    frame = trial()[["age"]].assign(arm=arm, qaly=np.where(arm, 0.1 + 0.2 + 1e-15, 0.3), cost=trial()["cost_year_1"])
    result = quick(frame.assign(cost=frame["cost"].fillna(0) + 2000 * arm))
    assert result.options().set_index("option").loc["treat_all", "status"] == "dominated"
    for table in (result.options(), result.subgroups("age")):
        assert table.filter(like="icer").isna().all(axis=None)


@pytest.mark.parametrize("gain", [0, 0.01])
def test_a_tie_in_net_benefit_is_not_a_sure_gain(gain):
    arm = np.arange(300) % 2
    result = findings(trial()[["age"]].assign(arm=arm, qaly=0.7 + gain * arm, cost=1000.1 + 50_000 * gain * arm))
    assert "This ties with treating everyone" in headline.decision(result)[1]
    assert acceptability(result.decision.options).tolist() == [0.5, 0.5]
    assert result.full_rule.comparison.probability == 0

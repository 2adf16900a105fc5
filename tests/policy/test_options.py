"""The options, and each view of them against making the change by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation import expectation
from ceitr_core.policy.options import expected
from ceitr_core.policy.subgroups import interaction_p
from ceitr_core.reporting.panels import benefit, what_if
from ceitr_core.sensitivity.not_at_random import departures
from ceitr_core.wording import headline
from ceitr_core.wording.formats import percents, probabilities
from tests.helpers import findings, quick, trial


@pytest.fixture(scope="module")
def analysis():
    return quick(trial(600), {"own_rule": "age > 60", "bootstrap": 1000, "trees": 10, "folds": 3})


def by_hand(analysis, **changes):
    """A fresh analysis, which reuses nothing."""
    return analyze(analysis.cohort, replace(findings_of(analysis).held_out.settings, **changes), lazy=True)


def held_fixed(analysis, **changes):
    there = findings_of(by_hand(analysis, **changes))
    return replace(there.evidence.study.revalued(findings_of(analysis).decision.options), wtp=there.settings.wtp)


def test_the_options_are_the_arms_the_advice_and_the_own_rules(analysis):
    table = analysis.options()
    assert table["option"].tolist() == ["treat_none", "treat_all", "rule", "age > 60"]
    assert table["kind"].tolist() == ["arm", "arm", "advice", "own"]
    assert table["advised"].tolist() == [False, False, True, False]
    assert table["probability"].sum() == pytest.approx(1)
    assert table["net_health_benefit"].tolist() == pytest.approx(table["effect"] - table["cost"] / 50_000)
    assert table["treated_share"].iloc[3] == pytest.approx((trial(600)["age"] > 60).mean())


def test_the_draws_are_distinct_and_average_to_the_table(analysis):
    draws, found = analysis.draws(), findings_of(analysis)
    means = draws.groupby("option", sort=False)[["cost", "effect", "nmb"]].mean()
    np.testing.assert_allclose(means, analysis.options()[["cost", "effect", "nmb"]], rtol=1e-10)
    assert len(np.unique(found.expectation.drawn.table[0, 0, ::2])) >= 990  # of 1,000, in single precision


def test_a_sample_of_a_large_cohort_gives_the_same_spread(monkeypatch):
    sampled = findings(trial(1500), {"trees": 10, "folds": 3})
    monkeypatch.setattr(expectation, "_MOST_TABLED_IF_GUIDED", 1500)
    whole = findings(trial(1500), {"trees": 10, "folds": 3})
    assert [len(each.expectation.drawn.tabled) for each in (sampled, whole)] == [400, 1500]
    for given in (whole.arms_by_criteria, 1 * (trial(1500)["age"] > 76).to_numpy()):
        exact, near = (expected(each.expectation, given).gains_over_best for each in (whole, sampled))
        assert np.abs(near - exact).max() < 0.25 * exact.std()


def test_a_rule_that_is_not_advised_has_no_row_and_no_negative_gain():
    found = findings(trial(), {"rule_cost": 1e6})
    assert found.decision.options.names == ["treat_none", "treat_all"]
    assert "no criteria are expected to beat the best single arm" in headline.qualifications(found)
    assert found.decision.advice_groups().empty


@pytest.mark.parametrize(
    ("written", "same_as"),
    [(["age > 0"], "treat_all"), (["marker = 1"], "rule"), (["age > 60", "age >= 61"], "age > 60")],
)
def test_rules_that_give_every_patient_the_same_arm_are_one_option(written, same_as):
    without, twinned = (quick(trial(), {"own_rule": each, "wtp": 9000}) for each in (written[:-1], written))
    assert twinned.options().drop(columns="same_as").equals(without.options().drop(columns="same_as"))
    assert twinned.summary()["options"][same_as]["same_as"] == written[-1:]
    assert headline.decision(findings_of(twinned)) == headline.decision(findings_of(without))
    assert f"“{written[-1]}” gives every patient the same arm as" in what_if.own_rules(findings_of(twinned)).lead


def test_a_set_of_patients_has_the_same_figures_however_it_was_chosen(analysis):
    chosen = analysis.subgroup("marker = 1").query("inside").iloc[0]
    figures = chosen.filter(regex="^(held_out_)?(cost|effect|nmb|icer|patients)").to_dict()
    assert analysis.subgroups("marker").query("group == '1'").iloc[0][list(figures)].to_dict() == figures
    measures = ["cost", "effect", "nmb", "icer"]
    for other in (analysis.groups().query("advised == '1'"), analysis.advice_groups().query("inside")):
        assert other.iloc[0][measures].tolist() == pytest.approx(chosen[measures].tolist(), rel=1e-3)


def test_two_groups_have_one_test_of_interaction(analysis):
    found = findings_of(analysis)
    tested = interaction_p(found.expectation, "marker", found.group)
    assert tested == analysis.subgroup("marker = 1")["interaction_p_nmb"][0]
    assert "differs between these groups" in benefit.subgroups(found, "marker").lead
    assert "does not clearly differ" in benefit.subgroups(found, "region").lead


def test_rounded_probabilities_add_up():
    assert probabilities(np.array([0.335, 0.335, 0.33])) == percents([0.335, 0.335, 0.33]) == ["34%", "33%", "33%"]
    assert percents([0.998, 0.002, 0]) == [">99%", "<1%", "0%"]


def test_an_option_off_the_frontier_still_has_its_icer_against_the_reference():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(400, 2)), columns=["arm", "marker"])
    effect = frame["arm"] * (0.3 * frame["marker"] - 0.1) + rng.normal(1, 0.05, 400)
    none, everyone, _ = quick(frame.assign(qaly=effect, cost=900.0 + 1000 * frame["arm"])).options().itertuples()
    assert (everyone.status, np.isnan(everyone.icer)) == ("dominated", True)
    assert everyone.pairwise_icer == pytest.approx((everyone.cost - none.cost) / (everyone.effect - none.effect))


def test_the_groups_add_up_to_the_options(analysis):
    groups, options = analysis.advice_groups(), analysis.options().set_index("option")
    inside = groups.query("inside").iloc[0]
    for measure in ("cost", "effect"):
        over_none = options[measure] - options.loc["treat_none", measure]
        assert inside["share"] * inside[measure] == pytest.approx(over_none["rule"], rel=1e-6)
        assert groups["share"] @ groups[measure] == pytest.approx(over_none["treat_all"], rel=1e-9)


def test_a_scenario_is_the_analysis_made_by_hand(analysis):
    changes = {"wtp": 1500, "discount_cost": 0.05}
    row = analysis.compare({"Lean": replace(findings_of(analysis).held_out.settings, **changes)}).iloc[0]
    advised = by_hand(analysis, **changes).options().query("advised").iloc[0]
    assert (row["preferred"], row["advice_share"]) == (advised["option"], advised["treated_share"])
    assert row["advice_gain"] == pytest.approx(advised["gain"], rel=1e-9)
    assert row["present_gain"] == pytest.approx(held_fixed(analysis, **changes).lead(2).estimate, rel=1e-9)


def test_at_the_tipping_point_the_advice_is_overtaken(analysis):
    arm, rival, size = departures(findings_of(analysis)).tipping_point("effect")
    table = analysis.missing_not_at_random("effect", [0, 0.99 * size, 1.01 * size])
    alone = table[table["shift_against" if arm else "shift"] == 0]
    assert alone["best"].tolist() == ["rule", "rule", findings_of(analysis).decision.options.names[rival]]
    assert alone["advice_lead"].iloc[1] > 0 > alone["advice_lead"].iloc[2]


def test_withheld_advice_names_no_option():
    analysis = quick(trial(), {"horizon": 60})
    summary = analysis.summary()
    assert summary["recommendation"]["withheld"]
    assert summary["recommendation"]["strategy"] is summary["recommendation"]["expected_gain"] is None
    assert not any(option["advised"] for option in summary["options"].values())
    assert pd.isna(analysis.patients()["advice"]).all()


def test_the_first_page_says_what_is_odd():
    assert "Costs and effects are not discounted" in headline.qualifications(findings(trial()))
    said = headline.qualifications(findings(trial(), {"discount_cost": 0.03, "extra_cost": -50_000}))
    assert "Effects are not discounted" in said
    assert "The mean cost of treating everyone and treating by the criteria is negative" in said


def test_a_better_own_rule_is_pointed_out():
    found = findings(trial(), {"own_rule": "marker = 1"}, tailor=["age"])
    assert "“marker = 1” has a higher NMB than the advice" in headline.qualifications(found)


def test_advice_that_is_not_the_likeliest_best_is_explained():
    found = findings(trial())
    gains = np.r_[1.0, np.tile([-1.0, -1.0, 5.0], 100)]  # it gains on average, but in one draw of three
    nmb = np.column_stack([np.full(301, -9.0), np.zeros(301), gains])[:201]
    vars(found.decision)["_distinct"] = replace(found.decision.options, effect=0 * nmb, cost=-nmb), []
    assert "Treating everyone is more often the best, but the advice has the higher" in headline.qualifications(found)

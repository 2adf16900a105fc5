"""The criteria are written once. A WTP, a price or a budget only chooses among their groups."""

import json
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, analyze, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.policy.budget import Budget
from ceitr_core.reporting.panels import advice
from ceitr_core.simulation.by_risk import by_risk, by_severity
from ceitr_core.wording.budgets import budget_sentences
from ceitr_core.wording.headline import qualifications
from tests.helpers import QUICK_OPTIONS, findings, quick, three_arms, trial

DRAWN = by_risk(3000, np.random.default_rng(1))


@pytest.fixture(scope="module")
def checklist():
    return quick(DRAWN.cohort())


@pytest.fixture(scope="module")
def tree():
    return quick(three_arms(), {"own_rule": "A if marker = 1"}, arms="all")


@pytest.fixture(scope="module")
def stages():
    """No noise. Treatment costs 1,000 and adds 1, 0.25 or 0 QALYs, in three groups of equal size."""
    stage, arm = np.arange(1200) % 3, np.arange(1200) // 3 % 2
    frame = pd.DataFrame({"stage": np.array(list("ABC"))[stage], "arm": arm})
    frame = frame.assign(cost=500.0 + 1000 * arm, qaly=2 + arm * np.array([1, 0.25, 0])[stage])
    return quick(frame, {"wtp": 3000}, propensity=0.5)


def held(analysis, **changes):
    """A new analysis under the same criteria."""
    settings = findings_of(analysis).held_out.settings
    return analyze(analysis.cohort, replace(settings, written_for=settings.wtp, **changes), reuse=analysis, lazy=True)


def advised(analysis):
    return analysis.options().query("advised").iloc[0]


@pytest.mark.parametrize("name", ["checklist", "tree"])
def test_the_decision_is_the_curves_at_every_switch(name, request):
    analysis = request.getfixturevalue(name)
    switches = analysis.switches()
    curves, shared = analysis.acceptability(0, 2 * switches["wtp"].max()), ["option", "nmb", "probability", "advised"]
    assert len(switches) > 1
    for switch in switches.itertuples():
        there, below = held(analysis, wtp=switch.wtp), held(analysis, wtp=switch.wtp * (1 - 1e-5))
        on_curve = curves[curves["wtp"] == switch.wtp].reset_index()
        pd.testing.assert_frame_equal(on_curve[shared], there.options()[shared])
        assert on_curve["evpi"][0] == there.further_trial([100])["evpi"].item()
        assert advised(there)["treated_share"] == pytest.approx(switch.treated_share)
        assert advised(below)["treated_share"] == pytest.approx(switch.treated_share_below)
        assert (findings_of(there).decision.choice != findings_of(below).decision.choice).any()


def test_raising_the_wtp_withdraws_treatment_from_nobody(checklist):
    decision = findings_of(checklist).decision
    wtps = np.linspace(0, 200_000, 401)
    choices = [decision.at(wtp).choice for wtp in wtps]
    assert all((lower <= higher).all() for lower, higher in pairwise(choices))
    assert (choices[0].max(), choices[-1].min()) == (0, 1)
    starts, listed = zip(*decision.adviser.switches, strict=True)
    np.testing.assert_array_equal(choices, np.array(listed)[np.searchsorted(starts, wtps, "right") - 1])


def test_the_switches_and_highest_prices_by_hand(stages):
    best = stages.groups().sort_values("nmb").iloc[-1]
    assert best[["share", "icer", "highest_price"]].tolist() == pytest.approx([1 / 3, 1000, 2000], rel=0.01)
    wtp, *shares = stages.switches().iloc[0]
    assert 1000 < wtp < 1050  # the gate opens a little above the ICER, once the gain is not trivial
    assert shares == pytest.approx([1 / 3, 0])


@pytest.mark.parametrize(("name", "arm"), [("checklist", "1"), ("tree", "A"), ("tree", "B")])
def test_a_groups_highest_price_breaks_even_for_it(name, arm, request):
    analysis = held(request.getfixturevalue(name), extra_cost={arm: 250})
    for group in analysis.highest_prices().query("arm == @arm").iloc[[0, -2]].itertuples():
        width = group.highest_price_high - group.highest_price_low
        for charge, price, within in (
            ("extra_cost", group.highest_price, 1e-3),
            (
                "extra_cost_per_year",
                group.highest_yearly_price,
                width / 10,
            ),
        ):
            there = analyze(
                analysis.cohort, replace(analysis.settings, **{charge: {arm: price}}), reuse=analysis, lazy=True
            )
            nmb = there.groups().query("group == @group.group").set_index("arm")["nmb"]
            assert nmb[arm] == pytest.approx(max([0, *nmb.drop(arm)]), abs=within)


def test_the_groups_add_up_to_every_option_in_every_draw(checklist):
    found = findings_of(checklist).decision
    groups, draws = checklist.groups(), checklist.draws().pivot(index="draw", columns="option", values="nmb")
    assert groups["share"].sum() == pytest.approx(1)
    assert groups["share"].min() >= 0.04
    assert groups["share"] @ groups["nmb"] == pytest.approx((draws["treat_all"] - draws["treat_none"]).mean())
    assert groups["share"] @ groups["nmb"].clip(0) == pytest.approx(advised(checklist)["incremental_nmb"])
    np.testing.assert_allclose(found.groups.option(np.ones_like(found.choice)).nmb[1:, -1], draws["treat_all"])
    truth = pd.Series(DRAWN.true_benefit(50_000)).groupby(checklist.patients()["group"]).mean()[groups["group"]]
    assert truth.between(groups["nmb_low"].to_numpy(), groups["nmb_high"].to_numpy()).all()


def test_a_shorter_list_keeps_what_was_shown_and_a_covariate_can_be_ruled_out(checklist):
    lengths = checklist.criteria_lengths().set_index("conditions")["share_kept"]
    assert list(lengths.index) == list(range(1, 11))
    short = held(checklist, conditions=3).summary()["recommendation"]["criteria"]
    assert (short["conditions"], short["share_kept"]) == (3, pytest.approx(lengths[3], abs=0.02))
    assert "age" in short["items"]
    assert lengths[1] > 0.3
    assert "age" not in findings_of(held(checklist, rule_out=["age"])).decision.written.asks
    with pytest.raises(InputError, match="--rule-out names 'height'"):
        held(checklist, rule_out=["height"]).options()


def test_no_wtp_or_price_changes_criteria_that_are_held(checklist):
    for change in ({"wtp": 9000}, {"extra_cost": 30_000}, {"extra_cost_per_year": 900}, {"scale_cost": {"all": 40}}):
        assert (
            findings_of(held(checklist, **change)).decision.written.criteria
            == findings_of(checklist).decision.written.criteria
        )


def test_criteria_that_a_price_has_outdated_are_written_for_it_unless_they_are_held(tmp_path):
    """For nothing, treatment suits all but the frail. At 6,000 it suits only the severe among the rest."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(1000, 3)), columns=["arm", "frail", "severe"])
    gain = np.where(frame["frail"], -0.2, 0.05 + 0.15 * frame["severe"]) * frame["arm"]
    frame = frame.assign(qaly=0.5 + gain + rng.normal(0, 0.02, 1000), cost=rng.gamma(9, 100, 1000))
    afresh, kept = (findings(frame, {"extra_cost": 6000} | each) for each in ({}, {"written_for": 50_000}))
    assert (afresh.decision.asks, afresh.decision.written.prices) == (["frail", "severe"], (("extra_cost", 6000),))
    assert (kept.decision.written.asks, advice.outdated(afresh)) == (["frail"], "")
    assert "at the recorded prices, the criteria keep only" in advice.outdated(kept)

    frame.to_csv(file := tmp_path / "trial.csv", index=False)
    options = ["--written-for", "50000", "--written-at", "extra_cost=6000", "--conditions", "4", *QUICK_OPTIONS]
    assert main(["analyze", str(file), "--out", str(tmp_path), *options]) == 0
    assert main(["analyze", str(file), "--out", f"{tmp_path}/again", "--settings", f"{tmp_path}/settings.json"]) == 0
    for folder in (tmp_path, tmp_path / "again"):
        assert len(json.loads((folder / "summary.json").read_text())["groups"]) == 3


def test_the_report_has_the_checklist_as_a_page_to_print(checklist, tmp_path):
    save_results(checklist, tmp_path)
    form = (tmp_path / "report.html").read_text("utf-8").partition('<div class="form">')[2].partition("</section>")[0]
    said = checklist.summary()["recommendation"]["criteria"]
    assert form.count("☐") == said["conditions"]
    assert said["text"].partition(". ")[0] in form


def test_a_checklist_gives_three_arms_three_ranges_of_score():
    """Benefit is in proportion to the number of signs. The combination does twice as much, for thrice the price."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(2, size=(3000, 7))).add_prefix("sign_")
    signs, arm = frame.sum(axis=1), rng.integers(3, size=3000)
    frame["qaly"] = 1 - 0.1 * signs * (1 - 0.2 * arm) + rng.normal(0, 0.02, 3000)
    frame = frame.assign(arm=np.array(["Usual", "Drug", "Both"])[arm], cost=np.array([500.0, 3000, 7500])[arm])
    analysis = quick(frame, arms="Usual,Drug,Both")
    assert analysis.patients()["advice"].tolist() == np.digitize(signs, [2.5, 4.5]).tolist()
    said = analysis.summary()["recommendation"]["criteria"]["text"]
    assert re.match(r"Give 'Both' to those who score \d+ points or more, 'Drug' to those who score \d+ to \d+,", said)
    assert analysis.switches()["treated_share"].is_monotonic_increasing


def test_a_budget_for_a_treatment_that_suits_everyone_prints_its_checklist(tmp_path, capsys):
    DRAWN.wide().to_csv(file := tmp_path / "trial.csv", index=False)
    options = ["--wtp", "300000", "--written-for", "50000", "--population", "1000", "--cap", "0.5", *QUICK_OPTIONS]
    assert main(["analyze", str(file), "--out", str(tmp_path), *options]) == 0
    paper = (tmp_path / "report.html").read_text("utf-8").partition("<main>")[2].partition("</main>")[0]
    for text in (capsys.readouterr().out, paper):
        assert re.search(r"treat everyone\..*score \d+ points or more\. age is \d+ or more: \d point", text, re.DOTALL)


def test_covariates_of_noise_are_not_tailored_on_at_the_break_even_price():
    tailors = []
    for seed in range(10):
        drawn = by_severity(300, rng := np.random.default_rng(seed))
        shuffled = drawn.covariates.iloc[rng.permutation(300)].reset_index(drop=True)
        listed = quick(replace(drawn, covariates=shuffled).cohort(), {"folds": 2})
        even = quick(listed.cohort, {"folds": 2, "extra_cost": listed.options()["incremental_nmb"][1]}, listed)
        tailors.append(findings_of(even).decision.tailors)
    assert sum(tailors) <= 1
    assert even.groups()["group"].tolist() == even.patients()["group"].unique().tolist() == ["Everyone"]
    assert "not shown to predict" in qualifications(findings_of(even))


def test_a_gain_that_is_trivial_beside_the_doubt_is_not_advised():
    found = findings(trial(600))
    gain, error = found.decision.appraisal.gain.estimate, np.diff(found.decision.arms.nmb[1:]).std()
    for left, tailors in ((0.05 * error, False), (0.9 * gain, True)):
        charged = findings(trial(600), {"rule_cost": gain - left})
        assert charged.decision.tailors == tailors


def test_a_check_that_contradicts_the_gain_ends_tailoring(monkeypatch):
    adviser = findings(trial(600)).evidence.adviser
    assert np.ptp(adviser.advised(50_000))
    backwards = [1 - choice for choice in adviser.check.choices(50_000)]
    monkeypatch.setattr(adviser.check, "choices", lambda _: backwards)
    assert not np.ptp(adviser.advised(50_000))


def test_a_budget_is_a_written_cut_off_whose_spending_holds_in_nine_draws_of_ten(checklist):
    decision, spent = findings_of(checklist).decision, advised(checklist)["cost"] - checklist.options()["cost"][0]
    allocation = decision.allocation(budget := Budget(1000, 600 * spent))

    def holds(choice):
        cost = decision.groups.option(choice).cost[1:]
        return np.mean(1000 * (cost[:, -1] - cost[:, 0]) <= budget.spending)

    assert (allocation.binds, allocation.reach) == (True, 1)
    assert holds(allocation.choice) >= 0.9 > holds(np.append(allocation.choice[1:], 1))
    least = decision.written.criteria.starts[allocation.choice.argmax() - 1]
    assert checklist.budget(1000, budget.spending)["criteria"][0] == f"Treat those who score {least} points or more."
    assert (
        1000 * DRAWN.expected_cost[allocation.choice[decision.written.group] > 0].sum(axis=0) @ [-1, 1] / 3000
        < budget.spending
    )
    ample = decision.allocation(Budget(1, share=1)).targeted.held_out_nmb.estimate
    assert ample == pytest.approx(decision.held_out_options.difference("nmb", -1, 0).estimate)


@pytest.mark.parametrize("budget", [Budget(600, spending=150_000), Budget(600, share=0.25)])
def test_a_limit_too_small_for_the_best_group_is_shared_out_within_it(stages, budget):
    allocation = findings_of(stages).decision.allocation(budget)
    treated = 600 * allocation.targeted.share
    assert 140 <= treated <= 150  # money is held back for the uncertainty in that group's size
    assert allocation.targeted.effect.estimate == pytest.approx(treated, rel=0.01)
    assert allocation.random.effect.estimate == pytest.approx(150 * 1.25 / 3, rel=0.01)
    assert "draw lots among them" in budget_sentences(findings_of(stages), budget)
    spent = re.search(r"expected to cost \$(1[45]\d),\d00 in all", budget_sentences(findings_of(stages), budget))
    assert bool(spent) == (budget.spending is not None)


def test_with_several_arms_money_goes_to_the_groups_that_make_the_most_of_it(tree):
    decision, groups = findings_of(tree).decision, tree.groups().query("arm == advised")
    best = groups.loc[(groups["nmb"] / groups["cost"]).idxmax()]
    shares = decision.allocation(Budget(1, 1.25 * best["share"] * best["cost"])).targeted.shares
    assert shares[tree.cohort.arm_labels.index(best["arm"])] == pytest.approx(best["share"]) == 1 - shares[0]


def test_a_budget_is_not_spent_on_a_loss():
    result = findings(by_severity(300, np.random.default_rng(0), price=20_000).cohort())
    allocation = result.decision.allocation(budget := Budget(1000, 1e6))
    assert allocation.targeted.share == allocation.random.share == 0
    assert "spend nothing" in budget_sentences(result, budget)

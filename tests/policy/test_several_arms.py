"""More than two arms, against known truths and cases that can be worked by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, apply_rule, load_cohort
from ceitr_core.cli import main
from ceitr_core.common import ChoiceNeeded
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.policy.frontier import efficient
from ceitr_core.settings import METHODS
from simulators.several_arms import four_arms
from simulators.untidy import quarterly_visits
from tests.helpers import (
    COSTS,
    QUICK_OPTIONS,
    arms_of,
    as_long,
    best_of_three,
    codes,
    findings,
    quick,
    scores_of,
    three_arms,
    trial,
)

COST, EFFECT = np.array([5, 10, 12, 25, 35, 55]) * 1000.0, np.array([1, 2, 1.5, 3, 4, 5])


def test_the_frontier_of_six_arms():
    frame = pd.DataFrame({"arm": list("ABCDEF"), "cost": COST, "qaly": EFFECT}).loc[np.arange(180) % 6]
    arms = arms_of(quick(frame, arms="all").summary())
    assert [arm["icer"] for arm in arms.values()] == pytest.approx([None, 5000, None, None, 12_500, 20_000])
    assert [arms[name]["status"] for name in "BCD"] == ["frontier", "dominated", "extendedly dominated"]


def test_the_frontier_is_the_arms_that_some_wtp_prefers():
    rng, wtps = np.random.default_rng(0), np.append(0, np.geomspace(1e-3, 1e4, 40_000))
    for _ in range(50):
        effect, cost = rng.random((2, 8))
        assert efficient(effect, cost)[0] == list(dict.fromkeys((np.outer(wtps, effect) - cost).argmax(axis=1)))


@pytest.mark.parametrize("tied", [1, 2, 5])
def test_the_gains_interval_holds_when_arms_tie(tied):
    """The rule's value is all but known, so the luck of the best arm is the whole error."""
    rng, held, plain = np.random.default_rng(tied), [], []
    for _ in range(600):
        arms = np.append(np.zeros(tied), -10) + rng.normal(size=tied + 1)
        gains = 3 - np.vstack([arms, arms + rng.normal(size=(400, tied + 1))])
        for hits, found in ((held, smallest_of(gains)), (plain, Estimate.of(gains[:, arms.argmax()]))):
            hits.append(found.low <= 3 <= found.high)
    assert 0.92 <= np.mean(held) <= 0.985
    assert tied < 5 or np.mean(plain) < 0.9


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_each_kind_of_patient_their_arm(method):
    frame = three_arms(1800)
    analysis = quick(frame, {"method": method}, arms="all")
    right = analysis.patients()["full_rule_arm"] == best_of_three(frame)
    assert right[frame["marker"] == 1].mean() > 0.85
    assert right.mean() > 0.85 or method == "Reg-naive"  # a regression has no step at 60, and no "and"
    assert analysis.summary()["full_rule"]["gain"]["over_best_arm"]["low"] > 0
    assert set(analysis.importance()["covariate"][:2]) == {"marker", "age"}


def test_confounded_arms_recover_their_true_means():
    drawn = four_arms(12_000, np.random.default_rng(0), confounded=True)
    scores = scores_of(drawn.cohort(), horizon=10)
    truth = np.hstack([drawn.expected_years, drawn.expected_cost])
    errors = (scores - truth).mean(axis=0) / (scores - truth).std(axis=0) * np.sqrt(len(scores))
    assert np.abs(errors).max() < 3


def test_every_layout_gives_the_same_scores():
    wide = three_arms(300)
    bills = as_long(wide).assign(start=lambda f: f["interval_end"] - 1.0)
    bills["stop"] = np.minimum(bills.pop("interval_end"), bills["time"])
    expected = scores_of(load_cohort(wide, arms="all"), horizon=4)
    np.testing.assert_allclose(
        scores_of(load_cohort(as_long(wide), arms="all", time_unit="years"), horizon=4), expected
    )
    two_files = load_cohort(
        wide.drop(columns=COSTS), as_long(wide)[["id", "interval_end", "cost"]], arms="all", time_unit="years"
    )
    np.testing.assert_allclose(scores_of(two_files, horizon=4), expected)
    billed = load_cohort(bills, arms="all", time_unit="years", start="start", stop="stop")
    np.testing.assert_allclose(scores_of(billed, horizon=4, width=1), expected)
    totals = load_cohort(wide.drop(columns=COSTS).assign(cost=wide[COSTS].sum(axis=1)), arms="all", time_unit="years")
    np.testing.assert_allclose(scores_of(totals, horizon=4).mean(axis=0), expected.mean(axis=0), rtol=0.1)


def test_visits_with_dropout_in_three_small_arms():
    """The treated are split at random, so the two halves have the same truth."""
    drawn = quarterly_visits(150, np.random.default_rng(0), dropout=True)
    frame = drawn.frame.assign(arm=lambda f: f["arm"] * (1 + f["id"] % 2))
    effect = quick(frame, arms="0,1,2").draws().pivot(index="draw", columns="option", values="effect")
    low, high = effect[["1", "2"]].sub(effect["0"], axis=0).quantile([0.025, 0.975]).to_numpy()
    truth = np.diff(drawn.effect.mean(axis=0)).item()
    assert ((low < truth) & (truth < high)).tolist() == [True, True]


def test_the_reference_changes_no_mean_and_no_decision():
    frame = three_arms()
    first, second = (quick(frame, arms=order) for order in ("Usual care,A,B", "B,Usual care,A"))
    means = [each.strategies().set_index("strategy").loc[["A", "B", "Usual care"], "nmb"] for each in (first, second)]
    np.testing.assert_allclose(*means, rtol=0.01)
    assert (first.patients()["full_rule_arm"] == second.patients()["full_rule_arm"]).mean() > 0.97


def test_two_arms_are_the_same_however_they_are_named():
    frame = three_arms()
    listed, paired = quick(frame, arms="Usual care,B"), quick(frame, treated="B", control="Usual care")
    assert listed.summary()["full_rule"]["gain"] == paired.summary()["full_rule"]["gain"]


def test_the_one_way_analysis_varies_the_price_of_the_arm_that_is_advised():
    """A is a little harmful to everyone, which makes it the better arm for all. B helps a third, and harms the rest."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.choice(["Usual care", "A", "B"], 900), "marker": 1 * (rng.random(900) < 1 / 3)})
    effect = np.select([frame["arm"] == "A", frame["arm"] == "B"], [-0.01, 0.6 * frame["marker"] - 0.4])
    frame = frame.assign(
        qaly=0.6 + effect + rng.normal(0, 0.03, 900), cost=100.0 + 1000 * (frame["arm"] != "Usual care")
    )
    analysis = quick(frame, arms="Usual care,A,B")
    base, *prices = analysis.tornado().itertuples()
    for bar in prices:
        assert (bar.arm, bar.advice_gain) == ("B", pytest.approx(base.advice_gain - bar.value * frame["marker"].mean()))
    assert len(prices) == 2


def test_the_question_offers_all_and_as_published_says_no():
    with pytest.raises(ChoiceNeeded, match="--arms all"):
        load_cohort(three_arms())
    with pytest.raises(InputError, match="paper's method compares two arms"):
        quick(three_arms(), {"as_published": True}, arms="all")
    with pytest.raises(InputError, match="9 arms, over the limit of 8"):
        load_cohort(trial().assign(arm=np.arange(300) % 9), treatment="arm", arms="all")


def test_a_small_arm_and_one_that_some_never_get_are_named():
    frame = three_arms()
    with pytest.raises(InputError, match="Arm 'B' of column 'arm' has only 4"):
        load_cohort(frame.drop(frame.index[frame["arm"] == "B"][4:]), arms="all")
    assert "arm_never_given" not in codes(findings(frame, arms="all"))
    warnings = findings(frame.query("arm != 'B' or region != 'West'"), arms="all").warnings
    assert any("whose 'region' is 'West' got arm 'B'" in notice.message for notice in warnings)


def test_from_the_command_line_to_a_saved_rule(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    three_arms().to_csv("t.csv", index=False)
    options = ["--arms", "all", "--population", "100", "--budget", "1e5", *QUICK_OPTIONS]
    assert main(["analyze", "t.csv", "--out", ".", *options]) == 0
    assert "Against giving everyone" in capsys.readouterr().out
    assert main(["apply", "rule.json", "t.csv", "--out", "new.csv"]) == 0
    new, patients = pd.read_csv("new.csv"), pd.read_csv("patients.csv")
    assert new.loc[:, "age":].equals(pd.read_csv("t.csv").drop(columns="id"))
    new = new.loc[:, :"full_rule_arm"]
    assert new.drop(columns="missing").equals(patients[new.columns.drop("missing")])
    assert list(new)[:3] + list(new)[-3:] == [
        "id",
        "advice",
        "advice_arm",
        "full_rule",
        "full_rule_benefit",
        "full_rule_arm",
    ]
    details = apply_rule("rule.json", "t.csv")
    assert (details.filter(like="benefit_").idxmax(axis=1) == "full_rule_benefit_" + details["full_rule_arm"]).all()
    assert main(["analyze", "t.csv", "--out", "again", "--settings", "settings.json", "--no-report"]) == 0
    first, again = (json.loads((folder / "summary.json").read_text()) for folder in (tmp_path, tmp_path / "again"))
    assert first["options"] == again["options"]
    shares = pd.read_csv("tables/willingness_to_pay.csv").groupby(["wtp", "strategy"])["share"].sum()
    np.testing.assert_allclose(shares, 1)

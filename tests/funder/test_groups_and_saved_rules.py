"""A subgroup of the user's choice, and saved advice in a second study."""

import numpy as np
import pytest
from scipy.stats import ttest_ind

from ceitr_core import InputError, apply_rule, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.reporting.views import NAMED
from tests.helpers import ROOT, codes, quick, three_arms, trial

FRAME = trial(1200)
FIRST, SECOND = FRAME[::2], FRAME[1::2]


@pytest.mark.parametrize("data", ["two arms", "three arms, weighted, for life"])
def test_the_two_sides_add_up_to_the_whole(data):
    if data == "two arms":
        analysis = quick(SECOND, {"subgroup": "age >= 70 or region = West", "extra_cost": 300})
    else:
        frame = three_arms(300).assign(w=lambda f: f["age"], age=lambda f: f["age"].mask(f.index < 9))
        settings = {"subgroup": "age >= 70", "extrapolate": "weibull", "horizon": 9}
        analysis = quick(frame, settings, arms="all", weights="w", tailor=["marker"])
        assert analysis.subgroup()["undecided"].tolist() == [0, 9] * 2
    arms, table = analysis.options(), analysis.subgroup()
    for arm, (_, own) in enumerate(table.groupby("arm", sort=False), start=1):
        for measure in ("cost", "effect", "nmb"):
            whole = arms.loc[arm, measure] - arms.loc[0, measure]
            assert own["share"] @ own[[measure, f"held_out_{measure}"]].to_numpy() == pytest.approx([whole] * 2)
    [summary] = analysis.summary()["subgroups"].values()
    assert summary["inside"]["share"] + summary["outside"]["share"] == pytest.approx(1)


def test_the_test_of_interaction_is_welchs_and_finds_the_real_modifier():
    analysis = quick(SECOND, {"bootstrap": 4000})
    scores, older = findings_of(analysis).held_out.realised[:, 1], (SECOND["age"] >= 60).to_numpy()
    inside = analysis.subgroup("age >= 60").iloc[0]
    assert inside["held_out_nmb"] == pytest.approx(scores[older].mean())
    welch = ttest_ind(scores[older], scores[~older], equal_var=False).pvalue
    assert inside["interaction_p_nmb"] == pytest.approx(welch, abs=0.02)
    assert analysis.subgroup("marker")["interaction_p_nmb"].max() < 0.001


@pytest.mark.parametrize(
    ("text", "message"),
    [("age > 200", "0 patients inside"), ("age > 0", "0 patients outside"), ("bmi > 30", "--subgroup.*'bmi' is not")],
)
def test_a_wrong_subgroup_is_named(text, message):
    with pytest.raises(InputError, match=message):
        quick(SECOND, {"subgroup": text})


@pytest.fixture(scope="module")
def first_half(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    save_results(analysis := quick(FIRST), folder, report=False)
    return analysis, folder / "rule.json"


def test_advice_from_one_half_holds_in_the_other_and_is_not_learned_again(first_half):
    first, rule = first_half
    second = quick(SECOND, {"saved_rule": rule, "target": SECOND[:100]}, tailor=["age"])
    given, result = apply_rule(rule, SECOND)["advice"].to_numpy(int), findings_of(second)
    summary = second.summary()
    option, kept = summary["target"]["in_study"]["saved_rule"], summary["saved_rule"]
    assert (option["kind"], option["advised"], option["treated_share"]) == ("saved", False, pytest.approx(given.mean()))
    assert summary["target"]["options"]["saved_rule"]["treated_share"] == pytest.approx(given[:100].mean())
    by_hand = (given - int(kept["against"])) @ result.held_out.realised[:, 1] / len(given)
    assert kept["held_out_gain"]["estimate"] == pytest.approx(by_hand)
    promised = first.summary()["options"]["rule"]["gain"]
    assert kept["promised"]["gain"] == {name: float(f"{value:.7g}") for name, value in promised.items()}
    assert kept["difference_p"] > 0.05
    assert "is consistent with that" in NAMED["saved_rule"].of(result).lead


def test_a_broken_promise_is_told_from_one_that_cannot_be_compared(first_half):
    rule = first_half[1]
    reversed_marker = quick(SECOND.assign(marker=1 - SECOND["marker"]), {"saved_rule": rule, "wtp": 20_000})
    assert reversed_marker.saved_rule()["wtp"].item() == 50_000
    lead = NAMED["saved_rule"].of(findings_of(reversed_marker)).lead
    assert all(words in lead for words in ("a loss.", "falls short", "its own willingness to pay of $50,000"))
    shorter = quick(SECOND, {"saved_rule": rule, "horizon": 2}).saved_rule().iloc[0]
    assert (shorter["differs_in"], np.isnan(shorter["difference_p"])) == ("horizon", True)
    same = quick(FIRST, {"saved_rule": rule})
    assert "saved_rule_same_data" in codes(findings_of(same))
    assert same.summary()["saved_rule"]["difference_p"] is None


@pytest.mark.parametrize("change", [-200_000, 200_000])
def test_saved_advice_is_set_against_the_best_arm_of_the_second_study(first_half, change):
    second = quick(SECOND, {"saved_rule": first_half[1], "extra_cost": change})
    kept, panel = second.summary()["saved_rule"], NAMED["saved_rule"].of(findings_of(second))
    assert kept["against"] == second.summary()["best_arm"] == "01"[change < 0]
    assert kept["gain"] == pytest.approx(second.summary()["options"]["saved_rule"]["gain"])
    assert kept["gain"]["high"] < 0
    assert (kept["differs_in"], kept["difference_p"]) == ("price", None)
    assert "a loss." in panel.lead
    assert "consistent" not in panel.lead
    assert ("Promised by its study" in set(panel.table["Result"])) == (kept["promised"]["against"] == kept["against"])


@pytest.mark.parametrize(
    ("frame", "differs_in"),
    [
        (SECOND.assign(cost_year_1=SECOND["cost_year_1"] + 9000 * SECOND["arm"]), "recorded cost of treatment"),
        (SECOND.assign(marker=100 * SECOND["marker"] + 50), "range or unit of the covariates"),
        (SECOND[(SECOND["marker"] == 1) | (SECOND.index % 6 == 0)], "mix of patients"),
    ],
    ids=["price", "unit", "patients"],
)
def test_data_that_are_not_what_the_rule_expects_are_named(first_half, frame, differs_in):
    assert (
        differs_in
        in quick(frame, {"saved_rule": first_half[1]}, covariates=["age", "marker"]).saved_rule()["differs_in"].item()
    )


def test_arms_are_matched_by_name_and_other_arms_are_refused(first_half):
    saved, renamed = {"saved_rule": first_half[1]}, SECOND.assign(arm=SECOND["arm"].map({0: "Placebo", 1: "Drug"}))
    plain, swapped = (quick(SECOND, saved, **roles).saved_rule() for roles in ({}, {"treated": "0", "control": "1"}))
    assert swapped["held_out_gain"].item() == pytest.approx(plain["held_out_gain"].item())
    with pytest.raises(InputError, match=r"--saved-rule.*'0', '1'.*'Placebo', 'Drug'.*--arm-label"):
        quick(renamed, saved)
    labelled = quick(renamed, saved | {"arm_label": {"Placebo": "0", "Drug": "1"}}).saved_rule()
    assert labelled["treated_share"].item() == plain["treated_share"].item()
    with pytest.raises(InputError, match=r"needs 'marker'.*--covariates"):
        quick(SECOND, saved, covariates=["age"])


def test_a_rule_of_an_earlier_release_is_valued_with_no_promise():
    rule = ROOT / "tests/fixtures/rule_v1_forest.json"
    summary = quick(SECOND, {"saved_rule": rule}).summary()
    assert summary["saved_rule"]["promised"] is None
    assert summary["saved_rule"]["treated_share"] == pytest.approx(apply_rule(rule, SECOND)["full_rule"].mean())

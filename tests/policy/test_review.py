"""A review visit: whom to stop, what that is worth, and whom it is then worth starting."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, apply_rule, load_cohort, open_project, save_project, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.files.limits import MAX_COVARIATES
from ceitr_core.policy.options import expected
from ceitr_core.reporting.views import NAMED
from ceitr_core.wording import headline
from simulators.reviews import BASELINE, PRICE, WTP, Design, review_trial
from tests.helpers import QUICK_OPTIONS, ROOT, trial

LOW = "response < 32"
COMPLETE = Design(censoring=0)
FAST = {"wtp": WTP, "trees": 30, "folds": 5, "bootstrap": 300, "refits": 0}
UNDISCOUNTED = {"discount_cost": 0}
ROLES = {"review": 0.5, "review_covariates": "response", "randomised": True, "missing_codes": ""}


def drawn(patients, design=Design(), seed=0):  # noqa: B008
    return review_trial(patients, np.random.default_rng([46, seed]), design)


def run(cohort, reuse=None, **settings):
    return analyze(cohort, Settings(**FAST | settings), reuse=reuse, lazy=True)


def option(analysis, name):
    return analysis.options().set_index("option").loc[name]


def error_of(row, name):
    return (row[f"{name}_high"] - row[f"{name}_low"]) / 3.92


def total(frame, stem, first=0):
    return frame.filter(like=stem).iloc[:, first:].sum(axis=1)


def without_drug_costs(frame):
    return frame.drop(columns=frame.filter(like="drug_cost").columns)


@pytest.fixture(scope="module")
def study():
    return drawn(1600)


@pytest.fixture(scope="module")
def reviewed(study):
    return run(study.cohort(), population=1000, uptake=[1])


def test_the_advice_stops_those_who_do_not_respond(reviewed):
    everyone = drawn(40_000, seed=1)
    goes_on = 1 * (reviewed.predict(everyone.patients)["review_advice"] == "continue").to_numpy()
    single = max(everyone.value(0, 0), everyone.value(1, 1))
    best = everyone.value(1, 1 * (everyone.patients["response"] > 33).to_numpy())
    assert everyone.value(1, goes_on) - single > 0.85 * (best - single)

    found, row = reviewed.summary(), option(reviewed, "review")
    assert (found["recommendation"]["strategy"], found["recommendation"]["form"]) == ("review", "review")
    assert row["incremental_nmb_low"] < everyone.value(1, goes_on) - everyone.value(0, 0) < row["incremental_nmb_high"]
    own = found["options"]["review"]
    assert (own["kind"], own["looks_randomised"]) == ("review", True)
    assert own["stopped_share"] == pytest.approx(1 - goes_on.mean(), abs=0.05)
    assert "response" in own["criteria"]["text"]
    heading, gain = headline.decision(findings_of(reviewed))
    assert f"start everyone on 'Drug', and at 6 months stop it in {own['stopped_share']:.0%}" in heading
    assert "never stopping" in gain


def test_a_response_that_is_only_prognosis_stops_nobody():
    analysis = run(drawn(1600, Design(prognosis_only=True)).cohort())
    assert analysis.options()["option"].tolist() == ["treat_none", "treat_all", "review"]
    assert option(analysis, "review")[["stopped_share", "advised"]].tolist() == [0, True]
    assert "do not stop it" in headline.decision(findings_of(analysis))[0]


@pytest.mark.parametrize("design", [COMPLETE, Design()], ids=["complete", "censored"])
def test_a_fixed_regime_agrees_with_inverse_probability_weighting(design):
    study = drawn(6000, design)
    frame = study.frame.query("arm == 'Drug'")
    follows = (frame["continued"] == "yes") == (frame["response"] >= 32)
    weight = np.where(frame["continued"].isna(), 1.0, follows / 0.5)
    complete = (frame["died"] == 1) | (frame["follow_up_years"] == 3)
    weight *= complete / np.exp(-design.censoring * frame["follow_up_years"])
    row = option(run(study.cohort(), stop_if=LOW, **UNDISCOUNTED), "stop_if")
    for name, stem in (("effect", "qaly"), ("cost", "cost")):
        outcome = total(frame, stem)
        by_hand = np.average(outcome, weights=weight)
        own_error = np.sqrt(((weight * (outcome - by_hand)) ** 2).sum()) / weight.sum()
        assert row[name] == pytest.approx(by_hand, abs=1.5 * own_error)
        assert error_of(row, name) < own_error


def test_a_registry_is_adjusted_for_who_stopped_and_who_then_dropped_out():
    study = drawn(12_000, Design("registry", dropout=0.5))
    analysis = run(study.cohort(), stop_if=LOW)
    truths = {"never_stop": 1, "stop_if": 1 * (study.patients["response"] >= 32).to_numpy()}
    for name, goes_on in truths.items():
        row, truth = option(analysis, name), study.value(1, goes_on) - study.value(0, 0)
        assert row["incremental_nmb"] == pytest.approx(truth, abs=2.5 * error_of(row, "incremental_nmb"))
    assert not analysis.summary()["options"]["review"]["looks_randomised"]
    assert "assumes that what was recorded explains who stopped" in headline.decision(findings_of(analysis))[1]


def test_it_starts_only_the_groups_for_whom_starting_is_then_worth_it():
    analysis, everyone = (
        run(drawn(5000, Design(selective=3)).cohort(), wtp=40_000),
        drawn(40_000, Design(selective=3), 1),
    )
    advice, found = analysis.predict(everyone.patients), analysis.summary()
    starts, goes_on = advice["advice"].to_numpy(int), 1 * (advice["review_advice"] == "continue").to_numpy()
    assert everyone.value(starts, goes_on, 40_000) > everyone.value(1, goes_on, 40_000) + 500
    assert found["recommendation"]["treated_share"] == pytest.approx(starts.mean(), abs=0.03)
    assert "response" not in found["recommendation"]["criteria"]["text"]
    started, value = analysis.groups().query("advised == 'Drug'"), option(analysis, "review")["incremental_nmb"]
    assert (started["share"] * started["nmb"]).sum() == pytest.approx(value)
    assert analysis.budget(population=1, cap=1)["nmb"][0] == pytest.approx(value)


def test_a_subgroup_is_valued_with_the_advised_review():
    design, wtp = Design(selective=3), 100_000
    analysis, everyone = run(drawn(5000, design).cohort(), wtp=wtp, subgroup="biomarker > 0"), drawn(40_000, design, 1)
    goes_on = 1 * (analysis.predict(everyone.patients)["review_advice"] == "continue").to_numpy()
    for _, row in analysis.subgroup().iterrows():
        members = (everyone.patients["biomarker"] > 0).to_numpy() == row["inside"]
        truth = (everyone.value(1 * members, goes_on, wtp) - everyone.value(0, 0, wtp)) / members.mean()
        for name in ("nmb", "held_out_nmb"):
            assert row[name] == pytest.approx(truth, abs=2.5 * error_of(row, name))
    panel = NAMED["chosen_subgroups"].of(findings_of(analysis))
    assert "with the review" in panel.lead
    assert "as in the study" not in panel.note


def test_the_sides_of_a_subgroup_add_up_to_the_review(reviewed):
    sides, whole = reviewed.subgroup("age > 65"), option(reviewed, "review")["incremental_nmb"]
    assert (sides["share"] @ sides[["nmb", "held_out_nmb"]]).tolist() == pytest.approx([whole, whole])
    bands = reviewed.subgroups("severity")
    assert np.average(bands["held_out_nmb"], weights=bands["patients"]) == pytest.approx(whole)


def test_the_arms_are_as_they_were_without_the_review(study, reviewed):
    plain = run(load_cohort(study.frame, randomised=True, covariates=BASELINE, continued=""))
    pd.testing.assert_frame_equal(*(each.options().loc[:1, ["cost", "effect"]] for each in (plain, reviewed)))
    assert "review" not in json.dumps([plain.summary()["options"], plain.options().columns.tolist()])


def test_a_review_cannot_be_valued_as_one_arm_for_each_patient(reviewed):
    findings = findings_of(reviewed)
    with pytest.raises(TypeError, match="not one arm"):
        expected(findings.expectation, findings.decision.advice)


def test_a_yearly_price_ends_for_those_who_stop(study, reviewed):
    cohort = replace(study, frame=without_drug_costs(study.frame)).cohort()
    priced, recorded = run(cohort, extra_cost_per_year=PRICE, stop_if=LOW), run(study.cohort(), reviewed, stop_if=LOW)
    for name in ("treat_all", "never_stop", "stop_if"):
        assert option(priced, name)["cost"] == pytest.approx(option(recorded, name)["cost"], rel=0.01)
    assert option(priced, "review")["stopped_share"] == pytest.approx(
        option(recorded, "review")["stopped_share"], abs=0.1
    )


@pytest.mark.parametrize(
    ("kind", "column"), [("extra_cost", "highest_price"), ("extra_cost_per_year", "highest_yearly_price")]
)
@pytest.mark.parametrize(("stopping", "name"), [("random", "stop_if"), ("none", "review")])
def test_at_its_highest_price_a_review_breaks_even(kind, column, stopping, name):
    cohort = drawn(600, Design(stopping)).cohort()
    first = run(cohort, stop_if=LOW)
    price = first.highest_prices().set_index("group").loc[name, column]
    assert option(run(cohort, first, stop_if=LOW, **{kind: price}), name)["incremental_nmb"] == pytest.approx(0, abs=15)


def test_the_yearly_cut_that_a_review_needs_is_where_it_becomes_the_advice(study, reviewed):
    low = run(cohort := study.cohort(), reviewed, wtp=15_000)
    assert option(low, "review")["stopped_share"] == 1
    assert "stopping everyone at the review loses" in headline.decision(findings_of(low))[1]
    price = low.highest_prices().set_index("group").loc["review", "highest_yearly_price"]
    there = [run(cohort, low, wtp=15_000, extra_cost_per_year=price + step) for step in (-300, 300)]
    assert [option(each, "review")["advised"] for each in there] == [True, False]


@pytest.mark.parametrize("seed", [19, 28])
def test_the_criteria_for_going_on_are_written_for_a_price_that_the_data_lack(seed):
    study = review_trial(1600, np.random.default_rng([7, seed]))
    cohort = replace(study, frame=without_drug_costs(study.frame)).cohort()
    analysis = analyze(cohort, Settings(extra_cost_per_year=PRICE, seed=seed), lazy=True)
    assert 0.4 < option(analysis, "review")["stopped_share"] < 0.7


def test_the_budget_impact_has_the_drug_of_those_who_go_on(study, reviewed):
    impact = reviewed.budget_impact().query("option == 'review'").set_index(["category", "year"])["cost"] / 1000
    frame, going_on = study.frame.query("arm == 'Drug'"), 1 - option(reviewed, "review")["stopped_share"]
    alive = [(frame["died"] == 0) | (frame["follow_up_years"] > years) for years in (0.25, 0.75, 1.5)]
    assert impact["drug cost", 1] == pytest.approx(PRICE / 2 * (alive[0].mean() + going_on * alive[1].mean()), rel=0.05)
    assert impact["drug cost", 2] == pytest.approx(PRICE * going_on * alive[2].mean(), rel=0.12)


def test_every_willingness_to_pay_has_the_review_and_the_advice_changes_where_it_says(reviewed):
    curves = reviewed.acceptability()
    assert (curves.query("option == 'review'")["wtp"].to_numpy() == curves["wtp"].unique()).all()
    assert curves.query("advised")["option"].drop_duplicates().tolist() == ["treat_none", "review"]
    assert curves.query("advised")["best"].all()
    wtp, decision = reviewed.switches()["wtp"][0], findings_of(reviewed).decision
    assert [decision.at(each).reviews for each in (0.999 * wtp, wtp)] == [False, True]


def test_a_score_for_going_on_comes_with_its_own_points():
    cohort = drawn(1600, seed=1).cohort()
    panel = NAMED["switches"].of(findings_of(run(cohort, wtp=15_000)), high=100_000)
    first, *later = panel.data["advice"][panel.data["advice"].str.contains("the review's checklist")]
    assert re.search(r"response is [^:]+: \d+ point", first)
    assert not any("response is" in text for text in later)
    assert "The points are" not in panel.note


def test_other_settings_revalue_the_same_regime(study, reviewed):
    bar = reviewed.tornado().query("input == 'discount' and value == 0").iloc[0]
    fixed = run(study.cohort(), stop_if=LOW)
    there = run(study.cohort(), stop_if=LOW, **UNDISCOUNTED)
    compared = fixed.compare({"None": Settings(**FAST | UNDISCOUNTED)}).iloc[0]
    assert compared["present_gain"] == pytest.approx(bar["advice_gain"])
    assert bar["advice_gain"] == pytest.approx(option(there, "review")["gain"], rel=0.1)


def test_reuse_changes_nothing(study, reviewed):
    changed = {"scale_cost": {"drug": -30}, "wtp": 40_000, "rule_cost": 100, "severity_weight": 1.2, "stop_if": LOW}
    pd.testing.assert_frame_equal(
        run(study.cohort(), reviewed, **changed).options(), run(study.cohort(), **changed).options()
    )


def test_totals_with_no_follow_up_serve_too():
    study = drawn(3000, Design(deaths=0, censoring=0))
    frame = study.frame.loc[:, :"continued"].assign(cost=total(study.frame, "cost"), qaly=total(study.frame, "qaly"))
    totals = run(replace(study, frame=frame).cohort(), stop_if=LOW, **UNDISCOUNTED)
    followed = frame[(frame["arm"] == "Drug") & ((frame["continued"] == "yes") == (frame["response"] >= 32))]
    by_hand = WTP * followed["qaly"] - followed["cost"]
    assert option(totals, "stop_if")["nmb"] == pytest.approx(by_hand.mean(), abs=1.5 * by_hand.sem())
    assert option(totals, "review")["advised"]


# Where nobody stopped


@pytest.fixture(scope="module")
def nobody_stopped():
    return drawn(3000, Design("none", censoring=0))


def test_a_stated_loss_gives_the_formula_and_is_never_the_advice(nobody_stopped):
    frame, cohort = nobody_stopped.frame, nobody_stopped.cohort()
    treated, stops = frame["arm"] == "Drug", frame["response"] < 32
    later = WTP * total(frame, "qaly", 1) - total(frame, "care_cost", 1)
    alive, share = frame["follow_up_years"] > 0.5, stops.sum() / frame["response"].count()
    benefit = alive[treated].mean() * (later[treated & alive].mean() - later[~treated & alive].mean())
    saved = (total(frame, "drug_cost", 1) * stops)[treated].mean()

    first = run(cohort, stop_if=LOW, **UNDISCOUNTED)
    lenient = run(cohort, first, stop_if=LOW, benefit_lost=0, **UNDISCOUNTED)
    gains = [option(each, "review")["nmb"] - option(each, "treat_all")["nmb"] for each in (lenient, first)]
    assert gains[0] == pytest.approx(saved, rel=0.01)
    assert gains[0] - gains[1] == pytest.approx(share * benefit, rel=0.06)  # the scores adjust for baseline
    own = first.summary()["options"]["review"]
    assert (own["benefit_lost"], own["stopped_share"]) == (1, pytest.approx(share))
    even = run(cohort, first, stop_if=LOW, benefit_lost=own["break_even"]["estimate"], **UNDISCOUNTED)
    assert option(even, "review")["nmb"] == pytest.approx(option(even, "treat_all")["nmb"])
    assert (
        f"under {own['break_even']['estimate']:.0%} of the average benefit" in headline.decision(findings_of(first))[1]
    )

    table = lenient.options()
    assert table["option"][table["nmb"].idxmax()] == "review"
    assert not option(lenient, "review")["advised"]
    assert "rests on an assumption" in headline.qualifications(findings_of(lenient))


def test_if_response_tells_nothing_a_full_loss_is_the_truth_though_lives_were_saved_before_the_review():
    study = drawn(20_000, Design("none", prognosis_only=True, deaths=0.4))
    truth = study.value(1, 1 * (study.patients["response"] >= 32).to_numpy()) - study.value(0, 0)
    row = option(run(study.cohort(tailor=""), stop_if=LOW), "review")
    assert row["incremental_nmb"] == pytest.approx(truth, abs=2.5 * error_of(row, "incremental_nmb"))


def test_its_budget_impact_adds_up_and_its_price_may_be_yearly(nobody_stopped):
    asked = {"stop_if": LOW, "benefit_lost": 0.4, "population": 1, "uptake": [1], **UNDISCOUNTED}
    recorded = run(nobody_stopped.cohort(), **asked)
    impact = recorded.budget_impact().query("option == 'review' and category == 'all'")
    assert impact["cost"].sum() == pytest.approx(
        option(recorded, "review")["cost"] - recorded.options()["cost"][0], rel=0.002
    )

    cohort = replace(nobody_stopped, frame=without_drug_costs(nobody_stopped.frame)).cohort()
    with pytest.raises(InputError, match=r"What does the treatment itself cost.*--extra-cost-per-year"):
        run(cohort, extra_cost=5000, **asked)
    priced = run(cohort, extra_cost_per_year=PRICE, **asked)
    assert option(priced, "review")["cost"] == pytest.approx(option(recorded, "review")["cost"], rel=0.005)


def test_a_price_that_is_inside_one_recorded_cost_gives_what_its_own_category_does(nobody_stopped):
    frame = nobody_stopped.frame
    sums = {name[5:]: frame[name] + frame[f"care{name[4:]}"] for name in frame.filter(like="drug_cost")}
    lumped = replace(
        nobody_stopped, frame=frame.drop(columns=frame.filter(like="_cost_").columns).assign(**sums)
    ).cohort()
    asked = {"stop_if": LOW, "benefit_lost": 0.4, "population": 1, "uptake": [1]}
    for stated in ({}, {"extra_cost_per_year": 100}):
        with pytest.raises(InputError, match=r"What does the treatment itself cost.*--recorded-price"):
            run(lumped, **asked | stated)
    with pytest.raises(InputError, match="all the recorded costs of the treated come to"):
        run(lumped, recorded_price=10 * PRICE, **asked)
    analyses = run(lumped, recorded_price=PRICE, **asked), run(nobody_stopped.cohort(), **asked)
    by_price, by_category = (each.summary() for each in analyses)
    for figure in ("cost", "break_even"):
        own, expected = (each["options"]["review"][figure]["estimate"] for each in (by_price, by_category))
        assert own == pytest.approx(expected, rel=0.005)
    own, expected = (
        each.budget_impact().query("option == 'review' and category == 'all'")["cost"] for each in analyses
    )
    np.testing.assert_allclose(own, expected, rtol=0.005)


def test_a_category_that_the_controls_have_too_is_asked_for_and_named_as_for_a_price(nobody_stopped):
    frame = nobody_stopped.frame
    shared = {name: frame[name] + frame[f"care{name[4:]}"] for name in frame.filter(like="drug_cost")}
    cohort = replace(nobody_stopped, frame=frame.assign(**shared)).cohort()
    with pytest.raises(InputError, match="name it among 'drug cost', 'care cost' with --treatment-cost"):
        run(cohort, stop_if=LOW)
    with pytest.raises(InputError, match="--treatment-cost names 'pills'"):
        run(cohort, stop_if=LOW, treatment_cost=["pills"])
    analysis = run(cohort, stop_if=LOW, treatment_cost=["Drug"], benefit_lost=0, **UNDISCOUNTED)
    later, stops = total(frame.assign(**shared), "drug_cost", 1), frame["response"] < 32
    alive, treated = frame["follow_up_years"] > 0.5, frame["arm"] == "Drug"
    saved = ((later - later[alive & ~treated].mean()) * stops)[treated].mean()
    assert option(analysis, "treat_all")["cost"] - option(analysis, "review")["cost"] == pytest.approx(saved, rel=0.02)


def test_it_says_at_what_loss_the_rule_beats_the_advice_too(nobody_stopped):
    first = run(cohort := nobody_stopped.cohort(tailor=""), stop_if=LOW, wtp=40_000)
    share = int(re.search(r"beats the advice only if .* under (\d+)%", headline.decision(findings_of(first))[1])[1])
    for lost, beats in ((share - 1, True), (share + 1, False)):
        there = run(cohort, first, stop_if=LOW, wtp=40_000, benefit_lost=lost / 100)
        assert (option(there, "review")["incremental_nmb"] > 0) == beats
    assert "would not beat the advice" in headline.decision(findings_of(run(cohort, first, stop_if=LOW, wtp=5000)))[1]


def test_a_blank_measure_goes_on_and_is_counted(nobody_stopped):
    frame = nobody_stopped.frame
    blanked = frame["response"].notna() & (frame["id"] % 4 == 0)
    cohort = replace(nobody_stopped, frame=frame.assign(response=frame["response"].mask(blanked))).cohort()
    row = option(run(cohort, stop_if=LOW), "review")
    assert row["undecided"] == blanked.sum()
    assert row["stopped_share"] == pytest.approx(
        ((frame["response"] < 32) & ~blanked).sum() / frame["response"].count()
    )


# Reading, and refusing


def test_a_review_measure_is_never_guessed_as_baseline_and_may_be_an_early_outcome(study):
    cohort = load_cohort(study.frame, **ROLES | {"review_covariates": "response,qaly_6m"}, continued="continued")
    assert list(cohort.covariates.names) == BASELINE
    assert len(cohort.roles.effect_columns) == 6


@pytest.mark.parametrize(
    ("coding", "name", "went_on"),
    [
        ((0, 1), "continued", None),
        (("Withdraw", "Maintain"), "phase_2", None),
        (("B", "A"), "x", "A"),
        ((0, 1), "A2", None),
        ((1, 0), "stopped", 0),
        (("yes", "no"), "tx_ended", "no"),
        ((1, 0), "A2", 0),
    ],
)
def test_going_on_is_read_from_a_plain_coding_or_asked(study, coding, name, went_on):
    frame = study.frame.assign(continued=study.frame["continued"].map(dict(zip(("no", "yes"), coding, strict=True))))
    frame = frame.rename(columns={"continued": name})
    if went_on is not None:
        with pytest.raises(InputError, match="--went-on"):
            load_cohort(frame, **ROLES, continued=name)
    cohort = load_cohort(frame, **ROLES, continued=name, went_on=went_on)
    assert (cohort.review.continued == study.cohort().review.continued).all()


def test_a_column_that_only_the_treated_have_may_say_who_stopped(study):
    with pytest.raises(InputError, match="Does 'second_arm' say who went on"):
        load_cohort(study.frame.rename(columns={"continued": "second_arm"}), **ROLES)
    everyone_started = study.frame.dropna(subset="continued").drop(columns="arm")
    for roles in ({"treatment": "continued"}, {"continued": "continued"}):
        with pytest.raises(InputError, match="add the review's measures to --covariates"):
            load_cohort(everyone_started, **ROLES, **roles)


@pytest.mark.parametrize("timing", ["interval_end", "visit"])
def test_a_measure_that_is_repeated_in_rows_is_read_at_the_review(study, timing):
    wide, months = study.frame, range(0 if timing == "visit" else 6, 37, 6)
    rows = pd.concat(
        wide.loc[:, :"died"].assign(month=k, cost=wide.get(f"care_cost_{k}m", 0), response=wide["response"] + k - 6)
        for k in months
    )
    roles = ROLES | {"continued": "continued", timing: "month", "effect": "", "covariates": BASELINE}
    roles |= {"visit_times": np.divide(months, 12).tolist()} if timing == "visit" else {"interval_unit": "months"}
    np.testing.assert_array_equal(
        load_cohort(rows, **roles).review.measures.values, study.cohort().review.measures.values
    )
    with pytest.raises(InputError, match="no row is at the review"):
        load_cohort(rows, **roles | {"review": 0.3})


def changed(frame, how):
    at_review, rng = frame["continued"].notna(), np.random.default_rng(0)
    responds = (frame["response"] >= 32) ^ (rng.random(len(frame)) < 0.02)
    went_on = {
        "by protocol": responds,
        "responders always": (frame["response"] >= 32) | (frame["continued"] == "yes"),
        "hardly any": rng.random(len(frame)) < 0.98,
        "all": at_review,
    }[how]
    return frame.assign(continued=pd.Series(1 * went_on).where(at_review))


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("by protocol", "nearly everyone with the same 'response'"),
        ("responders always", "nearly everyone with the same 'response'"),
        ("hardly any", "all but"),
        ("all", "--stop-if"),
    ],
)
def test_stopping_that_hardly_varies_is_refused(study, how, message):
    with pytest.raises(InputError, match=message):
        replace(study, frame=changed(study.frame, how)).cohort()


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"review": None}, "--review"),
        ({"review": 6}, "is in years"),
        ({"review": -1}, "is in years"),
        ({"review_covariates": None}, "'response'.* were measured at the review"),
        ({"continued": None}, "Does 'continued' say who went on"),
        ({"covariates": ["age", "response"]}, "cannot decide who starts"),
        ({"review_covariates": "qaly_12m"}, "recorded at 1 years"),
        ({"review_covariates": "died", "event": "died"}, "is the --event column"),
    ],
)
def test_roles_that_cannot_be_are_refused(study, roles, message):
    with pytest.raises(InputError, match=message):
        study.cohort(**roles)


def test_too_many_measures_are_refused(study):
    measures = pd.DataFrame({f"gene{k}": study.frame["response"] for k in range(MAX_COVARIATES + 1)})
    with pytest.raises(InputError, match=r"over the limit.*--review-covariates"):
        replace(study, frame=study.frame.join(measures)).cohort(review_covariates=list(measures))


def test_those_who_left_before_the_review_count_as_they_were(study):
    left = study.frame["id"] % 5 == 0
    frame = study.frame.assign(continued=study.frame["continued"].mask(left))
    with pytest.raises(InputError, match=r"'continued' is blank for .* who were measured"):
        replace(study, frame=frame).cohort()
    cohort = replace(study, frame=frame.assign(response=frame["response"].mask(left))).cohort()
    assert cohort.review.attends.sum() == frame["continued"].count()
    analysis = run(cohort)
    gap, whole = (
        option(each, "never_stop")["cost"] - option(each, "treat_all")["cost"]
        for each in (analysis, run(study.cohort()))
    )
    assert gap == pytest.approx(0.8 * whole, rel=0.06)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"extrapolate": "weibull", "horizon": 10}, "cannot be combined with extrapolation"),
        ({"target_means": {"age": 65}}, "cannot be combined with your own patients"),
        ({"extra_cost_per_year": {"Usual care": 100}}, "control arm"),
        ({"horizon": 0.5}, "must come before the horizon"),
        ({"stop_if": "response < -50"}, "No treated patient"),
        ({"stop_if": "weight < 5"}, "'weight' is not a covariate"),
        ({"own_rule": "response > 30"}, "'response' is not a covariate"),
    ],
)
def test_what_is_not_supported_is_refused(study, reviewed, settings, message):
    with pytest.raises(InputError, match=message):
        run(study.cohort(), reviewed, **settings)


def test_more_arms_a_scenario_that_extrapolates_and_a_rule_with_no_review_are_refused(study, reviewed):
    three = study.frame.assign(arm=study.frame["arm"].mask(study.frame["id"] % 3 == 0, "Other"))
    with pytest.raises(InputError, match="needs two arms"):
        replace(study, frame=three).cohort(arms="all")
    with pytest.warns(UserWarning, match="cannot be combined"):
        reviewed.compare({"Longer": Settings(**FAST, extrapolate="weibull", horizon=6)})
    with pytest.raises(InputError, match="needs the time of the review"):
        run(load_cohort(trial(), time_unit="years"), stop_if="age > 70")


# Files


def test_the_saved_rule_says_whom_to_stop(study, reviewed, tmp_path):
    save_results(reviewed, tmp_path, report=False)
    rule, new = tmp_path / "rule.json", pd.DataFrame({"id": [1, 2, 3], "response": [10, 60, None]})
    with pytest.warns(UserWarning, match="'response' is missing"):
        answers = apply_rule(rule, new.assign(**study.patients.loc[:2, BASELINE]))
    assert answers["review_advice"].fillna("").tolist() == ["stop", "continue", ""]
    with pytest.warns(UserWarning, match="whom to stop at the review, add 'response'"):
        assert "review_advice" not in apply_rule(rule, study.patients.drop(columns="response"))
    own, at_review = pd.read_csv(tmp_path / "patients.csv"), study.frame["continued"].notna()
    assert own["review_advice"].notna().equals(at_review)
    assert (
        own["review_advice"][at_review].tolist()
        == apply_rule(rule, study.patients)["review_advice"][at_review].tolist()
    )
    assert pd.read_csv(tmp_path / "psa/cost.csv").mean()["review"] == pytest.approx(option(reviewed, "review")["cost"])
    with pytest.raises(InputError, match="stops some patients at a review"):
        run(study.cohort(), reviewed, saved_rule=rule)


def test_a_stored_rule_with_a_review_still_applies():
    with pytest.warns(UserWarning, match="full rule"):
        found = apply_rule(
            ROOT / "tests/fixtures/rule_v7_review.json", pd.DataFrame({"id": [1, 2], "response": [10, 60]})
        )
    assert found["review_advice"].tolist() == ["stop", "continue"]


@pytest.mark.parametrize("stopping", ["random", "none"])
def test_the_command_line_writes_a_report_that_its_settings_repeat(stopping, tmp_path, capsys):
    drawn(500, Design(stopping)).frame.to_csv(file := tmp_path / "trial.csv", index=False)
    given = ["--review", "0.5", "--review-covariates", "response", "--stop-if", LOW, "--missing-codes", ""]
    given += ["--uptake", "0.5", "--population", "1000", "--cap", "0.3", "--subgroup", "age > 60"]
    given += ["--continued", "continued"] * (stopping == "random")
    assert main(["analyze", str(file), "--out", str(tmp_path / "a"), *given, *QUICK_OPTIONS]) == 0
    assert f"“{LOW}” would stop" in capsys.readouterr().out
    assert "Whom to stop at the review" in (tmp_path / "a/report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "a/tables/dictionary.csv")["meaning"].notna().all()
    saved = ["--settings", str(tmp_path / "a/settings.json"), "--no-report"]
    assert main(["analyze", str(file), "--out", str(tmp_path / "b"), *saved]) == 0
    first, again = (json.loads((tmp_path / name / "summary.json").read_text("utf-8")) for name in "ab")
    assert first["options"] == again["options"]


def test_a_project_reopens_with_its_review(study, reviewed, tmp_path):
    save_project(reviewed, tmp_path / "p.ceitr")
    pd.testing.assert_frame_equal(open_project(tmp_path / "p.ceitr", study.frame)[0].options(), reviewed.options())

"""The pages under Streamlit's AppTest."""

import re
from dataclasses import fields, replace
from types import SimpleNamespace

import pytest
from streamlit.testing.v1 import AppTest

from ceitr_core import Settings
from ceitr_core.columns.roles import Roles
from ceitr_core.files.reading import open_file
from ceitr_ui import analyses
from ceitr_ui.navigation import PAGES
from ceitr_ui.session import Source
from ceitr_ui.text import LABELS, as_label, in_app_terms
from tests.app.headless import (
    change,
    checked,
    cohort,
    go,
    press,
    run_every_section,
    said,
    source_of,
    start,
    state,
    text,
)
from tests.helpers import QUICK, ROOT, as_long, case, outside, quick, three_arms, trial

SOURCES = {
    "no covariates": lambda: source_of(trial().drop(columns=["age", "marker", "region"])),
    "totals": lambda: source_of(
        trial().assign(cost=lambda f: f["age"] % 7 + 500, qaly=lambda f: f["time"])[["marker", "arm", "cost", "qaly"]]
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_section_of_every_page_runs(source):
    """The samples are taken through them in test_one_decision.py."""
    app = start(SOURCES[source](), trees=10, folds=3, refits=2)
    for page in PAGES:
        run_every_section(go(app, page), page)


def test_it_opens_on_a_finished_analysis():
    app = checked(AppTest.from_file(str(ROOT / "app.py"), default_timeout=120).run())
    assert re.match(r"At \$50,000 per life-year over 10 years, give 'Intensive' to \d+% of patients", said(app.header))
    assert "synthetic" in said(app.caption)


def test_settings_survive_a_change_of_page_and_reach_the_analysis():
    app = change(change(start(source_of(trial())), "Willingness to pay", 20_000.0), "Partition width", 2.0)
    go(go(change(app, "Discount costs (% a year)", 3.5), "data"), "decision")
    assert app.sidebar.number_input[0].value == 20_000
    expected = quick(trial(), {"wtp": 20_000, "width": 2, "discount_cost": 0.035}).summary()["full_rule"]["gain"]
    assert app.session_state["session"].latest.summary()["full_rule"]["gain"] == expected


def test_an_ambiguous_arm_is_asked_about_and_blocks_results():
    app = start(source_of(trial().replace({"arm": {0: "A", 1: "B"}})))
    assert not app.header
    assert "“Treated arm”" in said(go(app, "data").warning)
    assert "Treated: 'B'" in said(change(app, "Your answer: treated arm", "B").success)
    assert "Treated: 'A'" in said(change(app, "Treated arm", "A").success)


def test_roles_can_be_corrected():
    frame = (
        as_long(trial()).rename(columns={"interval_end": "k", "time": "years"}).assign(gain=lambda f: f["cost"] / 1e4)
    )
    app = change(start(source_of(frame), "data"), "Costs are laid out as", "interval_end")
    change(app, "End of interval", "k")
    assert "Choose “Effect”" in said(change(app, "The effect is", "effect").warning)
    change(change(app, "Effect", "gain"), "Adjust for, but keep out of the rule", ["region"])
    change(change(app, "Covariates", ["marker", "region"]), "Known probability of treatment", 0.5)
    change(press(go(app, "decision"), "More is better"), "Willingness to pay for one unit of 'gain'", 900.0)
    roles = cohort(app).roles
    assert (roles.effect, roles.tailor, roles.propensity) == ("gain", ("marker",), 0.5)


def test_a_wrong_setting_is_a_message_and_can_be_undone():
    app = change(start(Source(open_file(case("clean.csv")))), "Discount costs (% a year)", 3.0)
    assert "cannot be discounted" in said(app.error)
    assert change(app, "Discount costs (% a year)", 0.0).header


def test_the_design_can_be_declared():
    app = start(Source(open_file(case("survey.csv"))), "data")
    assert "Is 'survey_weight' a sampling weight?" in said(app.warning)
    change(press(app, "Weight by survey_weight"), "The arms were randomised", True)
    assert not app.warning
    assert "Known probability of treatment" not in [widget.label for widget in app.number_input]
    assert (cohort(app).roles.weights, cohort(app).randomised) == ("survey_weight", True)


def test_the_small_trial_shows_who_is_missing():
    app = start(Source.sample("Small trial with dropout (synthetic)"), "sensitivity")
    assert said(change(app, "Sensitivity section", "Data checks").main.subheader).startswith(
        "Agreement with simple analyses Missing data"
    )


def uploaded(name, page="data"):
    app = start(Source(open_file(case(name))), "data")
    state(app).confirmed = False
    return go(app, page)


def test_no_result_is_shown_until_an_upload_is_confirmed():
    app = uploaded("later_measure.csv", "decision")
    assert not app.header
    boxes = {re.sub(r"\\|\u2060", "", box.label): box.value for box in app.checkbox[1:]}
    later = "named like a measurement made after baseline"
    assert boxes == {"age": True, "sex": True, f"offtrt: {later}": False, f"marker_wk20: {later}": False}
    checked(app.checkbox[2].uncheck().run())
    checked(app.checkbox[3].check().run())
    assert "The advice depends on whether 'offtrt'" in said(press(app, "Confirm").warning)
    assert press(app, "It was known before treatment").header
    assert cohort(app).covariates.names == ("age", "offtrt")


def test_codes_for_missing_are_settled_with_one_click():
    app = press(uploaded("missing_codes.csv"), "They mean blank")
    assert cohort(press(app, "Confirm")).roles.missing_codes == ("qaly=-99", "cost=-999")


def test_a_time_with_no_unit_and_a_harm_have_their_controls():
    app = change(uploaded("months.csv"), "Your answer: unit of follow-up", "months")
    assert cohort(press(app, "Confirm")).time.max() == 3
    app = change(uploaded("lower_is_better.csv"), "Your answer: effect", "depression_score")
    assert next(button for button in app.button if button.label.startswith("Confirm")).disabled
    change(press(app, "Less is better"), "Willingness to pay for one unit of 'depression_score'", 500.0)
    assert (cohort(press(app, "Confirm")).effect.amount <= 0).all()


def test_date_controls_appear_only_with_dates():
    assert "Date of death" in [box.label for box in uploaded("dates_uk.csv").selectbox]
    assert "Date of death" not in [box.label for box in uploaded("clean.csv").selectbox]


def test_guessing_again_keeps_the_horizon():
    app = change(start(source_of(trial()), "data", horizon=2), "Treated arm", "0")
    state = press(app, "Guess again").session_state["session"]
    assert (state.roles, state.settings.horizon) == (Roles(), 2)


def test_removing_the_catalogue_keeps_the_cost_sheet():
    catalogue = open_file(ROOT / "tests/fixtures/synthetic.sas7bcat")
    app = start(replace(source_of(trial()), catalog=catalogue, costs_sheet="Bills"), "data")
    source = press(app, "Remove").session_state["session"].source
    assert (source.catalog, source.costs_sheet) == (None, "Bills")


def test_every_option_that_a_message_can_name_has_a_label():
    assert {field.name for field in fields(Roles)} - {"guessed", "unquestioned"} <= set(LABELS)
    assert said([SimpleNamespace(value=in_app_terms("Use --time '' or --died."))]) == (
        "Use an empty “Follow-up time” or “Value that means died”."
    )


def test_one_patient():
    app = change(start(source_of(trial(600)), "who_benefits"), "Who benefits section", "New patients")
    assert said(change(app, "marker", 1.0).main.subheader).startswith("Treat at")
    assert said(change(app, "marker", 0.0).main.subheader).startswith("Do not treat")


def test_a_simulation_runs_and_its_cohort_can_be_analysed():
    app = change(start(source_of(trial()), "sensitivity"), "Sensitivity section", "Methods")
    change(change(app, "Compare the methods on", "Simulated cohorts"), "Scenario", "TM-small-100K-20")
    assert press(change(change(app, "Replicates", 1), "Methods", ["Reg-naive"]), "Run").table
    press(app, "Analyse")
    assert "At $100,000" in said(app.header)
    assert len(app.session_state["session"].latest.cohort) == 1000


def test_the_cache_is_bounded():
    app = start(source_of(trial(60)), trees=1, folds=2, method="Reg-naive")
    for wtp in range(1, 31):
        change(app, "Willingness to pay", float(wtp))
    assert 1 < len(analyses._cache) <= 25


@pytest.mark.parametrize(
    ("name", "answers", "understood"),
    [
        ("netbenreg.csv", {}, "2,000 patients, 15 yearly cost columns"),
        ("hcost.dta", {"Unit of follow-up": "days"}, "160 patients"),
        ("lindner.rda", {"Your answer: arm": "abcix"}, "7 covariates"),
        ("pbs.csv", {"Your answer: treated arm": "2", "Your answer: visit times (years)": "0, 0.5, 1"}, "3 visits"),
        ("visits.xlsx", {"Your answer: years per column": 0.25}, "QALYs"),
    ],
)
def test_outside_files_load_as_they_are(name, answers, understood):
    app = start(Source(open_file(outside(name))), "data")
    for label, value in answers.items():
        change(app, label, value)
    assert understood in said(app.success)
    if "in thousands" in said(go(app, "decision").warning):
        press(app, "They are in thousands")
    assert said((app if state(app).confirmed else press(app, "Confirm")).header).startswith("At $50,000")


def test_several_arms_are_asked_about_with_all_on_offer():
    app = start(source_of(three_arms()), "data")
    assert "“Compare all arms”" in said(app.warning)
    assert "Reference: 'Usual care'; compared with 'A', 'B'" in said(press(app, "Compare all arms").success)
    assert "Reference: 'B'" in said(change(app, "Arms to compare", ["B", "A", "Usual care"]).success)
    change(app, "Known probability of treatment", "0.3, 0.3, 0.4")
    assert cohort(app).known_chances[0].tolist() == [0.3, 0.3, 0.4]
    change(go(app, "data"), "Known probability of treatment", "")
    assert "Treated: 'A'; control: 'B'" in said(change(app, "Arms to compare", ["B", "A"]).success)
    assert "Treated: 'Usual care'; control: 'B'" in said(change(app, "Treated arm", "Usual care").success)
    assert "Arms to compare" not in [box.label for box in start(source_of(trial()), "data").multiselect]


def test_a_price_is_set_for_one_of_several_arms_and_taken_back():
    app = start(source_of(three_arms()), roles=Roles(arms=("all",)))
    change(change(change(app, "Extra cost, once", -300.0), "Of arm", 2), "Extra cost a year", 50.0)
    assert "$300 off the price of 'A' and $50 a year added to the price of 'B'" in said(app.header)
    assert not state(press(app, "Back to the recorded prices")).settings.changes_price


def test_a_projection_is_set_up_and_taken_back_and_its_inputs_wait():
    app = change(start(source_of(trial(600)), "sensitivity"), "Extrapolate survival by", "weibull")
    assert "the patients grow old" in said(app.warning)
    change(change(press(app, "Do without it"), "The effect wanes", True), "A later utility and cost for each arm", True)
    change(app, "Yearly cost in arm '1': value", 900.0)
    wanted = {"extrapolate": "weibull", "horizon": 30, "waning": (4, 9), "tail_cost": {"1": 900}, "life_table": "none"}
    assert state(app).latest.summary()["full_rule"]["gain"] == quick(trial(600), wanted).summary()["full_rule"]["gain"]
    assert "The distributions compared" in said(change(app, "Sensitivity section", "Extrapolation").main.subheader)
    taken_back = state(change(app, "Extrapolate survival by", ""))
    assert taken_back.stated == Settings(**QUICK, horizon=4, life_table="none", inputs={"cost@1": 900})
    assert taken_back.latest.summary()["extrapolation"] is None


def test_a_file_with_no_deaths_is_offered_no_projection():
    assert "Extrapolate survival by" not in [box.label for box in start(Source(open_file(case("clean.csv")))).selectbox]


def test_a_label_reaches_the_decision():
    app = change(start(source_of(trial(600)), "data"), "Label for marker", "Gene variant")
    assert "those with gene variant." in said(go(app, "decision").main.subheader)


def test_a_rule_with_a_mistake_is_kept_for_correction():
    app = change(start(source_of(trial()), "who_benefits"), "Who benefits section", "Your own rule")
    assert "'agee'" in said(press(change(app, "Your rule", "agee > 60"), "Value this rule").error)
    assert (state(app).choices["draft rule"], state(app).settings.own_rule) == ("agee > 60", ())


def test_two_columns_may_share_a_label():
    app = start(source_of(trial(600)), "data")
    change(change(app, "Label for marker", "Same"), "Label for age", "Same")
    for page in ("decision", "who_benefits"):
        run_every_section(go(app, page), page)
    assert "age" not in dict(state(change(go(app, "data"), "Label for age", "")).settings.label)


def test_every_limit_of_the_evidence_stands_beside_the_headline_and_the_notes_are_folded():
    frame = trial().groupby("arm").head(14)
    frame.loc[:1, "cost_year_1"] = None
    app = start(source_of(frame), roles=Roles(confirm_baseline="all"), arm_label={"0": "Usual care", "1": "Drug"})
    [warning] = app.main.warning
    [folded] = [box for box in app.main.expander if "note" in box.label]
    assert all(limit in warning.value for limit in ("The sample is small", "The benefit model could not"))
    assert "No kind of patient" not in text(app)
    assert not re.search(r"--[a-z]|arm '[01]'", said([warning, *folded.markdown]))


def test_a_bad_range_blocks_neither_the_curves_nor_the_report():
    app = change(start(source_of(trial()), "willingness_to_pay", trees=10), "From ($ per life-year)", 200_000.0)
    assert "The usual range is shown instead" in said(app.warning)
    assert len(app.get("plotly_chart")) == 4
    assert not go(app, "report").error
    assert "--wtp-range" not in app.code[0].value


def test_the_budget_follows_the_one_population():
    app = change(start(source_of(trial()), "willingness_to_pay", trees=10), "Willingness to pay section", "Budget")
    assert "Give the number of eligible patients" in text(change(app, "At most (% of patients)", 30))
    change(change(app, "Eligible patients", 10_000), "Willingness to pay section", "Over a range")
    assert "for 10,000 eligible patients" in said(app.markdown)
    assert "--cap 0.3" in go(change(app, "Eligible patients", 700), "report").code[0].value
    assert app.session_state["session"].settings.population == 700


def test_the_willingness_to_pay_steps_evenly():
    app, values = start(source_of(trial()), "data", wtp=90_000), []
    for _ in range(3):
        values.append(app.sidebar.number_input[0].increment().run().session_state["session"].settings.wtp)
    assert values == [100_000, 110_000, 120_000]


@pytest.mark.parametrize("text", ["To ($ per life-year)", "Change cost_drug by (%)", "*a*_b_ [c](d) `e` $1 or $2"])
def test_a_label_has_no_backslash_and_no_live_markup(text):
    assert as_label(text) == (f"`` {text} ``" if "*" in text else text)

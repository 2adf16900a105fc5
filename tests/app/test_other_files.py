"""Other data keep the set-up that fits them, and the work that they replace can be had back."""

from dataclasses import replace

import pytest

from ceitr_core import save_project
from ceitr_ui.samples import SAMPLES
from tests.app.headless import (
    change,
    control,
    go,
    headline,
    press,
    said,
    saved_project,
    state,
    table_with,
    text,
    upload,
    visitor,
)
from tests.helpers import COSTS, as_long, case, headline_of, quick, trial, written

FRAME = trial().assign(bmi=lambda frame: 60 + frame.index % 37)
SMALL = "Small trial with dropout (synthetic)"
SET_UP = {"wtp": 20_000, "extra_cost": {"1": 700}, "arm_label": {"1": "Drug"}, "own_rule": "bmi > 70"}
ROLES = {"treated": 0, "covariates": ["age", "marker", "bmi"]}


@pytest.fixture
def app(tmp_path):
    """A study with a swap, a label, a removed covariate, a price, a rule, a subgroup, a modifier and a scenario."""
    app = change(upload(visitor(), written(FRAME, tmp_path / "study.csv")), "Name of arm 1", "Drug")
    press(press(change(app, "Extra cost, once", 700), "Swap the arms"), "Confirm")
    change(go(app, "data"), "Covariates", ROLES["covariates"])
    change(change(app, "Willingness to pay", 20_000), "Modifiers named in advance", ["age", "bmi"])
    state(app).set(own_rule=["bmi > 70"], subgroup=["age >= 60", "bmi >= 80"])
    return go(press(go(app, "sensitivity"), "Pin this"), "data")


def test_a_corrected_copy_keeps_everything(app, tmp_path):
    before = state(app).stated, dict(state(app).pinned)
    corrected = FRAME.drop(index=range(5)).assign(cost_year_1=FRAME["cost_year_1"] * 1.1).sort_values("age")
    upload(app, written(corrected, tmp_path / "study v2.csv"))
    assert "Your set-up for study.csv has been kept in full." in text(app)
    assert not go(app, "decision").header
    press(app, "Confirm")
    assert (state(app).stated, state(app).pinned) == before
    assert headline(app) == headline_of(corrected, SET_UP | {"likely_modifiers": ["age", "bmi"]}, **ROLES)
    assert "Your set-up" not in text(app)


def test_what_does_not_fit_is_named_and_nothing_else_goes(app, tmp_path):
    upload(app, written(FRAME.drop(columns="bmi").assign(crp=FRAME.index % 11), tmp_path / "v2.csv"))
    for item in ("covariate 'bmi'", "rule 'bmi > 70'", "subgroup 'bmi >= 80'", "'bmi' in the scenario", "used: 'crp'"):
        assert item in said(app.warning)
    settings = state(press(app, "Confirm")).settings
    assert (settings.subgroup, settings.likely_modifiers, settings.extra_cost) == (
        ("age >= 60",),
        ("age",),
        (("1", 700),),
    )

    press(go(app, "data"), "Go back to study.csv")
    assert (state(app).settings.own_rule, state(app).source.title) == (("bmi > 70",), "study.csv")


def test_arms_with_other_codes_lose_what_was_said_of_the_old(app, tmp_path):
    upload(app, written(FRAME.replace({"arm": {0: "placebo", 1: "active"}}), tmp_path / "v2.csv"))
    for item in ("“Treated arm”", "the extra cost for '1'", "the name for '1'"):
        assert item in said(app.warning)
    assert "It cannot be run" in text(go(press(app, "Confirm"), "sensitivity"))
    assert not app.error


@pytest.mark.parametrize("recoded", [False, True])
def test_a_price_never_passes_to_the_other_arm(tmp_path, recoded):
    app = press(press(upload(visitor(), written(FRAME, tmp_path / "study.csv")), "Swap the arms"), "Confirm")
    change(go(app, "data"), "Extra cost, once", 700)
    other = (
        FRAME.replace({"arm": {0: "placebo", 1: "active"}}) if recoded else FRAME.rename(columns={"arm": "treatment"})
    )
    upload(app, written(other, tmp_path / "v2.csv"))
    assert ("the extra cost for '0'" in said(app.warning)) == recoded
    assert state(app).settings.extra_cost == (() if recoded else (("0", 700),))


def test_amounts_lapse_with_their_currency_but_not_with_its_sign(tmp_path):
    in_pounds = FRAME.assign(**{name: FRAME[name].map("£{:.2f}".format, na_action="ignore") for name in COSTS})
    app = change(press(upload(visitor(), written(in_pounds, tmp_path / "uk.csv")), "Confirm"), "Extra cost, once", 700)
    upload(go(press(go(app, "sensitivity"), "Pin this"), "data"), written(FRAME, tmp_path / "no signs.csv"))
    assert "£700 added" in headline(press(app, "Confirm"))

    upload(go(app, "data"), written(trial(seed=1).assign(bmi=FRAME["bmi"]), tmp_path / "us.csv"))
    assert "the currency (£), “Extra cost, once” and the scenario 'Scenario A'" in said(app.warning)
    assert headline(press(app, "Confirm")) == headline_of(tmp_path / "us.csv")


def test_a_unit_is_asked_for_again_if_it_may_have_changed(tmp_path):
    def in_months(frame, months=12):
        totals = frame.assign(cost=frame[COSTS].sum(axis=1), time=frame["time"] * months).drop(columns=COSTS)
        return written(totals, tmp_path / "months.csv")

    question = "Your answer: unit of follow-up"
    app = press(change(upload(visitor(), in_months(FRAME)), question, "months"), "Confirm")
    assert state(upload(go(app, "data"), in_months(FRAME[3:]))).cohort.roles.time_unit == "months"
    for other in (in_months(FRAME, 3), in_months(trial(seed=1).assign(bmi=FRAME["bmi"]))):
        assert control(upload(app, other), question).value is None
        press(app, "Cancel")


def test_a_cost_file_goes_only_with_its_own_patients(tmp_path):
    def people(frame):
        return written(frame.drop(columns=COSTS).rename(columns={"time": "years"}), tmp_path / "people.csv")

    bills = written(as_long(trial())[["id", "interval_end", "cost"]], tmp_path / "bills.csv")
    app = press(upload(upload(visitor(), people(trial())), bills, "Cost file"), "Confirm")
    assert state(upload(go(app, "data"), people(trial().assign(age=50 + trial().index % 9)))).source.costs
    assert not state(upload(app, people(trial(seed=1)))).successor.source.costs


def test_samples_and_other_studies_can_be_undone(app):
    wanted = headline(app)
    for sample in list(SAMPLES)[1:]:
        change(go(app, "data"), "Or use a sample", sample)
    assert (state(app).pinned, state(app).settings.extra_cost) == ({}, ())
    assert headline(press(app, "Go back to study.csv")) == wanted
    assert "kept" not in said(upload(go(app, "data"), case("clean.csv")).info)
    assert headline(press(app, "Go back to study.csv")) == wanted
    assert list(state(app).pinned) == ["Scenario A"]


def test_a_samples_project_opens_by_itself(tmp_path):
    app = change(change(visitor(), "Or use a sample", SMALL), "Extra cost, once", 900)
    wanted, project = headline(app), saved_project(app, tmp_path)
    other = upload(visitor(), project)
    assert (headline(other), state(other).source.title) == (wanted, SMALL)


def test_a_project_knows_its_data_when_they_are_sorted(app, tmp_path):
    wanted, project = headline(app), saved_project(app, tmp_path)
    other = upload(upload(visitor(), project), written(FRAME.sort_values("age"), tmp_path / "sorted.csv"))
    assert headline(other) == wanted


def test_a_project_whose_life_table_came_with_its_data_opens_whole(tmp_path):
    analysis = quick(FRAME, {"extrapolate": "weibull"}, life_table="uk")
    scenarios = {"Short": replace(analysis.settings, horizon=15)}
    save_project(analysis, tmp_path / "p.ceitr", scenarios, FRAME)
    app = go(upload(visitor(), tmp_path / "p.ceitr"), "decision")
    assert state(app).latest.options().equals(analysis.options())
    change(app, "Life table", "us")
    compared = state(app).latest.compare(state(app).pinned)
    assert compared["advice_gain"].item() == analysis.compare(scenarios)["advice_gain"].item()


def test_a_covariate_takes_with_it_only_what_names_it(app):
    change(app, "Covariates", ["age", "marker"])
    assert "the subgroup 'bmi >= 80'" in said(app.tabs[2].warning)
    assert (state(app).settings.subgroup, state(app).pinned["Scenario A"].likely_modifiers) == (
        ("age >= 60",),
        ("age",),
    )
    settings = SET_UP | {"own_rule": (), "likely_modifiers": "age"}
    assert headline(app) == headline_of(FRAME, settings, treated=0, covariates=["age", "marker"])
    assert "cannot be run" not in table_with(go(app, "sensitivity"), "Scenario A").to_csv()


def test_there_is_one_sidebar_while_a_file_is_pending(app, tmp_path):
    upload(app, written(FRAME.assign(arm=1), tmp_path / "one_arm.csv"))
    assert "has not loaded yet" in text(change(app, "Willingness to pay", 7000))
    on_data = [(each.label, each.value) for each in app.sidebar.number_input]
    assert [(each.label, each.value) for each in go(app, "decision").sidebar.number_input] == on_data
    assert "At $7,000" in headline(app)
    press(upload(go(change(app, "Willingness to pay", 8000), "data"), written(FRAME, tmp_path / "good.csv")), "Confirm")
    assert headline(app) == headline_of(FRAME, SET_UP | {"wtp": 8000, "likely_modifiers": ["age", "bmi"]}, **ROLES)

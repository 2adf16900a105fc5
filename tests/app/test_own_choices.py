"""The session and the saved settings hold the user's own choices. The rest follows the data and the reference case."""

import json
import shlex

import pytest

from ceitr_core.cli import main
from ceitr_core.columns.roles import Roles
from ceitr_ui.samples import PAPER, SAMPLES
from tests.app.headless import (
    change,
    checked,
    control,
    downloaded,
    go,
    headline,
    newcomer,
    press,
    said,
    saved_project,
    source_of,
    start,
    state,
    table_with,
    text,
    upload,
)
from tests.helpers import case, headline_of, three_arms, trial, written

SECTION = "Willingness to pay section"
FRAME = trial().assign(sex=lambda frame: frame.index.map(lambda row: "FM"[row % 2]))


def question(app):
    settings = state(go(app, "decision")).latest.settings
    return settings.currency, settings.wtp, settings.discount_cost, bool(settings.age_utility)


def own_study(tmp_path, frame=FRAME):
    return press(upload(newcomer(), written(frame, tmp_path / "study.csv")), "Confirm")


@pytest.mark.parametrize("typed", [False, True])
def test_one_files_pounds_stay_with_it(tmp_path, typed):
    in_pounds = FRAME if typed else FRAME.rename(columns=lambda name: name.replace("cost", "cost_gbp"))
    for other in (trial(seed=1), None):
        app = own_study(tmp_path, in_pounds)
        if typed:
            change(change(app, "Currency", "£"), "Willingness to pay", 30_000)
        assert question(app) == ("£", 30_000 if typed else 25_000, 0.035, False)
        go(app, "data")
        if other is None:
            change(app, "Or use a sample", "Small trial with dropout (synthetic)")
        else:
            press(upload(app, written(other, tmp_path / "other.csv")), "Confirm")
        assert question(app)[:2] == ("$", 50_000)


def test_a_reference_case_comes_and_goes_even_after_saving(tmp_path):
    app = change(change(own_study(tmp_path), "Lifetime", True), "Reference case", "nice")
    assert (question(app), control(app, "Life table").value) == (("£", 25_000, 0.035, True), "uk")
    stored = json.loads(downloaded(go(app, "report"), "Settings (JSON)"))
    followed = ("currency", "wtp", "discount_cost", "discount_effect", "age_utility")
    assert {stored["settings"][name] for name in followed} == {None}
    assert "life_table" not in stored["roles"]

    app = upload(upload(newcomer(), saved_project(app, tmp_path)), tmp_path / "study.csv")
    change(app, "Reference case", "")
    assert (question(app), control(app, "Life table").value) == (("$", 50_000, 0.03, False), "us")
    rates = {"discount_cost": 0.03, "discount_effect": 0.03}
    assert headline(app) == headline_of(FRAME, rates | {"extrapolate": "auto"}, life_table="us")


def test_what_the_user_stated_wins_over_a_reference_case_and_is_said_to(tmp_path):
    app = change(change(own_study(tmp_path), "Discount costs (% a year)", 6), "Reference case", "nice")
    assert "NICE, except for the discounting of costs" in said(app.sidebar.caption)
    assert b"NICE, except for the discounting of costs" in downloaded(press(go(app, "report"), "Prep"), "Report (HTML)")
    assert question(press(app, "Follow it in full"))[2] == 0.035


def test_the_papers_rates_are_only_offered():
    app = change(newcomer(), "Or use a sample", PAPER)
    assert question(change(app, "Reference case", "us"))[2] == 0.03
    press(press(go(change(app, "Reference case", ""), "sensitivity"), "Pin this"), "Use")
    assert question(app)[2] == 0
    assert question(change(go(app, "data"), "Or use a sample", next(iter(SAMPLES))))[2] == 0.03


def test_as_published_takes_its_method_away_with_it():
    app = change(start(source_of(trial())), "As published", True)
    assert state(app).settings.method == "CRF-AIPW-P"
    assert state(change(app, "As published", False)).settings.guided


def test_a_budget_is_on_screen_exactly_when_it_is_in_the_report():
    app = change(start(source_of(trial()), "willingness_to_pay"), SECTION, "Budget")
    assert not app.main.table
    assert (state(app).settings.population, "--cap" in go(app, "report").code[0].value) == (None, False)
    change(change(go(app, "willingness_to_pay"), "Eligible patients", 900), "At most (% of patients)", 12.5)
    assert "900 patients" in text(app)
    assert "--cap 0.125" in go(app, "report").code[0].value
    change(change(go(app, "willingness_to_pay"), SECTION, "Budget impact"), "New patients a year", 0)
    assert "900 eligible patients now and 0 more" in text(change(app, "Uptake in year 1 (%)", 50))
    assert "--cap" not in go(change(app, "Eligible patients", None), "report").code[0].value


def test_edits_that_arrive_together_are_all_kept():
    app = change(start(source_of(trial()), "willingness_to_pay"), SECTION, "Budget impact")
    for year in range(1, 6):
        control(app, f"Uptake in year {year} (%)").set_value(10 * year)
    assert state(checked(app.run())).settings.uptake == (0.1, 0.2, 0.3, 0.4, 0.5)
    assert state(change(app, "Uptake in year 2 (%)", None)).settings.uptake == (0.1, 0.1, 0.3, 0.4, 0.5)

    state(app).confirmed = False
    for box in go(app, "decision").main.checkbox:
        box.set_value(box.label not in ("age", "region") and box.value)
    assert state(checked(app.run())).cohort.covariates.names == ("marker",)


def test_a_lifetime_waits_for_an_age_and_a_sex_without_blocking_anything():
    frame = FRAME.rename(columns={"age": "alter"}).replace({"sex": {"F": 2, "M": 1}})
    app = start(source_of(frame))
    assert (control(app, "Lifetime").disabled, bool(app.header)) == (True, True)
    change(change(app, "Age column", "alter"), "Lifetime", True)
    assert control(app, "Lifetime").value
    change(app, "Your answer: value that means male", "1")
    assert headline(app) == headline_of(frame, {"extrapolate": "auto"}, life_table="us", age="alter", male=1)


def test_a_scenario_keeps_its_life_table_and_its_currency(tmp_path, monkeypatch):
    app = go(own_study(tmp_path), "sensitivity")

    def column(name):
        return table_with(app, name).set_index("")[name]

    change(press(change(app, "Extrapolate survival by", "weibull"), "Do without it"), "Name", "No table")
    press(app, "Pin this")
    first = column("No table")
    change(change(app, "Lifetime", True), "Life table", "own")
    assert control(app, "Lifetime").value
    press(change(upload(app, case("life_plain.csv"), "Upload a life"), "Name", "Own"), "Pin this")
    second = column("Own")
    assert (second["Horizon"][:8], column("No table")["Life table"]) == ("Lifetime", "None")
    assert second["ICER"].endswith("(treating everyone against treating no one)")

    change(change(change(app, "Lifetime", False), "Reference case", "nice"), "Seed", 5)
    assert not app.error
    own = ["Willingness to pay", "Advice in this scenario", "Its gain", "ICER"]
    assert [list(column(name)[own]) for name in ("No table", "Own")] == [list(first[own]), list(second[own])]
    assert list(column("Own")[["Seed", "Reference case"]]) == ["2022", "None"]

    monkeypatch.chdir(tmp_path)
    saved_project(app, tmp_path)
    (tmp_path / "settings.json").write_bytes(downloaded(app, "Settings (JSON)"))
    assert main(shlex.split(app.code[0].value)[1:]) == 0
    assert second["Its gain"].split(" (")[0] in (tmp_path / "results/report.html").read_text("utf-8")


def test_a_name_that_is_taken_overwrites_nothing():
    app = press(change(start(source_of(trial()), "sensitivity"), "Name", "Base"), "Pin this")
    press(change(change(app, "Willingness to pay", 900), "Name", "Base "), "Pin this")
    assert "already called 'Base'" in text(app)
    assert [each.wtp for each in state(app).pinned.values()] == [50_000]


def test_or_goes_to_the_chosen_arm():
    app = start(source_of(three_arms(300)), "who_benefits", Roles(arms="Usual care,A,B"))
    change(change(app, "Who benefits section", "Your own rule"), "Value", 60)
    press(change(change(press(app, "Start the rule"), "Give", "B"), "Value", 50), "Add with “or”")
    control(change(app, "Give", "A"), "Value").set_value(45)
    press(app, "Add with “or”")
    assert control(app, "Your rule").value == "A if age >= 60 or age >= 45; B if age >= 50"


def test_a_share_of_our_patients_is_a_percentage():
    app = change(
        change(start(source_of(trial()), "willingness_to_pay"), SECTION, "Our patients"), "Characteristic", "marker"
    )
    assert control(app, "Share of your patients (%)").max == 100
    assert state(change(app, "Share of your patients (%)", 40)).settings.target_means == (("marker", 0.4),)

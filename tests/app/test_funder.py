"""The funder's further questions, as someone who writes no code asks them."""

import json

import numpy as np

from ceitr_core import Settings, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.columns.roles import Roles
from ceitr_core.prepare.national_life_tables import built_in_name
from ceitr_core.reporting.output_files import settings_file
from ceitr_core.saved.settings_file import write_settings
from simulators.short_trials import thirty_days
from tests.app.headless import change, go, press, row_with, said, source_of, start, state, text, upload
from tests.helpers import QUICK, case, quick, trial, written

FRAME = trial(400)
SECTION = "Willingness to pay section"


def test_our_patients_our_budget_and_a_further_trial_reach_the_report(tmp_path):
    app = start(source_of(FRAME), "willingness_to_pay")
    assert "Uptake in year 1 (%)" not in [each.label for each in app.number_input]
    change(change(app, SECTION, "Our patients"), "Mean in your patients", 200)
    assert "'age' a mean of 200" in said(app.error)
    assert "The decision is about your patients" in text(change(app, "Mean in your patients", 66))
    change(change(app, "Characteristic", "region:West"), "Share of your patients (%)", 50)
    assert dict(state(app).settings.target_means) == {"age": 66, "region:West": 0.5}

    change(app, "Describe them by", "A file of them")
    upload(app, written(FRAME.drop(columns="age"), tmp_path / "short.csv"), "File of")
    assert "no column 'age'" in said(app.error)
    assert state(app).settings.target_means
    assert "Of your 400 patients" in text(upload(app, written(FRAME, tmp_path / "ours.csv"), "File of"))

    assert "Give the number of patients" in text(change(app, SECTION, "Budget impact"))
    change(change(change(app, "Eligible patients", 1000), "Uptake in year 1 (%)", 10), "Uptake in year 3 (%)", 50)
    assert state(app).settings.uptake == (0.1, 0.1, 0.5)
    assert "500" in row_with(app, "In all")
    assert "ENBS" in text(change(change(app, SECTION, "A further trial"), "Its cost per patient ($)", 100))
    saved = json.loads(state(press(go(app, "report"), "Prepare")).last("report").latest[1][0]["settings.json"])
    asked = [saved["settings"][name] for name in ("target", "population", "uptake", "trial_cost")]
    assert asked == ["ours.csv", 1000, [0.1, 0.1, 0.5], [0, 100]]


def test_a_cut_of_ones_own_and_another_studys_rule(tmp_path):
    app = change(start(source_of(FRAME), "who_benefits"), "Who benefits section", "Subgroups")
    change(change(change(app, "Characteristic", "age"), "Cut at", 70), "Cut at", 75)
    assert state(app).settings.subgroup == ("age >= 75",)
    assert "test of interaction" in text(app)
    assert "0 patients inside" in said(change(app, "Or write a subgroup", "age > 99").error)
    assert not state(press(app, "Remove")).settings.subgroup

    save_results(quick(trial(400, seed=1)), tmp_path, report=False)
    upload(change(app, "Who benefits section", "A second study"), tmp_path / "rule.json", "The other")
    assert "Its own study promised" in text(app)
    assert "The saved advice gives every patient" in text(go(app, "decision"))


def test_uploaded_settings_never_make_the_server_open_a_file(tmp_path):
    on_the_server = written(FRAME, tmp_path / "private.csv")
    (file := tmp_path / "settings.json").write_bytes(
        write_settings(Settings(**QUICK, target=on_the_server, wtp=7), Roles())
    )
    assert json.loads(file.read_text())["settings"]["target"] == str(on_the_server)
    app = upload(start(source_of(FRAME), "data"), file)
    assert (state(app).settings.wtp, state(app).settings.target) == (7, None)
    assert "Upload 'private.csv' again" in said(app.toast)


def test_a_lifetime_is_one_switch_and_a_short_trial_gets_the_life_table():
    frame = thirty_days(300, np.random.default_rng(0))[0]
    app = change(start(source_of(frame), roles=Roles(cost=""), extra_cost=0), "Lifetime", True)
    assert "2 times the general population" in text(change(app, "Mortality ratio after follow-up: value", 2))
    assert state(app).latest.settings.horizon == 100 - frame["age"].min()
    assert "extrapolated" not in text(change(app, "Lifetime", False))
    assert not app.error


def test_the_reports_command_needs_no_file_for_an_uploaded_life_table(tmp_path, monkeypatch):
    frame = thirty_days(300, np.random.default_rng(0))[0]
    app = change(start(source_of(frame), roles=Roles(cost=""), extra_cost=0, trees=5, folds=2), "Lifetime", True)
    upload(change(app, "Life table", "own"), case("life_plain.csv"), "Upload a life")
    command, shown = go(app, "report").code[0].value, state(app).latest
    assert command == "ceitr analyze trial.csv --settings settings.json --out results"
    assert isinstance(shown.settings.life_table, tuple)
    assert not built_in_name(shown.settings.life_table)

    monkeypatch.chdir(tmp_path)
    written(frame, "trial.csv")
    (tmp_path / "settings.json").write_bytes(settings_file(findings_of(shown)))
    assert main([*command.split()[1:], "--no-report"]) == 0
    again = json.loads((tmp_path / "results/summary.json").read_text())
    assert (again["incremental"], again["settings"]["extrapolate"]) == (shown.summary()["incremental"], "life-table")

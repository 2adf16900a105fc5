import itertools
import json
import os
import re
import shlex
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest

from ceitr_core import InputError, Settings, save_project, save_results
from ceitr_core.api import analysis
from ceitr_core.cli import cli, main
from ceitr_core.columns.roles import Roles
from ceitr_core.reporting import report
from ceitr_core.saved.settings_file import write_settings
from ceitr_core.saved.writing import write_files
from tests.helpers import QUICK, QUICK_OPTIONS, quick, trial


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial().to_csv("trial.csv", index=False)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield
    signal.signal(signal.SIGINT, before)


def analyse(*options):
    return main(["analyze", "trial.csv", "--out", "out", "--no-report", *QUICK_OPTIONS, *options])


def saved():
    return {path.name: path.read_bytes() for path in Path("out").rglob("*") if path.name != "psa"}


def test_the_promised_files_and_keys(capsys):
    assert analyse() == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("At $50,000 per life-year over 4 years, treat")
    assert "Guessed: --id id --treatment arm" in printed.err
    assert set(saved()) == {"summary.json", "patients.csv", "rule.json", "cost.csv", "effect.csv", "inputs.csv"}
    summary = json.loads(saved()["summary.json"])
    groups = dict.fromkeys(["mean_nmb", "mean_cost", "mean_effect"], ("rule", "treat_all", "treat_none"))
    groups |= {"incremental": ("nmb", "cost", "effect"), "gain": ("over_treat_all", "over_treat_none")}
    for group, names in (groups | {"importance": ("marker", "age", "region")}).items():
        for figure in map((summary | summary["full_rule"])[group].get, names):
            assert figure["low"] <= figure["estimate"] <= figure["high"]
    patients = pd.read_csv("out/patients.csv", dtype={"id": str})
    assert list(patients) == [
        "id",
        "advice",
        "advice_arm",
        "group",
        "outside_range",
        "full_rule",
        "full_rule_cv",
        "full_rule_benefit",
        "full_rule_class",
        "full_rule_probability",
        "full_rule_criteria",
    ]
    assert summary["full_rule"]["treated_share"] == {
        "estimate": patients["full_rule_cv"].mean(),
        "low": None,
        "high": None,
    }

    assert main(["apply", "out/rule.json", "trial.csv", "--out", "new.csv"]) == 0
    applied = pd.read_csv("new.csv", dtype={"id": str}).drop(columns="missing")
    assert applied.iloc[:, :7].equals(patients.drop(columns="full_rule_cv").iloc[:, :7])


@pytest.mark.parametrize(
    "options",
    ["--treatment nothing", "--wtp -1", "--wtp many", "--width 1.5", "--out trial.csv", "--cap 0.5", "--what"],
)
def test_bad_input_exits_2_with_one_message(options, capsys):
    assert analyse(*options.split()) == 2
    assert capsys.readouterr().err.count("Error: ") == 1
    assert not Path("out").exists()


def test_an_interruption_spoils_no_earlier_result(monkeypatch):
    analyse()
    before = saved()
    monkeypatch.setattr(analysis, "ready_to_advise", lambda *_: signal.raise_signal(signal.SIGINT))
    assert analyse("--wtp", "1") == 130
    assert saved() == before


def test_a_full_disk_spoils_no_earlier_result(monkeypatch):
    analyse()
    before, write = saved(), Path.write_bytes

    def fill_up(path, content):
        write(path, content[:10])
        if path.name == "1":
            raise OSError(28, os.strerror(28))

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert analyse("--wtp", "1") == 2
    assert saved() == before


def test_an_interruption_while_saving_waits_for_the_last_file(monkeypatch):
    analyse()
    before, move = saved(), Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), move(*paths)))
    assert analyse("--wtp", "1") == 130
    assert [content != before[name] for name, content in saved().items()] == [True] * 6


def everything():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("patients.csv", "patients.csv"),
        ("patients.csv", "trial.csv --join patients.csv"),
        ("patients.csv", "trial.csv --costs ./out/../patients.csv"),
        ("tables.xlsx", "tables.xlsx#Sheet1"),
        ("tables/methods.csv", "trial.csv --unit-costs tables/methods.csv"),
        ("summary.json", "trial.csv --settings summary.json"),
        ("settings.json", "trial.csv --pin settings.json"),
        ("project.ceitr", "project.ceitr --save-project"),
        ("project.ceitr", "trial.csv --project project.ceitr --with-data"),
        ("patients.csv", "linked.csv"),
    ],
)
def test_no_input_is_overwritten_or_removed(name, arguments, capsys, monkeypatch):
    fixtures = Path(__file__).parent / "fixtures"
    source = {".json": fixtures / "settings_v3.json", ".ceitr": fixtures / "project_v2.ceitr"}.get(Path(name).suffix)
    for folder in ("tables", "out"):
        Path(folder).mkdir()
    Path(name).write_bytes((source or Path("trial.csv")).read_bytes())
    os.link(name, "linked.csv")
    before = everything()
    monkeypatch.setattr(analysis, "analyze", None)  # no work may start
    assert main(["analyze", *arguments.split(), "--out", ".", "--no-report"]) == 2
    said = capsys.readouterr().err
    assert "would overwrite or remove" in said
    assert ("linked.csv" if "linked" in arguments else Path(name).name) in said
    assert everything() == before


def test_apply_and_python_overwrite_no_input():
    analyse()
    Path("trial.csv").rename("patients.csv")
    before, result = everything(), quick(Path("patients.csv"))
    assert main(["apply", "out/rule.json", "patients.csv#1", "--out", "patients.csv"]) == 2
    for save in (lambda: save_results(result, ".", report=False), lambda: save_project(result, "patients.csv")):
        with pytest.raises(InputError, match=r"patients\.csv', which is one of the inputs"):
            save()
    assert everything() == before


def test_a_rerun_from_the_folders_own_settings_loses_none(capsys, monkeypatch):
    monkeypatch.setattr(report, "gather", lambda *_: {})
    monkeypatch.setattr(report, "outline", lambda *_: None)
    monkeypatch.setattr(report, "as_html", lambda *_: b"")
    rerun, own = ["analyze", "trial.csv", "--out", "out"], Path("out/settings.json")
    assert main([*rerun, *QUICK_OPTIONS]) == 0
    own.write_text(edited := json.dumps(json.loads(own.read_text())).replace('"wtp": 50000.0', '"wtp": 7'))
    for options in ([], ["--no-report"], ["--no-report", "--wtp", "9"]):
        assert main([*rerun, "--settings", str(own), *options]) == 0
        assert own.read_text() == edited
    assert capsys.readouterr().err.count("was left as it is") == 1
    assert main([*rerun, "--settings", str(own), "--wtp", "9"]) == 0
    assert json.loads(own.read_text())["settings"]["wtp"] == 9
    assert Path("out/settings-1.json").read_text() == edited
    assert "kept as 'settings-1.json'" in capsys.readouterr().err


@pytest.mark.parametrize("failing", range(7))
def test_whichever_move_fails_the_folder_holds_one_run(failing, monkeypatch):
    write_files(Path("out"), {"a": b"old", "tables/b": b"old", "tables/c": b"old", "d": b"old"})
    before, move, moves = everything(), Path.replace, itertools.count()

    def refuse_one(source, target):
        if next(moves) == failing:
            raise PermissionError(13, os.strerror(13), str(source), None, str(target))
        move(source, target)

    monkeypatch.setattr(Path, "replace", refuse_one)
    with pytest.raises(InputError, match=r"Cannot write 'out.\w.*as it was"):
        write_files(Path("out"), {"a": b"new", "tables/b": b"new", "e": b"new"}, ["tables/c", "d"])
    assert everything() == before
    assert sorted(path.name for path in Path("out").iterdir()) == ["a", "d", "tables"]


def test_an_earlier_project_is_kept_and_pointed_out(capsys):
    analyse("--with-data")
    assert "earlier run" not in capsys.readouterr().err
    before = saved()["project.ceitr"]
    analyse("--wtp", "1")
    assert "may hold patients' data" in capsys.readouterr().err
    assert saved()["project.ceitr"] == before


@pytest.mark.parametrize("guessed", [["x"], ["guessed"], "x", 3, {"a": 1}])
def test_settings_that_list_an_unknown_guess(guessed, capsys):
    content = {"format": "ceitr-settings", "format_version": 3, "settings": {}, "roles": {"guessed": guessed}}
    Path("settings.json").write_text(json.dumps(content))
    assert analyse("--settings", "settings.json") == 2
    assert "In 'settings.json': 'guessed' lists" in capsys.readouterr().err


def test_the_reports_command_repeats_the_report():
    settings = ["--trees", "10", "--folds", "3", "--bootstrap", "200", "--refits", "0"]
    Path("lean.json").write_bytes(write_settings(Settings(**QUICK, wtp=9000, own_rule="region = 'West'"), Roles()))
    contents = ["--population", "5000", "--cap", "0.2", "--wtp-range", "1000", "70000"]
    scenarios = ["--pin", "lean.json", "--scenario", "Half price", shlex.join([*settings, "--extra-cost=-500"])]
    assert main(["analyze", "trial.csv", "--out", "out", *settings, *contents, *scenarios]) == 0
    command = pd.read_csv("out/tables/methods.csv").set_index("Item").loc["Command"].item()
    shutil.copy("out/settings.json", ".")
    assert main(shlex.split(command)[1:]) == 0
    tables = sorted(Path("out/tables").iterdir())
    assert {"budget.csv", "scenarios.csv"} <= {table.name for table in tables}
    for table in tables:
        assert table.read_bytes() == Path("results/tables", table.name).read_bytes(), table.name
    paper = Path("out/report.html").read_text("utf-8").partition("<body>")[2].partition("</main>")[0]
    assert re.findall(r"<th>At (.*?)</th>", paper) == ["$25,000", "$50,000", "$75,000"]
    assert "confounder" not in paper


def test_a_scenario_with_a_wrong_option_is_refused(capsys):
    assert analyse("--scenario", "Cheap", "--extra-cots 5") == 2
    assert "--extra-cots" in capsys.readouterr().err


def test_the_help_has_each_option_once_and_in_short_sections(capsys):
    assert main(["analyze", "--help"]) == 0
    sections = re.split(r"\n(\S[^\n]*):\n", capsys.readouterr().out)[1:]
    listed = {
        title: re.findall(r"^  (?:-h, )?(--[a-z0-9-]+)", text, re.M)
        for title, text in zip(sections[::2], sections[1::2], strict=True)
    }
    options = [each.opts[0] for each in cli.commands["analyze"].params if each.opts[0].startswith("--")]
    assert sorted(name for names in listed.values() for name in names) == sorted([*options, "--help"])
    assert max(map(len, listed.values())) <= 15
    assert {"--wtp", "--width", "--method"} <= set(listed["Start here"])

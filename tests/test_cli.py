import json
import os
import signal
from pathlib import Path

import pandas as pd
import pytest

from ceitr_core.api import analysis
from ceitr_core.cli import main
from tests.helpers import QUICK_OPTIONS, trial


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
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_the_promised_files_and_keys(capsys):
    assert analyse() == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("At $50,000 per life-year, treat")
    assert "Guessed: --id id --treatment arm" in printed.err
    assert set(saved()) == {"summary.json", "patients.csv", "rule.json"}
    summary = json.loads(saved()["summary.json"])
    groups = dict.fromkeys(["mean_nmb", "mean_cost", "mean_effect"], ("rule", "treat_all", "treat_none"))
    groups |= {"incremental": ("nmb", "cost", "effect"), "gain": ("over_treat_all", "over_treat_none")}
    for group, names in (groups | {"importance": ("marker", "age", "region")}).items():
        for name in names:
            assert summary[group][name]["low"] <= summary[group][name]["estimate"] <= summary[group][name]["high"]
    patients = pd.read_csv("out/patients.csv", dtype={"id": str})
    assert list(patients) == [
        "id",
        "recommend",
        "recommend_cv",
        "benefit",
        "class",
        "probability",
        "recommend_criteria",
    ]
    assert summary["treated_share"] == {"estimate": patients["recommend_cv"].mean(), "low": None, "high": None}

    assert main(["apply", "out/rule.json", "trial.csv", "--out", "new.csv"]) == 0
    assert pd.read_csv("new.csv", dtype={"id": str}).equals(patients[["id", "recommend", "benefit"]])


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
    monkeypatch.setattr(analysis, "hold_out", lambda *_: signal.raise_signal(signal.SIGINT))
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
    assert [content != before[name] for name, content in saved().items()] == [True] * 3

import io
import json
import shlex

import openpyxl
import pandas as pd
import pytest

from ceitr_core.cli import main
from ceitr_core.files.data_files import DataFiles
from ceitr_core.reporting import cheers
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.output_files import REPORT_FILES
from ceitr_core.reporting.spreadsheets import as_csv, as_workbook
from tests.helpers import QUICK_OPTIONS, findings, trial


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    frame = trial().rename(columns={"marker": "</script><b>a, b"}).replace({"West": "=1+1"})
    frame.assign(id="secret" + frame["id"], arm=frame["arm"].mask(frame.index == 0)).to_csv(
        folder / "t.csv", index=False
    )
    options = "--refits 3 --discount-cost 0.035 --currency £ --population 1000 --cap 0.2 --compare-methods"
    options += " --confirm-baseline all"
    assert main(["analyze", str(folder / "t.csv"), "--out", str(folder), *QUICK_OPTIONS, *options.split()]) == 0
    return folder


def test_the_report_states_its_methods_and_holds_no_patient_or_tag(folder):
    page = (folder / "report.html").read_text("utf-8")
    fingerprint = json.loads((folder / "summary.json").read_text())["data"]["sha256"]
    for text in ("Perspective", "Time horizon", "Costs 3.5%", "price year", "seed 2022", "Left out 1", fingerprint):
        assert text in page
    assert "secret" not in page.partition("<body>")[2]
    assert "</script><b>" not in page


def test_every_file_written_is_one_that_a_later_run_replaces(folder):
    written = {path.relative_to(folder).as_posix() for path in folder.rglob("*.*")}
    assert written - set(REPORT_FILES) == {
        "t.csv",
        "summary.json",
        "patients.csv",
        "rule.json",
        "psa/cost.csv",
        "psa/effect.csv",
        "psa/inputs.csv",
    }
    assert len(written) > 30


def test_the_analysis_can_be_repeated(folder, monkeypatch, tmp_path):
    monkeypatch.chdir(folder)
    words = shlex.split(pd.read_csv("tables/methods.csv", index_col=0).loc["Command"].item())[1:]
    assert main([*words, "--out", str(tmp_path), "--no-report"]) == 0
    first, again = (json.loads((where / "summary.json").read_text()) for where in (folder, tmp_path))
    assert again["data"]["sha256"] == first["data"]["sha256"]
    assert again | {"data": None} == first | {"data": None}


@pytest.mark.parametrize(
    ("settings", "title", "place"),
    [
        ({}, "Who to treat: an economic evaluation", "Not stated"),
        ({"arm_label": {"0": "Rest", "1": "Yoga"}}, "evaluation of Yoga compared with Rest", "Methods: Title"),
        ({"cheers": {"title": "Is yoga worth it?"}}, "Is yoga worth it?", "Methods: Title"),
    ],
)
def test_the_title_is_ticked_only_if_it_names_the_arms_or_is_the_users(settings, title, place):
    found = findings(trial(), settings | {"trees": 5, "folds": 2})
    assert cheers.title(found).endswith(title)
    methods = cheers.methods_table(found, DataFiles("t.csv"), Contents())
    assert cheers.checklist(methods, ["Summary"]).iloc[0].tolist() == ["1", "Title", place]


def test_no_formula_runs(folder):
    risky = pd.DataFrame({"=name": ["=1+1", "{=1}", "@x", "-5", "+cmd"]})
    assert as_csv(risky).decode().split() == ["'=name", "'=1+1", "{=1}", "'@x", "-5", "'+cmd"]
    for book in (io.BytesIO(as_workbook({"risky": risky})), folder / "tables.xlsx"):
        cells = [cell for sheet in openpyxl.load_workbook(book) for row in sheet.iter_rows() for cell in row]
        assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
        assert not [cell for cell in cells if cell.data_type == "f"]

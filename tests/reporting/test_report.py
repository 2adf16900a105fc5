import io
import json
import shlex

import openpyxl
import pandas as pd
import pytest

from ceitr_core.cli import main
from ceitr_core.reporting.output_files import REPORT_FILES
from ceitr_core.reporting.spreadsheets import as_csv, as_workbook
from tests.helpers import QUICK_OPTIONS, trial


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    frame = trial().rename(columns={"marker": "</script><b>a, b"}).replace({"West": "=1+1"})
    frame.assign(id="secret" + frame["id"], arm=frame["arm"].mask(frame.index == 0)).to_csv(
        folder / "t.csv", index=False
    )
    options = "--refits 3 --discount-cost 0.035 --currency £ --population 1000 --cap 0.2 --compare-methods"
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
    }
    assert len(written) > 30


@pytest.mark.parametrize("source", ["command", "settings"])
def test_the_analysis_can_be_repeated(folder, source, monkeypatch, tmp_path):
    monkeypatch.chdir(folder)
    words = shlex.split(pd.read_csv("tables/methods.csv", index_col=0).loc["Command"].item())[1:]
    words = words if source == "command" else ["analyze", "t.csv", "--settings", "settings.json"]
    assert main([*words, "--out", str(tmp_path), "--no-report"]) == 0
    first, again = (json.loads((where / "summary.json").read_text()) for where in (folder, tmp_path))
    assert again["data"]["sha256"] == first["data"]["sha256"]
    assert again | {"data": None} == first | {"data": None}


def test_no_formula_runs(folder):
    risky = pd.DataFrame({"=name": ["=1+1", "{=1}", "@x", "-5", "+cmd"]})
    assert as_csv(risky).decode().split() == ["'=name", "'=1+1", "{=1}", "'@x", "-5", "'+cmd"]
    for book in (io.BytesIO(as_workbook({"risky": risky})), folder / "tables.xlsx"):
        cells = [cell for sheet in openpyxl.load_workbook(book) for row in sheet.iter_rows() for cell in row]
        assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
        assert not [cell for cell in cells if cell.data_type == "f"]

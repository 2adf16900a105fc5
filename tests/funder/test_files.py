"""All the questions at once, in the command line's files."""

import html
import json
import os
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest

from ceitr_core import open_project
from ceitr_core.cli import main
from ceitr_core.reporting.dictionary import table_names
from ceitr_core.reporting.output_files import earlier_word
from ceitr_core.reporting.views import NAMED
from tests.helpers import QUICK_OPTIONS, trial

NASTY = "<b>&amp; marker \x01"
FRAME = trial(400).rename(columns={"marker": "<b>&amp; marker"})
QUESTIONS = shlex.split(
    "--saved-rule first/rule.json --target ours.csv --subgroup 'age >= 60' --subgroup 'region = West' "
    "--population 9000 --incidence 400 --uptake 0.1,0.4 --trial-cost 1e5,300 --decision-years 5 --extra-cost 20"
)
SECTIONS = {
    "What about a particular group?",
    "Does the advice of another study hold here?",
    "Our patients beside those of the study",
    "What will it cost each year?",
    "Decide now, or run another trial?",
}
HAS_BROWSER = bool(
    shutil.which("chromium") or os.environ.get("CEITR_CHROMIUM") or os.environ.get("CEITR_REQUIRE_BROWSER")
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("BROWSER_PATH", shutil.which("chromium") or os.environ.get("CEITR_CHROMIUM") or "absent")
        for name, frame in (("first", FRAME[::2]), ("second", FRAME[1::2]), ("ours", FRAME.query("age > 50"))):
            frame.assign(id="secret" + frame["id"]).to_csv(f"{name}.csv", index=False)
        with pytest.MonkeyPatch.context() as without:
            without.setenv("BROWSER_PATH", "absent")
            assert main(["analyze", "first.csv", "--out", "first", "--word", *QUICK_OPTIONS]) == 0
        more = ["--word", "--with-data", "--perspective", NASTY, "--label", "age=Age \x01"]
        assert main(["analyze", "second.csv", "--out", "out", *QUICK_OPTIONS, *QUESTIONS, *more]) == 0
    return folder


@pytest.fixture
def folder(made, monkeypatch):
    monkeypatch.chdir(made)
    return made


def summary(where):
    return json.loads(Path(where, "summary.json").read_text()) | {"data": None, "settings": None}


def styled(document, style):
    return [each for each in document.paragraphs if each.style.name == style]


def test_the_paper_gains_a_section_only_for_what_was_asked(folder):
    for run, wanted in (("first", set()), ("out", SECTIONS)):
        page = Path(run, "report.html").read_text("utf-8")
        assert {title for title in SECTIONS if f"<h2>{title}</h2>" in page} == wanted
        assert {each.text for each in styled(docx.Document(f"{run}/report.docx"), "Heading 1")} & SECTIONS == wanted


@pytest.mark.parametrize("source", ["command", "project"])
def test_the_answers_can_be_repeated(folder, source, tmp_path):
    if source == "project":
        assert (
            json.loads(json.dumps(open_project("out/project.ceitr")[0].summary()))["target"] == summary("out")["target"]
        )
        return
    command = pd.read_csv("out/tables/methods.csv", index_col=0).loc["Command"].item()
    assert "--target ours.csv" in command
    command = command.replace("settings.json", "out/settings.json").replace("rule.json", "first/rule.json")
    words = shlex.split(command.replace(" --word", ""))[1:]
    assert main([*words, "--out", str(tmp_path), "--no-report"]) == 0
    assert summary(tmp_path) == summary("out")


def test_no_result_holds_the_targets_patients_or_replaces_an_input(folder, capsys):
    for name in ("settings.json", "summary.json", "rule.json"):
        assert "secret" not in Path("out", name).read_text()
    assert main(["analyze", "second.csv", "--out", "first", "--saved-rule", "first/rule.json"]) == 2
    assert "one of the inputs" in capsys.readouterr().err


def test_the_word_document_has_the_reports_tables_and_keeps_text_as_text(folder):
    document, page = docx.Document("out/report.docx"), Path("out/report.html").read_text("utf-8")
    assert len(document.tables) == page.partition("<body>")[2].count("<table")
    assert styled(document, "Advice")[0].text in page
    options = next(table for table in document.tables if table.cell(0, 0).text == "Option")
    assert "Written criteria (advised)" in [cell.text for cell in options.columns[0].cells]
    assert "The saved advice gives every patient the same arm as treating by the criteria" in page
    cells = " ".join(cell.text for table in document.tables for row in table.rows for cell in row.cells)
    assert "<b>&amp; marker \ufffd" in cells
    assert "secret" not in cells
    losses = re.findall(r"<td[^>]*>(−\u2060\$[^<]*)<", page)
    assert losses
    assert all(html.unescape(loss).replace("−\u2060", "-") in cells for loss in losses)
    captions = [each.text.split()[0] for each in styled(document, "Caption")]
    assert captions.count("Table") == len(document.tables) == document.element.xml.count("SEQ Table")


def test_the_document_is_current_british_and_has_no_joiner(folder):
    with zipfile.ZipFile("out/report.docx") as archive:
        text, styles, settings = (
            archive.read(f"word/{name}.xml").decode() for name in ("document", "styles", "settings")
        )
    assert '<w:noBreakHyphen/><w:t xml:space="preserve">$' in text
    assert "−$" not in text
    assert "\u2060" not in text
    assert re.findall(r'"compatibilityMode"[^>]*w:val="(\d+)"', settings) == ["15"]
    assert re.findall(r'<w:(?:lang|themeFontLang) w:val="(.*?)"', styles + settings) == ["en-GB"] * 2


@pytest.mark.skipif(not HAS_BROWSER, reason="Kaleido needs a browser")
def test_each_figure_is_in_the_document_and_in_both_formats(folder):
    count = Path("out/report.html").read_text("utf-8").count("<script>draw(")
    assert len(docx.Document("out/report.docx").inline_shapes) == count
    assert [len(list(Path("out/figures").glob(f"*.{kind}"))) for kind in ("svg", "png")] == [count, count]
    assert "Age \ufffd" in Path("out/figures/importance.svg").read_text("utf-8")
    assert "Extra spending" in Path("out/figures/budget_impact.svg").read_text("utf-8")


def test_with_no_browser_the_document_is_written_and_says_where_the_figures_are(folder):
    document = docx.Document("first/report.docx")
    assert not Path("first/figures").exists()
    assert any("downloaded from the HTML report" in each.text for each in document.paragraphs)


def test_an_edited_document_is_never_lost_and_an_unedited_one_does_not_linger(folder, tmp_path):
    shutil.copytree("out", tmp_path, dirs_exist_ok=True)
    (tmp_path / "figures").mkdir(exist_ok=True)
    (tmp_path / "figures/mine.png").touch()
    _, removed, said = earlier_word(tmp_path, replacing=False)
    assert ("report.docx" in removed, "figures/mine.png" in removed, said) == (True, False, "")
    assert len(removed) == 1 + len(list(Path("out").glob("figures/*")))
    assert zipfile.ZipFile(tmp_path / "report.docx").testzip() is None
    docx.Document(tmp_path / "report.docx").save(tmp_path / "report.docx")
    assert earlier_word(tmp_path, replacing=False)[:2] == ({}, [])
    files, _, said = earlier_word(tmp_path, replacing=True)
    assert files["report-1.docx"] == (tmp_path / "report.docx").read_bytes()
    assert "report-1.docx" in said


def test_every_view_that_saves_a_table_has_definitions():
    """A later run removes only the tables that have them."""
    assert set(NAMED) - set(table_names()) == {"who", "plane", "value_of_information", "treated_proportion"}


def test_every_column_of_the_workbook_is_defined(folder):
    book = openpyxl.load_workbook("out/tables.xlsx")
    defined = {row[:2] for row in book["dictionary"].iter_rows(min_row=2, values_only=True) if row[2] and row[3]}
    assert {(sheet.title, cell.value) for sheet in book.worksheets[:-1] for cell in sheet[1]} == defined

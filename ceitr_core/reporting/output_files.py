"""The files that an analysis is saved as, the same from the app, the command line and Python."""

import io
import json
import re
import zipfile
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.files.data_files import DataFiles
from ceitr_core.policy.information import parameter_draws
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.dictionary import table_names
from ceitr_core.reporting.spreadsheets import as_csv, as_workbook
from ceitr_core.results.findings import Findings
from ceitr_core.results.patients import patients, recommender
from ceitr_core.saved.migrations import RETIRED_VIEWS
from ceitr_core.saved.rule_file import write_rule
from ceitr_core.saved.settings_file import SETTINGS_FILE, write_settings
from ceitr_core.summary import summary

if TYPE_CHECKING:
    from ceitr_core.reporting.report import Report

PROJECT_FILE, WORD_FILE = "project.ceitr", "report.docx"
_UNEDITED = b"CEITR"  # the document's ZIP comment, which an editor drops when it saves
BASIC_FILES = ("summary.json", "patients.csv", "rule.json", "psa/cost.csv", "psa/effect.csv", "psa/inputs.csv")
REPORT_FILES = (
    "report.html",
    "tables.xlsx",
    SETTINGS_FILE,
    *(f"tables/{name}.csv" for name in (*table_names(), *RETIRED_VIEWS)),
)
"""All that a report can write. Any left from an earlier run would describe another analysis."""


def basic_files(findings: Findings) -> dict[str, bytes]:
    options = findings.decision.options
    return {
        "summary.json": json.dumps(summary(findings), indent=2, allow_nan=False).encode(),
        "patients.csv": as_csv(patients(findings)),
        "rule.json": write_rule(recommender(findings)),
        "psa/cost.csv": as_csv(pd.DataFrame(options.cost[1:], columns=options.names)),
        "psa/effect.csv": as_csv(pd.DataFrame(options.effect[1:], columns=options.names)),
        "psa/inputs.csv": as_csv(parameter_draws(findings.evidence.population, options)),
    }


def report_files(
    findings: Findings, source: DataFiles, contents: Contents, progress: Progress = silent
) -> tuple[dict[str, bytes], "Report"]:
    """All but the Word document's files, and the report from which `word_files` makes those."""
    from ceitr_core.reporting.report import as_html, as_tables, gather, outline  # slow to load

    panels = gather(findings, source, contents, progress)
    report, tables = outline(findings, source, panels), as_tables(findings, panels)
    files = {"report.html": as_html(report), "tables.xlsx": as_workbook(tables), SETTINGS_FILE: settings_file(findings)}
    return files | {f"tables/{name}.csv": as_csv(each) for name, each in tables.items()}, report


def settings_file(findings: Findings) -> bytes:
    return write_settings(findings.held_out.settings, findings.cohort.roles)


def word_files(report: "Report", progress: Progress = silent) -> tuple[dict[str, bytes], str]:
    """The document and its figures, and what to say if some are missing.

    They need a browser, which can fail or keep the user waiting, so hand over the other results first.
    """
    from ceitr_core.reporting.word import document_and_figures

    document, figures = document_and_figures(report, progress)
    with zipfile.ZipFile(marked := io.BytesIO(document), "a") as archive:
        archive.comment = _UNEDITED
    drawn = {f"figures/{name}.{kind}": each for name, own in figures.drawn.items() for kind, each in own.items()}
    missing = (
        f"The Word document {'lacks some of its' if drawn else 'has no'} figures. {figures.fault} The HTML report "
        "has every figure, with buttons to download it as SVG or PNG."
    )
    return {WORD_FILE: marked.getvalue(), **drawn}, missing if figures.fault else ""


def earlier_word(folder: Path, replacing: bool) -> tuple[dict[str, bytes], list[str], str]:
    """Of an earlier Word document: any copy to write, the files to remove, and what to say.

    A document that someone has edited is their own work, so it is never lost, even if this run is `replacing` it.
    """
    earlier = folder / WORD_FILE
    if not earlier.is_file():
        return {}, [], ""
    from ceitr_core.reporting.views import NAMED  # slow to load

    figures = [path for path in folder.glob("figures/*") if path.suffix in (".svg", ".png")]
    views = {*NAMED, *RETIRED_VIEWS}
    ours = [WORD_FILE, *(f"figures/{path.name}" for path in figures if re.sub(r"_\d+$", "", path.stem) in views)]
    if (content := earlier.read_bytes()).endswith(_UNEDITED):
        return {}, ours, ""
    if not replacing:
        return {}, [], f"'{earlier}' has been edited, so it was left as it is. It may describe another analysis."
    name = next(name for number in count(1) if not (folder / (name := f"report-{number}.docx")).exists())
    return {name: content}, ours, f"'{earlier}' had been edited, so it is kept as '{name}'."


def earlier_project(folder: Path) -> str:
    """What to say of a project in the folder that this run did not write. It is the user's own work, so it stays."""
    if not (folder / PROJECT_FILE).exists():
        return ""
    return (
        f"'{folder / PROJECT_FILE}' is from an earlier run, and was left as it is. It may describe another analysis, "
        "and may hold patients' data. Remove it before you share the folder."
    )


def as_zip(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.writestr(name, file)
    return content.getvalue()

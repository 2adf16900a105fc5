"""The files that an analysis is saved as, the same from the app, the command line and Python."""

import io
import json
import zipfile
from pathlib import Path

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.files.data_files import DataFiles
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.spreadsheets import as_csv, as_workbook
from ceitr_core.reporting.views import NAMED
from ceitr_core.results import Findings
from ceitr_core.saved.rule_file import write_rule
from ceitr_core.saved.settings_file import write_settings
from ceitr_core.summary import summary

SETTINGS_FILE, PROJECT_FILE = "settings.json", "project.ceitr"
BASIC_FILES = ("summary.json", "patients.csv", "rule.json", "psa/cost.csv", "psa/effect.csv")
REPORT_FILES = (
    "report.html",
    "tables.xlsx",
    SETTINGS_FILE,
    *(f"tables/{name}.csv" for name in (*NAMED, "methods", "cheers", "warnings")),
)
"""All that a report can write. Any left from an earlier run would describe another analysis."""


def basic_files(findings: Findings) -> dict[str, bytes]:
    options = findings.options
    return {
        "summary.json": json.dumps(summary(findings), indent=2, allow_nan=False).encode(),
        "patients.csv": as_csv(findings.patients()),
        "rule.json": write_rule(findings.recommender()),
        "psa/cost.csv": as_csv(pd.DataFrame(options.cost[1:], columns=options.names)),
        "psa/effect.csv": as_csv(pd.DataFrame(options.effect[1:], columns=options.names)),
    }


def report_files(
    findings: Findings, source: DataFiles, contents: Contents, progress: Progress = silent
) -> dict[str, bytes]:
    from ceitr_core.reporting.report import as_html, as_tables, gather  # slow to load

    panels = gather(findings, source, contents, progress)
    tables = as_tables(findings, panels)
    return {
        "report.html": as_html(findings, source, panels),
        "tables.xlsx": as_workbook(tables),
        SETTINGS_FILE: write_settings(findings.held_out.settings, findings.cohort.roles),
        **{f"tables/{name}.csv": as_csv(table) for name, table in tables.items()},
    }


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

"""The files that an analysis is saved as, the same from the app, the command line and Python."""

import io
import json
import zipfile

from ceitr_core.common import Progress, silent
from ceitr_core.reporting.provenance import Origin
from ceitr_core.reporting.report import Contents, as_html, as_tables, gather
from ceitr_core.reporting.spreadsheets import as_csv, as_workbook
from ceitr_core.results import Findings
from ceitr_core.saved.rule_file import write_rule
from ceitr_core.saved.settings_file import write_settings
from ceitr_core.summary import summary

_TABLES = """
    advice agreement arms balance baseline_risk break_even budget budget_profile censoring_weights cheers classes
    conditional_importance
    confounding cost_categories cumulative_cost decision_map effective_sizes frontier importance increments methods
    missing not_at_random_cost not_at_random_effect other_distributions other_methods other_settings overlap own_rules
    population price_map projection realised_benefit scenarios short_rule short_rule_value strategies subgroups
    survival survival_fits tornado warnings willingness_to_pay
"""
REPORT_FILES = (
    "report.html",
    "tables.xlsx",
    "settings.json",
    *(f"tables/{name}.csv" for name in _TABLES.split()),
)
"""All that a report can write. Any left from an earlier run would describe another analysis."""


def basic_files(findings: Findings) -> dict[str, bytes]:
    return {
        "summary.json": json.dumps(summary(findings), indent=2, allow_nan=False).encode(),
        "patients.csv": as_csv(findings.patients()),
        "rule.json": write_rule(findings.recommender()),
    }


def report_files(
    findings: Findings, origin: Origin, contents: Contents, progress: Progress = silent
) -> dict[str, bytes]:
    sections = gather(findings, origin, contents, progress)
    tables = as_tables(findings, sections)
    return {
        "report.html": as_html(findings, origin, sections),
        "tables.xlsx": as_workbook(tables),
        "settings.json": write_settings(findings.held_out.settings, findings.cohort.roles),
        **{f"tables/{name}.csv": as_csv(table) for name, table in tables.items()},
    }


def as_zip(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.writestr(name, file)
    return content.getvalue()

"""The files that an analysis is saved as, the same from the app, the command line and Python."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ceitr_core.api import Analysis, findings_of
from ceitr_core.common import Progress, silent
from ceitr_core.files.reading import Source
from ceitr_core.reporting.provenance import Origin
from ceitr_core.reporting.report import Contents, as_html, as_tables, gather
from ceitr_core.reporting.spreadsheets import as_csv, as_workbook
from ceitr_core.saved.rule_file import read_rule, write_rule
from ceitr_core.saved.settings_file import write_settings
from ceitr_core.saved.writing import write_files
from ceitr_core.settings import Settings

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


def basic_files(analysis: Analysis) -> dict[str, bytes]:
    return {
        "summary.json": json.dumps(analysis.summary(), indent=2, allow_nan=False).encode(),
        "patients.csv": as_csv(analysis.patients()),
        "rule.json": write_rule(findings_of(analysis).recommender()),
    }


def report_files(
    analysis: Analysis, origin: Origin, contents: Contents, progress: Progress = silent
) -> dict[str, bytes]:
    findings = findings_of(analysis)
    sections = gather(analysis, origin, contents, progress)
    tables = as_tables(findings, sections)
    return {
        "report.html": as_html(analysis, origin, sections),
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


def save_results(
    analysis: Analysis, folder: str | Path, *, report: bool = True, scenarios: Mapping[str, Settings] | None = None
) -> None:
    """Write the files that `ceitr analyze` writes. Without `report`: summary.json, patients.csv and rule.json.

    `scenarios` are up to four named settings, for the report to set side by side.

    Examples:
        >>> from pathlib import Path
        >>> from ceitr_core import analyze, load_cohort, save_results
        >>> analysis = analyze(load_cohort("sample_data/synthetic_small_trial.csv"))
        >>> save_results(analysis, "results", report=False)
        >>> sorted(file.name for file in Path("results").iterdir())
        ['patients.csv', 'rule.json', 'summary.json']
    """
    contents = Contents(scenarios=tuple((scenarios or {}).items()))
    files = basic_files(analysis) | (report_files(analysis, Origin(), contents) if report else {})
    write_files(Path(folder), files, REPORT_FILES)


def apply_rule(rule: str | Path, data: Source) -> pd.DataFrame:
    """Recommend for new patients by a saved rule.json: the columns of `ceitr apply --details`.

    Unseen levels and missing values each raise a `UserWarning`, as does a rule that showed no reliable gain.

    Examples:
        >>> from ceitr_core import analyze, apply_rule, load_cohort, save_results
        >>> trial = "sample_data/synthetic_paper_scenario.csv"
        >>> save_results(analyze(load_cohort(trial)), "results", report=False)
        >>> apply_rule("results/rule.json", trial).columns.tolist()[:3]
        ['id', 'recommend', 'benefit']
    """
    return read_rule(rule).predict(data)

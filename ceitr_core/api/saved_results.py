"""Writing an analysis's files, and applying a saved rule, from Python."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ceitr_core.api.analysis import Analysis, findings_of, inputs_of
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import Source
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.output_files import (
    BASIC_FILES,
    REPORT_FILES,
    WORD_FILE,
    basic_files,
    earlier_project,
    earlier_word,
    report_files,
    word_files,
)
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.saved.writing import check_targets, write_files
from ceitr_core.settings import Settings


def save_results(
    analysis: Analysis,
    folder: str | Path,
    *,
    report: bool = True,
    scenarios: Mapping[str, Settings] | None = None,
    word: bool = False,
) -> None:
    """Write the files that `ceitr analyze` writes. Without `report`: summary.json, patients.csv, rule.json, psa/.

    `scenarios` are up to four named settings, for the report to set side by side. `word` adds report.docx and
    figures/ to the report. A file that the cohort was read from is never overwritten.

    Examples:
        >>> from pathlib import Path
        >>> from ceitr_core import analyze, load_cohort, save_results
        >>> analysis = analyze(load_cohort("sample_data/synthetic_small_trial.csv"))
        >>> save_results(analysis, "results", report=False)
        >>> sorted(file.name for file in Path("results").iterdir())
        ['patients.csv', 'psa', 'rule.json', 'summary.json']
    """
    folder, findings = Path(folder), findings_of(analysis)
    check_targets(folder, [*BASIC_FILES, *REPORT_FILES, WORD_FILE], inputs_of(analysis), "Choose another folder.")
    files = basic_files(findings)
    if report or word:
        contents = Contents(scenarios=tuple((scenarios or {}).items()), word=word)
        of_report, outline = report_files(findings, DataFiles("DATA"), contents)
        files |= of_report
    copy, of_word, kept = earlier_word(folder, word)
    write_files(folder, files | copy, [*REPORT_FILES, *of_word])
    said = [kept, earlier_project(folder)]
    if word:
        files, missing = word_files(outline)
        write_files(folder, files)
        said.append(missing)
    for message in filter(None, said):
        warnings.warn(message, stacklevel=2)


def apply_rule(rule: str | Path, data: Source, *, keep_columns: bool = False) -> pd.DataFrame:
    """The advice of a saved rule.json for new patients, with the columns and warnings of `Analysis.predict`.

    Examples:
        >>> from ceitr_core import analyze, apply_rule, load_cohort, save_results
        >>> trial = "sample_data/synthetic_paper_scenario.csv"
        >>> save_results(analyze(load_cohort(trial)), "results", report=False)
        >>> apply_rule("results/rule.json", trial).columns.tolist()[:3]
        ['id', 'advice', 'advice_arm']
    """
    return read_rule(rule).predict(data, keep_columns)

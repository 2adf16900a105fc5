"""Saving and opening a project from Python."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ceitr_core.api.analysis import Analysis, analyze, findings_of
from ceitr_core.common import InputError
from ceitr_core.files.reading import Source, Upload, open_file
from ceitr_core.saved.project_file import READING_OPTIONS, DataFiles, Project, read_project, write_project
from ceitr_core.saved.writing import write_files
from ceitr_core.sensitivity.pinned_scenarios import check_count
from ceitr_core.settings import Settings


def data_files(data: Any, options: Mapping[str, Any]) -> DataFiles:
    """From `load_cohort`'s arguments. A DataFrame is kept as Parquet."""

    def held(source: Any) -> Any:
        if isinstance(source, pd.DataFrame):
            return Upload("data.parquet", source.to_parquet())
        return None if source is None else open_file(source)

    joined = options.get("join")
    joined = joined if isinstance(joined, list | tuple) else [] if joined is None else [joined]
    return DataFiles(held(data), held(options.get("costs")), held(options.get("catalog")), tuple(map(held, joined)))


def save_project(
    analysis: Analysis,
    path: str | Path,
    scenarios: Mapping[str, Settings] | None = None,
    data: Source | None = None,
    **options: Any,
) -> None:
    """Save the settings, roles, labels and up to four named `scenarios` as one file, which the app opens too.

    Args:
        data: To put the patients' data in the file too: what `load_cohort` was given.
        **options: Any that it was given for reading them, such as `costs`, `join` or `sheet`.

    Examples:
        >>> from ceitr_core import Settings, analyze, load_cohort, save_project
        >>> analysis = analyze(load_cohort("sample_data/synthetic_small_trial.csv"), lazy=True)
        >>> save_project(analysis, "trial.ceitr", {"Cheaper": Settings(extra_cost=-200)})
    """
    check_count(scenarios or {})
    cohort, files = analysis.cohort, None if data is None else data_files(data, options)
    reading = {name: options[name] for name in READING_OPTIONS if options.get(name)}
    name, settings = files.data.name if files else "the data", findings_of(analysis).held_out.settings
    project = Project(settings, cohort.roles, name, cohort.fingerprint, scenarios or {}, reading, {}, files)
    if files and project.difference(project.cohort()):
        raise InputError("The data given are not those that were analysed. Give what load_cohort was given.")
    write_files(Path(path).parent, {Path(path).name: write_project(project)})


def open_project(path: str | Path, data: Source | None = None, **options: Any) -> tuple[Analysis, dict[str, Settings]]:
    """A project's analysis, and its scenarios for `Analysis.compare`.

    If it was saved without its data, give them as to `load_cohort`. Other data than its own raise a `UserWarning`.

    Examples:
        >>> from ceitr_core import Settings, analyze, load_cohort, open_project, save_project
        >>> trial = "sample_data/synthetic_small_trial.csv"
        >>> save_project(analyze(load_cohort(trial), Settings(wtp=20_000), lazy=True), "trial.ceitr", data=trial)
        >>> analysis, scenarios = open_project("trial.ceitr")
        >>> analysis.settings.wtp
        20000.0
    """
    project = read_project(path)
    cohort = project.cohort(data, **options)
    if difference := project.difference(cohort):
        warnings.warn(difference, stacklevel=2)
    return analyze(cohort, project.settings, lazy=True), dict(project.scenarios)

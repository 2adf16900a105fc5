"""Saving and opening a project from Python."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ceitr_core.api.analysis import Analysis, analyze, findings_of, inputs_of
from ceitr_core.common import InputError
from ceitr_core.detect.defaults import for_scenario
from ceitr_core.files.data_files import FILE_OPTIONS, DataFiles
from ceitr_core.files.reading import Source
from ceitr_core.loading import read_cohort
from ceitr_core.saved.project_file import Project, read_project, write_project
from ceitr_core.saved.writing import check_targets, write_files
from ceitr_core.sensitivity.scenarios import check_count
from ceitr_core.settings import FILE_SETTINGS, Settings


def _split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `load_cohort`'s arguments that describe files, and the roles."""
    roles = {name: value for name, value in options.items() if name not in FILE_OPTIONS}
    return {name: value for name, value in options.items() if name not in roles}, roles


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
    cohort, settings = analysis.cohort, findings_of(analysis).held_out.settings
    files = DataFiles("" if data is None else data, **_split(options)[0])
    check_targets(Path(path).parent, [Path(path).name], [*inputs_of(analysis), *files.paths], "Choose another name.")
    if data is not None:
        files = files.in_memory()
        if read_cohort(files, cohort.roles, settings).fingerprint != cohort.fingerprint:
            raise InputError("The data given are not those that were analysed. Give what load_cohort was given.")
    pinned = {name: for_scenario(each, cohort, settings) for name, each in (scenarios or {}).items()}
    project = Project(settings, cohort.roles, files, data is not None, cohort.fingerprint, pinned)
    write_files(Path(path).parent, {Path(path).name: write_project(project)})


def open_project(path: str | Path, data: Source | None = None, **options: Any) -> tuple[Analysis, dict[str, Settings]]:
    """A project's analysis, and its scenarios for `Analysis.compare`.

    If it was saved without its data, give them as to `load_cohort`. Other data than its own raise a `UserWarning`.
    `target` and `saved_rule` replace the files that it names.

    Examples:
        >>> from ceitr_core import Settings, analyze, load_cohort, open_project, save_project
        >>> trial = "sample_data/synthetic_small_trial.csv"
        >>> save_project(analyze(load_cohort(trial), Settings(wtp=20_000), lazy=True), "trial.ceitr", data=trial)
        >>> analysis, scenarios = open_project("trial.ceitr")
        >>> analysis.settings.wtp
        20000.0
    """
    project = read_project(path).found_beside(Path(path).parent)
    stated = {name: options.pop(name) for name in FILE_SETTINGS if name in options}
    project = replace(project, settings=replace(project.settings, **stated))
    for_files, roles = _split(options)
    project, cohort, lapsed = project.opened(
        project.files_for(data, for_files), lambda saved: replace(saved, roles=replace(saved.roles, **roles))
    )
    if lapsed:
        warnings.warn(lapsed, stacklevel=2)
    if difference := project.difference(cohort):
        warnings.warn(difference, stacklevel=2)
    return analyze(cohort, project.settings, lazy=True), dict(project.scenarios)

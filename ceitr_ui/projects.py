"""Saving the whole session as a project, and opening a project or saved settings."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.swapped_arms import prices_kept
from ceitr_core.common import InputError
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import Upload
from ceitr_core.prepare.national_life_tables import built_in_name
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.views import SECOND_STUDY, TARGET
from ceitr_core.saved.project_file import SUFFIX, Project, check_size, read_project, write_project
from ceitr_core.settings import FILE_SETTINGS, Settings, of_study
from ceitr_ui import report_choices, widgets
from ceitr_ui.downloads import download
from ceitr_ui.loading import load
from ceitr_ui.samples import SAMPLES
from ceitr_ui.session import Arrival, Session, Source, loaded_work, session
from ceitr_ui.successor import REFUSAL, afresh, draft, in_place_of, offer
from ceitr_ui.text import in_app_terms, plain

_PLACES = {"target": f"Willingness to pay: {TARGET}", "saved_rule": f"Who benefits: {SECOND_STUDY}"}


def open_upload(file: Upload) -> None:
    """A project or saved settings, a file that a project is waiting for, or new data."""
    if file.name.endswith((SUFFIX, ".json")):
        _open(file)
        return
    if session().waiting and file.content:
        successor = draft()
        successor.source = _with_file(successor.source, file)
        offer(successor, Source(file) if successor.source.awaited and not file.name.endswith(".sas7bcat") else None)
    else:
        offer(_successor(file))


def _successor(file: Upload) -> Session:
    """With the set-up of the loaded work, or of a file that is still being opened, if the new file fits either."""
    for state in sorted((loaded_work(), session()), key=lambda each: bool(each.source.synthetic)):
        files = replace(_with_file(state.source, file), synthetic=None)
        # How the old file was written says nothing of the new, unless that cannot be read without it.
        for forgotten in (("encoding", "decimal"), ("encoding", "decimal", "sheet"), ()):
            reading: Any = dict.fromkeys(forgotten)
            if successor := in_place_of(state, replace(files, **reading)):
                return successor
            if not files.reading:
                break
    return afresh(Source(file))


def _with_file(source: Source, file: Upload) -> Source:
    """The file takes each place that has its name; or else the first that is awaited; or else that of the data."""
    held: list[Any] = [source.data, source.costs, source.catalog, *source.join]
    name = file.name if any(each and each.name == file.name for each in held) else [*source.awaited, held[0].name][0]
    data, costs, catalog, *join = (
        replace(file, sheet=each.sheet) if each and each.name == name else each for each in held
    )
    return replace(source, data=data, costs=costs, catalog=catalog, join=tuple(join))


def _open(file: Upload) -> None:
    try:
        project = _with_table_as_setting(_without_paths(read_project(file)))
        Contents.of(project)
    except InputError as error:
        loaded_work().visit[REFUSAL] = str(error)
        return
    if project.with_data:
        _apply(project, Source(**vars(project.files)))
    elif not project.fingerprint:
        _apply_settings(project)
    elif (cohort := load(session()).cohort) and not project.difference(cohort):
        _apply(project, session().source)
    else:
        _apply(project, _files_of(project, session().source))


def _without_paths(project: Project) -> Project:
    """An upload must never make the server open a file of its own, so one that is only named is asked for again."""
    named = {name: file for name in FILE_SETTINGS if isinstance(file := getattr(project.settings, name), str)}
    present: Any = {}
    for name, path in named.items():
        held = getattr(loaded_work().settings, name)
        present[name] = held if held and held.name == PurePath(path).name else None
        if not present[name]:
            st.toast(plain(f"Upload '{PurePath(path).name}' again, under {_PLACES[name]}."), duration="infinite")
    scenarios = {name: of_study(each) for name, each in project.scenarios.items()}
    return replace(project, settings=replace(project.settings, **present), scenarios=scenarios)


def _with_table_as_setting(project: Project) -> Project:
    """Scripts load a life table with the data. In the app it is a setting, so that each scenario keeps its own."""
    rows = project.roles.life_table

    def with_table(settings: Settings) -> Settings:
        return replace(settings, life_table=settings.life_table or built_in_name(rows) or rows)

    scenarios = {name: with_table(each) for name, each in project.scenarios.items()}
    roles = replace(project.roles, life_table=None)
    return replace(project, settings=with_table(project.settings), roles=roles, scenarios=scenarios)


def _files_of(project: Project, present: Source) -> Source:
    """The files that the project names: those already uploaded, and an empty place for each of the others."""
    uploaded: list[Any] = [present.data, present.costs, present.catalog, *present.join]

    def place(named: Any) -> Any:
        if named is None:
            return None
        name, _, sheet = str(named).partition("#")
        content = next((file.content for file in uploaded if file and file.name == name), b"")
        return Upload(name, content, sheet or None)

    files = project.files
    sample = next((title for title, name in SAMPLES.items() if name == files.name), None)
    if sample and present.name != files.name:
        present = Source.sample(sample)
        uploaded.insert(0, present.data)
    source = Source(place(files.name), place(files.costs), tuple(map(place, files.join)), place(files.catalog))
    # A project of an earlier format does not name its cost file.
    return present if present.name == files.name and not source.awaited else source


def _apply(project: Project, source: Source) -> None:
    source = replace(source, **project.files.reading)  # type: ignore[arg-type]
    successor = Session(source, project.roles, project.settings, pinned=dict(project.scenarios), from_project=True)
    successor.arrival, successor.waiting = Arrival("project"), project
    report_choices.restore(successor, Contents.of(project))
    offer(successor)


def _apply_settings(project: Project) -> None:
    """Saved settings name no data, so they apply to the present file: with their roles, if it has those columns."""
    state = session()
    saved = replace(draft(), stated=project.settings, cohort=None, arrival=Arrival("project"))
    saved.from_project, saved.waiting, saved.dropped, saved.kept_from = True, None, (), ""
    with_roles = replace(saved.copy(), confirmed=True)
    with_roles.take_roles(project.roles)
    cohort = load(with_roles).cohort
    if cohort and state.cohort:
        arms = state.cohort.arm_labels, cohort.arm_labels
        with_roles.pinned = {name: prices_kept(each, *arms) for name, each in with_roles.pinned.items()}
    offer(with_roles if cohort else saved)
    said = "and the roles of the columns" if cohort else "but not the roles of the columns, which do not fit this file"
    st.toast(f"Loaded the settings {said}.", duration="long")


def project_form(cohort: Cohort) -> None:
    state, (with_data, save) = session(), widgets.choice("project data", False)
    with_data = with_data or state.source.synthetic not in (None, *SAMPLES)  # a simulated cohort is in no file
    files = DataFiles(**{name: value for name, value in vars(state.source).items() if name != "synthetic"})
    with st.container(horizontal=True, vertical_alignment="center"):
        try:
            if with_data:
                check_size(files, state.settings.target, state.settings.saved_rule)
            about = cohort.fingerprint, dict(state.pinned), report_choices.contents().as_plain()
            project = Project(state.settings, cohort.roles, files, with_data, *about)
            download("Save the project", lambda: write_project(project), f"project{SUFFIX}")
        except InputError as error:
            st.error(in_app_terms(error))
        widgets.tick("project data", "Include the patients' data", with_data, save)
    st.caption(
        "A project holds the settings, the roles of the columns, the labels and the pinned scenarios. Upload it on the "
        "Data page to open it. If it includes the patients' data, guard it as you do them."
    )

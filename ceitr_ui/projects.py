"""Saving the whole session as a project, and opening one."""

from dataclasses import replace

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import InputError
from ceitr_core.files.reading import Upload
from ceitr_core.reporting.report import Contents
from ceitr_core.saved.project_file import READING_OPTIONS, SUFFIX, DataFiles, Project, read_project, write_project
from ceitr_ui import report_choices, widgets
from ceitr_ui.display import download
from ceitr_ui.loading import load
from ceitr_ui.session import Source, session
from ceitr_ui.text import in_app_terms, plain


def open_upload(file: Upload) -> None:
    """A project, the data that a project is waiting for, or new data."""
    state = session()
    if file.name.endswith(SUFFIX):
        _open(file)
    elif state.waiting:
        _apply(state.waiting, Source(file))
    else:
        state.use(Source(file))


def _open(file: Upload) -> None:
    state = session()
    try:
        project = read_project(file)
        Contents.of(project)
    except InputError as error:
        st.toast(in_app_terms(error), duration="infinite")
        return
    if files := project.files:
        _apply(project, Source(files.data, None, files.costs, files.catalog, files.join))
    elif ((cohort := load().cohort) and not project.difference(cohort)) or state.source.file.name == project.file_name:
        _apply(project, state.source)
    else:
        state.waiting = project


def _apply(project: Project, source: Source) -> None:
    state = session()
    state.use(replace(source, **{name: project.reading.get(name) for name in READING_OPTIONS}))  # type: ignore[arg-type]
    state.take_roles(project.roles)
    state.settings, state.pinned = project.settings, dict(project.scenarios)
    report_choices.restore(Contents.of(project))
    cohort = load().cohort
    state.confirmed = cohort is not None and not project.difference(cohort)
    if cohort is not None:
        st.toast(plain(project.difference(cohort) or "Opened the project."), duration="long")


def waiting_notice() -> None:
    if project := session().waiting:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.info(plain(f"The project was saved without its data. Upload '{project.file_name}' on the Data page."))
            st.button("Cancel", key="stop waiting", on_click=setattr, args=(session(), "waiting", None))


def project_form(cohort: Cohort | None) -> None:
    state = session()
    if cohort is not None:
        source, with_data = state.source, widgets.choice("project data", False)
        with st.container(horizontal=True, vertical_alignment="center"):
            reading = {name: value for name in READING_OPTIONS if (value := getattr(source, name))}
            files = DataFiles(source.file, source.costs, source.catalog, source.joined) if with_data[0] else None
            facts = state.settings, cohort.roles, source.file.name, cohort.fingerprint, dict(state.pinned), reading
            try:
                project = Project(*facts, report_choices.contents().as_plain(), files)
                download("Save the project", lambda: write_project(project), f"project{SUFFIX}")
            except InputError as error:
                st.error(in_app_terms(error))
            widgets.tick("project data", "Include the patients' data", *with_data)
        st.caption("It holds the settings, roles, labels and pinned scenarios. With the data, guard it as you do them.")
    widgets.upload("Open a project", _open)

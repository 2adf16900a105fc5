"""Saving the whole session as a project, and opening a project or saved settings."""

from dataclasses import replace

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import InputError
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import Upload
from ceitr_core.reporting.contents import Contents
from ceitr_core.saved.project_file import SUFFIX, Project, check_size, read_project, write_project
from ceitr_ui import report_choices, widgets
from ceitr_ui.display import download
from ceitr_ui.loading import load
from ceitr_ui.session import Source, session
from ceitr_ui.text import in_app_terms, plain


def open_upload(file: Upload) -> None:
    """A project or saved settings, the data that a project is waiting for, or new data."""
    state = session()
    if file.name.endswith((SUFFIX, ".json")):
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
    if project.with_data:
        _apply(project, Source(**vars(project.files)))
    elif not project.fingerprint:
        _apply_settings(project)
    elif ((cohort := load().cohort) and not project.difference(cohort)) or state.source.name == project.files.name:
        _apply(project, state.source)
    else:
        state.waiting = project


def _apply(project: Project, source: Source) -> None:
    state = session()
    state.use(replace(source, **project.files.reading))  # type: ignore[arg-type]
    state.take_roles(project.roles)
    state.settings, state.pinned = project.settings, dict(project.scenarios)
    report_choices.restore(Contents.of(project))
    cohort = load().cohort
    state.confirmed = cohort is not None and not project.difference(cohort)
    if cohort is not None:
        st.toast(plain(project.difference(cohort) or "Opened the project."), duration="long")


def _apply_settings(project: Project) -> None:
    """Saved settings name no data, so they apply to the present file: with their roles, if it has those columns."""
    state, roles = session(), session().roles
    state.settings = project.settings
    state.take_roles(project.roles)
    if load().cohort is None:
        state.take_roles(roles)
        st.toast("Loaded the settings, but not the roles of the columns, which do not fit this file.", duration="long")
    else:
        state.confirmed = True
        st.toast("Loaded the settings and the roles of the columns.", duration="long")


def waiting_notice() -> None:
    if project := session().waiting:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.info(plain(f"The project was saved without its data. Upload '{project.files.name}' on the Data page."))
            st.button("Cancel", key="stop waiting", on_click=setattr, args=(session(), "waiting", None))


def project_form(cohort: Cohort) -> None:
    state, (with_data, save) = session(), widgets.choice("project data", False)
    files = DataFiles(**{name: value for name, value in vars(state.source).items() if name != "synthetic"})
    with st.container(horizontal=True, vertical_alignment="center"):
        try:
            if with_data:
                check_size(files)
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

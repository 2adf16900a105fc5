"""Saving the settings and the columns' roles, and loading them again."""

from contextlib import suppress

import streamlit as st

from ceitr_core.common import InputError
from ceitr_core.detect.guess_roles import guess_roles
from ceitr_core.files.reading import Upload
from ceitr_core.loading import with_joined
from ceitr_core.saved.settings_file import read_settings, write_settings
from ceitr_ui import widgets
from ceitr_ui.display import download
from ceitr_ui.loading import Loaded, load
from ceitr_ui.session import session
from ceitr_ui.text import in_app_terms


def settings_form(loaded: Loaded) -> None:
    if loaded.cohort is not None:
        download("Save settings and roles", write_settings(session().settings, loaded.cohort.roles), "settings.json")
    widgets.upload("Load settings.json", _load)


def _load(file: Upload) -> None:
    state = session()
    try:
        settings, roles = read_settings(file)
    except InputError as error:
        st.toast(in_app_terms(error), duration="infinite")
        return
    said = "Loaded the settings, but not the roles: they name columns that this file does not have."
    with suppress(InputError):
        if tables := load().tables:
            guess_roles(tables, with_joined(roles, tables[1 : 1 + len(state.source.joined)]))
            state.take_roles(roles)
            state.confirmed, said = True, "Loaded the settings and the columns' roles."
    state.settings = settings
    st.toast(said, duration="long")

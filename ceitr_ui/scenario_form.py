"""Pinning the current settings as a scenario."""

from dataclasses import replace

import streamlit as st

from ceitr_core.sensitivity.pinned_scenarios import MOST_SCENARIOS
from ceitr_core.settings import Settings, asking_as
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import plain


def scenario_form() -> None:
    state = session()
    st.caption(
        f"Set a scenario up in the sidebar, pin it, and go on to the next. Up to {MOST_SCENARIOS} can be pinned."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        widgets.text("Name", *widgets.choice("scenario name", ""), placeholder=_next_name(), max_chars=40, width=260)
        st.button("Pin this scenario", type="primary", on_click=_pin, disabled=len(state.pinned) >= MOST_SCENARIOS)
    with st.container(horizontal=True):
        for name, settings in state.pinned.items():
            with st.container(border=True, horizontal=True, vertical_alignment="center", width="content"):
                st.markdown(plain(name), width="content")
                st.button("Use", key=f"use {name}", on_click=_use, args=(settings,))
                st.button("Unpin", key=f"unpin {name}", on_click=_unpin, args=(name,))


def _next_name() -> str:
    return next(name for letter in "ABCDE" if (name := f"Scenario {letter}") not in session().pinned)


def _use(scenario: Settings) -> None:
    """The names of the arms and the columns belong to the study, so the present ones stay, as do the questions."""
    state = session()
    state.settings = replace(
        asking_as(scenario, state.settings), arm_label=state.settings.arm_label, label=state.settings.label
    )


def _unpin(name: str) -> None:
    session().pinned.pop(name, None)


def _pin() -> None:
    state = session()
    state.pinned[state.choices.pop("scenario name", "").strip() or _next_name()] = asking_as(state.settings)

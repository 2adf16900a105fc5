"""Pinning the current settings as a scenario."""

from dataclasses import replace
from functools import partial

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.detect.defaults import for_scenario, with_defaults
from ceitr_core.sensitivity.revaluation import MOST_SCENARIOS
from ceitr_core.settings import Settings, of_study, only_stated
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import plain


def scenario_form(cohort: Cohort) -> None:
    state = session()
    st.caption(
        f"Set a scenario up in the sidebar, pin it, and go on to the next. Up to {MOST_SCENARIOS} can be pinned."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.text(
            "Name", *widgets.choice("scenario name", ""), placeholder=_next_name(), max_chars=40, width=260
        )
        is_full = len(state.pinned) >= MOST_SCENARIOS
        widgets.button("Pin this scenario", partial(_pin, cohort), type="primary", disabled=is_full)
        if name.strip() in state.pinned:
            st.warning(plain(f"A scenario is already called '{name.strip()}'. Choose another name, or unpin that one."))
    with st.container(horizontal=True):
        for name in state.pinned:
            with st.container(border=True, horizontal=True, vertical_alignment="center", width="content"):
                st.markdown(plain(name), width="content")
                widgets.button("Use", partial(_use, cohort, name), name=f"use {name}")
                widgets.button("Unpin", partial(_unpin, name), name=f"unpin {name}")


def _next_name() -> str:
    return next(name for letter in "ABCDE" if (name := f"Scenario {letter}") not in session().pinned)


def _pin(cohort: Cohort) -> None:
    state = session()
    name = state.choices.get("scenario name", "").strip() or _next_name()
    if name not in state.pinned and len(state.pinned) < MOST_SCENARIOS:
        settings = state.settings
        state.pinned[name], state.choices["scenario name"] = of_study(for_scenario(settings, cohort, settings)), ""


def _use(cohort: Cohort, name: str) -> None:
    """A scenario spells out its currency, and a sample's rates. Where the data imply the same, nobody chose them."""
    state = session()
    if name not in state.pinned:
        return
    scenario = only_stated(state.pinned[name])
    implied = {} if scenario.reference_case else state.offered
    implied = implied | {"currency": with_defaults(replace(scenario, currency=Settings.currency), cohort).currency}
    state.stated = of_study(scenario, state.stated)
    state.unset(*(each for each, value in implied.items() if each != "label" and getattr(scenario, each) == value))


def _unpin(name: str) -> None:
    session().pinned.pop(name, None)

"""The sidebar's controls for extrapolation."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.cohort.cohort import QALY, Cohort
from ceitr_core.cohort.inputs import as_rows
from ceitr_core.cohort.mortality import place_in_table, with_age_and_sex
from ceitr_core.cohort.timeline import SHORT_TRIAL, chosen_life_table, supported_horizon
from ceitr_core.detect.defaults import unit_of_effect
from ceitr_core.detect.past_follow_up import rounded_down
from ceitr_core.extrapolation.distributions import TITLES
from ceitr_core.files.data_files import DataFiles
from ceitr_core.input_rows import PROGRESSION_STATES
from ceitr_core.prepare.lookups import read_lookup
from ceitr_core.settings import AUTO, DECLARED, LIFE_TABLE, MAX_HORIZON, NO_TABLE, TAIL_SETTINGS
from ceitr_core.wording.glossary import GLOSSARY
from ceitr_ui import widgets
from ceitr_ui.loading import Loaded
from ceitr_ui.role_form import control
from ceitr_ui.session import session
from ceitr_ui.side_files import upload_side_file
from ceitr_ui.text import LABELS

_CHOICES = {"": "Do not extrapolate", **TITLES}
_FIRST_HORIZON = 30.0
_OWN = "own"
_TABLES = {NO_TABLE: "None", "uk": "United Kingdom", "us": "United States", _OWN: "Your own"}


def extrapolation_form(loaded: Loaded) -> None:
    """Only where somebody died, or something is already set."""
    settings, cohort = session().settings, loaded.cohort
    if not (settings.extrapolate or (cohort and cohort.died.any())):
        return
    with widgets.stays_open("Extrapolation", bool(settings.extrapolate)):
        ageless = bool(cohort and cohort.people is None)
        ways = [name for name in _CHOICES if name == settings.extrapolate or not (ageless and name == LIFE_TABLE)]
        options: dict[str, Any] = {"format_func": _CHOICES.get, "help": GLOSSARY["Extrapolation"]}
        widgets.one_of(LABELS["extrapolate"], settings.extrapolate or "", partial(_choose, cohort), ways, **options)
        if ageless or not cohort or (session().roles.age and not settings.extrapolate):
            control("age", loaded, LABELS["age"])
        elif settings.extrapolate:
            _life_table(loaded, cohort)
        if settings.extrapolate and cohort:
            if (
                settings.extrapolate != LIFE_TABLE
                or (cohort.effect is not None and not cohort.states)
                or settings.waning
            ):
                _waning(cohort)
            if cohort.effect is not None or unit_of_effect(settings, cohort) == QALY:
                ageing = bool(settings.age_utility), lambda on: session().set(age_utility=on)
                widgets.switch(LABELS["age_utility"], *ageing, help=DECLARED["age_utility"].help)


def _choose(cohort: Cohort | None, name: str) -> None:
    state, observed = session(), cohort and supported_horizon(cohort)
    state.stated = as_rows(cohort, state.stated) if cohort else state.stated  # where they can wait, unused
    state.unset("smr")
    if not name:
        table, waiting = (
            state.stated.life_table,
            any(row.parts[2] not in PROGRESSION_STATES for row in state.stated.inputs),
        )
        horizon = rounded_down(observed) if observed and waiting else None  # which says that only the trial counts
        state.set(horizon=horizon, life_table=None if table == AUTO else table, **dict.fromkeys(TAIL_SETTINGS))
    elif name == LIFE_TABLE:
        horizon = state.settings.horizon if state.settings.extrapolate else None
        state.set(extrapolate=name, horizon=horizon, life_table=any_life_table())
    elif state.settings.extrapolate or (state.settings.horizon or 0) > (observed or 0):
        state.set(extrapolate=name)
    else:
        state.set(extrapolate=name, horizon=max(_FIRST_HORIZON, 2 * (observed or 0)))


def any_life_table() -> Any:
    """The user's own choice, or else whichever is usual for the reference case or the currency."""
    table = session().stated.life_table
    return AUTO if table in (None, NO_TABLE) else table


def lifetime_switch(cohort: Cohort | None) -> None:
    """Only where somebody died, or it is on. A lifetime runs until the youngest patient would be 100."""
    state = session()
    is_on, ageless = bool(state.settings.extrapolate and state.settings.horizon is None), not (cohort and cohort.people)
    if not (is_on or (cohort and cohort.died.any())):
        return

    def switch(on: bool) -> None:
        if not (on and cohort):
            _choose(cohort, "")
            return
        is_short = (supported_horizon(cohort) or 0) < SHORT_TRIAL and not cohort.progression
        way = state.settings.extrapolate or (LIFE_TABLE if is_short else AUTO)
        state.set(extrapolate=way, horizon=None, life_table=any_life_table())

    meaning = "Extrapolate until the youngest patient would be 100, with a life table."
    widgets.switch("Lifetime", is_on, switch, disabled=ageless and not is_on, help=meaning)
    if cohort and ageless:
        st.caption("A lifetime needs each patient's age. If the file has it, name its column under Extrapolation.")


def _life_table(loaded: Loaded, cohort: Cohort) -> None:
    """The table in use stays until one of the user's own has been read."""
    state = session()
    table = chosen_life_table(cohort, state.settings)
    in_use = table if isinstance(table, str) else _OWN
    is_needed = state.settings.horizon is None or state.settings.extrapolate == LIFE_TABLE

    def choose(name: str) -> None:
        state.visit["own life table"] = name == _OWN
        if name != _OWN:
            state.set(life_table=name)

    def take(files: DataFiles) -> None:
        rows = read_lookup(files, "life_table")
        if cohort.people:
            place_in_table(rows, cohort.people)  # refuses one that does not cover these patients
        state.set(life_table=rows)
        state.visit.pop("own life table", None)

    shown = _OWN if state.visit.get("own life table") else in_use
    offered = [name for name in _TABLES if name != NO_TABLE or in_use == NO_TABLE or not is_needed]
    widgets.one_of(LABELS["life_table"], shown, choose, offered, format_func=_TABLES.get)
    if shown == _OWN:
        upload_side_file("life_table", "Upload a life table", "Mortality by age and sex, as it is published.", take)
    if shown != in_use:
        st.caption(f"Until you upload one, the life table is still: {_TABLES[in_use]}.")
    if in_use == _OWN or state.roles.age or state.roles.male:
        found = replace(loaded, roles=with_age_and_sex(loaded.prepared, loaded.roles))
        for role in ("age", "sex", *(["male"] if state.roles.male else [])):
            control(role, found, LABELS[role])


def _waning(cohort: Cohort) -> None:
    years, observed = session().settings.waning, round(supported_horizon(cohort) or 0, 2)
    widgets.switch(
        LABELS["waning"], bool(years), lambda on: session().set(waning=(observed, observed + 5) if on else None)
    )

    def move(place: int, year: float) -> None:
        """The other end gives way, if it must."""
        if held := session().settings.waning:
            session().set(waning=(min(held[0], year), year) if place else (year, max(year, held[1])))

    if years:
        limits: dict[str, Any] = {"min_value": 0.0, "max_value": MAX_HORIZON, "step": 1.0}
        widgets.number("From year", years[0], partial(move, 0), **limits)
        widgets.number("To none by year", years[1], partial(move, 1), **limits)

"""The sidebar's controls for projecting past follow-up."""

from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.mortality import read_life_table
from ceitr_core.cohort.timeline import supported_horizon
from ceitr_core.common import InputError, counted
from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.files.reading import Upload
from ceitr_core.settings import AUTO, MAX_HORIZON, MAX_WTP, TAIL_SETTINGS
from ceitr_core.wording.glossary import GLOSSARY
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.loading import Loaded
from ceitr_ui.role_changes import set_roles
from ceitr_ui.role_form import control
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, in_app_terms, plain

_CHOICES = {"": "Do not project", AUTO: "Average by fit", **{name: each.title for name, each in FAMILIES.items()}}
_FIRST_HORIZON = 30.0


def tail_form(loaded: Loaded) -> None:
    """Only where somebody died, or something is already set."""
    settings, cohort = session().settings, loaded.cohort
    if not (settings.extrapolate or loaded.roles.life_table or (cohort and cohort.died.any())):
        return
    with st.expander("Past follow-up", expanded=bool(settings.extrapolate)):
        choose = partial(_choose, cohort)
        options: dict[str, Any] = {"format_func": _CHOICES.get, "help": GLOSSARY["Extrapolation"]}
        widgets.one_of(LABELS["extrapolate"], settings.extrapolate or "", choose, list(_CHOICES), **options)
        if settings.extrapolate or loaded.roles.life_table:
            _life_table(loaded)
        if settings.extrapolate and cohort:
            _waning(cohort)
            _overrides(cohort)


def _choose(cohort: Cohort | None, name: str) -> None:
    state, observed = session(), cohort and supported_horizon(cohort)
    if not name:
        state.set(horizon=None, **dict.fromkeys(TAIL_SETTINGS))
    elif state.settings.extrapolate or (state.settings.horizon or 0) > (observed or 0):
        state.set(extrapolate=name)
    else:
        state.set(extrapolate=name, horizon=max(_FIRST_HORIZON, 2 * (observed or 0)))


def _life_table(loaded: Loaded) -> None:
    def save(file: Upload) -> None:
        try:
            set_roles(life_table=read_life_table(file))
        except InputError as error:
            st.toast(in_app_terms(error), duration="infinite")

    def remove() -> None:
        set_roles(life_table=None, age=None, sex=None, male=None)
        if session().settings.extrapolate:
            session().set(horizon=session().settings.horizon or _FIRST_HORIZON)

    if not (table := loaded.roles.life_table):
        widgets.upload(
            LABELS["life_table"], save, help="Columns age, male and female: the chance of dying within a year."
        )
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"{LABELS['life_table']}: {counted(len(table), 'age')}", width="content")
        st.button("Remove", key="remove life table", on_click=remove)
    for role in ("age", "sex", *["male"] * bool(loaded.roles.male)):
        control(role, loaded, LABELS[role])


def _waning(cohort: Cohort) -> None:
    years, observed = session().settings.waning, round(supported_horizon(cohort) or 0, 2)
    widgets.switch(
        LABELS["waning"], bool(years), lambda on: session().set(waning=(observed, observed + 5) if on else None)
    )
    if years:
        limits: dict[str, Any] = {"min_value": 0.0, "max_value": MAX_HORIZON, "step": 1.0}
        widgets.number(
            "From year", years[0], lambda start: session().set(waning=(start, max(start, years[1]))), **limits
        )
        widgets.number(
            "To none by year", years[1], lambda end: session().set(waning=(min(years[0], end), end)), **limits
        )


def _overrides(cohort: Cohort) -> None:
    settings = session().settings
    for name in ("tail_cost", "tail_utility")[: 1 + (cohort.effect is not None)]:
        stated = dict(getattr(settings, name))
        by_arm = {key: stated.get(key, stated.get("")) for key in cohort.arm_labels}
        for key, label in zip(cohort.arm_labels, Names.of(cohort, settings).labels, strict=True):
            widgets.number(
                plain(f"{LABELS[name]}: {label}"),
                by_arm[key],
                partial(_override, name, by_arm, key),
                clearable=True,
                min_value=0.0 if name == "tail_cost" else -MAX_WTP,
                max_value=MAX_WTP,
                step=100.0 if name == "tail_cost" else 0.05,
                placeholder="As in late follow-up",
            )


def _override(name: str, by_arm: dict[str, float | None], arm: str, value: float | None) -> None:
    session().set(**{name: {key: each for key, each in (by_arm | {arm: value}).items() if each is not None}})

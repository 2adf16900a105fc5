"""The session's files, read as far as they can be."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import streamlit as st

from ceitr_core.cohort.cohort import LIFE_YEAR, QALY, Cohort
from ceitr_core.cohort.swapped_arms import CHANCE_LAPSED, chances_kept, prices_kept
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.detect.guess_roles import Hints, guess_roles
from ceitr_core.detect.open_questions import asking_once
from ceitr_core.detect.sheets import ask_about_other_sheets
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.table import Table, all_columns
from ceitr_core.loading import Understood, understand, with_joined
from ceitr_core.settings import Settings
from ceitr_ui.session import Session, Source, session
from ceitr_ui.text import LABELS, in_app_terms


@dataclass
class Loaded:
    """There is either a `cohort` or a `problem`. `roles` includes the guesses.

    `tables` are the files as they came. `prepared` are those filtered, with the columns worked out from others.
    `sheet` is the one that they are from: while that is an open question, the likeliest.
    """

    roles: Roles
    tables: list[Table] = field(default_factory=list)
    prepared: list[Table] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)
    cohort: Cohort | None = None
    problem: InputError | None = None
    sheet: str | None = None

    @property
    def columns(self) -> list[str]:
        return all_columns(self.prepared or self.tables)

    @property
    def own_columns(self) -> list[str]:
        return all_columns(self.tables)


def load() -> Loaded:
    """The session's data, with its settings brought into line with them."""
    state, loaded = session(), _cached()
    if (cohort := loaded.cohort) is None:
        return loaded
    _follow_units(state, cohort)
    if cohort.arm_labels == state.arms:
        return loaded
    before, state.arms = state.arms, cohort.arm_labels
    state.settings = prices_kept(state.settings, before, state.arms)
    state.pinned = {name: prices_kept(each, before, state.arms) for name, each in state.pinned.items()}
    if state.roles.stated_chances and (kept := chances_kept(cohort.roles, before, state.arms)) != cohort.roles:
        state.roles = replace(state.roles, propensity=kept.propensity)
        if not kept.stated_chances:
            st.toast(in_app_terms(CHANCE_LAPSED), duration="infinite")
    return _cached()


def _follow_units(state: Session, cohort: Cohort) -> None:
    """A willingness to pay for other money or another effect lapses, and the defaults follow the data."""
    effect = "health" if cohort.effect_unit in (QALY, LIFE_YEAR) else cohort.roles.effect_column
    before, state.units = state.units, (cohort.currency or "$", effect)
    if before and before != state.units:
        state.set(wtp=Settings.wtp, **{"currency": Settings.currency} if before[0] != state.units[0] else {})
    state.settings = with_defaults(state.settings, cohort)


def _cached() -> Loaded:
    state = session()
    # A layout or a kind of effect that the user picked must not fall back on another for want of a column.
    required = tuple(role for name in ("layout", "effect kind") if (role := state.choices.get(name)))
    hints, known = Hints.of(state.settings), state.last("cohort").latest
    if known and known[0][:3] == (state.source, state.roles, required) and known[1].cohort is not None:
        return known[1]  # a new horizon or price never reads the file another way
    request = (state.source, state.roles, required, hints)
    return state.last("cohort").get(request, lambda: _load(*request))


def tables_of(state: Session, files: DataFiles) -> list[Table]:
    return state.last("tables").get(files, files.tables)


def _load(source: Source, given: Roles, required: tuple[str, ...], hints: Hints) -> Loaded:
    loaded, given = Loaded(given), with_joined(given, source)
    if source.awaited:
        return replace(loaded, problem=InputError("Some of its files are yet to be uploaded."))

    def attempt(files: DataFiles) -> Understood:
        loaded.sheet, loaded.tables = files.sheet, tables_of(session(), files)
        ask_about_other_sheets(files, loaded.tables[0], given)
        found = understand(loaded.tables, given, hints, cautious=not given.guessed)
        _require(found.cohort.roles, required, all_columns(found.guess.tables))
        return found

    try:
        found = asking_once(attempt, source)
    except InputError as error:
        loaded.problem = error.with_traceback(None)
        if loaded.tables:  # the form still shows what could be guessed
            with suppress(InputError):
                guess = guess_roles(loaded.tables, given, hints)
                loaded.prepared, loaded.roles, loaded.passed_over = guess.tables, guess.roles, guess.passed_over
        return loaded
    return replace(
        loaded,
        roles=found.cohort.roles,
        prepared=found.guess.tables,
        passed_over=found.passed_over,
        cohort=found.cohort,
    )


def _require(roles: Roles, required: tuple[str, ...], columns: list[str]) -> None:
    for role in required:
        if role in LABELS and not getattr(roles, role):
            raise ChoiceNeeded(f"Choose “{LABELS[role]}”.", role, columns)

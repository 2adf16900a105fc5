"""Utilities from EQ-5D-3L or 5L answers, by a value set that the user supplies."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ceitr_core.columns.roles import EFFECT_ROLES, Roles
from ceitr_core.columns.visits import times_in, visit_in
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import Answer, Array, ChoiceNeeded, InputError
from ceitr_core.files.cells import as_number, value_key
from ceitr_core.files.table import Table, quoted
from ceitr_core.prepare.tables_and_roles import Sheets

UTILITY = "EQ-5D utility"
"""The added column's name, followed by the visit if there are several."""

# In the order of a state's digits: by name, or by the question's number.
_DIMENSIONS = [
    re.compile(rf"\b(eq ?)?({names})\b|\beq(5d)? (q |item |d )?{number}\b")
    for number, names in enumerate(
        (
            r"mobility|mobil|mob|^mo|(?<=eq5d )mo|(?<=eq)mo|mo$",
            r"self ?care|sc|care",
            r"usual( ?act\w*)?|activit\w+|act|ua",
            r"pain( ?disc\w*)?|pd",
            r"anx\w*( ?dep\w*)?|ad",
        ),
        1,
    )
]


def answer_columns(columns: Sequence[str]) -> dict[str, list[str]]:
    """Each complete set of five answers, under what is left of their names: the visit, if any."""
    sets: dict[str, dict[int, str]] = defaultdict(dict)
    for column in columns:
        name = spaced(column)
        for place, dimension in enumerate(_DIMENSIONS):
            if dimension.search(name):
                rest = [word for word in dimension.sub("", name, count=1).split() if word not in ("eq5d", "eq")]
                sets[" ".join(rest)][place] = column
    return {rest: [found[place] for place in range(5)] for rest, found in sets.items() if len(found) == 5}


def holds_states(table: Table, column: str) -> bool:
    values = table.try_numbers(column)[0]
    known = values[~np.isnan(values)][:200]
    return sum(bool(re.fullmatch(r"[1-5]{5}", f"{value:g}")) for value in known) > 0.8 * len(known)


def add_utilities(sheets: Sheets) -> None:
    """Add a utility column for each visit's answers, and make those the effect."""
    roles = sheets.roles
    if not roles.value_set:
        if roles.eq5d_columns:
            raise ChoiceNeeded(
                "EQ-5D answers need a value set to become utilities. Give one with --value-set.", "value_set"
            )
        return
    visits = _named_visits(sheets) if roles.eq5d_columns else _guessed_visits(sheets)
    names = [f"{UTILITY} {when}" for when in visits] if len(visits) > 1 else [UTILITY]
    highest = 0
    for name, columns in zip(names, visits.values(), strict=True):
        states = states_of(sheets, columns)
        highest = max([highest, *(int(digit) for state in np.unique(states[states > 0]) for digit in f"{state:.0f}")])
        sheets.add(sheets.position(columns[0]), {name: valued(sheets, states, columns)})
    is_5l = any("5" in state for state, _ in roles.value_set)
    if is_5l and highest <= 3 and roles.eq5d_version != "5L":
        sheets.ask(
            "value_set_levels",
            "The value set is for EQ-5D-5L, but no answer is above 3. If the answers are 3L, give a 3L --value-set. "
            "If they are 5L, say so with --eq5d-version 5L.",
            Answer("The answers are 5L", eq5d_version="5L"),
        )
    sheets.set(eq5d_columns=[column for columns in visits.values() for column in columns])
    chosen = [name for role in EFFECT_ROLES if (name := getattr(roles, role))]
    if not chosen:
        sheets.set(**{"utility_columns": names} if len(names) > 1 else {"utility": UTILITY})
    if len(names) > 1 and not roles.visit_times and not times_in(names):
        _months_if_a_year(sheets, names)


def _guessed_visits(sheets: Sheets) -> dict[str, list[str]]:
    found = answer_columns(sheets.free) or {c: [c] for c in sheets.free if holds_states(sheets.table(c), c)}
    if not found:
        raise ChoiceNeeded(
            "Which columns hold the EQ-5D answers? Name them with --eq5d-columns, visit by visit: mobility, "
            "self-care, usual activities, pain and anxiety; or one column of states, such as 11213, for each.",
            "eq5d_columns",
        )
    if len(found) == 1:
        return found
    visits = {rest: visit_in(rest or "baseline") for rest in found}
    timed = {rest: visit for rest, visit in visits.items() if visit}
    if len({visit.when for visit in timed.values()}) < len(found):
        raise ChoiceNeeded(
            f"The names of {quoted([columns[0] for columns in found.values()])} do not show the order of the EQ-5D "
            "visits. Name the answers in order of time with --eq5d-columns.",
            "eq5d_columns",
        )
    stated = times_in([rest or "baseline" for rest in found]) is not None
    ordered = sorted(timed.items(), key=lambda item: item[1].order)
    return {visit.when if stated or not visit.number else str(visit.number): found[rest] for rest, visit in ordered}


def _named_visits(sheets: Sheets) -> dict[str, list[str]]:
    columns = list(sheets.spelled(sheets.roles.eq5d_columns or (), "eq5d_columns"))
    size = 1 if holds_states(sheets.table(columns[0]), columns[0]) else 5
    if len(columns) % size:
        raise InputError(f"--eq5d-columns names {len(columns)} columns, but each visit has five answers.")
    groups = [columns[start : start + size] for start in range(0, len(columns), size)]
    # The visits keep the names that a guess would give them, so that saved roles still find them.
    try:
        guessed = _guessed_visits(Sheets(sheets.tables, Roles()))
    except ChoiceNeeded:
        guessed = {}
    if list(guessed.values()) == groups:
        return guessed
    return {f"visit {number}": group for number, group in enumerate(groups)}


def states_of(sheets: Sheets, columns: Sequence[str]) -> Array:
    """Each row's state as a number such as 11213; NaN if any answer is blank."""
    table = sheets.table(columns[0])
    if len(columns) == 1:
        return table.numbers(columns[0])
    states = np.zeros(len(table))
    for column in columns:
        if column not in table.columns:
            raise InputError(f"Columns '{columns[0]}' and '{column}' must be in the same file.")
        states = 10 * states + _answers(table, column)
    return states


def _answers(table: Table, column: str) -> Array:
    stored = {value_key(label): code for code, label in table.codes.get(column, {}).items()}
    levels = table.mapped(column, lambda text: as_number(stored.get(value_key(text), text), "."), None).astype(float)
    fix = "Answers are levels from 1 to 5. If it means blank, list it in --missing-codes."
    table.refuse(column, (table.text(column)[0] >= 0) & ~np.isin(levels, range(1, 6)), "is not an EQ-5D answer", fix)
    return levels


def valued(sheets: Sheets, states: Array, columns: Sequence[str]) -> Array:
    value_set, table = dict(sheets.roles.value_set or ()), sheets.table(columns[0])
    distinct, place = np.unique(states, return_inverse=True)
    utilities = np.array([value_set.get(f"{state:.10g}", np.nan) for state in distinct])[place]
    if (unknown := np.isnan(utilities) & ~np.isnan(states)).any():
        strangers = [f"{state:.10g}" for state in dict.fromkeys(states[unknown])]
        raise InputError(
            f"The value set has no utility for {quoted(strangers)}, first answered in row "
            f"{table.frame.index[unknown.argmax()]} of {table.name} (columns {quoted(columns)}). Check the answers, "
            "and that --value-set is for the same version, 3L or 5L."
        )
    return utilities


def _months_if_a_year(sheets: Sheets, names: Sequence[str]) -> None:
    """Visits numbered 0, 6, 12 or 0, 3, 12, 24 are likely months, but may be weeks."""
    numbers = [visit.number for name in names if (visit := visit_in(name))]
    if numbers[0] == 0 and numbers[-1] % 12 == 0 and not any(number % 3 for number in numbers):
        sheets.set(visit_times=(times := [number / 12 for number in numbers]))
        sheets.ask(
            "visits_as_months",
            f"Are the EQ-5D visits {', '.join(map(str, numbers))} in months? Give their times in years with "
            f"--visit-times, which for months is {','.join(f'{time:g}' for time in times)}.",
            Answer("They are months", visit_times=times),
        )

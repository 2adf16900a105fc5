"""The small tables that a user may supply beside the data: unit costs, an EQ-5D value set and a life table."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.files.cells import words
from ceitr_core.files.data_files import DataFiles
from ceitr_core.files.reading import Upload
from ceitr_core.files.table import Table, find_column, quoted
from ceitr_core.prepare.eq5d import answer_columns, holds_states
from ceitr_core.prepare.life_table import read_life_table
from ceitr_core.prepare.national_life_tables import NATIONAL

Pairs: TypeAlias = Mapping[str, float] | Iterable[tuple[str, float]]
_HEADINGS = {"unit_costs": ("item", "unit_cost"), "value_set": ("state", "utility")}


def read_lookup(files: DataFiles, role: str) -> Any:
    """The content of one of `LOOKUPS`, as `Roles` takes it. Content that is not in a file passes through."""
    source = getattr(files, role)
    if role == "life_table" and isinstance(source, str) and source.casefold() in NATIONAL:
        return NATIONAL[source.casefold()].rows
    if not isinstance(source, pd.DataFrame | str | Path | Upload | Table):
        return source
    if role == "life_table":
        return read_life_table(files)
    table = files.read(source, role)
    if role == "value_set" and (answers := answer_columns(table.columns).get("")):
        digits = np.column_stack([table.numbers(column) for column in answers])
        table = table.with_frame(table.frame.drop(columns=answers).assign(state=digits @ 10.0 ** np.arange(4, -1, -1)))
    key, value = _two_columns(table, role, files.value_set_column if role == "value_set" else None)
    codes, texts = table.text(key)
    table.refuse(key, codes < 0, "is blank", "Fill it in, or remove the row.")
    table.refuse(key, pd.Series(codes).duplicated().to_numpy(), "is listed twice", "Keep one row for each.")
    numbers = table.numbers(value)
    table.refuse(value, np.isnan(numbers), "is blank", "Fill it in, or remove the row.")
    return [(texts[code], float(number)) for code, number in zip(codes, numbers, strict=True)]


def _two_columns(table: Table, role: str, country: str | None) -> tuple[str, str]:
    """The columns by their names or, if there are only two, by their order."""
    named = {"_".join(words(column)): column for column in table.columns}
    key, value = _HEADINGS[role]
    states = [column for column in table.columns if role == "value_set" and holds_states(table, column)]
    if states and country:
        return states[0], find_column([table], country, "--value-set-column")
    if key in named and value in named:
        return named[key], named[value]
    if len(table.columns) == 2:
        first, second = table.columns
        return (second, first) if named.get(key) == second or named.get(value) == first else (first, second)
    if states:
        countries = [column for column in table.columns if column != states[0]]
        message = f"{table.name} has a value set for each of {quoted(countries, 30)}. Name one with --value-set-column."
        raise ChoiceNeeded(message, "value_set_column", countries, stand_in=countries[0])
    raise InputError(f"{table.name} needs the columns '{key}' and '{value}'. It has {quoted(table.columns, 10)}.")

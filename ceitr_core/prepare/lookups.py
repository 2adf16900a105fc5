"""The two small tables that a user may supply beside the data: unit costs, and an EQ-5D value set."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ceitr_core.common import InputError
from ceitr_core.files.cells import words
from ceitr_core.files.reading import Source, Upload, read_table
from ceitr_core.files.table import Table, quoted
from ceitr_core.prepare.eq5d import answer_columns

Pairs: TypeAlias = Mapping[str, float] | Iterable[tuple[str, float]]
_HEADINGS = {"unit_costs": ("item", "unit_cost"), "value_set": ("state", "utility")}


def read_lookup(source: Source | Pairs, role: str) -> Pairs:
    """The pairs in a file or DataFrame of "unit_costs" or a "value_set". Pairs themselves pass through."""
    if not isinstance(source, pd.DataFrame | str | Path | Upload | Table):
        return source
    table = read_table(source)
    if role == "value_set" and (answers := answer_columns(table.columns).get("")):
        digits = np.column_stack([table.numbers(column) for column in answers])
        table = table.with_frame(table.frame.drop(columns=answers).assign(state=digits @ 10.0 ** np.arange(4, -1, -1)))
    key, value = _two_columns(table, role)
    codes, texts = table.text(key)
    table.refuse(key, codes < 0, "is blank", "Fill it in, or remove the row.")
    table.refuse(key, pd.Series(codes).duplicated().to_numpy(), "is listed twice", "Keep one row for each.")
    numbers = table.numbers(value)
    table.refuse(value, np.isnan(numbers), "is blank", "Fill it in, or remove the row.")
    return [(texts[code], float(number)) for code, number in zip(codes, numbers, strict=True)]


def _two_columns(table: Table, role: str) -> tuple[str, str]:
    """The columns by their names or, if there are only two, by their order."""
    named = {"_".join(words(column)): column for column in table.columns}
    key, value = _HEADINGS[role]
    if key in named and value in named:
        return named[key], named[value]
    if len(table.columns) == 2:
        first, second = table.columns
        return (second, first) if named.get(key) == second or named.get(value) == first else (first, second)
    raise InputError(f"{table.name} needs the columns '{key}' and '{value}'. It has {quoted(table.columns, 10)}.")

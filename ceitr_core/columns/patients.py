"""Which rows belong to which patient, in one file or several."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import Array, InputError, Notice, counted
from ceitr_core.compiling import kernel
from ceitr_core.files.cells import natural_key, value_key
from ceitr_core.files.table import Table, find_column, quoted

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, and the patient of each row: -1 for a row that belongs to nobody analysed."""

    table: Table
    patient: Array


@dataclass(frozen=True, eq=False)
class Patients:
    """Patients, and their rows in the main file, in any joined to it, and in the cost file if there is one."""

    ids: Array
    files: tuple[Rows, ...]
    notices: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self, column: str, prefer_costs: bool = False) -> Rows:
        return next(rows for rows in self.files[:: -1 if prefer_costs else 1] if column in rows.table.columns)

    def heading(self, column: str, prefer_costs: bool = False) -> str:
        return self.rows(column, prefer_costs).table.heading(column)

    def by_row(self, column: str) -> Array:
        """A number per row, with no checks: from the cost file, if that has the column."""
        return self.rows(column, prefer_costs=True).table.try_numbers(column)[0]

    def select(self, chosen: Array) -> "Patients":
        """The patients at positions `chosen`, in that order."""
        position = np.full(len(self) + 1, -1)
        position[chosen] = np.arange(len(chosen))
        files = tuple(Rows(rows.table, position[rows.patient]) for rows in self.files)
        return Patients(self.ids[chosen], files, self.notices)

    def given_ids(self, column: str | None) -> pd.Index:
        """The ids in the type that they came in, so that results merge with the user's own table.

        Those of a text file are whole numbers if all are written as such; '007' stays text.
        """
        rows = self.files[0]
        if not column or not rows.table.typed:
            whole = all(_WHOLE_NUMBER.fullmatch(text) for text in self.ids)
            return pd.Index(self.ids.astype(np.int64) if whole else self.ids)
        patient, first_row = np.unique(rows.patient, return_index=True)
        ids = rows.table.frame[column].iloc[first_row[patient >= 0]]
        return pd.Index(ids, dtype=ids.dtype if pd.api.types.is_string_dtype(ids) else ids.infer_objects().dtype)

    def numbers(self, column: str) -> Array:
        """A value per patient, NaN if blank."""
        return self._constant(column, self.rows(column).table.numbers(column))

    def labels(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """Each patient's index into the sorted levels (NaN if blank), and the levels."""
        codes, levels = _levels(self.rows(column), column)
        return self._constant(column, codes), levels

    def level_count(self, column: str) -> int:
        """How many different values the column has, letter case aside."""
        return len({text.casefold() for text in self.rows(column).table.text(column)[1]})

    def first_numbers(self, column: str) -> Array:
        """Each patient's first number, with no checks."""
        rows = self.rows(column)
        return self.first_of(rows, rows.table.try_numbers(column)[0])

    def totals(self, column: str) -> Array:
        """Each patient's sum, with no checks and blanks as zero. What is only repeated in every row counts once."""
        if not self.share_varying(column):
            return np.nan_to_num(self.first_numbers(column))
        rows = self.rows(column)
        return np.bincount(rows.patient + 1, np.nan_to_num(rows.table.try_numbers(column)[0]), len(self) + 1)[1:]

    def first_of(self, rows: Rows, values: Array) -> Array:
        """From a value per row, each patient's first that is not blank."""
        return self._collapse(rows, values)[0]

    def share_varying(self, column: str) -> float:
        """Of the patients with several rows, the share in whom the column changes."""
        rows = self.rows(column)
        several = (np.bincount(rows.patient + 1)[1:] > 1).sum()
        if not several:
            return 0.0
        values, unreadable = rows.table.try_numbers(column)
        differs = self._collapse(rows, _levels(rows, column)[0] if unreadable.any() else values)[1]
        return len(np.unique(rows.patient[differs])) / several

    def refuse(self, column: str, faulty: Array, problem: str, fix: str) -> None:
        """Like `Table.refuse`, with one flag per patient."""
        if faulty.any():
            rows = self.rows(column)
            first = np.zeros(len(rows.table), dtype=bool)
            first[np.unique(rows.patient, return_index=True)[1]] = True
            rows.table.refuse(column, first & np.append(faulty, False)[rows.patient], problem, fix)

    def _collapse(self, rows: Rows, values: Array) -> tuple[Array, Array]:
        """Each patient's first value that is not blank, and the rows that differ from it."""
        return _first_values(
            np.require(rows.patient, np.int64, ["C", "W"]), np.require(values, float, ["C", "W"]), len(self)
        )

    def _constant(self, column: str, values: Array) -> Array:
        rows = self.rows(column)
        first, differs = self._collapse(rows, values)
        if differs.any():
            who = quoted([self.ids[rows.patient[differs.argmax()]]])
            fix = "It must have one value per patient: correct it, or choose another column."
            rows.table.refuse(column, differs, f"changes within a patient (first for id {who})", fix)
        return first


def _levels(rows: Rows, column: str) -> tuple[Array, tuple[str, ...]]:
    """Spellings that differ only in letter case are one level, shown in its commonest spelling."""
    codes, texts = rows.table.text(column)
    counts = np.bincount(codes[(codes >= 0) & (rows.patient >= 0)], minlength=len(texts))
    keys = [value_key(text) for text in texts]
    spellings: dict[str, str] = {}
    for index in sorted(np.flatnonzero(counts), key=lambda index: (-counts[index], texts[index])):
        spellings.setdefault(keys[index], texts[index])
    order = {key: place for place, key in enumerate(sorted(spellings, key=lambda key: (natural_key(key), key)))}
    places = np.array([*(order.get(key, np.nan) for key in keys), np.nan])
    return places[codes], tuple(spellings[key] for key in order)


def identify(tables: Sequence[Table], id_column: str | None, treatment: str | None = None) -> Patients:
    """Group rows into patients, in order of first appearance. Without an id, each row is a patient."""
    table = tables[0]
    if not id_column:
        if len(tables) > 1:
            raise InputError("The two files are joined on the patient's id. Name its column with --id.")
        return Patients(np.arange(1, len(table) + 1).astype(str), (Rows(table, np.arange(len(table))),))
    patient, ids = table.text(find_column([table], id_column, "--id"))
    notices = []
    if (patient < 0).any() and treatment and treatment in table.columns:
        nameless = patient < 0
        table.refuse(id_column, nameless & ~table.blank(treatment), "is blank", "Give every row its id.")
        where = quoted(table.frame.index[nameless]).replace("'", "")
        notices.append(Notice("rows_ignored", f"Rows of {table.name} with no id and no arm were ignored: {where}."))
    files = [Rows(table, patient)]
    for costs in tables[1:]:
        column = find_column([costs], id_column, "--id, which both files need")
        codes, cost_ids = costs.text(column)
        if treatment:
            costs.refuse(column, codes < 0, "is blank", "Give every row its id.")
        match = match_ids(ids, cost_ids)
        strangers = [text for text, found in zip(cost_ids, match, strict=True) if found < 0]
        if len(strangers) == len(cost_ids):
            raise InputError(
                f"No id in column '{column}' of {costs.name} ({quoted(strangers, 3)}) is in {table.name} "
                f"({quoted(ids, 3)}). Write the ids the same way in both files."
            )
        if strangers:
            message = (
                f"{costs.name} has rows for {counted(len(strangers), 'id')} not in {table.name}, which were not used."
            )
            notices.append(Notice("unmatched_costs", message, quoted(strangers)))
        files.append(Rows(costs, np.append(match, -1)[codes]))
    return Patients(np.array(ids, dtype=object), tuple(files), tuple(notices))


def match_ids(ids: list[str], others: list[str]) -> Array:
    """The position of each of `others` in `ids`, or -1. Spreadsheets strip leading zeros, so '7' finds '007'."""
    exact = {text: position for position, text in enumerate(ids)}
    keys = [text.casefold().lstrip("0") for text in ids]
    counts = Counter(keys)
    loose = {key: position for position, key in enumerate(keys) if counts[key] == 1}
    return np.array([exact.get(text, loose.get(text.casefold().lstrip("0"), -1)) for text in others], dtype=int)


@kernel()
def _first_values(patient: Array, values: Array, patients: int) -> tuple[Array, Array]:
    first, differs = np.full(patients, np.nan), np.zeros(len(values), dtype=np.bool_)
    for row, value in enumerate(values):
        if patient[row] >= 0 and not np.isnan(value):
            if np.isnan(first[patient[row]]):
                first[patient[row]] = value
            differs[row] = value != first[patient[row]]
    return first, differs

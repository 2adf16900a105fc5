"""Getting the tables together: one name for the id, row filters, and more files joined on the id."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import match_ids
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import Table, as_spelled, find_column, quoted
from ceitr_core.prepare.tables_and_roles import Sheets

_MATCHED = 0.5  # the share of a column's values that must be ids for it to be taken as the id


def settle_id(sheets: Sheets) -> None:
    """Find the main table's id, and give the id of every other table the same name."""
    if "," in (sheets.roles.id or ""):
        sheets.tables[:] = [with_combined_id(table, sheets.roles.id or "") for table in sheets.tables]
    main = sheets.tables[0]
    if sheets.roles.id is None:
        names = vocabulary.candidates("id", [column for column in sheets.free if column in main.columns])
        # Software that stacks imputations adds an id of its own for each row; the study's own id comes first.
        sheets.set(id=min(names, key=lambda name: (name.startswith((".", "_")), name != "USUBJID"), default=None))
    if not sheets.roles.id:
        return
    sheets.set(id=(name := find_column([main], _first_absent(main, sheets.roles.id), "--id")))
    for position, table in enumerate(sheets.tables[1:], 1):
        if "," in name and (absent := _first_absent(table, name)) != name:
            find_column([table], absent, "--id, which every file needs")
        if name not in table.columns and (own := _id_in(table, name, main.text(name)[1])):
            sheets.tables[position] = table.with_frame(table.frame.rename(columns={own: name}))
            if own.casefold() != name.casefold():
                sheets.note("id_matched", f"Column '{own}' of {table.name} was matched with the id '{name}'.")


def _parts(name: str) -> list[str]:
    return [part.strip() for part in name.split(",")]


def _first_absent(table: Table, name: str) -> str:
    """The id as the table spells it or, if it lacks a part of one such as site,id, that part."""
    if as_spelled(table.columns, name):
        return name
    return next((part for part in _parts(name) if not as_spelled(table.columns, part)), ",".join(_parts(name)))


def with_combined_id(table: Table, name: str) -> Table:
    """For an id such as site,id, add a column of that name with values such as 3/17, if the table has its parts."""
    if as_spelled(table.columns, name) or not all(as_spelled(table.columns, part) for part in _parts(name)):
        return table
    columns, parts = [find_column([table], part, "--id") for part in _parts(name)], []
    for column in columns:
        codes, texts = table.text(column)
        table.refuse(column, codes < 0, "is blank", "It is part of the id, so every row needs it.")
        parts.append(np.array([text.replace("/", "//") for text in texts], dtype=object)[codes])
    return table.with_columns(
        {",".join(columns): pd.Series(map("/".join, zip(*parts, strict=True)), table.frame.index)}
    )


def _id_in(table: Table, name: str, ids: list[str]) -> str | None:
    """The column of the same name; else the one, named like an id if any is, that holds the main table's ids."""
    if same := as_spelled(table.columns, name):
        return same

    def holds_ids(column: str) -> bool:
        texts = table.text(column)[1]
        return (match_ids(ids, texts) >= 0).sum() >= _MATCHED * max(len(texts), len(ids) / 2)

    named = vocabulary.candidates("id", table.columns)
    fitting = list(filter(holds_ids, named)) or list(filter(holds_ids, table.columns))
    if len(fitting) > 1:
        raise InputError(f"Any of {quoted(fitting)} in {table.name} could be the id. Rename the right one '{name}'.")
    return next(iter(fitting or named), None)


def filter_rows(sheets: Sheets) -> None:
    """Keep the rows that meet `--where`. Values of one column are alternatives; all columns must be met."""
    wanted: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for condition in sheets.roles.where or ():
        name, _, value = condition.partition("=")
        [column] = sheets.spelled([name.removesuffix("!")], "where")
        wanted[column, name.endswith("!")].append(value.strip())
    for (column, excluded), values in wanted.items():
        for position in [k for k, table in enumerate(sheets.tables) if column in table.columns]:
            kept = _holds(sheets.tables[position], column, values) != excluded
            rare = [value for value in values if _few_have(sheets, sheets.tables[position], column, value)]
            named = [quoted([value]) for value in values if value not in rare]
            named += [f"{counted(len(rare), 'value')} that few patients have"] * bool(rare)
            private = f"The filter names {quoted(rare, len(rare))}." * bool(rare)
            _keep(sheets, position, kept, f"'{column}' is{' not' * excluded} {' or '.join(named)}", private)


def _few_have(sheets: Sheets, table: Table, column: str, value: str) -> bool:
    """Whether naming the value could point to a patient, as an id does."""
    rows, id_column = _holds(table, column, [value]), sheets.roles.id or ""
    patients = np.unique(table.text(id_column)[0][rows]) if id_column in table.columns else np.flatnonzero(rows)
    return len(patients) < SMALLEST_GROUP


def _holds(table: Table, column: str, values: list[str]) -> Array:
    codes, texts = table.text(column)
    keys, labels = [*map(value_key, texts), ""], table.codes.get(column, {})
    hit = np.zeros(len(keys), dtype=bool)
    for value in values:
        # A labelled value may be named by its label or by its stored code.
        spellings = {value_key(value), value_key(labels.get(value_key(value), value))}
        if not (found := np.array([key in spellings for key in keys])).any():
            raise InputError(
                f"No row of {table.name} has '{value}' in column '{column}' (--where). It holds {quoted(texts)}."
            )
        hit |= found
    return hit[codes]


def _keep(sheets: Sheets, position: int, kept: Array, how: str, private: str) -> None:
    table, id_column = sheets.tables[position], sheets.roles.id or ""
    if not kept.any():
        raise InputError(f"No row of {table.name} is left where {how}. Check --where. {private}".strip())
    sheets.tables[position] = table.take(kept)
    message = f"Kept {kept.sum():,} of {counted(len(table), 'row')} of {table.name}, where {how}."
    sheets.notices.append(Notice("rows_filtered", message, private=private))
    if 0 < position <= len(sheets.roles.join or ()) and id_column in table.columns:
        # A joined file describes patients, so those whom it no longer holds leave the main table too.
        main = sheets.tables[0]
        codes, ids = main.text(id_column)
        had, has = (
            np.append(match_ids(each.text(id_column)[1], ids) >= 0, False) for each in (table, sheets.tables[position])
        )
        if (gone := (had & ~has)[codes]).any():
            _keep(sheets, 0, ~gone, f"{how} in {table.name}", private)


def check_joins(sheets: Sheets) -> None:
    """Each joined file must have one row for a patient, and agree with the others where they share a column."""
    joined, id_column = range(1, 1 + len(sheets.roles.join or ())), sheets.roles.id or ""
    if joined and not id_column:
        raise ChoiceNeeded(
            "Files are joined on the patient's id. Name its column with --id.", "id", sheets.tables[0].columns
        )
    for position in joined:
        table, patients = sheets.tables[position], sheets.patients()
        patient = patients.files[position].patient
        repeated = (patient >= 0) & (np.bincount(patient + 1)[patient + 1] > 1)
        fix = "A joined file has one row for each patient. Choose rows with --where, or give cost rows with --costs."
        table.refuse(id_column, repeated, "repeats a patient", fix)
        shared = [name for name in table.columns if name != id_column and sheets.position(name) < position]
        for name in shared:
            _check_same(sheets, name, position)
        sheets.tables[position] = table.with_frame(table.frame.drop(columns=shared))
        absent = np.setdiff1d(np.arange(len(patients)), patient)
        message = (
            f"Joined {table.name}, which has a row for {len(patients) - len(absent):,} of {len(patients):,} patients."
        )
        if len(absent):
            sheets.note("join_incomplete", f"{message} The others' values are blank.", quoted(patients.ids[absent]))
        else:
            sheets.note("joined", message)


def _check_same(sheets: Sheets, column: str, position: int) -> None:
    first = sheets.position(column)
    numbering: dict[str, int] = {}

    def coded(table: Table) -> Array:
        return table.mapped(column, lambda text: numbering.setdefault(value_key(text), len(numbering)), np.nan)

    table = sheets.tables[position]
    earlier, own = sheets.in_rows_of(position, coded(sheets.tables[first]), first), coded(table)
    differs = np.abs(earlier - own) > 0
    table.refuse(column, differs, f"differs from that of {sheets.tables[first].name}", "Remove or rename one of them.")

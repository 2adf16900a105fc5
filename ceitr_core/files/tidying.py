"""What a spreadsheet holds besides its data: a row of units, totals at the foot, and errors such as #DIV/0!."""

import re
from dataclasses import replace

import numpy as np

from ceitr_core.common import Notice
from ceitr_core.files.cells import as_text, is_error, is_number
from ceitr_core.files.table import Table, quoted, untyped_columns
from ceitr_core.files.totals import holds_numbers, totals_rows

_MONEY = r"(?:us|au|ca|nz|[acr])?\$|[€£¥₹₩]|usd|eur|gbp|chf|cad|aud|nzd|jpy|sek|nok|dkk|kr|pounds?|dollars?|euros?"
_UNIT = re.compile(
    rf"(?:in |\d{{4}} )?(?:(?:{_MONEY})(?: ?['’,]?000s?|[km])?|years?|yrs?|y|months?|mths?|mos?|weeks?|wks?|days?|d"
    r"|hours?|hrs?|minutes?|mins?|qalys?|utility|%|percent|[kmµ]?g|[cm]m|m|mmhg|[mµ]mol|ml|points?|score|count|visits"
    r"|nights|jahre|monate|wochen|tage|ans|mois|jours)\.?(?:(?:/| per ).+|,? \d{4}.*)?"
)


def tidied(table: Table) -> Table:
    return _without_errors(_without_totals(_without_units(table)))


def _noted(table: Table, code: str, message: str) -> Table:
    return replace(table, notices=(*table.notices, Notice(code, message)))


def _without_units(table: Table) -> Table:
    """The first row gives units if it has one above a column of numbers, and nothing that a patient would have."""
    if len(table) < 2:
        return table
    units, recognised = {}, False
    for column in table.columns:
        text = as_text(table.frame[column].iloc[0])
        if text is None:
            continue
        units[column] = " ".join(re.sub(r"[()\[\]{}]", " ", text).lower().split())
        is_unit = bool(_UNIT.fullmatch(units[column]))
        if is_number(text) and not (is_unit and "000" in text):
            return table
        codes, _ = table.text(column)
        if np.count_nonzero(codes == codes[0]) > 1:
            return table
        is_bracketed = text[0] in "([" and text[-1] in ")]"
        recognised |= (is_unit or is_bracketed) and holds_numbers(table.frame[column].iloc[1:])
    only_dashes = set(units.values()) <= {"-", "–", "—"}  # none of the columns has a unit
    if not (recognised or (len(units) > 1 and only_dashes)):
        return table
    shown = ", ".join(f"{quoted([unit])} for '{column}'" for column, unit in list(units.items())[:10])
    message = f"Row {table.frame.index[0]} of {table.name} was read as units, not as a patient: {shown}."
    return _noted(replace(table.take(np.arange(1, len(table))), units=units), "units_row", message)


def _without_totals(table: Table) -> Table:
    found = totals_rows(table)
    if not found:
        return table
    rows = ", ".join(f"row {table.frame.index[place]} ({label})" for place, label in found.items())
    message = f"Totals or summaries at the foot of {table.name} were left out, as they are not patients: {rows}."
    return _noted(table.take(np.delete(np.arange(len(table)), list(found))), "totals_row", message)


def _without_errors(table: Table) -> Table:
    """Errors become blanks, and are named. Kept as text, one would turn a column of numbers into categories."""
    changed, places = {}, []
    for name, column in untyped_columns(table.frame):
        cells = column.cat.categories if column.dtype == "category" else column.unique()
        errors = [cell for cell in cells.tolist() if isinstance(cell, str) and is_error(cell)]
        if errors and (faulty := column.isin(errors)).any():  # a category may be left from a row of totals
            changed[name] = column.mask(faulty)
            rows = [str(row) for row in column.index[faulty]]
            more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
            places.append(f"'{name}' has {quoted(errors)} in row{'s' * (len(rows) > 1)} {', '.join(rows[:10])}{more}")
    if not changed:
        return table
    message = (
        f"Cells of {table.name} that hold a spreadsheet error were read as blank: {'; '.join(places)}. "
        "If their values are known, mend the formulas and save the file again."
    )
    return _noted(table.with_columns(changed), "error_cells", message)

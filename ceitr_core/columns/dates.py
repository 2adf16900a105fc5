"""Calendar dates, however they are written. The order of day and month is asked about if the dates do not show it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from ceitr_core.columns.roles import DATE_ROLES
from ceitr_core.columns.vocabulary import candidates, cost_columns
from ceitr_core.common import Array, ChoiceNeeded, InputError, listed
from ceitr_core.files.cells import are_strays, as_text
from ceitr_core.files.table import Table, quoted

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T:]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_YEAR, _MONTH_NAME = r"(?P<year>\d{4}|\d\d)", rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_PLAIN_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>19\d\d|20\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/ ]?{_MONTH_NAME}[-/, ]*{_YEAR}",
        rf"{_MONTH_NAME} ?(?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
    )
]
_EITHER_ORDER = re.compile(rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}{_CLOCK}", re.IGNORECASE)
_DECIMAL = re.compile(r"-?\d*\.\d*")
_SAMPLE = 50
_FIRST_SERIAL = 10_000  # 1927, in Excel
_LAST_SERIAL = 80_000  # a count of days, as Excel, Stata, SAS and R store dates, is below this


def _day_number(text: str, order: str) -> float:
    """Days since year 1, or NaN if the text is no date."""
    if found := _EITHER_ORDER.fullmatch(text):
        day, month = (found["first"], found["second"])[:: 1 if order == "dmy" else -1]
    elif found := next(filter(None, (form.fullmatch(text) for form in _PLAIN_FORMS)), None):
        day, month = found["day"], found["month"]
    else:
        return np.nan
    year = int(found["year"])
    if year < 100:
        year += 1900 if year >= 69 else 2000
    with suppress(ValueError):
        return date(year, int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1, int(day)).toordinal()
    return np.nan


def is_date(table: Table, column: str) -> bool:
    """Whether most of the column's values are written as dates."""
    cells = table.frame[column]
    if cells.dtype.kind in "Mb":
        return cells.dtype.kind == "M"
    distinct = cells.cat.categories if cells.dtype == "category" else cells.dropna().iloc[: 20 * _SAMPLE].unique()
    sample = distinct[:_SAMPLE].tolist()
    if all(isinstance(cell, str) and _DECIMAL.fullmatch(cell) for cell in sample[1::3]) and len(sample) > 20:
        return False  # a third are plain numbers, which settles it quickly
    first = [text for cell in sample if (text := as_text(cell))]
    candidates = [text for text in first if len(text) >= 6 and not _DECIMAL.fullmatch(text)]
    dates = sum(any(_day_number(text, order) > 0 for order in ("dmy", "mdy")) for text in candidates)
    return dates > 0.7 * len(first)


def is_serial_date(table: Table, column: str) -> bool:
    """Whether a column named as a date holds Excel's counts of days, as a CSV does when the format was lost."""
    named = re.search(r"date|dt$", column, re.IGNORECASE) or any(candidates(role, [column]) for role in DATE_ROLES)
    if not named or cost_columns([column]):
        return False
    values, unreadable = table.try_numbers(column)
    known = values[~np.isnan(values)]
    return len(known) > 0 and not unreadable.any() and bool(((known > _FIRST_SERIAL) & (known < _LAST_SERIAL)).all())


def date_order(columns: Sequence[tuple[Table, str]]) -> str | None:
    """Whether the day ("dmy") or the month ("mdy") comes first, from all the columns. None if it never matters."""
    shown: dict[str, list[tuple[Table, str, str]]] = defaultdict(list)
    cells = Counter[str]()
    for table, column in columns:
        for text, count in table.counted_texts(column):
            if (found := _EITHER_ORDER.fullmatch(text)) and (first := int(found["first"])) != int(found["second"]):
                evidence = "dmy" if first > 12 else "mdy" if int(found["second"]) > 12 else "either"
                shown[evidence].append((table, column, text))
                cells[evidence] += count

    def located(evidence: str, most: int = 1) -> str:
        places = shown[evidence][:most]
        return listed(f"'{text}' (row {table.row_of(column, text)} of '{column}')" for table, column, text in places)

    if cells["dmy"] and cells["mdy"]:
        raise InputError(
            f"The day comes first in {located('dmy')}, but the month first in {located('mdy')}. Write all dates one "
            "way, such as 2016-01-31."
        )
    order = next((order for order in ("dmy", "mdy") if cells[order]), None)
    if cells["either"] and (order is None or are_strays(cells[order], cells["either"])):
        _, column, text = shown["either"][0]
        others = f"only {located(order, 3)}, which may be mistyped," if order else "no other date"
        raise ChoiceNeeded(
            f"In column '{column}', '{text}' could have the day first (dmy) or the month first (mdy), and {others} "
            "shows which. Say which with --date-order.",
            "date_order",
            ("dmy", "mdy"),
        )
    return order


def day_numbers(columns: Sequence[tuple[Table, str]], order: str | None) -> list[Array]:
    """Each column as days from one origin, NaN where blank. Dates that have lost their format are counts of days."""
    filled = [(table, column) for table, column in columns if not table.blank(column).all()]
    counts = [column for table, column in filled if _is_day_count(table, column)]
    if counts and len(counts) < len(filled):
        raise InputError(
            f"Column {quoted(counts[:1])} holds plain numbers, such as Excel's serial dates, but the other dates "
            "do not. "
            "Format it as dates, and save the file again."
        )
    if counts:
        return [table.numbers(column) for table, column in columns]
    found = []
    for table, column in columns:
        days = table.mapped(column, lambda text: _day_number(text, order or "dmy"), np.nan)
        unread = np.isnan(days) & (table.text(column)[0] >= 0)
        table.refuse(column, unread, "is not a date", "Write it like 2016-01-31, or leave it blank.")
        placeholder = (days > date(2200, 1, 1).toordinal()) | (days <= date(1900, 1, 1).toordinal())
        table.refuse(column, placeholder, "has an impossible date", "If it means blank, list it in --missing-codes.")
        found.append(days)
    return found


def _is_day_count(table: Table, column: str) -> bool:
    values, unreadable = table.try_numbers(column)
    return not unreadable.any() and bool(np.nanmax(np.abs(values)) < _LAST_SERIAL)

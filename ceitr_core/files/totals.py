"""Finding the totals and other summaries at the foot of a table, without mistaking a patient for one.

A word alone is weak evidence: 'ALL' is a leukaemia, 'Total' a knee replacement and 'Max' a name. So a label counts
only where no patient's value could stand, or if the row's numbers bear it out.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.common import Array, ChoiceNeeded
from ceitr_core.files.cells import as_text, is_error, is_number
from ceitr_core.files.table import Table, quoted

_MOST_ROWS = 10
_LEAST_ABOVE = 3
_PLAIN_WORDS = (
    r"(?:grand |sub-?)?totals?|mean|average|avg|median|overall|std\.? ?dev\w*|standard deviation|minimum|maximum"
    r"|all (?:patients|participants|subjects)|summe|gesamt|insgesamt|mittelwert|totaal|totale|totalt|somme|moyenne"
)
_ALSO_NAMES = r"sums?|all|n|count|sd|se|min|max"
_LABEL = re.compile(rf"\b(?:{_PLAIN_WORDS})\b|^\W*(?:{_ALSO_NAMES})(?:\W*$| \(| of )", re.IGNORECASE)
_PLAIN_LABEL = re.compile(rf"(?:[a-z]+ )?(?:{_PLAIN_WORDS})(?:[ :].*)?", re.IGNORECASE)
_Statistic = Callable[[Array], Any]
_USUAL: tuple[_Statistic, ...] = (np.sum, np.mean, len)
_NAMED: dict[str, tuple[_Statistic, ...]] = {
    "min": (np.min,),
    "max": (np.max,),
    "med": (np.median,),
    "sd": (np.std, lambda values: np.std(values, ddof=1)),
}


def holds_numbers(column: pd.Series) -> bool:
    """Whether nearly all of the first cells that are not blank are numbers."""
    texts = [text for cell in column.iloc[:200] if (text := as_text(cell)) and not is_error(text)]
    return bool(texts) and sum(map(is_number, texts)) >= 0.9 * len(texts)


def totals_rows(table: Table) -> dict[int, str]:
    """The position of each summary row, and how to describe it."""
    first = max(_LEAST_ABOVE, len(table) - _MOST_ROWS)
    foot = [
        _Row.of(table, place, cells) for place, cells in enumerate(table.frame.iloc[first:].to_numpy(object), first)
    ]
    for start, top in enumerate(foot):
        # A footnote may follow the totals. It is not ours to drop.
        rows = [top, *(row for row in foot[start + 1 :] if row.numbers or len(row.texts) > 1)]
        if all(row.is_summary(top.place) for row in reversed(rows)):
            return {row.place: row.description for row in rows}
    return {}


@dataclass
class _Row:
    """The cells of a row that are not blank, by column. Methods judge it against the first `above` rows."""

    table: Table
    place: int
    texts: dict[str, str]
    numbers: dict[str, str]

    @classmethod
    def of(cls, table: Table, place: int, cells: Array) -> "_Row":
        row = cls(table, place, {}, {})
        for column, text in zip(table.columns, map(as_text, cells), strict=True):
            if text is None or is_error(text) or not text.strip("-–—"):
                continue
            if is_number(text):
                row.numbers[column] = text
            else:
                row.texts[column] = text
        return row

    @property
    def description(self) -> str:
        return quoted(list(self.texts.values())[:1]) or "no label"

    def is_summary(self, above: int) -> bool:
        for column, text in self.texts.items():
            if _LABEL.search(text) and not self.repeats(column, above):
                return self.is_out_of_place(column, above) or self.bears_out(text, above)
        return self.adds_up(above)

    def repeats(self, column: str, above: int) -> bool:
        """Whether a patient has the same text in this column."""
        codes, _ = self.table.text(column)
        return bool((codes[:above] == codes[self.place]).any())

    def is_out_of_place(self, column: str, above: int) -> bool:
        """Whether the label starts the row, and stands where a patient's row would have an id."""
        before = self.table.columns[: self.table.columns.index(column)]
        if any(name in self.numbers for name in before):
            return False
        has_category = any(self.repeats(name, above) for name in self.texts)
        is_plain = _PLAIN_LABEL.fullmatch(self.texts[column]) is not None
        if any(not self.table.blank(name)[:above].any() for name in before):
            return not any(name in self.texts for name in before) and not has_category
        if holds_numbers(self.table.frame[column].iloc[:above]):
            return is_plain or not has_category
        # Among ids that are text, a word that is no name. Ids have a digit, which categories seldom all do.
        ids = (as_text(cell) or "0" for cell in self.table.frame[column].iloc[: min(above, 200)])
        return is_plain and all(re.search(r"\d", text) for text in ids)

    def bears_out(self, label: str, above: int) -> bool:
        """Whether every number is the statistic that the label names, and the row is not also a patient's."""
        named = (statistics for word, statistics in _NAMED.items() if label.lower().startswith(word))
        statistics = next(named, _USUAL)
        if any(self.repeats(name, above) for name in self.texts) or not self.numbers:
            return False
        return all(self.matches(column, statistics, above) for column in self.numbers)

    def adds_up(self, above: int) -> bool:
        """With no known label, each number must be its column's sum, mean or count, and not by chance."""
        if not self.numbers or not all(self.matches(column, _USUAL, above) for column in self.numbers):
            return False
        if any(self.repeats(name, above) for name in self.texts):
            return False
        varied = [column for column in self.numbers if np.count_nonzero(self.values(column, above)) >= _LEAST_ABOVE]
        sums = sum(self.matches(column, (np.sum,), above) for column in varied)
        if not all(holds_numbers(self.table.frame[column].iloc[:above]) for column in self.texts):
            return sums >= 2 and above >= 10  # the text could be a patient's id
        first = self.table.columns[0]
        fractions = sum(self.table.try_numbers(column)[0][self.place] % 1 != 0 for column in varied)
        return sums >= 1 or (fractions >= 2 and first not in self.numbers)

    def values(self, column: str, above: int) -> Array:
        values = self.table.try_numbers(column)[0][:above]
        return values[~np.isnan(values)]

    def matches(self, column: str, statistics: tuple[_Statistic, ...], above: int) -> bool:
        """Whether the cell is one of these statistics of its column, to the digits that it shows."""
        try:
            values, value = self.values(column, above), self.table.try_numbers(column)[0][self.place]
        except ChoiceNeeded:  # asked again if the column is used
            return False
        if len(values) < 2 or np.isnan(value):
            return bool(value == above)  # a column of text can only be counted
        digits = len(f"{value:.6f}".rstrip("0").partition(".")[2])
        rounding = 0.5 * 10.0**-digits + 1e-4 * abs(value)  # the cells above may have been rounded too
        return any(abs(statistic(values) - value) <= rounding for statistic in statistics)

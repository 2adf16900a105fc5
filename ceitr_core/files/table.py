"""A file's rows and columns, read as text or numbers on demand, with errors in the user's terms."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice
from ceitr_core.files import decimal_mark
from ceitr_core.files.cells import are_strays, as_number, as_text, is_stored_number, value_key

_MOST_EXAMINED = 2000  # distinct texts of a column, for its decimal mark
_EITHER_WAY = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*").fullmatch  # '£2.340', but not '0.743' or '1234.567'


def quoted(items: Iterable[object], most: int = 5) -> str:
    """'a', 'b' and 3 more."""
    texts = [str(item) for item in items]
    shown = ", ".join(f"'{text if len(text) <= 40 else text[:39] + '…'}'" for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def _plain_name(name: object) -> str:
    return " ".join(str(name).replace("\ufeff", "").split())


def untyped_columns(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Those of text, categories or mixed cells. Text has the type `object` in pandas 2, and `str` in pandas 3."""
    return ((name, column) for name, column in frame.items() if column.dtype.kind == "O")


class Columns(list[str]):
    """Names in order, among which one is found at once: a file may have thousands."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__(names)
        self._members = frozenset(self)

    def __contains__(self, name: object) -> bool:
        return name in self._members


@dataclass(eq=False)
class Table:
    """The index of `frame` holds the row numbers that the user sees in the file.

    Attributes:
        decimal: The decimal mark, if the user named it.
        delimiter: What separates the cells, which hints at the decimal mark. Empty for a workbook.
        codes: For each column with value labels, the label of each stored code.
        labels: The description that the file stores for a column, if any.
        units: The unit that the file states for a column, such as "weeks", if any.
        sheets: All the sheets, or R data frames, in its file.
        typed: Whether the source gives its cells a type. A text file does not.
        odd_codes: For each column of numbers, the labelled values that lie far from the rest.
        merged: The columns in which a merged cell was copied down over several rows.
        currencies: For each column of a workbook, how many of its numbers have a format with each currency sign.
            They are counted when the file is read, and not again when rows are taken.
    """

    frame: pd.DataFrame
    name: str = "the data"
    decimal: str | None = None
    delimiter: str = ","
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    sheets: tuple[str, ...] = ()
    typed: bool = True
    odd_codes: dict[str, list[float]] = field(default_factory=dict)
    merged: tuple[str, ...] = ()
    currencies: dict[str, dict[str, int]] = field(default_factory=dict)
    _texts: dict[str, tuple[Array, list[str]]] = field(default_factory=dict, repr=False)
    _numbers: dict[str, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        names = [_plain_name(name) for name in self.frame.columns]
        names = [name or f"column {index + 1}" for index, name in enumerate(names)]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"More than one column of {self.name} is named {quoted(repeated)}. Rename one.")
        self.frame = self.frame.set_axis(names, axis=1)
        self.codes = {_plain_name(name): codes for name, codes in self.codes.items()}
        self.labels = {_plain_name(name): label for name, label in self.labels.items()}
        self.units = {_plain_name(name): unit for name, unit in self.units.items()}
        self.odd_codes = {_plain_name(name): codes for name, codes in self.odd_codes.items()}
        self.merged = tuple(map(_plain_name, self.merged))
        self.currencies = {_plain_name(name): signs for name, signs in self.currencies.items()}
        filled = np.zeros(len(self.frame), dtype=bool)
        for name in names:
            if not filled.all():
                filled |= ~self.blank(name)
        if not filled.any():
            raise InputError(f"There are no rows of data in {self.name}. It needs a header and then patients.")
        if not filled.all():
            self.frame = self.frame[filled]
            self._texts.clear()

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def columns(self) -> "Columns":
        return Columns(self.frame.columns)

    def take(self, rows: Array) -> "Table":
        """The rows that are marked, or at these positions. They keep their numbers in the file."""
        return self.with_frame(self.frame.iloc[rows])

    def with_frame(self, frame: pd.DataFrame) -> "Table":
        """The same file with other rows or columns."""
        return replace(self, frame=frame, _texts={}, _numbers={})

    def with_columns(self, columns: Mapping[str, pd.Series]) -> "Table":
        """The same file with these columns replaced or added."""
        if not columns:
            return self
        kept = self.frame.drop(columns=[name for name in columns if name in self.frame])
        frame = pd.concat([kept, pd.DataFrame(dict(columns), self.frame.index)], axis=1)
        table = self.with_frame(frame[list(dict.fromkeys([*self.frame.columns, *columns]))])
        if len(table) == len(self):  # what was read of the other columns still holds
            table._texts = {name: read for name, read in self._texts.items() if name not in columns}
            table._numbers = {name: read for name, read in self._numbers.items() if name not in columns}
        return table

    def heading(self, column: str) -> str:
        """All that the file says of a column: its name, its label and its unit."""
        return " ".join(filter(None, [column, self.labels.get(column), self.units.get(column)]))

    def preview(self, rows: int, columns: int) -> pd.DataFrame:
        """The first cells, as text."""
        return self.frame.iloc[:rows, :columns].astype(object).map(lambda cell: as_text(cell) or "")

    def _is_stored_number(self, column: str) -> bool:
        dtype = self.frame[column].dtype
        return pd.api.types.is_float_dtype(dtype) or pd.api.types.is_integer_dtype(dtype)

    def blank(self, column: str) -> Array:
        if self._is_stored_number(column):  # a nullable column's `isna` misses a true NaN
            return np.isnan(self.frame[column].to_numpy(dtype=float, na_value=np.nan))
        return self.text(column)[0] < 0

    def text(self, column: str) -> tuple[Array, list[str]]:
        """Each row's index into the column's distinct texts (-1 if blank), and those texts."""
        if column not in self._texts:
            try:
                codes, cells = pd.factorize(self.frame[column])
            except TypeError:
                codes, cells = pd.factorize(self.frame[column].astype(str))
            merged, texts = pd.factorize(np.array([as_text(cell) for cell in cells.tolist()], dtype=object))
            self._texts[column] = np.append(merged, -1).astype(np.int32)[codes], list(texts)
        return self._texts[column]

    def mapped(self, column: str, read: Callable[[str], object], blank: object) -> Array:
        """For each row, what `read` makes of its text, or else `blank`. Each distinct text is read once."""
        codes, texts = self.text(column)
        return np.array([*map(read, texts), blank])[codes]

    def holds(self, column: str, keys: Container[str]) -> Array:
        """Which rows hold one of these values, each written as its `value_key`."""
        return self.mapped(column, lambda text: value_key(text) in keys, False)

    def counted_texts(self, column: str, rows: Array | bool = True) -> Iterator[tuple[str, int]]:
        """Each distinct text among the marked `rows`, and how many of them hold it."""
        codes, texts = self.text(column)
        counts = np.bincount(codes[(codes >= 0) & rows], minlength=len(texts)).tolist()
        return (pair for pair in zip(texts, counts, strict=True) if pair[1])

    def try_numbers(self, column: str) -> tuple[Array, Array]:
        """The column as numbers, NaN where blank or unreadable, and which rows are unreadable."""
        if column not in self._numbers:
            if self._is_stored_number(column):
                values = self.frame[column].to_numpy(dtype=float, na_value=np.nan)
            elif (stored := self._stored_cells(column)).any():
                values = self._parse_mixed(column, stored)
            else:
                codes, texts = self.text(column)
                values = np.append(self._parse(column, texts), np.nan)[codes]
            unreadable = ~np.isfinite(values) & ~self.blank(column)
            self._numbers[column] = (
                np.where(unreadable, np.nan, values) if unreadable.any() else values,
                unreadable,
            )
        return self._numbers[column]

    def numbers(self, column: str) -> Array:
        values, unreadable = self.try_numbers(column)
        self.refuse(column, unreadable, "should hold numbers, but has text", "Enter a number or leave it blank.")
        return values

    def mistyped_thousands(self, column: str) -> Array:
        """Which rows are strays such as '£2.340' among '£3,041': read with three decimals, but likely thousands."""
        none = np.zeros(len(self), dtype=bool)
        if self._is_stored_number(column) or not any(map(_EITHER_WAY, self.text(column)[1])):
            return none
        try:
            sizes = np.abs(self.try_numbers(column)[0])
        except ChoiceNeeded:  # nothing has been misread while the decimal mark is in question
            return none
        stored = self._stored_cells(column)
        few = ~stored & (sizes < 1000)
        if few.any():
            few &= self.mapped(column, lambda text: bool(_EITHER_WAY(text)), False)
        rest = ~few & np.isfinite(sizes)
        if not few.any() or not are_strays(int(few.sum()), int(rest.sum())):
            return none
        mark, group = ".," if re.search(r"\d\.\d", next(self.counted_texts(column, few))[0]) else ",."

        def typed_with(pattern: str) -> int:
            found = re.compile(pattern).search
            return sum(count for text, count in self.counted_texts(column, rest & ~stored) if found(text))

        exact = sizes[stored]  # a formula's result may have any number of decimals, so only exactly three count
        if typed_with(rf"[{mark}]\d{{3}}") or ((exact.round(3) == exact) & (exact.round(2) != exact)).any():
            return none
        if not len(others := sizes[rest & (sizes > 0)]):
            return none
        is_grouped = typed_with(rf"\d[{group} '’]\d{{3}}") > few.sum()
        nearer_as_thousands = sizes * 1000**0.5 < np.median(others)
        # Costs are skewed, so one may be several times the next largest.
        return few & (sizes * 1000 <= 10 * others.max()) & (is_grouped | nearer_as_thousands)

    def refuse(self, column: str, faulty: Array, problem: str, fix: str) -> None:
        """Raise an error that shows the first faulty rows, if there are any."""
        rows = np.flatnonzero(faulty)
        if len(rows):
            cells = self.frame[column].iloc[rows[:3]]
            shown = ", ".join(
                f"{row} ({'blank' if (text := as_text(cell)) is None else quoted([text])})"
                for row, cell in cells.items()
            )
            more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
            plural = "s" if len(rows) > 1 else ""
            raise InputError(f"Column '{column}' of {self.name} {problem}: row{plural} {shown}{more}. {fix}")

    def _stored_cells(self, column: str) -> Array:
        """Which cells are stored as numbers, in a column that may also hold text."""
        cells = self.frame[column]
        if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.categories.inferred_type != "string":
            stored = np.array([*map(is_stored_number, cells.cat.categories), False])
            return stored[cells.cat.codes.to_numpy()]
        if not pd.api.types.is_object_dtype(cells) or pd.api.types.infer_dtype(cells) == "string":
            return np.zeros(len(cells), dtype=bool)
        return np.array([is_stored_number(cell) for cell in cells], dtype=bool) & cells.notna().to_numpy()

    def _parse_mixed(self, column: str, stored: Array) -> Array:
        """Stored numbers stand as they are. Each typed one is read in the only way that fits among them."""
        numbers = self.frame[column].to_numpy()[stored].astype(float)
        sizes = np.abs(numbers[numbers != 0])
        low, high = sizes.min(initial=np.inf) / 3, sizes.max(initial=0) * 3
        read, doubtful = {}, []
        for text, _ in self.counted_texts(column, ~stored):
            readings = {number for mark in self.decimal or ".," if (number := as_number(text, mark)) is not None}
            if len(readings) > 1:  # such as '1,234'
                readings = {number for number in readings if low <= abs(number) <= high} or readings
            if len(readings) > 1:
                doubtful.append(text)
            elif readings:
                read[text] = readings.pop()
        if doubtful:
            decimal = self._decimal_of(column)
            read |= {text: number for text in doubtful if (number := as_number(text, decimal)) is not None}
        values = self.mapped(column, lambda text: read.get(text, np.nan), np.nan)
        values[stored] = numbers
        return values

    def _parse(self, column: str, texts: list[str]) -> Array:
        if self.decimal == "." or (self.decimal is None and self.delimiter == ","):
            try:
                return np.array([float(text.replace("_", "?")) for text in texts])
            except ValueError:
                pass
        decimal = self._decimal_of(column)
        return np.array([as_number(text, decimal) for text in texts], dtype=float)

    def _marks(self, column: str) -> decimal_mark.Marks:
        typed = self.counted_texts(column, ~self._stored_cells(column))
        marked = ((text, count) for text, count in typed if "." in text or "," in text)
        return decimal_mark.Marks.of(islice(marked, _MOST_EXAMINED))

    def evident_decimal(self, doubtful: int = 0) -> str | None:
        """The decimal mark, if the file's cells show one and not the other, clearly enough for `doubtful` cells."""
        typed = (name for name in self.columns if not self._is_stored_number(name))
        return decimal_mark.evident(map(self._marks, typed), doubtful)

    def _decimal_of(self, column: str) -> str:
        own = self._marks(column)
        if self.decimal:  # it settles doubt, but does not overrule a column that is mostly written the other way
            other = own.leader or self.decimal
            return other if own.shown[other] > max(2, own.doubtful) else self.decimal
        if mark := decimal_mark.settle(own, lambda: self.evident_decimal(own.doubtful), self.delimiter):
            return mark
        raise decimal_mark.question(own, f"column '{column}' of {self.name}", lambda text: self.row_of(column, text))

    def row_of(self, column: str, text: str) -> object:
        """The number, in the file, of the first row that holds the text."""
        codes, texts = self.text(column)
        return self.frame.index[np.argmax(codes == texts.index(text))]


def all_columns(tables: Sequence[Table]) -> list[str]:
    return list(dict.fromkeys(column for table in tables for column in table.columns))


def as_spelled(columns: Sequence[str], name: str) -> str | None:
    """The column of this name or, failing that, the first that differs from it only in letter case."""
    return name if name in columns else next((each for each in columns if each.casefold() == name.casefold()), None)


def find_column(tables: Sequence[Table], name: str, option: str) -> str:
    """The column that `name` means, whatever its letter case and spacing."""
    columns = all_columns(tables)
    wanted = " ".join(name.split())
    matches = [column for column in columns if column.casefold() == wanted.casefold()]
    if wanted in columns or len(matches) == 1:
        return wanted if wanted in columns else matches[0]
    close = matches or difflib.get_close_matches(wanted, columns, 1)
    hint = f"Did you mean {quoted(close)}?" if close else f"The columns are {quoted(columns, 15)}."
    raise InputError(f"There is no column '{name}' ({option}) in {' or '.join(t.name for t in tables)}. {hint}")

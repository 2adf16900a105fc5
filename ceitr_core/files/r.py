"""R's .rds and .RData files.

The rdata library parses the bytes. Its conversion to pandas drops the attributes that give a column its meaning
(labels, units, classes), so the columns are built here from the parsed objects.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from rdata import parser
from rdata.parser import RObject

from ceitr_core.common import Array, InputError
from ceitr_core.files import limits
from ceitr_core.files.frames import DAY, dates_from
from ceitr_core.files.labelled import Variable, table_of
from ceitr_core.files.request import Request, choose, columns_not_read, encoding_assumed, unknown_encoding
from ceitr_core.files.table import Table

_ORIGIN = "1970-01-01"
_PER_DAY = {"secs": DAY, "mins": 24 * 60, "hours": 24, "days": 1}
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3  # how R marks a string's encoding
_DEEPEST = 4  # lists within lists
_VECTORS = ("LGL", "INT", "REAL", "STR")


@dataclass(frozen=True)
class _NumbersAsText:
    """R stores as.character(1:n) as the numbers, and makes the text only when it is needed."""

    numbers: Any

    def __len__(self) -> int:
        return len(self.numbers)


def read_r(request: Request) -> Table:
    parsed = _parse(request)
    reader = _Reader(request, parsed.extra.encoding)
    frames = {name: value for name, value in reader.objects(parsed.object) if "data.frame" in reader.classes(value)}
    frames = {name: frame for name, frame in frames.items() if "$" not in name} or frames  # the outermost, if any
    sizes = {name: (reader.rows(frame), len(frame.value)) for name, frame in frames.items()}
    chosen, notices = choose(request, sizes, "data frame")
    limits.check_cells(*sizes[chosen], request.name)
    variables = reader.variables(frames[chosen])
    notices += columns_not_read(request.name, reader.not_read)
    if reader.assumed_encoding:
        notices += (encoding_assumed(request.name),)
    return table_of(variables, request, notices, tuple(frames))


def _parse(request: Request) -> Any:
    """Parse the file, leaving compact sequences such as 1:1e9 unexpanded until their size has been checked."""

    def described(kind: str) -> Any:
        return parser.RObjectInfo(parser.RObjectType[kind], False, False, False, 0, 0)

    def sequence(kind: str, state: RObject) -> tuple[Any, range]:
        length, start, step = map(int, state.value)
        return described(kind), range(start, start + length * step, step)

    constructors = {
        **parser.DEFAULT_ALTREP_MAP,
        b"compact_intseq": partial(sequence, "INT"),
        b"compact_realseq": partial(sequence, "REAL"),
        b"deferred_string": lambda state: (described("STR"), _NumbersAsText(state.value[0].value)),
        b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a file's extension, and parts of objects that are not tables
        return parser.parse_data(request.content, altrep_constructor_dict=constructors)


class _Reader:
    """Turns parsed R objects into variables."""

    def __init__(self, request: Request, stated_encoding: str | None) -> None:
        self.request = request
        self.stated_encoding = stated_encoding
        self.assumed_encoding = False
        self.not_read: list[str] = []
        self.expanded_bytes = 0

    def objects(self, top: RObject, path: str = "") -> list[tuple[str, RObject]]:
        """What a workspace or a list holds, by name. Within a further list, a name is written as trial$patients."""
        if top.info.type.name == "LIST":
            members = list(self.pairs(top))
        elif top.info.type.name == "VEC" and "data.frame" not in self.classes(top) and path.count("$") < _DEEPEST:
            members = list(zip(self.names(top), top.value, strict=True))
        else:
            return [(path or "data", top)]
        return [found for name, member in members for found in self.objects(member, f"{path}${name}" if path else name)]

    def pairs(self, link: RObject) -> Iterator[tuple[str, RObject]]:
        while link is not None and link.info.type.name == "LIST":
            symbol = link.tag.referenced_object or link.tag
            yield self.text(symbol.value) or "", link.value[0]
            link = link.value[1]

    def attribute(self, owner: RObject, name: str) -> RObject | None:
        return next((value for key, value in self.pairs(owner.attributes) if key == name), None)

    def listed(self, owner: RObject, name: str) -> list[Any]:
        """The values of an attribute; none if it is absent, or not a plain vector."""
        found = self.attribute(owner, name)
        if found is None or found.info.type.name not in _VECTORS:
            return []
        return list(self.vector(found))

    def classes(self, owner: RObject) -> list[str]:
        return self.listed(owner, "class")

    def names(self, owner: RObject) -> list[str]:
        names = self.listed(owner, "names") or range(1, len(owner.value) + 1)
        return ["" if name is None else str(name) for name in names]

    def rows(self, frame: RObject) -> int:
        row_names = self.attribute(frame, "row.names")
        if row_names is None:
            return max((len(column.value) for column in frame.value), default=0)
        if len(row_names.value) == 2 and np.ma.is_masked(row_names.value):  # (NA, -n) stands for 1 to n
            return abs(int(row_names.value[1]))
        return len(row_names.value)

    def text(self, string: RObject) -> str | None:
        if string.value is None:
            return None
        if string.info.gp & _LATIN_1:
            return str(string.value.decode("cp1252", errors="replace"))
        if string.info.gp & _UTF_8 or string.value.isascii():
            return str(string.value.decode(errors="replace"))
        if self.request.encoding is not None:
            try:
                return str(string.value.decode(self.request.encoding, errors="replace"))
            except LookupError:
                raise unknown_encoding(self.request.encoding) from None
        for encoding in ("utf-8", self.stated_encoding or "utf-8"):
            try:
                return str(string.value.decode(encoding))
            except (UnicodeDecodeError, LookupError):
                continue
        self.assumed_encoding = True
        return str(string.value.decode("cp1252", errors="replace"))

    def expanded(self, values: Any, bytes_each: int = 8) -> Array:
        """Stored numbers as floats, with NaN for NA."""
        if isinstance(values, range):
            self.expanded_bytes += len(values) * bytes_each
            limits.check_bytes(self.expanded_bytes, self.request.file_name, unpacked=True)
            return np.arange(values.start, values.stop, values.step, dtype=float)
        with np.errstate(invalid="ignore"):  # R's NA is a kind of NaN that makes NumPy warn, so it is replaced
            numbers = np.ma.filled(values.astype(float), np.nan)
            return np.where(np.isnan(numbers), np.nan, numbers)

    def vector(self, vector: RObject) -> Array:
        """Floats, or objects for text."""
        if isinstance(vector.value, _NumbersAsText):
            numbers = self.expanded(vector.value.numbers, bytes_each=64)
            return np.array([None if np.isnan(number) else f"{number:.15g}" for number in numbers], dtype=object)
        if vector.info.type.name == "STR":
            return np.array([self.text(string) for string in vector.value], dtype=object)
        return self.expanded(vector.value)

    def variables(self, frame: RObject, prefix: str = "") -> list[Variable]:
        rows, variables = self.rows(frame), []
        # The foreign package keeps the variable labels on the data frame.
        labels = self.listed(frame, "variable.labels") or self.listed(frame, "var.labels")
        for place, (name, column) in enumerate(zip(self.names(frame), frame.value, strict=True)):
            parts = self.column(prefix + name, column, rows)
            if not parts:
                self.not_read.append(prefix + name)
            if any(len(part.values) != rows for part in parts):
                raise InputError(f"Column '{name}' of {self.request.name} does not have {rows:,} rows. Save it again.")
            if len(parts) == 1 and len(labels) == len(frame.value):
                parts[0].label = parts[0].label or labels[place]
            variables += parts
        return variables

    def column(self, name: str, column: RObject, rows: int) -> list[Variable]:
        """The variables that one column holds; none if it cannot be put in a table."""
        classes = self.classes(column)
        if "data.frame" in classes:
            return self.variables(column, f"{name}_")
        if "POSIXlt" in classes:
            return [Variable(name, self.calendar_fields(column))]
        if column.info.type.name == "VEC":
            return self.list_column(name, column)
        if column.info.type.name not in _VECTORS:
            return []
        if "Surv" in classes:
            return self.survival(name, column, rows)
        shape = self.listed(column, "dim")
        if len(shape) > 1 and len(column.value) != rows:
            return self.matrix(name, column, rows)
        return [self.variable(name, column, classes)]

    def variable(self, name: str, column: RObject, classes: list[str]) -> Variable:
        label = next((text for text in self.listed(column, "label") if isinstance(text, str)), None)
        unit = next((text.lower() for text in self.listed(column, "units") if isinstance(text, str)), None)
        if "integer64" in classes:  # whole numbers, stored in the bits of doubles
            whole = column.value.view(np.int64)
            return Variable(name, pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)), label)
        variable = Variable(name, pd.Series(self.vector(column)), label, unit)
        if "factor" in classes:
            levels = np.array([None, *self.listed(column, "levels")], dtype=object)
            variable.values = pd.Series(levels[variable.values.fillna(0).to_numpy(dtype=int)])
            return variable
        self.apply_haven(variable, column)
        if "Date" in classes:
            variable.values = pd.Series(dates_from(np.floor(variable.values.to_numpy()) * DAY, _ORIGIN))
        elif "POSIXct" in classes:
            variable.values = self.local_times(variable.values.to_numpy(), column)
        elif "Duration" in classes:
            variable.values, variable.unit = variable.values / DAY, "days"
        elif "difftime" in classes and unit in _PER_DAY:
            variable.values, variable.unit = variable.values / _PER_DAY[unit], "days"
        elif column.info.type.name == "LGL":
            variable.values = variable.values.astype("boolean")
        return variable

    def apply_haven(self, variable: Variable, column: RObject) -> None:
        """The value labels and missing codes that a column brought from Stata, SPSS or SAS."""
        for key in ("labels", "value.labels"):
            codes = self.attribute(column, key)
            if codes is not None and codes.info.type.name in _VECTORS and self.listed(codes, "names"):
                variable.value_labels = dict(zip(self.vector(codes), self.names(codes), strict=True))
        for code in self.listed(column, "na_values"):
            variable.declare_missing(code, code)
        if span := self.listed(column, "na_range"):
            variable.declare_missing(*span)
        if column.info.type.name == "REAL" and isinstance(column.value, np.ndarray):
            letters = (column.value.view(np.uint64) >> 32) & 0xFF  # .a to .z are NAs with a letter in the fifth byte
            variable.declared_missing += int(np.count_nonzero(letters[np.isnan(self.vector(column))]))

    def local_times(self, seconds: Array, column: RObject) -> pd.Series:
        times = pd.Series(dates_from(seconds, _ORIGIN))
        zone = next(iter(self.listed(column, "tzone")), None) or "UTC"
        try:
            return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        except KeyError:  # R too reads a zone that it does not know as UTC
            return times

    def calendar_fields(self, column: RObject) -> pd.Series:
        """A POSIXlt starts with the second, minute, hour, day, month from 0, and year from 1900."""
        second, minute, hour, day, month, year = map(self.vector, column.value[:6])
        months = np.nan_to_num((year - 70) * 12 + month).astype(np.int64)
        days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + day - 1
        return pd.Series(dates_from(days * DAY + hour * 3600 + minute * 60 + second, _ORIGIN))

    def list_column(self, name: str, column: RObject) -> list[Variable]:
        cells: list[object] = []
        for cell in column.value:
            if cell.info.type.name == "NILVALUE":
                cells.append(None)
            elif cell.info.type.name in _VECTORS and len(cell.value) <= 1:
                cells.append(next(iter(self.variable(name, cell, self.classes(cell)).values), None))
            else:
                return []
        return [Variable(name, pd.Series(cells))]

    def matrix(self, name: str, column: RObject, rows: int) -> list[Variable]:
        parts = self.vector(column).reshape(-1, rows)
        headings = [str(place + 1) for place in range(len(parts))]
        names = self.attribute(column, "dimnames")
        if names is not None and len(names.value) == 2 and names.value[1].info.type.name == "STR":
            headings = list(self.vector(names.value[1]))
        return [Variable(f"{name}_{heading}", pd.Series(part)) for heading, part in zip(headings, parts, strict=True)]

    def survival(self, name: str, column: RObject, rows: int) -> list[Variable]:
        """Only under right censoring from time zero does a Surv mean a follow-up time, and 1 for a death."""
        *times, event = self.vector(column).reshape(-1, rows)
        kind = self.listed(column, "type") or ["right"]
        starts_at_zero = kind == ["counting"] and not np.nan_to_num(times[0]).any()
        if kind != ["right"] and not starts_at_zero:
            return []
        return [Variable(f"{name}_time", pd.Series(times[-1])), Variable(f"{name}_event", pd.Series(event))]

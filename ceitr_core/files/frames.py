"""Columns that carry their own type. Dates become datetime64 with no time zone, and durations become days."""

import datetime
import io
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.files.cells import as_text
from ceitr_core.files.table import Table, untyped_columns

DAY = 86_400  # seconds
_DATES = "datetime64[us]"  # nanoseconds cannot hold 9999-12-31, which databases use for "not yet"
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31T23:59:59", "us")


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is data, unless it only repeats a column."""
    if frame.index.names == [None]:
        return numbered(frame)
    wanted = []
    for level, name in enumerate(frame.index.names):
        values = pd.Series(frame.index.get_level_values(level), dtype=object)
        namesakes = (frame.iloc[:, place] for place, column in enumerate(frame.columns) if column == name)
        if not any(values.equals(column.astype(object).reset_index(drop=True)) for column in namesakes):
            wanted.append(level)
    if wanted:
        frame = frame.reset_index(wanted, allow_duplicates=True)
    return numbered(frame)


def dates_from(seconds: Array, origin: str) -> Array:
    """The moments this many seconds after `origin`. Those outside the calendar, such as R's Inf, are blank."""
    start, second = np.datetime64(origin, "us"), np.timedelta64(1, "s")
    known = (seconds >= (_FIRST - start) / second) & (seconds <= (_LAST - start) / second)
    milliseconds = np.round(np.where(known, seconds, 0) * 1000).astype("timedelta64[ms]")
    return np.where(known, start + milliseconds, np.datetime64("NaT", "us"))


def with_plain_types(table: Table) -> Table:
    """The table with one type for all dates, and plain numbers for durations and decimals."""
    changed, units = {}, dict(table.units)
    for name, column in table.frame.items():
        kind = _kind(column)
        if kind in ("date", "datetime", "datetime64", "period"):
            changed[name] = _local_dates(column)
        elif kind in ("timedelta", "timedelta64"):
            changed[name] = pd.to_timedelta(column.astype(object)).dt.total_seconds() / DAY
            units[name] = "days"
        elif kind == "decimal" and any(cell % 1 for cell in column.dropna()):  # whole ones may be long ids
            changed[name] = column.astype(object).where(column.notna(), np.nan).astype(float)
    if not changed:
        return table
    return replace(table.with_columns(changed), units=units)


def with_decimals_restored(table: Table) -> Table:
    """Undo single precision, in which Stata and others keep 7.1 as 7.0999999. Every comparison would miss it."""
    changed = {}
    for name, column in table.frame.select_dtypes("floating").items():
        values = column.to_numpy(float, na_value=np.nan)
        with np.errstate(over="ignore"):
            single = values.astype(np.float32)
        if np.array_equal(single, values, equal_nan=True) and (np.nan_to_num(single, posinf=0, neginf=0) % 1).any():
            distinct, place = np.unique(single, return_inverse=True)
            changed[name] = pd.Series(distinct.astype(str).astype(float)[place], column.index)
    return table.with_columns(changed)


def as_parquet(frame: pd.DataFrame) -> bytes:
    """Parquet gives a column one type, so a column that mixes numbers and text, such as '.', is kept as text."""
    frame, content = frame.rename(columns=str), io.BytesIO()
    for name, column in untyped_columns(frame):
        if _kind(column) in ("mixed", "mixed-integer"):
            frame[name] = column.astype(object).map(as_text)
    frame.to_parquet(content)
    return content.getvalue()


def _kind(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return str(pd.api.types.infer_dtype(column.cat.categories))
    return str(pd.api.types.infer_dtype(column, skipna=True))


def _local_dates(column: pd.Series) -> pd.Series:
    """The date and time on the local clock: in UTC, a midnight in summer could fall on the day before."""
    if pd.api.types.is_datetime64_any_dtype(column) and not isinstance(column.dtype, pd.ArrowDtype):
        return column.dt.tz_localize(None).astype(_DATES)
    codes, cells = pd.factorize(column)
    dates = np.array([*map(_local_date, cells), None], dtype=_DATES)
    return pd.Series(dates[codes], index=column.index)


def _local_date(cell: object) -> object:
    if isinstance(cell, pd.Period):
        return cell.start_time
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None)
    return cell

"""Stata, SPSS and SAS files."""

import codecs
import io
import re
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from ceitr_core.common import Array, InputError, Notice
from ceitr_core.files import limits
from ceitr_core.files.frames import DAY, dates_from
from ceitr_core.files.labelled import Variable, table_of
from ceitr_core.files.request import READSTAT_READERS, Request, encoding_assumed, unknown_encoding
from ceitr_core.files.table import Table

# A date is a number with a display format. pyreadstat knows only some of the formats, and leaves the rest as numbers.
_SAS_AND_STATA_ORIGIN, _SPSS_ORIGIN = "1960-01-01", "1582-10-14"
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SPSS_DATES = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_SAS_DATES = re.compile(
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(?:[BE]|IS)8601DA|MONYY|YYMON|JULIAN|WEEKDAT[EX]"
    r"|WORDDAT[EX]|NLDATE[LMSW]?|EURDF(?:DD|DE|MY|WDX|WKX)|MINGUO|NENGO"
)
_SAS_MOMENTS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX)|(?:[BE]|IS)8601D[NTXZ]|NLDATM[LMSW]?")
_CLOCK_TIMES = re.compile(r"[DM]?TIME|TIMEAMPM|HHMM|TOD|(?:[BE]|IS)8601TM")


def read_statistical(request: Request) -> Table:
    notices: tuple[Notice, ...] = ()
    try:
        try:
            variables = _variables(request, request.encoding)
        except UnicodeDecodeError:  # SAS transport files do not say what their encoding is
            if request.encoding is not None:
                raise
            variables, notices = _variables(request, "cp1252"), (encoding_assumed(request.name),)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if request.encoding is not None and "character set" in str(error):
            raise unknown_encoding(request.encoding) from None
        if isinstance(error, UnicodeDecodeError) or "encoding" in str(error):
            raise InputError(
                f"{request.name} has text that is not {request.encoding or 'in the encoding that it states'}. "
                "Name its code page with --encoding, such as cp1252 or cp1250."
            ) from None
        raise
    return table_of(variables, request, notices)


def _variables(request: Request, encoding: str | None) -> list[Variable]:
    read, encoding = getattr(pyreadstat, READSTAT_READERS[request.suffix]), _standard_name(encoding)
    _, meta = read(io.BytesIO(request.content), metadataonly=True, encoding=encoding)
    limits.check_cells(meta.number_rows or 0, meta.number_columns, request.name)
    is_transport = request.suffix == ".xpt"
    options = {} if is_transport else {"user_missing": True}
    frame, meta = read(io.BytesIO(request.content), encoding=encoding, disable_datetime_conversion=True, **options)
    catalog = _read_catalog(request, encoding)
    special = _transport_special_missing(request.content, meta) if is_transport else {}
    variables = []
    for name, values in frame.items():
        display = meta.original_variable_types[name] or ""
        label_set = meta.variable_to_label.get(name, "")
        labels = catalog.get(_format_name(label_set or display)) or meta.value_labels.get(label_set, {})
        variable = Variable(name, values, meta.column_names_to_labels[name], None, labels, special.get(name, 0))
        is_number = meta.readstat_variable_types[name] != "string"
        if is_number:
            _blank_lettered_missing(variable)
        for span in meta.missing_ranges.get(name, ()):
            variable.declare_missing(span["lo"], span["hi"])
        if is_number:
            _apply_date_format(variable, display, request.suffix)
        variables.append(variable)
    return variables


def _standard_name(encoding: str | None) -> str | None:
    """ReadStat knows 'iso8859-1', but not Python's other names for it, such as 'latin-1'."""
    try:
        return encoding and codecs.lookup(encoding).name.replace("_", "-")
    except LookupError:
        return encoding


def _format_name(display: str) -> str:
    """'DATE9.' without its width."""
    return re.sub(r"\d*\.?\d*$", "", display.strip()).upper()


def _read_catalog(request: Request, encoding: str | None) -> dict[str, dict[Any, str]]:
    """The labels of each SAS format."""
    if request.catalog is None:
        return {}
    # A catalogue states its own encoding, which need not be that of the data.
    for attempt in (None, encoding or "cp1252"):
        try:
            _, meta = pyreadstat.read_sas7bcat(io.BytesIO(request.catalog), encoding=attempt)
        except (pyreadstat.ReadstatError, UnicodeDecodeError):
            continue
        return {_format_name(name): labels for name, labels in meta.value_labels.items()}
    raise InputError(f"The --catalog of {request.name} could not be read. It must be a SAS .sas7bcat file.")


def _blank_lettered_missing(variable: Variable) -> None:
    """Stata's .a to .z and SAS's .A to .Z arrive as letters among the numbers."""
    variable.value_labels = {code: text for code, text in variable.value_labels.items() if not isinstance(code, str)}
    if variable.values.dtype.kind == "O":
        lettered = variable.values.map(lambda cell: isinstance(cell, str)).astype(bool)
        variable.declared_missing += int(lettered.sum())
        variable.values = pd.Series(np.where(lettered, np.nan, variable.values).astype(float))


def _transport_special_missing(content: bytes, meta: Any) -> dict[str, int]:
    """How many .A to .Z and ._ each column has, which pyreadstat blanks silently. Each is a letter, then zeros."""
    header = re.search(rb"HEADER RECORD\*{7}OBS(?:V8|  ) +HEADER RECORD", content)
    widths = meta.variable_storage_width
    row_width = sum(widths.values())
    if header is None or row_width == 0:
        return {}
    data = np.frombuffer(content, np.uint8, offset=header.start() + 80)
    rows = data[: min(meta.number_rows, len(data) // row_width) * row_width].reshape(-1, row_width)
    letters = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_", np.uint8)
    counts, start = {}, 0
    for name, width in widths.items():
        if meta.readstat_variable_types[name] != "string":
            lettered = np.isin(rows[:, start], letters) & ~rows[:, start + 1 : start + width].any(axis=1)
            counts[name] = int(lettered.sum())
        start += width
    return counts


def _apply_date_format(variable: Variable, display: str, suffix: str) -> None:
    numbers, name = variable.values.to_numpy(dtype=float), _format_name(display)
    is_spss = suffix in (".sav", ".zsav")
    if suffix == ".dta":
        if period := re.match(r"%-?(?:t([cCdwmqh])|d)", display):
            variable.values = pd.Series(dates_from(_stata_seconds(numbers, period[1] or "d"), _SAS_AND_STATA_ORIGIN))
    elif _CLOCK_TIMES.fullmatch(name):
        if name == "DTIME" or (numbers >= DAY).any():
            variable.values, variable.unit = pd.Series(numbers / DAY), "days"
        else:
            variable.values = pd.Series(dates_from(numbers, _SAS_AND_STATA_ORIGIN)).dt.time
    elif is_spss:
        if _SPSS_DATES.fullmatch(name):
            variable.values = pd.Series(dates_from(numbers, _SPSS_ORIGIN))
    elif _SAS_DATES.fullmatch(name):
        variable.values = pd.Series(dates_from(np.floor(numbers) * DAY, _SAS_AND_STATA_ORIGIN))
    elif _SAS_MOMENTS.fullmatch(name):
        variable.values = pd.Series(dates_from(numbers, _SAS_AND_STATA_ORIGIN))


def _stata_seconds(numbers: Array, period: str) -> Array:
    """Stata counts milliseconds, days, weeks, months, quarters or half-years. A period is read as its first day."""
    if period in "cC":
        return numbers / 1000
    if period == "d":
        return np.floor(numbers) * DAY
    count = np.nan_to_num(numbers).astype(np.int64)
    if period == "w":  # always 52 to the year
        months, days = count // 52 * 12, count % 52 * 7
    else:
        months, days = count * _STATA_MONTHS[period], np.zeros_like(count)
    first_days = (np.datetime64(_SAS_AND_STATA_ORIGIN, "M") + months.astype("timedelta64[M]")).astype("datetime64[D]")
    days = days + (first_days - np.datetime64(_SAS_AND_STATA_ORIGIN)).astype(np.int64)
    return np.where(np.isnan(numbers), np.nan, days * float(DAY))

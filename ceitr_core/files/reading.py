"""Opening a file of any supported format as a `Table`. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ceitr_core.common import ChoiceNeeded, InputError, Notice
from ceitr_core.files import limits
from ceitr_core.files.cells import as_text
from ceitr_core.files.delimited import HEAD_ROWS, find_header, name_columns, read_delimited
from ceitr_core.files.table import Table, quoted

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}
_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Upload:
    """A file held in memory."""

    name: str
    content: bytes


Source: TypeAlias = pd.DataFrame | str | Path | Upload | Table


@dataclass(frozen=True)
class _Request:
    content: bytes
    name: str
    suffix: str
    sheet: str | None
    sheet_option: str
    encoding: str | None
    decimal: str | None
    catalog: bytes | None


def read_table(
    source: Source,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    catalog: str | Path | Upload | None = None,
    sheet_option: str = "sheet",
) -> Table:
    """`sheet` picks an Excel sheet or an R object; `catalog` holds a SAS file's value labels."""
    if decimal not in DECIMAL_MARKS:
        raise InputError("--decimal must be point or comma.")
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        frame = source if source.index.names == [None] else source.reset_index(allow_duplicates=True)
        return Table(_numbered(frame), decimal=DECIMAL_MARKS[decimal])
    upload = open_file(source)
    suffix, name = Path(upload.name.lower().removesuffix(".gz")).suffix, f"'{upload.name}'"
    labels = None if catalog is None else open_file(catalog).content
    try:
        content = _unpack(upload)
        if not content.strip():
            raise InputError(f"{name} is empty. It needs a row of column names and then the patients.")
        reader = _read_excel if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else _reader(suffix)
        return reader(_Request(content, name, suffix, sheet, sheet_option, encoding, DECIMAL_MARKS[decimal], labels))
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{name} could not be read: it is damaged, or not what its name says. "
            "Save it again, as CSV or Excel if you can."
        ) from error


def open_file(source: str | Path | Upload) -> Upload:
    if isinstance(source, Upload):
        limits.check_bytes(len(source.content), source.name)
        return source
    path = Path(source)
    try:
        limits.check_bytes(path.stat().st_size, path.name)
        return Upload(path.name, path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot open '{path}': {error.strerror}. Check the file's name.") from None


def _unpack(upload: Upload) -> bytes:
    for magic, opener in _PACKERS.items():
        if upload.content.startswith(magic):
            with opener(io.BytesIO(upload.content)) as stream:
                content = stream.read(limits.MAX_MEGABYTES * 2**20 + 1)
            limits.check_bytes(len(content), upload.name, unpacked=True)
            return content
    return upload.content


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1), copy=False)


def _choose(request: _Request, sizes: Mapping[str, tuple[int, int]], kind: str) -> tuple[str, tuple[Notice, ...]]:
    """The sheet or object to read, given the rows and columns of each."""
    if request.sheet is not None:
        for name in sizes:
            if name.strip().casefold() == request.sheet.strip().casefold():
                return name, ()
    else:
        filled = [name for name, (rows, _) in sizes.items() if rows > 1]
        tables = [name for name in filled if sizes[name][0] >= 2 * limits.MIN_PER_ARM and sizes[name][1] >= 3]
        if not filled:
            raise InputError(f"{request.name} holds no table of data.")
        if len(filled) == 1:
            return filled[0], ()
        if len(tables) == 1:
            message = f"Read {kind} '{tables[0]}' of {request.name}, the only one large enough to hold patients."
            return tables[0], (Notice("sheet_chosen", message),)
    raise ChoiceNeeded(
        f"{request.name} has the {kind}s {quoted(sizes, 10)}. "
        f"Choose one with --{request.sheet_option.replace('_', '-')}.",
        request.sheet_option,
        sizes,
    )


def _read_text(request: _Request) -> Table:
    return read_delimited(request.content, request.name, request.encoding, request.decimal)


def _check_workbook(content: bytes, name: str) -> None:
    """A small workbook can unpack to gigabytes, or have one far cell that makes the reader fill all between."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), name, unpacked=True)
        for entry in archive.namelist():
            if entry.startswith("xl/worksheets/") and entry.endswith(".xml"):
                xml = archive.read(entry)
                rows = max(map(int, re.findall(rb'<row r="(\d+)"', xml)), default=0)
                letters = set(re.findall(rb'<c r="([A-Z]{2,3})', xml)) or {b"Z"}
                columns = max(sum((c - 64) * 26**k for k, c in enumerate(word[::-1])) for word in letters)
                limits.check_cells(rows, columns, f"'{name}'", limits.MAX_SHEET_CELLS)


def _read_excel(request: _Request) -> Table:
    from python_calamine import CalamineWorkbook

    if request.content.startswith(b"PK"):
        _check_workbook(request.content, request.name.strip("'"))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(request.content))
    sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
    sizes = {name: (sheet.height, sheet.width) for name, sheet in sheets.items()}
    chosen, notices = _choose(request, sizes, "sheet")
    rows = sheets[chosen].to_python(skip_empty_area=False)
    header = find_header(rows[:HEAD_ROWS], request.name)
    body = pd.DataFrame(rows[header + 1 :], index=range(header + 2, len(rows) + 1), columns=range(len(rows[0])))
    # Stored numbers say nothing about the decimal mark of cells stored as text.
    for column in body.columns[body.dtypes.map(pd.api.types.is_object_dtype)]:
        if all(isinstance(cell, float) or as_text(cell) is None for cell in body[column]):
            body[column] = [cell if isinstance(cell, float) else float("nan") for cell in body[column]]
    return Table(
        name_columns(body, rows[header]), request.name, request.decimal, "\t", notices=notices, sheets=tuple(sizes)
    )


def _read_statistical(request: _Request) -> Table:
    import pyreadstat

    read = getattr(pyreadstat, _STATISTICAL[request.suffix])
    _, meta = read(io.BytesIO(request.content), metadataonly=True)
    limits.check_cells(meta.number_rows or 0, meta.number_columns, request.name)
    options = {} if request.encoding is None else {"encoding": request.encoding}
    frame, meta = read(io.BytesIO(request.content), **options)
    label_sets = dict(meta.value_labels)
    if request.catalog is not None:
        label_sets |= pyreadstat.read_sas7bcat(io.BytesIO(request.catalog))[1].value_labels
    codes = {}
    for column, label_set in meta.variable_to_label.items():
        if labels := label_sets.get(label_set):
            frame[column] = frame[column].map(lambda code, labels=labels: labels.get(code, code))
            codes[column] = {str(as_text(code)): label for code, label in labels.items()}
    return Table(_numbered(frame), request.name, request.decimal, codes=codes)


def _read_r(request: _Request) -> Table:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes such as tibbles, which still convert to data frames
        parsed = rdata.parser.parse_data(request.content, extension=request.suffix.replace("rdata", "rda"))
        stored = rdata.conversion.convert(parsed, default_encoding=request.encoding or "utf-8")
    objects = stored if isinstance(stored, dict) else {"data": stored}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    chosen, notices = _choose(request, {name: frame.shape for name, frame in frames.items()}, "data frame")
    return Table(_numbered(frames[chosen]), request.name, request.decimal, notices=notices, sheets=tuple(frames))


def _read_parquet(request: _Request) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(request.content))
    meta = file.metadata
    limits.check_cells(meta.num_rows, meta.num_columns, request.name)
    unpacked = sum(meta.row_group(group).total_byte_size for group in range(meta.num_row_groups))
    limits.check_bytes(unpacked, request.name.strip("'"), unpacked=True)
    frame = file.read().to_pandas()
    frame = frame if frame.index.names == [None] else frame.reset_index()
    return Table(_numbered(frame), request.name, request.decimal)


_STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_READERS: dict[str, Callable[[_Request], Table]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab"), _read_text),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), _read_excel),
    **dict.fromkeys(_STATISTICAL, _read_statistical),
    **dict.fromkeys((".rda", ".rdata", ".rds"), _read_r),
    **dict.fromkeys((".parquet", ".pq"), _read_parquet),
}


def _reader(suffix: str) -> Callable[[_Request], Table]:
    return _READERS.get(suffix, _read_text)

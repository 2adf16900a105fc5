"""Opening a file of any supported format as a `Table`. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ceitr_core.common import InputError
from ceitr_core.files import limits
from ceitr_core.files.delimited import read_delimited
from ceitr_core.files.frames import index_as_columns, with_decimals_restored, with_plain_types
from ceitr_core.files.request import COMPOUND_FILE, READSTAT_READERS, ZIP, Request
from ceitr_core.files.table import Table

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}
_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MAX_LAYERS = 4


@dataclass(frozen=True)
class Upload:
    """A file held in memory, and the sheet or R object that was named with it as FILE#SHEET."""

    name: str
    content: bytes
    sheet: str | None = None


Source: TypeAlias = pd.DataFrame | str | Path | Upload | Table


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
        return with_decimals_restored(with_plain_types(Table(index_as_columns(source), decimal=DECIMAL_MARKS[decimal])))
    upload = open_file(source)
    suffix, name = Path(upload.name.lower().removesuffix(".gz")).suffix, f"'{upload.name}'"
    labels = None if catalog is None else open_file(catalog).content
    try:
        content = _unpack(upload)
        if not content or content.isspace():
            raise InputError(f"{name} is empty. It needs a row of column names and then the patients.")
        mark, sheet = DECIMAL_MARKS[decimal], upload.sheet or sheet
        request = Request(content, upload.name, suffix, sheet, sheet_option, encoding, mark, labels)
        return with_decimals_restored(_read(request))
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {name}. Remove the rows and columns that the analysis does not need."
        ) from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{name} could not be read: it is damaged, or not what its name says. "
            "Save it again, as CSV or Excel if you can."
        ) from error


def _read(request: Request) -> Table:
    """A format's reader is imported when it is first needed, so that a plain CSV waits for none of them."""
    if request.content.startswith((ZIP, COMPOUND_FILE)) or request.suffix in (".xlsx", ".xlsm", ".xls"):
        from ceitr_core.files.excel import read_excel

        return read_excel(request)
    if request.suffix in READSTAT_READERS:
        from ceitr_core.files.statistical import read_statistical

        return read_statistical(request)
    if request.suffix in (".rda", ".rdata", ".rds"):
        from ceitr_core.files.r import read_r

        return read_r(request)
    if request.suffix in (".parquet", ".pq"):
        from ceitr_core.files.parquet import read_parquet

        return read_parquet(request)
    return read_delimited(request)


def open_file(source: str | Path | Upload) -> Upload:
    if isinstance(source, Upload):
        limits.check_bytes(len(source.content), source.name)
        return source
    path, sheet = _path_and_sheet(str(source))
    try:
        limits.check_bytes(path.stat().st_size, path.name)
        return Upload(path.name, path.read_bytes(), sheet)
    except OSError as error:
        raise InputError(f"Cannot open '{path}': {error.strerror}. Check the file's name.") from None


def paths_of(*sources: object) -> tuple[Path, ...]:
    """The files on disk among these sources."""
    paths = (_path_and_sheet(str(source))[0] for source in sources if isinstance(source, str | Path))
    return tuple(path.absolute() for path in paths if os.path.isfile(path))  # noqa: PTH113 - it never raises


def _path_and_sheet(written: str) -> tuple[Path, str | None]:
    """Split FILE#SHEET. Either part may hold a # of its own, so the longest name of a real file wins."""
    pieces = written.split("#")
    for count in range(len(pieces), 0, -1):
        if os.path.isfile(file := "#".join(pieces[:count])):  # noqa: PTH113 - unlike Path's, it never raises
            return Path(file), "#".join(pieces[count:]) or None
    return Path(written), None


def _unpack(upload: Upload) -> bytes:
    """Every layer is unpacked here, within the limit, since the library that reads R files would do so without one."""
    content = upload.content
    for _ in range(_MAX_LAYERS):
        opener = next((opener for magic, opener in _PACKERS.items() if content.startswith(magic)), None)
        if opener is None:
            return content
        with opener(io.BytesIO(content)) as stream:
            content = stream.read(limits.MAX_MEGABYTES * 2**20 + 1)
        limits.check_bytes(len(content), upload.name, unpacked=True)
    raise InputError(f"'{upload.name}' is compressed many times over. Unpack it first.")

"""Opening a file of any supported format as a `Table`. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ceitr_core.common import InputError
from ceitr_core.files import limits, statistical
from ceitr_core.files.delimited import read_delimited
from ceitr_core.files.excel import COMPOUND_FILE, ZIP, read_excel
from ceitr_core.files.frames import index_as_columns, with_plain_types
from ceitr_core.files.parquet import read_parquet
from ceitr_core.files.r import read_r
from ceitr_core.files.request import Request
from ceitr_core.files.table import Table

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}
_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MAX_LAYERS = 4
_READERS: dict[str, Callable[[Request], Table]] = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), read_excel),
    **dict.fromkeys(statistical.READERS, statistical.read_statistical),
    **dict.fromkeys((".rda", ".rdata", ".rds"), read_r),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
}


@dataclass(frozen=True)
class Upload:
    """A file held in memory."""

    name: str
    content: bytes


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
        return with_plain_types(Table(index_as_columns(source), decimal=DECIMAL_MARKS[decimal]))
    upload = open_file(source)
    suffix, name = Path(upload.name.lower().removesuffix(".gz")).suffix, f"'{upload.name}'"
    labels = None if catalog is None else open_file(catalog).content
    try:
        content = _unpack(upload)
        if not content.strip():
            raise InputError(f"{name} is empty. It needs a row of column names and then the patients.")
        reader = read_excel if content.startswith((ZIP, COMPOUND_FILE)) else _READERS.get(suffix, read_delimited)
        mark = DECIMAL_MARKS[decimal]
        return reader(Request(content, upload.name, suffix, sheet, sheet_option, encoding, mark, labels))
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

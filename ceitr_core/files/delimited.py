"""CSV and TSV files, however they were saved."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, Notice
from ceitr_core.files import limits
from ceitr_core.files.cells import as_number, as_text
from ceitr_core.files.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
HEAD_ROWS = 60


def read_delimited(content: bytes, name: str, encoding: str | None, decimal: str | None) -> Table:
    text, notices = _decode(content, name, encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name} is not plain text: row {row} has a null character. Save it as CSV or Excel.")
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        text = text[declared.end() :]
    start = text[:2_000_000]
    delimiter = declared[1] if declared else max(",;\t|", key=lambda mark: _regularity(_head(start, mark)))
    head = _head(start, delimiter)
    header = find_header(head, name)
    width = max(len(row) for row in head[header:])
    limits.check_cells(text.count("\n"), width, name)
    try:
        body = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            names=range(width),
            skiprows=header + 1,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        where = re.search(r"(?:line|row) (\d+)", str(error))
        raise _ragged(name, where[1] if where else "?") from None
    body.index += header + 2
    for column in range(_last_filled(head[header]) + 1, width):
        filled = body[column].astype(object).map(as_text).notna()
        if filled.any() and (column >= len(head[header]) or filled.mean() < 0.5):
            raise _ragged(name, filled.idxmax())
    return Table(name_columns(body, head[header]), name, decimal, delimiter, notices=notices)


def find_header(rows: Sequence[Sequence[object]], name: str) -> int:
    """The first row that is about as full as the fullest; titles and notes above it are skipped."""
    filled = [sum(bool(str(cell).strip()) for cell in row) for row in rows]
    if max(filled, default=0) == 0:
        raise InputError(f"{name} is empty. It needs a row of column names and then the patients.")
    if max(filled) == 1:
        raise InputError(f"{name} has only one column. Separate columns with commas, semicolons or tabs.")
    header = next(index for index, count in enumerate(filled) if count >= max(2, 0.6 * max(filled)))
    texts = [text for cell in rows[header] if (text := as_text(cell))]
    if all(as_number(text, ".") is not None or as_number(text, ",") is not None for text in texts):
        raise InputError(f"Row {header + 1} of {name} holds numbers, not column names. Add a row of names.")
    return header


def name_columns(body: pd.DataFrame, header: Sequence[object]) -> pd.DataFrame:
    """Give `body` its column names, and drop the columns that have neither a name nor a value."""
    names = [(as_text(cell) or str(cell)).strip() for cell in header] + [""] * (body.shape[1] - len(header))
    keep = np.array([bool(name) or any(map(as_text, body.iloc[:, index].unique())) for index, name in enumerate(names)])
    return body.set_axis(names, axis=1, copy=False).loc[:, keep]


def _ragged(name: str, row: object) -> InputError:
    return InputError(
        f"Row {row} of {name} has more cells than the header, or a quotation mark that is never closed. "
        'Put quotation marks around values that contain the separator, such as "1,200".'
    )


def _last_filled(row: Sequence[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell.strip())


def _head(text: str, delimiter: str) -> list[list[str]]:
    return list(islice(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), HEAD_ROWS))


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows share the commonest width above one, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count, width


def _decode(content: bytes, name: str, encoding: str | None) -> tuple[str, tuple[Notice, ...]]:
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    start = content[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), ()
    except LookupError:
        raise InputError(f"--encoding '{encoding}' is unknown. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{name} is not {encoding} text. Save it as CSV UTF-8 and try again.") from None
        valid = content.decode(errors="ignore")
        if len(valid) - len(valid.encode("ascii", "ignore")) > len(content) - len(valid.encode()):
            row = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name} is UTF-8 text, but row {row} has a character that is not. Retype that cell, or name the "
                "file's code page with --encoding."
            ) from None
    # Code pages cannot be told apart reliably, and they change only how labels are spelled.
    message = (
        f"{name} is not UTF-8, so it was read as Western European Windows text. If accented letters look "
        "wrong, name its code page with --encoding, or save it as CSV UTF-8."
    )
    return content.decode("cp1252", errors="backslashreplace"), (Notice("encoding_assumed", message),)

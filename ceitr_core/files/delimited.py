"""CSV and TSV files, however they were saved."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, Notice
from ceitr_core.files import limits
from ceitr_core.files.cells import as_text, is_number
from ceitr_core.files.decoding import decoded
from ceitr_core.files.request import Request
from ceitr_core.files.spaced import as_tabbed, commonest_width, spaced_header
from ceitr_core.files.table import Table
from ceitr_core.files.tidying import tidied

HEAD_ROWS = 60


def read_delimited(request: Request) -> Table:
    name = request.name
    text, notices = decoded(request)
    text = text.rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name} is not plain text: row {row} has a null character. Save it as CSV or Excel.")
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        text = text[declared.end() :]
    start = text[:2_000_000]
    delimiter = declared[1] if declared else max(",;\t|", key=lambda mark: commonest_width(_head(start, mark), 2))
    head = _head(start, delimiter)
    if request.wants_grid:
        return _grid(text, delimiter, request)
    spaced = None if declared else spaced_header(start.split("\n")[:HEAD_ROWS], delimiter, head)
    if spaced is not None:
        text, delimiter = as_tabbed(text, spaced, name), "\t"
        start = text[:2_000_000]
        head = _head(start, delimiter)
    header = find_header(head, name)
    if _has_row_names(head[header:], delimiter, start.split("\n", header + 2)[header + 1 : header + 2]):
        head[header].insert(0, "")
        message = (
            f"The rows of {name} have one cell more than the header, so the first was read as the row's name, "
            "as R writes it. If instead a column has no name, add one."
        )
        notices += (Notice("row_names", message),)
    width = max(len(row) for row in head[header:])
    limits.check_cells(text.count("\n"), width, name)
    body = _body(text.encode(), delimiter, width, header + 1, name)
    body.index += header + 2
    for column in range(_last_filled(head[header]) + 1, width):
        filled = body[column].astype(object).map(as_text).notna()
        if filled.any() and (column >= len(head[header]) or filled.mean() < 0.5):
            raise _ragged(name, filled.idxmax())
    frame, _ = name_columns(body, head[header])
    return tidied(Table(frame, name, request.decimal, delimiter, notices=notices, typed=False))


def _body(content: bytes, delimiter: str, width: int, skipped: int, name: str) -> pd.DataFrame:
    """The cells as they were typed."""
    try:
        cells = pd.read_csv(
            io.BytesIO(content),
            sep=delimiter,
            names=range(width),
            skiprows=skipped,
            dtype=object,  # with "category", pandas would read 007 and 1.200 as numbers
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=width <= limits.MAX_COVARIATES,  # a wide file's chunks are a few rows each, and slow to join
        )
    except pd.errors.ParserError as error:
        where = re.search(r"(?:line|row) (\d+)", str(error))
        raise _ragged(name, where[1] if where else "?") from None
    coded = {place: pd.Categorical.from_codes(*pd.factorize(column)) for place, column in cells.items()}
    return pd.DataFrame(coded)


def _grid(text: str, delimiter: str, request: Request) -> Table:
    """Every row as it stands. The cells are split at spaces if most lines lack the delimiter."""
    lines = text.split("\n")
    rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    if 2 * sum(len(row) > 1 for row in rows) < sum(map(bool, rows)):
        rows, delimiter = [line.split() for line in lines], "\t"
    limits.check_cells(len(rows), width := max(map(len, rows)), request.name)
    rows = [row + [""] * (width - len(row)) for row in rows]
    return Table(pd.DataFrame(rows, range(1, len(rows) + 1)), request.name, request.decimal, delimiter, typed=False)


def _has_row_names(rows: list[list[str]], delimiter: str, first_line: list[str]) -> bool:
    """R's write.table starts each row with a name of its own, and gives that column no heading."""
    header, *body = (row for row in rows if row)
    if len(body) < 2 or any(len(row) != len(header) + 1 or not row[-1].strip() for row in body):
        return False
    # An extra comma could be part of a number, but R puts a row's name in quotation marks.
    is_marked = delimiter == "\t" or re.match(r'"\d+"', first_line[0]) is not None
    return is_marked and len({row[0] for row in body}) == len(body)


def find_header(rows: Sequence[Sequence[object]], name: str) -> int:
    """The first row that is about as full as the fullest; titles and notes above it are skipped."""
    filled = [sum(bool(str(cell).strip()) for cell in row) for row in rows]
    if max(filled, default=0) == 0:
        raise InputError(f"{name} is empty. It needs a row of column names and then the patients.")
    if max(filled) == 1:
        raise InputError(f"{name} has only one column. Separate columns with commas, semicolons, tabs or spaces.")
    header = next(index for index, count in enumerate(filled) if count >= max(2, 0.6 * max(filled)))
    texts = [text for cell in rows[header] if (text := as_text(cell))]
    if all(map(is_number, texts)):
        raise InputError(f"Row {header + 1} of {name} holds numbers, not column names. Add a row of names.")
    return header


def name_columns(body: pd.DataFrame, header: Sequence[object]) -> tuple[pd.DataFrame, list[int]]:
    """`body` with its names and without the columns that have neither a name nor a value; and where the rest were."""
    names = [(as_text(cell) or str(cell)).strip() for cell in header] + [""] * (body.shape[1] - len(header))
    keep = np.array([bool(name) or any(map(as_text, body.iloc[:, index].unique())) for index, name in enumerate(names)])
    return body.set_axis(names, axis=1).loc[:, keep], np.flatnonzero(keep).tolist()


def _ragged(name: str, row: object) -> InputError:
    return InputError(
        f"Row {row} of {name} has more cells than the header, or a quotation mark that is never closed. "
        'Put quotation marks around values that contain the separator, such as "1,200".'
    )


def _last_filled(row: Sequence[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell.strip())


def _head(text: str, delimiter: str) -> list[list[str]]:
    return list(islice(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), HEAD_ROWS))

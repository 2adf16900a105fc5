"""Tables as CSV and Excel, in which users' text stays text."""

import io
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def _defused(cell: object) -> object:
    """An apostrophe stops a spreadsheet from running the text as a formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def as_csv(table: pd.DataFrame) -> bytes:
    safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_defused))
    text = safe.rename(columns=_defused).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark to read accents


def as_workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Cell by cell, because pandas' `to_excel` is slow."""
    from xlsxwriter import Workbook  # type: ignore[import-untyped]  # only a report needs it loaded

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "border": 1, "align": "center", "valign": "top"})
        for name, table in tables.items():
            sheet = book.add_worksheet(name)
            for column, title in enumerate(table.columns):
                sheet.write_string(0, column, str(title), heading)
            for (row, column), cell in np.ndenumerate(np.where(table.isna(), "", table.to_numpy(object))):
                _write(sheet, row + 1, column, cell)
            sheet.freeze_panes(1, 0)
            sheet.autofit(420)
    return content.getvalue()


def _write(sheet: Any, row: int, column: int, cell: object) -> None:
    """Never by `sheet.write`, which would turn some text into formulas and links."""
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float | np.number) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif text := str(cell):
        sheet.write_string(row, column, text)

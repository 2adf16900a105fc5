"""Tables as CSV and Excel, in which users' text stays text."""

import io
import re
from collections.abc import Mapping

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
    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        heading = writer.book.add_format({"bold": True})
        for name, table in tables.items():
            table.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            writer.sheets[name].set_row(0, None, heading)
            writer.sheets[name].autofit(420)
    return content.getvalue()

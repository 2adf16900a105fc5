"""A survey of each sheet in an Excel 97–2003 workbook."""

import io
from typing import Any

import xlrd
from xlrd.formatting import std_format_strings

from ceitr_core.common import InputError
from ceitr_core.files import limits
from ceitr_core.files.worksheet_survey import Survey

_LOCKED_XLSX = "EncryptedPackage".encode("utf-16-le")  # it is kept in the same kind of container as an .xls


def survey_xls(content: bytes, name: str) -> dict[str, Survey]:
    """One sheet is held at a time."""
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,  # a fault in the container that Excel overlooks, and exports often have
        )
    except xlrd.XLRDError as error:
        if "encrypted" in str(error) or _LOCKED_XLSX in content:
            raise InputError(f"{name} is protected by a password. Save a copy without one.") from None
        raise
    # A built-in format shows the reader's own currency, which xlrd gives as dollars.
    codes = {key: each.format_str for key, each in book.format_map.items()}
    own = {key: code for key, code in codes.items() if code and code != std_format_strings.get(key)}
    formats = {style.xf_index: own.get(style.format_key, "") for style in book.xf_list}
    surveys = {}
    for title in book.sheet_names():
        surveys[title] = _survey(book.sheet_by_name(title), formats)
        book.unload_sheet(title)
        limits.check_values(sum(survey.filled for survey in surveys.values()), name, limits.MAX_XLS_CELLS)
    return surveys


def _survey(sheet: Any, formats: dict[int, str]) -> Survey:
    survey = Survey()
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                code = formats.get(sheet.cell_xf_index(row, column), "")
                survey.add(row, column, sheet.cell_value(row, column), code)
    return survey

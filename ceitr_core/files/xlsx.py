"""A survey of each sheet in an .xlsx workbook."""

import io
import warnings
from contextlib import closing
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_builtin

from ceitr_core.common import InputError
from ceitr_core.files.worksheet_survey import Survey


def survey_xlsx(content: bytes, name: str) -> dict[str, Survey]:
    """Read-only mode holds a row at a time, where the ordinary one would take gigabytes at the size limit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parts that would be lost if the workbook were saved
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)) as book:
            surveys = {sheet.title: _survey(sheet) for sheet in book.worksheets}
    if not surveys:
        raise InputError(
            f"No sheet was found in {name}. If it is a Strict Open XML Spreadsheet, save it as an Excel Workbook."
        )
    return surveys


def _survey(sheet: Any) -> Survey:
    survey = Survey()
    sheet.reset_dimensions()  # the stated size counts cells that have only a format, and may be wrong
    for row, cells in enumerate(sheet.rows):
        for column, cell in enumerate(cells):
            if cell.data_type != "n" or cell.value is not None:
                # A built-in format shows the reader's own currency, which openpyxl gives as dollars.
                survey.add(row, column, cell.value, "" if is_builtin(code := cell.number_format) else code)
                if cell.data_type == "f":
                    survey.formulas[column].append(row)
    return survey

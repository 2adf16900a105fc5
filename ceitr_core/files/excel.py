"""Excel workbooks."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

from ceitr_core.common import Array, Notice
from ceitr_core.files import limits
from ceitr_core.files.cells import NOT_CALCULATED, as_number, as_text, is_stored_number
from ceitr_core.files.delimited import HEAD_ROWS, find_header, name_columns
from ceitr_core.files.frames import with_plain_types
from ceitr_core.files.ods_xlsb import survey_ods_or_xlsb
from ceitr_core.files.request import COMPOUND_FILE, Request, choose
from ceitr_core.files.table import Table, quoted, untyped_columns
from ceitr_core.files.tidying import tidied
from ceitr_core.files.worksheet_survey import Survey, check_sheets
from ceitr_core.files.xls import survey_xls
from ceitr_core.files.xlsx import survey_xlsx


class Merged(NamedTuple):
    """A range of merged cells. Rows and columns count from 0, and the last are included."""

    top: int
    bottom: int
    left: int
    right: int


def read_excel(request: Request) -> Table:
    workbook, surveys, notices = _open(request)
    chosen, choice_notices = choose(request, {name: survey.size for name, survey in surveys.items()}, "sheet")
    survey = surveys[chosen]
    check_sheets([survey], request.name, limits.MAX_SHEET_CELLS)
    cells, spans = _load(workbook, chosen, survey, checked=not notices)
    if request.wants_grid:
        return Table(pd.DataFrame(cells, range(1, len(cells) + 1)), request.name, request.decimal, "", sheets=(chosen,))
    header = find_header(cells[:HEAD_ROWS].tolist(), request.name)
    header, names = _merged_header(cells, header, spans)
    if filled := _fill_merged(cells, header, spans):
        message = (
            f"Merged cells in {request.name} were read as the same value in each cell that they cover: "
            f"{quoted((names[column] for column in filled), 20)}."
        )
        notices += (Notice("merged_cells", message),)
    body = pd.DataFrame(cells[header + 1 :], index=range(header + 2, len(cells) + 1)).infer_objects()
    notices += choice_notices
    frame, places = name_columns(body, names)
    table = Table(frame, request.name, request.decimal, "", notices=notices, sheets=tuple(surveys))
    table = with_plain_types(_with_column_types(tidied(table)))
    name_at = dict(zip(places, table.columns, strict=True))
    merged = tuple(name for place, name in name_at.items() if filled.get(place))
    return replace(table, merged=merged, currencies=_currencies(table, name_at, survey))


def _open(request: Request) -> tuple[Any, dict[str, Survey], tuple[Notice, ...]]:
    """The workbook, and a survey of each sheet by name."""
    content = request.content
    if content.startswith(COMPOUND_FILE):
        surveys = survey_xls(content, request.name)
        check_sheets(surveys.values(), request.name, limits.MAX_XLS_CELLS)  # opening an .xls loads every sheet
    else:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), request.file_name, unpacked=True)
            if "xl/workbook.xml" not in archive.namelist():
                return _open_unchecked(request, archive)
        surveys = survey_xlsx(content, request.name)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return workbook, {name: surveys[name] for name in names}, ()


def _open_unchecked(request: Request, archive: zipfile.ZipFile) -> tuple[Any, dict[str, Survey], tuple[Notice, ...]]:
    check_sheets(survey_ods_or_xlsb(archive), request.name, limits.MAX_SHEET_CELLS)  # every sheet is loaded below
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(request.content))
    sheets = (workbook.get_sheet_by_name(name, load_merged_cells=False) for name in workbook.sheet_names)
    message = (
        f"{request.name} is not an .xlsx or .xls workbook, so merged cells and errors such as #DIV/0! may "
        "have been read as blank. If it has any, save it as .xlsx."
    )
    return workbook, {sheet.name: _survey_loaded(sheet) for sheet in sheets}, (Notice("workbook_unchecked", message),)


def _survey_loaded(sheet: Any) -> Survey:
    if not sheet.height:
        return Survey()
    return Survey(sheet.height * sheet.width, 0, *sheet.start, *sheet.end)


def _load(workbook: Any, name: str, survey: Survey, checked: bool) -> tuple[Array, list[Merged]]:
    """The sheet from A1, with '' for an empty cell. If it is `checked`, errors are text and merged ranges are given."""
    sheet = workbook.get_sheet_by_name(name, load_merged_cells=checked)
    cells = np.full((survey.bottom + 1, survey.right + 1), None, dtype=object)
    for row, values in enumerate(sheet.to_python(skip_empty_area=False, preserve_errors=checked, empty_as_none=True)):
        cells[row, : len(values)] = [cell.value if isinstance(cell, CellError) else cell for cell in values]
    for column, rows in survey.formulas.items():
        cells[[row for row in rows if cells[row, column] is None], column] = NOT_CALCULATED
    cells[pd.isna(cells)] = ""
    corners = sheet.merged_cell_ranges if checked else []
    return cells, [Merged(top, bottom, left, right) for (top, left), (bottom, right) in corners]


def _merged_header(cells: Array, header: int, merged: Sequence[Merged]) -> tuple[int, list[object]]:
    """The header's last row, and the names. 'Cost' merged over 'Year 1' and 'Year 2' gives 'Cost Year 1'."""
    names = list(cells[header])
    touching = [span for span in merged if span.top <= header <= span.bottom and span.left < len(names)]
    for span in touching:
        names[span.left] = cells[span.top, span.left]
    if any(span.top == header - 1 for span in touching):  # the lower of two rows was taken for the header
        last, joined = _merged_header(cells, header - 1, [span for span in merged if span.top >= header - 1])
        if last == header:
            return last, joined
    groups = [span for span in touching if span.right > span.left and span.bottom == header]
    if not groups or header + 1 == len(cells):
        return header, names
    below = [as_text(cell) for cell in cells[header + 1]]
    grouped = {column: span.left for span in groups for column in range(span.left, min(span.right + 1, len(names)))}
    # A patient's row would have values under the other names too.
    others = [text for column, text in enumerate(below) if text and column not in grouped]
    spans_both_rows = any(span.bottom > header for span in touching)
    is_second_tier = not others or (spans_both_rows and all(as_number(text, ".") is None for text in others))
    if not is_second_tier or not all(below[column] for column in grouped):
        return header, names
    tiers = ((as_text(names[grouped.get(column, column)]), below[column]) for column in range(len(names)))
    return header + 1, [" ".join(filter(None, pair)) for pair in tiers]


def _fill_merged(cells: Array, header: int, merged: Sequence[Merged]) -> dict[int, bool]:
    """Give each merged cell under the header its range's value. Return the columns, and if each was filled down."""
    columns: dict[int, bool] = {}
    for top, bottom, left, right in merged:
        if not header < top < len(cells) or left >= cells.shape[1] or as_text(cells[top, left]) is None:
            continue
        is_note = right > left and np.count_nonzero(cells[top] != "") == 1
        if not is_note:
            cells[top : bottom + 1, left : right + 1] = cells[top, left]
            for column in range(left, min(right + 1, cells.shape[1])):
                columns[column] = columns.get(column, False) or min(bottom, len(cells) - 1) > top
    return dict(sorted(columns.items()))


def _currencies(table: Table, name_at: dict[int, str], survey: Survey) -> dict[str, dict[str, int]]:
    """How many of each column's numbers have each sign. Titles, totals, blanks and text do not count."""
    found: dict[str, dict[str, int]] = {}
    for (place, sign), rows in survey.money.items():
        if place in name_at:
            column = table.frame[name_at[place]]
            cells = column[np.isin(column.index, np.array(rows) + 1)].dropna()
            if count := len(cells) if cells.dtype.kind in "fi" else sum(map(is_stored_number, cells)):
                found.setdefault(name_at[place], {})[sign] = count
    return found


def _with_column_types(table: Table) -> Table:
    """A column of numbers or dates, apart from its blanks, takes that type."""
    changed = {}
    for name, column in untyped_columns(table.frame):
        column = column.astype(object).where(~table.blank(name), None)
        if all(cell is None or is_stored_number(cell) for cell in column):
            column = column.astype(float)
        changed[name] = column
    return table.with_columns(changed)

"""Workbooks as people keep them."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from ceitr_core import InputError
from ceitr_core.files import limits
from ceitr_core.files.reading import read_table
from tests.files.writers import notices, read, texts, xls
from tests.helpers import ROOT


def workbook(rows, merged=()):
    """`merged` lists ranges as (top, left, bottom, right)."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy", "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for span in merged:
            sheet.merge_range(*span, "")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, tuple):
                    sheet.write_formula(row, column, cell[0], None, cell[1])
                else:
                    sheet.write(row, column, cell)
    return content.getvalue()


def edited(content, pattern, replacement, part="worksheets/"):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            xml = source.read(name)
            copy.writestr(name, re.sub(pattern, replacement, xml) if part in name else xml)
    return result.getvalue()


def test_merged_cells_fill_down_and_across_but_titles_and_notes_do_not():
    rows = [["Title"], ["id", "a", "b"], [1, 5, None], [None, 6, 7], [2, None, 8], ["A note"]]
    table = read("a.xlsx", workbook(rows, [(0, 0, 0, 2), (2, 0, 3, 0), (2, 1, 2, 2), (5, 0, 5, 2)]))
    assert texts(table, "id") == ["1", "1", "2", "A note"]
    assert (texts(table, "a"), texts(table, "b")) == (["5", "6", None, None], ["5", "7", "8", None])
    assert notices(table)["merged_cells"].endswith("'id', 'a', 'b'.")
    assert table.merged == table.take(np.arange(2)).merged == ("id",)


@pytest.mark.parametrize("years", [2, 5])
def test_a_header_of_two_rows(years):
    rows = [["id", "arm", "Cost"], [None, None, *(f"Year {n + 1}" for n in range(years))], [1, 0, *range(years)]]
    table = read("a.xlsx", workbook(rows, [(0, 0, 1, 0), (0, 1, 1, 1), (0, 2, 0, 1 + years)]))
    assert table.columns == ["id", "arm", *(f"Cost Year {n + 1}" for n in range(years))]
    assert len(table) == 1


ERRORS = [["id", "cost"], [1, ("=1/0", "#DIV/0!")], [2, ("=NA()", "#N/A")], [3, ("=1+1", 2)], [4, ("=Z1", "#REF!")]]


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (b"^", b""),
        (rb' r="[A-Z]*\d+"', b""),
        (rb'<c (r="\w+") (t="\w+")', rb"<c \2 \1"),
        (rb"(</?)(?=[a-z])|(xmlns)(?==)", lambda found: b"xmlns:x" if found[2] else found[1] + b"x:"),
        (rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'),
    ],
    ids=["as Excel writes it", "no places", "other order", "prefixed", "wrong size stated"],
)
def test_errors_are_named_however_the_sheet_was_written(pattern, replacement):
    table = read("a.xlsx", edited(workbook(ERRORS), pattern, replacement))
    assert texts(table, "cost") == [None, None, "2", None]
    assert "'cost' has '#DIV/0!', '#REF!' in rows 2, 5" in notices(table)["error_cells"]


def test_a_formula_that_was_never_worked_out_is_named():
    table = read("a.xlsx", edited(workbook(ERRORS), rb"</f><v>2</v>", b"</f><v/>"))
    assert "'#NOT CALCULATED!', '#REF!' in rows 2, 4, 5" in notices(table)["error_cells"]


def test_a_formula_that_gives_no_text_is_an_ordinary_blank():
    table = read("a.xlsx", edited(workbook(ERRORS), rb"><f>1\+1</f><v>2</v>", b' t="str"><f>""</f><v></v>'))
    assert "'cost' has '#DIV/0!', '#REF!' in rows 2, 5" in notices(table)["error_cells"]


def test_a_strict_workbook_is_named():
    strict = rb"schemas.openxmlformats.org/(\w+)/2006/(main|relationships)\b", rb"purl.oclc.org/ooxml/\1/\2"
    with pytest.raises(InputError, match="Strict Open XML"):
        read("a.xlsx", edited(workbook(ERRORS), *strict, part="xl/workbook.xml"))


def costs(*cells, **options):
    return read("a.xlsx", workbook([["id", "cost"], *enumerate(cells)]), **options).numbers("cost")


def test_typed_numbers_are_read_as_they_fit_among_the_stored_ones():
    assert list(costs(0.125, "0,7", "0.5", 0.9, "1,000")) == [0.125, 0.7, 0.5, 0.9, 1]
    assert list(costs(1857.125, "1,234", "2.345", "£900")) == [1857.125, 1234, 2345, 900]


def test_a_typed_number_that_fits_both_ways_is_asked_about():
    with pytest.raises(InputError, match=r"'cost'.*'1,234'.*--decimal"):
        costs(1.125, 2000.5, "1,234")
    assert list(costs(1.125, 2000.5, "1,234", decimal="comma")) == [1.125, 2000.5, 1.234]


def test_text_whose_points_may_mark_thousands_is_asked_about():
    with pytest.raises(InputError, match=r"'cost'.*'8.308'.*--decimal"):
        costs("8.308", "950", "10.806")
    assert list(costs("8.308", "0.950")) == [8.308, 0.95]


def test_dates_among_text_stay_dates():
    day = datetime.date(2016, 1, 4)
    table = read("a.xlsx", workbook([["id", "a", "b"], [1, day, day], [2, "NA", "alive"]]))
    assert table.frame["a"].dtype == "datetime64[us]"
    assert list(table.frame["b"]) == [day, "alive"]
    assert table.try_numbers("b")[1].all()


def test_units_and_totals_leave_columns_of_numbers_and_dates():
    day = datetime.date(2016, 1, 4)
    patients = [[n, day, 10.5 * n] for n in range(1, 5)]
    rows = [["id", "entry", "cost"], [None, "date", "(£)"], *patients, [], ["Total", None, ("=SUM(C3:C6)", 105)]]
    table = read("a.xlsx", workbook(rows, [(7, 0, 7, 1)]))
    assert [dtype.kind for dtype in table.frame.dtypes] == ["f", "M", "f"]
    assert (list(table.frame.index), table.units["cost"]) == ([3, 4, 5, 6], "£")


def test_xls():
    """The xlwt library wrote the fixture: a sheet of notes, then 40 synthetic patients with two merged rows each."""
    table = read_table(ROOT / "tests/fixtures/synthetic.xls")
    assert table.sheets == ("About", "Patients")
    assert list(table.numbers("id")) == list(np.repeat(np.arange(1, 41), 2))
    assert texts(table, "region")[:4] == ["Nörth", "Nörth", "South", "South"]
    assert texts(table, "entry")[:2] == ["2016-01-04", "2016-01-04"]
    np.testing.assert_array_equal(table.numbers("cost")[:5], [100.5, 101.5, np.nan, 103.5, 104.5])
    assert "'cost' has '#DIV/0!' in row 4." in notices(table)["error_cells"]


def test_the_sheets_of_an_xls_count_together(monkeypatch):
    monkeypatch.setattr(limits, "MAX_XLS_CELLS", 10)
    cells = {(0, 0): "id", (0, 1): "cost", (1, 0): 1, (1, 1): 5}
    assert len(read("a.xls", xls([cells] * 2), sheet="S001")) == 1
    with pytest.raises(InputError, match="limit of 10 cells"):
        read("a.xls", xls([cells] * 3), sheet="S001")


@pytest.mark.parametrize("rows", [3, 300], ids=["in small blocks", "in sectors"])
def test_an_xls_of_either_storage(rows):
    cells = {(0, 0): "id", (0, 1): "cost"} | {(row, column): row for row in range(1, rows) for column in (0, 1)}
    assert list(read("a.xls", xls([cells])).numbers("cost")) == list(range(1, rows))


FORMATS = {
    '"£"#,##0': "£",
    r"\£#,##0.00": "£",
    "[$£-809]#,##0": "£",
    "[$€-2] #,##0": "€",
    "#,##0 [$kr-41D]": "kr",
    "[$GBP] 0": "£",
    '"PLN"0': "zł",
    '"A$"0;[Red]-"A$"0': "A$",
    "[$$-409]0": "$",
    '_-"£"* #,##0.00_-;-"£"* #,##0.00_-;_-"£"* "-"??_-;_-@_-': "£",
    r"_-* #,##0.00\ _€_-": None,  # a space as wide as the sign
    "[$-409]0.00": None,
    "[$-F800]0": None,
}


def test_the_currency_of_each_number_format():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for column, code in enumerate([*FORMATS, 44]):
            sheet.write(0, column, f"c{column}")
            sheet.write_column(1, column, [5, 6], book.add_format({"num_format": code}))
    expected = {f"c{column}": {sign: 2} for column, sign in enumerate(FORMATS.values()) if sign}
    assert read("a.xlsx", content.getvalue()).currencies == expected


def test_currencies_count_only_patients_numbers_and_follow_their_columns():
    book, content = openpyxl.Workbook(), io.BytesIO()
    sheet = book.active
    patients = [[None, n, cost, n * 7] for n, cost in enumerate([10, 20, 30, None, "unknown"], 1)]
    header = [[None, "id", " Cost "], [None, None, "Year  1", "Year 2"]]
    for row in [["Title"], *header, *patients, [None, "Total", 60, 105]]:
        sheet.append(row)
    sheet.merge_cells("B2:B3")
    sheet.merge_cells("C2:D2")
    for row in range(1, 20):
        sheet.cell(row, 3).number_format = '"€"0' if row == 5 else '"£"0'
    book.save(content)
    table = read("a.xlsx", content.getvalue())
    later = table.take(np.arange(2)).with_columns({"other": table.frame["id"]})
    assert table.currencies == later.currencies == {"Cost Year 1": {"£": 2, "€": 1}}


def test_the_currency_of_an_xls():
    cells = {(0, 0): "id", (0, 1): "a", (0, 2): "b", (1, 0): 1, (1, 1): (1, [5, 6]), (2, 0): 2, (2, 1): (2, [7, 8])}
    table = read("a.xls", xls([cells], formats=["0.0", '"£"0', "[$€-2] 0"]))
    assert table.currencies == {name: {"£": 1, "€": 1} for name in "ab"}

"""R's classes of column."""

import struct

import numpy as np
import pytest

from ceitr_core import InputError
from tests.files.writers import (
    NA,
    notices,
    r_as_character,
    r_frame,
    r_int,
    r_list,
    r_real,
    r_sequence,
    r_text,
    rda,
    rds,
    read,
    texts,
)

HAVEN = ["haven_labelled", "vctrs_vctr", "double"]
SUMMER_MIDNIGHT = 1467586800  # 4 July 2016 in London


def table_with(column):
    return read("a.rds", rds(r_frame(3, id=r_int([1, 2, 3]), x=column)))


DATES = {
    "Date": (r_real([16804, NA, -1], class_="Date"), ["2016-01-04", None, "1969-12-31"]),
    "IDate": (r_int([16804, NA, 2932896], class_=["IDate", "Date"]), ["2016-01-04", None, "9999-12-31"]),
    "POSIXct": (
        r_real([SUMMER_MIDNIGHT, np.inf, SUMMER_MIDNIGHT + 90], class_=["POSIXct", "POSIXt"], tzone="Europe/London"),
        ["2016-07-04", None, "2016-07-04 00:01:30"],
    ),
    "POSIXlt": (
        r_list([r_int([a, NA, b]) for a, b in ((0, 5), (0, 4), (0, 3), (4, 29), (0, 1), (116, 120))], class_="POSIXlt"),
        ["2016-01-04", None, "2020-02-29 03:04:05"],
    ),
}


@pytest.mark.parametrize("kind", DATES)
def test_dates_are_dates_and_never_numbers(kind):
    column, expected = DATES[kind]
    table = table_with(column)
    assert table.frame["x"].dtype == "datetime64[us]"
    assert texts(table, "x") == expected
    assert list(table.try_numbers("x")[1]) == [True, False, True]


COLUMNS = {
    "integer64": (
        r_real([struct.pack(">q", n) for n in (2**53 + 1, -(2**63), -5)], class_="integer64"),
        ["9007199254740993", None, "-5"],
    ),
    "addNA": (r_int([2, 3, 1], levels=r_text(["a", "b", NA]), class_="factor"), ["b", None, "a"]),
    "factor with NA": (r_int([2, NA, 1], levels=["a", "b"], class_=["ordered", "factor"]), ["b", None, "a"]),
    "one-column matrix": (r_real([0.5, NA, 2], dim=r_int([3, 1])), ["0.5", None, "2"]),
    "named vector": (r_real([1, 2, 3], names=["a", "b", "c"]), ["1", "2", "3"]),
    "descending sequence": (r_sequence(3, 3, -1), ["3", "2", "1"]),
    "sequence as text": (r_as_character(r_sequence(3, 7)), ["7", "8", "9"]),
    "list of single values": (r_list([r_real([4]), r_real([]), r_real([6])]), ["4", None, "6"]),
    "labelled text": (
        r_text(["I", "C", NA], labels=r_text(["I", "C"], names=["New", "Usual"]), class_=HAVEN),
        ["New", "Usual", None],
    ),
    "partly labelled": (r_real([40, 61, 84], labels=r_real([84], names="84+"), class_=HAVEN), ["40", "61", "84"]),
    "one arm labelled": (r_real([0, 1, 0], labels=r_real([0], names="New"), class_=HAVEN), ["New", "1", "New"]),
    "unmarked Windows text": (r_text([b"N\xf6rth", "b", "c"]), ["Nörth", "b", "c"]),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns(kind):
    column, expected = COLUMNS[kind]
    assert texts(table_with(column), "x") == expected


def test_na_makes_numpy_give_no_warning():
    assert np.nansum(table_with(r_real([1.5, NA, 2])).numbers("x") * 2) == 7


def test_haven_gives_labels_and_codes():
    table = table_with(r_real([0, 1, 1], label="Group", labels=r_real([0, 1], names=["New", "Usual"]), class_=HAVEN))
    assert (table.labels, table.codes) == ({"x": "Group"}, {"x": {"0": "New", "1": "Usual"}})


@pytest.mark.parametrize(
    "column",
    [
        r_real([5, -9, -8], na_values=[-9, -8], class_=HAVEN),
        r_real([5, 990, 999], na_range=[990, np.inf], class_=HAVEN),
        r_real([5, bytes.fromhex("7ff00061000007a2"), bytes.fromhex("7ff0007a000007a2")]),
    ],
    ids=["values", "range", "tagged"],
)
def test_declared_missing(column):
    table = table_with(column)
    assert texts(table, "x") == ["5", None, None]
    assert "2 cells of 'x'" in notices(table)["declared_missing"]


@pytest.mark.parametrize(
    ("stored", "value", "unit"),
    [
        ("secs", 172800, "days"),
        ("mins", 2880, "days"),
        ("hours", 48, "days"),
        ("days", 2, "days"),
        ("weeks", 2, "weeks"),
    ],
)
def test_difftime(stored, value, unit):
    table = table_with(r_real([value, NA, 0], units=stored, class_="difftime"))
    assert (texts(table, "x"), table.units) == (["2", None, "0"], {"x": unit})


def test_surv_becomes_a_time_and_an_event():
    table = table_with(r_real([2.5, 3, 1, 1, 0, NA], dim=r_int([3, 2]), type="right", class_="Surv"))
    assert table.columns == ["id", "x_time", "x_event"]
    assert (texts(table, "x_time"), texts(table, "x_event")) == (["2.5", "3", "1"], ["1", "0", None])


@pytest.mark.parametrize(
    "column",
    [
        r_real([2.5, 3, 1, 1, 0, 1], dim=r_int([3, 2]), type="left", class_="Surv"),
        r_list([r_real([1, 2]), r_real([3]), r_real([4])]),
    ],
    ids=["left-censored", "list"],
)
def test_a_column_that_fits_no_table_is_named(column):
    table = table_with(column)
    assert table.columns == ["id"]
    assert "'x'" in notices(table)["columns_not_read"]


def test_a_matrix_gives_a_column_for_each_of_its_own():
    table = table_with(r_real(range(6), dim=r_int([3, 2]), dimnames=r_list([r_text(list("abc")), r_text(["p", "q"])])))
    assert (texts(table, "x_p"), texts(table, "x_q")) == (["0", "1", "2"], ["3", "4", "5"])


def test_other_objects_in_a_workspace_are_never_expanded():
    table = read("a.RData", rda(huge=r_sequence(2 * 10**9), trial=r_frame(2, id=r_int([1, 2]))))
    assert (table.sheets, texts(table, "id")) == (("trial",), ["1", "2"])


def test_a_short_column_is_refused_rather_than_padded():
    with pytest.raises(InputError, match=r"'x'.*3 rows"):
        table_with(r_real([1, 2]))

"""Amounts of money as people type them."""

import numpy as np
import pytest

from ceitr_core.files.cells import as_number, currency_in, is_number
from tests.files.test_excel import workbook
from tests.files.writers import read

SIGNS = {
    **{"NZD 1,200": "NZ$", "RMB 1200": "CNY", "INR 1,200": "₹", "1 200 zł": "zł", "1200PLN": "zł", "1200 Kč": "Kč"},
    **{"HK$1,200": "HK$", "S$1200": "S$", "US$1200": "$", "₺1200": "₺", "1,200円": "¥", "1200元": "元"},
}


@pytest.mark.parametrize("text", SIGNS)
def test_currency_signs_and_codes(text):
    assert (as_number(text, "."), currency_in(text)) == (1200, SIGNS[text])


@pytest.mark.parametrize("text", ["BRL001", "PLN-12", "ZAR 007", "12HUF345", "Rs123", "6 Ft", "TRY 2", "DETAILS 2"])
def test_ids_and_words_are_not_amounts(text):
    assert not is_number(text)
    assert not currency_in(text)


def test_a_word_before_a_dollar_sign_is_not_singapore():
    assert currency_in("COSTS$") == "$"


AMOUNTS = range(900, 6900, 150)
COLUMNS = {
    "pounds": ("£2.340", [f"£{n:,}" for n in AMOUNTS], True),
    "euros": ("€2,340", [f"€{n:,}".replace(",", ".") for n in AMOUNTS], True),
    "no sign": ("2.340", [f"{n:,}" for n in AMOUNTS], True),
    "pence": ("2.340", [f"{n:,}.50" for n in AMOUNTS], True),
    "sizes alone": ("2.340", list(AMOUNTS), True),
    "separators alone": ("2.340", [*range(30), "1,200", "3,041"], True),
    "QALYs": ("1.743", [f"0.{n}" for n in range(701, 741)], False),
    "QALYs to two places": ("1.743", [f"1.{n}" for n in range(11, 51)], False),
    "mixed decimals": ("2.345", [*AMOUNTS, "12.5", "1857.625"], False),
    "in thousands": ("143.782", [f"{n / 7:.3f}" for n in AMOUNTS], False),
    "too large as thousands": ("143.782", [f"{n / 4:,}" for n in AMOUNTS], False),
    "too few to tell": ("2.340", [3041, 2900], False),
    "among zeros": ("2.340", [0] * 30, False),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_stray_thousands_separator(kind):
    first, rest, expected = COLUMNS[kind]
    delimiter = ";" if kind == "euros" else ","
    lines = [f'{n}{delimiter}"{cell}"' for n, cell in enumerate([first, *rest, ""])]
    table = read("a.csv", "\n".join([f"id{delimiter}cost", *lines]))
    assert table.numbers("cost")[0] < 1000
    assert list(table.mistyped_thousands("cost")) == [expected, *[False] * (len(rest) + 1)]


@pytest.mark.parametrize(
    ("smallest", "decimal", "rows"),
    [(800, None, []), (1, None, []), (1, "point", [0])],
    ids=["read as thousands", "in question", "misread"],
)
def test_a_typed_cell_among_stored_numbers_is_marked_only_if_misread(smallest, decimal, rows):
    content = workbook([["id", "cost"], *enumerate(["£2.340", smallest, 1000 / 3, *AMOUNTS])])
    table = read("a.xlsx", content, decimal=decimal)
    assert list(np.flatnonzero(table.mistyped_thousands("cost"))) == rows
    assert not table.mistyped_thousands("id").any()

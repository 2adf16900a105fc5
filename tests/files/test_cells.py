"""Amounts of money as people type them."""

import pytest

from ceitr_core.files.cells import as_number, currency_in, is_number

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

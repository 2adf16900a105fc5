"""Reading single cells as people write them."""

import datetime
import math
import re
import unicodedata
from functools import lru_cache
from numbers import Real
from typing import Any

_BLANKS = {"", ".", "na", "n/a", "n.a.", "#n/a", "nan", "null", "<na>", "nat"}
_PLAIN = {0xFEFF: None, 0x200B: None} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
_DIGITS = re.compile(r"-?[0-9][0-9.,]*").fullmatch
_RUN_OF_DIGITS = re.compile(r"([0-9]{1,30})")
_CURRENCY = re.compile(
    r"(?=[^0-9.,])"  # most characters are ruled out at once
    r"(?:(?:US|AU|CA|NZ|HK|[ACR]|(?<![A-Z])S)?\$|[€£¥₹₩₺₪฿]|USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|kr\.?"
    # Ids such as 'BRL001', 'PLN-12' and 'ZAR 007' stay text. 'Rs', 'Ft' and 'TRY' too often mean something else.
    r"|(?<![A-Za-z])(?:NZD|CNY|RMB|INR|KRW|BRL|ZAR|PLN|CZK|HUF|SGD|HKD|MXN|ILS|THB|zł|Kč|円|元)(?![\w-]| 0\d))"
)
_SIGNS = {
    **{"GBP": "£", "EUR": "€", "USD": "$", "US$": "$", "JPY": "¥", "円": "¥", "kr.": "kr", "RMB": "CNY"},
    **{"INR": "₹", "KRW": "₩", "ILS": "₪", "THB": "฿", "PLN": "zł", "CZK": "Kč"},
    **{"BRL": "R$", "NZD": "NZ$", "HKD": "HK$", "SGD": "S$"},
}
_ACCOUNTING_ZERO = re.compile(rf" *(?:(?:{_CURRENCY.pattern}) *[-–—]|[-–—] *(?:{_CURRENCY.pattern})) *")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group} '’]\d\d)*[{group} '’]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in ((".", ","), (",", "."))
}
# In a number format: quoted text, an escaped letter, [$£-809]; then what shows no text: [Red], padding and digits.
_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|[0#?]')
_LONGEST_FORMAT = 255  # Excel's own limit
NOT_CALCULATED = "#NOT CALCULATED!"
# Excel's errors in any language, a column too narrow for its number, and LibreOffice's errors.
_ERROR = re.compile(r"\s*(?:#[¡¿]?[^\W\d_a-z][^a-z!?]{1,20}[!?]|#N/?[VDB]|#GETTING_DATA|#{3,}|Err:\d{3})\s*")


def as_text(cell: object) -> str | None:
    """The cell without stray spaces, or None if it is blank. A stored 1.0 reads as '1', and a date as '2016-01-04'."""
    if type(cell) is float and not math.isnan(cell):  # most cells are numbers, and need none of what follows
        return str(int(cell) if cell.is_integer() else cell)
    if type(cell) is int or (type(cell) is str and _DIGITS(cell)):
        return str(cell)
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str | int) and isinstance(cell, Real) and float(cell).is_integer():
        cell = int(float(cell))
    text = str(cell)
    if isinstance(cell, datetime.datetime):
        text = text.removesuffix(" 00:00:00")
    text = " ".join((text if text.isascii() else unicodedata.normalize("NFC", text.translate(_PLAIN))).split())
    return None if cell is None or text.lower() in _BLANKS else text


def as_number(text: str, decimal: str) -> float | None:
    """Read '$1,234.50', '(12)', '1 234,5 €' or '45%' with the given decimal mark; None if it is no number."""
    if is_accounting_zero(text):
        return 0.0
    text = _CURRENCY.sub("", text).replace("−", "-").strip()
    factor = 1.0
    if text.startswith("(") and text.endswith(")"):
        text, factor = text[1:-1].strip(), -1.0
    if text.endswith("%"):
        text, factor = text[:-1].strip(), factor / 100
    text = text.replace("- ", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return factor * float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(",", "."))


def is_accounting_zero(text: str) -> bool:
    """Whether the text is a currency sign and a dash, as Excel's accounting format writes zero."""
    return _ACCOUNTING_ZERO.fullmatch(text) is not None


def currency_in(text: str) -> str:
    """The currency sign or code that an amount is typed with, or ''."""
    found = text.strip("0123456789.,- ") and _CURRENCY.search(text)
    return _SIGNS.get(found[0], found[0]) if found else ""


@lru_cache(maxsize=1024)
def currency_of_format(code: str) -> str:
    """The currency that a workbook's number format shows, or ''."""
    shown = _FORMAT_PART.sub(lambda part: part[1] or part[2] or part[3] or " ", code[:_LONGEST_FORMAT])
    return currency_in(shown.translate(_PLAIN).replace("￥", "¥"))


def are_strays(few: int, many: int) -> bool:
    """Whether `few` cells could be typing errors beside `many` others, and so must not decide how those are read."""
    return many >= 20 and few <= max(2, many / 100)


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return as_number(text, ".") is not None or as_number(text, ",") is not None


def is_stored_number(cell: object) -> bool:
    """Whether the cell is a number itself, rather than text that spells one."""
    return isinstance(cell, float | Real) and not isinstance(cell, bool)


def is_error(text: str) -> bool:
    """Whether the text is a spreadsheet's error, such as '#DIV/0!'."""
    return ("#" in text or ":" in text) and _ERROR.fullmatch(text) is not None


def same_value(first: str, second: str) -> bool:
    """Whether two cells say the same, as 'Yes' and 'yes.' or '1' and '1.0' do."""
    return value_key(first) == value_key(second)


def value_key(text: str) -> str:
    number = as_number(re.sub(r"^(\d+),00?$", r"\1", text), ".")  # a code of 1, saved with a decimal comma
    return re.sub(r"(?<=\w\w)\.$", "", " ".join(text.casefold().split())) if number is None else str(as_text(number))


def natural_key(text: str) -> tuple[str | int, ...]:
    """Sorts 'P2' before 'P10', and '007' like '7'."""
    parts: list[Any] = _RUN_OF_DIGITS.split(text.casefold())
    parts[1::2] = map(int, parts[1::2])
    return tuple(parts)


def words(name: str) -> list[str]:
    """The lower-case words and numbers of a column name: 'followUp_12m' gives follow, up, 12, m."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+", name)]

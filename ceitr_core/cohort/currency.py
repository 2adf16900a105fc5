"""The currency that a file's costs are in. Two currencies are never added."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ceitr_core.columns.patients import Patients
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import InputError, Notice, counted, doubt, listed
from ceitr_core.files.cells import currency_in, is_accounting_zero, is_number
from ceitr_core.files.table import Table, quoted

_SIGN = re.compile(r"(?<![A-Za-z])[A-Z]{1,2}\$|[$€£¥₹₩₺₪฿円元]")
_WORDS = {
    **dict.fromkeys(("pound", "pounds", "sterling"), "£"),
    **dict.fromkeys(("euro", "euros", "teur"), "€"),
    **dict.fromkeys(("dollar", "dollars"), "$"),
    **dict.fromkeys(("kr", "krona", "kronor", "krone", "kroner"), "kr"),
    **{"yen": "¥", "yuan": "CNY", "rupees": "₹", "francs": "CHF", "pesos": "pesos", "zloty": "zł", "baht": "฿"},
}
_CODES = (
    *("rs", "ksh", "kes", "ngn", "naira", "taka", "bdt", "pkr", "idr", "rupiah", "vnd", "myr", "egp"),
    *("aed", "ugx", "tzs", "ghs", "etb", "clp", "rub", "twd", "isk"),
)
_WORDS |= {code: code.upper() if len(code) < 4 else code for code in _CODES}
_CLINICAL = ("chf", "cad", "aud", "inr")  # cost_chf is as likely to be the cost of heart failure
_SPELLINGS = ({"kr", "SEK"}, {"kr", "NOK"}, {"kr", "DKK"}, {"A$", "AU$", "AUD"}, {"C$", "CA$", "CAD"})


def currency_named(text: str) -> str:
    """The sign of the currency that a label such as 'GBP' or 'euros' names; or else the label."""
    return _WORDS.get(text.strip().casefold()) or currency_in(text.upper()) or text.strip()


def same_currency(first: str, second: str) -> bool:
    """A plain $ may stand for any dollar."""
    signs = {currency_named(first), currency_named(second)}
    return len(signs) == 1 or any(signs <= alike | ({"$"} if "$" in "".join(alike) else set()) for alike in _SPELLINGS)


def read_currency(patients: Patients, columns: Sequence[str]) -> tuple[str, list[Notice]]:
    """The sign in these columns' cells or formats or else in their headings, or in a column of currencies; or ''."""
    cells, places, dashes, notices = Counter[str](), dict[str, str](), Counter[str](), []
    for column in columns:
        table = patients.rows(column, prefer_costs=True).table
        own = Counter(table.currencies.get(column, {}))
        for text, count in _signed_texts(table, column):
            if (sign := currency_in(text)) not in places:
                places[sign] = f"first in row {table.row_of(column, text)} of '{column}'"
            own[sign] += count
            dashes[column] += count * is_accounting_zero(text)
        # A heading's plain $ may stand for the cells' A$ or C$.
        own.update({sign: 1 for sign in _in_heading(table, column) if not (own and sign == "$") and sign not in own})
        places = dict.fromkeys(own, f"in '{column}'") | places
        cells += own
        notices += _mistyped(table, column)
    for column, signs in _currency_columns(patients):
        places = dict.fromkeys(signs, f"in '{column}'") | places
        if len(signs) > 1 or not cells:  # beside costs with a sign of their own, one currency may be the original
            cells += signs
    if zeros := dashes.total():
        message = f"A currency sign with a dash was read as zero, in {counted(zeros, 'cell')} of {quoted(+dashes)}."
        notices.append(Notice("accounting_zero", f"{message} If it means that the cost is unknown, leave it blank."))
    if len(cells) > 1 and not any(set(cells) <= alike for alike in _SPELLINGS):
        found = listed(f"{sign} ({places[sign]})" for sign in cells)
        message = f"The costs are in more than one currency: {found}. Convert them to one in the file."
        notices.append(doubt("mixed_currencies", message))
    return cells.most_common(1)[0][0] if cells else "", notices


def with_currency_of_prices(tables: Sequence[Table], prices: Table, items: Sequence[str]) -> list[Table]:
    """The `items`, columns of counts, take the currency that their unit costs are typed or headed in."""
    signs = Counter[str]()
    for column in prices.columns:
        signs.update(
            {
                *prices.currencies.get(column, ()),
                *(currency_in(text) for text, _ in _signed_texts(prices, column) if is_number(text)),
            }
        )
        signs.update(() if signs else _in_heading(prices, column))
    return [replace(table, currencies=table.currencies | {item: dict(signs) for item in items}) for table in tables]


def _signed_texts(table: Table, column: str) -> Iterator[tuple[str, int]]:
    if table.frame[column].dtype.kind not in "fiub" and currency_in(" ".join(table.text(column)[1])):
        yield from (pair for pair in table.counted_texts(column) if currency_in(pair[0]))


def _in_heading(table: Table, column: str) -> set[str]:
    """As in 'Cost (£)', 'cost_eur' or 'cost_yen', or in the column's label or unit."""
    heading = table.heading(column)
    words = [
        re.sub(r"^[km](?=...$)", "", word) if word[1:] in ("eur", "usd", "gbp", "sek") else word
        for word in spaced(heading).split()
    ]
    codes = [word.upper() for word in words if len(word) == 3 and word not in _CLINICAL]
    codes += re.findall(r"\((CHF|CAD|AUD|INR)\)", heading)
    found = {currency_in(each) for each in (*_SIGN.findall(heading), *codes)} | {_WORDS.get(word, "") for word in words}
    return found - {""} - ({"$"} if len(found - {""}) > 1 else set())


def _holds_currencies(table: Table, column: str) -> bool:
    if re.fullmatch(r"(cost )?(currency|ccy)( code)?", spaced(column)):
        return True
    texts = [text.casefold() for text in table.text(column)[1][:20]] if table.frame[column].dtype.kind == "O" else []
    is_currency = (
        text in _WORDS or (len(text) <= 3 and text[-1] not in "0123456789-" and currency_in(text.upper()))
        for text in texts
    )
    return bool(set(texts) - {*_CLINICAL, "rs"}) and all(is_currency)


def _currency_columns(patients: Patients) -> Iterator[tuple[str, Counter[str]]]:
    for rows in patients.files:
        for column in rows.table.columns:
            if _holds_currencies(rows.table, column):
                signs = Counter[str]()
                for text, count in rows.table.counted_texts(column, rows.patient >= 0):
                    signs[currency_named(text)] += count
                yield column, signs


def _mistyped(table: Table, column: str) -> list[Notice]:
    """A doubt, and not an error, only so that it is asked with the rest."""
    try:
        fix = "If those are thousands, write them like the others; if not, drop a decimal."
        table.refuse(column, table.mistyped_thousands(column), "has a decimal mark where others mark thousands", fix)
    except InputError as error:
        return [
            doubt("mistyped_thousands", f"A cost in '{column}' may be a thousand times too small.", private=str(error))
        ]
    return []

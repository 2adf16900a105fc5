"""Numbers that stand for a blank, such as −99 or 999. They are refused until the user says what they are."""

from collections.abc import Iterable

import numpy as np

from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.common import Array, ChoiceNeeded
from ceitr_core.files.cells import as_number, value_key
from ceitr_core.files.table import Table, quoted
from ceitr_core.prepare.tables_and_roles import Sheets

_NINES = [10.0**digits - 1 for digits in range(1, 10)]
_LONG = [code for nines in _NINES[1:] for code in (nines, nines - 1, nines - 2, nines // 9 * 8, nines // 9 * 7)]
_LONG += [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
USUAL_CODES = np.array(
    [9.0, 9.9, 9.99, *_LONG, -1.0, -7.0, -8.0, -9.0, -55.0, -66.0, -555.0, -666.0, *(-code for code in _LONG)]
)


def blank_codes(sheets: Sheets) -> None:
    """Blank every cell, ids aside, that holds one of `--missing-codes`."""
    keys, counts = {value_key(code) for code in sheets.roles.missing_codes or ()}, {}
    for position, table in enumerate(sheets.tables if keys else ()):
        blanked = {}
        for column in table.columns:
            if column not in (sheets.roles.id, sheets.roles.cluster) and (coded := _coded(table, column, keys)).any():
                blanked[column], counts[column] = table.frame[column].mask(coded).to_numpy(), coded.sum()
        sheets.add(position, blanked)
    if counts:
        where = ", ".join(f"'{column}' ({count:,})" for column, count in list(counts.items())[:15])
        sheets.note("codes_blanked", f"Codes for missing were read as blank in {where}{', …' * (len(counts) > 15)}.")


def _coded(table: Table, column: str, keys: set[str]) -> Array:
    values, unreadable = table.try_numbers(column)
    # Stata and SAS keep 99.9 in single precision.
    numbers = np.array([as_number(key, ".") for key in keys], dtype=float)
    coded = np.isclose(values[:, None], numbers, rtol=1e-7, atol=0).any(axis=1)
    if unreadable.any():
        codes, texts = table.text(column)
        coded |= np.array([*(value_key(text) in keys for text in texts), False])[codes]
    return coded


def likely_codes(values: Array, is_money: bool) -> list[float]:
    """The usual codes that are among `values`, and apart from all the others.

    Money has refunds and large bills of its own, so there a code must also repeat, or be the only negative.
    """
    distinct, counts = np.unique(values[~np.isnan(values)].astype(np.float32), return_counts=True)
    usual = np.isin(distinct, USUAL_CODES.astype(np.float32))
    # 9 is an ordinary value among others that reach it, and so on up.
    low, high = distinct[~usual].min(initial=np.inf), distinct[~usual].max(initial=-np.inf)
    ordinary = distinct[~usual | ((low < distinct) & (distinct < high))]
    if len(ordinary) < 2:
        return []
    found = []
    for code, count in zip(distinct[usual].tolist(), counts[usual].tolist(), strict=True):
        far = max(low - code, code - high) > high - low
        only_negative = code < 0 <= low and (code < -1 or len(ordinary) >= 5)
        if is_money:
            repeated_refund = code < -9 and count >= max(3, 3 * counts[~usual & (distinct < 0)].max(initial=0))
            likely = (
                (only_negative and (count > 1 or code <= -99)) or repeated_refund or (code > high and count > 2 - far)
            )
        else:
            likely = (far or only_negative) and (count > 1 or abs(code) >= 99 or (code != -1 and (ordinary % 1).any()))
        if likely:
            found.append(
                float(f"{code:.7g}") if code % 1 else float(USUAL_CODES[USUAL_CODES.astype(np.float32) == code][0])
            )
    return found


def refuse_codes(patients: Patients, roles: Roles, money: Iterable[str], others: Iterable[str]) -> None:
    """Ask about likely codes in the columns that the analysis reads as numbers."""
    if roles.missing_codes == ():
        return
    real, found = {as_number(text, ".") for text in roles.real_values or ()}, {}
    for column, is_money in (dict.fromkeys(others, False) | dict.fromkeys(money, True)).items():
        rows = patients.rows(column, prefer_costs=is_money)
        values = rows.table.try_numbers(column)[0][rows.patient >= 0]
        if codes := [code for code in likely_codes(values, is_money) if code not in real]:
            found[column] = codes
    if not found:
        return
    listed = "; ".join(
        f"{' and '.join(f'{code:.10g}' for code in codes)} in '{name}'" for name, codes in list(found.items())[:8]
    )
    new = dict.fromkeys(f"{code:.10g}" for codes in found.values() for code in codes)
    raise ChoiceNeeded(
        f"Some values look like codes for missing, being far from the rest: {listed}. If they mean blank, list "
        f"{quoted([','.join([*(roles.missing_codes or ()), *new])])} in --missing-codes. "
        "List any that are real in --real-values.",
        "missing_codes",
        new,
    )

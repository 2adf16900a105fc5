"""Numbers that stand for a blank, such as −99 or 999."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles, codes_for
from ceitr_core.common import Array, ChoiceNeeded
from ceitr_core.files.cells import are_strays, as_number, value_key
from ceitr_core.files.table import Table, quoted
from ceitr_core.prepare.tables_and_roles import Sheets

_OFTEN = 5
_NINES = [10.0**digits - 1 for digits in range(1, 10)]
_LONG = [code for nines in _NINES[1:] for code in (nines, nines - 1, nines - 2, nines // 9 * 8, nines // 9 * 7)]
_LONG += [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
USUAL_CODES = np.array(
    [9.0, 9.9, 9.99, *_LONG, -1.0, -7.0, -8.0, -9.0, -55.0, -66.0, -555.0, -666.0, *(-code for code in _LONG)]
)


def blank_codes(sheets: Sheets) -> None:
    """Blank every cell, ids aside, that holds one of `--missing-codes`."""
    codes, counts, ordinary = sheets.roles.missing_codes or (), {}, []
    sheets.spelled((code.replace("\\,", ",").rpartition("=")[0] for code in codes if "=" in code), "missing_codes")
    for position, table in enumerate(sheets.tables if codes else ()):
        blanked = {}
        for column in table.columns:
            keys = {value_key(code) for code in codes_for(column, codes)}
            if not keys or column in (sheets.roles.id, sheets.roles.cluster):
                continue
            if (coded := _coded(table, column, keys)).any():
                blanked[column], counts[column] = table.frame[column].mask(coded).to_numpy(), coded.sum()
                if _among_the_rest(table, column, coded) and not codes_for(column, (c for c in codes if "=" in c)):
                    ordinary.append(column)
        sheets.add(position, blanked)
    if counts:
        where = ", ".join(f"'{column}' ({count:,})" for column, count in list(counts.items())[:15])
        sheets.note("codes_blanked", f"Codes for missing were read as blank in {where}{', …' * (len(counts) > 15)}.")
    if ordinary:
        sheets.note(
            "real_values_blanked",
            f"A code for missing was blanked in {quoted(ordinary)}, where it looks like a real value. To blank it in "
            "one column only, write --missing-codes COLUMN=CODE.",
        )


def _among_the_rest(table: Table, column: str, coded: Array) -> bool:
    values = table.try_numbers(column)[0]
    others = values[~coded & ~np.isnan(values)]
    return bool(((values[coded] > others.min(initial=np.inf)) & (values[coded] < others.max(initial=-np.inf))).any())


def _coded(table: Table, column: str, keys: set[str]) -> Array:
    values, unreadable = table.try_numbers(column)
    # Stata and SAS keep 99.9 in single precision.
    numbers = np.array([as_number(key, ".") for key in keys], dtype=float)
    coded = np.isclose(values[:, None], numbers, rtol=1e-7, atol=0).any(axis=1)
    if unreadable.any():
        coded |= table.holds(column, keys)
    return coded


def likely_codes(values: Array, is_money: bool) -> list[float]:
    """The usual codes that are among `values`, and apart from all the others.

    Money has refunds and large bills of its own, so there a code must also repeat, or be the only negative. A code
    that is used several times is not hidden by a stray value or two beside it.
    """
    found = _apart(values, is_money)
    usual = pd.Index(values.astype(np.float32)).isin(USUAL_CODES.astype(np.float32))
    if usual.sum() >= _OFTEN and are_strays(2, len(others := np.sort(values[~usual & ~np.isnan(values)]))):
        hidden = _apart(np.append(others[2:-2], values[usual]), is_money)
        low, high = others[2], others[-3]
        found += [
            code
            for code in hidden
            if code not in found
            and np.isclose(values, code).sum() >= _OFTEN
            and (code - high > high - low > 0 or code < min(-1, low))
        ]
    return found


def _apart(values: Array, is_money: bool) -> list[float]:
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


def unsettled_codes(patients: Patients, roles: Roles, column: str, is_money: bool) -> list[str]:
    """A column's likely codes that the user has not called real, each as COL=CODE."""
    if roles.missing_codes == ():
        return []
    rows = patients.rows(column, prefer_costs=is_money)
    real = {as_number(text, ".") for text in codes_for(column, roles.real_values)}
    values = rows.table.try_numbers(column)[0][rows.patient >= 0]
    return [as_code(column, f"{code:.10g}") for code in likely_codes(values, is_money) if code not in real]


def as_code(column: str, value: str) -> str:
    return f"{column}={value}".replace(",", "\\,")


def refuse_codes(patients: Patients, roles: Roles, money: Iterable[str], others: Iterable[str]) -> None:
    """Ask about likely codes in the columns that the analysis reads as numbers."""
    kinds = dict.fromkeys(others, False) | dict.fromkeys(money, True)
    found = [code for column, is_money in kinds.items() for code in unsettled_codes(patients, roles, column, is_money)]
    if found:
        where = "; ".join(f"{value} in '{column}'" for column, _, value in (code.rpartition("=") for code in found[:8]))
        raise ChoiceNeeded(
            f"Some values look like codes for missing, being far from the rest: {where}. If they mean blank, add "
            f"'{','.join(found)}' to --missing-codes. Add any that are real to --real-values.",
            "missing_codes",
            found,
            answer=found,
        )

"""Numbers that stand for a blank, such as −99 or 999."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles, codes_for
from ceitr_core.common import Answer, Array, ChoiceNeeded
from ceitr_core.files.cells import are_strays, as_number, is_number, value_key
from ceitr_core.files.table import Table, quoted, untyped_columns
from ceitr_core.prepare.tables_and_roles import Sheets

_OFTEN = 5
_GAPS = {
    *("-", "--", "–", "—", "?", "..", "...", "missing", "miss", "unknown", "unk", "blank", "nk", "n/k", "nd", "n/d"),
    *("not known", "not recorded", "not available", "not done", "no data", "fehlt", "k.a", "manquant"),
}
_NINES = [10.0**digits - 1 for digits in range(1, 10)]
_LONG = [code for nines in _NINES[1:] for code in (nines, nines - 1, nines - 2, nines // 9 * 8, nines // 9 * 7)]
_LONG += [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
USUAL_CODES = np.array(
    [9.0, 9.9, 9.99, *_LONG, -1.0, -7.0, -8.0, -9.0, -55.0, -66.0, -555.0, -666.0, *(-code for code in _LONG)]
)


def blank_gaps(sheets: Sheets) -> None:
    """Among numbers, and in the arm, a word such as 'missing' or a dash can only be a blank."""
    roles, found = sheets.roles, list[str]()
    arms = [roles.treatment] if roles.treatment else vocabulary.candidates("treatment", sheets.columns)[:1]
    for position, table in enumerate(() if roles.unquestioned else sheets.tables):
        blanked = {}
        for column, cells in untyped_columns(table.frame):
            texts = table.text(column)[1]
            if column == roles.id or not (gaps := {text for text in texts if text.casefold() in _GAPS}):
                continue
            others = [text for text in texts if text not in gaps]
            if len(others) > 1 and (column in arms or all(map(is_number, others))):
                blanked[column] = cells.mask(table.mapped(column, gaps.__contains__, False)).to_numpy()
        sheets.add(position, blanked)
        found += blanked
    if found:
        sheets.note("gaps_blanked", f"Dashes, or words such as 'missing', were read as blank in {quoted(found, 15)}.")


def blank_codes(sheets: Sheets) -> None:
    """Blank every cell, ids aside, that holds one of `--missing-codes`."""
    codes, counts, ordinary = sheets.roles.missing_codes or (), {}, list[str]()
    real = () if sheets.roles.unquestioned else sheets.roles.real_values
    sheets.spelled((code.replace("\\,", ",").rpartition("=")[0] for code in codes if "=" in code), "missing_codes")
    for position, table in enumerate(sheets.tables if codes else ()):
        blanked = {}
        for column in table.columns:
            keys = {*map(value_key, codes_for(column, codes))} - {*map(value_key, codes_for(column, real))}
            if not keys or column in (sheets.roles.id, sheets.roles.cluster):
                continue
            if (coded := _coded(table, column, keys)).any():
                blanked[column], counts[column] = table.frame[column].mask(coded).to_numpy(), coded.sum()
                if _among_the_rest(table, column, coded) and not codes_for(column, (c for c in codes if "=" in c)):
                    ordinary += [as_code(column, key) for key in sorted(keys) if _coded(table, column, {key}).any()]
        sheets.add(position, blanked)
    if counts:
        where = ", ".join(f"'{column}' ({count:,})" for column, count in list(counts.items())[:15])
        sheets.note("codes_blanked", f"Codes for missing were read as blank in {where}{', …' * (len(counts) > 15)}.")
    if ordinary:
        sheets.ask(
            "real_values_blanked",
            f"A code for missing lies among the real values: {_where(ordinary)}. If it means blank there too, add "
            f"'{','.join(ordinary)}' to --missing-codes; if it is real, add that to --real-values.",
            Answer("It means blank", missing_codes=(*codes, *ordinary)),
            Answer("It is a real value", real_values=(*(real or ()), *ordinary)),
        )


def _where(codes: list[str]) -> str:
    return "; ".join(f"{value} in '{column}'" for column, _, value in (code.rpartition("=") for code in codes[:8]))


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
    labelled = [] if roles.unquestioned else [code for code in rows.table.odd_codes.get(column, ()) if code in values]
    codes = dict.fromkeys([*likely_codes(values, is_money), *labelled])
    return [as_code(column, f"{code:.10g}") for code in codes if code not in real]


def as_code(column: str, value: str) -> str:
    return f"{column}={value}".replace(",", "\\,")


def refuse_codes(patients: Patients, roles: Roles, money: Iterable[str], others: Iterable[str]) -> None:
    """Ask about likely codes in the columns that the analysis reads as numbers."""
    kinds = dict.fromkeys(others, False) | dict.fromkeys(money, True)
    found = [code for column, is_money in kinds.items() for code in unsettled_codes(patients, roles, column, is_money)]
    if found:
        raise ChoiceNeeded(
            f"Some values look like codes for missing, being far from the rest: {_where(found)}. If they mean blank, "
            f"add '{','.join(found)}' to --missing-codes. Add any that are real to --real-values.",
            "missing_codes",
            found,
            answer=found,
        )

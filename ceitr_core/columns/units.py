"""Telling from the data whether follow-up and cost periods are in the units claimed."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from ceitr_core.columns.roles import YEARS_PER_UNIT, Roles, flag
from ceitr_core.columns.visits import UNIT_WORDS, name_words, visit_in
from ceitr_core.common import Array, ChoiceNeeded, InputError
from ceitr_core.files.table import Table

Key = TypeVar("Key")

UNIT_ADVICE = "Check --time-unit, and --interval-unit or --period."
PERIOD_NAMES = {1.0: "yearly", 0.5: "half-yearly", 0.25: "quarterly", 1 / 12: "monthly", 7 / 365.25: "weekly"}
_MOST_MONTHS = 150
_LEAST_UTILITY = 0.15  # were a time in months, its QALYs would be at most a twelfth of it


def unit_in_name(column: str | None) -> str | None:
    """The unit that a name or a label spells out, or gives as a letter beside a number: 'cost_3m', 'cost_y2'."""
    named = {UNIT_WORDS[word] for word in name_words(column or "") if word in UNIT_WORDS}
    if not named and (visit := visit_in(column or "")) and not visit.doubtful:
        return visit.unit
    return named.pop() if len(named) == 1 else None


def stated_unit(table: Table, column: str) -> str | None:
    """The unit of time that the file stores for a column, or else that its name or label gives."""
    sources = (table.units.get(column), column, table.labels.get(column))
    return next(filter(None, map(unit_in_name, sources)), None)


def horizon_fits(horizon: float | None, longest: float) -> bool:
    """Whether a horizon, which is always in years, is about as long as the follow-up."""
    return horizon is not None and longest / 3 <= horizon <= 1.2 * longest


def far_beyond_the_rest(time: Array) -> Array:
    """The one or two times, if any, that stand further above the others than the next twenty are spread."""
    longest = np.sort(time[time > 0])[::-1][:23]
    for count in (2, 1) if len(longest) == 23 else ():
        rest = longest[count]
        if longest[count - 1] - rest > max(0.1 * rest, rest - longest[count + 20]):
            return time > rest
    return np.zeros(len(time), dtype=bool)


def confirms_years(time: Array, qalys: Array | None, recorded_years: float | None, horizon: float | None) -> bool:
    """Whether anything shows that a time with no stated unit is in years. Each array has a value per patient.

    Args:
        recorded_years: The end of the last period of costs, if the file or the user gave its unit.
    """
    known = (time > 0) & ~far_beyond_the_rest(time)
    if not known.any():
        return True
    if qalys is not None and (both := known & (qalys > 0)).any():
        return bool(np.median(qalys[both] / time[both]) > _LEAST_UTILITY)
    longest = time[known].max()
    return bool(recorded_years and longest <= 3 * recorded_years) or horizon_fits(horizon, longest)


def which_unit(role: str, column: str, times: Array) -> ChoiceNeeded:
    """Its stand-in is the unit in which such times would be a short trial, since that raises a further question."""
    return ChoiceNeeded(
        f"In what unit is the time in column '{column}'? Nothing in the file shows it. Give it with {flag(role)}.",
        role,
        YEARS_PER_UNIT,
        stand_in="days" if np.nanmax(times, initial=0) > _MOST_MONTHS else "months",
    )


def last_recorded(grid: Array, boundaries: Array) -> Array:
    """The end of each patient's last period with an amount that is neither blank nor zero."""
    return np.where(np.nan_to_num(grid) != 0, boundaries[1:], 0.0).max(axis=1)


def fitting_scale(last: Array, boundaries: Array, time: Array, scales: Mapping[Key, float]) -> Key | None:
    """The first of `scales` (years per unit of `last`) under which records stop when follow-up does.

    Only patients whose records stop early tell anything. None if they are too few, or if no scale fits.
    """
    early = (last > 0) & (last < boundaries[-1]) & np.isfinite(time)
    last, time = last[early], time[early]
    if len(last) < 10 or np.ptp(last) == 0 or np.ptp(time) == 0:
        return None
    if np.corrcoef(pd.Series(last).rank(), pd.Series(time).rank())[0, 1] < 0.7:
        return None
    step = np.diff(boundaries).max()
    fits = {key: np.mean(np.abs(time / scale - last) <= 1.01 * step) for key, scale in scales.items()}
    best = max(fits, key=lambda key: fits[key])
    first = next(iter(fits))
    return first if fits[first] >= max(0.5, fits[best] - 0.3) else best if fits[best] >= 0.8 else None


def check_units(grid: Array, boundaries: Array, time: Array, roles: Roles, column: str) -> None:
    """Refuse costs that line up with follow-up only after a change of unit."""
    ratios = sorted({a / b for a in YEARS_PER_UNIT.values() for b in YEARS_PER_UNIT.values()} - {1.0})
    scale = fitting_scale(last_recorded(grid, boundaries), boundaries, time, {r: r for r in [1.0, *ratios]})
    if scale not in (None, 1.0):
        raise InputError(
            f"Follow-up in column '{roles.time}' (read as {roles.time_unit}) is about {scale:.3g} times as long as "
            f"the costs in '{column}' were recorded for, so one of them is in another unit. {UNIT_ADVICE}"
        )

"""Telling from the data whether follow-up and cost periods are in the units claimed."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from ceitr_core.cohort.roles import YEARS_PER_UNIT, Roles
from ceitr_core.common import Array, InputError
from ceitr_core.files.cells import words

Key = TypeVar("Key")

UNIT_ADVICE = "Check --time-unit, and --interval-unit or --period."
PERIOD_NAMES = {1.0: "yearly", 0.5: "half-yearly", 0.25: "quarterly", 1 / 12: "monthly", 7 / 365.25: "weekly"}
_UNIT_WORDS = {
    "years": {"year", "years", "yr", "yrs"},
    "quarters": {"quarter", "quarters", "qtr"},
    "months": {"month", "months", "mo", "mos", "mth", "mths"},
    "weeks": {"week", "weeks", "wk", "wks"},
    "days": {"day", "days"},
}
_UNIT_LETTERS = {"y": "years", "m": "months", "w": "weeks"}
# 'm1', 'm2' may be measurements and 'w1', 'w2' waves, so only 'y' counts when it comes before the number.
_LETTER_UNIT = re.compile(r"\d ([ymw])$|. (y) \d+$")


def unit_in_name(column: str | None) -> str | None:
    """The unit that a name spells out, or gives as a letter beside a number: 'cost_3m', 'cost_y2'."""
    named = [unit for unit, spellings in _UNIT_WORDS.items() if spellings & set(words(column or ""))]
    if not named and (letter := _LETTER_UNIT.search(" ".join(words(column or "")))):
        return _UNIT_LETTERS[letter[1] or letter[2]]
    return named[0] if len(named) == 1 else None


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
    if pd.Series(last).corr(pd.Series(time), method="spearman") < 0.7:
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

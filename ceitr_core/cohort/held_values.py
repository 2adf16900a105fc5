"""Cuts and times that are moved off a patient's own value, to a short decimal beside it."""

import math
from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.common import SMALLEST_GROUP, Array

_FEW_VALUES = 10  # a number with no more is probably a code, which identifies a patient however round it is
_CLEAR = 0.05  # of a gap, at each end, since a value may have been stored in single precision
_TIME_MOVED = 0.005  # a time grows by at most this share, which leaves it about three significant digits


def short_between(low: float, high: float) -> float:
    """The shortest decimal between two numbers, and of several the most central. `low` if there is no room."""
    middle, gap = float(low / 2 + high / 2), float(high - low)
    coarsest = -math.ceil(math.log10(gap))
    tried = (round(middle, places) + 0.0 for places in range(coarsest, coarsest + 3))
    return next((each for each in tried if low + _CLEAR * gap < each < high - _CLEAR * gap), float(low))


def is_short(value: float, digits: int = 2) -> bool:
    return float(f"{value:.{digits}g}") == value


@dataclass(frozen=True, eq=False)
class HeldValues:
    """A number's `distinct` values in the study, in order, and how many patients have each."""

    distinct: Array
    counts: Array

    @classmethod
    def of(cls, column: Array) -> "HeldValues":
        return cls(*np.unique(column[~np.isnan(column)], return_counts=True))

    def is_rare(self, value: float, fewest: int = SMALLEST_GROUP) -> bool:
        """Whether some patients have it, but under `fewest`."""
        return bool(0 < self.counts[self.distinct == value].sum() < fewest)

    def stored_cut(self, cut: float) -> float:
        """A cut with the same patients at or under it, from which no rare value can be worked out."""
        above = int(np.searchsorted(self.distinct, cut, side="right"))
        if not 0 < above < len(self.distinct):
            return cut
        low, high = self.distinct[above - 1 : above + 1]
        rare_below, rare_above = self.counts[above - 1 : above + 1] < SMALLEST_GROUP
        return short_between(low, high) if rare_below or (rare_above and cut > low) else cut

    def shown_cut(self, cut: float, strict: bool = False) -> float:
        """The same for people to read, so it moves only off a rare code, or a value that is one patient's alone.

        A round number stays, whoever happens to have it. If `strict`, the cut parts off those under it.
        """
        if len(self.distinct) <= _FEW_VALUES:
            tells = self.is_rare(cut) and not np.isin(self.distinct, (0, 1)).all()
        else:
            tells = self.is_rare(cut, 2) and not (is_short(cut) or (is_short(cut, 3) and is_short(2 * cut)))
        above = int(np.searchsorted(self.distinct, cut, side="left" if strict else "right"))
        if not (tells and 0 < above < len(self.distinct)):
            return cut
        return short_between(*self.distinct[above - 1 : above + 1])


def shown_times(cohort: Cohort, times: Array) -> Array:
    """Ascending years, with each that is the end of only a few patients' follow-up rounded up. Their order stays."""
    shown, followed = np.array(times, dtype=float), np.sort(cohort.time)
    first, last = (np.searchsorted(followed, shown + side * TIME_TOLERANCE) for side in (-1, 1))
    limits = np.minimum(shown * (1 + _TIME_MOVED), np.append(shown[1:], np.inf))
    for place in np.flatnonzero((first < last) & (last - first < SMALLEST_GROUP) & (shown < limits)):
        time = shown[place]
        if not (is_short(time) or abs(time - round(12 * time) / 12) < TIME_TOLERANCE):
            shown[place] = short_between(time, limits[place])
    return shown


def shown_time(cohort: Cohort, years: float) -> float:
    return float(shown_times(cohort, np.array([years]))[0])

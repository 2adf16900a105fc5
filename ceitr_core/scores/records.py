"""One outcome as it was recorded, visit by visit or period by period, and the history that it makes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array
from ceitr_core.compiling import kernel

SAME_TIME = 1.001e-3
"""Years within which the ends of two outcomes' periods are the same moment."""


@dataclass(frozen=True, eq=False)
class Record:
    """Utilities at visits, amounts in periods, or one total. Matrices have shape (patients, entries).

    Attributes:
        times: The years at which each entry becomes known: 0 for a baseline value, infinite for a total.
        due: Whether the entry falls within the patient's life and follow-up.
        values: NaN where blank or not due.
        to_intervals: Turns a matrix like `values` into discounted amounts, shape (patients, intervals). It is
            linear, so values that are unbiased give amounts that are.
    """

    times: Array
    due: Array
    values: Array
    to_intervals: Callable[[Array], Array]

    @property
    def recorded(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def blank(self) -> Array:
        return self.due & np.isnan(self.values)

    @property
    def reporting(self) -> Array:
        """Whether this entry or a later one is recorded. A blank is a gap if so, and dropout if not."""
        return np.logical_or.accumulate(self.recorded[:, ::-1], axis=1)[:, ::-1]

    def levelled(self, arm: Array, train: Array) -> "Record":
        """Whether each value is high: 0 up to half of its arm's mean for that entry, rising to 1 at 1½ times it.

        A relapse shows in whether a period was costly, more than in just how costly. Means are of the `train` rows.
        """
        in_arm = np.zeros((arm.max() + 1, len(arm)))
        in_arm[arm[train], train] = 1.0
        sizes = np.fmax(np.abs(self.values), 0.0)  # a blank becomes 0
        typical = in_arm @ sizes / np.maximum(in_arm @ self.recorded, 1)
        relative = np.divide(self.values, np.where(typical > 0, typical, np.inf)[arm], out=sizes)
        relative -= 0.5
        return replace(self, values=relative.clip(0.0, 1.0, out=relative))

    def by_interval(self, edges: Array, seen: Array) -> "Record":
        """For history, one entry for each interval of a coarser partition: the sum, scaled up for any blanks."""
        interval, firsts, entries = np.unique(
            np.searchsorted(edges, self.times - SAME_TIME), return_index=True, return_counts=True
        )
        if (entries == 1).all():
            return self
        due, count, total = (
            np.add.reduceat(1.0 * cells, firsts, axis=1)
            for cells in (self.due, self.recorded, np.nan_to_num(self.values))
        )
        known = (count > 0) & np.pad(seen, ((0, 0), (1, 1)), constant_values=True)[:, interval]
        values = total * due / np.where(known, count, np.nan)
        return replace(self, times=self.times[firsts + entries - 1], due=known, values=values)

    def so_far(self, entries: Array) -> list[Array]:
        """The last and the mean recorded value among each number of first `entries`; NaN if there is none.

        Both have shape (patients, len(entries)).
        """
        return [each.T for each in _so_far(np.ascontiguousarray(self.values, dtype=float), entries)]


@kernel()
def _so_far(values: Array, entries: Array) -> tuple[Array, Array]:
    """Shapes (entries, patients), as regressions take one interval at a time."""
    last, mean = np.empty((len(entries), len(values))), np.empty((len(entries), len(values)))
    running = np.full((values.shape[1] + 1, 2), np.nan)
    for row in range(len(values)):
        latest, total, count = np.nan, 0.0, 0
        for entry, value in enumerate(values[row]):
            if not np.isnan(value):
                latest, total, count = value, total + value, count + 1
            running[entry + 1, 0], running[entry + 1, 1] = latest, total / count if count else np.nan
        for place, entry in enumerate(entries):
            last[place, row], mean[place, row] = running[entry, 0], running[entry, 1]
    return last, mean


def history(records: Sequence[Record], times: Array) -> list[Array]:
    """`H`: the last and the mean of each outcome, as recorded up to each time. Each has shape (patients, times).

    A total is no part of it at any finite time: it holds what came after.
    """
    known = [(record, np.searchsorted(record.times, times + SAME_TIME, "right")) for record in records]
    return [column for record, entries in known if entries.any() for column in record.so_far(entries)]

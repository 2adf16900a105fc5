"""One outcome as it was recorded, visit by visit or period by period, and the history that it makes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array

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
        in_arm = np.eye(arm.max() + 1)[:, arm[train]]
        typical = in_arm @ np.abs(np.nan_to_num(self.values[train])) / np.maximum(in_arm @ self.recorded[train], 1)
        relative = self.values / np.where(typical > 0, typical, np.inf)[arm]
        return replace(self, values=np.clip(relative - 0.5, 0.0, 1.0))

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
        recorded, values = self.recorded, np.pad(self.values, ((0, 0), (1, 0)), constant_values=np.nan)
        latest = np.maximum.accumulate(recorded * np.arange(1, recorded.shape[1] + 1), axis=1)
        latest, count, total = (
            np.pad(running, ((0, 0), (1, 0)))[:, entries]
            for running in (latest, recorded.cumsum(axis=1), np.nancumsum(self.values, axis=1))
        )
        return [np.take_along_axis(values, latest, axis=1), total / np.where(count > 0, count, np.nan)]


def history(records: Sequence[Record], times: Array) -> list[Array]:
    """`H`: the last and the mean of each outcome, as recorded up to each time. Each has shape (patients, times).

    A total is no part of it at any finite time: it holds what came after.
    """
    known = [(record, np.searchsorted(record.times, times + SAME_TIME, "right")) for record in records]
    return [column for record, entries in known if entries.any() for column in record.so_far(entries)]

"""Which intervals of follow-up show the cost that goes on: the latest in which every category's rate is stable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.common import Array

_BEYOND_CHANCE = 3.3  # standard errors
_MATERIAL = 0.1  # of the arm's whole yearly cost
_USES_EXPECTED = 8  # none would then come by chance 3 times in 10,000
_FEWEST = 10  # patients, after a change


@dataclass(frozen=True)
class RateChange:
    """In an arm, a category's yearly cost went from `before` to `after` at `years`.

    The whole cost has no `category`.
    """

    arm: int
    category: str
    years: float
    before: float
    after: float


def late_intervals(edges: Array) -> Array:
    """Those that end in the second half, but never the first, which holds the up-front costs."""
    return (edges[1:] > edges[-1] / 2 * (1 + 1e-9)) & (edges[:-1] > 0)


def stable_intervals(
    cohort: Cohort, edges: Array, costs: Mapping[str, Array], years: Array, stops: Array
) -> tuple[Array, list[RateChange]]:
    """Each arm's intervals, shape (arms, intervals), and the changes of rate that cut them short.

    Args:
        costs, years: Weighted amounts by category ('' for the whole), and years lived; shape (patients, intervals).
        stops: When each arm's treatment stops. If intervals follow that, only they count.
    """
    windows, changes = np.tile(late_intervals(edges), (cohort.arm_count, 1)), list[RateChange]()
    if cohort.cost.kind == "total":  # its timing was assumed, not recorded
        return windows, changes
    for arm, window in enumerate(windows):
        rows, after_treatment = cohort.arm == arm, edges[:-1] >= stops[arm] - TIME_TOLERANCE
        if np.count_nonzero(years[rows][:, window & after_treatment].sum(axis=1)) >= _FEWEST:
            window &= after_treatment
        own = {name: amounts[rows] for name, amounts in costs.items()}
        while found := _clearest_change(own, years[rows], cohort.units[rows], window):
            category, first, before, after = found
            window[:first] = False
            changes = [each for each in changes if each.arm != arm]
            changes.append(RateChange(arm, category, float(edges[first]), before, after))
    return windows, changes


def _clearest_change(
    costs: Mapping[str, Array], years: Array, units: Array, window: Array
) -> tuple[str, int, float, float] | None:
    """The category and the first interval after the change, and the rates on either side."""
    intervals = np.flatnonzero(window)
    if len(intervals) < 2 or not years[:, window].any():
        return None
    least = _MATERIAL * abs(costs[""][:, window].sum() / years[:, window].sum())
    exposure = pd.DataFrame(years[:, intervals]).groupby(units).sum().to_numpy()
    enough = np.array(
        [np.count_nonzero(years[:, intervals[k:]].sum(axis=1)) >= _FEWEST for k in range(1, len(intervals))]
    )
    best, clearest = None, _BEYOND_CHANCE
    for category, amounts in costs.items():
        spent = pd.DataFrame(amounts[:, intervals]).groupby(units).sum().to_numpy()
        before, early = _running_rates(spent, exposure)
        after, late = (each[..., ::-1] for each in _running_rates(spent[:, ::-1], exposure[:, ::-1]))
        difference = np.abs(after[1:] - before[:-1])
        error = np.linalg.norm(late[:, 1:] - early[:, :-1], axis=0) + 1e-6 * least + 1e-300
        # However small a category is, it has ended if it was used too often to have stopped by chance.
        uses, lived = (np.cumsum(each.sum(axis=0)) for each in (spent != 0, exposure))
        ended = (uses[:-1] == uses[-1]) & (uses[:-1] * (lived[-1] - lived[:-1]) > _USES_EXPECTED * lived[:-1])
        z = np.where(enough & ((difference > least) | ended), difference / error, 0.0)
        if z.max() > clearest:
            split, clearest = int(z.argmax()), z.max()
            best = category, int(intervals[split + 1]), float(before[split]), float(after[split + 1])
    return best


def _running_rates(spent: Array, exposure: Array) -> tuple[Array, Array]:
    """The rate up to each interval, and each unit's influence on it."""
    spent, exposure = np.cumsum(spent, axis=1), np.cumsum(exposure, axis=1)
    total = np.maximum(exposure.sum(axis=0), 1e-300)
    rate = spent.sum(axis=0) / total
    return rate, (spent - rate * exposure) / total

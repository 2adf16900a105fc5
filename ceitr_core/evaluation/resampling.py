"""Folds and bootstrap resamples. Both keep a cluster's patients together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.parallel import Stream, generator

_CELLS_AT_ONCE = 2_000_000


def assign_folds(units: Array, arm: Array, folds: int, rng: np.random.Generator) -> Array:
    """Each patient's fold. Units are shuffled within arm and dealt out in turn."""
    unit = np.unique(units, return_inverse=True)[1]
    treated_share = np.bincount(unit, arm) / np.bincount(unit)
    order = np.lexsort((rng.random(len(treated_share)), treated_share))
    return (np.argsort(order) % folds)[unit]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Resamples of units. Every call draws the same ones, so all comparisons are paired."""

    units: Array
    draws: int
    seed: int

    def means(self, columns: Array) -> Array:
        """The means of `columns` (patients, k): in row 0 for the data, then a row for each resample."""
        count = self.units.max() + 1
        sums = np.zeros((count, columns.shape[1] + 1))
        np.add.at(sums, self.units, np.column_stack([columns, np.ones(len(columns))]))
        rng, step = generator(self.seed, Stream.BOOTSTRAP), max(1, _CELLS_AT_ONCE // count)
        totals = [sums.sum(axis=0, keepdims=True)]
        for done in range(0, self.draws, step):
            picks = rng.integers(count, size=(min(step, self.draws - done), count))
            totals.append(np.array([np.bincount(row, minlength=count) for row in picks], dtype=float) @ sums)
        total = np.vstack(totals)
        return total[:, :-1] / total[:, -1:]

    def group_means(self, values: Array, groups: Array) -> Array:
        """Like `means`, for `values` within each boolean column of `groups`; NaN where a resample has none."""
        sums, shares = np.hsplit(self.means(np.hstack([groups * values[:, None], groups])), 2)
        return sums / np.where(shares > 0, shares, np.nan)


def intervals(means: Array) -> pd.DataFrame:
    """A row per column of `Bootstrap.means`: the estimate and its 95% percentile interval."""
    means = means.reshape(len(means), -1)
    percentile = np.nanpercentile if np.isnan(means).any() else np.percentile
    low, high = percentile(means[1:], [2.5, 97.5], axis=0).reshape(2, -1)
    return pd.DataFrame({"estimate": means[0], "low": low, "high": high})

"""Covariates as the small integer codes that trees are grown on."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array

MAX_BINS = 255
MISSING_CODE = 255


@dataclass(frozen=True, eq=False)
class Binned:
    """Shapes are (covariates, patients) or (covariates, bins).

    Attributes:
        codes: The level, or the rank among distinct values (among quantiles, beyond 255 of them).
        cuts: The threshold between each bin and the next.
        is_factor: Split by subsets of levels. Two levels have only one split, so they count as numeric.
        curved: Whether the tests see each numeric covariate's rank and its square, or only its value.
        tested: The value or rank that the tests see, standardised; NaN where missing.
    """

    codes: Array
    cuts: Array
    is_factor: Array
    curved: bool
    tested: Array

    def take(self, rows: Array) -> "Binned":
        return replace(self, codes=self.codes.take(rows, axis=1), tested=self.tested.take(rows, axis=1))

    def only(self, covariates: Array) -> "Binned":
        codes, cuts, is_factor, tested = (a[covariates] for a in (self.codes, self.cuts, self.is_factor, self.tested))
        return Binned(codes, cuts, is_factor, self.curved, tested)


def bin_covariates(values: Array, level_counts: Array, curved: bool) -> Binned:
    """`values` is (patients, covariates), NaN where missing; `level_counts` is 0 for a numeric covariate."""
    is_factor = level_counts > 2
    codes = np.full(values.T.shape, MISSING_CODE, dtype=np.uint8)
    tested = np.full(values.T.shape, np.nan)
    cuts = np.full((values.shape[1], MAX_BINS), np.finfo(float).max)
    for index, column in enumerate(values.T):
        present = ~np.isnan(column)
        if is_factor[index] or not present.any():
            codes[index, present] = column[present]
            continue
        distinct, position, counts = np.unique(column[present], return_inverse=True, return_counts=True)
        last = np.arange(len(distinct) - 1)
        if len(distinct) > MAX_BINS:
            quantile = (np.cumsum(counts) - counts) * MAX_BINS // counts.sum()
            last = np.flatnonzero(np.diff(quantile))
        cuts[index, : len(last)] = distinct[last] / 2 + distinct[last + 1] / 2
        codes[index, present] = np.searchsorted(last, position)
        scale = (np.cumsum(counts) - counts / 2 if curved else distinct)[position]
        tested[index, present] = (scale - scale.mean()) / (scale.std() or 1.0)
    return Binned(codes, cuts, is_factor, curved, tested)

"""Covariates as the standardised columns of the working models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.common import Array

LINEAR, MISSING, SQUARE = -1, -2, -3
_MAX_SQUARES = 30
_OUTLIER = 5.0  # standard deviations; a log link would turn a typing error into a fortune


@dataclass(frozen=True, eq=False)
class Design:
    """A recipe for the model matrix, with one entry per column.

    Attributes:
        source: The covariate that the column comes from.
        kind: LINEAR, SQUARE, MISSING (an indicator), or the index of the level that it indicates.
        centre, scale: Standardise the column. A missing value sits at the centre.
        modifies: Whether the column also interacts with treatment.
        ranks: With several arms, their order in `arm_coding`.
    """

    source: Array
    kind: Array
    centre: Array
    scale: Array
    modifies: Array
    ranks: Array | None = None

    def matrix(self, values: Array, pull_in: bool = True) -> Array:
        """Shape (patients, columns), from `Covariates.values`. `pull_in` caps outliers."""
        standard = (_raw(values, self.source, self.kind) - self.centre) / self.scale
        if pull_in:
            standard = np.where(self.kind == LINEAR, np.clip(standard, -_OUTLIER, _OUTLIER), standard)
        square = self.is_square
        standard[:, square] = (np.minimum(standard[:, square] ** 2, 9.0) - 1) / np.sqrt(2)
        return np.nan_to_num(standard)

    @property
    def is_square(self) -> Array:
        return self.kind == SQUARE

    @property
    def groups(self) -> Array:
        """Columns of one group are shrunk alike."""
        return self.is_square.astype(np.int64)

    def with_treatment(self, matrix: Array, arm: Array | int, arms: int = 2) -> Array:
        """`matrix` and its interactions with the arm."""
        codes = arm_coding(arms, self.ranks)[np.reshape(arm, -1)]
        return np.hstack([matrix, interactions(matrix[:, self.modifies], codes)])

    def groups_with_treatment(self, arms: int = 2) -> Array:
        return np.concatenate([self.groups, np.tile(2 + self.groups[self.modifies], arms - 1)])


def arm_coding(arms: int, ranks: Array | None = None) -> Array:
    """Helmert contrasts, shape (arms, arms − 1), scaled so that any two arms are 1 apart. Two arms are ∓½.

    Shrinkage then favours no arm. Its heavy tails still depend a little on their order, which `ranks` can fix.
    """
    place, arm = np.arange(1, arms), (np.arange(arms) if ranks is None else ranks)[:, None]
    return (place * (arm == place) - (arm < place)) / np.sqrt(2 * place * (place + 1))


def interactions(columns: Array, codes: Array) -> Array:
    """The columns times each of the arm's contrasts in turn."""
    return np.hstack([columns * code[:, None] for code in codes.T])


def make_design(covariates: Covariates, modifiers: Sequence[str], squares: bool = True) -> Design:
    """Plan the columns from the covariates alone; no outcome is read, so every fold can share them."""
    columns: list[tuple[int, int]] = []
    curved: list[tuple[int, int]] = []
    for index, levels in enumerate(covariates.levels):
        values = covariates.values[:, index]
        distinct = np.unique(values[~np.isnan(values)])
        if len(levels) > 2:
            columns += [(index, int(level)) for level in distinct]
        elif len(distinct) > 1:
            columns.append((index, LINEAR))
            curved += [(index, SQUARE)] if len(distinct) > 2 else []
        if 0 < np.isnan(values).sum() < len(values):
            columns.append((index, MISSING))
    if squares and len(curved) <= _MAX_SQUARES:
        columns += curved
    source, kind = np.array(columns, dtype=np.int64).reshape(-1, 2).T
    raw = _raw(covariates.values, source, kind)
    centre, scale = np.nanmean(raw, axis=0), np.nanstd(raw, axis=0)
    # A rare indicator is not blown up to unit variance: its few patients should be shrunk hard.
    spread = np.nanmax(raw, axis=0) - np.nanmin(raw, axis=0)
    two_valued = ~np.isin(source, [index for index, _ in curved]) | (kind == MISSING)
    scale = np.where(two_valued, np.maximum(scale, 0.3 * spread), scale)
    modifies = np.isin(source, covariates.positions(modifiers))
    return Design(source, kind, centre, np.where(scale > 0, scale, 1.0), modifies)


def for_pooled(design: Design, pooling: Pooling) -> Design:
    """The same columns, from pooled codes. A patient of the pooled level counts as each rare one by its share.

    `(share × indicator − centre) / scale` is the indicator, with its centre and scale divided by the share.
    """
    kind, centre, scale = design.kind.copy(), design.centre.copy(), design.scale.copy()
    for index, pool in enumerate(pooling.pools):
        if pool.merges:
            own = design.source == index
            centre[own & (kind == LINEAR)] = 0.0  # two levels, and both are rare
            levels = np.flatnonzero(own & (kind >= 0))
            codes = np.array(pool.codes)[kind[levels]]
            shares = centre[levels] / np.bincount(codes, centre[levels])[codes]
            kind[levels], centre[levels], scale[levels] = codes, centre[levels] / shares, scale[levels] / shares
    return replace(design, kind=kind, centre=centre, scale=scale)


def _raw(values: Array, source: Array, kind: Array) -> Array:
    picked = values[:, source]
    missing = np.isnan(picked)
    return np.where(kind == MISSING, missing, np.where((kind >= 0) & ~missing, picked == kind, picked))

"""The yes/no questions that written criteria may ask, in round numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ceitr_core.common import Array, renumbered
from ceitr_core.compiling import kernel

_FEW_VALUES, _QUANTILES = 10, np.linspace(0.04, 0.96, 24)


@dataclass(frozen=True)
class Split:
    """A question about one covariate, and what follows each answer.

    Values up to `threshold` go left or, if the question is `strict`, only those under it. For a factor, `levels` holds
    the levels that go left, as bits; otherwise it is 0.
    """

    feature: int
    threshold: float
    levels: int
    missing_left: bool
    left: "Split | int" = 0
    right: "Split | int" = 1
    strict: bool = False

    def goes_left(self, values: Array) -> Array:
        column = values[:, self.feature]
        if self.levels:
            known = self.levels >> np.nan_to_num(column).astype(np.int64) & 1 == 1
        else:
            known = column < self.threshold if self.strict else column <= self.threshold
        if not self.levels and not self.missing_left:  # NaN compares as false
            return known
        return np.where(np.isnan(column), self.missing_left, known)


ShortTree = Split | int
"""A leaf is the arm that it gives or, in a points score, its points."""


def decide(tree: ShortTree, values: Array) -> Array:
    """Each patient's leaf."""
    if isinstance(tree, int):
        return np.full(len(values), tree)
    left, right = (side if isinstance(side, int) else decide(side, values) for side in (tree.left, tree.right))
    return right + (left - right) * tree.goes_left(values)


def reach(tree: ShortTree, values: Array, unknown: Array) -> tuple[Array, Array]:
    """The lowest and the highest leaf that each patient could have, whatever their values that are `unknown`."""
    if isinstance(tree, int):
        return np.full(len(values), tree), np.full(len(values), tree)
    left, right = reach(tree.left, values, unknown), reach(tree.right, values, unknown)
    either = np.minimum(left[0], right[0]), np.maximum(left[1], right[1])
    low, high = np.where(unknown[:, tree.feature], either, np.where(tree.goes_left(values), left, right))
    return low, high


@dataclass(frozen=True, eq=False)
class Questions:
    """Some `splits`, and the patients' answers. Those who answer all of a covariate's questions alike share a cell.

    Attributes:
        cells: Each patient's cell for each covariate that is asked about, shape (patients, those covariates).
        answers: 1 where a cell goes left at a question about its own covariate, shape (cells, splits).
        asked: For each split, its covariate's column in `cells`.
    """

    splits: list[Split]
    cells: Array
    answers: Array
    asked: Array

    @property
    def features(self) -> Array:
        return np.array([split.feature for split in self.splits], dtype=np.int64)

    def only(self, kept: Array) -> "Questions":
        columns, asked = np.unique(self.asked[kept], return_inverse=True)
        used = np.zeros(len(self.answers), dtype=bool)
        used[self.cells[:, columns]] = True
        splits, cells = [self.splits[place] for place in np.flatnonzero(kept)], self.cells.take(columns, axis=1)
        return Questions(splits, (np.cumsum(used) - 1)[cells], self.answers[used][:, kept], asked)

    def left(self, places: Sequence[int]) -> Array:
        """1 where a patient goes left at these splits, shape (patients, places)."""
        return self.answers[self.cells[:, self.asked[list(places)]], list(places)]

    def sums(self, columns: Array) -> Array:
        """Of `columns` (patients, k), over those who go left at each split. Shape (splits, k)."""
        repeated = np.repeat(columns.T, self.cells.shape[1], axis=1)
        return self.answers.T @ np.column_stack(
            [np.bincount(self.cells.ravel(), c, len(self.answers)) for c in repeated]
        )

    def pair_sums(self, columns: Array) -> Array:
        """The same over those who go left at both of two splits. Shape (splits, splits, k)."""
        upper = _cell_pairs(self.cells, np.ascontiguousarray(columns), len(self.answers)).transpose(2, 0, 1)
        by_cells = upper + np.triu(upper, 1).transpose(0, 2, 1)
        return (self.answers.T @ by_cells @ self.answers).transpose(1, 2, 0)


@kernel()
def _cell_pairs(cells: Array, columns: Array, count: int) -> Array:
    """The sums over each pair of cells, with the earlier cell first."""
    sums = np.zeros((count, count, columns.shape[1]))
    for row in range(len(cells)):
        for first in range(cells.shape[1]):
            for second in range(first, cells.shape[1]):
                for k in range(columns.shape[1]):
                    sums[cells[row, first], cells[row, second], k] += columns[row, k]
    return sums


def questions(values: Array, level_counts: Array, benefits: Array, steps_in_iqr: float) -> Questions:
    """A missing value is answered as the covariate's median, or its commonest level, would be.

    Args:
        benefits: Shape (patients, arms − 1). A factor's levels are grouped in the order of each column's means.
        steps_in_iqr: Cuts are multiples of a round step, of which at least this many fit in the interquartile range.
    """
    splits, cells, answers, asked = list[Split](), list[Array](), [np.zeros((0, 0))], list[int]()
    for feature, column in enumerate(values.T):
        present, own = ~np.isnan(column), []
        if level_counts[feature] > 2 and present.any():
            own = list(_of_factor(feature, column[present].astype(np.int64), benefits[present]))
        elif present.any():
            own = list(_of_number(feature, column[present], steps_in_iqr, has_levels=level_counts[feature] > 0))
        if own:
            cuts = np.sort([split.threshold for split in own])
            place = column if own[0].levels else np.searchsorted(cuts, column, "right" if own[0].strict else "left")
            cell = renumbered(np.where(present, place + 1, 0).astype(np.int64))
            # A value from each cell. The questions read no other column.
            member = np.empty((cell.max() + 1, values.shape[1]))
            member[cell, feature] = column
            cells.append(cell + sum(map(len, answers)))
            answers.append(np.column_stack([split.goes_left(member) for split in own]))
            splits, asked = splits + own, asked + [len(cells) - 1] * len(own)
    by_patient = np.ascontiguousarray(np.reshape(cells, (len(cells), len(values))).T, dtype=np.int64)
    return Questions(splits, by_patient, block_diag(*answers), np.array(asked, dtype=np.int64))


def _of_number(feature: int, column: Array, steps_in_iqr: float, has_levels: bool) -> Iterator[Split]:
    """Whole numbers are asked about as '65 or more', and others as 'over 1.5'."""
    column = np.sort(column)
    distinct, median = column[np.append(True, np.diff(column) > 0)], column[(len(column) - 1) // 2]
    strict = bool((distinct % 1 == 0).all() and not has_levels and not np.isin(distinct, (0, 1)).all())
    few = distinct[1:] if strict else distinct[:-1]
    for cut in few.tolist() if len(distinct) <= _FEW_VALUES else _round_cuts(column, distinct, steps_in_iqr, strict):
        yield Split(feature, cut, 0, bool(median < cut if strict else median <= cut), strict=strict)


def _quantiles(ascending: Array, shares: Array | Sequence[float]) -> Array:
    return np.interp(np.multiply(shares, len(ascending) - 1), np.arange(len(ascending)), ascending)


def _round_cuts(column: Array, distinct: Array, steps_in_iqr: float, whole: bool) -> list[float]:
    quartiles = [np.subtract(*_quantiles(each, [0.75, 0.25])) for each in (column, distinct)]
    widest = (quartiles[0] or quartiles[1]) / steps_in_iqr
    power = 10.0 ** math.floor(math.log10(widest))
    step = max(power * next(each for each in (5, 2, 1) if power * each <= widest * (1 + 1e-9)), float(whole))
    steps = [5 * power, step] if step == 2 * power else [step]  # 145 is rounder than 144, so it is offered first
    cuts = [cut for each in steps for cut in np.unique(np.round(_quantiles(column, _QUANTILES) / each)) * each]
    return list(dict.fromkeys(float(f"{cut + 0.0:.12g}") for cut in cuts if distinct[0] <= cut - whole < distinct[-1]))


def _of_factor(feature: int, codes: Array, benefits: Array) -> Iterator[Split]:
    counts = np.bincount(codes)
    seen, sides = np.flatnonzero(counts), set()
    for benefit in benefits.T:
        order = seen[np.argsort(np.bincount(codes, benefit)[seen] / counts[seen], kind="stable")]
        sides |= {sum(1 << int(level) for level in order[:size]) for size in range(1, len(order))}
    for levels in sorted(sides):
        yield Split(feature, 0.0, levels, bool(levels >> int(counts.argmax()) & 1))

"""The yes/no questions that written criteria may ask."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.linalg import block_diag

from ceitr_core.common import Array, renumbered
from ceitr_core.compiling import kernel

FEW_VALUES = 10  # up to this many, a number is cut at each of its values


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
"""A leaf is the number of a group, an arm or, in a checklist, some points."""


def decide(tree: ShortTree, values: Array) -> Array:
    """Each patient's leaf."""
    if isinstance(tree, int):
        return np.full(len(values), tree)
    left, right = (side if isinstance(side, int) else decide(side, values) for side in (tree.left, tree.right))
    return right + (left - right) * tree.goes_left(values)


def splits_of(tree: ShortTree) -> list[Split]:
    return [] if isinstance(tree, int) else [tree, *splits_of(tree.left), *splits_of(tree.right)]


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


def questions(values: Array, level_counts: Array, benefits: Array, bands: int) -> Questions:
    """A missing value is answered as the covariate's median, or its commonest level, would be.

    A number is cut into `bands`. `benefits` has shape (patients, arms).
    A factor's levels stand alone, or in the order of a column's means.
    """
    splits, cells, answers, asked = list[Split](), list[Array](), [np.zeros((0, 0))], list[int]()
    for feature, column in enumerate(values.T):
        present, own = ~np.isnan(column), []
        if level_counts[feature] > 2 and present.any():
            own = list(_of_factor(feature, column[present].astype(np.int64), benefits[present]))
        elif present.any():
            own = list(_of_number(feature, column[present], bands))
        if own:
            cuts = np.sort([split.threshold for split in own])
            place = column if own[0].levels else np.searchsorted(cuts, column)
            cell = renumbered(np.where(present, place + 1, 0).astype(np.int64))
            # A value from each cell. The questions read no other column.
            member = np.empty((cell.max() + 1, values.shape[1]))
            member[cell, feature] = column
            cells.append(cell + sum(map(len, answers)))
            answers.append(np.column_stack([split.goes_left(member) for split in own]))
            splits, asked = splits + own, asked + [len(cells) - 1] * len(own)
    by_patient = np.ascontiguousarray(np.reshape(cells, (len(cells), len(values))).T, dtype=np.int64)
    return Questions(splits, by_patient, block_diag(*answers), np.array(asked, dtype=np.int64))


def quantile_cuts(ascending: Array, bands: int) -> Array:
    """The values that end this many bands of about equal size. No unit changes whom they part."""
    distinct = ascending[np.append(True, np.diff(ascending) > 0)]
    if len(distinct) <= FEW_VALUES:
        return distinct[:-1]
    return np.unique(np.minimum(ascending[np.arange(1, bands) * len(ascending) // bands], distinct[-2]))


def _of_number(feature: int, column: Array, bands: int) -> Iterator[Split]:
    column = np.sort(column)
    for cut in quantile_cuts(column, bands).tolist():
        yield Split(feature, cut, 0, bool(column[(len(column) - 1) // 2] <= cut))


def _of_factor(feature: int, codes: Array, benefits: Array) -> Iterator[Split]:
    counts = np.bincount(codes)
    seen = np.flatnonzero(counts)
    bits = [1 << int(level) for level in seen]
    sides = set(bits)
    for benefit in benefits.T:
        order = np.argsort(np.bincount(codes, benefit)[seen] / counts[seen], kind="stable")
        sides |= set(accumulate(bits[place] for place in order))
    for levels in sorted({min(side, sum(bits) - side) for side in sides} - {0}):
        yield Split(feature, 0.0, levels, bool(levels >> int(counts.argmax()) & 1))

"""The yes/no questions that written criteria may ask, in round numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array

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
        return np.where(np.isnan(column), self.missing_left, known)


ShortTree = Split | int
"""A leaf is the arm that it gives or, in a points score, its points."""


def decide(tree: ShortTree, values: Array) -> Array:
    """Each patient's leaf."""
    if isinstance(tree, int):
        return np.full(len(values), tree)
    return np.where(tree.goes_left(values), decide(tree.left, values), decide(tree.right, values))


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
    """`left` is 1 where a patient goes left at one of the `splits`, shape (patients, splits)."""

    splits: list[Split]
    left: Array

    @property
    def features(self) -> Array:
        return np.array([split.feature for split in self.splits], dtype=np.int64)

    def only(self, kept: Array) -> "Questions":
        return Questions([self.splits[place] for place in np.flatnonzero(kept)], self.left[:, kept])


def questions(values: Array, level_counts: Array, benefits: Array, steps_in_iqr: float) -> Questions:
    """A missing value is answered as the covariate's median, or its commonest level, would be.

    Args:
        benefits: Shape (patients, arms − 1). A factor's levels are grouped in the order of each column's means.
        steps_in_iqr: Cuts are multiples of a round step, of which at least this many fit in the interquartile range.
    """
    splits: list[Split] = []
    for feature, column in enumerate(values.T):
        present = ~np.isnan(column)
        if level_counts[feature] > 2 and present.any():
            splits += _of_factor(feature, column[present].astype(np.int64), benefits[present])
        elif present.any():
            splits += _of_number(feature, column[present], steps_in_iqr, has_levels=level_counts[feature] > 0)
    left = np.array([split.goes_left(values) for split in splits], dtype=float).reshape(len(splits), len(values))
    return Questions(splits, left.T)


def _of_number(feature: int, column: Array, steps_in_iqr: float, has_levels: bool) -> Iterator[Split]:
    """Whole numbers are asked about as '65 or more', and others as 'over 1.5'."""
    distinct, median = np.unique(column), np.quantile(column, 0.5, method="lower")
    strict = bool((distinct % 1 == 0).all() and not has_levels and not np.isin(distinct, (0, 1)).all())
    few = distinct[1:] if strict else distinct[:-1]
    for cut in few.tolist() if len(distinct) <= _FEW_VALUES else _round_cuts(column, distinct, steps_in_iqr, strict):
        yield Split(feature, cut, 0, bool(median < cut if strict else median <= cut), strict=strict)


def _round_cuts(column: Array, distinct: Array, steps_in_iqr: float, whole: bool) -> list[float]:
    quartiles = [np.subtract(*np.quantile(each, [0.75, 0.25])) for each in (column, distinct)]
    widest = (quartiles[0] or quartiles[1]) / steps_in_iqr
    power = 10.0 ** math.floor(math.log10(widest))
    step = max(power * next(each for each in (5, 2, 1) if power * each <= widest * (1 + 1e-9)), float(whole))
    steps = [5 * power, step] if step == 2 * power else [step]  # 145 is rounder than 144, so it is offered first
    cuts = [cut for each in steps for cut in np.unique(np.round(np.quantile(column, _QUANTILES) / each)) * each]
    return list(dict.fromkeys(float(f"{cut + 0.0:.12g}") for cut in cuts if distinct[0] <= cut - whole < distinct[-1]))


def _of_factor(feature: int, codes: Array, benefits: Array) -> Iterator[Split]:
    counts = np.bincount(codes)
    seen, sides = np.flatnonzero(counts), set()
    for benefit in benefits.T:
        order = seen[np.argsort(np.bincount(codes, benefit)[seen] / counts[seen], kind="stable")]
        sides |= {sum(1 << int(level) for level in order[:size]) for size in range(1, len(order))}
    for levels in sorted(sides):
        yield Split(feature, 0.0, levels, bool(levels >> int(counts.argmax()) & 1))

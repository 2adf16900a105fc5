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

    Values up to `threshold` go left. For a factor, `levels` holds the levels that go left, as bits; otherwise it is 0.
    """

    feature: int
    threshold: float
    levels: int
    missing_left: bool
    left: "Split | int" = 0
    right: "Split | int" = 1

    def goes_left(self, values: Array) -> Array:
        column = values[:, self.feature]
        if self.levels:
            known = self.levels >> np.nan_to_num(column).astype(np.int64) & 1 == 1
        else:
            known = column <= self.threshold
        return np.where(np.isnan(column), self.missing_left, known)


ShortTree = Split | int
"""A leaf is the arm that it gives or, in a points score, its points."""


def decide(tree: ShortTree, values: Array) -> Array:
    """Each patient's leaf."""
    if isinstance(tree, int):
        return np.full(len(values), tree)
    return np.where(tree.goes_left(values), decide(tree.left, values), decide(tree.right, values))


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
            median = np.quantile(column[present], 0.5, method="lower")
            splits += [Split(feature, cut, 0, bool(median <= cut)) for cut in _cuts(column[present], steps_in_iqr)]
    left = np.array([split.goes_left(values) for split in splits], dtype=float).reshape(len(splits), len(values))
    return Questions(splits, left.T)


def _cuts(column: Array, steps_in_iqr: float) -> list[float]:
    """For whole numbers a cut is just under a round number, so that it reads '65 or more'."""
    distinct = np.unique(column)
    if len(distinct) <= _FEW_VALUES:
        return distinct[:-1].tolist()
    quartiles = [np.subtract(*np.quantile(each, [0.75, 0.25])) for each in (column, distinct)]
    widest = (quartiles[0] or quartiles[1]) / steps_in_iqr
    power, whole = 10.0 ** math.floor(math.log10(widest)), bool((distinct % 1 == 0).all())
    step = max(power * next(each for each in (5, 2, 1) if power * each <= widest * (1 + 1e-9)), float(whole))
    steps = [5 * power, step] if step == 2 * power else [step]  # 145 is rounder than 144, so it is offered first
    cuts = [cut for each in steps for cut in np.unique(np.round(np.quantile(column, _QUANTILES) / each)) * each - whole]
    return list(dict.fromkeys(float(f"{cut + 0.0:.12g}") for cut in cuts if distinct[0] <= cut < distinct[-1]))


def _of_factor(feature: int, codes: Array, benefits: Array) -> Iterator[Split]:
    counts = np.bincount(codes)
    seen, sides = np.flatnonzero(counts), set()
    for benefit in benefits.T:
        order = seen[np.argsort(np.bincount(codes, benefit)[seen] / counts[seen], kind="stable")]
        sides |= {sum(1 << int(level) for level in order[:size]) for size in range(1, len(order))}
    for levels in sorted(sides):
        yield Split(feature, 0.0, levels, bool(levels >> int(counts.argmax()) & 1))

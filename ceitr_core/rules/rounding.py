"""Cuts in round numbers. They are chosen among quantiles and rounded last, so that a unit moves only the rounding."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ceitr_core.cohort.held_values import HeldValues
from ceitr_core.common import Array
from ceitr_core.rules.questions import FEW_VALUES, ShortTree, Split, splits_of


def rounded(
    trees: Sequence[ShortTree], values: Array, level_counts: Array, moving: Mapping[int, float]
) -> list[ShortTree]:
    """Each cut passes over no other, and over at most the share of the patients that `moving` gives its covariate.

    Whole numbers are asked about as '65 or more', and others as 'over 1.5'.
    """
    asked = [split for tree in trees for split in splits_of(tree) if not level_counts[split.feature]]
    moved: dict[tuple[int, float], Split] = {}
    for feature in {split.feature for split in asked}:
        cuts = sorted({split.threshold for split in asked if split.feature == feature})
        moved |= zip(
            ((feature, cut) for cut in cuts),
            _round_cuts(feature, values[:, feature], cuts, moving[feature]),
            strict=True,
        )

    def rebuilt(tree: ShortTree) -> ShortTree:
        if isinstance(tree, int):
            return tree
        return replace(
            moved.get((tree.feature, tree.threshold), tree), left=rebuilt(tree.left), right=rebuilt(tree.right)
        )

    return [rebuilt(tree) for tree in trees]


def off_own_values(tree: ShortTree, values: Array, level_counts: Array) -> ShortTree:
    """With no cut at one patient's own value, and everyone in `values` parted as before. Whole numbers stay whole."""
    if isinstance(tree, int):
        return tree
    cut = tree.threshold
    if not level_counts[tree.feature]:
        moved = HeldValues.of(values[:, tree.feature]).shown_cut(cut, tree.strict)
        cut = float(math.ceil(moved)) if tree.strict and cut % 1 == 0 else moved
    left, right = (off_own_values(side, values, level_counts) for side in (tree.left, tree.right))
    return replace(tree, threshold=cut, left=left, right=right)


def _round_cuts(feature: int, column: Array, cuts: list[float], moving: float) -> list[Split]:
    column = np.sort(column[~np.isnan(column)])
    distinct, median = column[np.append(True, np.diff(column) > 0)], column[(len(column) - 1) // 2]
    strict = bool((distinct % 1 == 0).all() and not np.isin(distinct, (0, 1)).all())
    places = np.searchsorted(column, cuts, side="right")  # how many go left
    room = np.minimum((np.diff([0, *places, len(column)]) - 1) // 3, int(moving * len(column)))
    found = []
    for place, below, above in zip(places, room, room[1:], strict=False):
        cut = float(column[place] if strict else column[place - 1])
        if len(distinct) > FEW_VALUES:
            cut = _roundest(column[place - 1 - below], column[place + above], cut, strict)
        found.append(Split(feature, cut, 0, bool(median < cut if strict else median <= cut), strict=strict))
    return found


def _roundest(low: float, high: float, near: float, strict: bool) -> float:
    """The roundest cut that sends `low` left and `high` right; of several, the closest to `near`, which is one."""
    largest = math.ceil(math.log10(high - low))
    for step in (factor * 10.0**power for power in range(largest, largest - 3, -1) for factor in (5, 1)):
        multiples = (float(f"{whole(near / step) * step + 0.0:.12g}") for whole in (math.floor, math.ceil))
        if cuts := [cut for cut in multiples if (low < cut <= high if strict else low <= cut < high)]:
            return min(cuts, key=lambda cut: abs(cut - near))
    return near

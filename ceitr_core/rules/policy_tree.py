"""A policy tree short enough to read: the one with the highest predicted NMB (Athey and Wager, 2021).

`weighted_nmb` are patients' weighted, predicted NMBs, shape (patients, values of WTP, arms). One tree's questions
serve all those values; its leaves are chosen for each.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import under
from ceitr_core.rules.questions import Questions, ShortTree, Split, decide

_SMALLEST_SHARE, _SMALLEST_COUNT = 0.05, 20
_MOST_COVARIATES = 6


def smallest_leaf(patients: int) -> int:
    return max(_SMALLEST_COUNT, round(_SMALLEST_SHARE * patients))


def screened(questions: Questions, weighted_nmb: Array) -> Questions:
    """The questions about the few covariates that explain most of the variance in NMB."""
    if not questions.splits:
        return questions
    flat = weighted_nmb.reshape(len(weighted_nmb), -1)
    size, sums = questions.sums(np.ones((len(flat), 1)))[:, 0], questions.sums(flat - flat.mean(axis=0))
    explained, features = (sums**2).sum(axis=1) / np.maximum(size * (len(flat) - size), 1), questions.features
    most = np.zeros(features.max() + 1)
    np.maximum.at(most, features, explained)
    return questions.only(np.isin(features, np.argsort(-most, kind="stable")[:_MOST_COVARIATES]))


def best_tree(
    questions: Questions, weighted_nmb: Array, depth: int, price: float, least: int
) -> tuple[ShortTree, float]:
    """The tree, whose leaves are yet to be chosen, and its NMB less `price` for each question.

    To a depth of 2 the search is exhaustive. A deeper tree starts with one of the best such tree's questions.
    """
    if depth < 3:
        return _exhaustive(questions, weighted_nmb, depth, price, least)
    best = _exhaustive(questions, weighted_nmb, 2, price, least)
    if isinstance(best[0], int):
        return best
    for node in [each for each in (best[0], best[0].left, best[0].right) if isinstance(each, Split)]:
        root = replace(node, left=0, right=1)
        goes_left = questions.left([questions.splits.index(root)])[:, 0] > 0
        (left, left_value), (right, right_value) = (
            best_tree(replace(questions, cells=questions.cells[side]), weighted_nmb[side], depth - 1, price, least)
            for side in (goes_left, ~goes_left)
        )
        if (value := left_value + right_value - price) > best[1]:
            best = replace(root, left=left, right=right), value
    return best


def _exhaustive(
    questions: Questions, weighted_nmb: Array, depth: int, price: float, least: int
) -> tuple[ShortTree, float]:
    def value(sums: Array) -> Array:
        """Of a leaf, from its number of patients and then its NMB over the reference, on the last axis."""
        by_wtp = sums[..., 1:].reshape(*sums.shape[:-1], wtps, arms - 1)
        best = reduce(np.maximum, np.moveaxis(by_wtp, -1, 0), 0.0)  # quicker than a maximum along a short axis
        return np.where(sums[..., 0] >= least, best @ np.full(wtps, 1 / wtps), -np.inf)

    patients, wtps, arms = weighted_nmb.shape
    columns = np.column_stack([np.ones(patients), weighted_nmb[..., 1:].reshape(patients, wtps * (arms - 1))])
    whole = np.ones(patients) @ columns
    if not questions.splits:
        return 0, float(value(whole))
    both_left = questions.pair_sums(columns)
    on_left = np.diagonal(both_left).T
    sides, seconds = [value(on_left), value(whole - on_left)], np.full((2, len(on_left)), -1)
    if depth > 1:
        for side, (inside, then_left) in enumerate(((on_left, both_left), (whole - on_left, on_left - both_left))):
            split = value(then_left) + value(inside[:, None] - then_left) - price
            seconds[side] = np.where(split.max(axis=1) > sides[side], _first_best(split), -1)
            sides[side] = np.maximum(sides[side], split.max(axis=1))
    totals = sides[0] + sides[1] - price
    root = int(_first_best(totals))
    if not totals[root] > value(whole):
        return 0, float(value(whole))
    below: list[ShortTree] = [0 if second < 0 else questions.splits[second] for second in seconds[:, root]]
    return replace(questions.splits[root], left=below[0], right=below[1]), float(totals[root])


def _first_best(values: Array) -> Array:
    """Along the last axis. Rounding, which a change of currency alters, never decides a tie."""
    best = values.max(axis=-1, keepdims=True)
    return (values >= best - 1e-9 * np.abs(best)).argmax(axis=-1)


def with_leaves(tree: ShortTree, values: Array, weighted_nmb: Array) -> ShortTree:
    """Each leaf gives its best arm, by `weighted_nmb` of shape (patients, arms). Questions that change nothing go."""
    if isinstance(tree, int):
        return int(weighted_nmb.sum(axis=0).argmax())
    side = tree.goes_left(values)
    left, right = (
        with_leaves(tree.left, values[side], weighted_nmb[side]),
        with_leaves(tree.right, values[~side], weighted_nmb[~side]),
    )
    return left if left == right else replace(tree, left=left, right=right)


def with_cuts(
    tree: ShortTree, splits: Sequence[Split], values: Array, weighted_nmb: Array, price: float, least: int
) -> ShortTree:
    """The same covariates and leaves, with any cut moved if that gains more than `price`.

    A number's may move to any value, and a factor's to another of `splits`.
    """
    if isinstance(tree, int):
        return tree
    if_left = under(weighted_nmb, decide(tree.left, values)) - under(weighted_nmb, decide(tree.right, values))
    gain = if_left @ tree.goes_left(values) + price
    others = [split for split in splits if split.feature == tree.feature]
    for other in others if tree.levels else _best_cut(tree.feature, values[:, tree.feature], if_left, least):
        missing_left = other.missing_left if tree.levels else tree.missing_left
        moved = replace(other, missing_left=missing_left, left=tree.left, right=tree.right)
        if (found := if_left @ moved.goes_left(values)) > gain and _fewest(moved, values) >= least:
            tree, gain = moved, found
    side = tree.goes_left(values)
    left = with_cuts(tree.left, splits, values[side], weighted_nmb[side], price, least)
    return replace(
        tree, left=left, right=with_cuts(tree.right, splits, values[~side], weighted_nmb[~side], price, least)
    )


def _best_cut(feature: int, column: Array, if_left: Array, least: int) -> list[Split]:
    """None if no cut leaves `least` patients on each side. `if_left` is what each patient gains by going left."""
    order = np.argsort(column, kind="stable")[: np.count_nonzero(~np.isnan(column))]
    ends = np.flatnonzero(np.diff(column[order]) > 0)
    ends = ends[(ends + 1 >= least) & (len(order) - ends > least)]
    if not len(ends):
        return []
    return [Split(feature, float(column[order[ends[_first_best(np.cumsum(if_left[order])[ends])]]]), 0, False)]


def _fewest(tree: ShortTree, values: Array) -> int:
    """The number of patients in the smallest leaf."""
    if isinstance(tree, int):
        return len(values)
    side = tree.goes_left(values)
    return min(_fewest(tree.left, values[side]), _fewest(tree.right, values[~side]))

"""A policy tree short enough to read: the one with the highest predicted NMB (Athey and Wager, 2021).

`weighted_nmb` are patients' weighted, predicted NMBs, shape (patients, decisions, arms). One tree's questions serve
all those decisions; its leaves' arms are chosen for each.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.criteria import group_count, numbered, totals_by_group
from ceitr_core.rules.questions import Questions, ShortTree, Split, decide

_SMALLEST_SHARE, _SMALLEST_COUNT = 0.05, 20


def smallest_leaf(patients: int) -> int:
    return max(_SMALLEST_COUNT, round(_SMALLEST_SHARE * patients))


def screened(questions: Questions, weighted_nmb: Array, covariates: int) -> Questions:
    """The questions about the few `covariates` that explain most of the variance in NMB."""
    if not questions.splits:
        return questions
    flat = weighted_nmb.reshape(len(weighted_nmb), -1)
    size, sums = questions.sums(np.ones((len(flat), 1)))[:, 0], questions.sums(flat - flat.mean(axis=0))
    explained, features = (sums**2).sum(axis=1) / np.maximum(size * (len(flat) - size), 1), questions.features
    most = np.zeros(features.max() + 1)
    np.maximum.at(most, features, explained)
    return questions.only(np.isin(features, np.argsort(-most, kind="stable")[:covariates]))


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
        by_decision = sums[..., 1:].reshape(*sums.shape[:-1], decisions, arms - 1)
        best = reduce(np.maximum, np.moveaxis(by_decision, -1, 0), 0.0)  # quicker than a maximum along a short axis
        return np.where(sums[..., 0] >= least, best @ np.ones(decisions), -np.inf)

    patients, decisions, arms = weighted_nmb.shape
    columns = np.column_stack([np.ones(patients), weighted_nmb[..., 1:].reshape(patients, decisions * (arms - 1))])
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


def pruned(tree: ShortTree, values: Array, weighted_nmb: Array) -> list[ShortTree]:
    """The tree, and then without one question after another, always the one that earns least. Leaves are numbered."""
    found: list[ShortTree] = []
    while isinstance(tree, Split):
        found.append(tree)
        shorter = [numbered(each) for each in _without_one(tree)]
        tree = shorter[_first_best(np.array([_by_leaf(each, values, weighted_nmb).max(-1).sum() for each in shorter]))]
    return found


def _without_one(tree: Split) -> Iterator[ShortTree]:
    """A question that leads straight to a leaf can go, and its other side take its place."""
    left, right = tree.left, tree.right
    yield from [right] if isinstance(left, int) else (replace(tree, left=each) for each in _without_one(left))
    yield from [left] if isinstance(right, int) else (replace(tree, right=each) for each in _without_one(right))


def _by_leaf(tree: ShortTree, values: Array, weighted_nmb: Array) -> Array:
    return totals_by_group(decide(tree, values), group_count(tree), weighted_nmb)


def with_cuts(tree: ShortTree, values: Array, weighted_nmb: Array, price: float, least: int) -> ShortTree:
    """The same covariates and leaves, with any number's cut moved to any value, if that gains more than `price`."""
    arms = _by_leaf(tree, values, weighted_nmb).argmax(axis=-1)
    in_leaf = np.einsum("pda,lda->pl", weighted_nmb, np.eye(weighted_nmb.shape[-1])[arms])
    return _moved(tree, values, in_leaf, price, least)


def _moved(node: ShortTree, values: Array, in_leaf: Array, price: float, least: int) -> ShortTree:
    """`in_leaf`, shape (patients, leaves), is what each patient who reaches the node would gain in each leaf."""
    if isinstance(node, int):
        return node
    rows = np.arange(len(values))
    if_left = in_leaf[rows, decide(node.left, values)] - in_leaf[rows, decide(node.right, values)]
    for cut in [] if node.levels else _best_cut(values[:, node.feature], if_left, least):
        other = replace(node, threshold=cut)
        gains = if_left @ other.goes_left(values) > if_left @ node.goes_left(values) + price
        if gains and _fewest(other, values) >= least:
            node = other
    side = node.goes_left(values)
    left = _moved(node.left, values[side], in_leaf[side], price, least)
    return replace(node, left=left, right=_moved(node.right, values[~side], in_leaf[~side], price, least))


def _best_cut(column: Array, if_left: Array, least: int) -> list[float]:
    """None if no cut leaves `least` patients on each side. `if_left` is what each patient gains by going left."""
    order = np.argsort(column, kind="stable")[: np.count_nonzero(~np.isnan(column))]
    ends = np.flatnonzero(np.diff(column[order]) > 0)
    ends = ends[(ends + 1 >= least) & (len(order) - ends > least)]
    if not len(ends):
        return []
    return [float(column[order[ends[_first_best(np.cumsum(if_left[order])[ends])]]])]


def _fewest(tree: ShortTree, values: Array) -> int:
    """The number of patients in the smallest leaf."""
    if isinstance(tree, int):
        return len(values)
    side = tree.goes_left(values)
    return min(_fewest(tree.left, values[side]), _fewest(tree.right, values[~side]))

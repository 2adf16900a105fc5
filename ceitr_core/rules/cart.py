"""The paper's decision tree: weighted CART, pruned by 10-fold cross-validation."""

from typing import Any

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.binning import MAX_BINS, MISSING_CODE
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.trees import LEAF, NODE, Trees

_FOLDS = 10
PUBLISHED_DEPTH, DEPTH = 30, 8  # rpart's, and one that is quicker and that pruning seldom leaves standing
_COMPLEXITIES = np.geomspace(1, 0.01, 20)  # rpart's cp: a split's price, as a share of the root's error


def pruned_tree(
    examples: Examples, rng: np.random.Generator, pruning: int | None = None, depth: int = DEPTH
) -> tuple[Trees, int]:
    """The tree, and its place among the complexities: `pruning`, or the one that cross-validation finds best."""
    # Rounding makes tied splits tie in every currency.
    unit_free = examples.class_weight / (np.abs(examples.class_weight[:, 1:]).mean() or 1.0)
    class_weight = unit_free.astype(np.float32).astype(float)
    if not examples.values.shape[1] or not class_weight.any():
        return Trees.constant(examples.mean_contrasts), 0
    labels, unit = np.unique(examples.units, return_inverse=True)
    fold = (rng.permutation(len(labels)) % _FOLDS)[unit]
    seed = int(rng.integers(2**31))
    if pruning is None:
        pruning = _best_pruning(examples, class_weight, fold, seed, depth)
    x, ranks = _ordinal(examples, class_weight, np.ones(len(class_weight), dtype=bool))
    model, _, splits = _fit(x, class_weight, seed, depth)
    return _convert(model.tree_, model.decision_path(x).T, splits[:, pruning], examples, ranks), pruning


def _best_pruning(examples: Examples, class_weight: Array, fold: Array, seed: int, depth: int) -> int:
    """The simplest of those with the highest cross-validated net benefit."""
    earned = np.zeros(len(_COMPLEXITIES))
    for held_out in np.unique(fold):
        train = fold != held_out
        if class_weight[train].any():
            x, _ = _ordinal(examples, class_weight, train)
            model, best, splits = _fit(x[train], class_weight[train], seed, depth)
            given = _pruned(model.tree_, best, splits)[model.apply(x[~train])]
            earned += np.take_along_axis(class_weight[~train], given, axis=1).sum(axis=0)
    return int(np.argmax(earned >= earned.max() - 1e-9))


def _ordinal(examples: Examples, class_weight: Array, train: Array) -> tuple[Array, Array]:
    """Codes for scikit-learn, which cannot split factors, and the rank that stands for each code.

    Levels are ranked by their mean classification weight, in the direction in which those differ most.
    """
    codes = examples.binned.codes
    ranks = np.tile(np.arange(MISSING_CODE + 1.0), (len(codes), 1))
    for index in np.flatnonzero(examples.binned.is_factor):
        counts = np.bincount(codes[index, train], minlength=MISSING_CODE + 1)[:, None]
        sums = np.column_stack([np.bincount(codes[index, train], arm, len(counts)) for arm in class_weight[train].T])
        deviations = (sums - counts * class_weight[train].mean(axis=0)) / np.maximum(counts, 1)
        deviations -= deviations.mean(axis=1, keepdims=True)
        direction = np.linalg.svd(np.sqrt(counts) * deviations, full_matrices=False)[2][0]
        order = np.argsort(deviations @ direction * np.copysign(1, direction[-1]), kind="stable")
        ranks[index] = np.argsort(order)
    ranks[:, MISSING_CODE] = np.nan
    return np.take_along_axis(ranks, codes.astype(np.intp), axis=1).T.astype(np.float32), ranks


def _fit(x: Array, class_weight: Array, seed: int, depth: int) -> tuple[Any, Array, Array]:
    """The full tree, each node's best arm, and whether it keeps its split at each complexity.

    A patient enters once for each arm but their worst, weighted by how much better than the worst it is. The
    weight classified correctly is then the net benefit. With two arms, the label is `W > 0` and the weight `|W|`.
    scikit-learn prunes by impurity; like rpart, this prunes by weighted misclassification.
    """
    from sklearn.tree import DecisionTreeClassifier  # slow to load

    others = class_weight.shape[1] - 1
    labels = np.argsort(class_weight, axis=1)[:, 1:]
    weights = np.take_along_axis(class_weight, labels, axis=1) - class_weight.min(axis=1, keepdims=True)
    sizes = {"min_samples_split": 20 * others, "min_samples_leaf": 7 * others, "max_depth": depth}
    model = DecisionTreeClassifier(**sizes, random_state=seed)
    tree = model.fit(np.repeat(x, others, axis=0), labels.ravel(), sample_weight=weights.ravel()).tree_
    regrets = model.decision_path(x).T @ (class_weight.max(axis=1, keepdims=True) - class_weight)
    error = regrets.min(axis=1)
    cost = error[:, None] + _COMPLEXITIES / others * error[0]
    splits = np.zeros(cost.shape, dtype=bool)
    lefts, rights = tree.children_left, tree.children_right
    for node in np.flatnonzero(lefts >= 0)[::-1]:
        below = cost[lefts[node]] + cost[rights[node]]
        splits[node] = below < cost[node] - 1e-9
        cost[node] = np.minimum(below, cost[node])
    return model, regrets.argmin(axis=1), splits


def _pruned(tree: Any, best: Array, splits: Array) -> Array:
    """The arm that the patients of each node are given at each complexity, shape (nodes, complexities)."""
    given, live = np.empty(splits.shape, dtype=int), splits.copy()
    given[0] = best[0]
    lefts, rights = tree.children_left, tree.children_right
    for node in np.flatnonzero(lefts >= 0):
        for child in (lefts[node], rights[node]):
            given[child] = np.where(live[node], best[child], given[node])
            live[child] &= live[node]
    return given


def _convert(tree: Any, reaches: Any, splits: Array, examples: Examples, ranks: Array) -> Trees:
    weights = examples.weights[:, None]
    sizes = reaches @ np.ones(len(weights))
    means = reaches @ (weights * examples.contrasts.reshape(len(weights), -1)) / (reaches @ weights)
    nodes, kept = np.zeros(tree.node_count, dtype=NODE), [0]
    for place, source in enumerate(kept):
        node = nodes[place]
        node["feature"], node["size"] = LEAF, sizes[source]
        if not splits[source]:
            continue
        feature, cut = tree.feature[source], tree.threshold[source]
        node["feature"] = feature
        node["left"] = len(kept)
        node["missing_left"] = tree.missing_go_to_left[source]
        if examples.binned.is_factor[feature]:
            node["levels"] = sum(1 << int(level) for level in np.flatnonzero(ranks[feature, :62] <= cut))
        else:
            node["threshold"] = examples.binned.cuts[feature, int(min(cut, MAX_BINS - 1))]
        kept += [tree.children_left[source], tree.children_right[source]]
    return Trees(nodes[: len(kept)], np.array([0, len(kept)]), means[kept].reshape(len(kept), -1, 2))

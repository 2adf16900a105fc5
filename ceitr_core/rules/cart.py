"""The paper's decision tree: weighted CART, pruned by 10-fold cross-validation."""

from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from ceitr_core.common import Array
from ceitr_core.rules.binning import MAX_BINS, MISSING_CODE
from ceitr_core.rules.trees import LEAF, NODE, Trees
from ceitr_core.rules.tuning import Examples

_FOLDS = 10
_COMPLEXITIES = np.geomspace(1, 0.01, 20)  # rpart's cp: a split's price, as a share of the root's error


def pruned_tree(examples: Examples, rng: np.random.Generator) -> Trees:
    """Label `W > 0`, weight `|W|`; the complexity with the least cross-validated weighted error is kept."""
    # Rounding makes tied splits tie in every currency.
    benefit = (examples.stake / (np.abs(examples.stake).mean() or 1.0)).astype(np.float32).astype(float)
    if not examples.values.shape[1] or not benefit.any():
        return Trees.constant(examples.mean_contrasts)
    labels, unit = np.unique(examples.units, return_inverse=True)
    fold = (rng.permutation(len(labels)) % _FOLDS)[unit]
    seed = int(rng.integers(2**31))
    earned = np.zeros(len(_COMPLEXITIES))
    for held_out in np.unique(fold):
        train = fold != held_out
        if benefit[train].any():
            x, _ = _ordinal(examples, benefit, train)
            model, treats, splits = _fit(x[train], benefit[train], seed)
            earned += benefit[~train] @ _pruned(model.tree_, treats, splits)[model.apply(x[~train])]
    chosen = int(np.argmax(earned >= earned.max() - 1e-9))
    x, ranks = _ordinal(examples, benefit, np.ones(len(benefit), dtype=bool))
    model, _, splits = _fit(x, benefit, seed)
    return _convert(model.tree_, model.decision_path(x).T, splits[:, chosen], examples, ranks)


def _ordinal(examples: Examples, benefit: Array, train: Array) -> tuple[Array, Array]:
    """Codes for scikit-learn, which cannot split factors: levels are ranked by their mean training benefit."""
    codes = examples.binned.codes
    ranks = np.tile(np.arange(MISSING_CODE + 1.0), (len(codes), 1))
    for index in np.flatnonzero(examples.binned.is_factor):
        sums, counts = (np.bincount(codes[index, train], w, MISSING_CODE + 1) for w in (benefit[train], None))
        means = np.where(counts > 0, sums / np.maximum(counts, 1), benefit[train].mean())
        ranks[index] = np.argsort(np.argsort(means, kind="stable"))
    ranks[:, MISSING_CODE] = np.nan
    return np.take_along_axis(ranks, codes.astype(np.intp), axis=1).T.astype(np.float32), ranks


def _fit(x: Array, benefit: Array, seed: int) -> tuple[Any, Array, Array]:
    """The full tree, whether each node treats, and whether it keeps its split at each complexity.

    scikit-learn prunes by impurity; like rpart, this prunes by weighted misclassification.
    """
    model = DecisionTreeClassifier(min_samples_split=20, min_samples_leaf=7, random_state=seed)
    tree = model.fit(x, benefit > 0, sample_weight=np.abs(benefit)).tree_
    reaches = model.decision_path(x).T
    gains, losses = reaches @ np.maximum(benefit, 0), reaches @ np.maximum(-benefit, 0)
    error = np.minimum(gains, losses)
    cost = error[:, None] + _COMPLEXITIES * error[0]
    splits = np.zeros(cost.shape, dtype=bool)
    lefts, rights = tree.children_left, tree.children_right
    for node in np.flatnonzero(lefts >= 0)[::-1]:
        below = cost[lefts[node]] + cost[rights[node]]
        splits[node] = below < cost[node] - 1e-9
        cost[node] = np.minimum(below, cost[node])
    return model, gains > losses, splits


def _pruned(tree: Any, treats: Array, splits: Array) -> Array:
    """What the patients of each node are given at each complexity, shape (nodes, complexities)."""
    given, live = np.empty(splits.shape, dtype=bool), splits.copy()
    given[0] = treats[0]
    lefts, rights = tree.children_left, tree.children_right
    for node in np.flatnonzero(lefts >= 0):
        for child in (lefts[node], rights[node]):
            given[child] = np.where(live[node], treats[child], given[node])
            live[child] &= live[node]
    return given


def _convert(tree: Any, reaches: Any, splits: Array, examples: Examples, ranks: Array) -> Trees:
    sizes = tree.n_node_samples
    means = reaches @ (examples.weights[:, None] * examples.contrasts) / (reaches @ examples.weights)[:, None]
    nodes, kept = np.zeros(tree.node_count, dtype=NODE), [0]
    for place, source in enumerate(kept):
        node = nodes[place]
        node["feature"], node["size"] = LEAF, sizes[source]
        node["effect"], node["cost"] = means[source]
        if not splits[source]:
            continue
        feature, cut = tree.feature[source], tree.threshold[source]
        node["feature"], node["left"], node["missing_left"] = (
            feature,
            len(kept),
            tree.missing_go_to_left[source],
        )
        if examples.binned.is_factor[feature]:
            node["levels"] = sum(1 << int(level) for level in np.flatnonzero(ranks[feature, :62] <= cut))
        else:
            node["threshold"] = examples.binned.cuts[feature, int(min(cut, MAX_BINS - 1))]
        kept += [tree.children_left[source], tree.children_right[source]]
    return Trees(nodes[: len(kept)], np.array([0, len(kept)]))

"""A tree short enough to read, grown to imitate a rule."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.binning import Binned
from ceitr_core.rules.growing import Growth, grow
from ceitr_core.rules.trees import LEAF

_SMALLEST_SHARE, _SMALLEST_COUNT = 0.05, 20


@dataclass(frozen=True)
class Split:
    """A question about one covariate. `levels` holds a factor's levels that go left, as bits; otherwise 0."""

    feature: int
    threshold: float
    levels: int
    missing_left: bool
    left: "Split | int"
    right: "Split | int"

    def goes_left(self, values: Array) -> Array:
        column = values[:, self.feature]
        if self.levels:
            known = self.levels >> np.nan_to_num(column).astype(np.int64) & 1 == 1
        else:
            known = column <= self.threshold
        return np.where(np.isnan(column), self.missing_left, known)


ShortTree = Split | int
"""A leaf is the arm that it gives."""


def decide(tree: ShortTree, values: Array) -> Array:
    if isinstance(tree, int):
        return np.full(len(values), tree)
    return np.where(tree.goes_left(values), decide(tree.left, values), decide(tree.right, values))


def imitate(values: Array, binned: Binned, benefits: Array, depth: int) -> ShortTree:
    """Grow a tree on a rule's predicted `benefits`, which are far less noisy than the scores it was learned from.

    `benefits` has shape (patients, arms). Each leaf holds at least 5% of the patients, and 20. Splits that change no
    decision are dropped.
    """
    patients, covariates = values.shape
    growth = Growth(max(1, covariates), max(_SMALLEST_COUNT, round(_SMALLEST_SHARE * patients)), max_depth=depth)
    everyone = np.ones((1, patients), dtype=bool)
    tree = grow(binned, benefits[:, 1:], benefits, everyone, growth, np.random.default_rng(0))

    def convert(index: int) -> ShortTree:
        node = tree.nodes[index]
        if node["feature"] == LEAF:
            return int(tree.means[index].argmax())
        left, right = convert(node["left"]), convert(node["left"] + 1)
        if isinstance(left, int) and left == right:
            return left
        fields = (node[name].item() for name in ("feature", "threshold", "levels", "missing_left"))
        split = Split(*fields, left=left, right=right)  # type: ignore[misc]
        return (
            split if split.levels else replace(split, threshold=_round_cut(values[:, split.feature], split.threshold))
        )

    return convert(0)


def _round_cut(column: Array, threshold: float) -> float:
    """The shortest number that moves at most 1% of the patients across the cut."""
    below = column <= threshold
    nearest = column[below].max()
    for digits in range(2, 16):
        for value in (nearest, threshold):
            rounded = float(f"{value:.{digits}g}")
            if ((column <= rounded) != below).mean() <= 0.01:
                return rounded
    return threshold

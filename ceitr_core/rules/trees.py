"""Fitted trees, in one flat form for every learner, and prediction from them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.parallel import map_threads, thread_count

LEAF = -1
_BLOCK = 1024

NODE = np.dtype(
    [
        ("feature", np.int16),  # LEAF in a leaf
        ("missing_left", np.bool_),
        ("left", np.int32),  # counted from the tree's root; the right child comes next
        ("threshold", np.float64),  # numeric: values up to this go left
        ("levels", np.int64),  # factor: the bits of the levels that go left; 0 for a numeric split
        ("log_p", np.float32),  # of the test that chose the covariate, Bonferroni-adjusted
        ("size", np.int32),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Trees:
    """A forest, or a single tree.

    Attributes:
        nodes, starts: Tree `t` is `nodes[starts[t] : starts[t + 1]]`, its root first.
        means: For each node, the mean over its training patients of what the trees predict. For a rule that is
            contrasts, so the shape is (nodes, arms − 1, 2).
    """

    nodes: Array
    starts: Array
    means: Array

    @classmethod
    def constant(cls, contrasts: Array) -> "Trees":
        """One leaf, which predicts the same for everyone."""
        leaf = np.zeros(1, dtype=NODE)
        leaf["feature"] = LEAF
        return cls(leaf, np.array([0, 1]), np.array([contrasts], dtype=float))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def flat_means(self) -> Array:
        """`means` with a row per node, as the kernels take them."""
        return self.means.reshape(len(self.nodes), -1)

    def thinned(self, most: int) -> "Trees":
        """At most `most` of the trees, evenly spaced."""
        spans = list(pairwise(self.starts))[:: -(-len(self) // most)]
        return join_trees([Trees(self.nodes[a:b], np.array([0, b - a]), self.means[a:b]) for a, b in spans])

    def contrasts(self, values: Array, jobs: int = 1) -> Array:
        """The means of each patient's leaves, averaged over the trees; shape (patients, arms − 1, 2)."""
        values = np.array(values, dtype=np.float64, order="C")

        def predict(some: Array) -> Array:
            return _predict(self.nodes, self.starts, self.flat_means, some).reshape(len(some), *self.means.shape[1:])

        if thread_count(jobs) == 1:
            return predict(values)
        return np.concatenate(map_threads(predict, np.array_split(values, thread_count(jobs)), jobs))

    def refilled(self, in_bag: Array, values: Array, predicted: Array, weights: Array) -> "Trees":
        """The same splits, with each node holding the weighted mean of `predicted` over the same training patients."""
        weighted = np.column_stack([predicted.reshape(len(values), -1) * weights[:, None], weights])
        sums = _node_sums(self.nodes, self.starts, in_bag, values, np.ascontiguousarray(weighted))
        return Trees(self.nodes, self.starts, (sums[:, :-1] / sums[:, -1:]).reshape(self.means.shape))

    def out_of_bag(self, in_bag: Array, values: Array, alphas: list[float]) -> Array:
        """Predictions from the trees that did not see each patient, shape (alphas, patients, arms − 1, 2).

        Each tree is cut back to where a significance level would have stopped it, so one forest serves for all
        of `alphas`, which must ascend. A patient whom every tree saw gets NaN.
        """
        flat = _out_of_bag(self.nodes, self.starts, self.flat_means, in_bag, values, np.log(alphas))
        return flat.reshape(len(alphas), len(values), *self.means.shape[1:])


def join_trees(parts: list[Trees]) -> Trees:
    sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    nodes = np.concatenate([part.nodes for part in parts], dtype=NODE)
    return Trees(nodes, np.cumsum(sizes), np.concatenate([part.means for part in parts]))


@kernel(inline="always")
def child(node: np.void, value: float) -> int:
    """The child that a value goes to, counted from the tree's root."""
    if np.isnan(value):
        return node["left"] + 1 - np.int64(node["missing_left"])
    if node["levels"]:
        return node["left"] + 1 - (node["levels"] >> np.int64(value) & 1)
    return node["left"] + np.int64(value > node["threshold"])


@kernel()
def _predict(nodes: Array, starts: Array, means: Array, values: Array) -> Array:
    """Rows descend a level at a time and without branches, which lets the processor overlap them."""
    total = np.zeros((means.shape[1], len(values)))
    moving, at = np.empty(_BLOCK, dtype=np.uint64), np.empty(_BLOCK, dtype=np.uint64)
    for first in range(0, len(values), _BLOCK):
        block = values[first : first + _BLOCK]
        for root in starts[:-1]:
            for k in range(len(block)):
                moving[k], at[k] = k, root
            count = len(block) if nodes[root]["feature"] != LEAF else 0
            while count:
                still = np.uint64(0)
                for k in range(count):
                    row = moving[k]
                    node = nodes[at[row]]
                    at[row] = root + child(node, block[row, np.uint64(node["feature"])])
                    moving[still] = row
                    still += np.uint64(nodes[at[row]]["feature"] != LEAF)
                count = int(np.int64(still))
            for column in range(means.shape[1]):
                sums = total[column, first:]
                for k in range(len(block)):
                    sums[k] += means[at[k], column]
    return total.T / (len(starts) - 1)


@kernel()
def _node_sums(nodes: Array, starts: Array, in_bag: Array, values: Array, weighted: Array) -> Array:
    """The sums of `weighted` over the rows that each tree saw, by node. They descend together, as in `_predict`."""
    sums = np.zeros((len(nodes), weighted.shape[1]))
    moving, at = np.empty(len(values) + 1, np.int64), np.empty(len(values), np.int64)
    for tree, root in enumerate(starts[:-1]):
        count = 0
        for row in range(len(values)):
            moving[count], at[row] = row, root
            count += int(in_bag[tree, row] != 0)
        seen, count = moving[:count].copy(), count if nodes[root]["feature"] != LEAF else 0
        while count:
            still = 0
            for k in range(count):
                row = moving[k]
                node = nodes[at[row]]
                at[row], moving[still] = root + child(node, values[row, node["feature"]]), row
                still += int(nodes[at[row]]["feature"] != LEAF)
            count = still
        for row in seen:
            for column in range(weighted.shape[1]):
                sums[at[row], column] += weighted[row, column]
        for index in range(starts[tree + 1] - 1, root - 1, -1):  # children come after their parent
            if nodes[index]["feature"] != LEAF:
                left = root + nodes[index]["left"]
                for column in range(weighted.shape[1]):
                    sums[index, column] = sums[left, column] + sums[left + 1, column]
    return sums


@kernel()
def _out_of_bag(nodes: Array, starts: Array, means: Array, in_bag: Array, values: Array, log_alphas: Array) -> Array:
    """The rows that a tree did not see descend together, as in `_predict`."""
    total, trees = np.zeros((len(log_alphas), len(values), means.shape[1])), np.zeros(len(values))
    unseen, moving, at = np.empty(_BLOCK + 1, np.int64), np.empty(_BLOCK + 1, np.int64), np.empty(_BLOCK, np.int64)
    for first in range(0, len(values), _BLOCK):
        block = values[first : first + _BLOCK]
        for tree, root in enumerate(starts[:-1]):
            size = 0
            for row in range(len(block)):
                unseen[size], at[row] = row, root
                size += int(in_bag[tree, first + row] == 0)
            for level, log_alpha in enumerate(log_alphas):
                count = 0
                for row in unseen[:size]:
                    moving[count] = row
                    count += _splits(nodes[at[row]], log_alpha)
                while count:
                    still = 0
                    for k in range(count):
                        row = moving[k]
                        node = nodes[at[row]]
                        at[row], moving[still] = root + child(node, block[row, node["feature"]]), row
                        still += _splits(nodes[at[row]], log_alpha)
                    count = still
                for row in unseen[:size]:
                    trees[first + row] += level == 0
                    for column in range(means.shape[1]):
                        total[level, first + row, column] += means[at[row], column]
    return total / np.where(trees > 0, trees, np.nan).reshape(1, -1, 1)


@kernel(inline="always")
def _splits(node: np.void, log_alpha: float) -> int:
    return int(np.int64(node["feature"] != LEAF) & np.int64(node["log_p"] <= log_alpha))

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
        ("effect", np.float64),  # the means over the node's patients
        ("cost", np.float64),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Trees:
    """Tree `t` is `nodes[starts[t] : starts[t + 1]]`, its root first."""

    nodes: Array
    starts: Array

    @classmethod
    def constant(cls, contrasts: Array) -> "Trees":
        """One leaf, which predicts the same effect and cost for everyone."""
        leaf = np.zeros(1, dtype=NODE)
        leaf["feature"], (leaf["effect"], leaf["cost"]) = LEAF, contrasts
        return cls(leaf, np.array([0, 1]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def thinned(self, most: int) -> "Trees":
        """At most `most` of the trees, evenly spaced."""
        spans = list(pairwise(self.starts))[:: -(-len(self) // most)]
        return join_trees([Trees(self.nodes[start:stop], np.array([0, stop - start])) for start, stop in spans])

    def contrasts(self, values: Array, jobs: int = 1) -> Array:
        """The means of each patient's leaves, averaged over the trees; shape (patients, 2)."""
        values = np.array(values, dtype=np.float64, order="C")
        if thread_count(jobs) == 1:
            return _predict(self.nodes, self.starts, values)
        chunks = np.array_split(values, thread_count(jobs))
        return np.vstack(map_threads(lambda chunk: _predict(self.nodes, self.starts, chunk), chunks, jobs))


def join_trees(parts: list[Trees]) -> Trees:
    sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return Trees(np.concatenate([part.nodes for part in parts], dtype=NODE), np.cumsum(sizes))


@kernel(inline="always")
def child(node: np.void, value: float) -> int:
    """The child that a value goes to, counted from the tree's root."""
    if np.isnan(value):
        return node["left"] + 1 - np.int64(node["missing_left"])
    if node["levels"]:
        return node["left"] + 1 - (node["levels"] >> np.int64(value) & 1)
    return node["left"] + np.int64(value > node["threshold"])


@kernel()
def _predict(nodes: Array, starts: Array, values: Array) -> Array:
    """Rows descend a level at a time and without branches, which lets the processor overlap them."""
    total = np.zeros((len(values), 2))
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
            for k in range(len(block)):
                total[first + k, 0] += nodes[at[k]]["effect"]
                total[first + k, 1] += nodes[at[k]]["cost"]
    return total / (len(starts) - 1)


@kernel()
def out_of_bag(nodes: Array, starts: Array, in_bag: Array, values: Array, log_alphas: Array) -> Array:
    """Predictions from the trees that did not see each patient, shape (alphas, patients, 2).

    Each tree is cut back to where a significance level would have stopped it, so one forest serves for all
    of `log_alphas`, which must ascend. A patient whom every tree saw gets NaN.
    """
    total = np.zeros((len(log_alphas), len(values), 2))
    trees = np.zeros(len(values))
    for tree, root in enumerate(starts[:-1]):
        for row in range(len(values)):
            if in_bag[tree, row]:
                continue
            trees[row] += 1
            node = nodes[root]
            for level, log_alpha in enumerate(log_alphas):
                while node["feature"] != LEAF and node["log_p"] <= log_alpha:
                    node = nodes[root + child(node, values[row, node["feature"]])]
                total[level, row, 0] += node["effect"]
                total[level, row, 1] += node["cost"]
    return total / np.where(trees > 0, trees, np.nan).reshape(1, -1, 1)

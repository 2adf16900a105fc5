"""A forest whose second half sees only the covariates that mattered to its first.

Irrelevant covariates take splits by chance, and raise the bar that real ones must pass. Screening alone
would lose weak effects and could harden a chance one, so both halves are kept.
"""

from dataclasses import replace

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.growing import Growth
from ceitr_core.rules.trees import LEAF, Trees, join_trees
from ceitr_core.rules.tuning import grow_forest, tune

_SHARE_OF_MEAN = 0.8


def mattered(forest: Trees, covariates: int) -> Array:
    """The covariates with near-average evidence or more. A split's is about its effect times its patients."""
    splits = forest.nodes[forest.nodes["feature"] != LEAF]
    evidence = np.bincount(splits["feature"], np.sqrt(-splits["log_p"] * splits["size"]), covariates)
    return np.flatnonzero(evidence >= _SHARE_OF_MEAN * evidence.sum() / max(covariates, 1))


def focused_forest(
    examples: Examples, trees: int, rng: np.random.Generator, growth: Growth, retune: bool = False
) -> tuple[Trees, Array]:
    """The trees, and which patients each saw. With `retune`, the second half finds its own `growth`."""
    first, first_bags = grow_forest(examples, growth, trees - trees // 2, rng)
    if trees == 1:
        return first, first_bags
    kept = mattered(first, examples.values.shape[1])
    narrowed = len(kept) < examples.values.shape[1]
    examples = replace(examples, values=examples.values.take(kept, axis=1), binned=examples.binned.only(kept))
    second_growth = tune(examples, rng) if narrowed and retune else growth
    second, second_bags = grow_forest(examples, second_growth, trees // 2, rng)
    split = second.nodes["feature"] != LEAF
    second.nodes["feature"][split] = kept[second.nodes["feature"][split]]
    return join_trees([first, second]), np.vstack([first_bags, second_bags])

"""The forests that the methods use: the paper's fixed one, and the default that tunes itself."""

import math
from dataclasses import replace

import numpy as np

from ceitr_core.common import Array, renumbered
from ceitr_core.rules.benefits import best_arm, under
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.growing import SUBSAMPLE, Growth, draw_bags, grow
from ceitr_core.rules.trees import Trees

PUBLISHED_TREES = 50
_TUNING_TREES = 20
_FLOOR = 0.1
_MOST_IN_BAG = 20_000  # beyond this, a tree gains little from more patients and the forest sees them all anyway
_NOISE = 1.5  # standard errors by which a later candidate must win


def published_growth(covariates: int) -> Growth:
    """Depth 5 and two of five covariates, with party's default leaf sizes."""
    return Growth(tried=max(1, math.ceil(0.4 * covariates)), min_leaf=7, max_depth=5, min_split=20)


def candidates(patients: int, covariates: int) -> list[Growth]:
    """In order of preference: pruned forests, which cannot chase noise far, come before unpruned ones."""
    every, half = max(1, covariates), max(1, math.ceil(covariates / 2))
    fine = max(4, round(math.sqrt(patients) / 8))
    shapes = [
        Growth(every, fine, alpha=0.3),
        Growth(every, 15 * fine, alpha=0.3),
        Growth(every, fine, alpha=0.05),
        Growth(half, 5 * fine, alpha=0.3),
        Growth(every, 15 * fine),
        Growth(half, 5 * fine),
    ]
    return [replace(shape, floor=_FLOOR) for shape in shapes]


def grow_forest(examples: Examples, growth: Growth, trees: int, rng: np.random.Generator) -> tuple[Trees, Array]:
    """The trees, and which patients each saw."""
    share, class_weight = min(SUBSAMPLE, _MOST_IN_BAG / len(examples.units)), examples.class_weight[:, 1:]
    bags = draw_bags(examples.units, trees, rng, share)
    return grow(examples.binned, class_weight, examples.contrasts, bags, growth, rng, weights=examples.weights), bags


def unseen_contrasts(forest: Trees, bags: Array, values: Array, alphas: list[float], mean: Array) -> Array:
    """`Trees.out_of_bag`, with the overall `mean` for a patient whom every tree saw."""
    predicted = forest.out_of_bag(np.ascontiguousarray(bags), np.ascontiguousarray(values), alphas)
    return np.where(np.isnan(predicted), mean, predicted)


def tune(examples: Examples, rng: np.random.Generator) -> Growth:
    """The first candidate whose out-of-bag net benefit is within noise of the best."""
    options = candidates(*examples.values.shape)
    unit = renumbered(examples.units)
    earned: dict[Growth, Array] = {}
    # Candidates that differ only in the significance needed to split are cut back from one forest.
    for shape in dict.fromkeys(replace(option, alpha=1.0) for option in options):
        alphas = sorted(option.alpha for option in options if replace(option, alpha=1.0) == shape)
        forest, bags = grow_forest(examples, replace(shape, alpha=alphas[-1]), _TUNING_TREES, rng)
        unseen = unseen_contrasts(forest, bags, examples.values, alphas, examples.mean_contrasts)
        for alpha, predicted in zip(alphas, unseen, strict=True):
            given = best_arm(predicted, examples.wtp)
            earned[replace(shape, alpha=alpha)] = np.bincount(unit, under(examples.class_weight, given))
    best = earned[max(options, key=lambda option: earned[option].sum())]

    def within_noise(option: Growth) -> bool:
        shortfall = best - earned[option]
        return shortfall.mean() <= _NOISE * shortfall.std() / len(shortfall) ** 0.5

    return next(filter(within_noise, options))

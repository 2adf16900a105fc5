"""The forests that the methods use: the paper's fixed one, and the default that tunes itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.binning import Binned
from ceitr_core.rules.growing import Growth, draw_bags, grow
from ceitr_core.rules.trees import Trees, out_of_bag

PUBLISHED_TREES = 50
_TUNING_TREES = 40
_NOISE = 1.5  # standard errors by which a later candidate must win


@dataclass(frozen=True, eq=False)
class Examples:
    """What a learner sees of the training patients.

    Attributes:
        values, binned: The covariates that the rule may use.
        contrasts: Effect and cost under treatment less control, shape (patients, 2).
        units: Patients of one unit (a cluster) are kept together.
        weights: How much each patient counts; sampling weights, or ones.
    """

    values: Array
    binned: Binned
    contrasts: Array
    units: Array
    wtp: float
    weights: Array

    @property
    def benefit(self) -> Array:
        """The classification weight W."""
        return net_benefit(self.contrasts, self.wtp)

    @property
    def stake(self) -> Array:
        """W times the patient's weight: what the population gains if patients like them are treated."""
        return self.weights * self.benefit

    @property
    def mean_contrasts(self) -> Array:
        return np.average(self.contrasts, axis=0, weights=self.weights)

    @property
    def mean_benefit(self) -> float:
        return float(net_benefit(self.mean_contrasts, self.wtp))


def net_benefit(contrasts: Array, wtp: float) -> Array:
    return wtp * contrasts[..., 0] - contrasts[..., 1]


def published_growth(covariates: int) -> Growth:
    """Depth 5 and two of five covariates, with party's default leaf sizes."""
    return Growth(tried=max(1, math.ceil(0.4 * covariates)), min_leaf=7, max_depth=5, min_split=20)


def candidates(patients: int, covariates: int) -> list[Growth]:
    """In order of preference: pruned forests, which cannot chase noise far, come before unpruned ones."""
    every, half = max(1, covariates), max(1, math.ceil(covariates / 2))
    fine = max(4, round(math.sqrt(patients) / 8))
    return [
        Growth(every, fine, alpha=0.3),
        Growth(every, 15 * fine, alpha=0.3),
        Growth(every, fine, alpha=0.05),
        Growth(half, 5 * fine, alpha=0.3),
        Growth(every, 15 * fine),
        Growth(half, 5 * fine),
    ]


def grow_forest(examples: Examples, growth: Growth, trees: int, rng: np.random.Generator) -> tuple[Trees, Array]:
    """The trees, and which patients each saw."""
    bags = draw_bags(examples.units, trees, rng)
    return grow(examples.binned, examples.stake, examples.contrasts, bags, growth, rng, weights=examples.weights), bags


def unseen_benefit(examples: Examples, forest: Trees, bags: Array, alphas: list[float]) -> Array:
    """Out-of-bag predictions of W, shape (alphas, patients); the overall mean where every tree saw the patient."""
    predicted = out_of_bag(forest.nodes, forest.starts, bags, examples.values, np.log(alphas))
    return np.nan_to_num(net_benefit(predicted, examples.wtp), nan=examples.mean_benefit)


def tune(examples: Examples, rng: np.random.Generator) -> Growth:
    """The first candidate whose out-of-bag net benefit is within noise of the best."""
    options, benefit = candidates(*examples.values.shape), examples.stake
    unit = np.unique(examples.units, return_inverse=True)[1]
    earned: dict[Growth, Array] = {}
    for shape in dict.fromkeys(replace(option, alpha=1.0) for option in options):
        alphas = sorted(option.alpha for option in options if replace(option, alpha=1.0) == shape)
        forest, bags = grow_forest(examples, replace(shape, alpha=alphas[-1]), _TUNING_TREES, rng)
        for alpha, predicted in zip(alphas, unseen_benefit(examples, forest, bags, alphas), strict=True):
            earned[replace(shape, alpha=alpha)] = np.bincount(unit, benefit * (predicted > 0))
    best = earned[max(options, key=lambda option: earned[option].sum())]
    shortfalls = {option: best - earned[option] for option in options}
    return next(option for option, gap in shortfalls.items() if gap.mean() <= _NOISE * gap.std() / len(gap) ** 0.5)

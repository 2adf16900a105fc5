"""A learned treatment rule."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.benefit.model import BenefitModel
from ceitr_core.common import Array
from ceitr_core.rules.benefits import best_arm, net_benefits
from ceitr_core.rules.growing import Growth
from ceitr_core.rules.trees import Trees, join_trees
from ceitr_core.scores.outcomes import OutcomeModels
from ceitr_core.scores.published import PublishedModels

Tuning = Growth | int | None
"""How far a forest grows, or how far a tree is pruned."""


@dataclass(frozen=True, eq=False)
class ModelPrediction:
    """The outcome models' own prediction. Covariates that the rule may not use are held at their means.

    Attributes:
        usable: For each covariate of the models, whether the rule may use it.
    """

    models: OutcomeModels | PublishedModels
    usable: Array

    def matrix(self, values: Array) -> Array:
        design = self.models.design
        every = np.zeros((len(values), len(self.usable)))
        every[:, self.usable] = values
        return design.matrix(every) * self.usable[design.source]

    def contrasts(self, values: Array) -> Array:
        return self.models.contrasts(self.matrix(values))


Member = Trees | BenefitModel | ModelPrediction


@dataclass(frozen=True, eq=False)
class Rule:
    """Give the arm with the highest predicted net benefit. The prediction is a weighted sum over `members`.

    `tuning` is what its learner chose from the data, so that a rule for similar data need not be tuned again.
    `offset` is added to every prediction: a one-off change of price.
    """

    wtp: float
    members: tuple[Member, ...]
    weights: tuple[float, ...] = (1.0,)
    tuning: Tuning = None
    offset: Array | float = 0.0

    def contrasts(self, values: Array) -> Array:
        """Each arm's predicted extra effect and extra cost over the reference, shape (patients, arms − 1, 2)."""
        parts = zip(self.weights, self.members, strict=True)
        return np.sum([weight * member.contrasts(values) for weight, member in parts], axis=0) + self.offset

    def benefits(self, values: Array) -> Array:
        """Each arm's predicted net benefit over the reference, in money, shape (patients, arms)."""
        return net_benefits(self.contrasts(values), self.wtp)

    def arms(self, values: Array) -> Array:
        """The arm that each patient is given; 0 is the reference."""
        return best_arm(self.contrasts(values), self.wtp)

    def uses(self, covariates: int) -> Array:
        """Which covariates can change a prediction."""
        used = np.zeros(covariates, dtype=bool)
        for member in self.members:
            used |= np.isin(np.arange(covariates), member.nodes["feature"]) if isinstance(member, Trees) else True
        return used

    @property
    def forests(self) -> list[tuple[Trees, float]]:
        """The members that are trees, with their weights."""
        return [
            (each, weight) for each, weight in zip(self.members, self.weights, strict=True) if isinstance(each, Trees)
        ]

    def some_trees(self, most: int) -> tuple[Trees, float]:
        """Some of the trees, from each forest in proportion to its weight; and their weight in the rule.

        They are about `most` if that weight is 1. Their noise counts for less as it falls, so they are then fewer.
        """
        total = sum(weight for _, weight in self.forests)
        most = max(round(most * total**0.5), 10)
        counts = [(trees, round(most * weight / total) if total else 1) for trees, weight in self.forests]
        return join_trees([trees.thinned(count) for trees, count in counts if count]), total

    def without_trees(self, values: Array) -> Array | float:
        """The part of `contrasts` that does not come from trees."""
        parts = zip(self.members, self.weights, strict=True)
        return (
            sum(weight * each.contrasts(values) for each, weight in parts if not isinstance(each, Trees)) + self.offset
        )

    def forest_contrasts(self, values: Array) -> Array | None:
        """The prediction of its trees alone, without the offset; None if they have no weight."""
        total = sum(weight for _, weight in self.forests)
        if not total:
            return None
        return np.sum([weight / total * trees.contrasts(values) for trees, weight in self.forests], axis=0)


def blended(wtp: float, parts: list[tuple[Rule, float]]) -> Rule:
    """The rule whose prediction is the weighted sum of others'."""
    weights: dict[Member, float] = {}
    for rule, share in parts:
        for member, weight in zip(rule.members, rule.weights, strict=True):
            weights[member] = weights.get(member, 0.0) + share * weight
    return Rule(wtp, tuple(weights), tuple(weights.values()), max(parts, key=lambda part: part[1])[0].tuning)

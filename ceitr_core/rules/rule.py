"""A learned treatment rule."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import best_arm, net_benefits
from ceitr_core.rules.trees import Trees
from ceitr_core.scores.outcomes import OutcomeModels
from ceitr_core.scores.published import PublishedModels


@dataclass(frozen=True, eq=False)
class ModelPrediction:
    """The outcome models' own prediction. Covariates that the rule may not use are held at their means.

    Attributes:
        usable: For each covariate of the models, whether the rule may use it.
    """

    models: OutcomeModels | PublishedModels
    usable: Array

    def contrasts(self, values: Array) -> Array:
        design = self.models.design
        every = np.zeros((len(values), len(self.usable)))
        every[:, self.usable] = values
        return self.models.contrasts(design.matrix(every) * self.usable[design.source])


@dataclass(frozen=True, eq=False)
class Rule:
    """Give the arm with the highest predicted net benefit. The prediction is a weighted sum over `members`."""

    wtp: float
    members: tuple[Trees | ModelPrediction, ...]
    weights: tuple[float, ...] = (1.0,)

    def contrasts(self, values: Array) -> Array:
        """Each arm's predicted extra effect and extra cost over the reference, shape (patients, arms − 1, 2)."""
        parts = zip(self.weights, self.members, strict=True)
        return np.sum([weight * member.contrasts(values) for weight, member in parts], axis=0)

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
    def trees(self) -> Trees | None:
        """The trees, if the rule consists of nothing else."""
        return self.members[0] if len(self.members) == 1 and isinstance(self.members[0], Trees) else None

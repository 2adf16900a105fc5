"""CRF-AIPW-P-guided: `(1 − ω) × benefit model + ω × forest`.

The forest is the insurance against a wrong model. Its weight `ω` is the slope of what the model leaves of the scores
on the forest's out-of-bag disagreement with the model, as a posterior mean. It is small unless that slope is clear.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.benefit.model import BenefitModel, Coefficients
from ceitr_core.common import Array
from ceitr_core.fitting.rules_by_wtp import Family
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.rules.rule import Rule
from ceitr_core.scores.design import arm_coding

FOREST_WEIGHTS = np.linspace(0, 1, 21)
_MODEL_IS_RIGHT = 0.8  # the prior probability of a weight of 0; the rest falls evenly from there to 1
_PRIOR = np.append(_MODEL_IS_RIGHT, (1 - _MODEL_IS_RIGHT) * FOREST_WEIGHTS[:0:-1] / FOREST_WEIGHTS.sum())
_OPTIMISM_PATIENTS, _OPTIMISM_DRAWS = 200, 50


@dataclass(frozen=True, eq=False)
class Guided:
    """One set of training patients' forests, and their model."""

    family: Family
    model: BenefitModel
    draws: Coefficients

    @cached_property
    def modelled(self) -> Array:
        """The model's contrasts for `Family.sampled`."""
        return self.model.contrasts(self.family.trainer.values[self.family.sampled])

    @cached_property
    def _for_watched(self) -> Array:
        return self.model.contrasts(self.family.trainer.values[self.family.watched])

    @cached_property
    def _optimism(self) -> Array:
        """The covariance of the model's contrasts with a training patient's own noise; effect and cost, shape (2, 2).

        By Tweedie's formula it is their posterior variance. Left in, it would favour the model over the forest.
        """
        trainer, rows = self.family.trainer, self.family.sampled
        rows = rows[:: -(-len(rows) // _OPTIMISM_PATIENTS)]
        drawn = self.model.drawn(trainer.values[rows], self.draws.take(slice(_OPTIMISM_DRAWS)))
        drawn = drawn - drawn.mean(axis=0)
        coded = np.einsum("pdak,ac->pdck", drawn - drawn.mean(axis=1, keepdims=True), arm_coding(self.model.arms)[1:])
        return np.einsum("pdck,pdcl->kl", coded, coded) / (len(rows) * max(drawn.shape[1] - 1, 1))

    def disagreement(self, wtp: float) -> Array:
        """The out-of-bag forest's contrasts less the model's, for `Family.sampled`, with a mean of zero."""
        apart = self.family.out_of_bag(wtp) - self.modelled
        return apart - np.average(apart, axis=0, weights=self.family.trainer.cohort.weights[self.family.sampled])

    def evidence(self, wtp: float) -> tuple[float, float]:
        """The slope, and its standard error."""
        family, cohort = self.family, self.family.trainer.cohort
        scores = family.training.contrasts[np.searchsorted(family.training.rows, family.sampled)]
        coding, weights = arm_coding(cohort.arm_count), cohort.weights[family.sampled]
        apart, left = (net_benefits(each, wtp) @ coding for each in (self.disagreement(wtp), scores - self.modelled))
        information = weights @ (apart**2).sum(axis=1)
        if not information > 0:
            return 0.0, np.inf
        products = np.bincount(cohort.units[family.sampled], weights * (apart * left).sum(axis=1))
        optimism = weights.sum() * np.array([wtp, -1]) @ self._optimism @ np.array([wtp, -1])
        return (products.sum() + optimism) / information, np.sqrt(products @ products) / information + 1e-6

    def weight_posterior(self, wtp: float) -> Array:
        """The probability of each of `FOREST_WEIGHTS`."""
        slope, error = self.evidence(wtp)
        log_likelihood = -(((FOREST_WEIGHTS - slope) / error) ** 2) / 2
        posterior = _PRIOR * np.exp(log_likelihood - log_likelihood.max())
        return posterior / posterior.sum()

    def weight(self, wtp: float) -> float:
        return float(self.weight_posterior(wtp) @ FOREST_WEIGHTS)

    def out_of_bag(self, wtp: float) -> Array:
        """Like `Family.out_of_bag`."""
        return self.modelled + self.weight(wtp) * self.disagreement(wtp)

    def at(self, wtp: float) -> tuple[Rule, Array]:
        """Like `Family.at`."""
        (forest, predicted), weight = self.family.at(wtp), self.weight(wtp)
        weights = (1 - weight, *(weight * each for each in forest.weights))
        rule = replace(forest, members=(self.model, *forest.members), weights=weights)
        return rule, (1 - weight) * self._for_watched + weight * predicted

"""The forest's weight `ω` in CRF-AIPW-P-guided, which predicts `(1 − ω) × benefit model + ω × forest`.

The forest is the insurance against a wrong model. `ω` is the slope of what the model leaves of the scores on the
forest's out-of-bag disagreement with the model, as a posterior mean. It is small unless that slope is clear.
"""

from dataclasses import dataclass

import numpy as np

from ceitr_core.benefit.fitter import DRAWS_IN_FOLD
from ceitr_core.common import Array
from ceitr_core.fitting.modelling import Calibrated
from ceitr_core.scores.design import arm_coding

FOREST_WEIGHTS = np.linspace(0, 1, 21)
# The prior probabilities of a weight of 0 and of 1; the rest is spread evenly between. A forest that is taken in by
# chance costs much, and so does one that is held back when the model is wrong. So the prior favours both ends.
_MODEL_IS_RIGHT, _MODEL_IS_USELESS = 0.95, 0.02
_PRIOR = np.array([_MODEL_IS_RIGHT, *[(1 - _MODEL_IS_RIGHT - _MODEL_IS_USELESS) / 19] * 19, _MODEL_IS_USELESS])
_OPTIMISM_PATIENTS = 200


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the model leaves of some training patients' contrasts.

    Attributes:
        weighted: Each patient's residual times their weight, as `coded` gives it.
        weights, units: Their sampling weights and their clusters.
        optimism: The covariance of the model's contrasts with a patient's own noise; effect and cost, shape (2, 2).
            By Tweedie's formula it is their posterior variance. Left in, it would favour the model over the forest.
    """

    weighted: Array
    weights: Array
    units: Array
    optimism: Array

    @classmethod
    def of(cls, calibrated: Calibrated, rows: Array, contrasts: Array, weights: Array, units: Array) -> "Residuals":
        """The last three are for `rows` alone."""
        few = calibrated.values[rows[:: -(-len(rows) // _OPTIMISM_PATIENTS)]]
        drawn = calibrated.model.drawn(few, calibrated.draws.take(slice(DRAWS_IN_FOLD)))
        drawn = drawn - drawn.mean(axis=0)
        spread = coded((drawn - drawn.mean(axis=1, keepdims=True)).reshape(-1, *drawn.shape[2:])).reshape(2, -1)
        optimism = spread @ spread.T / (len(few) * max(drawn.shape[1] - 1, 1))
        return cls(coded(contrasts - calibrated.predicted[rows]) * weights, weights, units, optimism)

    def weight_posterior(self, apart: Array, wtp: float) -> Array:
        """The probability of each of `FOREST_WEIGHTS`. `apart` is the forest's disagreement, as `coded` gives it."""
        apart, left = (wtp * effect - cost for effect, cost in (apart, self.weighted))
        information = (apart**2 @ self.weights).sum()
        if not information > 0:
            return _PRIOR
        products, to_money = np.bincount(self.units, (apart * left).sum(axis=0)), np.array([wtp, -1])
        slope = (products.sum() + self.weights.sum() * to_money @ self.optimism @ to_money) / information
        error = np.sqrt(products @ products) / information + 1e-6
        log_likelihood = -(((FOREST_WEIGHTS - slope) / error) ** 2) / 2
        posterior = _PRIOR * np.exp(log_likelihood - log_likelihood.max())
        return posterior / posterior.sum()


def coded(contrasts: Array) -> Array:
    """Contrasts (patients, arms − 1, 2) in a coding that favours no arm, with shape (2, arms − 1, patients)."""
    return np.ascontiguousarray(arm_coding(contrasts.shape[1] + 1)[1:].T @ contrasts.T)

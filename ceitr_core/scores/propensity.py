"""`e_a(X)`: each patient's probability of each arm."""

import numpy as np
from scipy.special import log_softmax

from ceitr_core.common import Array
from ceitr_core.scores.design import arm_coding
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import FREE, Likelihood, fit_if_beyond_chance

PROPENSITY_RANGE = (0.01, 0.99)


def arm_shares(predictors: Predictors) -> Array:
    """The chances under randomisation: every patient has the arms' observed shares. Shape (patients, arms)."""
    shares = np.bincount(predictors.arm, predictors.weight, predictors.arms) / predictors.weight.sum()
    return np.tile(shares, (len(predictors), 1))


def fit_propensity(predictors: Predictors, units: Array) -> Array:
    """Multinomial logistic chances, or the arms' shares if the covariates tell the arm no better than chance.

    No outcome is read, so every fold shares this one fit. A fit that includes the patient also corrects the
    chance imbalance that they are part of, where a fit that left them out would add to it.

    Args:
        units: Each patient's cluster. Patients who were given their arm together count as one.
    """
    arm, arms, shares = predictors.arm, predictors.arms, arm_shares(predictors)
    x = np.column_stack([np.ones(len(arm)), predictors.matrix])
    ranks = np.arange(arms) if predictors.design.ranks is None else predictors.design.ranks
    likelihood = multinomial(x, ranks[arm], arms, predictors.weight * _assignments_per_patient(arm, units))
    start = np.zeros((arms - 1, x.shape[1]))
    start[:, 0] = 2 * predictors.coding.T @ np.log(shares[0])  # the coding's columns are orthogonal, with squares of ½
    groups = np.tile(np.append(FREE, predictors.design.groups), arms - 1)
    beta = fit_if_beyond_chance(likelihood, groups, start.ravel())
    return shares if beta is None else np.exp(log_chances(x, beta))[:, ranks]


def log_chances(x: Array, beta: Array) -> Array:
    """Shape (patients, arms). `beta` holds the columns' coefficients for each of the arms' contrasts in turn."""
    slopes = beta.reshape(-1, x.shape[1])
    return log_softmax(arm_coding(len(slopes) + 1) @ slopes @ x.T, axis=0).T


def multinomial(x: Array, arm: Array, arms: int, weight: Array) -> Likelihood:
    coding, contrasts = arm_coding(arms), range(arms - 1)

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        log_chance = log_chances(x, beta)
        chance = np.exp(log_chance)
        expected = chance @ coding
        gradient = ((coding[arm] - expected) * weight[:, None]).T @ x

        def block(k: int, m: int) -> Array:
            covariance = chance @ (coding[:, k] * coding[:, m]) - expected[:, k] * expected[:, m]
            return (x.T * (weight * covariance)) @ x

        information = np.block([[block(k, m) for m in contrasts] for k in contrasts])
        return float(weight @ log_chance[np.arange(len(arm)), arm]), gradient.ravel(), information

    return likelihood


def _assignments_per_patient(arm: Array, units: Array) -> float:
    """1 if patients got their arms singly; one over the typical cluster's size if whole clusters did."""
    sizes = np.bincount(units)
    whole_clusters = len(np.unique(units * (arm.max() + 1) + arm)) == np.count_nonzero(sizes)
    return sizes.sum() / (sizes @ sizes) if whole_clusters else 1.0

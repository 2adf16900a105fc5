"""Newton's method with shrinkage learned from the data, shared by every working model.

Hand-written because the models need what scikit-learn and lifelines lack: a penalty per coefficient, and
likelihoods that never expand to a row per patient and interval.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from ceitr_core.common import Array

Likelihood = Callable[[Array], tuple[float, Array, Array]]
"""Coefficients → log-likelihood, its gradient, and the information matrix."""

FREE, LIGHT = -1, -2
"""Groups with a fixed penalty: next to none, and a normal prior with variance 4."""

_LEAST_PENALTY = 0.05  # keeps separated data finite
_LEAST_VARIANCE = 1e-4


def maximise(likelihood: Likelihood, start: Array, penalty: Array) -> tuple[Array, Array]:
    """Maximise the log-likelihood less `½ Σ penalty·β²`. Returns β and the information there."""
    beta = start
    value, gradient, information = likelihood(beta)
    for _ in range(100):
        slope = gradient - penalty * beta
        step = np.linalg.solve(information + np.diag(penalty), slope)
        if step @ slope < 1e-7:
            return beta + step, information
        step = step / max(1.0, np.abs(step).max() / 3)
        for _ in range(30):
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                trial = likelihood(beta + step)
            if np.isfinite(trial[0]) and trial[0] - penalty @ (beta + step) ** 2 / 2 >= (value - penalty @ beta**2 / 2):
                break
            step = step / 2
        else:
            break  # rounding error hides any further gain
        beta = beta + step
        value, gradient, information = trial
    return beta, information


def starting_penalty(groups: Array) -> Array:
    return np.select([groups == FREE, groups == LIGHT], [1e-4, 0.25], 1.0)


def fit_shrunk(
    likelihood: Likelihood,
    groups: Array,
    start: Array | None = None,
    dispersion: Callable[[Array], float] | None = None,
) -> Array:
    """Fit with a heavy-tailed prior whose scale is learned for each group of coefficients.

    Clear effects are left almost alone, so confounders stay adjusted for, while a group that is only noise
    shrinks towards zero. `dispersion` gives a quasi-likelihood's scale from a first, lightly shrunk fit.
    """
    return fit_with_penalty(likelihood, groups, start, dispersion)[0]


def fit_with_penalty(
    likelihood: Likelihood,
    groups: Array,
    start: Array | None = None,
    dispersion: Callable[[Array], float] | None = None,
) -> tuple[Array, Array]:
    """`fit_shrunk`, and the penalty that it learned for each coefficient."""
    penalty = starting_penalty(groups)
    beta, information = maximise(likelihood, np.zeros(len(groups)) if start is None else start, penalty)
    phi = 1.0 if dispersion is None else dispersion(beta)
    target = (information @ beta + penalty * beta) / phi
    penalty = phi * learn_penalty(information / phi, target, groups, penalty)
    return maximise(likelihood, beta, penalty)[0], penalty


def learn_penalty(information: Array, target: Array, groups: Array, penalty: Array) -> Array:
    """MacKay's evidence updates for a Cauchy prior, on the quadratic approximation to the likelihood."""
    learned = groups >= 0
    if not learned.any():
        return penalty
    member, penalty = groups[learned], penalty.copy()
    variance = np.ones(member.max() + 1)
    for _ in range(10):
        covariance = np.linalg.inv(information + np.diag(penalty))
        determined = np.maximum(1 - penalty * np.diag(covariance), 1e-9)[learned]
        beta = (covariance @ target)[learned]
        penalty[learned], variance = updated_prior(beta, determined, penalty[learned], member, variance)
    return penalty


def updated_prior(
    beta: Array, determined: Array, penalty: Array, member: Array, variance: Array, noise: float = 1.0
) -> tuple[Array, Array]:
    """One step of MacKay's: each coefficient's next penalty, and each group's next prior variance.

    Args:
        determined: How far the data, rather than the penalty, settle each coefficient: from 0 to 1.
        member: Each coefficient's group.
        noise: The variance of one observation, against which a group's variance counts as nothing.
    """
    square = beta**2
    ratio = np.bincount(member, penalty * square) / (np.bincount(member, determined) + 1e-9)
    variance = np.maximum(variance * ratio, _LEAST_VARIANCE * noise)
    return np.maximum((determined + 1) / (square + variance[member]), _LEAST_PENALTY), variance


def beyond_chance(likelihood: Likelihood, start: Array, groups: Array, level: float = 0.05) -> bool:
    """Whether the shrunk columns tell more than chance would, by score tests at `start`, where they are all 0.

    It is enough that they do so together, or that one does alone after Bonferroni's correction, at the
    significance `level`.
    """
    tested = groups >= 0
    if not tested.any():
        return False
    _, gradient, information = likelihood(start)
    information = information + 1e-6 * np.eye(len(groups))
    # What the other columns could account for is taken out first.
    through_others = np.linalg.solve(information[~tested][:, ~tested], information[~tested][:, tested])
    slope = gradient[tested] - gradient[~tested] @ through_others
    variance = information[tested][:, tested] - information[tested][:, ~tested] @ through_others
    sizes, directions = np.linalg.eigh(variance)
    real = sizes > 1e-3
    together = chdtrc(max(real.sum(), 1), ((slope @ directions[:, real]) ** 2 / sizes[real]).sum())
    alone = chdtrc(1, (slope**2 / np.maximum(np.diag(variance), 1e-3)).max()) * max(real.sum(), 1)
    return bool(min(together, alone) < level)

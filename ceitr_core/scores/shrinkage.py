"""Newton's method with shrinkage learned from the data, shared by every working model.

Hand-written because the models need what scikit-learn and lifelines lack: a penalty per coefficient, and
likelihoods that never expand to a row per patient and interval.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from ceitr_core.common import Array
from ceitr_core.scores.evidence import by_evidence

Evaluated = tuple[float, Array, Array]
"""A log-likelihood, its gradient, and the information matrix."""

Likelihood = Callable[[Array], Evaluated]

FREE, LIGHT = -1, -2
"""Groups with a fixed penalty: next to none, and a normal prior with variance 4."""

_UPDATES = 10


def maximise(likelihood: Likelihood, start: Array, penalty: Array) -> tuple[Array, Array]:
    """Maximise the log-likelihood less `½ Σ penalty·β²`. Returns β and the information there."""
    best, _, (_, _, information) = _climb(likelihood, start, likelihood(start), penalty)
    return best, information


def _climb(likelihood: Likelihood, beta: Array, there: Evaluated, penalty: Array) -> tuple[Array, Array, Evaluated]:
    """From `beta`, where the likelihood is `there`. Returns the maximum, and the same two for a point beside it."""
    for _ in range(100):
        value, gradient, information = there
        slope = gradient - penalty * beta
        step = np.linalg.solve(information + np.diag(penalty), slope)
        if step @ slope < 1e-7:
            return beta + step, beta, there
        step = step / max(1.0, np.abs(step).max() / 3)
        for _ in range(30):
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                trial = likelihood(beta + step)
            if np.isfinite(trial[0]) and trial[0] - penalty @ (beta + step) ** 2 / 2 >= (value - penalty @ beta**2 / 2):
                break
            step = step / 2
        else:
            break  # rounding error hides any further gain
        beta, there = beta + step, trial
    return beta, beta, there


def starting_penalty(groups: Array) -> Array:
    return np.where(groups == FREE, 1e-4, np.where(groups == LIGHT, 0.25, 1.0))


def fit_shrunk(
    likelihood: Likelihood,
    groups: Array,
    start: Array | None = None,
    dispersion: Callable[[Array], float] | None = None,
    at_start: Evaluated | None = None,
) -> Array:
    """Fit with a heavy-tailed prior whose scale is learned for each group of coefficients.

    Clear effects are left almost alone, so confounders stay adjusted for, while a group that is only noise
    shrinks towards zero. `dispersion` gives a quasi-likelihood's scale from a first, lightly shrunk fit.
    """
    start, penalty = np.zeros(len(groups)) if start is None else start, starting_penalty(groups)
    beta, beside, there = _climb(likelihood, start, at_start or likelihood(start), penalty)
    phi, information = 1.0 if dispersion is None else dispersion(beta), there[2]
    target = (information @ beta + penalty * beta) / phi
    return _climb(likelihood, beside, there, phi * learn_penalty(information / phi, target, groups, penalty))[0]


def fit_if_beyond_chance(likelihood: Likelihood, groups: Array, start: Array | None = None) -> Array | None:
    """`fit_shrunk`, or None if the shrunk columns, which are 0 at `start`, tell no more than chance would."""
    start = np.zeros(len(groups)) if start is None else start
    there = likelihood(start)
    return fit_shrunk(likelihood, groups, start, at_start=there) if beyond_chance(*there[1:], groups) else None


def learn_penalty(information: Array, target: Array, groups: Array, penalty: Array) -> Array:
    """Each coefficient's penalty, learned on the quadratic approximation to the likelihood."""
    return by_evidence(information, target, groups, penalty, variance=1.0, updates=_UPDATES)[1]


def beyond_chance(gradient: Array, information: Array, groups: Array, level: float = 0.05) -> bool:
    """Whether the shrunk columns tell more than chance would, by score tests where they are all 0.

    It is enough that they do so together, or that one does alone after Bonferroni's correction, at the
    significance `level`.
    """
    tested = groups >= 0
    if not tested.any():
        return False
    slope, variance = gradient, information + 1e-6 * np.eye(len(groups))
    if not tested.all():  # what the other columns could account for is taken out first
        through_others = np.linalg.solve(variance[~tested][:, ~tested], variance[~tested][:, tested])
        slope = gradient[tested] - gradient[~tested] @ through_others
        variance = variance[tested][:, tested] - variance[tested][:, ~tested] @ through_others
    sizes, directions = np.linalg.eigh(variance)
    real = sizes > 1e-3
    degrees = max(np.count_nonzero(real), 1)
    together = chdtrc(degrees, ((slope @ directions[:, real]) ** 2 / sizes[real]).sum())
    alone = chdtrc(1, (slope**2 / np.maximum(variance.diagonal(), 1e-3)).max()) * degrees
    return bool(min(together, alone) < level)

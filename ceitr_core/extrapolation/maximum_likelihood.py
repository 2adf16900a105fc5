"""Maximum likelihood for a few parameters, with each patient's influence on them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.shrinkage import maximise

_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Fitted:
    """`influence` is `I⁻¹ s_i`, a row per patient: how far counting them once more would move the parameters."""

    parameters: Array
    influence: Array
    log_likelihood: float
    converged: bool


def fit(log_likelihoods: Callable[[Array], Array], weight: Array, start: Array, penalty: Array) -> Fitted:
    """Newton's method. `log_likelihoods` gives each patient's, and `penalty` is a normal prior's precision about 0."""

    def likelihood(parameters: Array) -> tuple[float, Array, Array]:
        values, slopes, curvature = _derivatives(log_likelihoods, parameters, weight)
        if not (np.isfinite(slopes).all() and np.isfinite(curvature).all()):
            return -np.inf, np.zeros(len(parameters)), np.eye(len(parameters))
        sizes, directions = np.linalg.eigh(-curvature)  # far from the maximum, the surface may curve the wrong way
        return float(weight @ values), slopes @ weight, (directions * np.abs(sizes)) @ directions.T

    with np.errstate(all="ignore"):
        parameters = maximise(likelihood, start, penalty)[0]
        value, gradient, information = likelihood(parameters)
        slopes = np.nan_to_num(_derivatives(log_likelihoods, parameters, weight)[1])
    inverse, gradient = np.linalg.inv(information + np.diag(penalty)), gradient - penalty * parameters
    converged = bool(np.isfinite(value) and gradient @ inverse @ gradient < 0.01)
    return Fitted(parameters, (slopes * weight).T @ inverse, value, converged)


def _derivatives(log_likelihoods: Callable[[Array], Array], at: Array, weight: Array) -> tuple[Array, Array, Array]:
    """By central differences: each patient's value and slopes, and the curvature of their weighted sum."""
    steps, values = _STEP * np.eye(len(at)), log_likelihoods(at)
    up = np.array([log_likelihoods(at + step) for step in steps])
    down = np.array([log_likelihoods(at - step) for step in steps])
    curvature = np.diag((up + down - 2 * values) @ weight / _STEP**2)
    for a, b in combinations(range(len(at)), 2):
        both = steps[a] + steps[b]
        together = (log_likelihoods(at + both) + log_likelihoods(at - both) - 2 * values) @ weight / _STEP**2
        curvature[a, b] = curvature[b, a] = (together - curvature[a, a] - curvature[b, b]) / 2
    return values, (up - down) / (2 * _STEP), curvature

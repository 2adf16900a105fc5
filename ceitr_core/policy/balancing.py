"""Entropy balancing (Hainmueller, 2012), as in matching-adjusted indirect comparison (Signorovitch and others, 2010).

The weights `w_i ∝ b_i exp(x_i · λ)` are the nearest to the study's own, `b`, that give some wanted means. With each
column of `x` less its wanted mean, `λ` minimises `log Σ b_i exp(x_i · λ)`, whose slope is what the means then miss by.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from ceitr_core.common import Array

EXACT = 1e-10
"""A `penalty` that only keeps `λ` finite where no weights can reach the means."""


def balanced(columns: Array, wanted: Array, own: Array, penalty: float = EXACT) -> tuple[Array, Array]:
    """Weights with a mean of 1, and how many standard deviations each column's mean then misses by.

    Args:
        columns: Shape (patients, k). A mean is over the patients who have a value.
        penalty: On `|λ|² / 2`. A larger one gives up some balance for more even weights.
    """
    from scipy.optimize import minimize  # slow to import

    spread = np.nanstd(columns, axis=0)
    x = np.nan_to_num((columns - wanted) / np.where(spread > 0, spread, 1.0))

    def weights(slopes: Array) -> Array:
        return softmax(np.log(own) + x @ slopes)

    def objective(slopes: Array) -> tuple[float, Array]:
        value = logsumexp(x @ slopes, b=own) + penalty * slopes @ slopes / 2
        return value, weights(slopes) @ x + penalty * slopes

    def curvature(slopes: Array) -> Array:
        share = weights(slopes)
        centred = x - share @ x
        return (centred.T * share) @ centred + penalty * np.eye(len(slopes))

    options = {"gtol": 1e-8, "maxiter": 60}
    found = minimize(objective, np.zeros(x.shape[1]), jac=True, hess=curvature, method="trust-exact", options=options)
    share = weights(found.x)
    return np.maximum(len(share) * share, 1e-12), share @ x  # no resample may be left with no weight at all

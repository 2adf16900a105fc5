"""Many small modifiers: the rival of a few sharp ones.

    response = fixed columns · θ + Σ_c (line c) × (arm's contrasts · b_c) + noise,    b_c ~ Normal(0, τ² × share_c)

Where a treatment prevents one kind of death and causes another, and the causes were not recorded, every risk factor of
either changes the hazard ratio a little. One eigendecomposition gives the posterior for every `τ`.
"""

import numpy as np

from ceitr_core.benefit.regression import Regression, stratified
from ceitr_core.common import Array

# τ as a multiple of one sharp effect's prior SD, and its prior probability.
_SIZES, _SIZE_PRIOR = np.array([0.5, 1.0, 2.0, 4.0]), np.array([0.25, 0.3, 0.3, 0.15])


class SmallEffects:
    """The posterior, given that there are such effects. `m` is the number of arms less one.

    Args:
        lines: Shape (patients, c).
        shares: Each one's share of the prior variance.
        scale: The usual prior standard deviation of one sharp effect.

    Attributes:
        log_bayes_factor: Against there being no modifier.
        mean: Of the sizes, shape (c, m).
    """

    def __init__(self, regression: Regression, lines: Array, shares: Array, scale: float) -> None:
        codes, self._regression = regression.codes, regression
        self._root = np.repeat(np.sqrt(shares), codes.shape[1])
        columns = (lines[:, :, None] * codes[:, None]).reshape(len(lines), -1) * self._root
        self._cross = columns.T @ regression.weighted
        information = columns.T @ regression.noise.weigh(columns) - self._cross @ regression.covariance @ self._cross.T
        sizes, self._axes = np.linalg.eigh(information)
        score = regression.beyond_fixed(regression.response) @ columns @ self._axes

        prior_variance = (scale * _SIZES[:, None]) ** 2
        self._variance = 1 / (np.maximum(sizes, 0.0) + 1 / prior_variance)  # along the axes; (sizes of τ, c × m)
        self._means = self._variance * score
        log_odds = np.log(_SIZE_PRIOR) + (np.log(self._variance / prior_variance) + self._means * score).sum(axis=1) / 2
        self.log_bayes_factor = float(np.logaddexp.reduce(log_odds))
        self._probability = np.exp(log_odds - self.log_bayes_factor)
        self.mean = (self._root * (self._axes @ (self._probability @ self._means))).reshape(len(shares), -1)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of the sizes, shape (count, c, m), and of what each takes from `θ`, shape (count, q)."""
        size = np.searchsorted(np.cumsum(self._probability)[:-1], stratified(count, rng))
        normal = rng.standard_normal((count, len(self._axes))) @ self._axes  # so that no axis's sign matters
        drawn = (self._means[size] + np.sqrt(self._variance[size]) * normal) @ self._axes.T
        taken = drawn @ self._cross @ self._regression.covariance
        return (self._root * drawn).reshape(count, *self.mean.shape), taken

"""The sum of single effects (Wang, Sarkar, Carbonetto and Stephens, 2020), for effect modification.

    response = fixed columns · θ + Σ_l (candidate c_l) × (arm's contrasts · b_l) + noise

Each effect `l` is absent, or is one of the candidates. Its posterior is a softmax of closed-form Bayes factors, given
the other effects' means, so no sampler is needed.
"""

import numpy as np

from ceitr_core.benefit.regression import Regression, stratified
from ceitr_core.common import Array
from ceitr_core.compiling import kernel

EFFECTS = 4
_ABSENT = 0.4  # the prior probability for any one effect
# The prior standard deviation is the usual one, or 4 or 16 times it, so that the prior does not fight a huge effect.
_MULTIPLES, _MULTIPLE_PRIOR = np.array([1.0, 4.0, 16.0]), np.array([0.9, 0.09, 0.01])
_MOST_SWEEPS, _SETTLED = 6, 0.1  # a sweep that moves the fit by less than this, in units of chi-squared, is the last


class SingleEffects:
    """The posterior, given that there are such effects. `m` is the number of arms less one.

    Args:
        candidates, prior: Shape (patients, c), and the probability of each.
        scale: The usual prior standard deviation of an effect on the difference between two arms.
        start: The effects' posterior means to start from, shape (effects, c, m).

    Attributes:
        means: Like `start`.
        log_bayes_factor: Against there being no modifier.
    """

    def __init__(self, regression: Regression, candidates: Array, prior: Array, scale: float, start: Array) -> None:
        self._regression, self._candidates, self._codes = regression, candidates, regression.codes
        self.means, self.log_bayes_factor = start.copy(), -np.inf
        self._posteriors: list[tuple[Array, Array]] = []
        if len(start):
            self._prepare(prior, scale)
            self._fit(regression.response)

    def _sums(self, columns: Array) -> Array:
        """`candidatesᵀ · columns`, in the candidates' own precision, which is quicker."""
        return (self._candidates.T @ columns.astype(self._candidates.dtype)).astype(float)

    def fitted(self, sizes: Array) -> Array:
        """What candidates of these sizes, shape (c, m), add to each patient."""
        return ((self._candidates @ sizes.astype(self._candidates.dtype)) * self._codes).sum(axis=1)

    def _prepare(self, prior: Array, scale: float) -> None:
        """All of the Bayes factors that does not depend on the response."""
        codes, m, noise = self._codes, self._codes.shape[1], self._regression.noise
        weighted, covariance = self._regression.weighted, self._regression.covariance
        self._cross = np.stack([self._sums(weighted * code[:, None]) for code in codes.T], axis=1)  # (c, m, q)
        pairs = (noise.precision[:, None, None] * codes[:, :, None] * codes[:, None, :]).reshape(-1, m * m)
        information = _weighted_squares(
            np.ascontiguousarray(self._candidates.T), np.array(pairs.T, np.float32, order="C")
        ).reshape(-1, m, m)
        information = information - noise.shared(self._candidates, codes)
        information = information - self._cross @ covariance @ self._cross.transpose(0, 2, 1)
        sizes, self._axes = np.linalg.eigh(information)
        prior_variance = (scale * _MULTIPLES[:, None, None]) ** 2
        self._variance = 1 / (np.maximum(sizes, 0.0) + 1 / prior_variance)  # along the axes; (multiples, c, m)
        self._log_odds = np.log((1 - _ABSENT) / _ABSENT * _MULTIPLE_PRIOR[:, None] * prior)
        self._log_odds += np.log(self._variance / prior_variance).sum(axis=-1) / 2

    def _update(self, residual: Array) -> tuple[Array, Array, float]:
        """One effect's probability of each multiple and candidate, its mean along the axes given each, and its log
        Bayes factor against being absent.
        """
        weighted = self._regression.beyond_fixed(residual)
        score = np.einsum("ck,ckl->cl", self._sums(weighted[:, None] * self._codes), self._axes)
        mean = self._variance * score
        log_odds = self._log_odds + (mean * score).sum(axis=-1) / 2
        largest = max(log_odds.max(), 0.0)
        odds = np.exp(log_odds - largest)
        total = odds.sum() + np.exp(-largest)
        return odds / total, mean, float(np.log(_ABSENT * total) + largest)

    def _fit(self, response: Array) -> None:
        fitted = np.array([self.fitted(mean) if mean.any() else np.zeros(len(response)) for mean in self.means])
        alone = None if not fitted.any() else self._update(response)[2]
        for _ in range(_MOST_SWEEPS):
            before, self._posteriors, together = fitted.sum(axis=0), [], 0.0
            for effect in range(len(fitted)):
                probability, mean, log_bayes_factor = self._update(response - fitted.sum(axis=0) + fitted[effect])
                together, alone = together + log_bayes_factor, log_bayes_factor if alone is None else alone
                self._posteriors.append((probability, mean))
                self.means[effect] = np.einsum("ckl,cl->ck", self._axes, (probability[..., None] * mean).sum(axis=0))
                fitted[effect] = self.fitted(self.means[effect])
            if self._regression.noise.precision @ (fitted.sum(axis=0) - before) ** 2 < _SETTLED:
                break
        # Effects that share one signal each see only a part of it, so the first alone may give the better bound.
        # Any of the effects could have been the one to take that signal, and the fit counts only one of them.
        evidence = max(together, alone or 0.0)
        self.log_bayes_factor = evidence + np.log(1 + (len(fitted) - 1) * -np.expm1(-max(alone or 0.0, 0.0)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draws of each effect's candidate (count, effects), its size (count, effects, m), and what they take from `θ`.

        An absent effect has a size of 0.
        """
        picks, covariance = np.zeros((count, len(self.means)), dtype=np.int64), self._regression.covariance
        sizes, taken = np.zeros((*picks.shape, self._codes.shape[1])), np.zeros((count, len(covariance)))
        for effect, (probability, mean) in enumerate(self._posteriors):
            cell = np.searchsorted(np.cumsum(probability), stratified(count, rng))
            present = cell < probability.size
            multiple, pick = np.unravel_index(np.where(present, cell, 0), probability.shape)
            spread = np.sqrt(self._variance[multiple, pick]) * rng.standard_normal((count, sizes.shape[-1]))
            picks[:, effect] = pick
            sizes[:, effect] = present[:, None] * np.einsum(
                "dkl,dl->dk", self._axes[pick], mean[multiple, pick] + spread
            )
            taken += np.einsum("dk,dkq->dq", sizes[:, effect], self._cross[pick]) @ covariance
        return picks, sizes, taken


@kernel(fastmath={"reassoc", "contract"})
def _weighted_squares(columns: Array, weights: Array) -> Array:
    """`columns² · weightsᵀ`, without a copy of the columns, each of which is a row here."""
    sums = np.zeros((len(columns), len(weights)))
    for column in range(len(columns)):
        for k in range(len(weights)):
            total = np.float32(0.0)
            for row in range(columns.shape[1]):
                total += columns[column, row] * columns[column, row] * weights[k, row]
            sums[column, k] = total
    return sums

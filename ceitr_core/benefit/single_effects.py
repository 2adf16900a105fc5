"""The sum of single effects (Wang, Sarkar, Carbonetto and Stephens, 2020), for effect modification.

    response = fixed columns · θ + Σ_l (candidate c_l) × (arm's contrasts · b_l) + noise

Each effect `l` is absent, or is one of the candidates. Its posterior is a softmax of closed-form Bayes factors, given
the other effects' means, so no sampler is needed. `θ` has a normal prior and is integrated out. Above all this stands
the hypothesis that nothing modifies the effect, so that one chance pattern is not taken at its word.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array
from ceitr_core.compiling import kernel

EFFECTS = 4
_NO_MODIFIERS, _ABSENT = 0.6, 0.4  # prior probabilities: of the first; and otherwise, of any one effect
# The prior standard deviation is the usual one, or 4 or 16 times it, so that the prior does not fight a huge effect.
_MULTIPLES, _MULTIPLE_PRIOR = np.array([1.0, 4.0, 16.0]), np.array([0.9, 0.09, 0.01])
_MOST_SWEEPS, _SETTLED = 6, 0.1  # a sweep that moves the fit by less than this, in units of chi-squared, is the last


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise's covariance: `diag(1 / precision)`, plus the variance `between` for two patients of one `cluster`."""

    precision: Array
    cluster: Array | None = None
    between: float = 0.0

    def _cluster_parts(self, columns: Array) -> tuple[Array, Array]:
        """Each cluster's precision-weighted sums of `columns`, and its factor in the Sherman–Morrison formula."""
        assert self.cluster is not None
        sums = np.column_stack([np.bincount(self.cluster, self.precision * column) for column in columns.T])
        return sums, self.between / (1 + self.between * np.bincount(self.cluster, self.precision))

    def weigh(self, columns: Array) -> Array:
        """The inverse covariance times `columns`, shape (patients, k)."""
        if self.between:
            sums, factor = self._cluster_parts(columns)
            columns = columns - (factor[:, None] * sums)[self.cluster]
        return self.precision[:, None] * columns

    def shared(self, columns: Array, codes: Array) -> Array:
        """The information on each column times the arm's `codes` that clustering takes away: (columns, m, m)."""
        if not self.between:
            return np.zeros(1)
        sums, factor = self._cluster_parts(columns)
        cluster_codes = np.zeros((len(sums), codes.shape[1]))
        cluster_codes[self.cluster] = codes  # all of a cluster's patients have one arm
        return np.einsum("gc,gk,gl->ckl", factor[:, None] * sums**2, cluster_codes, cluster_codes, optimize=True)


class SingleEffects:
    """The posterior of one weighted regression. `m` is the number of arms less one.

    Args:
        response: Shape (patients,).
        fixed, penalty: The columns that are always present, shape (patients, q), and their prior precisions.
        candidates, prior: Shape (patients, c), and the probability of each.
        codes: Each patient's arm as contrasts, shape (patients, m).
        scale: The usual prior standard deviation of an effect on the difference between two arms.
        start: The effects' posterior means to start from, shape (effects, c, m).

    Attributes:
        means: Like `start`, given that there are modifiers. `any_modifier` is the probability of that.
        total: The posterior mean of each candidate's size, shape (c, m).
        fixed_mean, covariance: Of `θ`; the covariance is given the effects.
    """

    def __init__(
        self,
        response: Array,
        noise: Noise,
        fixed: Array,
        penalty: Array,
        candidates: Array,
        prior: Array,
        codes: Array,
        scale: float,
        start: Array,
    ) -> None:
        self._noise, self._candidates, self._codes = noise, candidates, codes
        self._weighted = noise.weigh(fixed)
        self.covariance = np.linalg.inv(fixed.T @ self._weighted + np.diag(penalty))
        self._alone = self.covariance @ (self._weighted.T @ response)  # θ, were there no effects
        self.means = start.copy()
        self._posteriors: list[tuple[Array, Array]] = []
        self.any_modifier = 0.0
        if len(start):
            self._prepare(prior, scale)
            self._fit(response)
        self.total = self.any_modifier * self.means.sum(axis=0)
        self.modification = self._fitted(self.total)
        self.fixed_mean = self._alone - self.covariance @ (self._weighted.T @ self.modification)

    def _sums(self, columns: Array) -> Array:
        """`candidatesᵀ · columns`, in the candidates' own precision, which is quicker."""
        return (self._candidates.T @ columns.astype(self._candidates.dtype)).astype(float)

    def _fitted(self, sizes: Array) -> Array:
        return ((self._candidates @ sizes.astype(self._candidates.dtype)) * self._codes).sum(axis=1)

    def _prepare(self, prior: Array, scale: float) -> None:
        """All of the Bayes factors that does not depend on the response."""
        codes, m = self._codes, self._codes.shape[1]
        self._cross = np.stack([self._sums(self._weighted * code[:, None]) for code in codes.T], axis=1)  # (c, m, q)
        pairs = (self._noise.precision[:, None, None] * codes[:, :, None] * codes[:, None, :]).reshape(-1, m * m)
        information = _weighted_squares(
            np.ascontiguousarray(self._candidates.T), np.array(pairs.T, np.float32, order="C")
        ).reshape(-1, m, m)
        information = information - self._noise.shared(self._candidates, codes)
        information = information - self._cross @ self.covariance @ self._cross.transpose(0, 2, 1)
        sizes, self._axes = np.linalg.eigh(information)
        prior_variance = (scale * _MULTIPLES[:, None, None]) ** 2
        self._variance = 1 / (np.maximum(sizes, 0.0) + 1 / prior_variance)  # along the axes; (multiples, c, m)
        self._log_odds = np.log((1 - _ABSENT) / _ABSENT * _MULTIPLE_PRIOR[:, None] * prior)
        self._log_odds += np.log(self._variance / prior_variance).sum(axis=-1) / 2

    def _update(self, residual: Array) -> tuple[Array, Array, float]:
        """One effect's probability of each multiple and candidate, its mean along the axes given each, and its log
        Bayes factor against being absent.
        """
        weighted = self._noise.weigh(residual[:, None])[:, 0]
        weighted = weighted - self._weighted @ (self.covariance @ (self._weighted.T @ residual))
        score = np.einsum("ck,ckl->cl", self._sums(weighted[:, None] * self._codes), self._axes)
        mean = self._variance * score
        log_odds = self._log_odds + (mean * score).sum(axis=-1) / 2
        largest = max(log_odds.max(), 0.0)
        odds = np.exp(log_odds - largest)
        total = odds.sum() + np.exp(-largest)
        return odds / total, mean, float(np.log(_ABSENT * total) + largest)

    def _fit(self, response: Array) -> None:
        fitted = np.array([self._fitted(mean) if mean.any() else np.zeros(len(response)) for mean in self.means])
        alone = None if not fitted.any() else self._update(response)[2]
        for _ in range(_MOST_SWEEPS):
            before, self._posteriors = fitted.sum(axis=0), []
            log_odds = np.log((1 - _NO_MODIFIERS) / _NO_MODIFIERS)
            for effect in range(len(fitted)):
                probability, mean, log_bayes_factor = self._update(response - fitted.sum(axis=0) + fitted[effect])
                log_odds, alone = log_odds + log_bayes_factor, log_bayes_factor if alone is None else alone
                self._posteriors.append((probability, mean))
                self.means[effect] = np.einsum("ckl,cl->ck", self._axes, (probability[..., None] * mean).sum(axis=0))
                fitted[effect] = self._fitted(self.means[effect])
            if self._noise.precision @ (fitted.sum(axis=0) - before) ** 2 < _SETTLED:
                break
        # Effects that share one signal each see only a part of it, so the first alone may give the better bound.
        self.any_modifier = float(expit(max(log_odds, np.log((1 - _NO_MODIFIERS) / _NO_MODIFIERS) + alone)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draws of `θ` (count, q), of each effect's candidate (count, effects), and of its size (count, effects, m).

        An absent effect has a size of 0.
        """
        picks = np.zeros((count, len(self.means)), dtype=np.int64)
        sizes = np.zeros((*picks.shape, self._codes.shape[1]))
        fixed = self._alone + rng.standard_normal((count, len(self._alone))) @ np.linalg.cholesky(self.covariance).T
        modified = stratified(count, rng) < self.any_modifier
        for effect, (probability, mean) in enumerate(self._posteriors):
            cell = np.searchsorted(np.cumsum(probability), stratified(count, rng))
            present = modified & (cell < probability.size)
            multiple, pick = np.unravel_index(np.where(present, cell, 0), probability.shape)
            spread = np.sqrt(self._variance[multiple, pick]) * rng.standard_normal((count, sizes.shape[-1]))
            picks[:, effect] = pick
            sizes[:, effect] = present[:, None] * np.einsum(
                "dkl,dl->dk", self._axes[pick], mean[multiple, pick] + spread
            )
            fixed -= np.einsum("dk,dkq->dq", sizes[:, effect], self._cross[pick]) @ self.covariance
        return fixed, picks, sizes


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


def stratified(count: int, rng: np.random.Generator) -> Array:
    """Uniform draws, one from each of `count` equal strata, so that each outcome gets nearly its exact share."""
    return (rng.permutation(count) + rng.random(count)) / count

"""The weighted regression to which effect modifiers are added: `response = fixed columns · θ + noise`."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array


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


class Regression:
    """`θ` has a normal prior, and is integrated out.

    Args:
        response: Shape (patients,).
        fixed, penalty: The columns that are always present, shape (patients, q), and their prior precisions.
        codes: Each patient's arm as contrasts, shape (patients, arms − 1).

    Attributes:
        weighted: The noise's inverse covariance times `fixed`.
        covariance: The posterior covariance of `θ`, given the modifiers.
    """

    def __init__(self, response: Array, noise: Noise, fixed: Array, penalty: Array, codes: Array) -> None:
        self.response, self.noise, self.fixed, self.codes = response, noise, fixed, codes
        self.weighted = noise.weigh(fixed)
        self.covariance = np.linalg.inv(fixed.T @ self.weighted + np.diag(penalty))

    def coefficients(self, modification: Array | float = 0.0) -> Array:
        """The posterior mean of `θ`, given what the modifiers add to each patient."""
        return self.covariance @ (self.weighted.T @ (self.response - modification))

    def beyond_fixed(self, residual: Array) -> Array:
        """The weighted `residual`, less what `θ` could account for. A column's score is its product with this."""
        weighted = self.noise.weigh(residual[:, None])[:, 0]
        return weighted - self.weighted @ (self.covariance @ (self.weighted.T @ residual))


def stratified(count: int, rng: np.random.Generator) -> Array:
    """Uniform draws, one from each of `count` equal strata, so that each outcome gets nearly its exact share."""
    return (rng.permutation(count) + rng.random(count)) / count

"""The chance of staying uncensored: a Cox model with a baseline of its own for each arm.

A step baseline, unlike a piecewise-exponential one, stays right when many patients are censored at the same
moment (at yearly visits, or when a trial closes). With no covariates it is Kaplan–Meier.
"""

import numpy as np
from scipy.sparse import csr_array

from ceitr_core.common import Array
from ceitr_core.scores.boosting import boost
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.shrinkage import Likelihood, fit_shrunk

CENSORING_FLOOR = 0.05


class RiskSets:
    """One arm, sorted so that everyone from a censoring's `first` row on is at risk of it.

    Deaths come before the censorings that they tie with, and so are not at risk.
    """

    def __init__(self, x: Array, time: Array, censored: Array) -> None:
        order = np.lexsort((censored, time))
        self.x = x[order]
        self.rows = np.flatnonzero(censored[order])
        self.times, self.starts, self.tie, self.counts = np.unique(
            time[order][self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.first = self.rows[self.starts]
        self.fraction = (np.arange(len(self.rows)) - self.starts[self.tie]) / self.counts[self.tie]
        # Sparse products add up runs of rows far faster than `np.add.reduceat`.
        runs = ((np.arange(self.first[0], len(x)), self.first - self.first[0]), (self.rows, self.starts))
        self._groupings = [
            csr_array((np.ones(len(rows)), rows, np.append(starts, len(rows))), shape=(len(starts), len(x)))
            for rows, starts in runs
        ]

    def _sums(self, values: Array) -> tuple[Array, Array]:
        """At each censoring time, the sums over those at risk and over those censored."""
        between, tied = (grouping @ values for grouping in self._groupings)
        return np.cumsum(between[::-1], axis=0)[::-1], tied

    def likelihood(self, beta: Array) -> tuple[float, Array, Array]:
        """Efron's partial likelihood."""
        eta = self.x @ beta
        risk = np.exp(eta)
        at_risk, tied = self._sums(np.column_stack([risk, self.x * risk[:, None]]))
        sums = at_risk[self.tie] - self.fraction[:, None] * tied[self.tie]
        total, mean = sums[:, 0], sums[:, 1:] / sums[:, :1]
        exposure = np.cumsum(np.bincount(self.first[self.tie], 1 / total, len(risk)))
        exposure[self.rows] -= np.bincount(self.tie, self.fraction / total)[self.tie]
        root = self.x * np.sqrt(risk * exposure)[:, None]
        gradient = self.x[self.rows].sum(axis=0) - mean.sum(axis=0)
        return eta[self.rows].sum() - np.log(total).sum(), gradient, root.T @ root - mean.T @ mean

    def hazard_before(self, beta: Array, times: Array) -> Array:
        """The cumulative baseline hazard just before each time, in product-limit form."""
        at_risk, tied = self._sums(np.exp(self.x @ beta))
        jumps = -np.log1p(-np.minimum(tied / at_risk, 1 - 1e-12)) * self.counts / tied
        return np.concatenate([[0.0], np.cumsum(jumps)])[np.searchsorted(self.times, times)]


def _joint(arms: list[RiskSets]) -> Likelihood:
    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        value, gradient, information = zip(*(arm.likelihood(beta) for arm in arms), strict=True)
        return sum(value), np.sum(gradient, axis=0), np.sum(information, axis=0)

    return likelihood


def uncensored_chance(
    x: Array, groups: Array, arm: Array, parts: Partition, train: Array, boosted: bool = False
) -> Array:
    """`K_ij = P(C ≥ min(T_i, t_j) | A_i, X_i)`, unfloored, for every patient, fitted on the `train` rows."""
    hazard, at_end = np.zeros(parts.seen.shape), np.zeros(len(arm))
    sets = {
        value: RiskSets(x[rows], parts.time[rows], parts.censored[rows])
        for value in (0, 1)
        if parts.censored[rows := train[arm[train] == value]].any()
    }
    if not sets:
        return np.ones(parts.seen.shape)
    beta = fit_shrunk(_joint(list(sets.values())), groups) if len(groups) else np.zeros(0)
    for value, risk_sets in sets.items():
        rows = arm == value
        risk, before = np.exp(x[rows] @ beta), risk_sets.hazard_before(beta, parts.time[rows])
        hazard[rows] = np.minimum(before[:, None], risk_sets.hazard_before(beta, parts.edges[1:])) * risk[:, None]
        if boosted:
            at_end[rows] = risk * risk_sets.hazard_before(beta, parts.time[rows] + 1e-9 * parts.censored[rows])
    if boosted:
        x = np.column_stack([x, arm])
        hazard *= boost(x[train], parts.censored[train], at_end[train])(x)[:, None]
    return np.exp(-hazard)

"""The chance of staying uncensored: a Cox model with a baseline of its own for each arm, corrected by history.

A step baseline, unlike a piecewise-exponential one, stays right when many patients are censored at the same
moment (at yearly visits, or when a trial closes). With no covariates it is Kaplan–Meier.
"""

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.boosting import boost
from ceitr_core.scores.dropout import FEWEST_STANDING_IN, dropout_share, given_history, weight_floor
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import Likelihood, fit_if_beyond_chance


class RiskSets:
    """One arm, sorted so that everyone from a censoring's `first` row on is at risk of it.

    Deaths come before the censorings that they tie with, and so are not at risk.
    """

    def __init__(self, x: Array, time: Array, censored: Array, weight: Array) -> None:
        order = np.lexsort((censored, time))
        self.x, self.weight = np.asfortranarray(x[order]), weight[order]
        self.rows = np.flatnonzero(censored[order])
        self.times, self.starts, self.tie, self.counts = np.unique(
            time[order][self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.first = self.rows[self.starts]
        self.fraction = (np.arange(len(self.rows)) - self.starts[self.tie]) / self.counts[self.tie]
        self.lost = np.bincount(self.tie, self.weight[self.rows])

    def _sums(self, values: Array) -> tuple[Array, Array]:
        """At each censoring time, the sums over those at risk and over those censored."""
        at_risk = np.cumsum(np.add.reduceat(values.T, self.first, axis=-1)[..., ::-1], axis=-1)[..., ::-1]
        return at_risk.T, np.add.reduceat(values.T.take(self.rows, axis=-1), self.starts, axis=-1).T

    def likelihood(self, beta: Array) -> tuple[float, Array, Array]:
        """Efron's partial likelihood, in which tied censorings share their mean weight."""
        eta = self.x @ beta
        risk = self.weight * np.exp(eta)
        own = self.weight[self.rows]
        shared = (self.lost / self.counts)[self.tie]
        at_risk, tied = self._sums(np.vstack([risk, self.x.T * risk]).T)
        sums = at_risk[self.tie] - self.fraction[:, None] * tied[self.tie]
        total, mean = sums[:, 0], sums[:, 1:] / sums[:, :1]
        exposure = np.cumsum(np.bincount(self.first[self.tie], shared / total, len(risk)))
        exposure[self.rows] -= np.bincount(self.tie, shared * self.fraction / total)[self.tie]
        root = self.x * np.sqrt(risk * exposure)[:, None]
        gradient = own @ self.x[self.rows] - shared @ mean
        return own @ eta[self.rows] - shared @ np.log(total), gradient, root.T @ root - (mean.T * shared) @ mean

    def hazard_before(self, beta: Array, times: Array) -> Array:
        """The cumulative baseline hazard just before each time, in product-limit form."""
        at_risk, tied = self._sums(self.weight * np.exp(self.x @ beta))
        jumps = -np.log1p(-np.minimum(tied / at_risk, 1 - 1e-12)) * self.lost / tied
        return np.concatenate([[0.0], np.cumsum(jumps)])[np.searchsorted(self.times, times)]


def _joint(arms: list[RiskSets]) -> Likelihood:
    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        value, gradient, information = zip(*(arm.likelihood(beta) for arm in arms), strict=True)
        return sum(value), np.sum(gradient, axis=0), np.sum(information, axis=0)

    return likelihood


def uncensored_chance(
    predictors: Predictors, parts: Partition, history: list[Array], train: Array, boosted: bool = False
) -> Array:
    """`K_ij = P(C ≥ min(T_i, t_j) | A_i, H_ij)`, unfloored, for every patient, fitted on the `train` rows."""
    if not parts.censored[train].any():
        return np.ones(parts.seen.shape)
    leaving = -np.expm1(-np.diff(_cumulative_hazard(predictors, parts, train, boosted), prepend=0.0))
    lost, at_risk, weight = parts.lost, parts.seen | parts.lost, predictors.weight[train]
    share = dropout_share(weight @ lost[train], weight @ at_risk[train] * np.diff(parts.edges))
    leaving = given_history(leaving, lost, at_risk, history, predictors, train, share)
    staying = np.subtract(1, leaving, out=leaving)
    return _with_losses_shared(staying.cumprod(axis=1, out=staying), predictors, parts)


def _with_losses_shared(uncensored: Array, predictors: Predictors, parts: Partition) -> Array:
    """Hold each weight `1 / K` to its arm's median, plus a tenth of the patients whom the arm has lost by then.

    Otherwise, of a rare kind of patient who mostly left, the one who stayed would outweigh the trial.
    """
    floor, least = weight_floor(len(predictors)), uncensored.min(axis=0)
    for arm in range(predictors.arms):
        inside = predictors.arm == arm
        extra = np.cumsum(parts.lost[inside].sum(axis=0)) / FEWEST_STANDING_IN
        # Elsewhere the floor is the tighter limit, or no weight comes near this one.
        for j in np.flatnonzero((extra < 1 / floor) & (least * (1 + extra) < 1)):
            if (stayed := inside & parts.seen[:, j] & ~parts.dies[:, j]).any():
                usual = np.median(uncensored[stayed, j])
                uncensored[inside, j] = np.maximum(uncensored[inside, j], usual / (1 + usual * extra[j]))
    return uncensored


def _cumulative_hazard(predictors: Predictors, parts: Partition, train: Array, boosted: bool) -> Array:
    """The hazard of censoring from the arm and baseline, up to each interval's end or to death."""
    x = predictors.with_own_arm
    groups = predictors.groups_with_arm
    arm = predictors.arm
    weight = predictors.weight
    hazard, at_end = np.zeros(parts.seen.shape), np.zeros(len(arm))
    sets = {
        value: RiskSets(x[rows], parts.time[rows], parts.censored[rows], weight[rows])
        for value in range(predictors.arms)
        if parts.censored[rows := train[arm[train] == value]].any()
    }
    if (beta := fit_if_beyond_chance(_joint(list(sets.values())), groups)) is None:
        beta = np.zeros(len(groups))
    for value, risk_sets in sets.items():
        rows = arm == value
        risk = np.exp(x[rows] @ beta)
        to_death = risk_sets.hazard_before(beta, np.where(parts.died[rows], parts.time[rows], np.inf))
        hazard[rows] = np.minimum(to_death[:, None], risk_sets.hazard_before(beta, parts.edges[1:])) * risk[:, None]
        if boosted:
            at_end[rows] = risk * risk_sets.hazard_before(beta, parts.time[rows] + 1e-9 * parts.censored[rows])
    if boosted:
        x = np.column_stack([x, arm])
        hazard *= boost(x[train], (weight * parts.censored)[train], (weight * at_end)[train])(x)[:, None]
    return hazard

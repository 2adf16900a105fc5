"""The paper's own working models and classification weights.

They may train a rule. Their mean is no estimate of net benefit, so nothing reported comes from them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.scores.design import Design, make_design
from ceitr_core.scores.logistic import cell_chance, chance_of
from ceitr_core.scores.partition import Partition, discounted_length
from ceitr_core.scores.propensity import PROPENSITY_RANGE
from ceitr_core.scores.shrinkage import LIGHT, maximise

CENSORING_FLOOR = 0.05
_RIDGE = 0.01  # only so that collinear covariates have a solution


def fit_log_normal(x: Array, time: Array, died: Array, weight: Array) -> tuple[Array, float]:
    """A log-normal accelerated failure time model: the coefficients of log time, and its standard deviation.

    Solved in Olsen's parameters (β/σ, 1/σ), in which the likelihood is concave.
    """
    z = np.column_stack([-x, np.log(np.maximum(time, 1e-4))])
    deaths = max(weight @ died, 1)

    def likelihood(theta: Array) -> tuple[float, Array, Array]:
        residual = z @ theta
        log_survival = log_ndtr(-residual)
        mills = np.exp(-(residual**2) / 2 - log_survival) / np.sqrt(2 * np.pi)
        gradient = -z.T @ (weight * np.where(died, residual, mills))
        information = (z.T * weight * np.where(died, 1.0, mills * (mills - residual))) @ z
        gradient[-1] += deaths / theta[-1]
        information[-1, -1] += deaths / theta[-1] ** 2
        value = weight @ np.where(died, -(residual**2) / 2, log_survival) + deaths * np.log(theta[-1])
        return value, gradient, information

    theta, _ = maximise(likelihood, np.append(np.zeros(x.shape[1]), 1.0), np.full(z.shape[1], _RIDGE))
    return theta[:-1] / theta[-1], float(1 / theta[-1])


def fit_gamma(x: Array, outcome: Array, weight: Array) -> Array:
    """A log-link gamma regression whose first column is the intercept. Zeros are allowed; refunds count as 0."""
    outcome = np.maximum(outcome, 0)
    unit = max((weight * outcome).sum() / max(weight.sum(), 1), 1e-300)

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        eta = x @ beta
        ratio = outcome / unit * np.exp(-eta)
        return -weight @ (ratio + eta), x.T @ (weight * (ratio - 1)), (x.T * (weight * ratio)) @ x

    beta, _ = maximise(likelihood, np.zeros(x.shape[1]), np.full(x.shape[1], _RIDGE))
    beta[0] += np.log(unit)
    return beta


def _regressors(design: Design, matrix: Array, arm: Array | int) -> Array:
    ones = np.ones(len(matrix))
    return np.column_stack([ones, ones * (arm - 0.5), design.with_treatment(matrix, arm)])


def _exp(eta: Array) -> Array:
    return np.exp(np.minimum(eta, 50.0))


@dataclass(frozen=True, eq=False)
class PublishedModels:
    """`h_a(X)` and `m_a(X)`. With `sigma`, `effect` is the AFT model; otherwise it is a gamma model like `cost`."""

    design: Design
    edges: Array
    discount_effect: float
    effect: Array
    sigma: float | None
    cost: Array

    def means(self, matrix: Array, arm: int) -> Array:
        """Shape (patients, 2): effect, cost."""
        x = _regressors(self.design, matrix, arm)
        if self.sigma is None:
            return _exp(np.column_stack([x @ self.effect, x @ self.cost]))
        mu, sigma, ends = (x @ self.effect)[:, None], self.sigma, self.edges[1:]
        z = (np.log(ends) - mu) / sigma
        restricted = np.exp(mu + sigma**2 / 2 + log_ndtr(z - sigma)) + ends * ndtr(-z)
        factor = discounted_length(self.edges[:-1], ends, self.discount_effect) / np.diff(self.edges)
        return np.column_stack([np.diff(restricted, prepend=0.0) @ factor, _exp(x @ self.cost)])

    def contrasts(self, matrix: Array) -> Array:
        """Shape (patients, 1, 2): the paper has two arms."""
        return (self.means(matrix, 1) - self.means(matrix, 0))[:, None]


class PublishedWeights:
    """Fits the paper's models on some of a cohort's patients, and gives those patients' weights."""

    def __init__(self, cohort: Cohort, parts: Partition) -> None:
        self.cohort, self.parts, self.weight = cohort, parts, cohort.weights
        self.design = make_design(cohort.covariates, cohort.modifiers, squares=False)
        self.matrix = self.design.matrix(cohort.covariates.values)
        self.x = _regressors(self.design, self.matrix, cohort.arm)
        self.totals = np.column_stack([parts.effect.sum(axis=1), parts.cost.sum(axis=1)])
        self.complete = ~parts.censored & ~np.isnan(self.totals).any(axis=1)

    def outcome_models(self, train: Array) -> PublishedModels:
        cohort, parts, whole = self.cohort, self.parts, train[self.complete[train]]
        cost = fit_gamma(self.x[whole], self.totals[whole, 1], self.weight[whole])
        sigma: float | None = None
        if parts.effect_is_years:
            # The paper fits all of follow-up, past the horizon too.
            effect, sigma = fit_log_normal(self.x[train], cohort.time[train], cohort.died[train], self.weight[train])
        else:
            effect = fit_gamma(self.x[whole], self.totals[whole, 0], self.weight[whole])
        return PublishedModels(self.design, parts.edges, parts.discount_effect, effect, sigma, cost)

    def contrasts(self, train: Array, weights: str) -> tuple[Array, Array]:
        """The rows that train the rule, and their effect and cost contrasts, shape (rows, 1, 2)."""
        arm, parts = self.cohort.arm, self.parts
        light = np.full(self.matrix.shape[1] + 1, LIGHT)
        chance = self.cohort.propensity
        if self.cohort.randomised:
            chance = np.full(len(arm), self.cohort.mean(arm))
        elif chance is None:
            chance = np.clip(chance_of(arm, self.matrix, light[1:], train, self.weight), *PROPENSITY_RANGE)
        sign = np.where(arm == 1, 1 / chance, -1 / (1 - chance))[:, None]
        models = self.outcome_models(train)
        control, treated = models.means(self.matrix, 0), models.means(self.matrix, 1)

        def contrast(observed: Array, if_control: Array, if_treated: Array) -> Array:
            if weights == "IPW-P":
                return sign * observed
            return if_treated - if_control + sign * (observed - np.where(arm[:, None], if_treated, if_control))

        whole, x = contrast(self.totals, control, treated), np.column_stack([arm - 0.5, self.matrix])
        if weights == "AIPW-NP":
            rows = train[self.complete[train]]
            uncensored = np.maximum(chance_of(self.complete, x, light, train, self.weight), CENSORING_FLOOR)
            return rows, (whole / uncensored[:, None])[rows, None]

        weight = parts.seen / self._uncensored(x, light, train)

        def summed(amounts: Array) -> Array:
            return np.nansum(weight * contrast(amounts, *self._interval_means(amounts, train)), axis=1)

        if parts.effect_is_years:
            imputed = np.where(arm[:, None], treated, -control) if weights == "IPW-P" else treated - control
            effect = np.where(parts.censored, imputed[:, 0], whole[:, 0])
        else:
            effect = summed(parts.effect)
        return train, np.column_stack([effect, summed(parts.cost)])[train, None]

    def _uncensored(self, x: Array, groups: Array, train: Array) -> Array:
        """Pooled logistic regression of censoring in each interval, with a spline in time."""
        from sklearn.preprocessing import SplineTransformer  # slow to load

        parts = self.parts
        if not parts.censored[train].any():
            return np.ones(parts.seen.shape)
        spline = SplineTransformer(n_knots=5).fit_transform(parts.edges[:, None])[1:]
        terms = np.column_stack([np.ones(len(spline)), 5 * spline])  # widened, so that the prior is vague
        hazard = cell_chance(x, groups, parts.lost, parts.seen | parts.lost, terms, train, self.weight)
        return np.maximum(np.cumprod(1 - hazard, axis=1), CENSORING_FLOOR)

    def _interval_means(self, amounts: Array, train: Array) -> tuple[Array, Array]:
        """`m_a^j`, the mean given alive, under each arm. The first interval has a level of its own."""
        usable = (self.parts.seen & ~np.isnan(amounts))[train]
        later = (np.arange(amounts.shape[1]) > 0).astype(float)
        kinds = np.column_stack([1 - later, later])
        counts, sums = (usable @ kinds).T.ravel(), (np.where(usable, amounts[train], 0.0) @ kinds).T.ravel()
        x = np.column_stack([np.tile(self.x[train], (2, 1)), np.repeat([0.0, 1.0], len(train))])
        beta = fit_gamma(x, sums / np.maximum(counts, 1), counts * np.tile(self.weight[train], 2))
        control, treated = (
            _exp((_regressors(self.design, self.matrix, arm) @ beta[:-1])[:, None] + beta[-1] * later) for arm in (0, 1)
        )
        return control, treated

"""Logistic models, for a patient as a whole or for each of a patient's intervals."""

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array
from ceitr_core.scores.shrinkage import FREE, LIGHT, fit_shrunk

PROPENSITY_RANGE = (0.01, 0.99)
RECORDED_FLOOR = 0.05


def cell_chance(x: Array, groups: Array, hit: Array, at_risk: Array, terms: Array, train: Array) -> Array:
    """Fit `logit P(hit_ij) = x_i·β + terms_j·α` to the `train` rows' cells that are `at_risk`.

    The first column of `terms` is the intercept. Returns every patient's chances, shaped like `hit`.
    """
    x_train, hit, at_risk, width = x[train], hit[train], at_risk[train], x.shape[1]

    def linear(beta: Array, rows: Array) -> Array:
        return (rows @ beta[:width])[:, None] + terms @ beta[width:]

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        eta = linear(beta, x_train)
        chance = expit(eta)
        residual, weight = at_risk * (hit - chance), at_risk * chance * (1 - chance)
        root, cross = x_train * np.sqrt(weight.sum(axis=1))[:, None], x_train.T @ weight @ terms
        information = np.block([[root.T @ root, cross], [cross.T, (terms.T * weight.sum(axis=0)) @ terms]])
        gradient = np.concatenate([x_train.T @ residual.sum(axis=1), residual.sum(axis=0) @ terms])
        return (at_risk * (hit * eta - np.logaddexp(0, eta))).sum(), gradient, information

    beta = fit_shrunk(likelihood, np.concatenate([groups, [FREE], np.full(terms.shape[1] - 1, LIGHT)]))
    return expit(linear(beta, x))


def chance_of(hit: Array, x: Array, groups: Array, train: Array) -> Array:
    """Every patient's chance of `hit`, such as being treated, fitted on the `train` rows."""
    return cell_chance(x, groups, hit[:, None], np.ones((len(x), 1)), np.ones((1, 1)), train)[:, 0]


def recorded_chance(
    x: Array, groups: Array, arm: Array, recorded: Array, seen: Array, dies: Array, train: Array
) -> Array:
    """The chance that an interval within follow-up is not blank, shape (patients, intervals).

    It depends on the arm, the covariates, the interval, and whether the patient died in it.
    """
    intervals = seen.shape[1]
    dying = np.repeat([0.0, 1.0], intervals)
    terms = np.column_stack([np.ones(2 * intervals), dying, np.tile(np.eye(intervals), (2, 1))])
    x, groups = np.column_stack([arm - 0.5, x]), np.concatenate([[LIGHT], groups])
    chance = cell_chance(x, groups, np.tile(recorded, 2), np.hstack([seen & ~dies, dies]), terms, train)
    return np.maximum(np.where(dies, chance[:, intervals:], chance[:, :intervals]), RECORDED_FLOOR)

"""Logistic models, for a patient as a whole or for each of a patient's intervals."""

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.shrinkage import FREE, LIGHT, fit_shrunk

PROPENSITY_RANGE = (0.01, 0.99)
RECORDED_FLOOR = 0.05


def cell_chance(x: Array, groups: Array, hit: Array, at_risk: Array, terms: Array, train: Array) -> Array:
    """Fit `logit P(hit_ij) = x_i·β + terms_j·α` to the `train` rows' cells that are `at_risk`.

    The first column of `terms` is the intercept. Returns every patient's chances, shaped like `hit`.
    """
    hit, at_risk = (np.ascontiguousarray(cells[train], dtype=bool) for cells in (hit, at_risk))
    x_train, width, weight = x[train], x.shape[1], np.zeros(hit.shape)

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        value, by_row, by_column = _cell_sums(x_train @ beta[:width], terms @ beta[width:], hit, at_risk, weight)
        root, cross = x_train * np.sqrt(weight.sum(axis=1))[:, None], x_train.T @ weight @ terms
        information = np.block([[root.T @ root, cross], [cross.T, (terms.T * weight.sum(axis=0)) @ terms]])
        gradient = np.concatenate([x_train.T @ by_row, by_column @ terms])
        return value, gradient, information

    start = np.zeros(width + terms.shape[1])
    start[width] = np.log(((hit & at_risk).sum() + 0.5) / ((~hit & at_risk).sum() + 0.5))
    beta = fit_shrunk(likelihood, np.concatenate([groups, [FREE], np.full(terms.shape[1] - 1, LIGHT)]), start)
    eta = (x @ beta[:width])[:, None] + terms @ beta[width:]
    return expit(eta, out=eta)


@kernel()
def _cell_sums(rows: Array, columns: Array, hit: Array, at_risk: Array, weight: Array) -> tuple[float, Array, Array]:
    """The log-likelihood of logits `rows[i] + columns[j]`, and the residuals' margins. Fills in `weight`."""
    value, by_row, by_column = 0.0, np.zeros(len(rows)), np.zeros(len(columns))
    for i in range(len(rows)):
        own = 0.0
        for j in range(len(columns)):
            if at_risk[i, j]:
                eta = rows[i] + columns[j]
                odds = np.exp(-abs(eta))
                chance = (1.0 if eta > 0 else odds) / (1 + odds)
                own += hit[i, j] * eta - max(eta, 0.0) - np.log1p(odds)
                weight[i, j] = odds / (1 + odds) ** 2
                by_row[i] += hit[i, j] - chance
                by_column[j] += hit[i, j] - chance
        value += own
    return value, by_row, by_column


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

"""Logistic models, for a patient as a whole or for each of a patient's intervals."""

from functools import partial

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.shrinkage import FREE, LIGHT, fit_if_beyond_chance, fit_shrunk, maximise, starting_penalty


def cell_chance(
    x: Array, groups: Array, hit: Array, at_risk: Array, terms: Array, train: Array, weight: Array, screen: bool = False
) -> Array:
    """Fit `logit P(hit_ij) = x_i·β + terms_j·α` to the `train` rows' cells that are `at_risk`.

    The first column of `terms` is the intercept, and `weight` has a value per patient. With `screen`, the shrunk
    columns are left out unless they tell more than chance would. Returns every patient's chances, shaped like `hit`.
    """
    hit, at_risk = (np.ascontiguousarray(cells[train], dtype=bool) for cells in (hit, at_risk))
    weight, variance = weight[train], np.zeros(hit.shape)

    def likelihood(x: Array, beta: Array) -> tuple[float, Array, Array]:
        slopes, levels = np.split(beta, [x.shape[1]])
        value, by_row, by_column = _cell_sums(x @ slopes, terms @ levels, hit, at_risk, weight, variance)
        root, cross = x * np.sqrt(variance.sum(axis=1))[:, None], x.T @ variance @ terms
        information = np.block([[root.T @ root, cross], [cross.T, (terms.T * variance.sum(axis=0)) @ terms]])
        gradient = np.concatenate([x.T @ by_row, by_column @ terms])
        return value, gradient, information

    width = x.shape[1]
    groups = np.concatenate([groups, [FREE], np.full(terms.shape[1] - 1, LIGHT)])
    beta, whole, fixed = np.zeros(len(groups)), partial(likelihood, x[train]), groups < 0
    beta[width] = np.log(((hit & at_risk).sum() + 0.5) / ((~hit & at_risk).sum() + 0.5))
    if screen:
        without = partial(likelihood, x[train][:, fixed[:width]])
        beta[fixed], _ = maximise(without, beta[fixed], starting_penalty(groups[fixed]))
    if (shrunk := (fit_if_beyond_chance if screen else fit_shrunk)(whole, groups, beta)) is not None:
        beta = shrunk
    eta = (x @ beta[:width])[:, None] + terms @ beta[width:]
    return expit(eta, out=eta)


@kernel()
def _one_cell(eta: float, hit: bool, weight: float) -> tuple[float, float, float]:
    """At the logit `eta`: the log-likelihood, and the weighted residual `hit − p` and variance `p (1 − p)`."""
    odds = np.exp(-abs(eta))  # of the less likely outcome, so that nothing overflows
    chance = (1.0 if eta > 0 else odds) / (1 + odds)
    return hit * eta - max(eta, 0.0) - np.log(1 + odds), weight * (hit - chance), weight * odds / (1 + odds) ** 2


@kernel()
def _cell_sums(
    rows: Array, columns: Array, hit: Array, at_risk: Array, weight: Array, variance: Array
) -> tuple[float, Array, Array]:
    """The log-likelihood of logits `rows[i] + columns[j]`, and the residuals' margins. Fills in `variance`."""
    value, by_row, by_column = 0.0, np.zeros(len(rows)), np.zeros(len(columns))
    for i in range(len(rows)):
        own = 0.0
        for j in range(len(columns)):
            if at_risk[i, j]:
                log_likelihood, residual, variance[i, j] = _one_cell(rows[i] + columns[j], hit[i, j], weight[i])
                own += log_likelihood
                by_row[i] += residual
                by_column[j] += residual
        value += weight[i] * own
    return value, by_row, by_column


@kernel()
def sums_by_arm(
    line: Array, known: Array, arm: Array, offset: Array, happened: Array, weight: Array, used: int
) -> tuple[float, Array, Array]:
    """The log-likelihood of the first `used` cells, and its gradient and information in each arm's `line`.

    `logit p = offset + line[arm] · (1, known)`. `line` has shape (arms, 1 + rows of `known`).
    """
    arms, size = line.shape
    value, gradient, information, x = 0.0, np.zeros((arms, size)), np.zeros((arms, size, size)), np.ones(size)
    for cell in range(used):
        own = arm[cell]
        eta = offset[cell] + line[own, 0]
        for i in range(1, size):
            x[i] = known[i - 1, cell]
            eta += line[own, i] * x[i]
        log_likelihood, residual, variance = _one_cell(eta, happened[cell], weight[cell])
        value += weight[cell] * log_likelihood
        for i in range(size):
            gradient[own, i] += residual * x[i]
            for j in range(i + 1):
                information[own, i, j] += variance * x[i] * x[j]
    for own in range(arms):
        for i in range(size):
            for j in range(i):
                information[own, j, i] = information[own, i, j]
    return value, gradient, information


def chance_of(hit: Array, x: Array, groups: Array, train: Array, weight: Array) -> Array:
    """Every patient's chance of `hit`, such as being treated, fitted on the `train` rows."""
    return cell_chance(x, groups, hit[:, None], np.ones((len(x), 1)), np.ones((1, 1)), train, weight)[:, 0]

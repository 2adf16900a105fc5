"""How a patient's recorded history changes their chance of leaving the study, or of missing a visit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, log_expit, logit

from ceitr_core.common import Array
from ceitr_core.scores.design import arm_coding
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import FREE, LIGHT, beyond_chance, fit_shrunk

FEWEST_STANDING_IN = 10
"""At least this many patients share in standing for those of their arm who left. Fewer would add mostly noise."""

_OUTLIER = 3.0  # standard deviations; one huge bill must not make leaving certain
_CELLS_AT_ONCE = 2**14
_CLOSING = 2.0  # an interval that loses this many times the steady share is losing the rest to the closing date


def weight_floor(patients: int) -> float:
    """The smallest chance that a patient is weighted by: `5 / (√n ln n)`, which is 0.11 at 100, but at least 0.05.

    Below 0.05, the noise of the larger weights makes worse rules where censoring is heavy.
    """
    return max(float(5 / (np.sqrt(patients) * np.log(patients))), 0.05)


def dropout_share(lost: Array, at_risk: Array) -> Array:
    """For each interval, the share of its losses that dropout can account for; the rest are the trial closing.

    Dropout is taken to run steadily, at the lower quartile of the intervals' rates of loss. `lost` and
    `at_risk` hold each interval's number of patients lost, and its patient-years.
    """
    rate = lost / np.where(at_risk > 0, at_risk, np.inf)
    if not rate.any():
        return np.ones(len(rate))
    steady = _CLOSING * np.quantile(rate[rate > 0], 0.25)
    return steady / np.maximum(rate, steady)


def given_history(
    chance: Array,
    hit: Array,
    at_risk: Array,
    history: list[Array],
    predictors: Predictors,
    train: Array,
    share: Array | float = 1.0,
) -> Array:
    """Correct chances that rest on baseline alone: `logit p = logit chance + share · H · γ[arm]`.

    One logistic model is pooled over the intervals. If history tells no more than chance would, the chances
    come back as they were.

    Args:
        chance: Of `hit`, for cells that are `at_risk`. These and each of `history` have shape (patients, intervals).
        share: For each interval, how much of the chance is open to history.
    """
    at_risk, hit = at_risk & (chance > 0), np.ascontiguousarray(hit)
    fitting = np.zeros(len(chance), dtype=bool)
    fitting[train] = True
    # Cells are numbered row by row. The training patients' come first, so that fitting needs no copy of them.
    cells = np.concatenate([np.flatnonzero(at_risk & chosen[:, None]) for chosen in (fitting, ~fitting)])
    fitted_cells = int(at_risk[fitting].sum())
    if not history or not fitted_cells:
        return chance
    offset, coding = logit(np.minimum(chance.take(cells), 1 - 1e-9)), arm_coding(predictors.arms)
    share, intervals = np.broadcast_to(share, chance.shape[1]), chance.shape[1]
    stratum = cells % intervals * predictors.arms + predictors.arm[cells // intervals]
    used = np.arange(len(cells)) < fitted_cells
    past = [_compared(each.take(cells), stratum, used) for each in history]
    usual_offset, codes = _means(offset, stratum, used), coding.shape[1]
    groups = np.repeat([FREE, LIGHT, 0, 1, LIGHT], [1, codes, len(past), len(past) * codes, 1])

    def blocks(count: int) -> Iterator[tuple[slice, Array]]:
        """The model's columns for the first `count` cells, some at a time: there may be millions."""
        for first in range(0, count, _CELLS_AT_ONCE):
            some = slice(first, min(first + _CELLS_AT_ONCE, count))
            interval, arm = np.divmod(stratum[some], predictors.arms)
            code, known = coding[arm].T, share[interval] * np.array([each[some] for each in past])
            # Baseline may have stood in for history, as a poor first utility does for a poor last one. This undoes it.
            from_baseline = offset[some] - usual_offset[stratum[some]]
            yield some, np.vstack([np.ones(len(arm)), code, known, *(known * each for each in code), from_baseline])

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        value, gradient, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
        for some, x in blocks(fitted_cells):
            happened, weight = hit.take(cells[some]), predictors.weight[cells[some] // intervals]
            eta = offset[some] + beta @ x
            fitted = expit(eta)
            value += weight @ log_expit(np.where(happened, eta, -eta))
            gradient += x @ (weight * (happened - fitted))
            information += (x * (weight * fitted * (1 - fitted))) @ x.T
        return value, gradient, information

    if not beyond_chance(likelihood, np.zeros(len(groups)), groups):
        return chance
    beta, corrected = fit_shrunk(likelihood, groups), chance.copy()
    for some, x in blocks(len(cells)):
        corrected.put(cells[some], expit(offset[some] + beta @ x))
    return corrected


def _means(values: Array, group: Array, used: Array) -> Array:
    """The mean of the `used` values in each group; 0 if it has none."""
    size = group.max() + 1
    return np.bincount(group, values * used, size) / np.maximum(np.bincount(group, used, size), 1)


def _compared(values: Array, stratum: Array, used: Array) -> Array:
    """Values against the others of their arm and interval, in standard deviations over all intervals.

    NaN gives 0. `values` is overwritten.
    """
    blank = np.isnan(values)
    values[blank], used = 0.0, used & ~blank
    largest = np.abs(values).max(initial=0.0, where=used)
    values -= _means(values, stratum, used)[stratum]
    values[blank] = 0.0
    spread = np.sqrt(np.square(values).sum(where=used) / max(used.sum(), 1))
    if spread <= 1e-9 * largest:
        return np.zeros(len(values))
    return np.clip(values / spread, -_OUTLIER, _OUTLIER, out=values)

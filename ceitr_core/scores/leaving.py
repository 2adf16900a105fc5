"""How a patient's recorded history changes their chance of leaving the study, or of missing a visit."""

import numpy as np
from scipy.special import expit, log_expit, logit

from ceitr_core.common import Array
from ceitr_core.scores.design import arm_coding, interactions
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import FREE, LIGHT, beyond_chance, fit_shrunk

_OUTLIER = 3.0  # standard deviations; one huge bill must not make leaving certain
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
    at_risk = at_risk & (chance > 0)
    fitting = np.zeros(len(chance), dtype=bool)
    fitting[train] = True
    patient, interval = np.nonzero(at_risk)
    used = fitting[patient]
    if not history or not used.any():
        return chance
    arm = predictors.arm[patient]
    stratum = interval * predictors.arms + arm
    offset = logit(np.minimum(chance[at_risk], 1 - 1e-9))
    scale = np.broadcast_to(share, chance.shape[1])[interval]
    past = np.column_stack([scale * _compared(each[at_risk], stratum, used) for each in history])
    # Baseline may have stood in for history, as a poor first utility does for a poor last one. This can undo that.
    from_baseline = offset - _means(offset, stratum, used)[stratum]
    codes = arm_coding(predictors.arms)[arm]
    by_arm = interactions(past, codes)
    x = np.column_stack([np.ones(len(arm)), codes, past, by_arm, from_baseline])
    groups = np.repeat([FREE, LIGHT, 0, 1, LIGHT], [1, codes.shape[1], past.shape[1], by_arm.shape[1], 1])
    x_fit = x[used]
    offset_fit = offset[used]
    happened = hit[at_risk][used]
    weight = predictors.weight[patient[used]]

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        eta = offset_fit + x_fit @ beta
        fitted = expit(eta)
        value = weight @ log_expit(np.where(happened, eta, -eta))
        return value, (weight * (happened - fitted)) @ x_fit, (x_fit.T * (weight * fitted * (1 - fitted))) @ x_fit

    if not beyond_chance(likelihood, np.zeros(len(groups)), groups):
        return chance
    corrected = chance.copy()
    corrected[at_risk] = expit(offset + x @ fit_shrunk(likelihood, groups))
    return corrected


def _means(values: Array, group: Array, used: Array) -> Array:
    """The mean of the `used` values in each group; 0 if it has none."""
    size = group.max() + 1
    return np.bincount(group, values * used, size) / np.maximum(np.bincount(group, used, size), 1)


def _compared(values: Array, stratum: Array, used: Array) -> Array:
    """Values against the others of their arm and interval, in standard deviations over all intervals. NaN gives 0."""
    known = ~np.isnan(values)
    values, used = np.where(known, values, 0.0), used & known
    deviation = known * (values - _means(values, stratum, used)[stratum])
    spread = np.sqrt(deviation**2 @ used / max(used.sum(), 1))
    if spread <= 1e-9 * np.abs(values[used]).max(initial=0.0):
        return np.zeros(len(values))
    return np.clip(deviation / spread, -_OUTLIER, _OUTLIER)

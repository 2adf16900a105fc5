"""How a patient's recorded history changes their chance of leaving the study, or of missing a visit."""

import numpy as np
from scipy.special import expit, logit

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.logistic import sums_by_arm
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import FREE, LIGHT, fit_if_beyond_chance

FEWEST_STANDING_IN = 10
"""At least this many patients share in standing for those of their arm who left. Fewer would add mostly noise."""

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
    fitting = np.zeros(len(chance), dtype=bool)
    fitting[train] = True
    at_risk = (at_risk & (chance > 0)).T
    fitted_cells = int(np.count_nonzero(at_risk & fitting))
    if not history or not fitted_cells:
        return chance

    # The cells at risk, interval by interval. The training patients' come first, so that fitting needs no copy.
    places = np.concatenate([np.flatnonzero(at_risk & chosen) for chosen in (fitting, ~fitting)])

    def cells(values: Array) -> Array:
        return np.broadcast_to(values, chance.shape).ravel("F").take(places)

    coding, intervals = predictors.coding, np.arange(chance.shape[1], dtype=np.int32)
    arm = cells(predictors.arm[:, None].astype(np.uint8))
    stratum, offset = cells(intervals * predictors.arms) + arm, logit(np.minimum(cells(chance), 1 - 1e-9))
    happened, weight = cells(hit), cells(predictors.weight[:, None])
    share = np.repeat(np.broadcast_to(share, len(intervals)), predictors.arms)
    known = np.empty((len(history) + 1, len(offset)))
    for row, each in enumerate(history):
        known[row] = _compared(cells(each).astype(float, copy=False), stratum, fitted_cells, share)
    # Baseline may have stood in for history, as a poor first utility does for a poor last one. This undoes it.
    known[-1] = offset - _means(offset, stratum, fitted_cells).take(stratum)
    codes = coding.shape[1]
    groups = np.repeat([FREE, LIGHT, 0, 1, LIGHT], [1, codes, len(history), len(history) * codes, 1])

    # For each arm, the matrix that turns the coefficients into its intercept and its slopes on `known`.
    one, *past, baseline = np.eye(len(known) + 1)
    of_arm = np.array([[one, *np.outer(code, one), *past, *np.kron(code[:, None], past), baseline] for code in coding])

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        value, gradient, information = sums_by_arm(beta @ of_arm, known, arm, offset, happened, weight, fitted_cells)
        return value, np.einsum("aij,aj->i", of_arm, gradient), (of_arm @ information @ of_arm.swapaxes(1, 2)).sum(0)

    if (beta := fit_if_beyond_chance(likelihood, groups)) is None:
        return chance
    intercept, *slopes = (beta @ of_arm).T
    offset += intercept[arm]
    for slope, values in zip(slopes, known, strict=True):
        offset += slope[arm] * values
    expit(offset, out=offset)
    corrected = chance.flatten("F")
    corrected[places] = offset
    return corrected.reshape(chance.shape, order="F")


@kernel()
def _means(values: Array, group: Array, used: int) -> Array:
    """The mean in each group of the first `used` values, leaving out NaN; 0 if it has none."""
    sums, counts = np.zeros(group.max() + 1), np.zeros(group.max() + 1)
    for cell in range(used):
        if not np.isnan(values[cell]):
            sums[group[cell]] += values[cell]
            counts[group[cell]] += 1
    return sums / np.maximum(counts, 1)


@kernel()
def _compared(values: Array, stratum: Array, used: int, share: Array) -> Array:
    """Values against the others of their arm and interval, in standard deviations over all intervals.

    NaN gives 0. Each is multiplied by its stratum's `share`. `values` is overwritten.
    """
    means, largest, squares, count = _means(values, stratum, used), 0.0, 0.0, 0
    for cell in range(used):
        if not np.isnan(values[cell]):
            largest, count = max(largest, abs(values[cell])), count + 1
            squares += (values[cell] - means[stratum[cell]]) ** 2
    spread = np.sqrt(squares / max(count, 1))
    for cell, value in enumerate(values):
        apart = 0.0 if np.isnan(value) or spread <= 1e-9 * largest else (value - means[stratum[cell]]) / spread
        values[cell] = share[stratum[cell]] * min(max(apart, -_OUTLIER), _OUTLIER)
    return values

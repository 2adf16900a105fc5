"""MacKay's evidence updates, which learn from the data how far to shrink each coefficient, under a Cauchy prior.

They are compiled because an analysis makes thousands of them, on matrices so small that NumPy's overhead would be
most of the time.
"""

import numpy as np

from ceitr_core.common import Array
from ceitr_core.compiling import kernel

_LEAST_PENALTY = 0.05  # keeps separated data finite
_LEAST_VARIANCE = 1e-4
_LEAST_NOISE = 1e-6  # only so that an exact fit has a solution


def by_evidence(
    information: Array,
    target: Array,
    groups: Array,
    penalty: Array,
    variance: float,
    updates: int,
    patients: float = 0.0,
) -> tuple[Array, Array]:
    """The coefficients `(information / noise + diag(penalty))⁻¹ · target / noise`, and their next penalties.

    Args:
        groups: Each coefficient's. Those of a negative group keep their penalty.
        penalty, variance: To start from: the coefficients' prior precisions, and every group's prior variance.
        patients: For least squares on an outcome of unit variance, whose noise is then learned too. Otherwise it is 1.
    """
    information, target, penalty = (np.array(each, dtype=float, order="C") for each in (information, target, penalty))
    variances = np.full(max(groups.max() + 1, 0), float(variance))
    return _updated(information, target, penalty, np.array(groups, dtype=np.int64), variances, updates, float(patients))


@kernel(error_model="numpy", fastmath={"reassoc", "contract"})
def _updated(
    information: Array, target: Array, penalty: Array, groups: Array, variances: Array, updates: int, patients: float
) -> tuple[Array, Array]:
    size, noise = len(target), 0.5 if patients else 1.0
    beta, determined, root = np.empty(size), np.empty(size), np.empty((size, size))
    for _ in range(updates):
        _inverse_root(information, noise, penalty, root)
        for k in range(size):  # how far the data, rather than the penalty, settle each coefficient: from 0 to 1
            beta[k], determined[k] = 0.0, 1.0
        for row in range(size):
            along = _dot(root[row], target, row + 1) / noise
            for k in range(row + 1):
                beta[k] += along * root[row, k]
                determined[k] -= penalty[k] * root[row, k] ** 2

        residual_squares, spare = patients, patients
        weighted_squares, counts = np.zeros(len(variances)), np.zeros(len(variances))
        for k in range(size):
            determined[k] = max(determined[k], 1e-9)
            residual_squares += beta[k] * (_dot(information[k], beta, size) - 2 * target[k])
            spare -= determined[k]
            if groups[k] >= 0:
                weighted_squares[groups[k]] += penalty[k] * beta[k] ** 2
                counts[groups[k]] += determined[k]
        if patients:
            noise = min(max(residual_squares / max(spare, 1.0), _LEAST_NOISE), 2.0)
        for group in range(len(variances)):
            ratio = weighted_squares[group] / (counts[group] + 1e-9)
            variances[group] = max(variances[group] * ratio, _LEAST_VARIANCE * noise)
        for k in range(size):
            if groups[k] >= 0:
                penalty[k] = max((determined[k] + 1) / (beta[k] ** 2 + variances[groups[k]]), _LEAST_PENALTY)
    return beta, penalty


@kernel(error_model="numpy", fastmath={"reassoc", "contract"})
def _inverse_root(information: Array, noise: float, penalty: Array, root: Array) -> None:
    """Fill the lower triangle of `root` with the inverse of the Cholesky factor, so that `rootᵀ · root` is the
    posterior covariance.
    """
    factor = np.empty(len(penalty))  # its present row
    for row in range(len(penalty)):
        own = root[row]
        for k in range(row):
            factor[k], own[k] = _dot(root[k], information[row], k + 1) / noise, 0.0
        # Only rounding can make the bracket negative.
        pivot = np.sqrt(max(information[row, row] / noise - _dot(factor, factor, row), 0.0) + penalty[row])
        for earlier in range(row):
            multiple, other = factor[earlier] / pivot, root[earlier]
            for k in range(earlier + 1):
                own[k] -= multiple * other[k]
        own[row] = 1 / pivot


@kernel(fastmath={"reassoc", "contract"})
def _dot(first: Array, second: Array, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += first[k] * second[k]
    return total

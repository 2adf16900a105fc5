"""What a node tries to explain: which arm is better for each of its patients, and by how much.

For two arms, with weight `W` and label `Z = 1{W > 0}`, patient i's influence is `|W_i| · (Z_i − weighted mean of Z)`.
With more, every pair of arms has such an influence, and an arm's is the sum over its pairs. That makes `arms − 1`
rows, so a tree splits on all contrasts at once.

The weighted mean of Z may be held away from 0 and 1. A node in which everyone gains is then still split by how much
they gain, so that its leaves can say who would stop gaining at a lower willingness to pay or a higher price.
"""

import numpy as np

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.rules.inference import TIE, VECTORISE


@kernel(fastmath=VECTORISE)
def fill_influence(class_weight: Array, rows: Array, influence: Array, spare: Array, floor: float = 0.0) -> int:
    """Fill the first rows of `influence` for a node's patients, and count them. 0: there is nothing to split.

    The rows are made uncorrelated and of equal variance, so that the quadratic test is a sum over them.

    Args:
        class_weight: Each arm's net benefit over the reference, shape (arms − 1, patients), in any unit.
        rows: The node's patients.
        influence: Shape (arms − 1, patients). Column k belongs to patient `rows[k]`.
        spare: Working space, shape (arms, patients), whose first row is the reference's zeros.
        floor: The weighted mean of Z is held between this and 1 less this.
    """
    others, n = len(class_weight), len(rows)
    for arm in range(others):
        for k in range(n):
            spare[arm + 1, k], influence[arm, k] = class_weight[arm, rows[k]], 0.0
    for later in range(1, others + 1):
        for earlier in range(later):
            _add_pair(spare, earlier, later, n, floor, influence)
    return _make_uncorrelated(influence, n)


@kernel(fastmath=VECTORISE, inline="always")
def _add_pair(class_weight: Array, earlier: int, later: int, n: int, floor: float, influence: Array) -> None:
    gains = losses = squares = 0.0
    for k in range(n):
        weight = class_weight[later, k] - class_weight[earlier, k]
        gains += max(weight, 0.0)
        losses -= min(weight, 0.0)
        squares += weight * weight
    all_alike = squares - (gains - losses) ** 2 / n <= TIE * squares
    if all_alike or (floor == 0 and min(gains, losses) <= TIE * (gains + losses)):
        return
    share = min(max(gains / (gains + losses), floor), 1 - floor)
    mean = (gains * (1 - share) - losses * share) / n  # zero, unless the share was held
    for arm, sign in ((later, 1.0), (earlier, -1.0)):
        if arm > 0:
            for k in range(n):
                weight = class_weight[later, k] - class_weight[earlier, k]
                influence[arm - 1, k] += sign * (max(weight, 0.0) * (1 - share) + min(weight, 0.0) * share - mean)


@kernel(fastmath=VECTORISE, inline="always")
def _make_uncorrelated(influence: Array, n: int) -> int:
    """Gram and Schmidt's process, which drops any row that the earlier ones account for."""
    kept, size = 0, 0.0
    for row in range(len(influence)):
        before = after = _product(influence, row, row, n)
        for done in range(kept):
            overlap = _product(influence, row, done, n) / size
            for k in range(n):
                influence[row, k] -= overlap * influence[done, k]
            after -= overlap * overlap * size
        if after <= 1e-7 * before:
            continue
        size = size or after
        if row > 0:
            scale = np.sqrt(size / after)
            for k in range(n):
                influence[kept, k] = scale * influence[row, k]
        kept += 1
    return kept


@kernel(fastmath=VECTORISE, inline="always")
def _product(influence: Array, first: int, second: int, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += influence[first, k] * influence[second, k]
    return total

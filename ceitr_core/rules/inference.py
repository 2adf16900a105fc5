"""The two steps of a conditional inference split: test each covariate, then find the best cut.

Hothorn, Hornik and Zeileis (2006), with Strasser and Weber's (1999) permutation moments. `influence[k]`
belongs to patient `rows[k]`. Tests permute patients, so weights enter only through the influence.
"""

import math

import numpy as np

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.rules.binning import MISSING_CODE

TIE = 1e-9
"""Statistics this close, relatively, are tied. Rounding, which a change of currency alters, never decides."""

VECTORISE = {"reassoc", "contract"}  # lets sums use SIMD, and keeps NaN meaningful


@kernel()
def log_p_value(statistic: float, df: int) -> float:
    """The log of the chi-squared upper tail, exact far beyond where the tail itself underflows."""
    x = statistic / 2
    if df % 2 == 0:
        total, term, order = 0.0, 1.0, 1.0
    else:
        root = math.sqrt(x)
        total = math.exp(x) * math.erfc(root) if x < 500 else (1 - 0.5 / x) / (root * math.sqrt(math.pi))
        term, order = 2 * root / math.sqrt(math.pi), 1.5
    for _ in range(df // 2):
        total += term
        term *= x / order
        order += 1
    return min(math.log(total) - x, 0.0)


@kernel(fastmath=VECTORISE, error_model="numpy")
def numeric_test(tested: Array, rows: Array, influence: Array, curved: bool, buffer: Array) -> tuple[float, int]:
    """The quadratic statistic and its degrees of freedom: 0 for a constant, 2 with a square term."""
    n = h1 = h2 = g1 = g2 = g3 = g4 = gh = ggh = 0.0
    origin = 0.0
    for k in range(len(rows)):  # measuring from a value in the node keeps the moments accurate
        if not np.isnan(tested[rows[k]]):
            origin = tested[rows[k]]
            break
    for k in range(len(rows)):  # gathered first, so that the sums run over contiguous memory
        buffer[k] = tested[rows[k]]
    for k in range(len(rows)):
        g, h = buffer[k] - origin, influence[k]
        present = 0.0 if np.isnan(g) else 1.0
        g = 0.0 if np.isnan(g) else g
        gg = g * g
        n += present
        h1 += h * present
        h2 += h * h * present
        g1 += g
        g2 += gg
        g3 += gg * g
        g4 += gg * gg
        gh += g * h
        ggh += gg * h
    if n < 2:
        return 0.0, 0
    spread, variance = g2 - g1 * g1 / n, (h2 - h1 * h1 / n) / (n - 1)
    if spread <= 0 or variance <= TIE * h2 / n:
        return 0.0, 0
    linear = gh - g1 * h1 / n
    statistic = linear * linear / spread
    shared = g3 - g1 * g2 / n
    left_over = g4 - g2 * g2 / n - shared * shared / spread
    if not curved or left_over <= 1e-7 * g4:
        return statistic / variance, 1
    square = ggh - g2 * h1 / n - linear * shared / spread
    return (statistic + square * square / left_over) / variance, 2


@kernel()
def _tally(codes: Array, rows: Array, influence: Array, bins: Array) -> tuple[int, float, float]:
    """List the occupied bins, ascending, in `bins[2]`, with their counts and sums in `bins[0]` and `bins[1]`.

    Returns how many there are, and the count and sum of the missing. `bins[3:]` is scratch, left at zero.
    """
    low, high = MISSING_CODE, 0
    for k in range(len(rows)):
        code = codes[rows[k]]
        bins[3, code] += 1
        bins[4, code] += influence[k]
        low, high = min(low, code), max(high, code)
    used = 0
    for code in range(low, min(high + 1, MISSING_CODE)):
        bins[0, used], bins[1, used], bins[2, used] = bins[3, code], bins[4, code], code
        used += bins[3, code] > 0
        bins[3, code] = bins[4, code] = 0
    missing, missing_sum = bins[3, MISSING_CODE], bins[4, MISSING_CODE]
    bins[3, MISSING_CODE] = bins[4, MISSING_CODE] = 0
    return used, missing, missing_sum


@kernel()
def new_bins() -> Array:
    """Working space for `factor_test` and `best_cut`."""
    return np.zeros((5, MISSING_CODE + 1))


@kernel(fastmath=VECTORISE)
def factor_test(codes: Array, rows: Array, influence: Array, bins: Array) -> tuple[float, int]:
    """The quadratic statistic over the levels present, and its degrees of freedom."""
    used, missing, _ = _tally(codes, rows, influence, bins)
    if used < 2:
        return 0.0, 0
    n = h1 = h2 = between = 0.0
    for k in range(len(rows)):
        h2 += influence[k] ** 2
    if missing:
        h2 = 0.0
        for k in range(len(rows)):
            h2 += influence[k] ** 2 * (codes[rows[k]] != MISSING_CODE)
    for level in range(used):
        n += bins[0, level]
        h1 += bins[1, level]
        between += bins[1, level] ** 2 / bins[0, level]
    variance = (h2 - h1 * h1 / n) / (n - 1)
    if variance <= TIE * h2 / n:
        return 0.0, 0
    return max(between - h1 * h1 / n, 0.0) / variance, used - 1


@kernel()
def best_cut(
    codes: Array, is_factor: bool, rows: Array, influence: Array, min_leaf: int, bins: Array
) -> tuple[int, bool]:
    """The cut that maximises the two-sample statistic, and whether missing values go left.

    The cut is the last code that goes left or, for a factor, the bits of the levels that do; -1 if no cut
    leaves `min_leaf` patients on each side. `influence` must sum to zero. Values that the node never saw
    follow its larger side.
    """
    used, missing, missing_sum = _tally(codes, rows, influence, bins)
    if is_factor:  # the best subset is a prefix of the levels in order of mean influence
        for k in range(1, used):
            while k > 0 and bins[1, k] / bins[0, k] < bins[1, k - 1] / bins[0, k - 1] - TIE:
                for field in range(3):
                    bins[field, k], bins[field, k - 1] = bins[field, k - 1], bins[field, k]
                k -= 1
    n = len(rows)
    best, position, missing_left, left_larger = 0.0, -1, False, False
    count = total = 0.0
    for k in range(used - 1):
        count += bins[0, k]
        total += bins[1, k]
        for side in range(2 if missing else 1):
            size, left_sum = count + side * missing, total + side * missing_sum
            if min_leaf <= size <= n - min_leaf and left_sum * left_sum > best * size * (n - size):
                best = left_sum * left_sum / (size * (n - size)) * (1 + TIE)
                position, left_larger = k, 2 * size >= n
                missing_left = side == 1 if missing else left_larger
    if position < 0:
        return -1, False
    if not is_factor:
        return int(bins[2, position] + bins[2, position + 1] - 1) // 2, missing_left
    levels = (1 << 62) - 1 if left_larger else 0
    for k in range(used):
        bit = 1 << int(bins[2, k])
        levels = levels | bit if k <= position else levels & ~bit
    return levels, missing_left

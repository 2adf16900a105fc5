"""The two steps of a conditional inference split: test each covariate, then find the best cut.

Hothorn, Hornik and Zeileis (2006), with Strasser and Weber's (1999) permutation moments. `influence` has a
row per contrast (influence.py), and its column k belongs to patient `rows[k]`. Tests permute patients, so weights enter
only through the influence.

For a covariate coded as columns g and an influence h, the quadratic statistic is the sum of squares of h that a
regression on g explains, over the variance of h. It is added up over the rows, and is chi-squared on
(columns × rows) degrees of freedom if the covariate makes no difference.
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
    """The quadratic statistic of a number, and of its square too if `curved`, with its degrees of freedom.

    Patients whose value is missing are left out. A constant has no degrees of freedom.
    """
    origin = 0.0
    for k in range(len(rows)):  # measuring from a value in the node keeps the moments accurate
        if not np.isnan(tested[rows[k]]):
            origin = tested[rows[k]]
            break
    for k in range(len(rows)):  # gathered first, so that the sums run over contiguous memory
        buffer[k] = tested[rows[k]] - origin

    n = g1 = g2 = g3 = g4 = 0.0  # the patients, and the sums of g, g², g³ and g⁴
    for k in range(len(rows)):
        g = 0.0 if np.isnan(buffer[k]) else buffer[k]
        n += 0.0 if np.isnan(buffer[k]) else 1.0
        g1 += g
        g2 += g * g
        g3 += g * g * g
        g4 += (g * g) * (g * g)
    spread = g2 - g1 * g1 / n
    if n < 2 or spread <= 0:
        return 0.0, 0
    shared = g3 - g1 * g2 / n  # what g and its square have in common
    left_over = g4 - g2 * g2 / n - shared * shared / spread
    with_square = curved and left_over > 1e-7 * g4

    statistic, degrees = 0.0, 0
    for contrast in range(len(influence)):
        h1 = h2 = gh = ggh = 0.0
        for k in range(len(rows)):
            g = 0.0 if np.isnan(buffer[k]) else buffer[k]
            h = influence[contrast, k] * (0.0 if np.isnan(buffer[k]) else 1.0)
            h1 += h
            h2 += h * h
            gh += g * h
            ggh += g * g * h
        variance = (h2 - h1 * h1 / n) / (n - 1)
        if variance <= TIE * h2 / n:
            continue
        linear = gh - g1 * h1 / n
        explained = linear * linear / spread
        if with_square:
            square = ggh - g2 * h1 / n - linear * shared / spread
            explained += square * square / left_over
        statistic += explained / variance
        degrees += 1 + with_square
    return statistic, degrees


_CODE, _COUNT, _SUMS = 0, 1, 2
"""The rows of a tally, which has a column per bin: its code, its patients, and their sum of each influence."""


@kernel()
def new_bins(contrasts: int) -> Array:
    """Working space for `factor_test` and `best_cut`: a tally, and a second that is kept at zero."""
    return np.zeros((2, _SUMS + contrasts, MISSING_CODE + 1))


@kernel()
def _tally(codes: Array, rows: Array, influence: Array, bins: Array) -> int:
    """Tally the occupied bins, ascending, in `bins[0]`, and count them. The missing are in column MISSING_CODE."""
    low, high = MISSING_CODE, 0
    for k in range(len(rows)):
        code = codes[rows[k]]
        bins[1, _COUNT, code] += 1
        bins[1, _SUMS, code] += influence[0, k]
        low, high = min(low, code), max(high, code)
    for contrast in range(1, len(influence)):
        for k in range(len(rows)):
            bins[1, _SUMS + contrast, codes[rows[k]]] += influence[contrast, k]
    used = 0
    for code in range(low, min(high + 1, MISSING_CODE)):
        bins[0, _CODE, used] = code
        used += bins[1, _COUNT, code] > 0
    for field in range(_COUNT, _SUMS + len(influence)):
        for k in range(used + 1):
            code, place = (int(bins[0, _CODE, k]), k) if k < used else (MISSING_CODE, MISSING_CODE)
            bins[0, field, place], bins[1, field, code] = bins[1, field, code], 0.0
    return used


@kernel(fastmath=VECTORISE)
def factor_test(codes: Array, rows: Array, influence: Array, bins: Array) -> tuple[float, int]:
    """The quadratic statistic over the levels present, and its degrees of freedom."""
    used, tally = _tally(codes, rows, influence, bins), bins[0]
    if used < 2:
        return 0.0, 0
    n = len(rows) - tally[_COUNT, MISSING_CODE]
    statistic, degrees = 0.0, 0
    for contrast in range(len(influence)):
        h1 = h2 = between = 0.0
        if n == len(rows):
            for k in range(len(rows)):
                h2 += influence[contrast, k] ** 2
        else:
            for k in range(len(rows)):
                h2 += influence[contrast, k] ** 2 * (codes[rows[k]] != MISSING_CODE)
        for level in range(used):
            h1 += tally[_SUMS + contrast, level]
            between += tally[_SUMS + contrast, level] ** 2 / tally[_COUNT, level]
        variance = (h2 - h1 * h1 / n) / (n - 1)
        if variance > TIE * h2 / n:
            statistic += max(between - h1 * h1 / n, 0.0) / variance
            degrees += used - 1
    return statistic, degrees


@kernel()
def best_cut(
    codes: Array, is_factor: bool, rows: Array, influence: Array, min_leaf: int, bins: Array
) -> tuple[int, bool]:
    """The cut that maximises the two-sample statistic, and whether missing values go left.

    The cut is the last code that goes left or, for a factor, the bits of the levels that do; -1 if no cut
    leaves `min_leaf` patients on each side. Each row of `influence` must sum to zero. Values that the node never saw
    follow its larger side.
    """
    used, tally = _tally(codes, rows, influence, bins), bins[0]
    best, cut, missing_left = 0.0, -1, False
    # The best subset of levels is a run of them in order of mean influence. Each contrast's order is tried.
    for contrast in range(len(influence) if is_factor else 1):
        if is_factor:
            _sort_levels(tally, used, _SUMS + contrast)
        best, last, left_larger, with_missing = _best_run(tally, used, len(influence), len(rows), min_leaf, best)
        if last < 0:
            continue
        missing_left = with_missing
        if is_factor:
            cut = (1 << 62) - 1 if left_larger else 0
            for k in range(used):
                bit = 1 << int(tally[_CODE, k])
                cut = cut | bit if k <= last else cut & ~bit
        else:
            cut = int(tally[_CODE, last] + tally[_CODE, last + 1] - 1) // 2
    return cut, missing_left


@kernel(inline="always")
def _sort_levels(tally: Array, used: int, by: int) -> None:
    for k in range(1, used):
        while k > 0 and tally[by, k] / tally[_COUNT, k] < tally[by, k - 1] / tally[_COUNT, k - 1] - TIE:
            for field in range(len(tally)):
                tally[field, k], tally[field, k - 1] = tally[field, k - 1], tally[field, k]
            k -= 1


@kernel(inline="always")
def _best_run(
    tally: Array, used: int, contrasts: int, n: int, min_leaf: int, to_beat: float
) -> tuple[float, int, bool, bool]:
    """The best run of first bins to send left, by `Σ (left sum of influence)² / (left patients × right patients)`.

    Returns that statistic, the run's last bin (-1 if none exceeds `to_beat`), whether it is the larger side, and
    whether the missing go with it.
    """
    for field in range(_COUNT, _SUMS + contrasts):
        for k in range(1, used):
            tally[field, k] += tally[field, k - 1]
    missing = tally[_COUNT, MISSING_CODE]
    last, left_larger, missing_left = -1, False, False
    for k in range(used - 1):
        for with_missing in range(2 if missing else 1):
            size, squares = tally[_COUNT, k] + with_missing * missing, 0.0
            for field in range(_SUMS, _SUMS + contrasts):
                squares += (tally[field, k] + with_missing * tally[field, MISSING_CODE]) ** 2
            if min_leaf <= size <= n - min_leaf and squares > to_beat * size * (n - size):
                to_beat = squares / (size * (n - size)) * (1 + TIE)
                last, left_larger = k, 2 * size >= n
                missing_left = with_missing == 1 if missing else left_larger
    for field in range(_COUNT, _SUMS + contrasts):  # back from running totals, for the next order
        for k in range(used - 1, 0, -1):
            tally[field, k] -= tally[field, k - 1]
    return to_beat, last, left_larger, missing_left

"""Estimates with their 95% intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ceitr_core.common import Array

_CLEARLY_BEHIND = 2.5  # standard errors
_ROUNDING = 1e-10  # of an outcome's size; a smaller difference is left by the arithmetic


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval."""

    estimate: float
    low: float | None = None
    high: float | None = None

    def __neg__(self) -> "Estimate":
        """The same difference, taken the other way round."""
        low, high = (None if end is None else -end for end in (self.high, self.low))
        return Estimate(-self.estimate, low, high)

    @classmethod
    def of(cls, means: Array) -> "Estimate":
        """From one column of `Bootstrap.means`."""
        resampled = means.ravel()[1:]
        return cls(float(means.flat[0]), *percentiles(resampled[~np.isnan(resampled)], [2.5, 97.5]))

    @classmethod
    def in_row(cls, row: Mapping[Any, Any], name: str) -> "Estimate":
        """The reverse of `named`."""
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return cls(row[name]) if pd.isna(low) else cls(row[name], float(low), float(high))

    def named(self, name: str) -> dict[str, float]:
        """As three columns of a table, blank where there is no interval."""
        low, high = (np.nan if end is None else end for end in (self.low, self.high))
        return {name: self.estimate, f"{name}_low": low, f"{name}_high": high}

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval is on that side of zero; otherwise 0."""
        return int((self.low or 0) > 0) - int((self.high or 0) < 0)


def percentiles(values: Array, wanted: Sequence[float]) -> list[float]:
    """As `np.percentile`, which takes ten times as long over a thousand values."""
    return np.interp(np.multiply(wanted, (len(values) - 1) / 100), np.arange(len(values)), np.sort(values)).tolist()


def intervals(means: Array) -> pd.DataFrame:
    """A row per column of `Bootstrap.means`: the estimate and its 95% percentile interval."""
    means = means.reshape(len(means), -1)
    percentile = np.nanpercentile if np.isnan(means).any() else np.percentile
    low, high = percentile(means[1:], [2.5, 97.5], axis=0).reshape(2, -1)
    return pd.DataFrame({"estimate": means[0], "low": low, "high": high})


def wald_p(difference: float, error: float) -> float:
    """Wald's test that a difference is zero: `2 Φ(−|difference| / its standard error)`."""
    return float(2 * ndtr(-abs(difference) / error)) if error else float(difference == 0)


def without_rounding(differences: Array, size: Array | float) -> Array:
    """Exactly 0 where a difference is only the rounding error of outcomes that are `size` large."""
    return np.where(np.abs(differences) <= _ROUNDING * size, 0.0, differences)


def with_exact_ties(means: Array, size: float | None = None) -> Array:
    """Make each of `means`, shape (rows, options), equal to any earlier option's that it matches but for rounding."""
    means, size = means.copy(), np.abs(means[0]).max() if size is None else size
    for earlier in range(means.shape[1] - 1):
        own, later = means[:, [earlier]], means[:, earlier + 1 :]
        np.copyto(later, own, where=without_rounding(later - own, size) == 0)
    return means


def chance_of_best(draws: Array) -> Array:
    """The share of `draws`, shape (draws, options), in which each option is highest. Options that tie share a draw."""
    highest = draws == draws.max(axis=1, keepdims=True)
    return (highest / np.maximum(highest.sum(axis=1, keepdims=True), 1)).mean(axis=0)


def smallest_of(gains: Array) -> Estimate:
    """The gain over the best arm, `min_a (value − value of arm a)`, with an interval that holds when arms tie.

    The best arm is picked from the same data. Where others are within noise of it, the one picked was lucky, so the
    plain interval for the gain over it is too low. These are intersection bounds (Chernozhukov, Lee and Rosen,
    2013). The lower end is the lowest of any contender's. The upper end is the lowest of
    `estimate_a + c × standard error_a`, where `c` holds for all contenders at once. With one contender, both
    are the plain percentiles.

    Args:
        gains: A strategy's gain over each arm, shape (1 + resamples, arms), from `Bootstrap.means`.
    """
    best = gains[0].argmin()
    behind_best = gains - gains[:, [best]]
    contenders = gains[:, behind_best[0] <= _CLEARLY_BEHIND * behind_best[1:].std(axis=0)]
    deviations = contenders[1:] - contenders[0]
    errors = deviations.std(axis=0)
    [critical] = percentiles((deviations / np.where(errors > 0, errors, np.inf)).max(axis=1), [97.5])
    low, high = min(percentiles(each, [2.5])[0] for each in gains[1:].T), (contenders[0] + critical * errors).min()
    return Estimate(float(gains[0, best]), float(low), float(high))

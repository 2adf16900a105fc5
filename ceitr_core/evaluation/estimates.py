"""Estimates with their 95% intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import Array


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval."""

    estimate: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, means: Array) -> "Estimate":
        """From one column of `Bootstrap.means`."""
        return cls(*intervals(means).iloc[0].tolist())

    def named(self, name: str) -> dict[str, float | None]:
        """As three columns of a table."""
        return {name: self.estimate, f"{name}_low": self.low, f"{name}_high": self.high}

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval is on that side of zero; otherwise 0."""
        return int((self.low or 0) > 0) - int((self.high or 0) < 0)


def intervals(means: Array) -> pd.DataFrame:
    """A row per column of `Bootstrap.means`: the estimate and its 95% percentile interval."""
    means = means.reshape(len(means), -1)
    percentile = np.nanpercentile if np.isnan(means).any() else np.percentile
    low, high = percentile(means[1:], [2.5, 97.5], axis=0).reshape(2, -1)
    return pd.DataFrame({"estimate": means[0], "low": low, "high": high})

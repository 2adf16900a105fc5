"""The Kaplan–Meier estimator, with weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ceitr_core.common import Array


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """At each distinct time: the weight at risk just before it, and the weight of the events at it."""

    times: Array
    at_risk: Array
    events: Array

    @classmethod
    def of(cls, time: Array, event: Array, weight: Array | float = 1.0, others_first: bool = False) -> "KaplanMeier":
        """With `others_first`, patients who leave with no event at a time are not at risk of one then."""
        times, moment = np.unique(time, return_inverse=True)
        events, others = np.bincount(moment, weight * event), np.bincount(moment, weight * ~event)
        at_risk = np.cumsum((events + others)[::-1])[::-1]
        return cls(times, at_risk - others if others_first else at_risk, events)

    @property
    def survival(self) -> Array:
        """Just after each time: `Π (1 − events / at risk)`."""
        return np.cumprod(np.maximum(1 - self.events / np.where(self.at_risk > 0, self.at_risk, np.inf), 0.0))

    @property
    def band(self) -> tuple[Array, Array]:
        """The 95% interval of `survival`, by Greenwood's formula on the log(−log) scale."""
        survival, left = self.survival, self.at_risk * (self.at_risk - self.events)
        error = np.sqrt(np.cumsum(self.events / np.where(left > 0, left, np.inf)))
        between = (survival > 0) & (survival < 1)
        power = np.exp(ndtri(0.975) * error * between / -np.log(np.where(between, survival, 0.5)))
        return survival**power, survival ** (1 / power)

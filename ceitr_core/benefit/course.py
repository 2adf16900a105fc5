"""From a patient's log hazard ratio to what they can expect: years alive, effect and cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.partition import discounted_length

_REACH, _POINTS = 12.0, 481  # the curves are tabulated for log hazard ratios within ± this


@dataclass(frozen=True, eq=False)
class Course:
    """A stretch of time, for a patient who is alive at its start. The hazard and the rates are constant in each step.

    Attributes:
        times: The steps' ends in years, shape (steps + 1,).
        hazard: Deaths a year at a log hazard ratio of 0, shape (arms, steps).
        effect, cost: A year alive, for the average patient, in the same shape.
        in_full: The steps whose cost is paid whether or not the patient lives through them: up-front costs.
        price: A further cost for each year alive, shape (arms,) or (arms, steps).
        terminal: What a death adds to the effect and to the cost, shape (arms, 2).
        varies: For effect and cost, 1 if a patient's own rate may depart from the average, or 0 if it was stated.
        discount: The yearly rates for effect and cost.
        shares: Each risk's share of `hazard`, if the model has several.
    """

    times: Array
    hazard: Array
    effect: Array
    cost: Array
    in_full: Array
    price: Array
    terminal: Array
    varies: Array
    discount: Array
    shares: Array | None = None

    def log_ratio(self, by_risk: Sequence[Array]) -> Array:
        """The log hazard ratio of all the risks together: `log Σ share × exp(η)`."""
        if self.shares is None or np.count_nonzero(self.shares) == 1:
            return by_risk[0 if self.shares is None else int(self.shares.argmax())]
        parts = zip(self.shares, by_risk, strict=True)
        return np.log(sum(share * np.exp(np.minimum(eta, 5 * _REACH)) for share, eta in parts if share) + 1e-300)

    @cached_property
    def all_varying(self) -> "Course":
        return replace(self, varies=np.ones(2))

    def up_front(self, cost: Array) -> Array:
        """The cost of the steps that are paid `in_full`. `cost` is as `expected` takes it."""
        years = self.in_full * discounted_length(self.times[:-1], self.times[1:], self.discount[1])
        return self.cost @ years + cost * self.varies[1] * years.sum()

    def priced(self, yearly: Array, until: Array) -> "Course":
        """With a yearly price in each arm, which stops at `until` years."""
        paid = np.clip((until[:, None] - self.times[:-1]) / np.diff(self.times), 0, 1)
        return replace(self, price=yearly[:, None] * paid)

    def undiscounted_until(self, end: float) -> "Course":
        """Cut off at `end` years. Its effect is then the years alive."""
        years = {
            "effect": np.ones(self.effect.shape),
            "terminal": self.terminal * [0, 1],
            "varies": self.varies * [0, 1],
        }
        return replace(self, times=np.minimum(self.times, end), discount=np.zeros(2), **years)

    def _integrals(self, hazard: Array, rate: float) -> tuple[Array, Array]:
        """In each step, `∫ S(t) (1 + rate)^−t dt` and the discounted probability of dying. Shapes like `hazard`."""
        length, force = np.diff(self.times), np.log1p(rate)
        before = np.cumsum(hazard * length, axis=-1) - hazard * length
        years = np.exp(-before - force * self.times[:-1]) * length * exprel(-(hazard + force) * length)
        return years, years * hazard

    @cached_property
    def _curves(self) -> Array:
        """Shape (arms, log hazard ratios, 5): effect, cost, the years that each accrues over, and survival."""
        ratios = np.exp(np.linspace(-_REACH, _REACH, _POINTS if self.hazard.any() else 2))
        hazard = self.hazard[:, None, :] * ratios[:, None]
        years, deaths = self._integrals(hazard, self.discount[0])
        effect = (years * self.effect[:, None]).sum(axis=-1) + deaths.sum(axis=-1) * self.terminal[:, :1]
        effect_years = years.sum(axis=-1) * self.varies[0]

        if self.discount[1] != self.discount[0]:
            years, deaths = self._integrals(hazard, self.discount[1])
        costed = np.where(self.in_full, discounted_length(self.times[:-1], self.times[1:], self.discount[1]), years)
        cost = (costed * self.cost[:, None]).sum(axis=-1) + deaths.sum(axis=-1) * self.terminal[:, 1:]
        cost = cost + (years * self.price.reshape(len(self.price), 1, -1)).sum(axis=-1)
        surviving = np.exp(-hazard @ np.diff(self.times))
        return np.stack([effect, cost, effect_years, costed.sum(axis=-1) * self.varies[1], surviving], axis=-1)

    def expected(self, log_ratio: Array, effect: Array, cost: Array) -> Array:
        """The effect, the cost and the probability of living to the end, on a new last axis.

        The arguments have one shape, which ends in the arms. The last two are yearly rates less the average's.
        """
        flat = (np.require(each, float, ["C", "W"]).reshape(-1, len(self.price)) for each in (log_ratio, effect, cost))
        return _read_curves(self._curves, *flat).reshape(*log_ratio.shape, 3)


@kernel()
def _read_curves(curves: Array, log_ratio: Array, effect_rate: Array, cost_rate: Array) -> Array:
    """Linear interpolation in `Course._curves`, for millions of patients × draws."""
    last = curves.shape[1] - 1
    found = np.empty((len(log_ratio), len(curves), 3))
    for row in range(len(log_ratio)):
        for arm in range(len(curves)):
            place = (log_ratio[row, arm] + _REACH) * (last / (2 * _REACH))
            place = min(place, last - 1e-9) if place > 0 else 0.0
            below, part = curves[arm, np.uint64(place)], place - np.uint64(place)
            above = curves[arm, np.uint64(place) + np.uint64(1)]
            for k, rate in enumerate((effect_rate[row, arm], cost_rate[row, arm])):
                low = below[k] + below[k + 2] * rate
                found[row, arm, k] = low + part * (above[k] + above[k + 2] * rate - low)
            found[row, arm, 2] = below[4] + part * (above[4] - below[4])
    return found

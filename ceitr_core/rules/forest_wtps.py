"""The few values of willingness to pay at which forests are grown, to serve for all.

A leaf's mean effect and mean cost give its net benefit at any willingness to pay; only the splits depend on one.
Two values call for the same splits if the patients' weights `W = wtp × effect − cost`, taken as one long vector,
point the same way. So the values are spread evenly in the angle of that vector, from a willingness to pay of zero
to an unlimited one, and a rule blends the forests of the two that it lies between. No unit or currency moves them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.rules.benefits import with_reference

_WIDEST_GAP = math.radians(25)
_SHORT_OF_UNLIMITED = 0.99  # of the whole angle


@dataclass(frozen=True)
class ForestWtps:
    """The plane in which the vector W turns, with the cost along its first axis.

    Attributes:
        cost: The length of the vector of costs.
        along, across: The parts of the vector of effects in that direction, and at right angles to it.
    """

    cost: float
    along: float
    across: float

    @classmethod
    def of(cls, contrasts: Array) -> "ForestWtps":
        by_arm = [with_reference(contrasts[..., outcome]) for outcome in (EFFECT, COST)]
        effect, cost = ((each - each.mean(axis=1, keepdims=True)).ravel() for each in by_arm)
        length = float(np.linalg.norm(cost))
        along = float(effect @ cost / length) if length else 0.0
        return cls(length, along, math.sqrt(max(effect @ effect - along**2, 0.0)))

    def _angles(self, wtps: Sequence[float]) -> Array:
        return np.arctan2(np.multiply(wtps, self.across), self.cost - np.multiply(wtps, self.along))

    @cached_property
    def wtps(self) -> list[float]:
        """In ascending order."""
        if not self.cost or self.across <= 1e-6 * abs(self.along):  # W never turns, so any value will do
            return [2 * self.cost / abs(self.along) if self.along else 1.0]
        whole = math.atan2(self.across, -self.along)
        angles = np.linspace(0, _SHORT_OF_UNLIMITED * whole, 1 + math.ceil(whole / _WIDEST_GAP))
        return (self.cost * np.sin(angles) / (self.across * np.cos(angles) + self.along * np.sin(angles))).tolist()

    def weights(self, wtps: Sequence[float]) -> Array:
        """Each forest's part in the rule at each value, shape (wtps, forests). A row has one or two, summing to 1."""
        wanted, grown_at = self._angles(wtps), self._angles(self.wtps)
        return np.column_stack([np.interp(wanted, grown_at, own) for own in np.eye(len(grown_at))])

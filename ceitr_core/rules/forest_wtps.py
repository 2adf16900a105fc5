"""The few values of willingness to pay at which forests are grown, to serve for all.

A leaf's mean effect and mean cost give its net benefit at any willingness to pay; only the splits depend on one.
Two values call for the same splits if the patients' weights `W = wtp × effect − cost`, taken as one long vector,
point the same way. So the values are spread evenly in the angle of that vector, from a willingness to pay of zero
to an unlimited one, and a rule blends the forests of the two that it lies between. No unit or currency moves them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.rules.benefits import with_reference

TUNED_GAP, LIGHT_GAP = math.radians(25), math.radians(50)
"""The widest angle between two forests: for a tuned forest, and for one that only insures the benefit model."""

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
    widest_gap: float

    @classmethod
    def of(cls, contrasts: Array, widest_gap: float = TUNED_GAP) -> "ForestWtps":
        by_arm = [with_reference(contrasts[..., outcome]) for outcome in (EFFECT, COST)]
        effect, cost = ((each - each.mean(axis=1, keepdims=True)).ravel() for each in by_arm)
        length = float(np.linalg.norm(cost))
        along = float(effect @ cost / length) if length else 0.0
        return cls(length, along, math.sqrt(max(effect @ effect - along**2, 0.0)), widest_gap)

    def _angle(self, wtp: float) -> float:
        return math.atan2(wtp * self.across, self.cost - wtp * self.along)

    @cached_property
    def wtps(self) -> list[float]:
        """In ascending order."""
        if not self.cost or self.across <= 1e-6 * abs(self.along):  # W never turns, so any value will do
            return [2 * self.cost / abs(self.along) if self.along else 1.0]
        whole = math.atan2(self.across, -self.along)
        angles = np.linspace(0, _SHORT_OF_UNLIMITED * whole, 1 + math.ceil(whole / self.widest_gap))
        return (self.cost * np.sin(angles) / (self.across * np.cos(angles) + self.along * np.sin(angles))).tolist()

    @cached_property
    def _own_angles(self) -> list[float]:
        return [self._angle(wtp) for wtp in self.wtps]

    def shares(self, wtp: float) -> dict[float, float]:
        """The one or two of `wtps` whose forests make the rule at `wtp`, each with its share."""
        place = float(np.interp(self._angle(wtp), self._own_angles, range(len(self.wtps))))
        below = int(place)
        return {self.wtps[k]: share for k, share in ((below, below + 1 - place), (below + 1, place - below)) if share}

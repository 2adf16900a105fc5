"""A points score: a few items in bands, whole points, and a threshold."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.questions import Split, decide


@dataclass(frozen=True)
class Points:
    """Patients who score `threshold` or more get the arm `above`, and the rest get `below`.

    Each of `steps` is one question, with the points for each answer as its leaves.
    """

    steps: tuple[Split, ...]
    threshold: int
    below: int
    above: int

    @property
    def features(self) -> list[int]:
        return list(dict.fromkeys(step.feature for step in self.steps))

    def scores(self, values: Array) -> Array:
        return np.sum([decide(step, values) for step in self.steps], axis=0)

    def item(self, feature: int) -> "Points":
        """The part of the score that comes from one covariate."""
        return replace(self, steps=tuple(step for step in self.steps if step.feature == feature))

    def least(self, values: Array) -> int:
        """The sum of each item's lowest points. Scores are shown less this, so that each item starts from 0."""
        return sum(int(self.item(feature).scores(values).min()) for feature in self.features)

    def decide(self, values: Array) -> Array:
        return np.where(self.scores(values) >= self.threshold, self.above, self.below)

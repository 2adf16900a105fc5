"""Posterior draws of each patient's incremental effect and cost, kept as parameters."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.benefit.model import BenefitModel, Coefficients
from ceitr_core.common import COST, EFFECT, Array, leading_arm

_PATIENTS_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class Posterior:
    """`draw = model's draw + shift × patient's standard error + forest weight × (forest − model)`.

    Attributes:
        shifts: Shape (draws, arms − 1, 2). Each takes a draw's mean to one bootstrap resample of the AIPW-P increments.
        forest_weights: Shape (draws,). Where the forest disagrees with the model, they widen the draws.
    """

    model: BenefitModel
    draws: Coefficients
    shifts: Array
    forest_weights: Array

    def probabilities(self, values: Array, wtp: float, offset: Array | float, forest: Array | None) -> Array:
        """The share of draws in which each arm is each patient's best, shape (patients, arms).

        Args:
            offset: Added to every draw's contrasts: a one-off change of price.
            forest: The forest's contrasts without that offset, shape (patients, arms − 1, 2).
        """
        found, to_money = np.empty((len(values), self.model.arms)), np.array([wtp, -1.0])
        charge = np.broadcast_to(offset, self.shifts.shape[1:]) @ to_money
        for first in range(0, len(values), _PATIENTS_AT_ONCE):
            rows = slice(first, first + _PATIENTS_AT_ONCE)
            uncalibrated, errors = self.model.uncalibrated(self.model.mean_etas(values[rows]))
            drawn = self.model.drawn(values[rows], self.draws)
            benefits = np.empty((self.model.arms - 1, len(drawn), len(self.shifts)))
            for arm, own in enumerate(benefits):
                own[:] = (errors[:, arm] * to_money) @ self.shifts[:, arm].T + charge[arm]
                own += drawn[:, :, arm, EFFECT] * to_money[EFFECT] - drawn[:, :, arm, COST]
            if forest is not None:
                apart = (forest[rows] - uncalibrated - self.model.shift * errors) @ to_money
                benefits += apart.T[..., None] * self.forest_weights
            best = leading_arm(np.moveaxis(benefits, 0, -1))
            found[rows] = np.column_stack([(best == arm).mean(axis=1) for arm in range(self.model.arms)])
        return found

"""Cox's model of the arm alone: its hazard ratios, and Grambsch and Therneau's test that they stay the same."""

from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.scores.shrinkage import maximise


class CoxModel:
    """With Breslow's rule for ties, and each patient's `weight`."""

    def __init__(self, cohort: Cohort, weight: Array) -> None:
        self.cohort, (times, self._when) = cohort, np.unique(cohort.time, return_inverse=True)
        self._weight = weight * weight.sum() / (weight @ weight)
        leaving, self._deaths = np.zeros((2, len(times), cohort.arm_count))
        np.add.at(leaving, (self._when, cohort.arm), self._weight)
        np.add.at(self._deaths, (self._when, cohort.arm), self._weight * cohort.died)
        self._at_risk, self._dying = np.cumsum(leaving[::-1], axis=0)[::-1], self._deaths.sum(axis=1)

    def _risk(self, log_ratios: Array) -> tuple[Array, Array]:
        """At each time: the whole risk, and the share of it in each arm but the reference."""
        risk = self._at_risk * np.exp(np.append(0.0, log_ratios))
        return risk.sum(axis=1), (risk / risk.sum(axis=1, keepdims=True))[:, 1:]

    def _by_time(self, log_ratios: Array) -> tuple[float, Array, Array]:
        """The partial log-likelihood, and at each time the Schoenfeld residuals and their covariance."""
        (whole, share), deaths, dying = self._risk(log_ratios), self._deaths[:, 1:], self._dying
        covariance = share[:, :, None] * (np.eye(len(log_ratios)) - share[:, None, :])
        value = deaths.sum(axis=0) @ log_ratios - dying @ np.log(whole)
        return value, deaths - dying[:, None] * share, dying[:, None, None] * covariance

    @cached_property
    def log_ratios(self) -> Array:
        """Of each arm against the reference."""

        def likelihood(log_ratios: Array) -> tuple[float, Array, Array]:
            value, residuals, covariance = self._by_time(log_ratios)
            return value, residuals.sum(axis=0), covariance.sum(axis=0)

        others = self.cohort.arm_count - 1
        return maximise(likelihood, np.zeros(others), np.full(others, 1e-6))[0]

    @property
    def errors(self) -> Array:
        """Their robust standard errors, by cluster if there are any (Lin and Wei, 1989)."""
        cohort, when, (whole, share) = self.cohort, self._when, self._risk(self.log_ratios)
        hazard, in_arm = (self._dying / whole)[:, None], np.eye(cohort.arm_count)[cohort.arm, 1:]
        expected = in_arm * np.cumsum(hazard, axis=0)[when] - np.cumsum(hazard * share, axis=0)[when]
        scores = cohort.died[:, None] * (in_arm - share[when]) - np.exp(in_arm @ self.log_ratios)[:, None] * expected
        by_unit = np.column_stack([np.bincount(cohort.units, self._weight * column) for column in scores.T])
        return np.linalg.norm(by_unit @ np.linalg.pinv(self._by_time(self.log_ratios)[2].sum(axis=0)), axis=0)

    @property
    def proportional_p(self) -> float:
        """The score test of a log hazard ratio that changes with the rank of time."""
        (_, residuals, covariance), dying = self._by_time(self.log_ratios), self._dying
        rank = (np.cumsum(dying) - dying / 2) / dying.sum() - 0.5
        plain, cross, squared = (np.tensordot(rank**power, covariance, 1) for power in range(3))
        score = rank @ residuals
        return float(
            chdtrc(len(score), score @ np.linalg.pinv(squared - cross @ np.linalg.pinv(plain) @ cross) @ score)
        )


def proportional_hazards_p(cohort: Cohort) -> float | None:
    """None if nobody died."""
    return CoxModel(cohort, cohort.weights).proportional_p if cohort.died.any() else None

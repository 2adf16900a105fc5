"""Grambsch and Therneau's test that the arms' hazards stay in proportion."""

import numpy as np
from scipy.special import chdtrc

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.scores.shrinkage import maximise


def proportional_hazards_p(cohort: Cohort) -> float:
    """The score test of a log hazard ratio that changes with the rank of time, in a Cox model of the arm alone."""
    times, when = np.unique(cohort.time, return_inverse=True)
    weight, shape = cohort.weights / np.mean(cohort.weights**2), (len(times), cohort.arm_count)
    leaving, deaths = np.zeros(shape), np.zeros(shape)
    np.add.at(leaving, (when, cohort.arm), weight)
    np.add.at(deaths, (when, cohort.arm), weight * cohort.died)
    at_risk, dying = np.cumsum(leaving[::-1], axis=0)[::-1], deaths.sum(axis=1)

    def by_time(log_ratios: Array) -> tuple[float, Array, Array]:
        """Breslow's partial log-likelihood, and at each time the Schoenfeld residuals and their covariance."""
        risk = at_risk * np.exp(np.append(0.0, log_ratios))
        share = (risk / risk.sum(axis=1, keepdims=True))[:, 1:]
        covariance = share[:, :, None] * (np.eye(len(log_ratios)) - share[:, None, :])
        value = deaths[:, 1:].sum(axis=0) @ log_ratios - dying @ np.log(risk.sum(axis=1))
        return value, deaths[:, 1:] - dying[:, None] * share, dying[:, None, None] * covariance

    def likelihood(log_ratios: Array) -> tuple[float, Array, Array]:
        value, residuals, covariance = by_time(log_ratios)
        return value, residuals.sum(axis=0), covariance.sum(axis=0)

    others = cohort.arm_count - 1
    _, residuals, covariance = by_time(maximise(likelihood, np.zeros(others), np.full(others, 1e-6))[0])
    rank = (np.cumsum(dying) - dying / 2) / dying.sum() - 0.5
    plain, cross, squared = (np.tensordot(rank**power, covariance, 1) for power in range(3))
    score = rank @ residuals
    return float(chdtrc(others, score @ np.linalg.pinv(squared - cross @ np.linalg.pinv(plain) @ cross) @ score))

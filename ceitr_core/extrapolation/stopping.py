"""How fast patients stop a treatment, or die on it, late in follow-up. Those still on it at the end go on so."""

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.common import Array


def stopping_rates(cohort: Cohort, end: float) -> tuple[Array, Array]:
    """Each arm's `stops / years on treatment`, over the second half of follow-up to `end`. A death is not a stop.

    Also returns each patient's influence on the logarithm of each arm's rate, shape (patients, arms).
    """
    ends, in_arm = cohort.treated_until, np.eye(cohort.arm_count)[cohort.arm] * cohort.weights[:, None]
    stopped = (ends < cohort.time - TIME_TOLERANCE) & (ends > end / 2) & (ends <= end)
    years = np.clip(np.minimum(ends, cohort.time), end / 2, end) - end / 2
    rates = stopped @ in_arm / np.maximum(years @ in_arm, 1e-12)
    return rates, in_arm * (stopped - rates[cohort.arm] * years)[:, None] / np.maximum(stopped @ in_arm, 1e-12)


def frailty_on_treatment(cohort: Cohort, end: float) -> Array:
    """Each arm's death rate on treatment over that of all its patients, in the same time. The sickest stop first."""
    in_arm = np.eye(cohort.arm_count)[cohort.arm] * cohort.weights[:, None]
    died = cohort.died & (cohort.time > end / 2) & (cohort.time <= end)
    alive, treated = (
        np.clip(each, end / 2, end) - end / 2 for each in (cohort.time, np.minimum(cohort.time, cohort.treated_until))
    )
    expected = died @ in_arm * (treated @ in_arm) / np.maximum(alive @ in_arm, 1e-12)
    return ((died & (cohort.treated_until >= cohort.time - TIME_TOLERANCE)) @ in_arm + 0.5) / (expected + 0.5)

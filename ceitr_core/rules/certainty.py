"""Which recommendations are clear, and which are too close to call."""

from collections.abc import Sequence

import numpy as np

from ceitr_core.common import Array

CLEAR = 0.95
"""A recommendation is clear if its probability of being the best is at least this."""

TOO_CLOSE = -1


def class_names(arms: Sequence[str]) -> Array:
    """The words for each arm's being clearly best and, at `TOO_CLOSE`, for none's."""
    if len(arms) == 2:
        return np.array(["clearly not worth treating", "clearly worth treating", "too close to call"], dtype=object)
    return np.array([*(f"clearly {label}" for label in arms), "too close to call"], dtype=object)


def classify(arm: Array | int, probability: Array | float, arms: Sequence[str]) -> Array:
    """The class of a patient or group for whom `arm` is the best with this probability."""
    return class_names(arms)[np.where(np.greater_equal(probability, CLEAR - 1e-12), arm, TOO_CLOSE)]

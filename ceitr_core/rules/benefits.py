"""From contrasts to net benefits, and from those to an arm.

*Contrasts* are the extra effect and the extra cost of each arm over the reference (arm 0), shape
(..., arms − 1, 2). They hold no willingness to pay, so the same ones serve for any.
"""

import numpy as np

from ceitr_core.common import COST, EFFECT, Array, leading_arm


def with_reference(extra: Array) -> Array:
    """Put the reference arm's zero in front: shape (..., arms − 1) becomes (..., arms)."""
    return np.concatenate([np.zeros((*extra.shape[:-1], 1)), extra], axis=-1)


def for_every_arm(contrasts: Array) -> Array:
    """The same for effect and cost: shape (..., arms − 1, 2) becomes (..., arms, 2)."""
    return np.insert(contrasts, 0, 0.0, axis=-2)


def nmb_of(means: Array, wtp: float) -> Array:
    """`wtp × effect − cost`, in money, from effect and cost on the last axis."""
    return wtp * means[..., EFFECT] - means[..., COST]


def net_benefits(contrasts: Array, wtp: float) -> Array:
    """`wtp × extra effect − extra cost`, in money, shape (..., arms). With two arms, column 1 is the paper's W."""
    return with_reference(nmb_of(contrasts, wtp))


def best_arm(contrasts: Array, wtp: float) -> Array:
    """The arm with the highest net benefit. A tie goes to the earlier arm, so to the reference first."""
    return leading_arm(nmb_of(contrasts, wtp)).astype(np.int64)


def over_reference(benefits: Array) -> Array:
    """The net benefit of the best arm other than the reference. Where it is not positive, the reference is best."""
    return benefits[..., 1:].max(axis=-1)


def under(values: Array, arm: Array) -> Array:
    """Each patient's value under the arm given to them: shape (..., patients, arms) becomes (..., patients)."""
    return values[..., np.arange(len(arm)), arm]

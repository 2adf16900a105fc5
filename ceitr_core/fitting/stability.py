"""Widening a rule's intervals for the noise of learning it (docs/method.md).

Each patient's noise enters a cross-validated mean twice: in their own score, and in the rules that judge the
other folds. Resampling scores sees only the first. The second matters where the folds' rules disagree.
"""

from itertools import combinations

import numpy as np

from ceitr_core.common import Array

COMMON_PATIENTS = 300
_GROWTH = 0.5  # measured by `python -m benchmarks.constants intervals`


def common_rows(patients: int) -> Array:
    """The patients on whom the folds' rules are compared."""
    return np.unique(np.linspace(0, patients - 1, COMMON_PATIENTS).astype(int))


def instability(given: Array) -> Array:
    """For each pair of arms, about the share of patients whom rules from two independent cohorts would swap.

    Two folds' rules differ in 1 / (folds − 1) of their data, and disagreement grows as the square root of that.
    It cannot pass that of dice: ½ between two arms, and 1 − 1 / arms in all.

    Args:
        given: 1 for the arm that a fold's rule gives a patient and 0 for the rest, shape (folds, patients, arms).
            The difference between two such arrays will do too.

    Returns:
        Shape (arms, arms), with pair a < b at [a, b].
    """
    folds, patients, arms = given.shape
    centred = (given - given.mean(axis=0)).reshape(-1, arms)
    between_folds = -2 * centred.T @ centred / ((folds - 1) * patients)
    swapped = np.triu(np.clip(between_folds * (folds - 1) ** _GROWTH, 0, 0.5), 1)
    return swapped / max(1.0, swapped.sum() / (1 - 1 / arms))


def learning_noise(by_arm: Array, given: Array) -> Array:
    """What to add to a rule's resampled means: `Σ √instability(a, b) × noise of (arm b − arm a)` over pairs.

    Each resample borrows the noise of a neighbour, a different one for each pair, which has the right spread and
    is independent of its own. Row 0, the estimate, gets none.

    Args:
        by_arm: `Bootstrap.means` of giving everyone each arm, shape (1 + resamples, arms).
        given: As for `instability`.
    """
    deviations, swapped = by_arm[1:] - by_arm[0], instability(given)
    noise = np.zeros(len(by_arm))
    for step, (a, b) in enumerate(combinations(range(len(swapped)), 2), start=1):
        noise[1:] += np.sqrt(swapped[a, b]) * np.roll(deviations[:, b] - deviations[:, a], step)
    return noise

"""Widening a rule's intervals for the noise of learning it (docs/method.md).

Each patient's noise enters a cross-validated mean twice: in their own score, and in the rules that judge the
other folds. Resampling scores sees only the first. The second matters where the folds' rules disagree.
"""

import numpy as np

from ceitr_core.common import Array

PROBE_PATIENTS = 300


def probe_rows(patients: int) -> Array:
    """The patients on whom the folds' rules are compared."""
    return np.unique(np.linspace(0, patients - 1, PROBE_PATIENTS).astype(int))


def instability(decisions: Array) -> float:
    """About the share of decisions that would differ between rules from two independent cohorts.

    `decisions` has a row per fold. Two folds' rules differ in 1 / (folds − 1) of their data, and disagreement
    grows as the square root of that. Coin tosses disagree half of the time, which is the most.
    """
    between_folds = 2 * decisions.var(axis=0, ddof=1).mean()
    return float(min(0.5, between_folds * np.sqrt(len(decisions) - 1)))


def learning_noise(increments: Array, decisions: Array) -> Array:
    """What to add to a rule's resampled means; zero in row 0, which is the estimate.

    `increments` holds `Bootstrap.means` of treating everyone less treating no one. Each resample borrows its
    neighbour's, which has the right spread and is independent of its own.
    """
    noise = np.zeros_like(increments)
    noise[1:] = np.roll(increments[1:], 1, axis=0) - increments[0]
    return np.sqrt(instability(decisions)) * noise

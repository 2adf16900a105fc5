"""Whether patients predicted to gain more really do."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.fitting.crossfit import HeldOut

_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """The test, and the picture behind it.

    Attributes:
        groups: A row per arm but the reference, and fifth of that arm's predicted benefit: patients, predicted, and
            the realised estimate, low, high, all in money over the reference.
        p_value: One-sided, against "predicted and realised benefit are unrelated"; 1 if predictions never vary.
    """

    groups: pd.DataFrame
    p_value: float


def heterogeneity(held_out: HeldOut) -> Heterogeneity:
    """For every pair of arms, does the realised difference rise with the rank of the predicted one?"""
    cohort, predicted, realised = held_out.cohort, held_out.benefits, held_out.realised
    products = np.zeros(len(cohort))
    for a, b in combinations(range(cohort.arm_count), 2):
        position, difference = _position(held_out, predicted[:, b] - predicted[:, a]), realised[:, b] - realised[:, a]
        products += cohort.weights * (position - cohort.mean(position)) * (difference - cohort.mean(difference))
    groups = pd.concat([_fifths(held_out, arm) for arm in range(1, cohort.arm_count)], ignore_index=True)
    return Heterogeneity(groups, association_p_value(products, cohort.units))


def _position(held_out: HeldOut, predicted: Array) -> Array:
    """Ranks from 0 to 1, within each fold: between folds, a high mean score means low predictions."""
    by_fold = pd.Series(predicted).groupby(held_out.crossfit.scored.fold)
    return ((by_fold.rank() - 0.5) / by_fold.transform("size")).to_numpy()


def _fifths(held_out: HeldOut, arm: int) -> pd.DataFrame:
    cohort, predicted = held_out.cohort, held_out.benefits[:, arm]
    group = (_position(held_out, predicted) * _GROUPS).astype(int)
    labels = np.unique(group)
    members = group[:, None] == labels
    table = intervals(np.column_stack([held_out.by_arm(inside)[:, arm] for inside in members.T]))
    table.insert(0, "predicted", [cohort.mean(predicted, inside) for inside in members.T])
    table.insert(0, "patients", members.sum(axis=0))
    table.insert(0, "fifth", labels + 1)
    return table.assign(arm=cohort.arm_labels[arm])


def association_p_value(products: Array, units: Array) -> float:
    """Test the sum of the products of held-out predictions and scores, both centred, with units independent.

    The variance is doubled. With no heterogeneity, two patients' noise enters the sum twice, once with each
    as the other's training data, which the usual formula counts as independent.
    """
    terms = np.bincount(units, products)
    variance = 2 * len(terms) * terms.var()
    return float(ndtr(-terms.sum() / np.sqrt(variance))) if variance > 0 else 1.0

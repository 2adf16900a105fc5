"""Whether patients predicted to gain more really do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import intervals

_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """Attributes:
    groups: A row per fifth of predicted benefit: patients, predicted, and the realised estimate, low, high.
    p_value: One-sided, against "predicted and realised benefit are unrelated"; 1 if predictions never vary.
    """

    groups: pd.DataFrame
    p_value: float


def heterogeneity(held_out: HeldOut) -> Heterogeneity:
    """Patients are compared within their fold: between folds, a high mean score means low predictions."""
    fold, predicted, realised = held_out.crossfit.scoring.fold, held_out.benefit, held_out.realised
    cohort = held_out.cohort
    by_fold = pd.Series(predicted).groupby(fold)
    position = ((by_fold.rank() - 0.5) / by_fold.transform("size")).to_numpy()
    group = (position * _GROUPS).astype(int)
    labels = np.unique(group)
    members = group[:, None] == labels
    table = intervals(held_out.bootstrap.group_means(held_out.each_realised, members))
    table.insert(0, "predicted", [cohort.mean(predicted, inside) for inside in members.T])
    table.insert(0, "patients", members.sum(axis=0))
    table.insert(0, "fifth", labels + 1)
    centred = cohort.weights * (position - cohort.mean(position))
    return Heterogeneity(table, association_p_value(centred, realised - cohort.mean(realised), cohort.units))


def association_p_value(centred: Array, realised: Array, units: Array) -> float:
    """Test the covariance of held-out predictions and scores, both centred, with units independent.

    The variance is doubled. With no heterogeneity, two patients' noise enters the sum twice, once with each
    as the other's training data, which the usual formula counts as independent.
    """
    terms = np.bincount(units, centred * realised)
    variance = 2 * len(terms) * terms.var()
    return float(ndtr(-terms.sum() / np.sqrt(variance))) if variance > 0 else 1.0

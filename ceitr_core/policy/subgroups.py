"""Held-out results within groups of patients defined by covariates."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.evaluation.groups import SMALLEST_GROUP, bands, compare_groups
from ceitr_core.evaluation.share import Relearned


def subgroups(held_out: HeldOut, name: str, relearned: Relearned) -> pd.DataFrame:
    """A row per group: patients, the share that the rule treats, and the incremental net benefit of treating."""
    cohort = held_out.crossfit.cohort
    group, labels = bands(cohort.covariates, name, 4)
    members = group[:, None] == np.arange(len(labels))
    table = pd.DataFrame({"group": labels, "patients": members.sum(axis=0)})
    units = np.array([len(np.unique(cohort.units[inside])) for inside in members.T])
    large = np.flatnonzero((table["patients"] >= SMALLEST_GROUP) & (units > 1))
    shares = pd.DataFrame(
        [
            relearned.interval(float(cohort.mean(held_out.treated, members[:, k])), members[:, k]).named("share")
            for k in large
        ],
        index=large,
        columns=["share", "share_low", "share_high"],
        dtype=float,
    )
    benefit = intervals(held_out.bootstrap.group_means(held_out.each_realised, members[:, large]))
    return table.join(shares).join(benefit.set_axis(large))


def decision_map(held_out: HeldOut, across: str, up: str) -> pd.DataFrame:
    """A row per cell of a grid over two covariates: patients, the share treated, the mean predicted benefit."""
    covariates = held_out.crossfit.cohort.covariates
    most = int(np.clip(np.sqrt(len(held_out.benefit) / (3 * SMALLEST_GROUP)), 2, 8))
    weight = held_out.cohort.weights
    cells = pd.DataFrame({"share": weight * held_out.treated, "benefit": weight * held_out.benefit, "weight": weight})
    for axis, name in (("across", across), ("up", up)):
        group, labels = bands(covariates, name, most)
        cells[axis] = pd.Categorical.from_codes(group, pd.Index(labels))
    grouped = cells.groupby(["up", "across"], observed=False)
    sums = grouped.sum()
    table = sums[["share", "benefit"]].div(sums["weight"], axis=0).assign(patients=grouped.size())
    table.loc[table["patients"] < SMALLEST_GROUP, ["share", "benefit"]] = np.nan
    return table.reset_index()


def profile(cohort: Cohort, treated: Array, most: int = 4) -> pd.DataFrame:
    """The characteristics that most set the treated apart: each one's mean, or share, in the two groups."""
    columns = ["covariate", "level", "treated", "others"]
    if min(treated.sum(), (~treated).sum()) < SMALLEST_GROUP:
        return pd.DataFrame(columns=columns)
    table = compare_groups(cohort.covariates, treated, cohort.weights)
    table = table.sort_values("difference", key=np.abs, ascending=False, kind="stable")
    return table.drop_duplicates("covariate").head(most)[columns]

"""Held-out results within groups of patients defined by covariates."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.evaluation.groups import SMALLEST_GROUP, bands, compare_groups
from ceitr_core.evaluation.share import Relearned
from ceitr_core.policy.strategies import arms_with_shares
from ceitr_core.rules.benefits import over_reference


def subgroups(held_out: HeldOut, name: str, relearned: Relearned) -> pd.DataFrame:
    """A row per group and arm (of two, only the treated one). Groups that are too small get no figures.

    `share` is the share of the group to whom the rule gives the arm. `estimate` is the group's mean of
    `score(arm) − score(reference)`: the net benefit, in money per patient, of giving the arm to them all.
    """
    cohort = held_out.cohort
    group, labels = bands(cohort.covariates, name, 4)
    members = group[:, None] == np.arange(len(labels))
    sizes = pd.DataFrame({"covariate": name, "group": labels, "patients": members.sum(axis=0)})
    units = np.array([len(np.unique(cohort.units[inside])) for inside in members.T])
    large = np.flatnonzero((sizes["patients"] >= SMALLEST_GROUP) & (units > 1))

    def for_arm(arm: int) -> pd.DataFrame:
        shares = [
            relearned.interval(float(cohort.mean(held_out.arm == arm, inside)), [arm], inside).named("share")
            for inside in members.T[large]
        ]
        benefit = intervals(held_out.bootstrap.group_means(held_out.each_realised[..., arm], members[:, large]))
        share = pd.DataFrame(shares, index=large, columns=["share", "share_low", "share_high"], dtype=float)
        return sizes.join(share).join(benefit.set_axis(large)).assign(arm=cohort.arm_labels[arm])

    return pd.concat(map(for_arm, arms_with_shares(cohort.arm_count))).sort_index(kind="stable").reset_index(drop=True)


def decision_map(held_out: HeldOut, across: str, up: str) -> pd.DataFrame:
    """A row per cell of a grid over two covariates.

    `share` is the share treated, and `benefit` their mean predicted net benefit over the reference. `arm` is the one
    that the rule gives most often there, and `arm_share` how often.
    """
    cohort, given = held_out.cohort, held_out.indicators(held_out.arm)
    most = int(np.clip(np.sqrt(len(cohort) / (3 * SMALLEST_GROUP)), 2, 8))
    axes = []
    for axis, name in (("up", up), ("across", across)):
        group, labels = bands(cohort.covariates, name, most)
        axes.append(pd.Series(pd.Categorical.from_codes(group, pd.Index(labels)), name=axis))
    weighted = pd.DataFrame(given).assign(benefit=over_reference(held_out.benefits)).mul(cohort.weights, axis=0)
    cells = weighted.groupby(axes, observed=False)
    sums, large = cells.sum(), cells.size() >= SMALLEST_GROUP
    by_arm = sums.drop(columns="benefit")
    total = by_arm.sum(axis=1).where(large)
    columns = {
        "share": by_arm.iloc[:, 1:].sum(axis=1) / total,
        "benefit": sums["benefit"] / total,
        "patients": cells.size(),
        "arm": by_arm.idxmax(axis=1).map(dict(enumerate(cohort.arm_labels))).where(large),
        "arm_share": by_arm.max(axis=1) / total,
    }
    return pd.DataFrame(columns).reset_index()


def profile(cohort: Cohort, treated: Array, most: int = 4) -> pd.DataFrame:
    """The characteristics that most set the treated apart: each one's mean, or share, in the two groups."""
    columns = ["covariate", "level", "treated", "others"]
    if min(treated.sum(), (~treated).sum()) < SMALLEST_GROUP:
        return pd.DataFrame(columns=columns)
    table = compare_groups(cohort.covariates, treated, cohort.weights)
    table = table.sort_values("difference", key=np.abs, ascending=False, kind="stable")
    return table.drop_duplicates("covariate").head(most)[columns]

"""Held-out results within groups of patients defined by covariates."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.evaluation.calls import call_group
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import SMALLEST_GROUP, bands, compare_groups
from ceitr_core.evaluation.share import Relearned, share_interval
from ceitr_core.policy.strategies import arms_with_shares
from ceitr_core.rules.benefits import over_reference
from ceitr_core.rules.certainty import class_names

_COLUMNS = [
    "covariate",
    "group",
    "patients",
    "share",
    "share_low",
    "share_high",
    "estimate",
    "low",
    "high",
    "arm",
    "class",
]


def subgroups(held_out: HeldOut, name: str, relearned: Relearned) -> pd.DataFrame:
    """A row per group and arm (of two, only the treated one). Groups that are too small get no figures.

    `share` is the share of the group to whom the rule gives the arm. `estimate` is the group's mean of
    `score(arm) − score(reference)`: the net benefit, in money per patient, of giving the arm to them all. `class`
    says whether one arm is clearly best for the group as a whole.
    """
    cohort, rows = held_out.cohort, []
    group, labels = bands(cohort.covariates, name, 4)
    for number, label in enumerate(labels):
        inside = group == number
        figures: list[dict[str, object]] = [{}] * cohort.arm_count
        if inside.sum() >= SMALLEST_GROUP and len(np.unique(cohort.units[inside])) > 1:
            figures = _figures(held_out, inside, relearned)
        for arm in arms_with_shares(cohort.arm_count):
            names = {"covariate": name, "group": label, "patients": inside.sum(), "arm": cohort.arm_labels[arm]}
            rows.append(names | figures[arm])
    return pd.DataFrame(rows, columns=_COLUMNS)


def _figures(held_out: HeldOut, inside: Array, relearned: Relearned) -> list[dict[str, object]]:
    """One group's, for each arm."""
    cohort, by_arm, other_shares = held_out.cohort, held_out.by_arm(inside), relearned.shares(inside)
    shares = cohort.mean(held_out.indicators(held_out.arm), inside)
    called = {"class": class_names(cohort.arm_labels)[call_group(by_arm)]}
    return [
        {**share_interval(shares, other_shares, [arm]).named("share"), **asdict(Estimate.of(by_arm[:, arm])), **called}
        for arm in range(cohort.arm_count)
    ]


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

"""Results within groups of patients defined by covariates."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ceitr_core.common import SMALLEST_GROUP
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.groups import bands
from ceitr_core.evaluation.treated_proportion import Relearned, share_interval
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.groups import Group, GroupOf
from ceitr_core.policy.strategies import arms_with_shares
from ceitr_core.rules.benefits import net_benefits, over_reference
from ceitr_core.rules.certainty import classify

_FIGURES = [name + end for name in ("cost", "effect", "nmb") for end in ("", "_low", "_high")] + ["verdict", "icer"]
_COLUMNS = [
    *("covariate", "group", "arm", "patients", *_FIGURES, *(f"held_out_{name}" for name in _FIGURES)),
    *("probability", "class", "full_rule_share", "full_rule_share_low", "full_rule_share_high"),
]


def subgroups(expectation: Expectation, name: str, relearned: Relearned, group_of: GroupOf) -> pd.DataFrame:
    """A row per group and arm (`Analysis.subgroups` lists the columns). Groups that are too small get no figures."""
    expectation, cohort, rows = expectation.knowing([name]), expectation.cohort, []
    band, labels = bands(cohort.covariates, name, 4)
    for number, label in enumerate(labels):
        inside = band == number
        group = group_of(expectation, inside)
        is_large = inside[expectation.rows].sum() >= SMALLEST_GROUP and len(np.unique(cohort.units[inside])) > 1
        for arm in arms_with_shares(cohort.arm_count):
            names = {"covariate": name, "group": label, "arm": cohort.arm_labels[arm], "patients": inside.sum()}
            rows.append(names | (_figures(group, arm, relearned) if is_large else {}))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _figures(group: Group, arm: int, relearned: Relearned) -> dict[str, object]:
    held_out, cohort, chances = group.expectation.held_out, group.expectation.cohort, group.probabilities
    shares = cohort.mean(held_out.indicators(held_out.arm), group.members)
    return {
        **group.row(arm),
        "probability": chances[arm],
        "class": classify(int(chances.argmax()), chances.max(), cohort.arm_labels),
        **share_interval(shares, relearned.shares(group.members), [arm]).named("full_rule_share"),
    }


def interaction_p(expectation: Expectation, name: str, group_of: GroupOf) -> float:
    """For the groups of `subgroups`: the least of their tests of interaction in NMB, by Bonferroni's correction."""
    band, labels = bands(expectation.cohort.covariates, name, 4)
    tested = len(labels) if len(labels) > 2 else 1  # of two groups, each is the rest of the other
    sides = [band == number for number in range(tested)]
    groups = [group_of(expectation, side) for side in sides if min(side.sum(), (~side).sum()) >= SMALLEST_GROUP]
    tests = [group.interaction("nmb", arm) for group in groups for arm in range(1, expectation.cohort.arm_count)]
    return min([1.0, *(len(tests) * each for each in tests)])


def levels_differ(expectation: Expectation, name: str) -> bool:
    """Whether any group's expected NMB differs from the other patients' beyond chance, by Bonferroni's correction."""
    expectation, cohort, wtp = expectation.knowing([name]), expectation.cohort, expectation.held_out.settings.wtp
    # The groups are the rule's own, because the answer decides what the criteria may ask.
    group, labels = bands(expectation.held_out.crossfit.trainer.pooling.covariates, name, 4, pooled=False)
    limit = ndtri(1 - 0.025 / (len(labels) if len(labels) > 2 else 1) / (cohort.arm_count - 1))
    for inside in (group == number for number in range(len(labels))):
        if min(inside[expectation.rows].sum(), (~inside)[expectation.rows].sum()) >= SMALLEST_GROUP:
            apart = net_benefits(expectation.within(inside) - expectation.within(~inside), wtp)[:, 1:]
            if (np.abs(apart[0]) > limit * apart[1:].std(axis=0)).any():
                return True
    return False


def decision_map(held_out: HeldOut, across: str, up: str) -> pd.DataFrame:
    """A row per cell of a grid over two covariates.

    `share` is the treated proportion, and `benefit` their mean predicted incremental NMB. `arm` is the one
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

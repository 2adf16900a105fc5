"""The criteria's groups as tables: what each arm adds for them, and the highest price that is worth paying."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import COST, EFFECT, Array, counted
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.clauses import conditions, leaves_of
from ceitr_core.policy.economics import increment_row
from ceitr_core.policy.population import Groups
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.rules.benefits import nmb_of
from ceitr_core.rules.criteria import Checklist, Criteria

EVERYONE = "Everyone"


def group_names(criteria: Criteria, covariates: Covariates) -> list[str]:
    """Such as '3 to 4 points', or 'age is 65 or more and sex is F'. No label changes them."""
    if not isinstance(criteria, Checklist):
        paths = (path for path, *_ in leaves_of(criteria, covariates.values[:0]))
        return [" and ".join(map(str, conditions(path, covariates))) or EVERYONE for path in paths]
    starts = [0, *criteria.starts]
    closed = [
        counted(low, "point") if low == high - 1 else f"{low} to {high - 1} points"
        for low, high in zip(starts, criteria.starts, strict=False)
    ]
    return [*closed, f"{counted(starts[-1], 'point')} or more"]


def lead_over_other_arms(means: Array, wtp: float, arm: int) -> Array:
    """An arm's NMB less that of the best other, from `Groups.together`; shape (1 + draws,)."""
    nmb = nmb_of(means, wtp)
    return nmb[:, arm] - nmb[:, np.where(np.arange(nmb.shape[1]) == arm, -np.inf, nmb[0]).argmax()]


def increments(means: Array, wtp: float, arm: int) -> dict[str, object]:
    """The same arm over the reference, as the columns of a table."""
    own = means[:, arm]
    return increment_row(*map(Estimate.of, (own[:, COST], own[:, EFFECT], nmb_of(own, wtp))))


def groups_table(groups: Groups, names: list[str], choice: Array | None, wtp: float, charged: Array) -> pd.DataFrame:
    """A row per group and arm but the reference (`Analysis.groups` lists the columns). Empty groups have none.

    Args:
        choice: The arm that is advised for each group, unless advice is withheld.
        charged: The one-off charge that is already in each arm's cost.
    """
    labels, rows = groups.population.held_out.cohort.arm_labels, []
    for group in np.flatnonzero(groups.shares[0]).tolist():
        means = groups.means[:, group]
        about = {"group": names[group], "share": groups.shares[0, group]}
        about["advised"] = None if choice is None else labels[choice[group]]
        for arm in range(1, len(labels)):
            price = Estimate.of(charged[arm] + lead_over_other_arms(means, wtp, arm))
            rows.append(about | {"arm": labels[arm]} | increments(means, wtp, arm) | price.named("highest_price"))
    return pd.DataFrame(rows)


def inside_and_outside(groups: Groups, choice: Array, wtp: float, contender: int) -> pd.DataFrame:
    """Each arm among the groups that are given it (`inside`); and the `contender` among those given the reference."""
    labels, rows = groups.population.held_out.cohort.arm_labels, []
    for given in (*range(1, len(labels)), REFERENCE):
        if share := groups.arm_shares(choice)[given]:
            row = {"inside": given != REFERENCE, "share": share, "arm": labels[given or contender]}
            rows.append(row | increments(groups.together(choice == given), wtp, given or contender))
    return pd.DataFrame(rows)

"""What about this group? Each arm against the reference, inside a group of the user's choice and outside it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import SMALLEST_GROUP, Array, InputError, counted
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.files.table import quoted
from ceitr_core.policy.groups import Group, GroupOf
from ceitr_core.policy.own_criteria import members
from ceitr_core.settings import Settings


def enough_members(text: str, cohort: Cohort, settings: Settings) -> tuple[Array, Array, set[str]]:
    """`own_criteria.members`, if there are enough inside and outside to compare the arms."""
    inside, undecided, asked = members(text, cohort, settings)
    for side, group in (("inside", inside), ("outside", ~inside)):
        by_arm = np.bincount(cohort.arm[group], minlength=cohort.arm_count)
        if group.sum() < SMALLEST_GROUP or by_arm.min() < 2 or len(np.unique(cohort.units[group])) < 2:
            raise InputError(
                f"The subgroup {quoted([text])} (--subgroup) has {counted(group.sum(), 'patient')} {side} it. Each "
                f"side needs at least {SMALLEST_GROUP}, with two in each arm"
                f"{' and two clusters' * (cohort.cluster is not None)}. Choose another cut."
            )
    return inside, undecided, asked


@dataclass(frozen=True, eq=False)
class ChosenGroup:
    """`undecided` marks the patients who are outside because a blank left the `text` open for them."""

    text: str
    inside: Group
    undecided: Array

    @classmethod
    def of(cls, text: str, expectation: Expectation, group_of: GroupOf) -> "ChosenGroup":
        inside, undecided, asked = enough_members(text, expectation.cohort, expectation.held_out.settings)
        return cls(text, group_of(expectation.knowing(asked), inside), undecided)


def inside_and_outside(chosen: Iterable[ChosenGroup]) -> pd.DataFrame:
    """A row per subgroup, arm and side (`Analysis.subgroup` lists the columns)."""
    rows = []
    for each in chosen:
        for arm in range(1, each.inside.expectation.cohort.arm_count):
            tests = {f"interaction_p_{name}": each.inside.interaction(name, arm) for name in each.inside.held_out}
            for side in (each.inside, each.inside.others):
                row = {"subgroup": each.text, "inside": side is each.inside, "share": side.share}
                rows.append(row | {"undecided": int((each.undecided & side.members).sum())} | side.row(arm) | tests)
    return pd.DataFrame(rows, columns=None if rows else ["subgroup"])

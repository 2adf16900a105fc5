"""How a file was read, in a few lines that the user can check."""

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import listed
from ceitr_core.files.table import quoted
from ceitr_core.prepare.costing import SUMMED
from ceitr_core.wording.formats import Units, duration, number


def how_it_was_read(cohort: Cohort) -> dict[str, str]:
    return {
        "Arms": f"{_arms(cohort)} From '{cohort.roles.treatment}'.",
        "Cost": _cost(cohort),
        "Effect": _effect(cohort),
        "Follow-up": _follow_up(cohort),
    }


def _arms(cohort: Cohort) -> str:
    labels, sizes = cohort.arm_labels, np.bincount(cohort.arm)
    if cohort.arm_count == 2:
        return f"Treated: '{labels[1]}' ({sizes[1]:,} patients). Control: '{labels[0]}' ({sizes[0]:,})."
    others = listed(f"'{label}' ({size:,})" for label, size in zip(labels[1:], sizes[1:], strict=True))
    return f"Reference: '{labels[0]}' ({sizes[0]:,} patients). Compared with {others}."


def _cost(cohort: Cohort) -> str:
    if not cohort.roles.has_costs:
        return "None is recorded."
    cohort = cohort.as_read or cohort
    columns = cohort.roles.cost_columns or (cohort.roles.cost or "",)
    source = quoted(columns, 4)
    if columns[0].startswith(SUMMED) and cohort.cost_categories:
        source = f"The sum of {quoted(cohort.cost_categories.names, 8)}"
    return f"{source}. {number(np.nansum(cohort.cost.amount) / len(cohort))} is recorded for the average patient."


def _effect(cohort: Cohort) -> str:
    roles = cohort.roles
    if cohort.effect is None:
        return "Life-years, from the follow-up."
    if cohort.as_read and cohort.as_read.effect is None:
        return f"QALYs, from the follow-up, the progression in '{roles.progression_time}' and the stated utilities."
    if roles.utility or roles.utility_columns:
        source = "EQ-5D answers" if roles.value_set else quoted(roles.utility_columns or [roles.utility], 5)
        later = ", ".join(duration(time) for time in (roles.visit_times or ())[1:7])
        return f"QALYs, from {source}: at baseline, {later}{', …' * (len(roles.visit_times or ()) > 7)}."
    source = quoted(roles.effect_columns or [roles.effect or roles.effect_total], 4)
    better = "Lower" if roles.lower_is_better else "Higher"
    return f"{source}, in {Units('', cohort.effect_unit).effects}. {better} is better."


def _follow_up(cohort: Cohort) -> str:
    roles = cohort.roles
    if not cohort.has_follow_up:
        return "No follow-up time: nobody counts as dead or censored."
    source = f"'{roles.time}', in {roles.time_unit}"
    if roles.last_date:
        source = (
            f"From '{roles.entry_date}' to {' or '.join(repr(c) for c in (roles.death_date, roles.last_date) if c)}"
        )
    return f"{source}: up to {duration(cohort.time.max())}. {cohort.died.sum():,} died."

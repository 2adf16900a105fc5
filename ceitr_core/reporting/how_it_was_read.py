"""How a file was read, in a few lines that the user can check."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort, Ledger, Review
from ceitr_core.common import Array, listed
from ceitr_core.evaluation.agreement import arm_means
from ceitr_core.files.table import quoted
from ceitr_core.prepare.costing import SUMMED
from ceitr_core.wording.formats import Units, duration, number
from ceitr_core.wording.names import Names


def how_it_was_read(cohort: Cohort) -> dict[str, str]:
    return {
        "Arms": f"{_arms(cohort)} From '{cohort.roles.treatment}'.",
        "Cost": _cost(cohort),
        "Effect": _effect(cohort),
        "Follow-up": _follow_up(cohort),
    } | ({"Review": _review(cohort, cohort.review)} if cohort.review else {})


def _review(cohort: Cohort, review: Review) -> str:
    measures = f", with {quoted(review.measures.names, 10)} measured" * bool(review.measures.names)
    stopped = f"By '{cohort.roles.continued}', {review.stopped.sum():,}" if cohort.roles.continued else "None"
    return f"At {duration(review.years)}, of {review.attends.sum():,} treated patients{measures}. {stopped} stopped."


def as_observed(cohort: Cohort, names: Names, units: Units) -> pd.DataFrame:
    """A row per arm: its patients, and each outcome's plain mean among those with no blank, and how many have one."""
    table = pd.DataFrame({"Arm": names.arms})

    def count(rows: Array) -> list[str]:
        return [f"{total:,}" for total in np.bincount(cohort.arm[rows], minlength=cohort.arm_count)]

    def add(title: str, values: Array, write: Callable[[float], str]) -> None:
        means = arm_means(cohort, values, cohort.weights * ~np.isnan(values))
        table[f"Observed mean {title}"] = ["–" if np.isnan(mean) else write(mean) for mean in means]

    table["Patients"] = count(np.ones(len(cohort), dtype=bool))
    if cohort.roles.has_costs:
        cost = _recorded(cohort, cohort.cost)
        add("cost", cost, lambda mean: units.money(mean, 0 if abs(mean) >= 100 else None))
        table["Cost missing"] = count(np.isnan(cost))
    if cohort.effect is None:
        add("years followed", cohort.time, number)
    else:
        effect = _recorded(cohort, cohort.effect) * (-1 if cohort.roles.lower_is_better else 1)
        add("effect" if units.effect == "unit of effect" else units.effects, effect, number)
        table["Effect missing"] = count(np.isnan(effect))
    if cohort.has_follow_up:
        table["Died"] = count(cohort.died)
    return table


def _recorded(cohort: Cohort, ledger: Ledger) -> Array:
    """Each patient's total, NaN if it has a blank. A blank in the period in which they were censored is no gap."""
    amount = ledger.amount
    if ledger.boundaries is not None:
        period_end = ledger.boundaries[np.searchsorted(ledger.boundaries, ledger.start + TIME_TOLERANCE)]
        cut_short = ~cohort.died[ledger.patient] & (ledger.stop < period_end - TIME_TOLERANCE)
        amount = np.where(cut_short, np.nan_to_num(amount), amount)
    return np.bincount(ledger.patient, amount, len(cohort))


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
    if columns[0].startswith(SUMMED) and cohort.cost_categories:
        return f"The sum of {quoted(cohort.cost_categories.names, 8)}."
    return f"From {quoted(columns, 4)}."


def _effect(cohort: Cohort) -> str:
    roles = cohort.roles
    if cohort.effect is None:
        return f"{Units('', cohort.effect_unit).effects.capitalize()}, from the follow-up."
    if cohort.as_read and cohort.effect.kind == "records" and not roles.effect_column:
        progression = f", the progression in '{roles.progression_time}'" * bool(cohort.progression)
        return f"QALYs, from the follow-up{progression} and the stated utilities."
    if roles.utility or roles.utility_columns:
        source = "EQ-5D answers" if roles.value_set else quoted(roles.utility_columns or [roles.utility], 5)
        later = ", ".join(duration(time) for time in (roles.visit_times or ())[1:7])
        return f"QALYs, from {source}: at baseline, {later}{', …' * (len(roles.visit_times or ()) > 7)}."
    source = quoted(roles.effect_columns or [roles.effect or roles.effect_total], 4)
    better = " Lower is better." if roles.lower_is_better else " Higher is better." * bool(roles.higher_is_better)
    earlier = f" Blanks are predicted with the help of {quoted(cohort.auxiliary.names)}." if cohort.auxiliary else ""
    return f"{source}, in {Units('', cohort.effect_unit).effects}.{better}{earlier}"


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

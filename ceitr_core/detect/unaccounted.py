"""Columns and rows that bear on the answer, but that the roles leave unused."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import QALY, Cohort
from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import match_ids
from ceitr_core.columns.roles import YEARS_PER_UNIT
from ceitr_core.common import TYPED, Answer, Array, Notice, counted, doubt
from ceitr_core.detect.arm_differences import like_a_dose
from ceitr_core.detect.gives_outcome import effect_and_cost, later_times, ranks_within
from ceitr_core.detect.guess_roles import Guess
from ceitr_core.detect.suspects import BALANCED, is_confirmed, predicts_arm
from ceitr_core.files.table import Table, as_spelled, quoted
from ceitr_core.prepare.costing import SUMMED, named_costs
from ceitr_core.prepare.filters_and_joins import with_combined_id
from ceitr_core.prepare.row_layouts import late_entry

_SAME_MONEY = 0.98  # a rank correlation, above which a column is the cost in another form
_WITHIN = 0.15  # the same, within arm, above which the cost evidently covers a resource
_TOTAL = re.compile(r"\b(total|tot|overall)")
_ENTRY = re.compile(r"\b(entry|enter\w*|enrol\w*)\b|^(t ?)?start( (time|years?|yrs?|months?|weeks?|days?))?$")
_DOSE = re.compile(r"\b(dos\w+|[mµ]?g|mcg|ml|iu|units|gy|days|minutes|mins|hours|steps|id)\b")
_DEATH = re.compile(r"\b(died|dead|death|deceased|mortality|alive|survived)\b")
_LEAST_FEE = 100


def unaccounted(files: Sequence[Table], guess: Guess, cohort: Cohort, horizon: float | None) -> list[Notice]:
    """`files` are the tables before any filter. `horizon` is any that the user stated."""
    checks = (_other_costs, _unpriced, _late_entry, _merged_costs, *[_undated_deaths] * (horizon is None))
    return [*(found for check in checks for found in check(guess, cohort)), *_unmatched_bills(files, guess, cohort)]


def _amounts(guess: Guess, cohort: Cohort, column: str) -> Array | None:
    """Each patient's total, in the cohort's order; None unless the column holds amounts that differ."""
    values, unreadable = guess.patients.rows(column).table.try_numbers(column)
    if unreadable.sum() >= (~np.isnan(values)).sum():
        return None
    totals = guess.patients.totals(column)[cohort.file_position]
    return totals if np.ptp(totals) else None


def _later_unused(cohort: Cohort) -> list[str]:
    return [name for name in cohort.unused_columns if not (vocabulary.is_from_before(name) or name.startswith(SUMMED))]


def _other_costs(guess: Guess, cohort: Cohort) -> Iterator[Notice]:
    """Beside a cost that was guessed, more money or resources that nothing shows it to cover."""
    roles, costs = cohort.roles, named_costs(cohort.roles)
    if not {"cost", "cost_columns"} & set(roles.guessed) or not roles.has_costs or roles.unit_costs:
        return
    if roles.cost_parts and "cost_parts" not in roles.guessed:
        return
    cost, money, counts = effect_and_cost(cohort)[1], list[str](), list[str]()
    for name in _later_unused(cohort):
        is_cost, is_count = bool(vocabulary.cost_columns([name])), vocabulary.counts_resources(name)
        if vocabulary.says_cumulative(name) or not (is_cost or is_count or _may_be_money(guess, cohort, name)):
            continue
        if (amounts := _amounts(guess, cohort, name)) is None or (not is_count and np.isin(amounts, range(8)).all()):
            continue
        if is_cost and not is_count:
            money += [] if _is_in_cost(name, amounts, cost, cohort) else [name]
        elif predicts_arm(cohort, amounts, False, BALANCED) and not _is_covered(amounts, cost, cohort.arm):
            (counts if is_count else money).append(name)
    parts = tuple(roles.cost_parts or costs) if not costs else tuple(costs)
    role = "cost_parts" if not costs else "cost_columns" if roles.cost_columns else "cost"
    alone = Answer("It is included, or not wanted", **{role: parts[0] if role == "cost" else parts})
    if_not = f"If not, name the cost as it stands with --{role.replace('_', '-')}."
    if money:
        message = f"Should {quoted(money)} be added to {quoted(parts, 2)}? If so, name them all with --cost-parts."
        # One that only the treated have a value of is blank for the rest, and would raise a further question.
        blanks = any(guess.patients.rows(name).table.blank(name).any() for name in money) and not np.isnan(cost).any()
        added: dict[str, object] = {"cost_parts": (*parts, *money)} | ({"blank_costs": "zero"} if blanks else {})
        message += " Its blanks count as zero with --blank-costs zero." * blanks
        yield doubt(
            "costs_not_added",
            f"{message} {if_not}",
            Answer("Add it" + ", with blanks as zero" * blanks, **added),
            alone,
        )
    if counts:
        message = (
            f"The arms differ in {quoted(counts)}, and {quoted(parts, 2)} does not seem to cover that. Should it be "
            "priced? If so, give --unit-costs, and name the cost in --cost-parts."
        )
        yield doubt("unpriced", f"{message} {if_not}", Answer("Unit costs", unit_costs=TYPED, cost_parts=parts), alone)


def _may_be_money(guess: Guess, cohort: Cohort, name: str) -> bool:
    """By its name or, as 'Implant' may be, by large amounts that one arm alone has."""
    if vocabulary.names_money(name):
        return True
    if _DOSE.search(vocabulary.spaced(name)) or vocabulary.why_not_covariate(name):
        return False
    amounts = _amounts(guess, cohort, name)
    means = np.bincount(cohort.arm, np.zeros(len(cohort)) if amounts is None else amounts) / np.bincount(cohort.arm)
    return bool(means.min() == 0 and means.max() >= _LEAST_FEE)


def _is_in_cost(name: str, amounts: Array, cost: Array, cohort: Cohort) -> bool:
    """Whether another cost is the same money in another form, a total of the periods, or evidently part of a total."""
    if cohort.roles.cost_parts and (named_costs(cohort.roles) or not (amounts > cost + 1).any()):  # a subtotal
        return True
    if pd.Series(cost).rank().corr(pd.Series(amounts).rank()) > _SAME_MONEY:
        return True
    if cohort.roles.layout != "totals" and _TOTAL.search(vocabulary.spaced(name)):
        return bool((amounts >= 0.99 * np.nan_to_num(cost)).mean() > 0.9)
    within_total = _TOTAL.search(vocabulary.spaced(cohort.roles.cost or "")) and not (amounts > cost + 1).any()
    return bool(within_total) and _is_covered(amounts, cost, cohort.arm)


def _is_covered(amounts: Array, cost: Array, arm: Array) -> bool:
    """Whether the cost rises with a resource among the patients of an arm."""
    frame = pd.DataFrame({"amount": ranks_within(amounts, arm), "cost": ranks_within(cost, arm)})
    varies = pd.Series(amounts).groupby(arm).transform("nunique") > 1
    return bool(frame[varies].corr().iloc[0, 1] > max(_WITHIN, 2 / np.sqrt(max(varies.sum(), 1))))


def _unpriced(guess: Guess, cohort: Cohort) -> Iterator[Notice]:
    """Where the cost is made of counts, one with no price would be free. One arm may alone have it, under any name."""
    if not cohort.roles.unit_costs or named_costs(cohort.roles):
        return
    found = []
    for name in _later_unused(cohort):
        if (amounts := _amounts(guess, cohort, name)) is not None and vocabulary.why_not_covariate(
            name
        ) != vocabulary.A_LABEL:
            is_dose = like_a_dose(amounts, cohort.arm) and len(np.unique(amounts)) > cohort.arm_count
            found += [name] if vocabulary.counts_resources(name) or (is_dose and amounts.min() == 0) else []
    if found:
        message = (
            f"{quoted(found, 10)} has no unit cost. What does one cost? Add it to --unit-costs, with 0 if it is free."
        )
        yield doubt("unpriced", message, Answer("Unit costs", unit_costs=TYPED))


def _late_entry(guess: Guess, cohort: Cohort) -> Iterator[Notice]:
    """With a row per patient, a time of entry that is never past the end of follow-up is on the same clock."""
    names = [*cohort.unused_columns, *cohort.covariates.names] if cohort.has_follow_up else []
    for name in (name for name in names if _ENTRY.search(vocabulary.spaced(name))):
        if is_confirmed(cohort, name) or guess.patients.share_varying(name):
            continue
        if (entry := _amounts(guess, cohort, name)) is not None and later_times({name: entry}, cohort.time):
            longest = cohort.time.max() / YEARS_PER_UNIT[cohort.roles.time_unit or "years"]
            if late := late_entry(name, entry, longest):
                yield replace(late, message=f"{late.message} If it is no such time, list it in --confirm-baseline.")


def _undated_deaths(guess: Guess, cohort: Cohort) -> Iterator[Notice]:
    """QALYs of under two years each are a short trial's, whose extra survivors go on to live years that they omit."""
    if cohort.has_follow_up or "time" not in cohort.roles.guessed or cohort.effect_unit != QALY:
        return
    if np.nanmax(effect_and_cost(cohort)[0], initial=0) >= 2:
        return
    patients = guess.patients
    marks = [name for name in _later_unused(cohort) if _DEATH.search(vocabulary.spaced(name))]
    for name in (name for name in marks if patients.level_count(name) == 2 and not patients.share_varying(name)):
        if predicts_arm(cohort, patients.labels(name)[0][cohort.file_position], True, BALANCED):
            yield doubt(
                "undated_deaths",
                f"The arms differ in '{name}', but the QALYs end with the trial. Should the survivors' later years "
                "count? If so, add each patient's follow-up time to the file, and use --extrapolate. To count only "
                "the trial, give its years with --horizon, or use --time ''.",
                Answer("Count only the trial", time=""),
            )
            return


def _merged_costs(guess: Guess, cohort: Cohort) -> Iterator[Notice]:
    merged = [column for table in guess.tables for column in table.merged if column in dict(cohort.headings)]
    if (merged := [name for name in merged if name != cohort.roles.effect_total]) and cohort.roles.layout in (
        "long",
        "billing",
        "visits",
    ):
        yield doubt(
            "merged_costs",
            f"Cells of {quoted(merged)} are merged over several rows. Is that amount for each row, or for them all? "
            "Unmerge them, and give each row its own.",
        )


def _unmatched_bills(files: Sequence[Table], guess: Guess, cohort: Cohort) -> Iterator[Notice]:
    """Bills that match nobody, beside patients with none, are likely those patients' own under other ids."""
    roles, bills = cohort.roles, guess.patients.files[-1]
    if len(files) <= 1 + len(roles.join or ()) or roles.blank_costs or not roles.id:
        return
    everyone = with_combined_id(files[0], roles.id)
    ids, billed = everyone.text(as_spelled(everyone.columns, roles.id) or "")[1], bills.table.text(roles.id)[1]
    strangers = np.array(billed)[match_ids(ids, billed) < 0]
    unbilled = cohort.ids[~np.isin(cohort.file_position, bills.patient)]
    if len(strangers) and len(unbilled):
        yield doubt(
            "unmatched_bills",
            f"In column '{roles.id}', {bills.table.name} has {counted(len(strangers), 'id')} that no patient has, and "
            f"{counted(len(unbilled), 'patient')} had no row there. Write the ids the same way in both files. If they "
            "are different people, say what having no row means with --blank-costs.",
            *([Answer("They cost nothing", blank_costs="zero")] if roles.layout == "billing" else []),
            Answer("Their costs are unknown", blank_costs="missing"),
            ids=f"{quoted(strangers, 3)} in the costs, and {quoted(unbilled, 3)} among the patients",
        )

"""Putting columns whose roles are settled together as a `Cohort`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ceitr_core.cohort import categories
from ceitr_core.cohort.arms import check_arm_sizes, read_arms
from ceitr_core.cohort.cohort import (
    EVENT_FREE_YEAR,
    LIFE_YEAR,
    OTHER_UNIT,
    QALY,
    Causes,
    Cohort,
    Covariates,
    Ledger,
    ranks,
)
from ceitr_core.cohort.covariates import read_auxiliary, read_covariates
from ceitr_core.cohort.currency import read_currency
from ceitr_core.cohort.imputations import pooled, unstack
from ceitr_core.cohort.layouts import Outcomes, baseline_covariates
from ceitr_core.cohort.lost_patients import follow_up_of_survivors, left_out_notices, refuse_losses
from ceitr_core.cohort.mortality import place_in_table, read_people, with_age_and_sex
from ceitr_core.cohort.progression import read_progression
from ceitr_core.cohort.review import with_review
from ceitr_core.cohort.role_checks import checked
from ceitr_core.cohort.sampling import (
    chance_doubts,
    read_clusters,
    read_propensity,
    read_weights,
    shares_by_period,
    trial_periods,
    weight_doubts,
)
from ceitr_core.cohort.states import read_states, read_treatment_end
from ceitr_core.cohort.visit_window import close_visit_window
from ceitr_core.columns import vocabulary
from ceitr_core.columns.codings import event_notices, read_causes, read_deaths
from ceitr_core.columns.patients import Patients, identify
from ceitr_core.columns.roles import YEARS_PER_UNIT, Roles
from ceitr_core.columns.units import PERIOD_NAMES, which_unit
from ceitr_core.common import Array, Notice, counted
from ceitr_core.files.cells import natural_key
from ceitr_core.files.table import Table, all_columns, quoted
from ceitr_core.prepare.costing import SUMMED, Priced, count_columns, money_columns, parts_by_visit, priced_columns
from ceitr_core.prepare.missing_codes import refuse_codes
from ceitr_core.prepare.row_layouts import LAST_ROW

_LONGEST_FOLLOW_UP = 120  # years
SHARE_GIVEN = "share given"
"""Begins the name of each covariate that stands for `Roles.strata`."""


def build_cohort(tables: Sequence[Table], roles: Roles) -> Cohort:
    """Build the cohort from roles that need no more guessing."""
    roles = checked(roles, all_columns(tables))
    if roles.life_table:
        roles = with_age_and_sex(tables, roles)
    if not roles.imputation:
        return _one_cohort(tables, roles)
    stack = unstack(tables, roles.imputation, roles.id)
    first = _one_cohort(stack.imputed[0], roles)
    others = [_one_cohort(copy, roles, None if roles.id else first.file_position) for copy in stack.imputed[1:]]
    return pooled([first, *others], stack)


def _one_cohort(tables: Sequence[Table], roles: Roles, order: Array | None = None) -> Cohort:
    """`order` holds the patients' positions in the file, if they must line up with those of another copy."""
    everyone = identify(tables, roles.id, roles.treatment)
    arms = read_arms(everyone, roles)
    priced = priced_columns(roles, all_columns(tables))
    _refuse_missing_codes(everyone, roles, priced)
    time, ended_notices = follow_up_of_survivors(everyone, roles, _follow_up(everyone, roles))
    refuse_losses(everyone, roles, arms, time)
    unusable = {"another arm": arms.in_another, "no arm": np.isnan(arms.arm), "no follow-up time": np.isnan(time)}
    period = trial_periods(everyone, roles, arms.arm) if roles.trial_period else None
    if period is not None:
        chances = shares_by_period(period, np.where(np.isnan(time), np.nan, arms.arm), len(arms.labels))
        unusable["no patient of the other arm in their period, and so nobody to compare with"] = (
            chances.min(axis=1) == 0
        )
    reason = np.select(list(unusable.values()), list(unusable), "")
    left_out = tuple(zip(everyone.ids[reason != ""].tolist(), reason[reason != ""].tolist(), strict=True))
    if order is None:
        order = _canonical_order(
            everyone, roles, np.append(ranks(arms.labels), -1)[np.nan_to_num(arms.arm, nan=-1).astype(int)], time
        )
    order = order[reason[order] == ""]
    patients, arm, time = everyone.select(order), arms.arm[order].astype(np.int64), time[order]
    check_arm_sizes(arm, arms.labels, roles)

    died = read_deaths(patients, roles) if roles.time else np.zeros(len(arm), dtype=bool)
    causes = Causes(*read_causes(patients, roles, died)) if roles.died and died.any() else None
    time, window_notices = close_visit_window(time, died, roles)
    outcomes = Outcomes(patients, roles, time, died)
    cost, effect = outcomes.cost(), outcomes.effect()
    added = _baseline_visit_left_out(roles)
    adjusted_for = replace(roles, covariates=(*(roles.covariates or ()), *added))
    covariates, covariate_notices = read_covariates(patients, adjusted_for, outcomes.baseline)
    modifiers = covariates.names if roles.modifiers is None else roles.modifiers
    propensity = read_propensity(patients, roles, arms.labels)
    if period is not None:  # arms are compared within periods, so that a trend over time cannot pass for an effect
        covariates = _with_period(covariates, str(roles.trial_period), period[order])
        propensity = chances[order] if len(arms.labels) > 2 else chances[order, 1]
    if roles.strata:
        covariates = _with_shares(covariates, patients, roles.strata, arm, arms.labels)
    people = read_people(patients, roles)
    mortality, mortality_notices = (
        place_in_table(roles.life_table, people) if roles.life_table and people else (None, [])
    )
    currency, currency_notices = read_currency(patients, [*money_columns(roles, priced), *count_columns(roles, priced)])
    notices = [
        *currency_notices,
        *mortality_notices,
        *(n for table in tables for n in table.notices),
        *patients.notices,
        *arms.notices,
        *left_out_notices(left_out),
        *ended_notices,
        *window_notices,
        *_harm_notices(roles),
        *event_notices(patients, roles),
        *weight_doubts(tables, roles),
    ]
    if added:
        message = (
            f"The results are also adjusted for {quoted(added)}, because a chance difference at baseline would "
            "otherwise pass for an effect of treatment. The rule uses only the covariates that were named."
        )
        notices.append(Notice("baseline_added", message))
    tailor = (roles.covariates or ()) if roles.tailor is None else roles.tailor
    auxiliary = read_auxiliary(patients, roles)
    used = {*roles.structural_columns(), *priced, *covariates.names, *(auxiliary.names if auxiliary else ())}
    used |= {*(roles.review_covariates or ())}
    outcome_columns = [*money_columns(roles, priced), *filter(None, [roles.effect_column])]
    cohort = Cohort(
        ids=patients.ids,
        given_ids=patients.given_ids(roles.id),
        arm=arm,
        arm_labels=arms.labels,
        time=time,
        died=died,
        cost=cost,
        effect=effect,
        effect_unit=_effect_unit(patients, roles),
        covariates=covariates,
        tailor=tuple(name for name in tailor if name != roles.trial_period),
        modifiers=modifiers,
        propensity=propensity,
        cluster=read_clusters(patients, roles, arm, arms.labels),
        first_visit=outcomes.first_visit,
        file_position=order,
        roles=roles,
        unused_columns=tuple(c for table in tables for c in table.columns if c not in used),
        description=f"{counted(len(arm), 'patient')}, {_describe_costs(roles, cost)}",
        notices=tuple(dict.fromkeys([*notices, *outcomes.notices, *covariate_notices])),
        left_out=left_out,
        cost_categories=categories.recorded_totals(patients, priced, roles, outcomes.first_visit),
        category_ledgers=categories.ledgers(outcomes, priced),
        column_labels=_column_labels(tables, (*covariates.names, *(roles.review_covariates or ()))),
        mortality=mortality,
        people=people,
        summed_from=tuple(
            (name, tuple((column, priced[column].price) for column in members))
            for name, members in parts_by_visit(priced).items()
        ),
        progression=read_progression(patients, roles, time, died),
        states=read_states(patients, roles, died),
        treatment_ends=read_treatment_end(patients, roles, time),
        sampling_weights=read_weights(patients, roles),
        currency=currency,
        auxiliary=auxiliary,
        causes=causes if causes and len(causes.labels) > 1 else None,
        headings=tuple((column, patients.heading(column)) for column in outcome_columns),
    )
    cohort = with_review(cohort, outcomes, priced) if roles.review else cohort
    return replace(cohort, notices=(*cohort.notices, *chance_doubts(cohort.known_chances, arm, arms.labels, roles)))


def _with_shares(
    covariates: Covariates, patients: Patients, column: str, arm: Array, arms: Sequence[str]
) -> Covariates:
    """Each arm's share of a patient's stratum is all that it says of the arm, however many strata there are."""
    shares = shares_by_period(np.nan_to_num(patients.labels(column)[0], nan=-1), arm, len(arms))[:, 1:]
    names = tuple(f"{SHARE_GIVEN} {label} in {column}" for label in arms[1:])
    levels = (*covariates.levels, *[()] * len(names))
    return Covariates((*covariates.names, *names), levels, np.column_stack([covariates.values, shares]))


def _with_period(covariates: Covariates, name: str, period: Array) -> Covariates:
    others = covariates.only(np.array(covariates.names, dtype=object) != name)
    numbers, codes = np.unique(period, return_inverse=True)
    levels = tuple(f"Period {number + 1}" for number in numbers)
    return Covariates((*others.names, name), (*others.levels, levels), np.column_stack([others.values, codes]))


def _column_labels(tables: Sequence[Table], names: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """What the file calls each of these columns, with its unit in brackets."""
    found = {}
    for table in tables:
        for name in names:
            label, unit = (table.labels.get(name) or "").strip(), table.units.get(name)
            if label or unit:
                found[name] = (label or name.replace("_", " ")) + (f" ({unit})" if unit and unit not in label else "")
    return tuple(found.items())


def _baseline_visit_left_out(roles: Roles) -> list[str]:
    """The first visit's utility and cost, if there are covariates to adjust for and they are not among them."""
    first_visit = [*(roles.utility_columns or ())[:1], *baseline_covariates(roles)]
    return [name for name in first_visit if roles.covariates and name not in roles.covariates]


def _refuse_missing_codes(patients: Patients, roles: Roles, priced: Priced) -> None:
    """Look at the columns as they came, not at those that were worked out from them."""
    money, counts = money_columns(roles, priced), count_columns(roles, priced)
    others = [roles.time, roles.effect, roles.effect_total, roles.utility, *(roles.effect_columns or ())]
    others += [*(roles.utility_columns or ()), *counts]
    for name in (*(roles.covariates or ()), *(roles.review_covariates or ())):
        if name not in (*(roles.categorical or ()), *baseline_covariates(roles)):
            (money if vocabulary.cost_columns([name]) else others).append(name)
    money_read, others_read = (
        [name for name in names if name and not name.startswith(SUMMED)] for names in (money, others)
    )
    refuse_codes(patients, roles, money_read, others_read)
    for column in counts:
        table = patients.rows(column).table
        table.refuse(column, table.numbers(column) < 0, "is a negative count", "Correct it, or leave it blank.")


def _harm_notices(roles: Roles) -> list[Notice]:
    message = f"Lower is better in '{roles.effect_column}', so it counts as a negative effect: a gain is a fall in it."
    return [Notice("lower_is_better", message)] if roles.lower_is_better else []


def _follow_up(patients: Patients, roles: Roles) -> Array:
    if not roles.time:
        return np.full(len(patients), np.inf)
    if not roles.time_unit:
        raise which_unit("time_unit", roles.time.removesuffix(LAST_ROW), patients.first_numbers(roles.time))
    time = patients.numbers(roles.time) * YEARS_PER_UNIT[roles.time_unit]
    patients.refuse(roles.time, time < 0, "is negative", "Follow-up time must be zero or more.")
    problem = f"is over {_LONGEST_FOLLOW_UP} years when read as {roles.time_unit}"
    patients.refuse(roles.time, time > _LONGEST_FOLLOW_UP, problem, "Give its unit with --time-unit, such as days.")
    return time


def _canonical_order(patients: Patients, roles: Roles, arm: Array, time: Array) -> Array:
    """By id or, with no id, by content, so that the order of the file's rows changes nothing."""
    if roles.id:
        ids: list[str] = patients.ids.tolist()
        return np.array(sorted(range(len(ids)), key=lambda index: (natural_key(ids[index]), ids[index])))
    keys = [arm, time]
    for column in [*roles.structural_columns(), *(roles.covariates or ()), *(roles.review_covariates or ())]:
        if column != roles.treatment:
            values, unreadable = patients.rows(column).table.try_numbers(column)
            keys.append(patients.labels(column)[0] if unreadable.any() else values)
    return np.lexsort(keys[::-1])


def _effect_unit(patients: Patients, roles: Roles) -> str:
    if roles.utility or roles.utility_columns:
        return QALY
    if not roles.effect_column or roles.effect_column == roles.time:
        said = [patients.heading(column) for column in (roles.time, roles.event) if column]
        if not roles.effect_column or roles.time_unit == "years":
            return EVENT_FREE_YEAR if any(map(vocabulary.names_another_endpoint, said)) else LIFE_YEAR
    heading = patients.heading(roles.effect_column)
    return (
        QALY if vocabulary.names_qalys(heading) else LIFE_YEAR if vocabulary.names_life_years(heading) else OTHER_UNIT
    )


def _describe_costs(roles: Roles, cost: Ledger) -> str:
    if not roles.has_costs:
        return "no recorded costs"
    if cost.boundaries is None:
        return counted(len(cost.amount), "billing record") if cost.kind == "records" else "one total cost each"
    lengths, span = np.diff(cost.boundaries), f"{cost.boundaries[-1]:.4g} year{'s' * bool(cost.boundaries[-1] != 1)}"
    if roles.layout == "visits":
        return f"{len(cost.boundaries)} visits over {span}"
    often = next((f"{name} " for years, name in PERIOD_NAMES.items() if np.allclose(lengths, years, rtol=0.02)), "")
    text = counted(len(lengths), f"{often}cost {'column' if roles.layout == 'wide' else 'interval'}")
    return text if often else f"{text} over {span}"

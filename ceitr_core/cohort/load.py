"""Putting a file's columns together as a `Cohort`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ceitr_core.cohort.codings import read_arms, read_deaths
from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.cohort.covariates import read_covariates
from ceitr_core.cohort.guess import baseline_covariates, guess_roles
from ceitr_core.cohort.imputations import pooled, unstack
from ceitr_core.cohort.layouts import Outcomes, baseline_name
from ceitr_core.cohort.patients import Patients, identify
from ceitr_core.cohort.roles import EFFECT_ROLES, OUTCOME_FAMILIES, SINGLE_COLUMNS, YEARS_PER_UNIT, Roles, flag
from ceitr_core.cohort.sampling import read_clusters, read_propensity, read_weights, unused_weight_notices
from ceitr_core.cohort.units import PERIOD_NAMES
from ceitr_core.cohort.visit_window import close_visit_window
from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files import limits
from ceitr_core.files.cells import natural_key
from ceitr_core.files.reading import Source, Upload, read_table
from ceitr_core.files.table import Table, all_columns, quoted

_LONGEST_FOLLOW_UP = 120  # years


def load_cohort(
    data: Source,
    costs: Source | None = None,
    *,
    sheet: str | None = None,
    costs_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    catalog: str | Path | Upload | None = None,
    **roles: Any,
) -> Cohort:
    """Read and check patient-level data.

    Args:
        data: A DataFrame, or the path of a file in any supported format.
        costs: The cost rows, if they are in a second table; joined on the id.
        sheet, costs_sheet: The Excel sheet or R object to read.
        encoding, decimal: The code page, and "point" or "comma"; needed only where the file leaves doubt.
        catalog: A SAS catalogue of value labels.
        **roles: Column roles named like the command line's options, such as `treatment="arm"` or
            `covariates=["age", "sex"]`. Those left out are guessed; `Cohort.roles` shows the outcome.

    Raises:
        InputError: Naming the column, the first rows at fault and the fix.
    """
    tables = read_tables(data, costs, sheet, costs_sheet, encoding, decimal, catalog)
    return build_cohort(tables, guess_roles(tables, Roles(**roles)).roles)


def read_tables(
    data: Source,
    costs: Source | None,
    sheet: str | None,
    costs_sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    catalog: str | Path | Upload | None,
) -> list[Table]:
    tables = [read_table(data, sheet, encoding, decimal, catalog)]
    if costs is not None:
        tables.append(read_table(costs, costs_sheet, encoding, decimal, sheet_option="costs_sheet"))
    return tables


def build_cohort(tables: Sequence[Table], roles: Roles) -> Cohort:
    """Build the cohort from roles that need no more guessing."""
    roles = _checked(roles, tables)
    if not roles.imputation:
        return _one_cohort(tables, roles)
    stack = unstack(tables, roles.imputation, roles.id)
    first = _one_cohort(stack.imputed[0], roles)
    others = [_one_cohort(copy, roles, None if roles.id else first.file_position) for copy in stack.imputed[1:]]
    return pooled([first, *others], stack)


def _one_cohort(tables: Sequence[Table], roles: Roles, order: Array | None = None) -> Cohort:
    """`order` holds the patients' positions in the file, if they must line up with those of another copy."""
    everyone = identify(tables, roles.id, roles.treatment)
    arm, other_arm, arm_labels = read_arms(everyone, roles)
    time = _follow_up(everyone, roles)
    reason = np.select([other_arm, np.isnan(arm), np.isnan(time)], ["another arm", "no arm", "no follow-up time"], "")
    left_out = tuple(zip(everyone.ids[reason != ""].tolist(), reason[reason != ""].tolist(), strict=True))
    if order is None:
        order = _canonical_order(everyone, roles, arm, time)
    order = order[reason[order] == ""]
    patients, arm, time = everyone.select(order), arm[order].astype(np.int64), time[order]
    _check_arm_sizes(arm, arm_labels, roles)

    died = read_deaths(patients, roles) if roles.time else np.zeros(len(arm), dtype=bool)
    time, window_notices = close_visit_window(time, died, roles)
    outcomes = Outcomes(patients, roles, time, died)
    cost, effect = outcomes.cost(), outcomes.effect()
    added = _baseline_visit_left_out(roles)
    adjusted_for = replace(roles, covariates=(*(roles.covariates or ()), *added))
    covariates, covariate_notices = read_covariates(patients, adjusted_for, outcomes.baseline)
    notices = [
        *(n for table in tables for n in table.notices),
        *patients.notices,
        *_left_out_notices(left_out),
        *window_notices,
        *unused_weight_notices(tables, roles),
    ]
    if added:
        message = (
            f"The results are also adjusted for {quoted(added)}, because a chance difference at baseline would "
            "otherwise pass for an effect of treatment. The rule uses only the covariates that were named."
        )
        notices.append(Notice("baseline_added", message))
    used = {*roles.structural_columns(), *covariates.names}
    return Cohort(
        ids=patients.ids,
        arm=arm,
        arm_labels=arm_labels,
        time=time,
        died=died,
        cost=cost,
        effect=effect,
        effect_unit=_effect_unit(roles),
        covariates=covariates,
        tailor=(roles.covariates or ()) if roles.tailor is None else roles.tailor,
        modifiers=covariates.names if roles.modifiers is None else roles.modifiers,
        propensity=read_propensity(patients, roles),
        cluster=read_clusters(patients, roles, arm),
        first_visit=outcomes.first_visit,
        file_position=order,
        roles=roles,
        unused_columns=tuple(c for table in tables for c in table.columns if c not in used),
        description=f"{counted(len(arm), 'patient')}, {_describe_costs(roles, cost)}",
        notices=tuple(dict.fromkeys([*notices, *outcomes.notices, *covariate_notices])),
        left_out=left_out,
        sampling_weights=read_weights(patients, roles),
    )


def _checked(roles: Roles, tables: Sequence[Table]) -> Roles:
    """Refuse roles that are missing or contradict each other; put covariates in the file's order."""
    columns = all_columns(tables)

    def need(role: str, what: str, alternative: str = "") -> ChoiceNeeded:
        message = f"Which column holds {what}? Name it with {flag(role)}{alternative}. The columns are "
        return ChoiceNeeded(f"{message}{quoted(columns, 15)}.", role, columns)

    if not roles.treatment:
        raise need("treatment", "the treatment arm")
    if not (roles.cost or roles.cost_columns):
        raise need("cost", "the cost", ", or a column per period with --cost-columns")
    if roles.time and not roles.event:
        raise need(
            "event",
            f"whether follow-up in '{roles.time}' ended in death",
            " (or give --time '' for no follow-up)",
        )
    if roles.event and not roles.time:
        raise need("time", f"the follow-up time that goes with '{roles.event}'")
    effects = [role for role in EFFECT_ROLES if getattr(roles, role)]
    if not effects and not roles.time:
        raise need("effect", "the health effect", ", or give --time and --event to use life-years")
    if roles.layout in ("long", "billing", "visits") and not roles.id:
        raise need("id", "the patient's id")
    if roles.layout == "billing" and not (roles.start and roles.stop):
        raise need("stop" if roles.start else "start", "the other end of each billing record")
    timings = [role for role in ("cost_columns", "interval_end", "stop", "visit") if getattr(roles, role)]
    for clash in (effects, timings, ["cost", "cost_columns"] if roles.cost and roles.cost_columns else []):
        if len(clash) > 1:
            raise InputError(f"Give only one of {' and '.join(map(flag, clash))}: they are different layouts.")

    claimed: dict[str, str] = {}
    named = [(role, getattr(roles, role)) for role in SINGLE_COLUMNS if role != "cluster"]
    for role, column in named + [(r, c) for r in OUTCOME_FAMILIES for c in getattr(roles, r) or ()]:
        if column in claimed and {claimed[column], role} != {"time", "effect"}:
            raise InputError(f"Column '{column}' is named for both {flag(claimed[column])} and {flag(role)}.")
        if column:
            claimed[column] = role

    derived = baseline_covariates(roles)
    lists = {
        role: {baseline_name(name) if baseline_name(name) in derived else name for name in names}
        for role in ("covariates", "tailor", "modifiers")
        if (names := getattr(roles, role)) is not None
    }
    for name in lists.get("covariates", ()):
        if name not in columns + derived:
            raise InputError(f"There is no column '{name}' (--covariates).")
        if name in claimed and (name,) != (roles.utility_columns or ())[:1]:
            raise InputError(
                f"Column '{name}' is the {flag(claimed[name])} column, so it cannot be a covariate. "
                "Covariates are characteristics known before treatment."
            )
    for role, names in lists.items():
        if stray := sorted(names - lists.get("covariates", set())):
            raise InputError(f"{flag(role)} names {quoted(stray)}, which must also be in --covariates.")
    ordered: dict[str, Any] = {role: tuple(c for c in columns + derived if c in names) for role, names in lists.items()}
    return replace(roles, **ordered)


def _baseline_visit_left_out(roles: Roles) -> list[str]:
    """The first visit's utility and cost, if there are covariates to adjust for and they are not among them."""
    first_visit = [*(roles.utility_columns or ())[:1], *baseline_covariates(roles)]
    return [name for name in first_visit if roles.covariates and name not in roles.covariates]


def _follow_up(patients: Patients, roles: Roles) -> Array:
    if not roles.time:
        return np.full(len(patients), np.inf)
    time = patients.numbers(roles.time) * YEARS_PER_UNIT[roles.time_unit or "years"]
    patients.refuse(roles.time, time < 0, "is negative", "Follow-up time must be zero or more.")
    problem = f"is over {_LONGEST_FOLLOW_UP} years when read as {roles.time_unit or 'years'}"
    patients.refuse(roles.time, time > _LONGEST_FOLLOW_UP, problem, "Give its unit with --time-unit, such as days.")
    return time


def _canonical_order(patients: Patients, roles: Roles, arm: Array, time: Array) -> Array:
    """By id or, with no id, by content, so that the order of the file's rows changes nothing."""
    if roles.id:
        ids: list[str] = patients.ids.tolist()
        return np.array(sorted(range(len(ids)), key=lambda index: (natural_key(ids[index]), ids[index])))
    keys = [arm, time]
    for column in [*roles.structural_columns(), *(roles.covariates or ())]:
        if column != roles.treatment:
            values, unreadable = patients.rows(column).table.try_numbers(column)
            keys.append(patients.labels(column)[0] if unreadable.any() else values)
    return np.lexsort(keys[::-1])


def _check_arm_sizes(arm: Array, labels: tuple[str, str], roles: Roles) -> None:
    for label, size in zip(labels, np.bincount(arm, minlength=2), strict=True):
        if size < limits.MIN_PER_ARM:
            raise InputError(
                f"Arm '{label}' of column '{roles.treatment}' has only {counted(size, 'usable patient')}. "
                f"At least {limits.MIN_PER_ARM} are needed in each arm; add patients, or check the column."
            )


def _left_out_notices(left_out: Sequence[tuple[str, str]]) -> list[Notice]:
    notices = []
    for reason in dict.fromkeys(reason for _, reason in left_out):
        ids = [patient for patient, why in left_out if why == reason]
        message = f"Left out {counted(len(ids), 'patient')} with {reason}."
        notices.append(Notice("patients_left_out", message, quoted(ids, 20)))
    return notices


def _effect_unit(roles: Roles) -> str:
    name = roles.effect or roles.effect_total or (roles.effect_columns or ("",))[0]
    if roles.utility or roles.utility_columns or re.search("qaly", name, re.IGNORECASE):
        return "QALY"
    return "life-year" if not name or re.search(r"life|surv|^lys?(\b|_|\d)", name, re.IGNORECASE) else "unit of effect"


def _describe_costs(roles: Roles, cost: Ledger) -> str:
    if cost.boundaries is None:
        return counted(len(cost.amount), "billing record") if cost.kind == "records" else "one total cost each"
    lengths, span = np.diff(cost.boundaries), f"{cost.boundaries[-1]:.4g} year{'s' * bool(cost.boundaries[-1] != 1)}"
    if roles.layout == "visits":
        return f"{len(cost.boundaries)} visits over {span}"
    often = next((f"{name} " for years, name in PERIOD_NAMES.items() if np.allclose(lengths, years, rtol=0.02)), "")
    text = counted(len(lengths), f"{often}cost {'column' if roles.layout == 'wide' else 'interval'}")
    return text if often else f"{text} over {span}"

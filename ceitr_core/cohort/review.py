"""Reading a review visit: who was at it, and what was known of them."""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort, Covariates, Review
from ceitr_core.cohort.continuing import (
    ask_if_it_is_the_arm,
    ask_if_some_stopped,
    refuse_if_decided,
    unassigned,
    went_on,
)
from ceitr_core.cohort.covariates import read_covariate, refuse_too_many
from ceitr_core.cohort.layouts import Outcomes
from ceitr_core.columns.patients import Patients, Rows
from ceitr_core.columns.roles import OUTCOME_FAMILIES, flag
from ceitr_core.columns.visits import times_in
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files.table import quoted
from ceitr_core.prepare.costing import Priced

VISIT_WINDOW = 1.1
"""A measure belongs to the review up to this multiple of its time, as one at 26 weeks does to a review at 24."""

_FEW_UNRECORDED = 0.05


def with_review(cohort: Cohort, outcomes: Outcomes, priced: Priced) -> Cohort:
    roles, years, patients = cohort.roles, float(cohort.roles.review or 0), outcomes.patients
    ask_if_it_is_the_arm(roles)
    if cohort.arm_count > 2:
        raise InputError(f"A review (--review) needs two arms, and there are {cohort.arm_count}. Name two in --arms.")
    _refuse_later_measures(cohort, priced)
    alive = np.where(cohort.died, cohort.time > years + TIME_TOLERANCE, cohort.time >= years - TIME_TOLERANCE)
    attends = (cohort.arm == 1) & alive & (cohort.treated_until >= years / VISIT_WINDOW)
    if attends.sum() < 2 * SMALLEST_GROUP:
        raise InputError(
            f"Only {counted(attends.sum(), 'treated patient')} reached the review, at {years:g} years. Check that "
            "--review is in years."
        )
    _ask_for_measures(cohort)
    if not roles.continued:
        ask_if_some_stopped(cohort, patients, attends)
        return replace(cohort, review=Review(years, attends, _measures(cohort, outcomes, attends), None))

    if patients.share_varying(roles.continued):
        raise InputError(
            f"Column '{roles.continued}' changes within a patient. Give --continued a column that says once whether "
            "each patient went on at the review, and leave it blank for those who never reached it."
        )
    unrecorded = attends & np.isnan(patients.labels(roles.continued)[0])
    seen = unrecorded[attends] & ~np.isnan(_measures(cohort, outcomes, attends).values).all(axis=1)
    if seen.mean() > _FEW_UNRECORDED:
        raise InputError(
            f"Column '{roles.continued}' is blank for {counted(seen.sum(), 'patient')} who were measured at the "
            "review. Fill in whether each went on (--continued)."
        )
    attends &= ~unrecorded
    continued, measures = went_on(cohort, patients, attends), _measures(cohort, outcomes, attends)
    refuse_if_decided(
        roles.continued, continued, measures, replace(cohort.covariates, values=cohort.covariates.values[attends])
    )
    message = (
        f"'{roles.continued}' is blank for {counted(unrecorded.sum(), 'treated patient')} who lived to the review. "
        "They are taken to have left before it, and count as they were."
    )
    notices = (*cohort.notices, *[Notice("not_at_review", message)] * bool(unrecorded.any()))
    return replace(cohort, review=Review(years, attends, measures, continued), notices=notices)


def _ask_for_measures(cohort: Cohort) -> None:
    """One that is left out may explain who stopped; one that is guessed to be baseline would decide who starts."""
    if cohort.roles.review_covariates is None and (columns := unassigned(cohort)):
        raise ChoiceNeeded(
            f"Which of {quoted(columns, 10)} were measured at the review, such as the response? Include all that may "
            "have swayed who stopped, and name them with --review-covariates. If none was, confirm with "
            "--review-covariates ''.",
            "review_covariates",
            columns,
            stand_in=tuple(name for name in columns if "respon" in name.casefold()),
        )


def _measures(cohort: Cohort, outcomes: Outcomes, attends: Array) -> Covariates:
    names = cohort.roles.review_covariates or ()
    refuse_too_many(names, "--review-covariates")
    values, all_levels = np.empty((attends.sum(), len(names))), []
    for place, name in enumerate(names):
        patients = _as_at_review(outcomes, name).select(np.flatnonzero(attends))
        values[:, place], levels = read_covariate(patients, cohort.roles, name)
        all_levels.append(levels)
        if np.isnan(values[:, place]).all():
            raise InputError(f"Column '{name}' is blank for every treated patient at the review (--review-covariates).")
    return Covariates(names, tuple(all_levels), values)


def _as_at_review(outcomes: Outcomes, column: str) -> Patients:
    """Of a column that changes from row to row, only the rows of the review's visit count."""
    patients, years = outcomes.patients, outcomes.roles.review or 0.0
    rows = patients.rows(column)
    if not patients.share_varying(column) or (times := outcomes.years_of(rows)) is None:
        return patients
    nearest = times[np.nanargmin(np.abs(times - years))]
    if not years / VISIT_WINDOW <= nearest <= years * VISIT_WINDOW:
        raise InputError(
            f"Column '{column}' changes from row to row, and no row is at the review, at {years:g} years. The nearest "
            f"is at {nearest:.3g} years. Correct --review."
        )
    return replace(patients, files=(Rows(rows.table, np.where(times == nearest, rows.patient, -1)),))


def _refuse_later_measures(cohort: Cohort, priced: Priced) -> None:
    """An outcome may be a measure only if it was recorded by the review."""
    roles, taken = cohort.roles, {**dict.fromkeys(priced, "cost_parts"), **cohort.roles.structural_columns()}
    for name in roles.review_covariates or ():
        role, [when] = taken.get(name), times_in([name]) or [np.inf if name in taken else 0.0]
        ledger = cohort.cost if role == "cost_columns" else cohort.effect
        if role in OUTCOME_FAMILIES and ledger and ledger.boundaries is not None:
            columns = getattr(roles, str(role))
            when = ledger.boundaries[columns.index(name) - len(columns)]
        if when > VISIT_WINDOW * (roles.review or 0):
            why = f"is the {flag(role)} column" if role and np.isinf(when) else f"was recorded at {when:.3g} years"
            raise InputError(
                f"Column '{name}' {why}, so it was not known at the review, at {roles.review:g} years. Leave it out "
                "of --review-covariates, or correct --review."
            )

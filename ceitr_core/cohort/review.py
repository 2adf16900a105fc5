"""Reading a review visit: who was at it, and what was known of them."""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort, Covariates, Review
from ceitr_core.cohort.continuing import ask_if_some_stopped, refuse_if_decided, went_on
from ceitr_core.cohort.covariates import read_covariates
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import OUTCOME_FAMILIES, flag
from ceitr_core.columns.visits import times_in
from ceitr_core.common import SMALLEST_GROUP, Array, InputError, Notice, counted
from ceitr_core.prepare.costing import Priced

VISIT_WINDOW = 1.1
"""A measure belongs to the review up to this multiple of its time, as one at 26 weeks does to a review at 24."""

_FEW_UNRECORDED = 0.05


def with_review(cohort: Cohort, patients: Patients, priced: Priced) -> Cohort:
    roles, years = cohort.roles, float(cohort.roles.review or 0)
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
    if not roles.continued:
        ask_if_some_stopped(cohort)
        return replace(cohort, review=Review(years, attends, _measures(cohort, patients, attends), None))

    unrecorded = attends & np.isnan(patients.labels(roles.continued)[0])
    seen = unrecorded[attends] & ~np.isnan(_measures(cohort, patients, attends).values).all(axis=1)
    if seen.mean() > _FEW_UNRECORDED:
        raise InputError(
            f"Column '{roles.continued}' is blank for {counted(seen.sum(), 'patient')} who were measured at the "
            "review. Fill in whether each went on (--continued)."
        )
    attends &= ~unrecorded
    continued, measures = went_on(cohort, patients, attends), _measures(cohort, patients, attends)
    refuse_if_decided(
        roles.continued, continued, measures, replace(cohort.covariates, values=cohort.covariates.values[attends])
    )
    message = (
        f"'{roles.continued}' is blank for {counted(unrecorded.sum(), 'treated patient')} who lived to the review. "
        "They are taken to have left before it, and count as they were."
    )
    notices = (*cohort.notices, *[Notice("not_at_review", message)] * bool(unrecorded.any()))
    return replace(cohort, review=Review(years, attends, measures, continued), notices=notices)


def _measures(cohort: Cohort, patients: Patients, attends: Array) -> Covariates:
    names = cohort.roles.review_covariates or ()
    found = read_covariates(patients.select(np.flatnonzero(attends)), replace(cohort.roles, covariates=names), {})[0]
    for name, values in zip(names, found.values.T, strict=True):
        if np.isnan(values).all():
            raise InputError(f"Column '{name}' is blank for every treated patient at the review (--review-covariates).")
    return found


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

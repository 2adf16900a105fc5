"""Reading a review visit: who was at it, what was known of them, and who went on with treatment."""

import re
from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort, Covariates, Review
from ceitr_core.cohort.covariates import read_covariates
from ceitr_core.columns.codings import NO, YES
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import OUTCOME_FAMILIES, flag
from ceitr_core.columns.visits import times_in
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files.cells import same_value, value_key
from ceitr_core.files.table import quoted
from ceitr_core.prepare.costing import Priced

VISIT_WINDOW = 1.1
"""A measure belongs to the review up to this multiple of its time, as one at 26 weeks does to a review at 24."""

_GOES_ON = re.compile(r"(?<![a-z])(continu|maint|stay|went on)", re.IGNORECASE)
_STOPS = re.compile(r"stop|discont|withdr|ceas|(?<![a-z])off", re.IGNORECASE)
_FEW_UNRECORDED = 0.05
# Shares of patients who did otherwise than those like them: in all, and within a large group.
_HARDLY_ANY, _HARDLY_ANY_IN_GROUP, _LARGE_GROUP = 0.05, 0.02, 0.15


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
        _ask_if_some_stopped(cohort)
        return replace(cohort, review=Review(years, attends, _measures(cohort, patients, attends), None))

    unrecorded = attends & np.isnan(patients.labels(roles.continued)[0])
    seen = unrecorded[attends] & ~np.isnan(_measures(cohort, patients, attends).values).all(axis=1)
    if seen.mean() > _FEW_UNRECORDED:
        raise InputError(
            f"Column '{roles.continued}' is blank for {counted(seen.sum(), 'patient')} who were measured at the "
            "review. Fill in whether each went on (--continued)."
        )
    attends &= ~unrecorded
    continued, measures = _went_on(cohort, patients, attends), _measures(cohort, patients, attends)
    _refuse_if_decided(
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


def _ask_if_some_stopped(cohort: Cohort) -> None:
    columns = (*cohort.unused_columns, *cohort.covariates.names)
    named = [name for name in columns if _GOES_ON.search(name) or _STOPS.search(name)]
    if named and cohort.roles.continued is None:
        raise ChoiceNeeded(
            f"Does {quoted(named)} say who went on with treatment after the review? If so, name it with --continued. "
            "If nobody stopped, confirm with --continued ''.",
            "continued",
            named,
        )


def _went_on(cohort: Cohort, patients: Patients, attends: Array) -> Array:
    """Yes means going on, unless the column is named for stopping. Then, as for any other coding, it is asked."""
    column, stated = str(cohort.roles.continued), cohort.roles.went_on
    codes, levels = patients.select(np.flatnonzero(attends)).labels(column)
    if len(levels) != 2:
        fix = "If nobody stopped, use --continued '' and give your own rule with --stop-if." * (len(levels) < 2)
        raise InputError(
            f"Among the treated at the review, column '{column}' holds {quoted(levels) or 'only blanks'}. It needs "
            f"one value for going on and one for stopping (--continued). {fix}".strip()
        )
    for order in (levels, levels[::-1]):
        stops, goes_on = map(value_key, order)
        by_code = goes_on in YES and stops in NO and not _STOPS.search(column)
        by_word = _GOES_ON.match(goes_on) and not _GOES_ON.match(stops)
        if same_value(order[1], stated) if stated else by_code or by_word:
            return codes == levels.index(order[1])
    message = f"Column '{column}' holds {quoted(levels)}. Which means going on with treatment? Say so with --went-on."
    raise ChoiceNeeded(message, "went_on", levels)


def _refuse_if_decided(column: str, continued: Array, *known: Covariates) -> None:
    """Stopping can be compared with going on only among patients of whom some did each."""
    fix = "so the data cannot say what the other choice would have done for them (--continued)."
    if (fewer := min(continued.sum(), (~continued).sum())) < max(SMALLEST_GROUP, _HARDLY_ANY * len(continued)):
        most = "went on" if continued.mean() > 0.5 else "stopped"
        raise InputError(f"By '{column}', all but {fewer} of the {len(continued):,} at the review {most}, {fix}")
    for covariates in known:
        for name, levels, values in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
            if _decides(values, bool(levels), continued):
                raise InputError(
                    f"At the review, nearly everyone with the same '{name}' did the same thing in '{column}', {fix} "
                    "Stopping must have been randomised, or have varied among patients who were alike."
                )


def _decides(values: Array, is_categorical: bool, continued: Array) -> bool:
    """Whether the groups that a covariate makes hold hardly anyone who did otherwise, in all or in one large group.

    The groups of a number are the two sides of its most telling cut; and its lowest and highest thirds.
    """
    values, continued = values[~np.isnan(values)], continued[~np.isnan(values)]
    if len(values) < 2 * SMALLEST_GROUP:
        return False
    level = np.unique(values, return_inverse=True)[1]
    counts = np.column_stack([np.bincount(level, ~continued), np.bincount(level, continued)])
    groups, otherwise = counts, counts.min(axis=1).sum()
    if not is_categorical and len(counts) > 2:
        below, above = np.cumsum(counts, axis=0), np.cumsum(counts[::-1], axis=0)
        otherwise = (below.min(axis=1) + (below[-1] - below).min(axis=1)).min()
        groups = np.array([each[np.searchsorted(each.sum(axis=1), len(values) / 3)] for each in (below, above)])
    sizes = groups.sum(axis=1)
    large = sizes >= max(_LARGE_GROUP * len(values), 3 * SMALLEST_GROUP)
    return bool(
        otherwise < _HARDLY_ANY * len(values) or (large & (groups.min(axis=1) < _HARDLY_ANY_IN_GROUP * sizes)).any()
    )

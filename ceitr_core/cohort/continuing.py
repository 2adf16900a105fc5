"""Who went on with treatment after a review, and whether that varied enough to learn from."""

import re

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.cohort.layouts import baseline_covariates
from ceitr_core.cohort.role_checks import WITHOUT_A_REVIEW
from ceitr_core.columns.codings import NO, YES
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError
from ceitr_core.files.cells import same_value, value_key
from ceitr_core.files.table import quoted

_GOES_ON = re.compile(r"(?<![a-z])(continu(?!ous)|maint|stay|(went|carried).?on)", re.IGNORECASE)
_STOPS = re.compile(r"stop|discont|withdr|ceas|(?<![a-z])off(?![a-z])", re.IGNORECASE)
_MAY_MEAN_STOPPING = re.compile(
    r"quit|termin|switch|drop|cessation|halt|(?<![a-z])(end|left|no[nt]?(?![a-z]))", re.IGNORECASE
)
_CLEARLY, _FAR_ABOVE = 3, 0.5  # standard errors; and a share of the lower cost
# Shares of patients who did otherwise than those like them: in all, and within a large group.
_HARDLY_ANY, _HARDLY_ANY_IN_GROUP, _LARGE_GROUP = 0.05, 0.02, 0.15


def _is_named_for_it(column: str) -> bool:
    """For going on, or for stopping."""
    return bool(_GOES_ON.search(column) or _STOPS.search(column))


def unassigned(cohort: Cohort) -> list[str]:
    """The columns that are not used, and then the baseline covariates, which may be only a guess."""
    derived = baseline_covariates(cohort.roles)
    return [*cohort.unused_columns, *(name for name in cohort.roles.covariates or () if name not in derived)]


def ask_if_some_stopped(cohort: Cohort, patients: Patients, attends: Array) -> None:
    """A column may say so by its name, or by having two values at the review and at most one among the controls."""

    def values(column: str, among: Array) -> int:
        rows = patients.rows(column)
        codes, texts = rows.table.text(column)
        return len(
            {value_key(texts[code]) for code in np.unique(codes[np.append(among, False)[rows.patient] & (codes >= 0)])}
        )

    if cohort.roles.continued is not None:
        return
    columns = unassigned(cohort)
    found = [name for name in columns if _is_named_for_it(name)]
    found = found or [name for name in columns if values(name, attends) == 2 > values(name, cohort.arm == 0)]
    if found:
        raise ChoiceNeeded(
            f"Does {quoted(found)} say who went on with treatment after the review? If so, name it with --continued. "
            "If nobody stopped, confirm with --continued ''.",
            "continued",
            found,
        )


def ask_if_it_is_the_arm(roles: Roles) -> None:
    """If going on is the arm, the review's measures come before it, and must be adjusted for."""
    if roles.continued is None and _is_named_for_it(arm := str(roles.treatment)):
        raise ChoiceNeeded(
            f"Does the arm, '{arm}', say who went on after the review? If everyone was started, {WITHOUT_A_REVIEW}. "
            "Otherwise, name who went on with --continued, or confirm that nobody stopped with --continued ''.",
            "continued",
        )


def costs_clearly_more(cohort: Cohort, these: Array, those: Array) -> bool:
    """Whether some patients' recorded cost after the review, per year of follow-up, is far above that of others."""
    ledger, years = cohort.cost, cohort.roles.review or 0.0
    later = (ledger.start >= years) | (ledger.kind == "total")
    spent = np.bincount(ledger.patient[later], np.nan_to_num(ledger.amount[later]), len(cohort))
    rate = spent / np.where(np.isfinite(cohort.time), np.maximum(cohort.time, years), 1.0)
    first, second = (rate[each & (cohort.time > years)] for each in (these, those))
    if min(len(first), len(second)) < SMALLEST_GROUP:
        return False
    error = np.sqrt(first.var() / len(first) + second.var() / len(second))
    return bool(first.mean() - second.mean() > max(_CLEARLY * error, _FAR_ABOVE * second.mean()))


def went_on(cohort: Cohort, patients: Patients, attends: Array) -> Array:
    """Yes means going on, unless the column's name or the costs suggest stopping. Then it is asked."""
    column, stated = str(cohort.roles.continued), cohort.roles.went_on
    codes, levels = patients.select(np.flatnonzero(attends)).labels(column)
    if len(levels) != 2:
        fix = "If nobody stopped, use --continued '' and give your own rule with --stop-if." * (len(levels) < 2)
        raise InputError(
            f"Among the treated at the review, column '{column}' holds {quoted(levels) or 'only blanks'}. It needs "
            f"one value for going on and one for stopping (--continued). {fix}".strip()
        )

    def looks_reversed(yes: Array) -> bool:
        said_no = attends.copy()
        said_no[attends] = ~yes
        if _STOPS.search(column) or _MAY_MEAN_STOPPING.search(column):
            return True
        others = attends & ~said_no, cohort.arm == 0
        return not _GOES_ON.search(column) and all(costs_clearly_more(cohort, said_no, each) for each in others)

    for order in (levels, levels[::-1]):
        stops, goes_on = map(value_key, order)
        by_code = goes_on in YES and stops in NO and not looks_reversed(codes == levels.index(order[1]))
        by_word = _GOES_ON.match(goes_on) and not _GOES_ON.match(stops)
        if same_value(order[1], stated) if stated else by_code or by_word:
            return codes == levels.index(order[1])
    message = f"Column '{column}' holds {quoted(levels)}. Which means going on with treatment? Say so with --went-on."
    raise ChoiceNeeded(message, "went_on", levels)


def refuse_if_decided(column: str, continued: Array, *known: Covariates) -> None:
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
                    "Stopping must have been randomised, or have varied among patients who were alike. If "
                    f"'{name}' was known only later, leave it out of the covariates."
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

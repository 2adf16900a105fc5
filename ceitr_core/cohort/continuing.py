"""Who went on with treatment after a review, and whether that varied enough to learn from."""

import re

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.columns.codings import NO, YES
from ceitr_core.columns.patients import Patients
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError
from ceitr_core.files.cells import same_value, value_key
from ceitr_core.files.table import quoted

_GOES_ON = re.compile(r"(?<![a-z])(continu|maint|stay|went on)", re.IGNORECASE)
_STOPS = re.compile(r"stop|discont|withdr|ceas|(?<![a-z])off", re.IGNORECASE)
# Shares of patients who did otherwise than those like them: in all, and within a large group.
_HARDLY_ANY, _HARDLY_ANY_IN_GROUP, _LARGE_GROUP = 0.05, 0.02, 0.15


def ask_if_some_stopped(cohort: Cohort) -> None:
    columns = (*cohort.unused_columns, *cohort.covariates.names)
    named = [name for name in columns if _GOES_ON.search(name) or _STOPS.search(name)]
    if named and cohort.roles.continued is None:
        raise ChoiceNeeded(
            f"Does {quoted(named)} say who went on with treatment after the review? If so, name it with --continued. "
            "If nobody stopped, confirm with --continued ''.",
            "continued",
            named,
        )


def went_on(cohort: Cohort, patients: Patients, attends: Array) -> Array:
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

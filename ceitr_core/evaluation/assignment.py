"""Warnings about who got which arm: poor overlap, and kinds of patient whom an arm never reaches."""

from collections.abc import Iterator

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import HeldValues
from ceitr_core.common import SMALLEST_GROUP, Array, Notice, counted, exact, listed
from ceitr_core.scores.propensity import PROPENSITY_RANGE

_RARELY = 0.1  # of an equal share: a chance of 5% with two arms
_BY_CHANCE = 0.001  # of any empty group in a whole randomised trial


def check_assignment(cohort: Cohort, chances: Array) -> Iterator[Notice]:
    """`chances` holds each patient's probability of each arm, shape (patients, arms)."""
    yield from _overlap(cohort, chances)
    yield from _never_given(cohort)
    low, high = PROPENSITY_RANGE
    estimated = cohort.propensity is None and not cohort.randomised
    if estimated and (clipped := (chances < low).any(axis=1).sum()):
        message = f"The probability of treatment was clipped to {low:.0%}–{high:.0%} for {counted(clipped, 'patient')}."
        yield Notice("propensity_clipped", message)


def _overlap(cohort: Cohort, chances: Array) -> Iterator[Notice]:
    least = _RARELY / cohort.arm_count
    unlikely = chances < least
    if (share := unlikely.any(axis=1).mean()) > 0.1:
        often = unlikely.mean(axis=0) > share / cohort.arm_count / 2
        arms = listed((f"'{label}'" for label in np.array(cohort.arm_labels)[often]), "or")
        yield Notice(
            "poor_overlap",
            f"Overlap is poor: {share:.0%} of patients had under a {100 * least:.2g}% probability of arm {arms}. For "
            "patients like them, the comparison rests on the outcome models more than on data.",
        )


def _never_given(cohort: Cohort) -> Iterator[Notice]:
    """For each arm, the largest kind of patient that it never reaches, if chance cannot explain that."""
    for arm, label in enumerate(cohort.arm_labels):
        inside = cohort.arm == arm
        kinds = list(_kinds_outside(cohort, inside))
        if not kinds:
            continue
        words, members = max(kinds, key=lambda kind: kind[1].sum())
        # Randomisation leaves a group of m units out of an arm with the chance (1 − the arm's share)^m.
        groups_tried = cohort.arm_count * np.maximum(cohort.covariates.level_counts, 2).sum()
        by_chance = groups_tried * (1 - inside.mean()) ** len(np.unique(cohort.units[members]))
        if members.sum() >= SMALLEST_GROUP and by_chance < _BY_CHANCE:
            yield Notice(
                "arm_never_given",
                f"None of the {members.sum():,} patients whose {words} got arm '{label}'. What it would do for them "
                "rests on the models alone. If they cannot have it, analyse them apart, with --where and --arms.",
            )


def _kinds_outside(cohort: Cohort, inside: Array) -> Iterator[tuple[str, Array]]:
    """Levels that the patients `inside` an arm lack, and ranges beyond theirs: a description, and the members."""
    covariates = cohort.covariates
    for name, levels, column in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        seen = column[inside & ~np.isnan(column)]
        if levels:
            for code in np.setdiff1d(np.arange(len(levels)), seen):
                yield f"'{name}' is '{levels[code]}'", column == code
        elif len(seen):
            held = HeldValues.of(column)
            yield f"'{name}' is under {exact(held.shown_cut(seen.min(), strict=True))}", column < seen.min()
            yield f"'{name}' is over {exact(held.shown_cut(seen.max()))}", column > seen.max()

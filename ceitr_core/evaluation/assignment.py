"""Warnings about who got which arm: poor overlap, kinds of patient whom an arm never reaches, and false claims."""

from collections.abc import Iterator

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import HeldValues
from ceitr_core.common import Array, Notice, counted, exact, listed
from ceitr_core.evaluation.groups import SMALLEST_GROUP, compare_arms
from ceitr_core.files.table import quoted
from ceitr_core.scores.propensity import PROPENSITY_RANGE

_IMPLAUSIBLE = 4.5  # standard errors
_RARELY = 0.1  # of an equal share: a chance of 5% with two arms
_BY_CHANCE = 0.001  # of any empty group in a whole randomised trial


def check_assignment(cohort: Cohort, chances: Array) -> Iterator[Notice]:
    """`chances` holds each patient's probability of each arm, shape (patients, arms)."""
    yield from _overlap(cohort, chances)
    yield from _never_given(cohort)
    low, high = PROPENSITY_RANGE
    if cohort.roles.trial_period:
        return
    if cohort.randomised:
        yield from _imbalance(cohort)
    elif cohort.propensity is not None:
        yield from _mismatch(cohort, chances)
    elif clipped := (chances < low).any(axis=1).sum():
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


def _imbalance(cohort: Cohort) -> Iterator[Notice]:
    table = compare_arms(cohort, cohort.weights)
    units = np.array([len(np.unique(cohort.units[cohort.arm == arm])) for arm in range(cohort.arm_count)])
    earlier, later = (units[table[side].to_numpy(int)] for side in ("earlier", "later"))
    by_chance = np.sqrt(np.mean(cohort.weights**2) * (1 / earlier + 1 / later))
    if len(far := table.loc[table["difference"].abs() > _IMPLAUSIBLE * by_chance, "covariate"].unique()):
        yield Notice(
            "randomised_imbalance",
            f"The arms differ in {quoted(far)} by far more than randomisation would leave. If the arm was not "
            "randomised, or not in the same shares for everyone, do not use --randomised.",
        )


def _mismatch(cohort: Cohort, chances: Array) -> Iterator[Notice]:
    got = np.eye(cohort.arm_count)[cohort.arm]
    surprise = np.abs((got - chances).sum(axis=0)) / np.sqrt((chances * (1 - chances)).sum(axis=0))
    if cohort.cluster is None and surprise.max() > 4:
        arm = int(np.flatnonzero(surprise > 4)[-1])
        yield Notice(
            "propensity_mismatch",
            f"The given probability of arm '{cohort.arm_labels[arm]}' averages {chances[:, arm].mean():.0%}, but "
            f"{got[:, arm].mean():.0%} of patients got it. Check --propensity, and which arm is which.",
        )

"""Was a covariate known at baseline?

Adjusting for a later measure hides the effect, and a rule on one finds a false gain. No list of names can tell, so the
data are tested (docs/data.md): `gives_outcome.py`, then `arm_differences.py`.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.building import SHARE_GIVEN
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import ALL_COLUMNS
from ceitr_core.common import Array
from ceitr_core.detect import gives_outcome
from ceitr_core.detect.arm_differences import balance, is_the_arm, like_a_dose, movers
from ceitr_core.detect.gives_outcome import THE_COST, THE_TIME, Doubt

_BEYOND_CHANCE = 1e-5
_IN_A_TRIAL = 1e-3  # for all covariates together; a trial loses only precision if a true one is left out
BALANCED = 0.01
_FIXED = ("age", "sex", "gender", "female", "male", "race", "ethnicity")  # no treatment changes these
_MOST_PATIENTS = 20_000  # more add nothing to tests this strict
_MOST_STRATA = 30
_MOVES = "differs between the arms, and adjusting for it moves the result by more than chance would"


def is_confirmed(cohort: Cohort, name: str) -> bool:
    confirmed = [each.casefold() for each in cohort.roles.confirm_baseline or ()]
    return confirmed == [ALL_COLUMNS] or name.casefold() in confirmed


def _is_trusted(cohort: Cohort, name: str) -> bool:
    merely_numbered = re.fullmatch(r"[^uecq] 0+", vocabulary.spaced(name))  # v0 and x0, but not a first visit's u0
    by_name = (vocabulary.is_from_before(name) and not merely_numbered) or vocabulary.spaced(name) in _FIXED
    by_label = vocabulary.labelled_as_baseline(dict(cohort.column_labels).get(name, ""))
    by_design = name == cohort.roles.trial_period or vocabulary.names_a_stratum(name) or name.startswith(SHARE_GIVEN)
    return by_name or by_label or by_design or is_confirmed(cohort, name)


def said_to_be_randomised(cohort: Cohort) -> bool:
    chances = cohort.known_chances
    return cohort.randomised or (chances is not None and not np.ptp(chances, axis=0).any())


def predicts_arm(cohort: Cohort, values: Array, is_factor: bool, level: float) -> bool:
    """Whether some values, in the cohort's order, differ between the arms at this level of significance."""
    return balance(values, cohort.arm, is_factor, (cohort.units.max() + 1) / len(cohort)) < level


def strata_of(cohort: Cohort) -> tuple[str, ...]:
    """In a randomised trial, the covariates that predict the arm. Adjusting for one in error loses nothing."""
    if not said_to_be_randomised(cohort):
        return ()
    covariates, found = cohort.covariates, []
    for name, levels, values in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        significance = BALANCED if vocabulary.names_a_stratum(name) else _IN_A_TRIAL / len(covariates.names)
        if predicts_arm(cohort, values, len(levels) > 2, significance):
            found.append(name)
    return tuple(found)


def is_confounded(cohort: Cohort) -> bool:
    """Whether several covariates predict the arm, as in an observational study. One alone may be a later measure."""
    columns = zip(cohort.covariates.levels, cohort.covariates.values.T, strict=True)
    unequal = sum(predicts_arm(cohort, values, len(levels) > 2, _IN_A_TRIAL) for levels, values in columns)
    return unequal > 1 and not (cohort.roles.randomised or said_to_be_randomised(cohort))


def copies_of_arm(cohort: Cohort) -> list[str]:
    """No name and no word of the user's can vouch for these."""
    covariates, rows = cohort.covariates, slice(None, None, -(-len(cohort) // _MOST_PATIENTS))
    columns = zip(covariates.names, covariates.values[rows].T, strict=True)
    return [name for name, values in columns if is_the_arm(values, cohort.arm[rows])]


def suspects(cohort: Cohort, guessed: bool) -> dict[str, Doubt]:
    """Outside a trial, covariates that the user named are their confounders, and are meant to move the answer."""
    names = [name for name in cohort.covariates.names if not _is_trusted(cohort, name)]
    if not names:
        return {}
    rows = slice(None, None, -(-len(cohort) // _MOST_PATIENTS))
    covariates = replace(cohort.covariates, values=cohort.covariates.values[rows])
    sample = _Sample(
        dict(zip(covariates.names, covariates.values.T, strict=True)),
        {name for name, levels in zip(covariates.names, covariates.levels, strict=True) if len(levels) > 2},
        cohort.arm[rows],
        {name: values[rows] for name, values in gives_outcome.outcomes_of(cohort).items()},
    )
    chances, randomised = cohort.known_chances, said_to_be_randomised(cohort)
    independent = (cohort.units.max() + 1) / len(cohort)
    p_values = {name: sample.balance(name, independent) for name in covariates.names}
    unequal = [name for name, p in p_values.items() if p < _BEYOND_CHANCE and not sample.like_a_dose(name)]

    by_outcome = sample.by_outcome(names, balanced=randomised or not unequal, guessed=guessed)
    betrayed = [name for name, doubt in by_outcome.items() if doubt.strong]
    left = {name: p for name, p in p_values.items() if name not in betrayed}
    by_arm = {name: doubt for name in names if name in left and (doubt := sample.by_arm(name, left, randomised))}
    doubts = by_arm | by_outcome | {name: doubt for name, doubt in by_arm.items() if doubt.strong}

    gone = [*betrayed, *(name for name in by_arm if sample.like_a_dose(name))] if guessed else []
    open_to_doubt = randomised or (guessed and chances is None)
    tested = [name for name in names if name not in gone and (open_to_doubt or name in doubts)]
    if len(unequal) > 1 and not randomised:  # X1, X2 … is how an observational study's confounders are listed
        tested = [name for name in tested if not re.fullmatch(r"x \d+", vocabulary.spaced(name))]
    outcomes = [values[rows] for values in gives_outcome.effect_and_cost(cohort)]
    kept = covariates.only(~np.isin(covariates.names, gone))
    moving = movers(kept, tested, sample.arm, cohort.units[rows], outcomes) if tested else []
    for name in moving:
        if name not in doubts or (randomised and not doubts[name].strong):
            doubts[name] = Doubt(_MOVES, strong=randomised, may_matter=not randomised or sample.could_stratify(name))
    return {name: doubts[name] for name in names if name in doubts}


@dataclass(frozen=True, eq=False)
class _Sample:
    """The patients who are tested. `factors` are the covariates with more than two levels."""

    columns: dict[str, Array]
    factors: set[str]
    arm: Array
    outcomes: dict[str, Array]

    def balance(self, name: str, independent: float) -> float:
        values = self.columns[name]
        of_blanks = balance(1.0 * np.isnan(values), self.arm, True, independent)
        return min(balance(values, self.arm, name in self.factors, independent), of_blanks)

    def like_a_dose(self, name: str) -> bool:
        return like_a_dose(self.columns[name], self.arm)

    def could_stratify(self, name: str) -> bool:
        """Allocation can differ between a few groups, but not along a measurement.

        Nor would two strata of unequal size, each with a ratio of its own, happen to leave the arms equal.
        """
        sizes, arms = np.unique(self.columns[name], return_counts=True)[1], np.bincount(self.arm)
        by_accident = len(sizes) == 2 and sizes.min() < 0.35 * len(self.arm) and np.ptp(arms) < len(self.arm) ** 0.5
        return (name in self.factors or len(sizes) <= _MOST_STRATA) and not by_accident

    def by_outcome(self, names: list[str], balanced: bool, guessed: bool) -> dict[str, Doubt]:
        outcomes, found = dict(self.outcomes), {}
        if THE_TIME in outcomes and outcomes[gives_outcome.THE_DEATH].mean() <= 0.5:
            del outcomes[THE_TIME]  # it then mostly reflects the date of entry, which is baseline
        ranked = {name: gives_outcome.ranks_within(values, self.arm) for name, values in outcomes.items()}
        for name in names:
            values, is_factor = self.columns[name], name in self.factors
            may_modify = not guessed or vocabulary.names_a_usual_modifier(name)
            doubts = (
                gives_outcome.follows(values, is_factor, self.arm, ranked, balanced, may_modify),
                gives_outcome.decides(values, self.arm, outcomes),
            )
            if any(doubts):
                found[name] = max(filter(None, doubts), key=lambda doubt: doubt.strong)
        numbers = {
            name: self.columns[name]
            for name in names
            if name not in self.factors and not np.isnan(self.columns[name]).all()
        }
        found |= gives_outcome.parts_of_cost(numbers, outcomes[THE_COST], self.arm)
        if (time := self.outcomes.get(THE_TIME)) is None:
            return found
        timed = gives_outcome.timed_events(numbers, filter(vocabulary.names_a_moment, numbers), time)
        return timed | found | gives_outcome.later_times(numbers, time)

    def by_arm(self, name: str, p_values: dict[str, float], randomised: bool) -> Doubt | None:
        if p_values[name] >= max(_BEYOND_CHANCE, randomised * _IN_A_TRIAL / len(p_values)):
            return None
        if self.like_a_dose(name):
            return Doubt("is the same for everyone in one arm, as a measure of the treatment received would be", True)
        if randomised:
            return Doubt(
                "differs between the arms far more than randomisation would leave", True, self.could_stratify(name)
            )
        others = [p for other, p in p_values.items() if other != name]
        if len(others) >= 2 and min(others) > BALANCED / len(others):
            return Doubt("differs between the arms far beyond chance, though no other covariate does", False, True)
        return None

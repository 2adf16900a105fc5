"""Was a covariate known at baseline?

Adjusting for a later measure hides the effect, and a rule on one finds a false gain. No list of names can tell, so the
data are tested (docs/data.md): `gives_outcome.py`, then `arm_differences.py`.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import ALL_COLUMNS
from ceitr_core.common import Array
from ceitr_core.detect import gives_outcome
from ceitr_core.detect.arm_differences import balance, like_a_dose, movers
from ceitr_core.detect.gives_outcome import THE_COST, THE_EFFECT, THE_TIME, Doubt

_BEYOND_CHANCE = 1e-5
_IN_A_TRIAL = 1e-3  # for all covariates together; a trial loses only precision if a true one is left out
_BALANCED = 0.01
_FIXED = ("age", "sex", "gender", "female", "male", "race", "ethnicity")  # no treatment changes these
_MOST_PATIENTS = 20_000  # more add nothing to tests this strict
_MOVES = "differs between the arms, and adjusting for it moves the result by more than chance would"


@dataclass(frozen=True)
class Suspects:
    """At most one doubt for each covariate, and those among them whose adjustment moves the answer."""

    doubts: dict[str, Doubt]
    movers: list[str]


def is_confirmed(cohort: Cohort, name: str) -> bool:
    confirmed = [each.casefold() for each in cohort.roles.confirm_baseline or ()]
    return confirmed == [ALL_COLUMNS] or name.casefold() in confirmed


def _is_trusted(cohort: Cohort, name: str) -> bool:
    merely_numbered = re.fullmatch(r"[^uecq] 0+", vocabulary.spaced(name))  # v0 and x0, but not a first visit's u0
    by_name = (vocabulary.is_from_before(name) and not merely_numbered) or vocabulary.spaced(name) in _FIXED
    by_label = vocabulary.labelled_as_baseline(dict(cohort.column_labels).get(name, ""))
    return by_name or by_label or name == cohort.roles.trial_period or is_confirmed(cohort, name)


def suspects(cohort: Cohort, guessed: bool) -> Suspects:
    """Outside a trial, covariates that the user named are their confounders, and are meant to move the answer."""
    names = [name for name in cohort.covariates.names if not _is_trusted(cohort, name)]
    if not names:
        return Suspects({}, [])
    rows = slice(None, None, -(-len(cohort) // _MOST_PATIENTS))
    covariates = replace(cohort.covariates, values=cohort.covariates.values[rows])
    sample = _Sample(
        dict(zip(covariates.names, covariates.values.T, strict=True)),
        {name for name, levels in zip(covariates.names, covariates.levels, strict=True) if len(levels) > 2},
        cohort.arm[rows],
        {name: values[rows] for name, values in gives_outcome.outcomes_of(cohort).items()},
    )
    chances = cohort.known_chances
    randomised = cohort.randomised or (chances is not None and not np.ptp(chances, axis=0).any())
    independent = (cohort.units.max() + 1) / len(cohort)
    p_values = {name: sample.balance(name, independent) for name in covariates.names}
    unequal = [name for name, p in p_values.items() if p < _BEYOND_CHANCE and not sample.like_a_dose(name)]

    by_outcome = sample.by_outcome(names, balanced=randomised or not unequal)
    betrayed = [name for name, doubt in by_outcome.items() if doubt.strong]
    left = {name: p for name, p in p_values.items() if name not in betrayed}
    by_arm = {name: doubt for name in names if name in left and (doubt := sample.by_arm(name, left, randomised))}
    doubts = by_arm | by_outcome | {name: doubt for name, doubt in by_arm.items() if doubt.strong}

    gone = [*betrayed, *(name for name in by_arm if sample.like_a_dose(name))] if guessed else []
    open_to_doubt = randomised or (guessed and chances is None)
    tested = [name for name in names if name not in gone and (open_to_doubt or name in doubts)]
    outcomes = [sample.outcomes[THE_COST], sample.outcomes.get(THE_EFFECT, sample.outcomes.get(THE_TIME))]
    kept = covariates.only(~np.isin(covariates.names, gone))
    moving = movers(kept, tested, sample.arm, cohort.units[rows], outcomes) if tested else []  # type: ignore[arg-type]
    for name in moving:
        if name not in doubts or (randomised and not doubts[name].strong):
            doubts[name] = Doubt(_MOVES, strong=randomised, may_matter=not randomised)
    return Suspects({name: doubts[name] for name in names if name in doubts}, moving)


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

    def by_outcome(self, names: list[str], balanced: bool) -> dict[str, Doubt]:
        outcomes, found = dict(self.outcomes), {}
        if THE_TIME in outcomes and outcomes[gives_outcome.THE_DEATH].mean() <= 0.5:
            del outcomes[THE_TIME]  # it then mostly reflects the date of entry, which is baseline
        ranked = {name: gives_outcome.ranks_within(values, self.arm) for name, values in outcomes.items()}
        for name in names:
            values, is_factor = self.columns[name], name in self.factors
            doubts = (
                gives_outcome.follows(values, is_factor, self.arm, ranked, balanced),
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
        return found | (
            gives_outcome.later_times(numbers, self.outcomes[THE_TIME]) if THE_TIME in self.outcomes else {}
        )

    def by_arm(self, name: str, p_values: dict[str, float], randomised: bool) -> Doubt | None:
        if p_values[name] >= max(_BEYOND_CHANCE, randomised * _IN_A_TRIAL / len(p_values)):
            return None
        if self.like_a_dose(name):
            return Doubt("is the same for everyone in one arm, as a measure of the treatment received would be", True)
        if randomised:
            return Doubt("differs between the arms far more than randomisation would leave", True)
        others = [p for other, p in p_values.items() if other != name]
        if len(others) >= 2 and min(others) > _BALANCED / len(others):
            return Doubt("differs between the arms far beyond chance, though no other covariate does", False, True)
        return None

"""The cohort with the covariates that pass the tests, and the other way to read those that stay in doubt."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ceitr_core.cohort.building import build_cohort
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.sampling import shares_by_period
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import ALL_COLUMNS, EFFECT_ROLES, Roles
from ceitr_core.common import Answer, InputError, Notice, doubt
from ceitr_core.detect.arm_differences import crude_increments, modifies
from ceitr_core.detect.calendar_years import dated_after_baseline
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.detect.earlier_measures import earlier_measures
from ceitr_core.detect.gives_outcome import Doubt, effect_and_cost
from ceitr_core.detect.guess_covariates import BY_VISIT, MIXED, STRAY_CHANGE, changing_before_filter
from ceitr_core.detect.guess_roles import Guess
from ceitr_core.detect.suspects import BALANCED, copies_of_arm, is_confirmed, predicts_arm, strata_of, suspects
from ceitr_core.files import limits
from ceitr_core.files.table import Table, quoted
from ceitr_core.settings import Settings

DOUBTFUL = "doubtful_covariate"
_SIZE_OF_STRATUM = 8  # the least mean
_LEAST_CHANCE = 0.02  # of an arm that a stratum happens to lack
_THE_ARM = "repeats the arm"
_MAY_BE_BASELINE = "is named like an outcome, but is alike in the arms and seems to decide who benefits"


def with_tested_covariates(
    files: Sequence[Table], guess: Guess, given: Roles, cautious: bool
) -> tuple[Cohort, dict[str, str]]:
    """The cohort, and why each other column is not a covariate. `files` are the tables before any filter.

    A guessed covariate that the data betray is left out. Any other that is in doubt stays. `Cohort.other_reading`
    takes the other side of every doubt that could matter.
    """
    cohort, guessed = build_cohort(guess.tables, guess.roles), given.covariates is None
    roles, copies = cohort.roles, copies_of_arm(cohort)
    if copies and not given.unquestioned:  # they would hide all that the other tests look for
        cohort = build_cohort(guess.tables, roles := _toggled(roles, copies))
    doubts = _by_name(cohort, files, guess.tables, guessed) | suspects(cohort, guessed)
    asked_for = (*(roles.tailor or ()), *(roles.modifiers or ()), *(roles.utility_columns or ())[:1])
    dropped = [
        name
        for name, found in doubts.items()
        if guessed and name not in asked_for and (found.strong or (cautious and not found.may_matter))
    ]
    doubted = {name: found.reason for name, found in doubts.items() if name not in dropped or found.may_matter}
    left_out = {name: doubts[name].reason for name in dropped}
    left_out |= dict.fromkeys(() if given.unquestioned else copies, _THE_ARM)
    roles = replace(
        _toggled(roles, dropped),
        auxiliary=roles.auxiliary if roles.auxiliary is not None else earlier_measures(cohort, guess.tables) or None,
        strata=roles.strata if roles.strata is not None or not guessed else _many_strata(cohort, guess),
    )
    cohort = cohort if roles == cohort.roles else build_cohort(guess.tables, roles)
    doubted |= dict.fromkeys(_misnamed(cohort, guess), _MAY_BE_BASELINE)
    other = _by_stratum(_other_reading(cohort, guess, doubted)) if doubted else None
    notices = _notices(_worth_telling(guess.passed_over) | left_out, doubted)
    cohort = replace(
        _by_stratum(replace(cohort, notices=(*cohort.notices, *notices))),
        roles=_as_saved(cohort, given),
        doubted=tuple(doubted.items()),
        other_reading=other and replace(other, roles=_as_saved(other, given)),
    )
    return cohort, guess.passed_over | left_out


def _toggled(roles: Roles, names: Collection[str]) -> Roles:
    """Without those of `names` that are covariates, and with those that are not."""
    lists: Any = {
        role: tuple(name for name in listed if name not in names)
        for role in ("covariates", "tailor", "modifiers")
        if (listed := getattr(roles, role)) is not None
    }
    added = tuple(name for name in names if name not in (roles.covariates or ()))
    return replace(roles, **lists | ({"covariates": lists.get("covariates", ()) + added} if added else {}))


def _other_reading(cohort: Cohort, guess: Guess, doubted: Collection[str]) -> Cohort:
    if set(doubted) - set(cohort.covariates.names):
        return build_cohort(guess.tables, _toggled(cohort.roles, doubted))
    roles, covariates = _toggled(cohort.roles, doubted), cohort.covariates
    lists: Any = {
        role: tuple(name for name in getattr(cohort, role) if name not in doubted) for role in ("tailor", "modifiers")
    }
    copies = tuple(_other_reading(copy, guess, doubted) for copy in cohort.imputations)
    kept = covariates.only(~np.isin(covariates.names, list(doubted)))
    return replace(cohort, roles=roles, covariates=kept, imputations=copies, **lists)


def _as_saved(cohort: Cohort, given: Roles) -> Roles:
    effects = set(EFFECT_ROLES) & set(given.guessed)  # one that was only guessed gives way to stated utilities
    guessed = tuple(name for name in cohort.roles.stated() if getattr(given, name) is None or name in effects)
    confirmed = cohort.roles.confirm_baseline
    # "All" vouches for these covariates, and not for any that are added to saved roles later.
    if [name.casefold() for name in confirmed or ()] == [ALL_COLUMNS]:
        confirmed = cohort.covariates.names
    return replace(cohort.roles, guessed=guessed, confirm_baseline=confirmed)


def _by_name(cohort: Cohort, files: Sequence[Table], tables: Sequence[Table], guessed: bool) -> dict[str, Doubt]:
    """What their names, their labels and the rows that were filtered out say against the covariates."""
    labels, found = {name: label for table in tables for name, label in table.labels.items()}, {}
    dated = dated_after_baseline(tables, cohort.roles)
    changing = () if guessed else changing_before_filter(files, cohort.roles)
    for name in (name for name in cohort.covariates.names if not is_confirmed(cohort, name)):
        why = vocabulary.why_not_covariate(name, labels.get(name, "")) or dated.get(name, "")
        if why.startswith((vocabulary.LATER, vocabulary.LABELLED_LATER)):
            found[name] = Doubt(f"is {why}", strong=False)
        elif name in changing:
            found[name] = Doubt(BY_VISIT, strong=False)
    return found


def _misnamed(cohort: Cohort, guess: Guess) -> list[str]:
    """Columns that only their names keep out, and that would make a rule were they baseline."""
    effect, found = effect_and_cost(cohort)[0], []
    for name, why in guess.passed_over.items():
        if why != vocabulary.AN_OUTCOME or vocabulary.cost_columns([name]) or vocabulary.names_an_effect([name]):
            continue
        try:
            if not _may_modify(cohort, guess, name):
                continue
            trial = build_cohort(guess.tables, _toggled(cohort.roles, [name]))
        except InputError:  # it could not be a covariate anyway
            continue
        if name not in suspects(trial, guessed=True):
            [place] = trial.covariates.positions([name])
            values, is_factor = trial.covariates.values[:, place], len(trial.covariates.levels[place]) > 2
            found += [name] if modifies(values, is_factor, trial.arm, effect) else []
    return found


def _may_modify(cohort: Cohort, guess: Guess, name: str) -> bool:
    codes, levels = guess.patients.labels(name)
    codes, few = codes[cohort.file_position], len(levels) <= 8
    balanced = not predicts_arm(cohort, codes, few, BALANCED)
    return balanced and modifies(codes, few, cohort.arm, effect_and_cost(cohort)[0])


def _many_strata(cohort: Cohort, guess: Guess) -> str | None:
    """A column of sites or blocks that predicts the arm, and has too many levels to be a covariate."""
    for name in guess.passed_over if cohort.cluster is None and cohort.propensity is None else ():
        many = limits.MAX_LEVELS < guess.patients.level_count(name) <= len(cohort) / 3
        if many and vocabulary.names_a_stratum(name) and not guess.patients.share_varying(name):
            is_cluster = guess.probable_cluster and guess.probable_cluster[0] == name
            codes = guess.patients.labels(name)[0][cohort.file_position]
            if not is_cluster and predicts_arm(cohort, codes, True, BALANCED):
                return name
    return None


def _by_stratum(cohort: Cohort) -> Cohort:
    """If the chances in a randomised trial were not the same for everyone, they are each stratum's shares.

    If the strata are too fine for that, as those of a measurement are, the chances are estimated after all.
    """
    if not (strata := strata_of(cohort)):
        return cohort
    said = f"The arms differ in {quoted(strata)} by far more than equal chances would leave."
    if cohort.roles.unquestioned:
        return replace(cohort, notices=(*cohort.notices, doubt("randomised_imbalance", said)))
    values = np.nan_to_num(cohort.covariates.values[:, cohort.covariates.positions(strata)], nan=np.inf)
    cell, chances = np.unique(values, axis=0, return_inverse=True)[1].ravel(), None
    if cell.max() < len(cohort) / _SIZE_OF_STRATUM:
        chances = np.maximum(shares_by_period(cell, cohort.arm, cohort.arm_count), _LEAST_CHANCE)
        chances /= chances.sum(axis=1, keepdims=True)
    copies = tuple(replace(copy, strata=strata, propensity=chances) for copy in cohort.imputations)
    notices = (*cohort.notices, Notice("strata_adjusted", f"{said} The results are adjusted for that."))
    return replace(cohort, strata=strata, propensity=chances, imputations=copies, notices=notices)


def _worth_telling(passed_over: dict[str, str]) -> dict[str, str]:
    of_values = (STRAY_CHANGE, MIXED, BY_VISIT)
    return {
        name: why if why in of_values else f"is {why}"
        for name, why in passed_over.items()
        if why.startswith((vocabulary.LATER, vocabulary.LABELLED_LATER, *of_values))
    }


def _notices(left_out: dict[str, str], doubted: dict[str, str]) -> Iterator[Notice]:
    if left_out := {name: why for name, why in left_out.items() if name not in doubted}:
        advice = "If one was known before treatment, name it in --covariates."
        yield Notice(
            "covariates_left_out", f"Some columns were left out of the covariates. {_reasons(left_out)} {advice}"
        )
    if doubted:
        yield Notice(DOUBTFUL, f"Some columns may or may not have been measured before treatment. {_reasons(doubted)}")


def _reasons(reasons: dict[str, str]) -> str:
    """A sentence for each reason, with the columns that share it."""
    columns = defaultdict(list)
    for name, reason in reasons.items():
        columns[reason].append(name)
    return " ".join(
        f"{'Each of' if len(names) > 1 else 'Column'} {quoted(names, 12)} {reason}."
        for reason, names in columns.items()
    )


def which_reading(cohort: Cohort) -> Notice:
    """The question to ask if the advice hangs on the covariates in doubt."""
    roles, names = cohort.roles, list(dict(cohort.doubted))
    others = tuple(name for name in roles.covariates or () if name not in names)
    reasons = _reasons(dict(cohort.doubted))
    absent = [name for name in names if name not in (roles.covariates or ())]
    before: dict[str, Any] = {"covariates": (*(roles.covariates or ()), *absent)} if absent else {}
    after = _toggled(roles, [name for name in names if name not in absent])
    lists = {
        role: getattr(after, role) for role in ("tailor", "modifiers") if getattr(after, role) != getattr(roles, role)
    }
    return doubt(
        DOUBTFUL,
        f"The advice depends on whether {quoted(names, 12)} was known before treatment. {reasons} List any that was in "
        f"{'--covariates and in ' * bool(absent)}--confirm-baseline, and leave any other out of --covariates.",
        Answer("It was known before treatment", **before, confirm_baseline=(*(roles.confirm_baseline or ()), *names)),
        Answer("It was measured later", covariates=others, **lists),
    )


def likely_to_hang(cohort: Cohort, settings: Settings) -> list[Notice]:
    """`which_reading`, if least squares gives the two readings different best arms. It can join other questions."""
    if cohort.other_reading is None or cohort.roles.unquestioned:
        return []
    wtp, best = with_defaults(settings, cohort).wtp, set()
    for each in (cohort, cohort.other_reading):
        effect, cost = crude_increments(each.covariates, each.arm, effect_and_cost(each))
        best.add(int(np.argmax(wtp * effect - cost)))
    return [which_reading(cohort)] if len(best) > 1 else []

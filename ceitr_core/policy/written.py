"""The written criteria as a strategy of their own, and the form that the advice takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.columns import vocabulary
from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import CrossFit, HeldOut
from ceitr_core.fitting.stability import common_rows
from ceitr_core.policy.advice import Appraisal
from ceitr_core.policy.options import Options, compare_given, expected
from ceitr_core.policy.strategies import CRITERIA, RULE, Strategy
from ceitr_core.policy.subgroups import levels_differ
from ceitr_core.rules.drafting import Criteria, Draft, Drafter, arms_by, centre_of_range, features_of
from ceitr_core.rules.points import Points
from ceitr_core.rules.questions import Split
from ceitr_core.rules.rounding import off_own_values

LEAST_KEPT = 0.9
"""The criteria can be the advice if they keep this share of the full rule's expected gain."""

# Patients to draft on. The benefit model's predictions are smooth, so fewer serve for a fold's check.
_MOST_ROWS, _MOST_IN_FOLD = 3000, 1000
_MOST_GIVEN_UP = 0.02  # of the gain, to keep the same questions at another price; a question must earn about half that


@dataclass(frozen=True, eq=False)
class Written:
    """The criteria from all the patients.

    Attributes:
        covariates: Those that the questions refer to.
        expected: The arms and these criteria, under the posterior.
        barred: The covariates that the criteria were kept from using.
    """

    criteria: Criteria
    covariates: Covariates
    expected: Options
    barred: tuple[str, ...]

    @property
    def given(self) -> Array:
        """Each patient's arm."""
        return self.expected.strategies[RULE].given

    @property
    def gain(self) -> Estimate:
        return Estimate.of(self.expected.gains_over_best)


def written(held_out: HeldOut, expectation: Expectation, barred: tuple[str, ...] = ()) -> Written:
    """They never single out a sex or an ethnic group whose benefit differs from the others' only by chance."""
    trainer = held_out.crossfit.trainer
    criteria = write_criteria(held_out, held_out.crossfit.final, barred)
    groups = [
        name for name in used_by(criteria, trainer.covariates) if vocabulary.protected(name) in ("sex", "ethnicity")
    ]
    if by_chance := [name for name in groups if not levels_differ(expectation, name)]:
        return written(held_out, expectation, (*barred, *by_chance))
    given = arms_by(criteria, trainer.values)
    options = expected(expectation, Strategy.of(held_out.cohort, given, CRITERIA))
    return Written(criteria, trainer.covariates, options, barred)


def used_by(criteria: Criteria, covariates: Covariates) -> list[str]:
    return [covariates.names[feature] for feature in features_of(criteria)]


def keeps_enough(criteria: Written, full_rule: Appraisal) -> bool:
    return criteria.gain.estimate >= LEAST_KEPT * full_rule.gain.estimate > 0


def advised_rule(full_rule: Appraisal, criteria: Written, check: Callable[[], Options]) -> Appraisal | None:
    """None if tailoring is not advised. Criteria replace the full rule only if they pass the same tests themselves.

    `check` gives the criteria's value on held-out patients, which is slow.
    """
    if not full_rule.tailors:
        return None
    if keeps_enough(criteria, full_rule) and (own := Appraisal(criteria.expected, check(), full_rule.sign)).tailors:
        return own
    return full_rule


def write_criteria(held_out: HeldOut, index: int, barred: tuple[str, ...]) -> Criteria:
    """For a fold's rule or, one past the last fold, the final one."""
    crossfit, wtp = held_out.crossfit, held_out.settings.wtp
    centre = wtp if crossfit.settings.grown_for_one_wtp else centre_of_range(wtp)
    criteria = _drafter(crossfit, index, wtp, barred).finished(_draft(crossfit, index, centre, barred))
    return _to_show(criteria, crossfit.trainer.covariates) if index == crossfit.final else criteria


def _to_show(criteria: Criteria, covariates: Covariates) -> Criteria:
    values, level_counts = covariates.values, covariates.level_counts
    if not isinstance(criteria, Points):
        return off_own_values(criteria, values, level_counts)
    steps = (off_own_values(step, values, level_counts) for step in criteria.steps)
    return replace(criteria, steps=tuple(step for step in steps if isinstance(step, Split)))


def _draft(crossfit: CrossFit, index: int, centre: float, barred: tuple[str, ...]) -> Draft:
    """At another price, the questions stay those of the recorded prices for as long as they serve about as well."""

    def draft() -> Draft:
        drafter = _drafter(crossfit, index, centre, barred)
        if crossfit.prices != crossfit.prices.as_recorded and not crossfit.settings.grown_for_one_wtp:
            usual = _draft(crossfit.at_recorded_prices, index, centre, barred)
            if drafter.share_kept(usual) >= max(usual.share_kept - _MOST_GIVEN_UP, LEAST_KEPT):
                return usual
        return drafter.draft()

    return crossfit.kept(("draft", index, centre, barred), draft)


def _drafter(crossfit: CrossFit, index: int, wtp: float, barred: tuple[str, ...]) -> Drafter:
    """From some of a rule's training patients, and its contrasts for them. A default forest's are out of bag."""
    learned, trainer, guided = crossfit.learned(index), crossfit.trainer, crossfit.settings.guided
    most = _MOST_IN_FOLD if guided and index != crossfit.final else _MOST_ROWS
    some = slice(None, None, -(-len(learned.sampled) // most))
    rows = learned.sampled[some]
    values = np.where(np.isin(crossfit.cohort.covariates.names, barred)[trainer.usable], 0.0, trainer.values[rows])
    if trainer.can_tailor:
        contrasts = learned.out_of_bag(wtp, guided)[some] + crossfit.offset
    else:
        contrasts = crossfit.rule(index, wtp, guided).contrasts(values)
    return Drafter(values, trainer.level_counts, crossfit.cohort.weights[rows], contrasts, wtp)


def folds_criteria(held_out: HeldOut, barred: tuple[str, ...]) -> list[Criteria]:
    return [write_criteria(held_out, fold, barred) for fold in held_out.crossfit.folds]


def criteria_check(held_out: HeldOut, by_fold: Sequence[Criteria]) -> Options:
    """The arms, and each patient's arm by the criteria of a fold that never saw them."""
    crossfit = held_out.crossfit
    values, given, in_common = crossfit.trainer.values, np.empty(len(held_out.cohort), dtype=int), []
    for rows, criteria in zip(crossfit.held_out, by_fold, strict=True):
        arms = arms_by(criteria, values[np.append(rows, common_rows(len(values)))])
        given[rows] = arms[: len(rows)]
        in_common.append(arms[len(rows) :])
    rule = Strategy.of(held_out.cohort, given, CRITERIA)
    return compare_given(held_out, rule, held_out.indicators(np.array(in_common)))


def firmness(written: Written, by_fold: Sequence[Criteria]) -> pd.DataFrame:
    """For each `covariate` in the criteria, the number of `folds` whose own criteria use it, and their `share`."""
    names, asked = (
        used_by(written.criteria, written.covariates),
        [used_by(each, written.covariates) for each in by_fold],
    )
    folds = np.array([sum(name in own for own in asked) for name in names], dtype=int)
    return pd.DataFrame({"covariate": names, "folds": folds, "share": folds / len(by_fold)})

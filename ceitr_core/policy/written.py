"""Writing the criteria, once: the shortest that keep nearly all of the full rule's gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ceitr_core.by_name import ByName
from ceitr_core.cohort.cohort import Covariates
from ceitr_core.columns import vocabulary
from ceitr_core.common import Array, InputError, Progress, silent
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.files.table import quoted
from ceitr_core.fitting.crossfit import CrossFit, HeldOut
from ceitr_core.fitting.prices import Prices, as_written_at, settings_of_criteria
from ceitr_core.parallel import ANY_SEED, Stream, generator, map_threads, meanwhile
from ceitr_core.policy.subgroups import levels_differ
from ceitr_core.rules.criteria import Checklist, Criteria, features_of, group_of, questions_of
from ceitr_core.rules.drafting import Drafter
from ceitr_core.rules.questions import Split
from ceitr_core.rules.rounding import off_own_values

ENOUGH, TOO_LITTLE = 0.95, 0.8
"""Shares of the full rule's predicted gain. Criteria need not keep more than the first, and are worth writing again
for a WTP or a price at which they keep less than the second."""

_OF_LITTLE_USE = 0.25
_AS_GOOD, _CLEARLY_WORSE = 0.005, 0.05  # differences between two such shares
# Patients to draft on. The benefit model's predictions are smooth, so far fewer serve for a fold's check.
_ROWS, _ROWS_IN_FOLD, _MOST_COPIES = 6000, 1000, 5
_NEARBY = 0.25  # of the patients, in the order of one covariate


@dataclass(frozen=True, eq=False)
class Written:
    """The criteria from all the patients.

    Attributes:
        crossfit, wtp, prices: What they were written for. The prices are as `Settings.written_at` takes them.
        barred: The covariates that they were kept from using.
        by_length: A row per number of `conditions`: the `form` of the best such criteria, and the `share_kept`.
    """

    criteria: Criteria
    share_kept: float
    crossfit: CrossFit
    wtp: float
    prices: ByName
    barred: tuple[str, ...]
    by_length: pd.DataFrame

    @cached_property
    def covariates(self) -> Covariates:
        """Those that the questions refer to."""
        return self.crossfit.trainer.covariates

    @cached_property
    def group(self) -> Array:
        """Each patient's."""
        return group_of(self.criteria, self.crossfit.trainer.values)

    @property
    def asks(self) -> list[str]:
        return [self.covariates.names[feature] for feature in features_of(self.criteria)]

    @cached_property
    def in_folds(self) -> list[Criteria]:
        """Criteria of the same form and length, written without each fold's patients."""
        crossfit = self.crossfit
        if not self.asks:
            return [0 for _ in crossfit.folds]
        crossfit.prepare([self.wtp])
        return map_threads(
            lambda fold: drafter(crossfit, fold, self.wtp, self.barred).like(self.criteria),
            crossfit.folds,
            crossfit.settings.jobs,
        )

    def without(self, barred: Sequence[str], most: int) -> "Written":
        """About the best criteria that ask about none of these covariates either."""
        own = drafter(self.crossfit, self.crossfit.final, self.wtp, (*self.barred, *barred))
        criteria = max((own.quickly(most, as_checklist) for as_checklist in (False, True)), key=own.share_kept)
        return replace(self, criteria=criteria, share_kept=own.share_kept(criteria))

    def firmness(self) -> pd.DataFrame:
        """For each `covariate` that they ask about, the number of `folds` whose own do too, and their `share`."""
        folds = [sum(feature in features_of(own) for own in self.in_folds) for feature in features_of(self.criteria)]
        return pd.DataFrame({"covariate": self.asks, "folds": folds, "share": np.divide(folds, len(self.in_folds))})

    def share_kept_at(self, held_out: HeldOut) -> float:
        """At another willingness to pay and price, with only the groups' arms chosen again."""
        crossfit = held_out.crossfit
        if not crossfit.trainer.can_tailor:
            return 1.0
        there = replace(drafter(crossfit, crossfit.final, self.wtp, self.barred), wtp=held_out.settings.wtp)
        return there.share_kept(self.criteria)

    def are_outdated(self, held_out: HeldOut) -> bool:
        return bool(self.share_kept_at(held_out) < min(TOO_LITTLE, self.share_kept - _CLEARLY_WORSE))


def ready_to_advise(crossfit: CrossFit, progress: Progress = silent) -> HeldOut:
    """With the rules learned that the criteria are written from. Those of another WTP or price can wait."""
    own, settings = _for_criteria(crossfit), crossfit.settings
    draft = partial(_drafts, own, settings.criteria_wtp, tuple(settings.rule_out))
    if own.trainer.can_tailor and own.spare_threads != 1:
        own.learned(own.final)  # once, and not in each thread
    with meanwhile(draft, own.spare_threads):  # the drafts need only the final rule, and not the folds'
        own.prepare([settings.criteria_wtp], progress)
    return HeldOut(crossfit, settings, settings.wtp)


def _for_criteria(crossfit: CrossFit) -> CrossFit:
    """At the prices for which the criteria are first written."""
    return crossfit.at_prices(Prices.of(crossfit.cohort, settings_of_criteria(crossfit.settings)))


def written(held_out: HeldOut) -> Written:
    """Unless the settings hold them to a WTP, criteria that a change of price has outdated are written for it."""
    settings, cohort = held_out.settings, held_out.cohort
    names = (*cohort.covariates.names, *(cohort.roles.review_covariates or ()))
    if unknown := [name for name in settings.rule_out if name not in names]:
        raise InputError(f"--rule-out names '{unknown[0]}', but the covariates are {quoted(names, 30) or 'none'}.")
    wanted = settings.criteria_wtp, tuple(settings.rule_out), settings.conditions
    usual = _write(_for_criteria(held_out.crossfit), settings.written_at, *wanted)
    if (
        settings.written_for is None
        and usual.crossfit.prices != held_out.crossfit.prices
        and usual.are_outdated(held_out)
    ):
        return _write(held_out.crossfit, as_written_at(settings), *wanted)
    return usual


def _write(crossfit: CrossFit, prices: ByName, wtp: float, barred: tuple[str, ...], most: int) -> Written:
    """They never single out a sex or an ethnic group whose benefit differs from the others' only by chance."""

    def compute() -> Written:
        drafts = _drafts(crossfit, wtp, barred)
        allowed = drafts[drafts["conditions"] <= most]
        merit = allowed["share_kept"]
        if len(allowed) > 1 and merit.max() < _OF_LITTLE_USE:  # here, so they are chosen for another WTP or price
            merit = allowed["criteria"].map(drafter(crossfit, crossfit.final, wtp, barred).share_kept_elsewhere)
        chosen = allowed[merit >= min(ENOUGH, merit.max() - _AS_GOOD)].iloc[0]
        criteria, by_length = chosen["criteria"] or 0, drafts.drop(columns="criteria").assign(chosen=False)
        if criteria:
            own = drafter(crossfit, crossfit.final, wtp, barred)
            criteria = _to_show(own.in_round_numbers(criteria), crossfit.trainer.covariates)
            by_length.loc[chosen.name, ["share_kept", "chosen"]] = own.share_kept(criteria), True
        found = Written(criteria, by_length["share_kept"][chosen.name], crossfit, wtp, prices, barred, by_length[1:])
        groups = [name for name in found.asks if vocabulary.protected(name) in ("sex", "ethnicity")]
        there = HeldOut(crossfit, replace(crossfit.settings, wtp=wtp), wtp)
        if by_chance := [name for name in groups if not levels_differ(Expectation(there), name)]:
            return _write(crossfit, prices, wtp, (*barred, *by_chance), most)
        return found

    return crossfit.kept(("written", prices, wtp, barred, most, crossfit.settings.bootstrap), compute)


def _drafts(crossfit: CrossFit, wtp: float, barred: tuple[str, ...]) -> pd.DataFrame:
    return crossfit.kept(("drafts", wtp, barred), lambda: _best_of_each_length(crossfit, wtp, barred))


def _best_of_each_length(crossfit: CrossFit, wtp: float, barred: tuple[str, ...]) -> pd.DataFrame:
    """From no conditions at all. Of two that are as good, the tree is easier to follow."""
    rows: list[tuple[int, str, Criteria, float]] = [(0, "", 0, 0.0)]
    if crossfit.trainer.can_tailor:
        own = drafter(crossfit, crossfit.final, wtp, barred)
        rows += [
            (
                len(questions_of(each)),
                "checklist" if isinstance(each, Checklist) else "tree",
                each,
                own.share_kept(each),
            )
            for each in own.every_length(crossfit.settings.jobs)
        ]
    drafts = pd.DataFrame(rows, columns=["conditions", "form", "criteria", "share_kept"])
    merit = drafts["share_kept"] + _AS_GOOD * (drafts["form"] == "tree")
    return drafts.loc[merit.groupby(drafts["conditions"]).idxmax()].reset_index(drop=True)


def _to_show(criteria: Criteria, covariates: Covariates) -> Criteria:
    values, level_counts = covariates.values, covariates.level_counts
    if not isinstance(criteria, Checklist):
        return off_own_values(criteria, values, level_counts)
    steps = (off_own_values(step, values, level_counts) for step in criteria.steps)
    return replace(criteria, steps=tuple(step for step in steps if isinstance(step, Split)))


def drafter(crossfit: CrossFit, index: int, wtp: float, barred: Sequence[str]) -> Drafter:
    """For a fold's rule or, one past the last fold, the final one. A default forest's contrasts are out of bag.

    Final criteria that were fitted to few patients would suit them better than new ones. So these are joined by
    made-up patients like them, for whom the rule predicts.
    """
    learned, trainer, guided = crossfit.learned(index), crossfit.trainer, crossfit.settings.guided
    if is_final := index == crossfit.final:
        learned = learned.from_own_scores  # so that another seed gives the same criteria

    def predicted() -> Drafter:
        most = _ROWS_IN_FOLD if guided and not is_final else _ROWS
        some = slice(None, None, -(-len(learned.sampled) // most))
        rows, contrasts = learned.sampled[some], learned.out_of_bag(wtp, guided)[some] + crossfit.offset
        values, copies = trainer.values[rows], min(_ROWS // len(rows), _MOST_COPIES) if is_final else 1
        if copies > 1:
            others = _like(values, trainer.level_counts, copies - 1)
            values = np.vstack([values, others])
            contrasts = np.vstack([contrasts, learned.rule(wtp, guided).contrasts(others) + crossfit.offset])
        weights = np.tile(crossfit.cohort.weights[rows], copies)
        return Drafter(values, trainer.level_counts, weights, contrasts, wtp, copies)

    found = crossfit.kept(("to draft on", index, wtp), predicted)
    return replace(found, values=np.where(np.isin(trainer.covariates.names, barred), 0.0, found.values))


def _like(values: Array, level_counts: Array, copies: int) -> Array:
    """Copies in which each number is swapped with that of a patient who is nearby in its order."""
    rng, others = generator(ANY_SEED, Stream.CRITERIA, 1), np.tile(values, (copies, 1, 1))
    for feature in np.flatnonzero(level_counts == 0):
        order = np.argsort(values[:, feature], kind="stable")[: np.count_nonzero(~np.isnan(values[:, feature]))]
        moved = np.arange(len(order)) + _NEARBY * len(order) * rng.standard_normal((copies, len(order)))
        others[:, order, feature] = values[order, feature][np.argsort(moved, axis=1)]
    return others.reshape(-1, values.shape[1])

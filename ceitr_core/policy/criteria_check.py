"""The criteria on held-out patients: each gets their arm by the criteria of a fold that never saw them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array
from ceitr_core.fitting.crossfit import CrossFit
from ceitr_core.fitting.stability import common_rows
from ceitr_core.policy.options import Options, compare_given
from ceitr_core.policy.population import Population
from ceitr_core.policy.strategies import CRITERIA, Strategy
from ceitr_core.policy.written import Written
from ceitr_core.rules.benefits import for_every_arm, nmb_of
from ceitr_core.rules.criteria import Criteria, best_choice, group_count, group_of, totals_by_group

_CHECKS_KEPT = 32


@dataclass(frozen=True, eq=False)
class Fold:
    """Its criteria's groups. The totals are of effect and cost over the reference, shape (groups, arms, 2).

    Attributes:
        own, in_common: The group of each of its held-out patients, and of each of the `common_rows`.
        shares, predicted: Of its training patients; these choose the groups' arms.
        scored: Of its held-out patients, per patient of the whole study.
    """

    criteria: Criteria
    own: Array
    in_common: Array
    shares: Array
    predicted: Array
    scored: Array


class Check:
    """A fold chooses its groups' arms by its own predictions, moved by what any change of price does to the model's."""

    def __init__(self, written: Written, population: Population) -> None:
        self._population, self._checks = population, Cache(_CHECKS_KEPT)
        held_out, then, weights = population.held_out, written.crossfit, population.weights
        values, scores = then.trainer.values, held_out.scores.contrasts
        repriced = _modelled(held_out.crossfit) - _modelled(then) + population.by_review
        self.folds = []
        for fold, (rows, criteria) in enumerate(zip(then.held_out, written.in_folds, strict=True)):
            learned, count = then.learned(fold), group_count(criteria)
            trained = learned.sampled
            predicted = learned.out_of_bag(written.wtp, then.settings.guided) + then.offset + repriced[trained]
            seen, own, in_common = (
                group_of(criteria, values[some]) for some in (trained, rows, common_rows(len(values)))
            )
            share, own_share = weights[trained] / weights[trained].sum(), weights[rows] / weights.sum()
            totals = _totals(seen, count, share, predicted), _totals(own, count, own_share, scores[rows])
            self.folds.append(Fold(criteria, own, in_common, np.bincount(seen, share, count), *totals))

    def choices(self, wtp: float) -> list[Array]:
        return [best_choice(fold.criteria, nmb_of(fold.predicted, wtp)) for fold in self.folds]

    def gain(self, choices: Sequence[Array], wtp: float, arm: int) -> float:
        """Over one arm for everyone, before any cost of applying them. It needs no resamples, so it is quick."""
        by_fold = (
            fold.scored[np.arange(len(choice)), choice] - fold.scored[:, arm]
            for fold, choice in zip(self.folds, choices, strict=True)
        )
        return float(nmb_of(np.concatenate([*by_fold]).sum(axis=0), wtp))

    def given(self, choices: Sequence[Array]) -> tuple[Array, Array]:
        """Each patient's arm; and each fold's choice for the `common_rows`, as `stability.instability` takes it."""
        held_out = self._population.held_out
        given = np.empty(len(held_out.cohort), dtype=int)
        for rows, fold, choice in zip(held_out.crossfit.held_out, self.folds, choices, strict=True):
            given[rows] = choice[fold.own]
        in_common = np.array([choice[fold.in_common] for fold, choice in zip(self.folds, choices, strict=True)])
        return given, held_out.indicators(in_common)

    def options(self, choices: Sequence[Array], wtp: float) -> Options:
        """The arms, and the folds' criteria under these choices."""
        held_out = self._population.held_out

        def compare() -> Options:
            given, in_common = self.given(choices)
            rule = Strategy.of(held_out.cohort, given, CRITERIA)
            return self._population.checked(compare_given(held_out, rule, in_common))

        return replace(self._checks.get(np.concatenate(choices).tobytes(), compare), wtp=wtp)


def _modelled(crossfit: CrossFit) -> Array:
    return crossfit.modeller().calibrated(crossfit.final).predicted + crossfit.one_off


def _totals(group: Array, count: int, weights: Array, contrasts: Array) -> Array:
    return for_every_arm(totals_by_group(group, count, weights[:, None, None] * contrasts))

"""The partitioned AIPW scores, for any number of arms (docs/method.md gives the formula)."""

import hashlib
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.scores.boosting import boosted_chances
from ceitr_core.scores.censoring import uncensored_chance
from ceitr_core.scores.dropout import weight_floor
from ceitr_core.scores.missing_data import Blanks, Completed
from ceitr_core.scores.outcomes import OutcomeModels, RateFitter, by_band, fit_outcomes
from ceitr_core.scores.partition import Partition, partition
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.propensity import PROPENSITY_RANGE, arm_shares, fit_propensity
from ceitr_core.scores.sequential_regression import (
    FEWEST_FOLLOWED,
    SequentialRegression,
    fit_sequential,
    followed_by_arm,
    many_die,
)

_CELLS_AT_ONCE, _FEWEST_ROWS = 80_000, 1000  # blocks of patients that fit in the processor's cache
_SETS_KEPT = 128  # of training patients, whose blanks have been predicted; ten splits of ten folds need 101
_OUTCOMES = ("effect", "cost")
# From these sizes the survival-and-rate models make the scores no noisier (`python -m benchmarks.constants models`).
_PATIENTS_FOR_RATES, _PATIENTS_FOR_RATES_IF_MANY_DIE = 2000, 300


@dataclass(frozen=True, eq=False)
class Scores:
    """Per-patient numbers whose means are unbiased for the mean outcome under each arm.

    Attributes:
        effect, cost: Discounted, to the horizon, in the effect's unit and in money. Shape (patients, arms), the
            reference first.
        propensity: The probability of each arm, before clipping; the same shape.
        least_uncensored: The smallest chance of staying that weights any of the patient's outcomes, before
            flooring.
        residuals: `r` for the effect and the cost, shape (patients, 2).
    """

    effect: Array
    cost: Array
    propensity: Array
    least_uncensored: Array
    residuals: Array

    def with_residual(self, outcome: str) -> Array:
        """An outcome's scores and then its residual, shape (patients, arms + 1), to be scaled or added as one."""
        return np.concatenate([getattr(self, outcome), self.residuals[..., [_OUTCOMES.index(outcome)]]], axis=-1)

    def replaced(self, **outcomes: Array) -> "Scores":
        """With these outcomes, each as `with_residual` gives it."""
        residuals = self.residuals.copy()
        for name, values in outcomes.items():
            residuals[..., _OUTCOMES.index(name)] = values[..., -1]
        return replace(self, residuals=residuals, **{name: values[..., :-1] for name, values in outcomes.items()})

    def nmb(self, wtp: float) -> Array:
        """`wtp × effect − cost`, in money, shape (patients, arms)."""
        return wtp * self.effect - self.cost

    @property
    def contrasts(self) -> Array:
        """Each arm's effect and cost less the reference's, shape (patients, arms − 1, 2)."""
        both = np.stack([self.effect, self.cost], axis=-1)
        return both[..., 1:, :] - both[..., :1, :]


def residuals(arm: Array, weight: Array, outcome: Array, alive: Array, expected: SequentialRegression) -> Array:
    """`r = Q_1 + Σ_j R_j δ_j / K_j · (Y_j + 1{alive} Q_{j+1} − Q_j) − Q(A, X)`, shape (patients,).

    It is the patient's whole outcome, made up for censoring, less what baseline predicted for their arm.

    Args:
        weight: `R·δ / K`, shape (patients, intervals), like `outcome` (`Y`) and `alive` (at the interval's end).
    """
    later, whole = expected.later, expected.later[:, 0] - expected.start[np.arange(len(arm)), arm]
    whole += np.einsum("pj,pj->p", weight, outcome) - np.einsum("pj,pj->p", weight, later)
    return whole + np.einsum("pj,pj,pj->p", weight[:, :-1], alive[:, :-1], later[:, 1:])


def score(arm: Array, propensity: Array, start: Array, residual: Array, leverage_weight: Array) -> Array:
    """`score(a) = Q(a, X) + (1 − s) r + 1{A = a} / e_a · s r`, shape (patients, arms), like `propensity` and `start`.

    The patient's `leverage_weight`, `s`, is near 1 unless a covariate of theirs is extreme.
    """
    own = np.arange(len(arm)), arm
    scores = start + ((1 - leverage_weight) * residual)[:, None]
    scores[own] += leverage_weight * residual / propensity[own]
    return scores


class WorkingModels:
    """Fits the working models on some of a cohort's patients, and scores all of them."""

    def __init__(self, cohort: Cohort, parts: Partition, boosted: bool = False) -> None:
        self.cohort, self.parts, self.boosted = cohort, parts, boosted
        self.predictors = Predictors.of(cohort)
        self.floor = weight_floor(len(cohort))
        self._cache = Cache(_SETS_KEPT)

    def on(self, parts: Partition, cohort: Cohort | None = None) -> "WorkingModels":
        """The same models for another partition, of these outcomes or of a `cohort` that differs only in them."""
        other = copy(self)
        other.cohort, other.parts, other._cache = cohort or self.cohort, parts, Cache(_SETS_KEPT)
        return other

    def for_cohort(self, cohort: Cohort) -> "WorkingModels":
        """The same models and the same cache, for a cohort with the same `outcomes_key`."""
        other = copy(self)
        other.cohort = cohort
        return other

    def of(self, cohort: Cohort, discount_effect: float | None = None) -> "WorkingModels":
        """For the same patients with other outcomes or covariates, on the same partition."""
        parts = self.parts
        rate = parts.discount_effect if discount_effect is None else discount_effect
        parts = partition(cohort, parts.edges, parts.discount_cost, rate)
        return WorkingModels(cohort, parts, self.boosted)

    def by_imputation(self) -> list["WorkingModels"]:
        return [self.of(copy) for copy in self.cohort.imputations] or [self]

    @property
    def estimates_propensity(self) -> bool:
        return self.cohort.propensity is None and not self.cohort.randomised

    @cached_property
    def propensity(self) -> Array:
        """Each patient's probability of each arm, before clipping."""
        if (known := self.cohort.known_chances) is not None:
            return known
        if self.cohort.randomised:
            return arm_shares(self.predictors)
        return fit_propensity(self.predictors, self.cohort.units)

    def clipped(self, propensity: Array) -> Array:
        """Estimated chances held within `PROPENSITY_RANGE`; known ones as they are."""
        return np.clip(propensity, *PROPENSITY_RANGE) if self.estimates_propensity else propensity

    def outcome_models(self, train: Array) -> OutcomeModels:
        """The survival-and-rate models; always the parametric ones, which a saved rule can hold."""
        return fit_outcomes(self.predictors, self._filled(self.completed(train)), train)

    def completed(self, train: Array) -> list[Completed]:
        """Effect and cost, with their blanks accounted for."""
        parts, certain = self.parts, np.ones(len(self.cohort))
        outcomes = [Completed(amounts, amounts, certain) for amounts in (parts.effect, parts.cost)]
        if parts.has_blanks:
            found = Blanks(parts, self.predictors, self.cohort.time, self.cohort.died, train).completed()
            outcomes[-len(found) :] = found  # life-years have no record, and no blanks
            self.banded(train, outcomes)  # the benefit model will ask, and blanks are slow to predict
        return outcomes

    def banded(self, train: Array, outcomes: Sequence[Completed] = ()) -> list[Array]:
        """The effect and the cost that `completed` gives, summed by band. Each has shape (patients, bands)."""
        key = "banded", self.parts.has_blanks and hashlib.sha256(train.tobytes()).digest()
        return self._cache.get(key, lambda: [by_band(each.corrected) for each in outcomes or self.completed(train)])

    def weighted_outcomes(self) -> tuple[Array, Array, Array]:
        """From models fitted on everyone: `R·δ / K`, and the effect and cost with their blanks accounted for.

        Each has shape (patients, intervals).
        """
        everyone = np.arange(len(self.cohort))
        weights = self._censoring_weights(self.parts.history(self.cohort.arm, everyone), everyone)
        effect, cost = (each.corrected for each in self.completed(everyone))
        return weights, effect, cost

    def scores(self, train: Array, augmented: bool = True) -> Scores:
        """AIPW-P scores, or IPW-P ones (`Q = 0`) if not `augmented`, from models fitted on the `train` rows."""
        parts, predictors, propensity = self.parts, self.predictors, self._propensity_from(train)
        outcomes, history = self.completed(train), parts.history(predictors.arm, train)
        uncensored = uncensored_chance(predictors, parts, history, train, self.boosted)
        if augmented:
            filled, by_rates = self._filled(outcomes), tuple[SequentialRegression, ...]()
            if self._needs_rates(train):
                models = fit_outcomes(predictors, filled, train, self.boosted)
                by_rates = self._expected_by_rates(models.expected, train)
            expected = fit_sequential([filled.effect, filled.cost], parts, history, by_rates, predictors, train)
        else:
            expected = [SequentialRegression(np.zeros(propensity.shape), np.zeros(uncensored.shape))] * 2

        chances = [uncensored.min(axis=1, where=parts.seen, initial=1.0), *(each.least_chance for each in outcomes)]
        weight = np.divide(parts.seen, uncensored.clip(self.floor, out=uncensored), out=uncensored)
        arm, leverage_weight = predictors.arm, predictors.leverage_weight if augmented else np.ones(len(predictors))
        by_outcome, left_over = np.zeros((2, *propensity.shape)), np.zeros((len(arm), 2))
        for k, (outcome, q) in enumerate(zip(outcomes, expected, strict=True)):
            left_over[:, k] = residuals(arm, weight, outcome.corrected, ~parts.dies, q)
            by_outcome[k] = score(arm, self.clipped(propensity), q.start, left_over[:, k], leverage_weight)
        return Scores(by_outcome[0], by_outcome[1], propensity, np.min(chances, axis=0), left_over)

    def alive(self, train: Array, marks: Array) -> Array:
        """The scores for being alive at the horizon, where a tail begins, as each kind of survivor.

        `marks` has shape (kinds, patients), and the result (patients, kinds, arms + 1), as `Scores.with_residual` has.
        """
        parts, predictors, arm = self.parts, self.predictors, self.predictors.arm
        reached = (parts.seen & ~parts.dies)[:, -1]
        outcomes = [np.pad((reached * each)[:, None], ((0, 0), (len(parts.edges) - 2, 0))) for each in marks]
        history, by_rates = parts.history(arm, train), tuple[SequentialRegression, ...]()
        if self._needs_rates(train):
            model = RateFitter(predictors, train, self.boosted).survival(parts)
            [anyone] = self._expected_by_rates(model.expected, train)
            shares = marks[:, train] @ reached[train] / max(reached[train].sum(), 1)
            by_rates = tuple(SequentialRegression(share * anyone.start, share * anyone.later) for share in shares)
        weight, chances, found = self._censoring_weights(history, train), self.clipped(self._propensity_from(train)), []
        for kind, outcome in enumerate(outcomes):
            [q] = fit_sequential([outcome], parts, history, by_rates[kind : kind + 1], predictors, train)
            residual = residuals(arm, weight, outcome, ~parts.dies, q)
            found.append(
                np.column_stack([score(arm, chances, q.start, residual, predictors.leverage_weight), residual])
            )
        return np.stack(found, axis=1)

    def _censoring_weights(self, history: list[Array], train: Array) -> Array:
        """`R·δ / K`, shape (patients, intervals)."""
        uncensored = uncensored_chance(self.predictors, self.parts, history, train, self.boosted)
        return self.parts.seen / np.maximum(uncensored, self.floor)

    def _propensity_from(self, train: Array) -> Array:
        if not (self.boosted and self.estimates_propensity):
            return self.propensity
        predictors = self.predictors
        return boosted_chances(predictors.arm, self.propensity, predictors.matrix, predictors.weight, train)

    def _filled(self, outcomes: list[Completed]) -> Partition:
        return replace(self.parts, effect=outcomes[0].filled, cost=outcomes[1].filled)

    def _needs_rates(self, train: Array) -> bool:
        """Their log link does a small trial more harm than good, unless some interval has too few for anything else."""
        parts = self.parts
        too_few = followed_by_arm(parts, self.predictors, train)[:, parts.lost.any(axis=0)] < FEWEST_FOLLOWED
        needed = _PATIENTS_FOR_RATES_IF_MANY_DIE if self.boosted or many_die(parts, train) else _PATIENTS_FOR_RATES
        return len(self.predictors) >= needed or bool(too_few.any())

    def _expected_by_rates(
        self, expect: Callable[[Array, int], tuple[Array, ...]], train: Array
    ) -> tuple[SequentialRegression, ...]:
        """What the survival-and-rate models `expect` of each outcome."""
        predictors, intervals = self.predictors, len(self.parts.edges) - 1
        count = len(expect(predictors.matrix[:1], 0))
        start = np.empty((count, len(predictors), predictors.arms))
        later = np.empty((count, intervals, len(predictors)))
        step = max(_FEWEST_ROWS, _CELLS_AT_ONCE // intervals)
        for first in range(0, len(predictors), step):
            rows = slice(first, first + step)
            for arm in range(predictors.arms):
                for k, remaining in enumerate(expect(predictors.matrix[rows], arm)):
                    start[k, rows, arm] = remaining[:, 0]
                    np.copyto(later[k, :, rows], remaining.T[:-1], where=predictors.arm[rows] == arm)
        # A log link can predict, for a patient unlike any that it saw, many times the most that it fitted.
        for values in (*start.transpose(0, 2, 1), *later):
            fitted = values.take(train, axis=1)
            values.clip(fitted.min(axis=1, keepdims=True), fitted.max(axis=1, keepdims=True), out=values)
        return tuple(SequentialRegression(first, each.T) for first, each in zip(start, later, strict=True))

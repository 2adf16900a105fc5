"""The partitioned AIPW scores, for any number of arms (docs/method.md gives the formula)."""

import hashlib
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.scores.blanks import Blanks, Completed
from ceitr_core.scores.boosting import boosted_chances
from ceitr_core.scores.censoring import uncensored_chance
from ceitr_core.scores.leaving import weight_floor
from ceitr_core.scores.onward import FEWEST_FOLLOWED, Onward, fit_onward, followed_by_arm, many_die
from ceitr_core.scores.outcomes import OutcomeModels, fit_outcomes
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.propensity import PROPENSITY_RANGE, arm_shares, fit_propensity

_CELLS_AT_ONCE, _FEWEST_ROWS = 80_000, 1000  # blocks of patients that fit in the processor's cache
_PATIENTS_FOR_RATES, _PATIENTS_FOR_RATES_IF_MANY_DIE = 2000, 300


@dataclass(frozen=True, eq=False)
class Scores:
    """Per-patient numbers whose means are unbiased for the mean outcome under each arm.

    Attributes:
        effect, cost: Discounted, to the horizon, in the effect's unit and in money. Shape (patients, arms), the
            reference first.
        propensity: The chance of each arm, before clipping; the same shape.
        least_uncensored: The smallest chance of staying that weights any of the patient's outcomes, before
            flooring.
    """

    effect: Array
    cost: Array
    propensity: Array
    least_uncensored: Array

    def nmb(self, wtp: float) -> Array:
        """`wtp × effect − cost`, in money, shape (patients, arms)."""
        return wtp * self.effect - self.cost

    @property
    def contrasts(self) -> Array:
        """Each arm's effect and cost less the reference's, shape (patients, arms − 1, 2)."""
        both = np.stack([self.effect, self.cost], axis=-1)
        return both[..., 1:, :] - both[..., :1, :]


def residuals(arm: Array, weight: Array, outcome: Array, alive: Array, expected: Onward) -> Array:
    """`r = Q_1 + Σ_j R_j δ_j / K_j · (Y_j + 1{alive} Q_{j+1} − Q_j) − Q(A, X)`, shape (patients,).

    It is the patient's whole outcome, made up for censoring, less what baseline predicted for their arm.

    Args:
        weight: `R·δ / K`, shape (patients, intervals), like `outcome` (`Y`) and `alive` (at the interval's end).
    """
    following = np.pad(expected.later[:, 1:], ((0, 0), (0, 1)))
    surprises = outcome + alive * following - expected.later
    whole = expected.later[:, 0] + (weight * surprises).sum(axis=1)
    return whole - expected.start[np.arange(len(arm)), arm]


def score(arm: Array, propensity: Array, start: Array, residual: Array, say: Array) -> Array:
    """`score(a) = Q(a, X) + (1 − s) r + 1{A = a} / e_a · s r`, shape (patients, arms), like `propensity` and `start`.

    The patient's `say`, `s`, is near 1 unless a covariate of theirs is extreme.
    """
    own = np.arange(len(arm)), arm
    scores = start + ((1 - say) * residual)[:, None]
    scores[own] += say * residual / propensity[own]
    return scores


def _name_of(rows: Array) -> bytes:
    return hashlib.sha256(rows.tobytes()).digest()


class Scorer:
    """Fits the working models on some of a cohort's patients, and scores all of them."""

    def __init__(self, cohort: Cohort, parts: Partition, boosted: bool = False) -> None:
        self.cohort, self.parts, self.boosted = cohort, parts, boosted
        self.predictors = Predictors.of(cohort)
        self.floor = weight_floor(len(cohort))
        self._fitted: dict[bytes, OutcomeModels] = {}  # by the rows that they were fitted on

    def on(self, parts: Partition) -> "Scorer":
        """The same models for another partition."""
        other = copy(self)
        other.parts, other._fitted = parts, {}
        return other

    @property
    def estimates_propensity(self) -> bool:
        return self.cohort.propensity is None and not self.cohort.randomised

    @cached_property
    def _propensity(self) -> Array:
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
        if _name_of(train) not in self._fitted:
            self._fitted[_name_of(train)] = fit_outcomes(self.predictors, self._filled(self.completed(train)), train)
        return self._fitted[_name_of(train)]

    def completed(self, train: Array) -> list[Completed]:
        """Effect and cost, with their blanks accounted for."""
        parts, certain = self.parts, np.ones(len(self.cohort))
        outcomes = [Completed(amounts, amounts, certain) for amounts in (parts.effect, parts.cost)]
        if parts.has_blanks:
            found = Blanks(parts.records, self.predictors, self.cohort.time, self.cohort.died, train).completed()
            outcomes[-len(found) :] = found  # life-years have no record, and no blanks
        return outcomes

    def weighted_costs(self) -> Array:
        """Each interval's cost, with blanks accounted for and weighted for censoring, by models fitted on everyone."""
        everyone = np.arange(len(self.cohort))
        uncensored = uncensored_chance(
            self.predictors, self.parts, self.parts.history(self.cohort.arm, everyone), everyone, self.boosted
        )
        return self.completed(everyone)[1].corrected / np.maximum(uncensored, self.floor)

    def scores(self, train: Array, augmented: bool = True) -> Scores:
        """AIPW-P scores, or IPW-P ones (`Q = 0`) if not `augmented`, from models fitted on the `train` rows."""
        parts, predictors, propensity = self.parts, self.predictors, self._propensity
        if self.boosted and self.estimates_propensity:
            propensity = boosted_chances(predictors.arm, propensity, predictors.matrix, predictors.weight, train)
        outcomes, history = self.completed(train), parts.history(predictors.arm, train)
        uncensored = uncensored_chance(predictors, parts, history, train, self.boosted)
        if augmented:
            guides = self.guides(self._filled(outcomes), train)
            expected = fit_onward([each.filled for each in outcomes], parts, history, guides, predictors, train)
        else:
            expected = [Onward(np.zeros(propensity.shape), np.zeros(uncensored.shape))] * 2

        weight = parts.seen / np.maximum(uncensored, self.floor)
        arm, say = predictors.arm, predictors.say if augmented else np.ones(len(predictors))
        effect, cost = (
            score(arm, self.clipped(propensity), q.start, residuals(arm, weight, y.corrected, ~parts.dies, q), say)
            for y, q in zip(outcomes, expected, strict=True)
        )
        chances = [np.where(parts.seen, uncensored, 1.0).min(axis=1), *(each.least_chance for each in outcomes)]
        return Scores(effect, cost, propensity, np.min(chances, axis=0))

    def _filled(self, outcomes: list[Completed]) -> Partition:
        return replace(self.parts, effect=outcomes[0].filled, cost=outcomes[1].filled)

    def guides(self, parts: Partition, train: Array) -> tuple[Onward, ...]:
        """What the survival-and-rate models expect of effect and cost.

        Their log link does a small trial more harm than good, unless some interval has too few patients for
        anything else.
        """
        predictors = self.predictors
        too_few = followed_by_arm(parts, predictors, train)[:, parts.lost.any(axis=0)] < FEWEST_FOLLOWED
        needed = _PATIENTS_FOR_RATES_IF_MANY_DIE if self.boosted or many_die(parts, train) else _PATIENTS_FOR_RATES
        if len(predictors) < needed and not too_few.any():
            return ()
        models = fit_outcomes(predictors, parts, train, self.boosted)
        if not self.boosted:
            self._fitted[_name_of(train)] = models
        start, later = np.empty((2, len(predictors), predictors.arms)), np.empty((2, *parts.seen.shape))
        step = max(_FEWEST_ROWS, _CELLS_AT_ONCE // parts.seen.shape[1])
        for first in range(0, len(predictors), step):
            rows = np.arange(first, min(first + step, len(predictors)))
            for arm in range(predictors.arms):
                own = predictors.arm[rows] == arm
                for k, onward in enumerate(models.expected(predictors.matrix[rows], arm)):
                    start[k, rows, arm], later[k, rows[own]] = onward[:, 0], onward[own, :-1]
        # A log link can predict, for a patient unlike any that it saw, many times the most that it fitted.
        later = np.clip(later, later[:, train].min(axis=1, keepdims=True), later[:, train].max(axis=1, keepdims=True))
        start = np.clip(start, start[:, train].min(axis=1, keepdims=True), start[:, train].max(axis=1, keepdims=True))
        return Onward(start[0], later[0]), Onward(start[1], later[1])

"""The partitioned AIPW scores (docs/method.md gives the formula)."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.data.cohort import Cohort
from ceitr_core.scores.boosting import boosted_chance
from ceitr_core.scores.censoring import CENSORING_FLOOR, uncensored_chance
from ceitr_core.scores.design import make_design
from ceitr_core.scores.logistic import PROPENSITY_RANGE, chance_of, recorded_chance
from ceitr_core.scores.outcomes import Expected, OutcomeModels, fit_outcomes
from ceitr_core.scores.partition import Partition

_CELLS_AT_ONCE, _FEWEST_ROWS = 80_000, 1000  # blocks of patients that fit in the processor's cache


@dataclass(frozen=True, eq=False)
class Scores:
    """Per-patient numbers whose means are unbiased for the mean outcome under each arm.

    Attributes:
        effect, cost: Shape (patients, 2): under control, under treatment.
        propensity: The chance of treatment, before clipping.
        least_uncensored: The smallest `K` that weights any of the patient's intervals, before flooring.
    """

    effect: Array
    cost: Array
    propensity: Array
    least_uncensored: Array

    def nmb(self, wtp: float) -> Array:
        return wtp * self.effect - self.cost

    @property
    def contrasts(self) -> Array:
        """Treatment less control, shape (patients, 2): effect, cost."""
        return np.hstack([np.diff(self.effect), np.diff(self.cost)])


def score(
    arm: Array,
    propensity: Array,
    weight: Array,
    outcome: Array,
    dies: Array,
    expected: tuple[Expected, Expected] | None,
    recorded: Array | None = None,
) -> Array:
    """One outcome's scores under each arm, shape (patients, 2).

    Args:
        weight: `R·δ / K`, shape (patients, intervals), like `outcome` and `dies`.
        expected: The outcome model under control and treatment. None sets `Q = 0`, which is IPW-P.
        recorded: The chance that each outcome is not NaN; needed only if some are.
    """
    scores = np.zeros((len(arm), 2))
    for value, chance in enumerate([1 - propensity, propensity]):
        rows = arm == value
        amount, died = outcome[rows], dies[rows]
        model = None if expected is None else expected[value]
        if recorded is not None:
            mean = 0.0 if model is None else np.where(died, model.if_dies[rows], model.if_survives[rows])
            amount = mean + np.nan_to_num(amount - mean) / recorded[rows]
        if model is not None:
            onward = model.onward[rows]
            amount = amount + ~died * onward[:, 1:] - onward[:, :-1]
            scores[:, value] = model.onward[:, 0]
        scores[rows, value] += (weight[rows] * amount).sum(axis=1) / chance[rows]
    return scores


class Scorer:
    """Fits the working models on some of a cohort's patients, and scores all of them."""

    def __init__(self, cohort: Cohort, parts: Partition, boosted: bool = False) -> None:
        self.cohort, self.parts, self.boosted = cohort, parts, boosted
        self.design = make_design(cohort.covariates, cohort.modifiers)
        self.matrix = self.design.matrix(cohort.covariates.values)

    def on(self, parts: Partition) -> "Scorer":
        """The same models for another partition."""
        other = copy(self)
        other.parts = parts
        return other

    def outcome_models(self, train: Array) -> OutcomeModels:
        """Always the parametric ones, which a saved rule can hold."""
        return fit_outcomes(self.design, self.matrix, self.cohort.arm, self.parts, train)

    def weighted_costs(self) -> Array:
        """Each interval's cost, weighted for censoring and for blanks by models fitted on everyone."""
        arm, parts, design, everyone = self.cohort.arm, self.parts, self.design, np.arange(len(self.cohort))
        x, groups = design.with_treatment(self.matrix, arm), design.groups_with_treatment
        chance = np.maximum(uncensored_chance(x, groups, arm, parts, everyone, self.boosted), CENSORING_FLOOR)
        if not (present := ~np.isnan(parts.cost)).all():
            chance = chance * recorded_chance(x, groups, arm, present, parts.seen, parts.dies, everyone)
        return np.nan_to_num(parts.cost) / chance

    def scores(self, train: Array, augmented: bool = True) -> Scores:
        """AIPW-P scores, or IPW-P ones if not `augmented`, from models fitted on the `train` rows."""
        arm, parts, design = self.cohort.arm, self.parts, self.design
        propensity = clipped = self.cohort.propensity
        if propensity is None or clipped is None:
            propensity = chance_of(arm, self.matrix, design.groups, train)
            if self.boosted:
                propensity = boosted_chance(arm, propensity, self.matrix, train)
            clipped = np.clip(propensity, *PROPENSITY_RANGE)
        x, groups = design.with_treatment(self.matrix, arm), design.groups_with_treatment
        uncensored = uncensored_chance(x, groups, arm, parts, train, self.boosted)
        models = fit_outcomes(design, self.matrix, arm, parts, train, self.boosted) if augmented else None
        outcomes = (parts.effect, parts.cost)
        recorded = [
            recorded_chance(x, groups, arm, ~np.isnan(outcome), parts.seen, parts.dies, train)
            if np.isnan(outcome).any()
            else None
            for outcome in outcomes
        ]

        scores, least = np.empty((2, len(arm), 2)), np.empty(len(arm))
        step = max(_FEWEST_ROWS, _CELLS_AT_ONCE // parts.seen.shape[1])
        for rows in (slice(start, start + step) for start in range(0, len(arm), step)):
            weight = parts.seen[rows] / np.maximum(uncensored[rows], CENSORING_FLOOR)
            least[rows] = np.where(parts.seen[rows], uncensored[rows], 1.0).min(axis=1)
            by_arm = [models.expected(self.matrix[rows], value) for value in (0, 1)] if models else None
            for k, (outcome, chance) in enumerate(zip(outcomes, recorded, strict=True)):
                expected = (by_arm[0][k], by_arm[1][k]) if by_arm else None
                known = None if chance is None else chance[rows]
                scores[k, rows] = score(
                    arm[rows], clipped[rows], weight, outcome[rows], parts.dies[rows], expected, known
                )
        return Scores(effect=scores[0], cost=scores[1], propensity=propensity, least_uncensored=least)

"""The treated arm's scores if treatment were stopped at a review by some plan. Every value of a review rests on these.

Where some stopped, this is backward induction with doubly robust scores (Nordland and Holst, 2023):

    score(start, then d) = Q(treated, X) + 1{treated} / e(X) × 1{known at the review} / K(X) × (Y(d) − Q(treated, X))

`Y(d)` is the second cohort's score under what `d` gives the patient; or, for one who died or left first, their own
outcome. Where nobody stopped, a share `q` of those at the review is taken to lose a share `κ` of the average benefit:

    score = score(treated) − the treatment's later cost among those stopped − κ × q × B

`B` is what the treated who reach the review go on to accrue, before that cost, less what as many surviving controls do.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort, Review
from ceitr_core.cohort.second_cohort import GO_ON, STOP, second_cohort
from ceitr_core.cohort.timeline import followed_until
from ceitr_core.common import COST, EFFECT, Array, InputError
from ceitr_core.fitting.alive_scores import alive_scores
from ceitr_core.fitting.crossfit import CrossFit, HeldOut, cross_fit
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.input_rows import OF_ARM
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.censoring import uncensored_chance
from ceitr_core.scores.partition import follow_up
from ceitr_core.settings import WHOLE_COST, Settings, calculation, of_study

_FOLLOWED = 0.8  # of the years after the review, for which both those who stopped and those who went on must be seen


@dataclass(frozen=True, eq=False)
class Plan:
    """Whom to stop.

    Attributes:
        goes_on: For each patient at the review. If criteria were learned, it is by those that never saw the patient.
        stopped_share: Of the patients at the review, by the criteria as they are written.
        text: The user's own rule, if it is one.
        in_common: The folds' choices, as `stability.instability` takes them.
        benefit_lost, own_costs: If nobody in the study stopped: `κ`, and the treatment's own cost categories.
        own_price: Or the yearly part of the recorded cost that is its own.
    """

    goes_on: Array
    stopped_share: float
    text: str = ""
    in_common: Array | None = None
    benefit_lost: float | None = None
    own_costs: tuple[str, ...] = ()
    own_price: float = 0.0

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for two plans only if they have the same scores."""
        return self.goes_on.tobytes(), self.benefit_lost, self.own_costs, self.own_price


class AtReview:
    """An analysis's patients, as they bear on its review.

    Attributes:
        weights: How many patients each stands for if all are treated, `1{treated and known} / (e K)`.
        rows: Those at the review.
    """

    def __init__(self, held_out: HeldOut) -> None:
        scored, cohort = held_out.crossfit.scored, held_out.cohort
        assert cohort.review is not None
        self.held_out, self.cohort, self.scored = held_out, cohort, scored
        self.review: Review = cohort.review
        self.rows, years = np.flatnonzero(self.review.attends), self.review.years
        if years >= held_out.edges[-1] - TIME_TOLERANCE and (held_out.settings.horizon or not cohort.untimed):
            raise InputError(
                f"The review, at {years:g} years (--review), must come before the horizon, which is "
                f"{held_out.edges[-1]:.4g} years."
            )
        until = follow_up(cohort, np.array([0.0, years]))
        predictors, everyone = scored.working.predictors, np.arange(len(cohort))
        staying = uncensored_chance(predictors, replace(scored.parts, **vars(until)), [], everyone)[:, 0]
        self._known = until.seen[:, 0] / np.maximum(staying, scored.working.floor)
        chance, leverage = scored.working.clipped(scored.scores.propensity)[:, 1], predictors.leverage_weight
        self._per_residual = 1 - leverage + leverage * cohort.arm / chance  # as in `aipw.score`
        self.weights = cohort.arm / chance * self._known

    @classmethod
    def of(cls, held_out: HeldOut) -> "AtReview":
        settings = replace(held_out.settings, wtp=held_out.settings.criteria_wtp)
        key = "at the review", calculation(settings)
        return held_out.crossfit.scored.kept(key, lambda: cls(HeldOut(held_out.crossfit, settings, settings.wtp)))

    def share(self, flags: Array, among: Array | float = 1.0) -> float:
        """Of the patients at the review, or of some `among` them, if everyone were started."""
        return float(np.average(flags, weights=(self.weights * self.cohort.weights)[self.rows] * among))

    def assessed(self, plan: Plan) -> float:
        """The share of those who start to whom a plan's criteria are applied."""
        return float(
            np.ptp(1 * plan.goes_on) * np.average(self.review.attends, weights=self.weights * self.cohort.weights)
        )

    @property
    def cost_of_assessing(self) -> float:
        """One patient at the review, discounted."""
        settings = self.held_out.settings
        return settings.rule_cost * (1 + settings.discount_cost) ** -self.review.years

    def _fitted(self, name: str, cohort: Cohort, settings: Settings) -> CrossFit:
        """Its working models are kept with this analysis's own, so that they too serve any price."""
        first = self.scored.recorded.kept(name, lambda: cross_fit(cohort, settings))
        return cross_fit(cohort, settings, earlier=first)

    @cached_property
    def second(self) -> CrossFit:
        """Those at the review. Both arms pay any yearly price until then, and neither has a one-off charge."""
        settings, prices, years = self.held_out.settings, self.held_out.crossfit.prices, self.review.years
        cohort = self.scored.recorded.kept("second cohort", lambda: second_cohort(self.cohort))
        horizon, ends = self.held_out.edges[-1], {STOP: min(years, prices.until[1]), GO_ON: prices.until[1]}
        if (followed := followed_until(cohort)) < years + _FOLLOWED * (horizon - years):
            raise InputError(
                f"Of those who stopped at the review, or of those who went on, under a tenth were followed past "
                f"{followed:.2g} years. Both must be followed to compare them, so choose a shorter --horizon."
            )
        own = replace(
            of_study(settings),
            horizon=settings.horizon if cohort.untimed else float(horizon),
            extra_cost=(),
            extra_cost_per_year=dict.fromkeys(ends, prices.yearly[1]),
            treatment_years={arm: end for arm, end in ends.items() if np.isfinite(end)},
            inputs=[row for row in settings.inputs if row.parts[1] != OF_ARM],
            rule_cost=self.cost_of_assessing,
            likely_modifiers=(),
            written_for=settings.wtp,
            written_at=(),
        )
        return self._fitted("second cohort's scores", cohort, own)

    def scores(self, plan: Plan) -> Array:
        """The effect and the cost of starting and following a plan, stacked; shape (…, patients, 2)."""
        scores = self._as_observed(plan.goes_on) if plan.benefit_lost is None else self._as_assumed(plan)
        scores[..., COST] += self.cost_of_assessing * self.assessed(plan)
        return scores

    def _predicted(self, scores: Scores) -> Array:
        """`Q(treated, X)`."""
        return _of_arm(scores, 1) - self._per_residual[:, None] * scores.residuals

    def _mean(self, values: Array) -> Array:
        return np.average(values, axis=-2, weights=self.cohort.weights, keepdims=True)

    def _as_observed(self, goes_on: Array) -> Array:
        own, second = self.scored.by_imputation, self.second.scored.by_imputation
        predicted, outcome = self._predicted(own), np.where(goes_on[:, None], _of_arm(second, 1), _of_arm(second, 0))
        outcome[..., COST] += self.held_out.crossfit.prices.once[1]
        residuals = own.residuals * (self._known > 0)[:, None]  # already weighted for censoring
        residuals[:, self.rows] = (outcome - predicted[:, self.rows]) * self._known[self.rows, None]
        weighted, counts = self._per_residual[:, None] * residuals, (self._per_residual * self._known)[:, None]
        # Q is of treatment as it was given. Moving it by the plan's mean effect takes that out of the weights' noise.
        return predicted + weighted + (1 - counts) * self._mean(weighted) / self._mean(counts)

    @cached_property
    def _until_review(self) -> CrossFit:
        settings = replace(self.held_out.settings, horizon=self.review.years)
        return self._fitted("scores until the review", self.cohort, settings)

    @cached_property
    def _alive(self) -> Array:
        """The scores for being alive at the review, shape (patients, arms)."""
        early = self._until_review
        if not early.parts.died.any():
            return np.ones((len(self.cohort), 2))
        return alive_scores(early.scored.recorded, early.settings.jobs)[0, :, :2]

    @property
    def survival_ratio(self) -> float:
        """Of the treated to the controls, at the review."""
        control, treated = self.cohort.mean(self._alive)
        return float(treated / control)

    def _untreated(self, later: Scores) -> Array:
        """The controls' later outcomes, for as many survivors as the treated have. Stopping undoes no life saved."""
        control, (alive, treated), ratio = _of_arm(later, 0), self._alive.T, self.survival_ratio
        return ratio * control + self._mean(control) * ((treated - ratio * alive) / self.cohort.mean(alive))[:, None]

    def _as_assumed(self, plan: Plan) -> Array:
        """Those stopped cost as the control arm does in the treatment's own categories, which is usually nothing."""
        fits = self.held_out.crossfit, self._until_review
        later = _less(*(fit.scored.by_imputation for fit in fits))
        other = _less(*(_without_own_cost(fit, plan).by_imputation for fit in fits))
        own, stops = _less(later, other), np.zeros(len(self.cohort))
        stops[self.rows] = ~plan.goes_on
        at_review = self.weights * self.review.attends
        spent = (self._predicted(own) + own.residuals)[0, :, COST]
        lost = self._untreated(own) - (plan.benefit_lost or 0.0) * (_of_arm(other, 1) - self._untreated(other))
        saved = self._part(_of_arm(own, 1), stops, at_review * spent)
        return _of_arm(self.scored.by_imputation, 1) - saved + self._part(lost, stops, at_review)

    def _part(self, scores: Array, stops: Array, weights: Array) -> Array:
        """Scores for `mean score × the weighted share who stop`. The second term carries that share's own noise."""
        whole = self.cohort.mean(weights) or np.inf
        share = self.cohort.mean(weights * stops) / whole
        return share * scores + self._mean(scores) * (weights * (stops - share) / whole)[:, None]

    def following(self, plan: Plan) -> Array:
        """Where some stopped: a weight for each patient, under which the treated arm is as if it followed the plan."""
        second, weights = self.second.scored, np.ones(len(self.cohort))
        chances = second.working.clipped(second.scores.propensity)[np.arange(len(self.rows)), second.cohort.arm]
        weights[self.rows] = (second.cohort.arm == plan.goes_on) / chances
        return weights

    def predicted_change(self, plan: Plan) -> Array:
        """What a plan changes for each patient, by the second cohort's benefit model; shape (patients, 2).

        A group's mean of it is that group's change, with little of the scores' noise. It adds up to the scores' own.
        """
        second, change = self.second, np.zeros((len(self.cohort), 2))
        contrasts = second.modeller().calibrated(second.final).predicted[:, 0]
        change[self.rows] = (plan.goes_on - second.scored.scores.propensity[:, 1])[:, None] * contrasts
        change -= np.average(change, axis=0, weights=self.weights * self.cohort.weights)
        return self.weights[:, None] * change + self._mean(self.scores(plan) - _of_arm(self.scored.by_imputation, 1))[0]


def _of_arm(scores: Scores, arm: int) -> Array:
    return np.stack([scores.effect[..., arm], scores.cost[..., arm]], axis=-1)


def _less(first: Scores, second: Scores) -> Scores:
    return first.replaced(
        **{name: first.with_residual(name) - second.with_residual(name) for name in ("effect", "cost")}
    )


def _without_own_cost(crossfit: CrossFit, plan: Plan) -> ScoredCohort:
    scaled = dict(crossfit.prices.scaled)
    whole = 1 + scaled.get(WHOLE_COST, 0.0)
    scaled |= dict.fromkeys(plan.own_costs, -whole)
    yearly = 0.0, -whole * plan.own_price
    return crossfit.at_prices(replace(crossfit.prices, yearly=yearly, scaled=tuple(scaled.items()))).scored


@dataclass(frozen=True, eq=False)
class Reviewed(HeldOut):
    """The same held-out patients, with starting and then following a `plan` in place of the treated arm."""

    plan: Plan

    @classmethod
    def of(cls, held_out: HeldOut, plan: Plan) -> "Reviewed":
        return cls(held_out.crossfit, held_out.settings, held_out.grown_at, plan)

    @cached_property
    def each_scores(self) -> Scores:
        own, treated = self.crossfit.scored.by_imputation, AtReview.of(self).scores(self.plan)
        effect, cost = (np.stack([_of_arm(own, 0), treated], axis=-1)[..., k, :] for k in (EFFECT, COST))
        return replace(own, effect=effect, cost=cost)

    @cached_property
    def scores(self) -> Scores:
        return replace(self.crossfit.scored.scores, effect=self.each_scores.effect[0], cost=self.each_scores.cost[0])

    @cached_property
    def arm_means(self) -> Array:
        return np.array(np.hsplit(self.bootstrap.means(np.dstack([self.each_scores.effect, self.each_scores.cost])), 2))

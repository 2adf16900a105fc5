"""Written criteria: the simplest that serves, of a short tree, a short points score and a long one.

So that they do not jump about, their questions and points are chosen once for a whole range of willingness to pay.
Within it only the threshold, the cuts and the leaves move.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import net_benefits, under
from ceitr_core.rules.points import Points
from ceitr_core.rules.policy_tree import best_tree, screened, smallest_leaf, with_cuts, with_leaves
from ceitr_core.rules.questions import ShortTree, Split, decide, questions, reach, splits_of
from ceitr_core.rules.rounding import rounded
from ceitr_core.rules.whole_points import OpenScore, open_scores

Criteria = ShortTree | Points

# What a tree's question, a move of its cut, and each step up to a longer form must earn, as a share of the gain.
_PER_QUESTION, _PER_MOVED_CUT, _PER_FORM = 0.012, 0.01, 0.015
# Rounding may give up this share of the gain. A cut passes over the first of these shares of the patients that allows.
_FOR_ROUNDING, _MOVED_BY_ROUNDING = 0.005, (0.03, 0.015)
_LEAST_SHARE = 0.01  # of the patients, on each side of a score; fewer are not worth scoring everyone for
_DEPTH = 3
_AROUND_CENTRE = (0.75, 1.0, 1.33)


def arms_by(criteria: Criteria, values: Array) -> Array:
    return criteria.decide(values) if isinstance(criteria, Points) else decide(criteria, values)


def questions_of(criteria: Criteria) -> list[Split]:
    """Their yes/no conditions."""
    return list(criteria.steps if isinstance(criteria, Points) else splits_of(criteria))


def features_of(criteria: Criteria) -> list[int]:
    """The covariates that they ask about."""
    return list(dict.fromkeys(question.feature for question in questions_of(criteria)))


def left_open(criteria: Criteria, values: Array, unknown: Array) -> Array:
    """Whether each patient's arm could depend on their values that are `unknown`."""
    if not isinstance(criteria, Points):
        return np.not_equal(*reach(criteria, values, unknown))
    least, most = np.sum([reach(step, values, unknown) for step in criteria.steps], axis=0)
    return (least < criteria.threshold) & (most >= criteria.threshold)


def centre_of_range(wtp: float) -> float:
    """The nearest, by ratio, of 1, 2.5 and 5 times a power of ten."""
    if not wtp:
        return 0.0
    power = 10.0 ** math.floor(math.log10(wtp))
    return min((power * step for step in (1, 2.5, 5, 10)), key=lambda centre: abs(math.log(centre / wtp)))


@dataclass(frozen=True, eq=False)
class Draft:
    """Criteria whose threshold or leaves are yet to be chosen.

    Attributes:
        splits: The other groupings that a tree's factors could move to.
        share_kept: Of the full rule's predicted gain, where it was drafted.
        moving: The share of patients that a cut may pass over when it is rounded.
    """

    criteria: ShortTree | OpenScore
    splits: list[Split]
    share_kept: float = 0.0
    moving: float = 0.0


@dataclass(frozen=True, eq=False)
class Drafter:
    """Drafts criteria for the range around a willingness to pay, and finishes a draft at that value itself.

    Attributes:
        values, weights: Of the training patients.
        contrasts: What the full rule predicts for them at `wtp`.
    """

    values: Array
    level_counts: Array
    weights: Array
    contrasts: Array
    wtp: float

    def draft(self) -> Draft:
        """A tree of up to three questions in a row, unless a score is clearly better."""
        nmb = np.stack([net_benefits(self.contrasts, self.wtp * factor) for factor in _AROUND_CENTRE], axis=1)
        weighted_nmb = self.weights[:, None, None] * nmb
        gain, about_mean = _gain(weighted_nmb), weighted_nmb - weighted_nmb.mean(axis=-1, keepdims=True)
        asked = screened(questions(self.values, self.level_counts, about_mean[:, 1]), about_mean)
        tree = best_tree(asked, weighted_nmb, _DEPTH, _PER_QUESTION * gain, smallest_leaf(len(self.values)))[0]
        ladder = [self._valued(Draft(tree, asked.splits))]
        if ladder[0].share_kept < 1 - _PER_FORM:
            scores = open_scores(self.values, self.level_counts, self.weights, nmb, gain)
            ladder += [self._valued(Draft(score, [])) for score in scores]
        best = ladder[int(np.argmax([draft.share_kept - _PER_FORM * rung for rung, draft in enumerate(ladder)]))]
        roundest = (replace(best, moving=moving) for moving in _MOVED_BY_ROUNDING)
        return next(
            (each for each in roundest if self._kept(self.finished(each)) >= best.share_kept - _FOR_ROUNDING), best
        )

    def _valued(self, draft: Draft) -> Draft:
        return replace(draft, share_kept=self.share_kept(draft))

    @cached_property
    def _at_wtp(self) -> Array:
        return self.weights[:, None] * net_benefits(self.contrasts, self.wtp)

    def _before_rounding(self, draft: Draft) -> Criteria:
        values, weighted_nmb = self.values, self._at_wtp
        if isinstance(draft.criteria, OpenScore):
            score = draft.criteria.with_threshold(values, weighted_nmb)
            share = np.mean(score.decide(values) == score.above) if score.steps else 0.0
            return score if min(share, 1 - share) >= _LEAST_SHARE else with_leaves(0, values, weighted_nmb)
        tree, price = with_leaves(draft.criteria, values, weighted_nmb), _PER_MOVED_CUT * self._gain_at_wtp
        tree = with_cuts(tree, draft.splits, values, weighted_nmb, price, smallest_leaf(len(values)))
        return with_leaves(tree, values, weighted_nmb)

    def finished(self, draft: Draft) -> Criteria:
        """In round numbers. Criteria that all patients meet become an arm."""
        exact = self._before_rounding(draft)
        if not isinstance(exact, Points):
            return rounded([exact], self.values, self.level_counts, draft.moving)[0]
        steps = rounded(exact.steps, self.values, self.level_counts, draft.moving)
        return replace(exact, steps=tuple(step for step in steps if isinstance(step, Split)))

    def share_kept(self, draft: Draft) -> float:
        """The share of the full rule's predicted gain that the criteria keep before rounding, so in any unit."""
        return self._kept(self._before_rounding(draft))

    def _kept(self, criteria: Criteria) -> float:
        lost = self._best - under(self._at_wtp, arms_by(criteria, self.values)).sum()
        return float(1 - lost / self._gain_at_wtp)

    @cached_property
    def _best(self) -> float:
        return float(self._at_wtp.max(axis=1).sum())

    @cached_property
    def _gain_at_wtp(self) -> float:
        return _gain(self._at_wtp[:, None]) or np.inf


def _gain(weighted_nmb: Array) -> float:
    """Of giving each patient their best arm, over the best single arm. It is a little above zero even if all agree."""
    by_arm = np.ascontiguousarray(weighted_nmb.T)
    gain = (by_arm.max(axis=0).sum(axis=-1) - by_arm.sum(axis=-1).max(axis=0)).mean()
    return float(gain + 1e-7 * np.abs(weighted_nmb).sum())

"""Written criteria: the better of a short tree and a points score.

So that they do not jump about, their questions and points are chosen once for a whole range of willingness to pay.
Within it only the threshold, the cuts and the leaves move.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import net_benefits, under
from ceitr_core.rules.points import Points, best_scores
from ceitr_core.rules.policy_tree import best_tree, screened, smallest_leaf, with_cuts, with_leaves
from ceitr_core.rules.questions import Questions, ShortTree, Split, decide, questions, reach

Criteria = ShortTree | Points

# What each piece of wording must earn, as a share of the full rule's predicted gain.
_PER_QUESTION, _PER_SCORE, _PER_ITEM, _PER_BAND, _PER_MOVED_CUT = 0.012, 0.02, 0.005, 0.001, 0.01
_AROUND_CENTRE = (0.75, 1.0, 1.33)
_TREE_STEPS, _SCORE_STEPS = 3.5, 1.9  # in an interquartile range: a score's bands are wider


def arms_by(criteria: Criteria, values: Array) -> Array:
    return criteria.decide(values) if isinstance(criteria, Points) else decide(criteria, values)


def features_of(criteria: Criteria) -> list[int]:
    """The covariates that they ask about."""
    if isinstance(criteria, Points):
        return criteria.features
    if isinstance(criteria, int):
        return []
    return list(dict.fromkeys([criteria.feature, *features_of(criteria.left), *features_of(criteria.right)]))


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
        splits: The other cuts that a tree's could move to.
        share_kept: Of the full rule's predicted gain, where it was drafted.
    """

    criteria: Criteria
    splits: list[Split]
    share_kept: float = 0.0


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

    @cached_property
    def _weighted_nmb(self) -> Array:
        by_wtp = [net_benefits(self.contrasts, self.wtp * factor) for factor in _AROUND_CENTRE]
        return self.weights[:, None, None] * np.stack(by_wtp, axis=1)

    def _questions(self, steps: float) -> Questions:
        return questions(self.values, self.level_counts, self._weighted_nmb[:, 1, 1:], steps)

    def _tree(self, depth: int) -> tuple[ShortTree, float, list[Split]]:
        """The tree, its NMB less the price of its questions, and the other cuts that it could move to."""
        asked, price = (
            screened(self._questions(_TREE_STEPS), self._weighted_nmb),
            _PER_QUESTION * _gain(self._weighted_nmb),
        )
        tree, value = best_tree(asked, self._weighted_nmb, depth, price, smallest_leaf(len(self.values)))
        return tree, value, asked.splits

    def draft(self, depth: int | None = None) -> Draft:
        """A tree no deeper than `depth`. By default, one of up to three questions, unless a score is clearly better."""
        (tree, value, asked), gain = self._tree(depth or 3), _gain(self._weighted_nmb)
        options: list[tuple[Criteria, float]] = [(tree, value)]
        for score, worth in () if depth else best_scores(self._questions(_SCORE_STEPS), self._weighted_nmb):
            price = _PER_SCORE + _PER_ITEM * len(score.features) + _PER_BAND * len(score.steps)
            options.append((score, worth - price * gain))
        draft = Draft(max(options, key=lambda option: option[1])[0], asked)
        return replace(draft, share_kept=self.share_kept(draft))

    @cached_property
    def _at_wtp(self) -> Array:
        return self.weights[:, None] * net_benefits(self.contrasts, self.wtp)

    def finished(self, draft: Draft) -> Criteria:
        """Criteria that all patients meet become an arm."""
        values, weighted_nmb = self.values, self._at_wtp
        if isinstance(draft.criteria, Points):
            score = draft.criteria.with_threshold(values, weighted_nmb)
            return score if np.ptp(score.decide(values)) else with_leaves(0, values, weighted_nmb)
        tree, price = with_leaves(draft.criteria, values, weighted_nmb), _PER_MOVED_CUT * _gain(weighted_nmb[:, None])
        tree = with_cuts(tree, draft.splits, values, weighted_nmb, price, smallest_leaf(len(values)))
        return with_leaves(tree, values, weighted_nmb)

    def share_kept(self, draft: Draft) -> float:
        """The share of the full rule's predicted gain that the finished criteria keep."""
        given = arms_by(self.finished(draft), self.values)
        lost = self._at_wtp.max(axis=1).sum() - under(self._at_wtp, given).sum()
        return float(1 - lost / (_gain(self._at_wtp[:, None]) or np.inf))


def _gain(weighted_nmb: Array) -> float:
    """Of giving each patient their best arm, over the best single arm. It is a little above zero even if all agree."""
    by_arm = np.ascontiguousarray(weighted_nmb.T)
    gain = (by_arm.max(axis=0).sum(axis=-1) - by_arm.sum(axis=-1).max(axis=0)).mean()
    return float(gain + 1e-7 * np.abs(weighted_nmb).sum())

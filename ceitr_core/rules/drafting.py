"""Drafting criteria of every length, from what the full rule predicts.

They are to serve other WTPs and prices too, so they are fitted to six decisions at once: the WTP, a lower and a higher
one, and the prices at which the best arm would go to a fifth, a half and four fifths of the patients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.common import SMALLEST_GROUP, Array
from ceitr_core.parallel import map_threads
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.rules.checklist import Search
from ceitr_core.rules.criteria import (
    Checklist,
    Criteria,
    choices_of,
    features_of,
    group_count,
    group_of,
    numbered,
    questions_of,
    totals_by_group,
    value_of,
)
from ceitr_core.rules.policy_tree import best_tree, pruned, screened, smallest_leaf, with_cuts
from ceitr_core.rules.questions import Questions, ShortTree, Split, questions
from ceitr_core.rules.rounding import rounded

_OTHER_WTPS, _TREATED_AT_OTHER_PRICES = (0.75, 1.5), (0.2, 0.5, 0.8)
_OWN_WEIGHT = 16  # of the decision at the WTP itself, beside 1 for each other
_IN_TREE, _IN_CHECKLIST = 6, 15  # the covariates that are searched
_BANDS_IN_TREE, _BANDS_IN_CHECKLIST = 20, 40  # of each number; a tree's cuts are then free to move
_DEPTH, _MOST_LEVELS_NAMED = 3, 3
_PER_QUESTION, _PER_MOVED_CUT = 0.003, 0.005  # what each must earn in a tree, as a share of the gain
# A covariate's rounding may give up this share of the gain. Its cuts pass over the first of these shares of the
# patients that allows.
_FOR_ROUNDING, _MOVED_BY_ROUNDING = 0.003, (0.05, 0.025, 0.01)
_NEXT_TO_NOTHING = 0.05  # of the gain over all six decisions
# Shares of the patients. Groups of at least the first are about a twentieth; the best cut-off may set fewer apart.
_SMALLEST_BAND, _SMALLEST_SIDE = 0.04, 0.02


def gain_of(criteria: Criteria, values: Array, weighted_nmb: Array) -> float:
    """Of their best choice over the best single arm, summed over the decisions of `Drafter.decisions`."""
    by_group = totals_by_group(group_of(criteria, values), group_count(criteria), weighted_nmb)
    by_choice = [value_of(choices_of(criteria, nmb), nmb) for nmb in by_group.swapaxes(0, 1)]
    return float(sum(each.max() - each[0] for each in by_choice))


def attainable(weighted_nmb: Array) -> float:
    """The same for giving each patient their own best arm."""
    return float((weighted_nmb.max(axis=-1).sum(axis=0) - weighted_nmb.sum(axis=0).max(axis=-1)).sum())


@dataclass(frozen=True, eq=False)
class Drafter:
    """Attributes:
    values, weights: Of the training patients.
    contrasts: What the full rule predicts for them.
    copies: The rows for each real patient. The real ones come first, and a group must have enough of those.
    """

    values: Array
    level_counts: Array
    weights: Array
    contrasts: Array
    wtp: float
    copies: int = 1

    @property
    def _real(self) -> int:
        return len(self.values) // self.copies

    @property
    def _smallest_leaf(self) -> int:
        return self.copies * smallest_leaf(self._real)

    @cached_property
    def decisions(self) -> Array:
        """Weighted NMBs, shape (patients, decisions, arms). The first decision is at the WTP itself."""
        own = net_benefits(self.contrasts, self.wtp)
        best = np.arange(own.shape[1]) == (self.weights @ own).argmax()
        charges = np.quantile(own[:, best][:, 0] - own[:, ~best].max(axis=1), _TREATED_AT_OTHER_PRICES)
        nmb = [_OWN_WEIGHT * own, *(net_benefits(self.contrasts, self.wtp * factor) for factor in _OTHER_WTPS)]
        nmb += [own - charge * best for charge in charges]
        return self.weights[:, None, None] * np.stack([each - each[:, :1] for each in nmb], axis=1)

    @cached_property
    def _gain(self) -> float:
        """Zero if the predictions differ only by rounding."""
        gain = attainable(self.decisions)
        return gain * (gain > 1e-7 * np.abs(self.decisions).sum() and np.ptp(self.contrasts, axis=0).any())

    def share_kept(self, criteria: Criteria) -> float:
        """Of the full rule's predicted gain at the WTP itself.

        If that is next to nothing, criteria can be of use only at another WTP or price, so it is over all six.
        """
        own = self.decisions[:, :1]
        return self._share_of(criteria, own if attainable(own) > _NEXT_TO_NOTHING * self._gain else self.decisions)

    def share_kept_elsewhere(self, criteria: Criteria) -> float:
        """The same over the other five decisions."""
        return self._share_of(criteria, self.decisions[:, 1:])

    def _share_of(self, criteria: Criteria, decisions: Array) -> float:
        return gain_of(criteria, self.values, decisions) / attainable(decisions) if self._gain else 1.0

    def every_length(self, jobs: int | None = 1) -> list[Criteria]:
        """The trees, and then the checklists, yet to be put `in_round_numbers`. One condition alone is a tree."""
        if not self._gain:
            return []
        search, price, least = self._search, _PER_MOVED_CUT * self._gain, self._smallest_leaf
        drafts: list[Criteria] = [with_cuts(tree, self.values, self.decisions, price, least) for tree in self._trees]
        if search.questions.splits:
            found = map_threads(lambda task: task(), [search.shortest_to_longest, lambda: [search.longest()]], jobs)
            lists = [search.steps(items) for each in found for items in each]
            drafts += [self._banded(steps) if len(steps) > 1 else numbered(steps[0]) for steps in lists]
        return [each for each in drafts if self._is_sound(each)]

    def _is_sound(self, criteria: Criteria) -> bool:
        sizes = np.bincount(group_of(criteria, self.values[: self._real]), minlength=group_count(criteria))
        return len(sizes) > 1 and sizes.min() >= SMALLEST_GROUP

    def like(self, criteria: Criteria) -> Criteria:
        """Of the same form and length, as nearly as these patients allow."""
        return self.quickly(len(questions_of(criteria)), isinstance(criteria, Checklist))

    def quickly(self, length: int, as_checklist: bool) -> Criteria:
        """With no restarts and no rounding, which about cancel out. Such criteria are valued, and never shown."""
        if not (length and self._gain):
            return 0
        if as_checklist and self._search.questions.splits:
            return self._banded(self._search.steps(self._search.of_length(length)))
        return [0, *self._trees][: 1 + length][-1]

    @cached_property
    def _about_mean(self) -> Array:
        return self.decisions - self.decisions.mean(axis=-1, keepdims=True)

    def _questions(self, bands: int) -> Questions:
        return questions(self.values, self.level_counts, self._about_mean[:, 0], bands)

    @cached_property
    def _trees(self) -> list[ShortTree]:
        """From one question up."""
        asked = screened(self._questions(_BANDS_IN_TREE), self._about_mean, _IN_TREE)
        longest = best_tree(asked, self.decisions, _DEPTH, _PER_QUESTION * self._gain, self._smallest_leaf)[0]
        return pruned(numbered(longest), self.values, self.decisions)[::-1]

    @cached_property
    def _pair(self) -> tuple[int, int]:
        """The two arms that are most often the best."""
        arms = self.decisions.shape[-1]
        below, above = sorted(np.argsort(-np.bincount(self.decisions.argmax(axis=-1).ravel(), minlength=arms))[:2])
        return int(below), int(above)

    @cached_property
    def _search(self) -> Search:
        (below, above), asked = self._pair, self._questions(_BANDS_IN_CHECKLIST)
        leads = np.ascontiguousarray(self.decisions[..., above] - self.decisions[..., below])
        going_left = asked.sums(np.ones((len(leads), 1)))[:, 0]
        named = [min(n := split.levels.bit_count(), self.level_counts[split.feature] - n) for split in asked.splits]
        readable = (np.minimum(going_left, len(leads) - going_left) >= self.copies * SMALLEST_GROUP) & (
            np.array(named) <= _MOST_LEVELS_NAMED
        )
        # Only the order of the patients matters, so a few who gain hugely must not decide the start.
        lead = leads[:, 0] / np.maximum(self.weights, 1e-300)
        aim = np.clip(lead, *np.quantile(lead, [0.1, 0.9])) + 1e-3 * lead
        return Search(screened(asked.only(readable), aim[:, None], _IN_CHECKLIST), leads, aim, self.weights)

    def in_round_numbers(self, draft: Criteria) -> Criteria:
        """One covariate at a time, so that one whose cuts matter does not keep the others from being round."""
        real, moving = self.values[: self._real], dict.fromkeys(features_of(draft), 0.0)

        def tried(moving: dict[int, float]) -> tuple[Criteria, float]:
            if isinstance(draft, Checklist):
                criteria = self._banded(rounded(draft.steps, real, self.level_counts, moving))
            else:
                [criteria] = rounded([draft], real, self.level_counts, moving)
            return criteria, gain_of(criteria, self.values, self.decisions) if self._is_sound(criteria) else -np.inf

        criteria, gain = tried(moving)
        for feature in [feature for feature in moving if not self.level_counts[feature]]:
            for share in _MOVED_BY_ROUNDING:
                if (found := tried(moving | {feature: share}))[1] >= gain - _FOR_ROUNDING * self._gain:
                    (criteria, gain), moving[feature] = found, share
                    break
        return criteria

    def _banded(self, steps: Sequence[ShortTree]) -> Criteria:
        """Neighbouring scores are merged until no group is small, and never across the best cut-off if it can stay."""
        checklist = Checklist(tuple(step for step in steps if isinstance(step, Split)), (), *self._pair)
        scores = checklist.scores(self.values)
        counts = np.bincount(scores[: self._real], minlength=scores.max() + 1)
        under = np.append(0, np.cumsum(counts))  # the patients who score less than each number
        lost = np.append(0, np.cumsum(np.bincount(scores, self._search.leads[:, 0])))
        starts: list[int] = []
        for start in sorted(np.unique(scores)[1:].tolist(), key=lambda start: lost[start]):
            least = max((_SMALLEST_BAND if starts else _SMALLEST_SIDE) * self._real, SMALLEST_GROUP)
            if np.abs(under[[0, -1, *starts]] - under[start]).min() >= least:
                starts.append(start)
        return replace(checklist, starts=tuple(sorted(starts))) if starts else 0

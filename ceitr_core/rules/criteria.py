"""Written criteria cut the patients into groups: the bands of a checklist's score, or the leaves of a short tree.

They give no arm themselves. A *choice* is an arm for each group, and a WTP, a price or a budget picks one.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, count, permutations, product
from typing import cast

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.questions import ShortTree, Split, decide, reach, splits_of


@dataclass(frozen=True)
class Checklist:
    """Attributes:
    steps: The conditions. Each is one question, with the points for each answer as its leaves.
    starts: The lowest score of each group but the first.
    below, above: The arms that low and high scores were written to favour.
    """

    steps: tuple[Split, ...]
    starts: tuple[int, ...]
    below: int
    above: int

    def scores(self, values: Array) -> Array:
        return np.sum([decide(step, values) for step in self.steps], axis=0)

    def band(self, scores: Array) -> Array:
        return np.searchsorted(self.starts, scores, side="right")


Criteria = Checklist | ShortTree
"""A tree's leaves are the numbers of its groups. The tree 0 has one group, of everyone."""


def points_of(step: Split) -> int:
    """For meeting a checklist's condition. The other answer scores none."""
    return cast(int, step.left or step.right)


def group_of(criteria: Criteria, values: Array) -> Array:
    return criteria.band(criteria.scores(values)) if isinstance(criteria, Checklist) else decide(criteria, values)


def group_count(criteria: Criteria) -> int:
    return 1 + len(criteria.starts if isinstance(criteria, Checklist) else splits_of(criteria))


def questions_of(criteria: Criteria) -> list[Split]:
    """Their yes/no conditions."""
    return list(criteria.steps if isinstance(criteria, Checklist) else splits_of(criteria))


def features_of(criteria: Criteria) -> list[int]:
    """The covariates that they ask about."""
    return list(dict.fromkeys(question.feature for question in questions_of(criteria)))


def numbered(tree: ShortTree) -> ShortTree:
    """With its leaves numbered from the left."""
    numbers = count()

    def walk(node: ShortTree) -> ShortTree:
        return next(numbers) if isinstance(node, int) else replace(node, left=walk(node.left), right=walk(node.right))

    return walk(tree)


def with_arms(tree: ShortTree, choice: Array) -> ShortTree:
    """With each leaf's arm in place of its number, and without the questions that then change nothing."""
    if isinstance(tree, int):
        return int(choice[tree])
    left, right = with_arms(tree.left, choice), with_arms(tree.right, choice)
    return left if left == right else replace(tree, left=left, right=right)


def deciding(criteria: Criteria, choice: Array) -> list[int]:
    """The covariates that can change a patient's arm under this choice."""
    return features_of(criteria if isinstance(criteria, Checklist) else with_arms(criteria, choice))


def left_open(criteria: Criteria, choice: Array, values: Array, unknown: Array) -> Array:
    """Whether each patient's entry in `choice` could depend on their values that are `unknown`."""
    if not isinstance(criteria, Checklist):
        return np.not_equal(*reach(with_arms(criteria, choice), values, unknown))
    least, most = np.sum([reach(step, values, unknown) for step in criteria.steps], axis=0)
    return choice[criteria.band(least)] != choice[criteria.band(most)]


def totals_by_group(group: Array, groups: int, amounts: Array) -> Array:
    """From shape (patients, ...) to (groups, ...)."""
    columns = amounts.reshape(len(amounts), -1).T
    return np.column_stack([np.bincount(group, column, groups) for column in columns]).reshape(-1, *amounts.shape[1:])


def value_of(choices: Array, by_group: Array) -> Array:
    """What each choice adds up to. Shapes (choices, groups) and (..., groups, arms) give (..., choices)."""
    given = np.eye(by_group.shape[-1])[choices].reshape(len(choices), -1)
    return by_group.reshape(*by_group.shape[:-2], -1) @ given.T


def choices_of(criteria: Criteria, nmb: Array) -> Array:
    """The choices that are worth weighing, shape (choices, groups). The first is the best arm for everyone.

    A checklist's are its cut-offs, with any two arms but its own two the wrong way round; and of more arms, the best
    two cut-offs for each three. A tree's give one leaf after another its own best arm, from the leaf that gains most.

    Args:
        nmb: Each group's total net benefit under each arm, shape (groups, arms).
    """
    groups, arms = nmb.shape
    everyone = np.full((1, groups), nmb.sum(axis=0).argmax())
    if isinstance(criteria, Checklist):
        return np.vstack(
            [everyone, _cut_offs(groups, arms, criteria.below, criteria.above), *_two_cut_offs(criteria, nmb)]
        )
    gains = nmb.max(axis=1) - nmb[:, everyone[0, 0]]
    turn = np.argsort(np.argsort(-gains, kind="stable"))
    return np.where(turn < np.arange(1 + np.count_nonzero(gains))[:, None], nmb.argmax(axis=1), everyone)


@cache
def _cut_offs(groups: int, arms: int, below: int, above: int) -> Array:
    is_above = np.arange(groups) > np.arange(groups - 1)[:, None]
    pairs = (pair for pair in permutations(range(arms), 2) if pair != (above, below))
    return np.vstack([np.where(is_above, high, low) for low, high in pairs])


def _two_cut_offs(checklist: Checklist, nmb: Array) -> list[Array]:
    """For each three arms in a row, such as none, a drug and then a combination, the best three ranges of score."""
    (groups, arms), up_to, backwards = nmb.shape, np.cumsum(nmb, axis=0), (checklist.above, checklist.below)
    rows = np.array([row for row in permutations(range(arms), 3) if backwards not in combinations(row, 2)])
    if not len(rows) or groups < 3:
        return []
    (first, second), (low, middle, high) = np.triu_indices(groups - 1, 1), rows.T
    gains = (up_to[:, low] - up_to[:, middle])[first] + (up_to[:, middle] - up_to[:, high])[second]
    best, places = gains.argmax(axis=0)[:, None], np.arange(groups)
    return [np.take_along_axis(rows, 1 * (places > first[best]) + (places > second[best]), axis=1)]


def other_arms(criteria: Criteria, arms: int) -> Array:
    """Whether each arm is not one of the two that a checklist was written for. A tree is written for all."""
    written_for = (criteria.below, criteria.above) if isinstance(criteria, Checklist) else range(arms)
    return ~np.isin(np.arange(arms), written_for)


def best_choice(criteria: Criteria, nmb: Array) -> Array:
    if not isinstance(criteria, Checklist):
        return nmb.argmax(axis=1)
    choices = choices_of(criteria, nmb)
    return choices[nmb[np.arange(len(nmb)), choices].sum(axis=1).argmax()]


def choices_within_a_limit(criteria: Criteria, nmb: Array, cost: Array) -> Array:
    """The same when money or places are short, so that a group may have to do with less than its best arm.

    A leaf may get the reference, its best other arm, or the one that gains most for its `cost`.
    """
    groups, arms = nmb.shape
    if isinstance(criteria, Checklist):
        return np.vstack([np.repeat(np.arange(arms)[:, None], groups, axis=1), choices_of(criteria, nmb)[1:]])
    gains, costs = nmb[:, 1:] - nmb[:, :1], cost[:, 1:] - cost[:, :1]
    worth = np.divide(gains, costs, np.where(gains > 0, np.inf, -np.inf), where=costs > 0)
    tried = zip(1 + gains.argmax(axis=1), 1 + worth.argmax(axis=1), strict=True)
    return np.array([*product(*(sorted({0, *pair}) for pair in tried))])

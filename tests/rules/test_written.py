"""Short trees and checklists, on predictions with a known form."""

from itertools import product

import numpy as np
import pytest

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.policy.clauses import alternatives
from ceitr_core.policy.criteria_groups import group_names
from ceitr_core.rules.checklist import Search
from ceitr_core.rules.criteria import Checklist, best_choice, group_of, numbered, points_of, totals_by_group
from ceitr_core.rules.drafting import Drafter
from ceitr_core.rules.policy_tree import best_tree
from ceitr_core.rules.questions import Split, decide, questions
from ceitr_core.rules.rounding import rounded
from ceitr_core.wording import who
from ceitr_core.wording.names import Names

X = np.random.default_rng(0).normal(60, 12, size=(2000, 5)).round()


def drafter(benefit):
    contrasts = np.column_stack([np.zeros(len(X)), -benefit])[:, None]
    return Drafter(X, np.zeros(X.shape[1], int), np.ones(len(X)), contrasts, 1.0)


def treated(criteria, benefit):
    group = group_of(criteria, X)
    return best_choice(criteria, totals_by_group(group, group.max() + 1, np.outer(benefit, [0, 1])))[group]


def test_two_thresholds_give_a_tree_of_two_questions():
    wanted = (X[:, 0] >= 60) & (X[:, 1] >= 56)
    own = drafter(2.0 * wanted - 1)
    tree = own.in_round_numbers(own.every_length()[1])
    assert isinstance(tree, Split)
    assert (treated(tree, 2.0 * wanted - 1) == wanted).all()
    assert drafter(np.ones(len(X))).every_length() == []


def test_a_sum_of_risks_gives_a_checklist_that_gains_more_with_each_condition():
    own = drafter(benefit := X[:, :4] @ [2, 1, 1, -1] - 180)
    lists = [each for each in own.every_length() if isinstance(each, Checklist)]
    assert [len(each.steps) for each in lists] == [*range(2, 11), 10]
    assert (np.diff([own.share_kept(each) for each in lists[:-1]]) > 0).all()
    longest = own.in_round_numbers(lists[-1])
    assert {step.feature for step in longest.steps} == {0, 1, 2, 3}
    assert all(step.strict and step.threshold % 1 == 0 and 1 <= points_of(step) <= 3 for step in longest.steps)
    assert np.bincount(group_of(longest, X)).min() >= 0.04 * len(X)
    assert benefit @ treated(longest, benefit) > 0.92 * benefit.clip(0).sum()


def test_the_next_condition_is_the_best_that_trying_them_all_finds():
    rng = np.random.default_rng(2)
    values, leads = rng.integers(4, size=(150, 3)).astype(float), rng.normal(size=(150, 2))
    asked = questions(values, np.zeros(3, int), leads, 20)
    search, so_far = Search(asked, leads, leads[:, 0], np.ones(150)), [(0, 2), (4, -1)]

    def value(items):
        scores = Checklist(search.steps(items), (), 0, 1).scores(values)
        return np.max([(scores >= cut) @ leads for cut in range(scores.max() + 2)], axis=0).sum()

    others = product(set(range(len(asked.splits))) - {0, 4}, (-3, -2, -1, 1, 2, 3))
    item, found = search._best_beside(so_far)
    assert found == pytest.approx(value([*so_far, item])) == max(value([*so_far, each]) for each in others)


def test_the_search_finds_the_best_tree_of_two_questions():
    rng = np.random.default_rng(1)
    values, weighted_nmb = rng.integers(3, size=(200, 3)).astype(float), rng.normal(size=(200, 1, 3)) * [0, 1, 1]
    asked = questions(values, np.zeros(3, int), weighted_nmb[:, 0], 20)
    best = max(
        totals_by_group(decide(numbered(tree), values), 4, weighted_nmb[:, 0]).max(axis=1).sum()
        for root, left, right in product(asked.splits, [0, *asked.splits], [0, *asked.splits])
        for tree in [Split(root.feature, root.threshold, 0, True, left, right)]
    )
    assert best_tree(asked, weighted_nmb, 2, 0.0, 1)[1] == pytest.approx(best)


def test_the_printed_checklist_gives_the_same_groups():
    age, smoking = np.array([50, 62, 75, np.nan, 80, 55]), np.array([0, 1, 2, 1, 0, 2.0])
    covariates = Covariates(("age", "smoking"), ((), ("Never", "Former", "Current")), np.column_stack([age, smoking]))
    steps = Split(1, 0, 0b001, True, 0, 1), Split(0, 70, 0, True, 0, 3, True), Split(0, 60, 0, False, 0, 2, True)
    checklist = Checklist(steps, (1, 4), 0, 1)
    assert who.in_words(checklist, np.array([0, 0, 1]), covariates, Names.given(("0", "1"))) == (
        "Treat those who score 4 points or more. age is 60 or more (or not recorded): 2 points. age is 70 or more: "
        "3 points. smoking is Former or Current: 1 point."
    )
    assert checklist.scores(covariates.values).tolist() == [0, 2 + 1, 2 + 3 + 1, 2 + 1, 2 + 3, 1]
    assert group_names(checklist, covariates) == ["0 points", "1 to 3 points", "4 points or more"]
    assert group_of(checklist, covariates.values).tolist() == [0, 1, 2, 1, 2, 1]


def test_a_cut_is_the_roundest_that_passes_over_few_patients():
    column = np.linspace(100, 200, 1001)[:, None]

    def cuts(values, asked, moving):
        return [each.threshold for each in rounded([Split(0, cut, 0, True) for cut in asked], values, [0], {0: moving})]

    assert cuts(column, [147.3], 0.03) == [150]
    assert cuts(column, [146.9], 0.03) == [145]
    assert cuts(column, [146.9], 0.015) == [147]
    assert cuts(column, [148.4, 151.6], 0.03) == [148, 152]  # they do not meet at 150
    assert cuts(column / 1000, [0.1473], 0.03) == [0.15]
    assert cuts(column.round(), [146], 0) == [147]  # as "147 or more"


def test_no_clause_is_redundant_and_the_words_give_the_trees_arms():
    rng, values = np.random.default_rng(0), np.array([*product(range(6), range(4))], dtype=float)

    def grown(depth):
        feature = int(rng.integers(2))
        if not depth:
            return int(rng.integers(3))
        return Split(feature, float(rng.integers(3 if feature else 5)), 0, False, grown(depth - 1), grown(depth - 1))

    def meet(paths):
        each = [
            np.all([values[:, 0] >= 0, *(s.goes_left(values) == left for s, left in path)], axis=0) for path in paths
        ]
        return np.any([values[:, 0] < 0, *each], axis=0)

    for tree in (grown(3) for _ in range(100)):
        found = alternatives(tree, values)
        assert set(found) == set(decide(tree, values))
        for arm, paths in found.items():
            given = decide(tree, values) == arm
            assert (meet(paths) == given).all()
            for place, path in enumerate(paths):
                assert (meet(paths[:place] + paths[place + 1 :]) != given).any()
                assert all((meet([path[:k] + path[k + 1 :]]) > given).any() for k in range(len(path)))


def test_nested_cuts_are_worded_once():
    tree = Split(0, 5, 0, False, 0, Split(0, 6, 0, False, 1, 2))
    covariates = Covariates(("score",), ((),), np.arange(0.5, 9)[:, None])
    assert (
        who.in_words(tree, np.array([1, 1, 0]), covariates, Names.given(("0", "1")))
        == "Treat those with score at most 6."
    )

"""Short trees and points scores, on predictions with a known form."""

from itertools import product

import numpy as np
import pytest

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.rules.drafting import Drafter, arms_by
from ceitr_core.rules.points import Points
from ceitr_core.rules.policy_tree import best_tree, with_leaves
from ceitr_core.rules.questions import Split, decide, questions
from ceitr_core.wording import who
from ceitr_core.wording.names import Names

X = np.random.default_rng(0).normal(60, 12, size=(2000, 5)).round()


def written(benefit, values=X):
    contrasts = np.column_stack([np.zeros(len(values)), -benefit])[:, None]
    drafter = Drafter(values, np.zeros(values.shape[1], int), np.ones(len(values)), contrasts, 1.0)
    return drafter.finished(drafter.draft())


def test_two_thresholds_give_a_tree_and_a_tiny_group_is_ignored():
    wanted = (X[:, 0] >= 60) & (X[:, 1] >= 56)
    tree = written(2.0 * wanted - 1)
    assert isinstance(tree, Split)
    assert (decide(tree, X) == wanted).all()
    assert written(np.where(X[:, 0] > 92, 1.0, -1.0)) == 0


def test_a_sum_of_risks_gives_a_score_in_round_numbers():
    benefit = X[:, :4] @ [2, 1, 1, -1] - 180
    score = written(benefit)
    assert isinstance(score, Points)
    assert set(score.features) == {0, 1, 2, 3}
    assert all(step.strict and step.threshold % 5 == 0 for step in score.steps)
    assert benefit @ arms_by(score, X) > 0.93 * benefit.clip(0).sum()


def test_the_search_finds_the_best_tree_of_two_questions():
    rng = np.random.default_rng(1)
    values, weighted_nmb = rng.integers(3, size=(200, 3)).astype(float), rng.normal(size=(200, 1, 3)) * [0, 1, 1]
    asked = questions(values, np.zeros(3, int), weighted_nmb[:, 0, 1:], 2)
    best = max(
        weighted_nmb[np.arange(200), 0, decide(with_leaves(tree, values, weighted_nmb[:, 0]), values)].sum()
        for root, left, right in product(asked.splits, [0, *asked.splits], [0, *asked.splits])
        for tree in [Split(root.feature, root.threshold, 0, True, left, right)]
    )
    assert best_tree(asked, weighted_nmb, 2, 0.0, 1)[1] == pytest.approx(best)


def test_the_printed_score_gives_the_same_decisions():
    age, smoking = np.array([50, 62, 75, np.nan, 80, 55]), np.array([0, 1, 2, 1, 0, 2.0])
    covariates = Covariates(("age", "smoking"), ((), ("Never", "Former", "Current")), np.column_stack([age, smoking]))
    steps = Split(0, 60, 0, False, 0, 2, True), Split(0, 70, 0, True, 0, 3, True), Split(1, 0, 0b011, True, 1, 0)
    score = Points((*steps, Split(1, 0, 0b001, True, 0, 4)), 7, 0, 1)
    assert who.in_words(score, covariates, Names.given(("0", "1"))) == (
        "Treat those who score 6 points or more. age: 2 if 60 to under 70 (or not recorded); 5 if 70 or more. "
        "smoking: 3 if Current; 4 if Former."
    )
    assert score.decide(covariates.values).tolist() == [points >= 6 for points in (0, 2 + 4, 5 + 3, 2 + 4, 5, 3)]

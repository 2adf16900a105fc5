"""Short trees and points scores, on predictions with a known form."""

from itertools import product

import numpy as np
import pytest

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.policy.clauses import alternatives, bands_of
from ceitr_core.rules.drafting import Drafter, arms_by
from ceitr_core.rules.points import Points
from ceitr_core.rules.policy_tree import best_tree, with_leaves
from ceitr_core.rules.questions import Split, decide, questions
from ceitr_core.rules.rounding import rounded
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


def test_a_sum_of_risks_gives_a_score_in_whole_numbers():
    benefit = X[:, :4] @ [2, 1, 1, -1] - 180
    score = written(benefit)
    assert isinstance(score, Points)
    assert set(score.features) == {0, 1, 2, 3}
    assert all(step.strict and step.threshold % 1 == 0 for step in score.steps)
    assert benefit @ arms_by(score, X) > 0.97 * benefit.clip(0).sum()


def test_the_search_finds_the_best_tree_of_two_questions():
    rng = np.random.default_rng(1)
    values, weighted_nmb = rng.integers(3, size=(200, 3)).astype(float), rng.normal(size=(200, 1, 3)) * [0, 1, 1]
    asked = questions(values, np.zeros(3, int), weighted_nmb[:, 0])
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
        "smoking: 4 if Former; 3 if Current."
    )
    assert score.decide(covariates.values).tolist() == [points >= 6 for points in (0, 2 + 4, 5 + 3, 2 + 4, 5, 3)]


def test_a_cut_is_the_roundest_that_passes_over_few_patients():
    column = np.linspace(100, 200, 1001)[:, None]

    def cuts(values, asked, moving):
        return [each.threshold for each in rounded([Split(0, cut, 0, True) for cut in asked], values, [0], moving)]

    assert cuts(column, [147.3], 0.03) == [150]
    assert cuts(column, [146.9], 0.03) == [145]
    assert cuts(column, [146.9], 0.015) == [147]
    assert cuts(column, [148.4, 151.6], 0.03) == [148, 152]  # they do not meet at 150
    assert cuts(column / 1000, [0.1473], 0.03) == [0.15]
    assert cuts(column.round(), [146], 0) == [147]  # as "147 or more"


def points_by_band(benefit):
    score, covariates = written(benefit), Covariates(tuple("abcde"), ((),) * 5, X)
    bands = {feature: bands_of(score, feature, covariates) for feature in score.features}
    assert all(np.all(np.diff([band.high for band, _ in own]) > 0) for own in bands.values())
    return {feature: np.array([points for _, points in own]) for feature, own in bands.items()}


def test_points_run_one_way_through_noise_and_turn_only_at_a_clear_u():
    z, noise = (X - 60) / 12, np.random.default_rng(1).normal(size=len(X))
    points = points_by_band(z[:, :3] @ [1, -1, 0.7] + 0.25 * np.sin(6 * z[:, 1]) + 0.15 * z[:, 2] ** 2 + 0.5 * noise)
    assert [set(np.sign(np.diff(points[feature]))) for feature in range(3)] == [{1}, {-1}, {1}]
    steps = np.sign(np.diff(points_by_band(z[:, 0] ** 2 - 1 + z[:, 1:3] @ [1, 0.7])[0]))
    assert steps.tolist() == sorted(steps)
    assert set(steps) == {-1, 1}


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
    tree = Split(0, 5, 0, False, 1, Split(0, 6, 0, False, 1, 0))
    covariates = Covariates(("score",), ((),), np.arange(0.5, 9)[:, None])
    assert who.in_words(tree, covariates, Names.given(("0", "1"))) == "Treat those with score at most 6."

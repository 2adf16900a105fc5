"""The tuned forest, the pruned tree, the blend and the short tree, on weights with a known truth."""

import numpy as np
import pytest

from ceitr_core.rules.binning import bin_covariates
from ceitr_core.rules.cart import pruned_tree
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.focus import focused_forest
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.short import decide, imitate
from ceitr_core.rules.stack import blend
from ceitr_core.rules.tuning import tune


def examples(truth, noise, seed=0, patients=1500):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(patients, 5))
    contrasts = np.column_stack([truth(x) + noise * rng.normal(size=patients), np.zeros(patients)])[:, None]
    return Examples(
        x, bin_covariates(x, np.zeros(5, int), True), contrasts, np.arange(patients), 1.0, np.ones(patients)
    ), rng


def test_the_tuned_forest_withholds_from_few_where_everyone_gains():
    withheld = []
    for seed in range(5):
        data, rng = examples(lambda x: 1.0, 4, seed)
        forest = focused_forest(data, 100, rng, tune(data, rng), retune=True)[0]
        withheld.append((Rule(1.0, (forest,)).arms(rng.normal(size=(2000, 5))) == 0).mean())
    assert np.mean(withheld) < 0.015


def test_the_second_half_of_the_forest_keeps_to_the_covariates_that_matter():
    data, rng = examples(lambda x: x[:, 1] + x[:, 4], 2)
    forest, _ = focused_forest(data, 60, rng, tune(data, rng), retune=True)
    assert set(forest.nodes["feature"][forest.starts[30] :]) == {-1, 1, 4}
    x = rng.normal(size=(2000, 5))
    assert (Rule(1.0, (forest,)).arms(x) == (x[:, 1] + x[:, 4] > 0)).mean() > 0.88


def test_the_pruned_tree_keeps_the_one_real_split():
    data, rng = examples(lambda x: np.where(x[:, 2] > 0.5, 1.0, -1.0), 0.7)
    root, *leaves = pruned_tree(data, rng)[0].nodes
    assert (root["feature"], len(leaves)) == (2, 2)
    assert root["threshold"] == pytest.approx(0.5, abs=0.05)


def test_the_blend_recovers_known_weights():
    predictions = np.random.default_rng(0).normal(size=(5000, 4))
    assert blend(predictions, predictions @ [0.6, 0, 0.4, 0]) == pytest.approx([0.6, 0, 0.4, 0], abs=0.01)
    weights = blend(predictions, predictions @ [2, -1, 0, 0])
    assert weights == pytest.approx([1, 0, 0, 0], abs=0.01)


def test_a_short_tree_imitates_two_thresholds_and_ignores_a_tiny_group():
    data, _ = examples(lambda x: 0.0, 0)
    x = data.values
    wanted = (x[:, 0] > 0) & (x[:, 1] > -0.5)
    assert (decide(imitate(x, data.binned, np.outer(2 * wanted - 1, [0, 1]), 2), x) == wanted).mean() > 0.98
    assert imitate(x, data.binned, np.outer(np.sign(x[:, 0] - 2.6), [0, 1]), 3) == 0

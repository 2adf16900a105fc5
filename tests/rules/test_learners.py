"""The tuned forest and the pruned tree, on weights with a known truth."""

import numpy as np
import pytest

from ceitr_core.rules.binning import bin_covariates
from ceitr_core.rules.cart import pruned_tree
from ceitr_core.rules.examples import Examples
from ceitr_core.rules.focus import focused_forest
from ceitr_core.rules.rule import Rule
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

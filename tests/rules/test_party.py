"""Trees against R's party::ctree. tests/party/make_expected.R made the expected numbers."""

import json

import numpy as np
import pandas as pd
import pytest

from ceitr_core import ConditionalForest
from ceitr_core.rules.binning import bin_covariates
from ceitr_core.rules.inference import factor_test, new_bins, numeric_test
from ceitr_core.rules.influence import fill_influence
from ceitr_core.rules.trees import child
from tests.helpers import ROOT

DATA = pd.read_csv(ROOT / "tests/party/data.csv")
CASES = json.loads((ROOT / "tests/party/expected.json").read_text())["cases"]
NAMES = ["normal", "tied", "binary", "many"]
LEVELS = {name: sorted(DATA[name].unique()) for name in ("binary", "many")}


def statistics(values, benefit):
    binned = bin_covariates(values, np.array([0, 0, 2, 8]), curved=False)
    rows, influence = np.arange(len(values), dtype=np.uint32), np.empty((1, len(values)))
    fill_influence(np.array([benefit], dtype=float), rows, influence, np.zeros((2, len(values))))
    numeric = [numeric_test(binned.tested[k], rows, influence, False, np.empty(len(rows)))[0] for k in range(3)]
    return [*numeric, factor_test(binned.codes[3], rows, influence, new_bins(1))[0]]


def compare(nodes, index, expected, data, benefit):
    """Check one node's statistics, covariate and cut, and then those below it."""
    values = data[NAMES].apply(lambda c: c.map(LEVELS[c.name].index) if c.name in LEVELS else c).to_numpy(float)
    assert statistics(values, benefit) == pytest.approx(expected["statistics"], rel=1e-6, abs=1e-8)
    node, name = nodes[index], expected["covariate"]
    assert NAMES[node["feature"]] == name
    theirs = (data[name].isin(expected["cut"]) if name in LEVELS else data[name] <= expected["cut"]).to_numpy()
    ours = np.array([child(node, value) for value in values[:, node["feature"]]])
    assert len(set(ours[theirs])) == len(set(ours[~theirs])) == 1
    assert ours[theirs][0] != ours[~theirs][0]
    for side, rows in (("left", theirs), ("right", ~theirs)):
        if expected[side]:
            compare(nodes, ours[rows][0], expected[side], data[rows], benefit[rows])


@pytest.mark.parametrize("signal", NAMES)
@pytest.mark.parametrize("weights", ["unweighted", "counts", "amounts"])
def test_statistics_covariates_and_cuts_equal_ctree(signal, weights):
    """party's integer weights are counts of patients, so they are rows here. Amounts are our own weights."""
    data = DATA.loc[DATA.index.repeat(DATA["count"])] if weights == "counts" else DATA
    z = data[f"z_{signal}"].to_numpy()
    weight = data["amount"].to_numpy() if weights == "amounts" else np.ones(len(data))
    tree = ConditionalForest(1, 2, None, 0, min_samples_leaf=7, non_monotone=False, max_samples=1.0)
    tree.fit(data[NAMES], z, weight)
    compare(tree._trees.nodes, 0, CASES[signal][weights], data, weight * (2 * z - 1))


def test_with_several_arms_the_statistic_is_the_textbook_quadratic_form():
    """Strasser and Weber's moments, written out with Kronecker products."""
    rng, n = np.random.default_rng(0), 90
    level, class_weight = rng.integers(4, size=n), rng.normal(size=(3, n))
    class_weight[1] += level == 2
    arms, h = np.vstack([np.zeros(n), class_weight]), np.zeros((n, 4))
    for a in range(4):
        for b in set(range(4)) - {a}:
            weight, better = np.abs(arms[a] - arms[b]), arms[a] > arms[b]
            h[:, a] += weight * (better - np.average(better, weights=weight))
    g = np.eye(4)[level]
    deviation = (g.T @ (h - h.mean(axis=0))).ravel()
    covariance = np.kron(g.T @ g - np.outer(g.sum(axis=0), g.sum(axis=0)) / n, np.cov(h.T))

    rows, influence = np.arange(n, dtype=np.uint32), np.empty((3, n))
    assert fill_influence(class_weight, rows, influence, np.zeros((4, n))) == 3
    found = factor_test(level.astype(np.uint8), rows, influence, new_bins(3))
    assert found == (pytest.approx(deviation @ np.linalg.pinv(covariance, 1e-10) @ deviation), 9)

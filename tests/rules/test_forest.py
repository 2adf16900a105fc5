import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, chi2
from sklearn.utils.estimator_checks import parametrize_with_checks

from ceitr_core import ConditionalForest
from ceitr_core.rules.inference import log_p_value


def fitted(x, benefit, **options):
    return ConditionalForest(**{"n_estimators": 60, "random_state": 0} | options).fit(x, benefit > 0, np.abs(benefit))


@parametrize_with_checks(
    [ConditionalForest(10, random_state=0, min_samples_leaf=1)],
    expected_failed_checks=lambda _: {"check_sample_weight_equivalence_on_dense_data": "weights are not counts"},
)
@pytest.mark.filterwarnings("default")
def test_follows_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("df", [1, 2, 3, 7, 20, 61])
def test_p_values_equal_scipy(df):
    statistics = [0.01, 1.0, 8.0, 90.0, 1200.0]
    assert [log_p_value(s, df) for s in statistics] == pytest.approx(chi2.logsf(statistics, df), rel=1e-6, abs=1e-12)


def test_on_noise_twenty_levels_are_chosen_no_more_often_than_two():
    rng, chosen = np.random.default_rng(0), []
    for _ in range(400):
        x = pd.DataFrame({"many": pd.Categorical(rng.integers(20, size=200)), "two": rng.integers(2, size=200)})
        tree = fitted(x, rng.normal(size=200), n_estimators=1, max_depth=1, max_features=None)
        chosen.append(tree._trees.nodes[0]["feature"])
    assert set(chosen) == {0, 1}
    assert binomtest(chosen.count(0), len(chosen), alternative="greater").pvalue > 0.01


def test_threads_and_the_unit_of_weights_change_nothing():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(400, 4))
    benefit = x[:, 0] + rng.normal(size=400)
    expected = fitted(x, benefit).predict_benefit(x)
    np.testing.assert_array_equal(fitted(x, benefit, n_jobs=3).predict_benefit(x), expected)
    np.testing.assert_allclose(fitted(x, benefit * 1e12).predict_benefit(x), expected * 1e12, rtol=1e-9)


def test_benefit_is_a_mean_of_weights_not_a_vote():
    benefit = np.array([100.0] * 10 + [-1.0] * 90)
    forest = fitted(np.zeros((100, 1)), benefit, max_samples=1.0)
    assert forest.predict_benefit([[0.0]]) == pytest.approx([benefit.mean()])
    assert forest.predict([[0.0]]).all()


def test_one_split_finds_a_subset_of_levels():
    x = pd.DataFrame({"site": np.tile(list("ABCDEF"), 40)})
    good = x["site"].isin(["A", "C", "F"]).to_numpy()
    forest = fitted(x, np.where(good, 1.0, -1.0), max_depth=1)
    assert (forest.predict(x) == good).all()
    assert np.isfinite(forest.predict_benefit(pd.DataFrame({"site": ["unseen", None]}))).all()


@pytest.mark.parametrize("missing_gain", [True, False])
def test_missing_values_go_to_the_better_side(missing_gain):
    x = np.append(np.linspace(-1, 1, 200), np.full(40, np.nan))[:, None]
    benefit = np.where(np.isnan(x[:, 0]), 2 * missing_gain - 1, np.sign(x[:, 0]))
    assert fitted(x, benefit, max_depth=1).predict([[np.nan]])[0] == missing_gain


def test_only_the_non_monotone_test_sees_a_u_shape():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(1000, 6))
    benefit = np.abs(x[:, 0]) - 0.7 + rng.normal(size=1000)
    roots = {}
    for curved in (True, False):
        trees = fitted(x, benefit, max_features=None, non_monotone=curved)._trees
        roots[curved] = (trees.nodes["feature"][trees.starts[:-1]] == 0).mean()
    assert roots[True] == 1
    assert roots[False] < 0.7


@pytest.mark.parametrize("sign", [-1, 1])
def test_one_class_keeps_its_sign(sign):
    x = np.random.default_rng(0).normal(size=(50, 2))
    forest = fitted(x, np.full(50, 3.0 * sign))
    assert forest.predict_benefit(x) == pytest.approx(3.0 * sign)
    assert (forest.predict(x) == (sign > 0)).all()

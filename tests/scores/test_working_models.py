"""Our own fitters against lifelines, scikit-learn and numerical integration."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter, LogNormalAFTFitter
from scipy.integrate import quad
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor

from ceitr_core import Settings, load_cohort
from ceitr_core.fitting.scoring import working_models
from ceitr_core.scores.censoring import RiskSets, uncensored_chance
from ceitr_core.scores.logistic import chance_of
from ceitr_core.scores.published import fit_gamma, fit_log_normal
from ceitr_core.scores.rates import fit_rates
from ceitr_core.scores.shrinkage import FREE, maximise
from tests.helpers import trial

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1500, 2))
TIME = np.ceil(RNG.exponential(np.exp(X @ [0.5, -0.3])) * 10) / 10
EVENT = RNG.random(1500) < 0.7
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "time": TIME, "event": EVENT})
ONES = np.ones(1500)
WITH_ONES = np.column_stack([ONES, X])


@pytest.mark.parametrize("weight", [ONES, 1.0 + (X[:, 0] > 0) + (TIME > 1)], ids=["plain", "weighted"])
def test_cox_equals_lifelines(weight):
    beta, _ = maximise(RiskSets(X, TIME, EVENT, weight).likelihood, np.zeros(2), np.zeros(2))
    deaths_first = FRAME.assign(time=TIME - 1e-3 * ~EVENT, w=weight)
    np.testing.assert_allclose(
        beta, CoxPHFitter().fit(deaths_first, "time", "event", weights_col="w").params_, atol=1e-4
    )


def test_censoring_without_covariates_is_the_left_limit_of_kaplan_meier():
    frame = trial().assign(time=lambda f: np.ceil(f["time"] * 2) / 2)
    cohort = load_cohort(frame, covariates=[], period=1)
    working = working_models(cohort, Settings())
    ours = uncensored_chance(working.predictors, working.parts, [], np.arange(300))
    for arm, rows in frame.groupby("arm"):
        curve = KaplanMeierFitter().fit(rows["time"] - 1e-6 * rows["died"], 1 - rows["died"])
        before = np.minimum(rows[["time"]].to_numpy(), [1, 2, 3, 4]) - 1e-9
        seen = working.parts.seen[cohort.arm == arm]
        np.testing.assert_allclose(ours[cohort.arm == arm][seen], curve.survival_function_at_times(before[seen]))


def test_log_normal_equals_lifelines():
    beta, sigma = fit_log_normal(WITH_ONES, TIME, EVENT, ONES)
    theirs = LogNormalAFTFitter().fit(FRAME, "time", "event").params_
    np.testing.assert_allclose(beta, theirs["mu_"][["Intercept", "a", "b"]], atol=1e-3)
    assert np.log(sigma) == pytest.approx(theirs["sigma_"].item(), abs=1e-3)


def test_gamma_equals_scikit_learn():
    theirs = GammaRegressor(alpha=0, tol=1e-8).fit(X, TIME)
    np.testing.assert_allclose(fit_gamma(WITH_ONES, TIME, np.ones(1500)), [theirs.intercept_, *theirs.coef_], atol=1e-3)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # its successor is not in the version for Python 3.11
def test_logistic_equals_scikit_learn():
    hit, weight = TIME > 1, 1.0 + EVENT
    theirs = LogisticRegression(C=1e6, tol=1e-8).fit(X, hit, sample_weight=weight).predict_proba(X)[:, 1]
    np.testing.assert_allclose(chance_of(hit, X, np.full(2, FREE), np.arange(1500), weight), theirs, atol=1e-4)


def test_rates_equal_poisson_regression():
    arm = np.arange(1500) % 2
    ours = fit_rates(
        X,
        np.full(2, FREE),
        arm,
        1.0 * EVENT[:, None],
        TIME[:, None],
        np.ones((1, 1)),
        counts=True,
        expansions=[np.eye(2)] * 2,
    )
    theirs = PoissonRegressor(alpha=0, tol=1e-8).fit(np.column_stack([X, arm]), EVENT / TIME, sample_weight=TIME)
    np.testing.assert_allclose(ours.predict(X, 1)[:, 0], theirs.predict(np.column_stack([X, np.ones(1500)])), rtol=1e-3)


def test_expected_life_years_integrate_the_fitted_survival_curve():
    working = working_models(load_cohort(trial(600)), Settings(discount_effect=0.04))
    models, patient = working.outcome_models(np.arange(600)), working.predictors.matrix[:1]
    hazards = models.hazard.predict(models.design.with_treatment(patient, 1), 1)[0]

    def alive(time):
        return np.exp(-hazards @ (np.clip(time, models.knots[:-1], models.knots[1:]) - models.knots[:-1]))

    expected = quad(lambda time: alive(time) / 1.04**time, 0, 4, points=models.knots)[0]
    assert models.expected(patient, 1)[0][0, 0] == pytest.approx(expected)

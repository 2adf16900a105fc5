"""The benefit model, against known truths and slow, obvious calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import multivariate_normal

from ceitr_core import Analysis, InputError, Settings, load_cohort
from ceitr_core.benefit import fitter as fitting
from ceitr_core.benefit import single_effects, small_effects
from ceitr_core.benefit.course import Course
from ceitr_core.benefit.fitter import BenefitFitter
from ceitr_core.benefit.predictor import NotConverged
from ceitr_core.benefit.regression import Noise, Regression
from ceitr_core.benefit.single_effects import SingleEffects
from ceitr_core.benefit.small_effects import SmallEffects
from ceitr_core.benefit.terms import make_terms
from ceitr_core.fitting.scoring import working_models
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.simulation.by_risk import by_risk, by_severity
from ceitr_core.simulation.trials import u_shaped
from tests.helpers import codes, findings, trial


def fitted(cohort, **settings):
    fitter = BenefitFitter(working_models(cohort, Settings(**settings)), cohort.tailor, ())
    return fitter.fit(np.arange(len(cohort))), fitter.values


def test_a_course_matches_numerical_integration():
    hazard, cost, rate = np.array([[0.1, 0.3]]), np.array([[900.0, 200.0]]), 0.035
    course = Course(
        np.array([0.0, 2, 5]),
        hazard,
        effect=np.full((1, 2), 0.8),
        cost=cost,
        in_full=np.zeros(2, bool),
        price=np.array([50.0]),
        terminal=np.array([[0.0, 4000]]),
        varies=np.ones(2),
        discount=np.array([0.0, rate]),
    )
    ratio = np.exp(0.37)

    def alive(t):
        return np.exp(-ratio * (0.1 * min(t, 2) + 0.3 * max(t - 2, 0)))

    def spending(t):
        step = int(t > 2)
        return alive(t) * (cost[0, step] + 50 + 30 + 4000 * ratio * hazard[0, step]) / (1 + rate) ** t

    wanted = 0.7 * quad(alive, 0, 5, points=[2])[0], quad(spending, 0, 5, points=[2])[0], alive(5)
    np.testing.assert_allclose(course.expected(*np.array([[0.37], [-0.1], [30.0]]))[0], wanted, rtol=1e-3)


def regression(between):
    """With three candidates; and the covariance of its response if none is a modifier."""
    rng, cluster = np.random.default_rng(0), np.arange(60) // 5
    x, codes, precision = rng.normal(size=(60, 3)), (cluster % 2 - 0.5)[:, None], rng.uniform(0.5, 2, 60)
    fixed, penalty = np.column_stack([np.ones(60), codes]), np.array([0.1, 0.5])
    y = 0.8 * x[:, 1] * codes[:, 0] + rng.normal(size=60)
    base = np.diag(1 / precision) + between * (cluster[:, None] == cluster) + fixed / penalty @ fixed.T
    return Regression(y, Noise(precision, cluster, between), fixed, penalty, codes), x, base


@pytest.mark.parametrize("between", [0.0, 0.4])
def test_one_single_effect_has_the_exact_posterior(between):
    (given, x, base), prior, absent = regression(between), np.array([0.5, 0.3, 0.2]), single_effects._ABSENT
    found, y = SingleEffects(given, x, prior, 0.5, np.zeros((1, 3, 1))), given.response
    total, means = absent * multivariate_normal(cov=base).pdf(y), np.zeros(3)
    for k, column in enumerate((x * given.codes).T):
        for multiple, chance in ((1, 0.9), (4, 0.09), (16, 0.01)):
            covariance = base + (0.5 * multiple) ** 2 * np.outer(column, column)
            weight = (1 - absent) * prior[k] * chance * multivariate_normal(cov=covariance).pdf(y)
            total += weight
            means[k] += weight * (0.5 * multiple) ** 2 * column @ np.linalg.solve(covariance, y)
    np.testing.assert_allclose(found.means[0, :, 0], means / total, rtol=1e-6)
    assert np.exp(found.log_bayes_factor) == pytest.approx(total / multivariate_normal(cov=base).pdf(y))
    picks, sizes, _ = found.draw(20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(picks[:, 0], sizes[:, 0, 0]) / 20_000, means / total, atol=0.01)


@pytest.mark.parametrize("between", [0.0, 0.4])
def test_many_small_effects_have_the_exact_posterior(between):
    (given, x, base), shares = regression(between), np.array([0.5, 0.3, 0.2])
    found, y, columns = SmallEffects(given, x, shares, 0.5), given.response, x * given.codes
    total, means, squares = 0.0, np.zeros(3), np.zeros((3, 3))
    for size, chance in zip(small_effects._SIZES, small_effects._SIZE_PRIOR, strict=True):
        prior = np.diag((0.5 * size) ** 2 * shares)
        covariance = base + columns @ prior @ columns.T
        weight, gain = (
            chance * multivariate_normal(cov=covariance).pdf(y),
            prior @ columns.T @ np.linalg.inv(covariance),
        )
        total, means = total + weight, means + weight * gain @ y
        squares += weight * (prior - gain @ columns @ prior + np.outer(gain @ y, gain @ y))
    np.testing.assert_allclose(found.mean[:, 0], means / total)
    assert np.exp(found.log_bayes_factor) == pytest.approx(total / multivariate_normal(cov=base).pdf(y))
    drawn = found.draw(40_000, np.random.default_rng(0))[0][..., 0]
    np.testing.assert_allclose(drawn.T @ drawn / 40_000, squares / total, atol=0.005)


@pytest.mark.parametrize("draw", [by_risk, by_severity, u_shaped])
def test_a_large_trial_recovers_each_patients_benefit(draw):
    drawn = draw(12_000, np.random.default_rng(0))
    found, values = fitted(drawn.cohort(), horizon=drawn.horizon)
    predicted, truth = net_benefits(found.model.contrasts(values), 50_000)[:, 1], drawn.true_benefit(50_000)
    assert np.corrcoef(predicted, truth)[0, 1] > 0.95
    assert np.sqrt(np.mean((predicted - truth) ** 2)) < 0.4 * truth.std()


def test_a_yes_no_effect_has_one_odds_ratio_and_so_follows_risk():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=6000), rng.integers(2, size=6000)
    frame = pd.DataFrame({"x": x, "arm": arm, "cost": rng.gamma(3, 100, 6000)})
    frame["cured"] = 1 * (rng.random(6000) < expit(1 + 1.5 * x + arm))
    found, values = fitted(load_cohort(frame, effect="cured", covariates=["x"]))
    truth = expit(2 + 1.5 * values[:, 0]) - expit(1 + 1.5 * values[:, 0])
    assert np.abs(found.model.contrasts(values)[:, 0, 0] - truth).mean() < 0.02


@pytest.mark.parametrize(
    "settings", [{}, {"extra_cost": 700, "extra_cost_per_year": 90, "extrapolate": "weibull", "horizon": 15}]
)
def test_the_draws_are_calibrated_to_the_aipw_increments(settings):
    result = findings(trial(), settings)
    everyone = result.expectation.within(np.ones(len(result.cohort), dtype=bool))
    np.testing.assert_allclose(everyone, result.held_out.increments, rtol=1e-4, atol=1e-5)
    model = result.held_out.final_rule.members[0]
    mean = model.contrasts(result.held_out.crossfit.trainer.values).mean(axis=0) + result.held_out.crossfit.offset
    np.testing.assert_allclose(mean, result.held_out.increments[0])


def test_a_lifetime_and_a_yearly_price_follow_each_patients_survival():
    """Survival is exponential, so the truth to 25 years is known."""
    rng = np.random.default_rng(0)
    frail, arm = rng.integers(2, size=8000), rng.integers(2, size=8000)
    hazards = np.array([[0.08, 0.04], [0.4, 0.2]])
    death = rng.exponential(1 / hazards[frail, arm])
    frame = pd.DataFrame({"frail": frail, "arm": arm, "years": np.minimum(death, 4), "died": 1 * (death < 4)})
    for year in range(4):
        frame[f"cost_{year + 1}"] = np.where(death > year, 1000 * np.clip(death - year, 0, 1), np.nan)
    settings = {"extrapolate": "exponential", "horizon": 25, "extra_cost_per_year": 500}
    table = findings(frame, settings, time="years", time_unit="years", period=1).subgroups("frail")
    years = -np.expm1(-25 * hazards) / hazards
    np.testing.assert_allclose(table["effect"], np.diff(years)[:, 0], rtol=0.15)
    np.testing.assert_allclose(table["cost"], 1500 * years[:, 1] - 1000 * years[:, 0], rtol=0.1)


def test_clusters_widen_the_draws():
    """Sites differ, and so does a covariate that is the same throughout a site."""
    rng = np.random.default_rng(0)
    site = np.arange(1200) // 40
    frame = pd.DataFrame({"site": site, "arm": site % 2, "urban": site // 2 % 2, "cost": rng.gamma(3, 100, 1200)})
    frame["qaly"] = 0.7 + rng.normal(0, 0.1, 30)[site] + rng.normal(0, 0.1, 1200)
    errors = [
        fitted(load_cohort(frame, covariates=["urban"], cluster=name))[0].model.errors[1, 0] for name in ("", "site")
    ]
    design_effect = 1 + (40 - 1) * 0.5
    assert errors[1] / errors[0] == pytest.approx(np.sqrt(design_effect), rel=0.3)


def test_modifiers_named_in_advance_share_half_of_the_prior():
    covariates = by_risk(300, np.random.default_rng(0)).cohort().covariates
    terms, prior = make_terms(covariates, covariates.names, ["ldl", "sex"])
    assert prior[1:][np.isin(terms.source, covariates.positions(["ldl", "sex"]))].sum() == pytest.approx(0.5)
    with pytest.raises(InputError, match="--likely-modifiers names 'weight'"):
        findings(trial(), {"likely_modifiers": "age,weight"})


def test_with_few_deaths_or_patients_it_falls_back_and_says_so():
    frame = trial(200)
    assert "benefit_model_fallback" not in codes(findings(frame))
    few_deaths = frame.drop(frame.index[frame["died"] == 1][6:])
    assert any(
        "fewer than 10 events" in notice.message for notice in findings(few_deaths, confirm_baseline="all").warnings
    )
    assert any(
        "fewer than 15 patients" in notice.message for notice in findings(frame.groupby("arm").head(13)).warnings
    )


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    fit = fitting.fit_predictor

    def failing(sample, *rest, **options):
        if sample.main.any():
            raise NotConverged
        return fit(sample, *rest, **options)

    monkeypatch.setattr(fitting, "fit_predictor", failing)
    frame = trial(600)
    result = findings(frame)
    assert any("did not converge" in notice.message for notice in result.warnings)
    assert (Analysis(result).patients()["full_rule"] == frame["marker"]).mean() > 0.95  # the forest has taken over

"""Past follow-up: against lifelines, closed forms, and a trial whose lifetime is known."""

import json
from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ceitr_core import Analysis, InputError, Settings, analyze, apply_rule, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.common import ChoiceNeeded
from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.extrapolation.parametric_survival import fit_survival
from ceitr_core.extrapolation.proportional_hazards import proportional_hazards_p
from ceitr_core.settings import DISTRIBUTIONS
from simulators.short_trials import SETTINGS, short_trial
from tests.helpers import (
    FOLLOW_UP,
    QUICK_OPTIONS,
    arms_of,
    case,
    codes,
    findings,
    increments,
    quick,
    standard_error,
    three_arms,
    trial,
)

WEIBULL = SETTINGS | {"extrapolate": "weibull"}
NO_TABLE = {"life_table": "none"}
TABLE = pd.DataFrame({"age": np.arange(111)}).assign(male=lambda f: np.minimum(4e-5 * 1.1 ** f["age"], 1))
TABLE["female"] = 0.6 * TABLE["male"]


@pytest.fixture(scope="module")
def drawn():
    return short_trial(600, np.random.default_rng(0))


@pytest.mark.filterwarnings("ignore")
def test_the_fits_equal_lifelines(drawn):
    cohort = drawn.cohort(covariates=[])
    fits = {fit.name: fit for fit in fit_survival(cohort, np.ones(600), np.zeros((600, 2)), 1)}
    treated = drawn.frame.query("arm == 1")
    theirs = {
        "exponential": "Exponential",
        "weibull": "Weibull",
        "lognormal": "LogNormal",
        "loglogistic": "LogLogistic",
    }
    for name, fitter in (theirs | {"gengamma": "GeneralizedGamma"}).items():
        fitted = getattr(lifelines, f"{fitter}Fitter")().fit(treated["follow_up_years"], treated["died"])
        # The generalised gamma's second shape is held lightly towards the log-normal.
        assert fits[name].log_likelihood[1] == pytest.approx(
            fitted.log_likelihood_, abs=0.3 if name == "gengamma" else 1e-3
        )
    assert set(fits) == set(DISTRIBUTIONS)


@pytest.mark.filterwarnings("ignore")
def test_the_cure_and_spline_fits_equal_lifelines():
    cured = short_trial(2000, np.random.default_rng(0), family="cure")
    fits = {fit.name: fit for fit in fit_survival(cured.cohort(covariates=[]), np.ones(2000), np.zeros((2000, 2)), 1)}
    time, died = cured.frame["follow_up_years"], cured.frame["died"] == 1
    knots = np.exp(np.quantile(np.log(time[died]), np.linspace(0, 1, fits["spline"].parameters.shape[1])))
    treated, years = cured.frame["arm"] == 1, np.array([0.5, 3, 10])
    for name, fitter in (
        ("cure", lifelines.MixtureCureFitter(lifelines.WeibullFitter())),
        ("spline", lifelines.SplineFitter(knots)),
    ):
        exponential = np.eye(len(knots))[1] if name == "spline" else None  # its own start does not converge
        fitter.fit(time[treated], died[treated], initial_point=exponential)
        assert fits[name].log_likelihood[1] == pytest.approx(fitter.log_likelihood_, abs=0.01)
        np.testing.assert_allclose(
            fits[name].survival(years)[1, 0], fitter.survival_function_at_times(years), atol=2e-3
        )


def test_the_test_of_proportional_hazards_has_its_size_and_sees_crossing_hazards(drawn):
    rng, cohort = np.random.default_rng(0), drawn.cohort()

    def p_value(shape):
        time = rng.exponential(1 + cohort.arm) ** np.where(cohort.arm, shape, 1)
        return proportional_hazards_p(replace(cohort, time=np.minimum(time, 2), died=time < 2))

    assert stats.kstest([p_value(1) for _ in range(200)], "uniform").pvalue > 0.01
    assert p_value(2) < 1e-4


@pytest.mark.parametrize(
    ("name", "shapes", "same"),
    [
        ("gompertz", (0.3,), stats.gompertz(np.exp(-0.5) / 0.3, scale=1 / 0.3)),
        ("gengamma", (np.log(0.8), 0.5), stats.gengamma(4, 0.5 / 0.8, scale=np.exp(0.5) * 0.25 ** (0.8 / 0.5))),
        ("gengamma", (np.log(0.8), -0.5), stats.gengamma(4, -0.5 / 0.8, scale=np.exp(0.5) * 0.25 ** (-0.8 / 0.5))),
        ("gengamma", (np.log(0.8), 0.0), stats.lognorm(0.8, scale=np.exp(0.5))),
    ],
)
def test_the_curves_equal_scipys(name, shapes, same):
    times, family = np.array([0.3, 1, 4]), FAMILIES[name]
    np.testing.assert_allclose(family.cumulative_hazard(times, 0.5, *shapes), -same.logsf(times), rtol=3e-3)
    np.testing.assert_allclose(
        family.log_hazard(times, 0.5, *shapes), same.logpdf(times) - same.logsf(times), atol=3e-3
    )


def test_a_large_trial_recovers_its_lifetime_and_the_rule_is_learned_on_it():
    large = short_trial(12_000, np.random.default_rng(1), modified=True)
    result = findings(large.cohort(), WEIBULL | {"wtp": 30_000})
    for found, truth in zip(increments(result), (large.effect, large.cost), strict=True):
        assert found.estimate == pytest.approx(np.diff(truth.mean(axis=0)).item(), abs=2.5 * standard_error(found))
    assert (Analysis(result).patients()["full_rule"] == large.frame["marker"]).mean() > 0.95
    assert (
        findings(large.cohort(), {"wtp": 30_000}).full_rule.comparison.treated_share == 0
    )  # over three years, it never pays


def test_the_interval_is_as_wide_as_refitting_everything_would_make_it():
    trials = [short_trial(500, np.random.default_rng([2, index])) for index in range(50)]
    settings = WEIBULL | NO_TABLE | {"trees": 1, "folds": 2}
    effects = [increments(findings(each.cohort(covariates=[]), settings))[0] for each in trials]
    ratio = np.mean([standard_error(each) for each in effects]) / np.std([each.estimate for each in effects], ddof=1)
    assert 0.7 < ratio < 1.4  # with the tail held fixed, it is under a half


def tail_of(cohort, **settings):
    table = {} if cohort.mortality else NO_TABLE
    return findings(cohort, {"extrapolate": "exponential", "horizon": 40} | table | settings).lifetime.tail


def test_an_exponential_tail_has_its_closed_form_and_takes_overrides(drawn):
    totals = drawn.frame.groupby("arm")[["died", "follow_up_years"]].sum()
    hazard = (totals["died"] / totals["follow_up_years"]).to_numpy()
    tail = tail_of(drawn.cohort(covariates=[]), discount_cost=0.05, tail_cost={"1": 900, "": 100}, tail_utility=0.5)
    force = np.log(1.05)
    costed = np.exp(-3 * force) * -np.expm1(-37 * (hazard + force)) / (hazard + force)
    expected = np.column_stack(
        [0.5 * -np.expm1(-37 * hazard) / hazard, ([100, 900] + hazard * tail.rates.terminal.values[0]) * costed, costed]
    )
    np.testing.assert_allclose(tail.expected[0, 0, :, :3], expected, rtol=1e-4)


def test_waning_takes_the_treated_to_the_controls(drawn):
    cohort = drawn.cohort(covariates=[])
    lasting, slow, at_once = (tail_of(cohort, waning=years).expected[0, 0, :, 0] for years in (None, (5, 15), (3, 3)))
    assert at_once[1] == pytest.approx(at_once[0]) == lasting[0]
    assert lasting[0] < slow[1] < lasting[1]


def test_hardly_anyone_dying_leaves_the_life_tables_expectancy():
    frame = trial(2000).assign(age=62, time=4.0, died=np.arange(2000) < 24)
    frame = frame.fillna(500.0).assign(sex=np.where(frame.index % 2, "M", "F"))
    cohort = load_cohort(frame, covariates=[], life_table=TABLE, period=1, **FOLLOW_UP)
    years = tail_of(cohort, horizon=60).expected[0, :2, 0, 0]
    by_hand = [np.trapezoid(np.append(1, np.cumprod(1 - TABLE[sex][66:]))) for sex in ("female", "male")]
    np.testing.assert_allclose(years, by_hand, rtol=0.01)
    without = findings(frame, {"extrapolate": "exponential", "horizon": 90} | NO_TABLE, period=1, **FOLLOW_UP)
    assert {"no_life_table", "implausible_survival"} <= codes(without)


def test_auto_weighs_by_fit_and_names_what_it_leaves_out():
    """Deaths all come early, so Gompertz would have the rest live for ever."""
    frame = trial(1500)
    result = findings(frame, {"extrapolate": "auto", "horizon": 25} | NO_TABLE)
    choice, aic = (
        result.lifetime.tail.survival.choice,
        np.array([fit.aic for fit in result.lifetime.tail.survival.fits]),
    )
    used = choice.weights > 0
    np.testing.assert_allclose(
        np.log(choice.weights[used] / choice.weights.max()), (aic[used].min() - aic[used]) / 2, atol=1e-9
    )
    early = frame["time"] < 1
    cured = frame.assign(died=frame["died"] * early, time=frame["time"].where(early, 4.0))
    cured.loc[~early] = cured.loc[~early].fillna(9.0)
    warnings = findings(cured, {"extrapolate": "auto", "horizon": 25} | NO_TABLE, period=1, **FOLLOW_UP).warnings
    assert any(notice.code == "fits_left_out" and "Gompertz" in notice.message for notice in warnings)


def test_within_follow_up_the_option_changes_nothing(drawn):
    plain, asked = (quick(drawn.cohort(), {"horizon": 2} | more).summary() for more in ({}, {"extrapolate": "auto"}))
    assert (asked["full_rule"]["gain"], asked["extrapolation"]) == (plain["full_rule"]["gain"], None)


def test_the_share_beyond_the_data(drawn):
    whole, seen = (quick(drawn.cohort(), WEIBULL | {"horizon": years}).summary() for years in (25, 3))
    share = 1 - seen["incremental"]["effect"]["estimate"] / whole["incremental"]["effect"]["estimate"]
    assert (whole["extrapolation"]["from"], whole["extrapolation"]["share_of_effect"]) == (3, pytest.approx(share))


def test_with_no_covariates_there_is_still_a_summary(drawn):
    summary = quick(drawn.cohort(covariates=[]), WEIBULL).summary()
    assert summary["incremental"]["effect"]["low"] < summary["incremental"]["effect"]["high"]
    assert not summary["importance"]


def test_what_cannot_be_projected_is_refused(drawn):
    with pytest.raises(InputError, match="no follow-up time"):
        quick(case("clean.csv"), WEIBULL)
    with pytest.raises(InputError, match="too few to fit"):
        quick(trial().assign(died=lambda f: f["died"] * (f.index < 8)), WEIBULL | NO_TABLE)
    with pytest.raises(InputError, match="--horizon"):
        quick(drawn.cohort(), {"extrapolate": "auto"})
    with pytest.raises(InputError, match="needs --extrapolate"):
        Settings(waning="3,5")
    with pytest.raises(InputError, match="not between 0 and 1"):
        drawn.cohort(life_table=TABLE * [1, 1000, 1000])
    with pytest.raises(ChoiceNeeded, match="--male"):
        load_cohort(drawn.frame.assign(sex=drawn.frame["id"] % 2 + 1), **drawn.roles, life_table=TABLE)


def test_imputations_add_their_variance_to_the_tails(drawn):
    stacked = pd.concat([drawn.frame.assign(_mi_m=copy) for copy in (1, 2)])
    once, twice = (
        increments(findings(load_cohort(each, **drawn.roles), WEIBULL))[0] for each in (drawn.frame, stacked)
    )
    assert twice.estimate == pytest.approx(once.estimate, abs=0.1 * standard_error(once))
    assert standard_error(twice) == pytest.approx(standard_error(once), rel=0.05)


@pytest.mark.filterwarnings("ignore:(These results|Years|The analysis behind)")
def test_several_arms_dropout_weights_a_price_and_a_lifetime_together(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = three_arms().assign(w=lambda f: 1 + f["marker"], sex=lambda f: np.where(f.index % 2, "M", "F"))
    frame.loc[frame.index % 7 == 0, ["cost_year_3", "cost_year_4"]] = np.nan
    frame.to_csv("t.csv", index=False)
    TABLE.to_csv("table.csv", index=False)
    options = "--arms all --weights w --extrapolate auto --life-table table.csv --waning 5,10 --extra-cost A=-400"
    options += " --extra-cost-per-year B=300 --scale-cost all=10 --population 100 --cap 0.3"
    assert main(["analyze", "t.csv", "--out", "a", *options.split(), *QUICK_OPTIONS]) == 0
    assert main(["analyze", "t.csv", "--out", "b", "--settings", "a/settings.json", "--no-report"]) == 0
    first, again = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "ab")
    assert first == again
    assert (first["settings"]["horizon"], len(first["extrapolation"]["fits"])) == (60, 8)
    assert apply_rule("a/rule.json", "t.csv")["full_rule_arm"].equals(pd.read_csv("a/patients.csv")["full_rule_arm"])

    cohort = load_cohort("t.csv", arms="all", weights="w", life_table=TABLE)
    priced = Settings(**first["settings"])
    listed = analyze(cohort, replace(priced, extra_cost=(), extra_cost_per_year=(), scale_cost=()), lazy=True)
    cost, years = (getattr(findings_of(listed).full_rule.comparison, name)[0, :3] for name in ("cost", "effect"))
    wanted = 1.1 * cost + [0, -400, 300 * years[2]]
    assert [arm["cost"]["estimate"] for arm in arms_of(first).values()] == pytest.approx(wanted)

"""Dropout, gaps, small samples and bare totals: against known truths, and against slow and obvious analyses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from ceitr_core import InputError, Settings, load_cohort
from ceitr_core.cohort.timeline import supported_horizon
from ceitr_core.cohort.visit_window import planned_end
from ceitr_core.fitting.scoring import ScoreInputs, score_held_out, working_models
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.scores.linear import LinearModel, Regression
from ceitr_core.scores.partition import cost_lines, partition
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.propensity import fit_propensity
from simulators.standard import standard_analysis
from simulators.untidy import COSTS, UNTIDY, UTILITIES, bare_totals, one_row_each, quarterly_visits, relapses
from tests.helpers import arm_means, case, codes, findings, increments, scores_of, standard_error, trial


def contrasts(cohort, **settings):
    """The incremental effect and cost, from models fitted on everyone."""
    return np.diff(scores_of(cohort, **settings).mean(axis=0).reshape(2, 2))[:, 0]


def errors_in_standard_errors(draw, replicates=30, **settings):
    """The mean error of each increment against the same patients' own potential outcomes."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(replicates):
        drawn = draw(rng)
        errors.append(contrasts(drawn.cohort(), **settings) - np.diff([drawn.effect, drawn.cost]).mean(axis=1)[:, 0])
    return np.abs(np.mean(errors, axis=0)) / (np.std(errors, axis=0, ddof=1) / np.sqrt(replicates))


@pytest.mark.parametrize(
    ("name", "measure", "right", "within"),
    [
        ("dropout.csv", 0, 0.039, 0.008),
        ("dropout_full.csv", 0, 0.035, 0.002),
        ("pilot.csv", 1, 167, 86),
        ("visit_window.csv", 1, 846, 30),
        ("clean.csv", 0, 0.118, 0.004),
        ("followed.csv", 1, 3379, 50),
        ("missing_codes_blank.csv", 0, 0.117, 0.004),
    ],
)
def test_cases_give_the_right_increment(name, measure, right, within):
    result = findings(case(name), {"folds": 10, "horizon": 1 if name == "visit_window.csv" else None})
    assert increments(result)[measure].estimate == pytest.approx(right, abs=within)
    assert "outside_observed" not in codes(result)


def test_a_pilots_arm_means_are_near_those_of_least_squares():
    frame = pd.read_csv(case("pilot.csv"))
    x = np.column_stack([np.eye(2)[frame["arm"]], frame["prior_cost"] - frame["prior_cost"].mean()])
    adjusted, error = np.linalg.lstsq(x, frame["cost"])[0][:2], frame.groupby("arm")["cost"].sem()
    assert (np.abs(arm_means(findings(case("pilot.csv")), "cost") - adjusted) < error).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: quarterly_visits(600, rng, dropout=True),
        lambda rng: quarterly_visits(600, rng, dropout=True, gaps=0.15),
        lambda rng: relapses(1500, rng),
        lambda rng: relapses(1500, rng, registry=True),
        lambda rng: one_row_each(400, rng, blank=0.7),
    ],
    ids=["dropout", "gaps", "censored after a relapse", "blank after a relapse", "blank totals"],
)
def test_unbiased_when_history_explains_who_is_missing(draw):
    assert (errors_in_standard_errors(draw) < 3).all()


def test_complete_cases_are_biased_in_those_trials():
    drawn = quarterly_visits(6000, np.random.default_rng(0), dropout=True)
    truth = drawn.effect[:, 1].mean()
    assert scores_of(load_cohort(drawn.frame.dropna()))[:, 1].mean() > truth + 0.02
    assert scores_of(drawn.cohort())[:, 1].mean() == pytest.approx(truth, abs=0.005)


def test_the_chances_of_dropping_out_are_enough_if_the_predictions_are_wrong(monkeypatch):
    drawn = quarterly_visits(20_000, np.random.default_rng(1), dropout=True)
    fit = Regression.fit

    def blind(regression, outcome):
        model = fit(regression, outcome)
        return replace(model, slopes=0 * model.slopes)

    monkeypatch.setattr(Regression, "fit", blind)
    working = working_models(drawn.cohort(), Settings())
    effect, treated = working.completed(np.arange(20_000))[0], working.cohort.arm == 1
    truth = drawn.effect[treated, 1].mean()
    assert effect.filled[treated].sum(axis=1).mean() > truth + 0.01
    assert effect.corrected[treated].sum(axis=1).mean() == pytest.approx(truth, abs=0.004)


@pytest.mark.parametrize("width", [None, 0.5, 1.0])
def test_a_missed_visit_loses_nothing_else_that_was_recorded(width):
    """Each recorded value moves the patient's own filled total, whatever is blank around it."""
    frame = quarterly_visits(200, np.random.default_rng(2), gaps=0.05).frame
    frame.loc[0, UTILITIES] = [np.nan, 0.5, np.nan, 0.6, np.nan]
    frame.loc[0, COSTS] = [np.nan, 300, np.nan, 500]

    def own_totals(changed):
        working = working_models(load_cohort(changed), Settings(width=width))
        return np.array([each.filled[0].sum() for each in working.completed(np.arange(1, 200))])

    before = own_totals(frame)
    for column, outcome, step, least in [
        ("utility_3m", 0, 0.1, 0.025),
        ("utility_9m", 0, 0.1, 0.025),
        ("cost_6m", 1, 100, 99),
        ("cost_12m", 1, 100, 99),
    ]:
        raised = frame.assign(**{column: frame[column] + step * (frame.index == 0)})
        assert own_totals(raised)[outcome] - before[outcome] >= least


def test_a_visit_that_nobody_in_an_arm_recorded_is_refused():
    frame = quarterly_visits(100, np.random.default_rng(2)).frame
    frame.loc[frame["arm"] == 1, "utility_6m"] = np.nan
    with pytest.raises(InputError, match=r"effect at 0.5 years is blank for every patient in arm '1'"):
        findings(frame)


def test_a_gap_is_filled_from_both_sides():
    frame = quarterly_visits(1000, np.random.default_rng(3)).frame
    frame.loc[:1, UTILITIES] = [[0.6, 0.6, np.nan, 0.9, 0.6], [0.6, 0.6, np.nan, 0.3, 0.6]]
    frame.loc[1, ["age", "sex", "severity", "arm", *COSTS]] = frame.loc[0, ["age", "sex", "severity", "arm", *COSTS]]
    second_quarter = working_models(load_cohort(frame), Settings()).completed(np.arange(1000))[0].filled[:2, 1]
    filled = 8 * second_quarter - 0.6
    assert 0.15 < filled[0] - filled[1] < 0.4  # the visits on either side each carry nearly half


@pytest.mark.parametrize("name", ["complete-120", "skewed-60", "crowded-80"])
def test_small_trials_are_about_as_precise_as_least_squares(name):
    scenario, rng, ours, theirs = UNTIDY[name], np.random.default_rng(4), [], []
    for _ in range(40):
        drawn = scenario.draw(scenario.patients, rng)
        truth = np.diff([drawn.effect, drawn.cost]).mean(axis=1)[:, 0]
        ours.append(
            score_held_out(ScoreInputs.of(drawn.cohort(), Settings(folds=5, jobs=1)))
            .scores.contrasts[:, 0]
            .mean(axis=0)
            - truth
        )
        theirs.append(standard_analysis(drawn) - truth)
    excess = np.square(ours) - 1.1**2 * np.square(theirs)
    assert (excess.mean(axis=0) < 2 * excess.std(axis=0) / np.sqrt(40)).all()


def test_a_typing_error_in_a_covariate_cannot_carry_the_mean_away():
    frame = one_row_each(100, np.random.default_rng(5)).frame
    right = increments(findings(frame))[1]
    frame.loc[3, "prior_cost"] = 1e9
    assert increments(findings(frame))[1].estimate == pytest.approx(right.estimate, abs=standard_error(right))


def test_clear_predictors_give_least_squares_and_noise_gives_the_arms_means():
    rng = np.random.default_rng(6)
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a1", "b1", "c1"]).assign(arm=np.arange(200) % 2)
    regression = Regression(Predictors.of(load_cohort(frame.assign(cost=1.0, qaly=1.0))), np.arange(200))
    predictors = regression.predictors
    x = np.column_stack([np.ones(200), predictors.arm, predictors.values])
    y = x @ [1, 2, 3, -4, 5] + rng.normal(0, 0.1, 200)
    assert (regression.fitted(y)[0] - x @ np.linalg.lstsq(x, y)[0]).std() < 0.1 / 5
    noise = rng.normal(size=200)
    means = pd.Series(noise).groupby(predictors.arm).transform("mean")
    assert (regression.fitted(noise)[0] - means).std() < 0.1


def test_predictions_stay_within_the_outcomes_seen_and_the_patients_own():
    model = LinearModel(np.zeros(2), np.ones((2, 1)), low=0.0, high=10.0)
    x, own = np.array([[50.0], [50], [50], [-5]]), np.array([np.nan, 3, 40, 1])
    assert model.predict(x, np.zeros(4, int), own).tolist() == [10, 10, 40, 0]


def test_propensity_is_the_arms_shares_unless_covariates_predict_the_arm():
    rng, flat = np.random.default_rng(7), []
    for confounded in [False] * 40 + [True]:
        cohort = one_row_each(600 if confounded else 80, rng, confounded=confounded).cohort()
        flat.append(np.ptp(fit_propensity(Predictors.of(cohort), cohort.units)[:, 1]) == 0)
    assert np.mean(flat[:-1]) >= 0.8
    assert not flat[-1]


def test_one_blank_in_a_large_file_is_filled_with_no_model_of_dropout(monkeypatch):
    whole = trial(8000)
    blank = whole.copy()
    blank.loc[whole["time"].idxmax(), "cost_year_2"] = np.nan
    monkeypatch.setattr("ceitr_core.scores.missing_data.cell_chance", lambda *_, **__: pytest.fail("it was modelled"))
    found, wanted = (scores_of(load_cohort(each)).mean(axis=0) for each in (blank, whole))
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_the_seed_hardly_moves_a_small_trial():
    rng, spreads = np.random.default_rng(8), []
    for _ in range(5):
        cohort = one_row_each(60, rng, skewed=True).cohort()
        scores = np.array(
            [score_held_out(ScoreInputs.of(cohort, Settings(seed=seed))).scores.contrasts[:, 0] for seed in range(4)]
        )
        spreads.append(scores.mean(axis=1).std(axis=0, ddof=1) / (scores[0].std(axis=0) / np.sqrt(60)))
    assert (np.mean(spreads, axis=0) < 0.1).all()  # so ten seeds span about 0.3 standard errors


@pytest.mark.parametrize("patients", [250, 6000])
def test_three_arms_are_scored_alike_in_any_order(patients):
    """Confounded, censored and with blanks. The larger cohort also has the survival-and-rate models."""
    rng = np.random.default_rng(9)
    frame = trial(patients).drop(columns=["region", "marker"])
    risk = (frame["age"].to_numpy() - 60) / 12
    chance = softmax(np.outer(risk, [0, 0.6, -0.6]), axis=1)
    arm = (rng.random((patients, 1)) > chance.cumsum(axis=1)).sum(axis=1)
    frame = frame.assign(time=np.minimum(rng.uniform(1, 9, patients), 4), died=0)
    yearly = 1000 + 200 * risk[:, None] + np.array([0, 300, 900])[arm, None] + rng.normal(0, 100, (patients, 4))
    frame[COSTS] = np.where(rng.random(yearly.shape) < expit(risk - 2)[:, None], np.nan, yearly)
    two = load_cohort(frame, period=1, time="time", event="died")

    def means(order):
        cohort = replace(two, arm=np.array(order)[arm], arm_labels=("A", "B", "C"))
        scores = WorkingModels(cohort, partition(cohort, np.arange(5.0), 0, 0)).scores(np.arange(patients))
        return scores.cost.mean(axis=0)[order], scores.propensity[:, order]

    cost, propensity = means([0, 1, 2])
    np.testing.assert_allclose(
        cost, 4 * (1000 + 200 * risk.mean() + np.array([0, 300, 900])), atol=1800 / patients**0.5
    )
    assert np.abs(propensity - chance).mean() < 1 / patients**0.5
    np.testing.assert_allclose(means([2, 0, 1])[0], cost, rtol=0.005)


@pytest.mark.parametrize(
    ("horizon", "years", "cost"),
    [(4, [2.984, 3.152], [8688, 12631]), (5, [3.463, 3.722], [9933, 14018]), (None, [3.664, 3.997], None)],
)
def test_staggered_totals_are_right_at_any_supported_horizon(horizon, years, cost):
    result = findings(case("staggered_totals.csv"), {"horizon": horizon})
    assert result.settings.horizon == (horizon or 5.5)
    np.testing.assert_allclose(arm_means(result, "effect"), years, atol=0.02)
    if cost:
        np.testing.assert_allclose(arm_means(result, "cost"), cost, rtol=0.04)
    assert "totals_spread" in codes(result)
    assert "extrapolation" not in codes(result)


@pytest.mark.parametrize(("horizon", "discount"), [(2.0, 0.0), (3.0, 0.035), (5.0, 0.1)])
def test_bare_totals_give_the_true_means_with_discounting(horizon, discount):
    drawn = bare_totals(30_000, np.random.default_rng(10), horizon, discount)
    cohort = drawn.cohort()
    means = scores_of(cohort, horizon=horizon, discount_cost=discount, discount_effect=discount).mean(axis=0)
    np.testing.assert_allclose(means, np.hstack([drawn.effect, drawn.cost]).mean(axis=0), rtol=0.02)
    assert (cost_lines(cohort) >= 0).all()


def test_totals_that_all_end_together_are_spread_evenly():
    frame = one_row_each(100, np.random.default_rng(11)).frame.assign(years=2.0, died=0)
    cohort = load_cohort(frame, time="years", event="died", effect="qaly", covariates=[])
    whole, half = (scores_of(cohort, horizon=horizon).mean(axis=0) for horizon in (None, 1))
    np.testing.assert_allclose(whole, frame.groupby("arm")[["qaly", "cost"]].mean().to_numpy().T.ravel(), rtol=1e-4)
    np.testing.assert_allclose(half, whole / 2, rtol=1e-3)


def test_totals_with_no_follow_up_cannot_be_discounted():
    with pytest.raises(InputError, match="no follow-up time"):
        findings(case("clean.csv"), {"discount_cost": 0.035})


def test_a_last_visit_near_the_horizon_is_complete_follow_up():
    result = findings(case("visit_window.csv"), {"horizon": 1})
    assert supported_horizon(result.cohort) == 1
    assert not result.cohort.arms(1)["censored"].any()
    assert arm_means(result, "cost")[0] == pytest.approx(3021, rel=0.01)
    np.testing.assert_allclose(arm_means(result, "effect"), [0.915, 0.950], atol=0.003)


def test_a_last_visit_a_few_days_early_keeps_its_utility_and_cost():
    rng = np.random.default_rng(12)
    frame = quarterly_visits(200, rng).frame
    roles = {"time": "days", "event": "died", "utility_columns": UTILITIES}
    with_days = load_cohort(frame.assign(days=rng.integers(350, 380, 200), died=0), **roles)
    np.testing.assert_allclose(scores_of(with_days), scores_of(load_cohort(frame)))


@pytest.mark.parametrize(
    ("draw", "planned"),
    [
        (lambda rng: rng.normal(730, 12, 200) / 365.25, 2.0),
        (lambda rng: np.minimum(rng.uniform(170, 195, 200), 183) / 365.25, 0.5),
        (lambda rng: np.append(rng.uniform(350, 380, 140), rng.uniform(0, 350, 60)) / 365.25, 1.0),
        (lambda rng: rng.uniform(2, 6, 200), None),
        (lambda rng: rng.uniform(0.5, 1, 200), None),
        (lambda rng: np.minimum(rng.exponential(5, 200), 3), None),
    ],
)
def test_only_a_crowd_of_last_visits_makes_a_window(draw, planned):
    assert [planned_end(draw(np.random.default_rng(seed))) for seed in range(10)] == [planned] * 10

import json

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.stability import instability, learning_noise
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.settings import METHODS, PAPER_METHODS
from tests.helpers import COSTS, QUICK, codes, findings, quick, trial


@pytest.fixture(scope="module")
def uniform_means():
    return quick(trial(800), {"method": "Reg-naive"}).summary()["incremental"]


@pytest.mark.parametrize(("method", "published"), [*((m, False) for m in METHODS), *((m, True) for m in PAPER_METHODS)])
def test_every_method_finds_the_marker_and_reports_the_same_uniform_means(method, published, uniform_means):
    frame = trial(800)
    analysis = quick(frame, {"method": method, "as_published": published})
    assert (analysis.patients()["full_rule"] == frame["marker"]).mean() > 0.85
    summary = json.loads(json.dumps(analysis.summary(), allow_nan=False))
    assert next(iter(summary["importance"])) == "marker"
    assert summary["incremental"] == uniform_means


@pytest.mark.parametrize("method", ["CRF-AIPW-P", "DT-IPW-P", "CRF-AIPW-P-guided"])
def test_threads_row_order_and_currency_change_no_recommendation(method):
    frame = trial().assign(marker=lambda f: f["marker"] + np.sin(f["age"]))  # blurred, so that ties and noise matter

    def recommend(data, **settings):
        table = quick(data, {"method": method, "jobs": 1} | settings).patients()
        return table.set_index("id").sort_index()[["full_rule", "full_rule_cv"]]

    expected = recommend(frame)
    assert 0.1 < expected["full_rule"].mean() < 0.9
    assert recommend(frame, jobs=3).equals(expected)
    assert recommend(frame.sample(frac=1, random_state=0)).equals(expected)
    assert recommend(frame.assign(**{name: frame[name] / 1000 for name in COSTS}), wtp=50).equals(expected)


@pytest.mark.parametrize("method", ["CRF-AIPW-P", "DT-AIPW-NP", "CRF-AIPW-P-guided"])
def test_a_patients_outcome_never_reaches_their_own_folds_predictions(method):
    frame = trial()
    before = findings(frame, {"method": method}).held_out
    frame.loc[frame["time"].idxmax(), "cost_year_1"] = 1e6
    after = findings(frame, {"method": method}).held_out
    own = before.crossfit.scored.fold == before.crossfit.scored.fold[frame["time"].idxmax()]
    np.testing.assert_array_equal(after.predicted[own], before.predicted[own])
    assert not np.allclose(after.predicted[~own], before.predicted[~own])


def test_changing_wtp_refits_no_model_and_gives_the_same_result(monkeypatch):
    cohort = load_cohort(trial())
    first, fresh = quick(cohort), quick(cohort, {"wtp": 5000}).summary()
    monkeypatch.setattr(WorkingModels, "scores", lambda *_: pytest.fail("a model was refitted"))
    assert analyze(cohort, Settings(wtp=5000, **QUICK), reuse=first).summary() == fresh


def test_models_are_not_reused_for_other_data():
    other = load_cohort(trial(seed=1))
    assert analyze(other, Settings(**QUICK), reuse=quick(trial())).summary() == quick(other).summary()


def test_progress_rises_to_one_and_can_cancel():
    cohort, seen = load_cohort(trial()), []
    analyze(cohort, Settings(**QUICK | {"refits": 5}), lambda fraction, _: seen.append(fraction))
    assert np.diff(seen).min() > -1e-12
    assert seen[-1] == 1

    def cancel(fraction, step):
        if fraction > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analyze(cohort, Settings(**QUICK), cancel)


def test_the_shares_interval_comes_from_relearned_rules():
    frame = trial().drop(columns="marker")
    assert quick(frame).summary()["full_rule"]["treated_share"]["low"] is None
    share = quick(frame, {"refits": 40}).summary()["full_rule"]["treated_share"]
    assert share["high"] - share["low"] > 3 * 2 * 1.96 * np.sqrt(0.25 / 300)  # far wider than sampling alone


def test_bootstrap_spread_is_the_standard_error_of_the_mean():
    values = np.random.default_rng(0).normal(size=(400, 1))
    assert Bootstrap(np.arange(400), 4000, 0).means(values)[1:].std() == pytest.approx(values.std() / 20, rel=0.05)
    copies = Bootstrap(np.repeat(np.arange(400), 5), 4000, 0).means(np.repeat(values, 5, axis=0))
    assert copies[1:].std() == pytest.approx(values.std() / 20, rel=0.05)


def test_only_disagreeing_rules_widen_an_interval():
    rng = np.random.default_rng(0)
    increments, tosses = np.append(5, rng.normal(5, 2, 4000)), np.eye(2)[rng.integers(2, size=(10, 300))]
    by_arm = np.column_stack([0 * increments, increments])
    assert not learning_noise(by_arm, np.tile(tosses[0], (10, 1, 1))).any()
    assert instability(tosses)[0, 1] == 0.5
    noise = learning_noise(by_arm, tosses)
    assert noise[0] == 0
    assert noise[1:].var() == pytest.approx(0.5 * 4, rel=0.1)
    assert abs(np.corrcoef(noise, increments)[0, 1]) < 0.05


def test_clusters_stay_within_folds():
    frame = trial().assign(site=lambda f: np.arange(len(f)) % 12 * 2 + f["arm"])
    result = findings(frame, cluster="site")
    assert pd.Series(result.scored.fold).groupby(result.cohort.cluster).nunique().max() == 1
    assert "few_clusters" in codes(result)


@pytest.mark.parametrize("method", ["CRF-AIPW-P", "Reg-naive", "CRF-AIPW-P-guided"])
def test_a_barred_covariate_never_decides(method):
    frame = trial(600)
    patients = quick(frame, {"method": method}, tailor=["region"]).patients()
    assert patients["full_rule_benefit"].round(6).groupby(frame["region"]).nunique().max() == 1


def test_without_covariates_it_is_the_ordinary_analysis():
    summary = quick(trial(), covariates=[]).summary()
    assert "nothing_to_tailor" in {warning["code"] for warning in summary["warnings"]}
    assert (
        summary["full_rule"]["mean_nmb"]["rule"]
        == summary["full_rule"]["mean_nmb"][summary["recommendation"]["strategy"]]
    )
    assert summary["importance"] == {}


def test_a_mere_correlate_loses_its_importance_under_the_conditional_form():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=(2000, 5)), rng.integers(2, size=2000)
    x[:, 1] = 0.9 * x[:, 0] + 0.44 * x[:, 1]
    frame = pd.DataFrame(x, columns=["modifier", "correlate", "a", "b", "c"])
    frame = frame.assign(arm=arm, cost=100.0, qaly=5 + arm * x[:, 0] + rng.normal(size=2000))
    result = findings(frame, {"as_published": True}).full_rule
    plain, conditional = result.importance()["estimate"], result.conditional_importance()["estimate"]
    assert result.importance().loc["correlate", "low"] > 0
    assert conditional["correlate"] < plain["correlate"] / 3
    assert conditional["modifier"] > 5 * abs(conditional["correlate"])

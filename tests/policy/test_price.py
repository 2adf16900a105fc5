"""A changed price, against the same file with that price written into it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, apply_rule, load_cohort, save_results
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.settings import METHODS
from simulators.reviews import BASELINE, review_trial
from tests.helpers import COSTS, FOLLOW_UP, arms_of, case, quick, three_arms, trial


def estimates(summary, *keys):
    return [summary["full_rule"][group][name]["estimate"] for group, name in keys]


def extra_cost(analysis):
    return analysis.summary()["incremental"]["cost"]["estimate"]


def graded(patients=2400):
    """Treatment costs 1,000 and adds 0.1, 0.2 or 0.3 QALYs. The old die after 1 of the 4 years, so take it for less.

    Controls have about no QALYs, which keeps plain weighting precise enough to tell the groups apart.
    """
    rng = np.random.default_rng(0)
    stage, old, arm = rng.integers(1, 4, patients), rng.integers(2, size=patients), rng.integers(2, size=patients)
    frame = pd.DataFrame({"stage": stage, "old": old, "arm": arm, "time": np.where(old, 1.0, 4.0), "died": old})
    frame = frame.assign(
        cost=rng.gamma(9, 20, patients) + 1000 * arm, qaly=arm * stage / 10 + rng.normal(0, 0.03, patients)
    )
    return frame, {"effect_total": "qaly", "covariates": ["stage", "old"], "confirm_baseline": "old"} | FOLLOW_UP


@pytest.mark.parametrize("method", METHODS)
def test_every_method_withdraws_treatment_as_the_price_rises(method):
    frame, roles = graded()
    once = quick(frame, {"wtp": 20_000, "method": method, "extra_cost": 2000}, **roles)
    assert (once.patients()["full_rule"] == (frame["stage"] > 1)).mean() > 0.97
    yearly = quick(once.cohort, {"wtp": 20_000, "method": method, "extra_cost_per_year": 600}, once).patients()
    assert (yearly["full_rule"] == ((frame["stage"] > 1) | (frame["old"] == 1))).mean() > 0.97


def test_a_price_is_linear_and_refits_no_model(monkeypatch):
    first = quick(trial(600))
    before = first.summary()
    monkeypatch.setattr(WorkingModels, "scores", lambda *_: pytest.fail("a model was refitted"))
    settings = replace(first.settings, extra_cost=-300, extra_cost_per_year=200)
    after = analyze(first.cohort, settings, reuse=first).summary()
    cost, years, control = estimates(
        before, ("mean_cost", "treat_all"), ("mean_effect", "treat_all"), ("mean_cost", "treat_none")
    )
    assert estimates(after, ("mean_cost", "treat_all"), ("mean_cost", "treat_none")) == pytest.approx(
        [cost - 300 + 200 * years, control]
    )
    monkeypatch.undo()
    assert analyze(first.cohort, settings).summary() == after
    again = analyze(first.cohort, first.settings, reuse=analyze(first.cohort, settings, reuse=first, lazy=True))
    assert again.summary()["full_rule"]["gain"] == before["full_rule"]["gain"]


def test_a_yearly_price_is_for_years_alive_discounted_as_costs_are():
    frame = trial(1500)
    lived = np.clip(frame["time"].to_numpy()[:, None] - np.arange(4), 0, 1)
    frame[[f"qaly_{year}" for year in range(1, 5)]] = np.where(lived > 0, 0.6 * lived, np.nan)
    written = frame.assign(**{name: frame[name] + 3000 * frame["arm"] * lived[:, k] for k, name in enumerate(COSTS)})
    settings, roles = {"discount_cost": 0.1}, {"effect_columns": "qaly_1,qaly_2,qaly_3,qaly_4"}
    charged = quick(frame, settings | {"extra_cost_per_year": 3000}, **roles)
    assert extra_cost(charged) == pytest.approx(extra_cost(quick(written, settings, **roles)), rel=0.005)


@pytest.mark.parametrize(
    ("charge", "column"), [("extra_cost", "highest_price"), ("extra_cost_per_year", "highest_yearly_price")]
)
def test_at_the_break_even_price_treating_all_gains_nothing(charge, column):
    settings = {"discount_cost": 0.05}
    everyone = quick(trial(), settings | {charge: 700}).highest_prices().iloc[-1]
    for end, price in (("estimate", everyone[column]), ("low", everyone[f"{column}_low"])):
        at_that_price = quick(trial(), settings | {charge: price}).summary()["incremental"]["nmb"]
        assert at_that_price[end] == pytest.approx(0, abs=1e-6 if end == "estimate" else 100)


def test_a_category_is_scaled_when_it_was_spent():
    """The device is bought in the first year, so a short horizon and discounting must not spread it."""
    frame = trial(800).rename(columns={name: f"cost_care_{name[-1]}" for name in COSTS})
    frame["cost_device"] = 5000.0 * frame["arm"] * (1 + frame["marker"])
    roles = {"cost_parts": [name for name in frame if name.startswith("cost")], "period": 1}
    settings = {"horizon": 2, "discount_cost": 0.1}
    scaled = quick(frame, settings | {"scale_cost": {"device": -40}}, **roles)
    written = quick(frame.assign(cost_device=0.6 * frame["cost_device"]), settings, **roles)
    assert extra_cost(scaled) == pytest.approx(extra_cost(written), rel=0.005)
    halved = quick(frame, settings | {"scale_cost": ["device=-50", "cost_care=-50%"]}, **roles)
    assert extra_cost(halved) == pytest.approx(extra_cost(quick(frame, settings, **roles)) / 2)


def test_with_several_arms_the_price_names_one():
    frame = three_arms()
    before, after = (arms_of(quick(frame, each, arms="all").summary()) for each in ({}, {"extra_cost": "B=700"}))
    assert [after[arm]["cost"]["estimate"] - before[arm]["cost"]["estimate"] for arm in before] == pytest.approx(
        [0, 0, 700]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"extra_cost": 5}, "must name one, such as 'A=5'"),
        ({"extra_cost": {"C": 5}}, "names 'C', but the arms are"),
        ({"extra_cost": "much"}, "must be an amount"),
        ({"scale_cost": {"drug": 5}}, "--cost-parts"),
        ({"scale_cost": {"all": -101}}, "from -100"),
    ],
)
def test_a_bad_price_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        quick(three_arms(), settings, arms="all")


def test_totals_with_no_time_have_no_yearly_price():
    assert quick(case("clean.csv")).highest_prices()["highest_yearly_price"].isna().all()
    with pytest.raises(InputError, match="--horizon"):
        quick(case("clean.csv"), {"extra_cost_per_year": 10})
    charged = quick(case("clean.csv"), {"extra_cost_per_year": 10, "horizon": 2})
    assert extra_cost(charged) == pytest.approx(extra_cost(quick(case("clean.csv"))) + 20)


def test_a_changed_price_is_stated_in_all_that_is_saved(tmp_path):
    frame, roles = graded()
    analysis = quick(frame, {"wtp": 20_000, "extra_cost": 2000}, **roles)
    save_results(analysis, tmp_path)
    for name in ("report.html", "summary.json", "rule.json", "patients.csv", "tables/strategies.csv"):
        assert "$2,000 added to the price" in (tmp_path / name).read_text("utf-8")
    assert json.loads((tmp_path / "settings.json").read_text())["settings"]["extra_cost"] == 2000
    with pytest.warns(UserWarning, match="added to the price"):
        applied = apply_rule(tmp_path / "rule.json", frame)
    np.testing.assert_allclose(applied["full_rule_benefit"], analysis.patients()["full_rule_benefit"])


def test_the_tornado_and_the_scenarios_agree_with_full_analyses():
    analysis = quick(trial(600))
    table, now = analysis.tornado().set_index("input"), analysis.summary()["incremental"]
    prices = table.loc["price"]
    np.testing.assert_allclose(prices["incremental_nmb"], now["nmb"]["estimate"] - prices["value"])
    other = replace(analysis.settings, wtp=9000, horizon=2, extra_cost=-100)
    row = analysis.compare({"Other": other}).iloc[0]
    assert row["advice_gain"] == analyze(analysis.cohort, other).options().query("advised")["gain"].item()
    with pytest.raises(InputError, match="Up to 4"):
        analysis.compare(dict.fromkeys("ABCDE", Settings()))


def test_criteria_serve_a_price_though_nothing_was_to_be_gained_at_the_recorded_one():
    """Free, the drug is worth giving to all. At its price, it is worth it only for the half who respond."""
    frame = review_trial(1600, np.random.default_rng([7, 3])).frame.dropna(subset="continued")
    frame = frame.drop(columns=["arm", *frame.filter(like="drug_cost")])
    cohort = load_cohort(
        frame, treatment="continued", covariates=[*BASELINE, "response"], confirm_baseline="all", missing_codes=""
    )
    advice = analyze(cohort, Settings(extra_cost_per_year=5800, horizon=3), lazy=True).summary()["recommendation"]
    assert "response" in advice["criteria"]["text"]
    assert 0.3 < advice["treated_share"] < 0.7

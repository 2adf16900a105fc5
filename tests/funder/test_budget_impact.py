"""The budget impact, against budgets worked by hand."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings
from ceitr_core.api.analysis import findings_of
from ceitr_core.reporting.views import NAMED
from simulators.short_trials import SETTINGS, short_trial
from tests.helpers import COSTS, case, codes, quick, three_arms, trial

PEOPLE = {"population": 10_000, "incidence": 1000, "uptake": (0.1, 0.3, 0.5)}
ENTERING = np.array([1100, 2300, 2500, 500, 500])
ONE = {"population": 1, "uptake": 1}


def priced_trial():
    """Nobody dies. The drug costs 5,000 and then 1,000 a year, saves 200 of care a year, and helps half."""
    rng, number = np.random.default_rng(0), np.arange(200)
    frame = pd.DataFrame({"id": number, "arm": number % 2, "marker": number // 2 % 2, "years": 5.0, "died": 0})
    for year in range(1, 6):
        frame[f"drug_{year}"] = frame["arm"] * (5000 if year == 1 else 1000)
        frame[f"care_{year}"] = 700 - 200 * frame["arm"]
        frame[f"qaly_{year}"] = 0.6 + 0.2 * frame["arm"] * frame["marker"] + rng.normal(0, 0.01, 200)
    roles = {"cost_parts": list(frame.filter(regex="drug|care")), "effect_columns": list(frame.filter(like="qaly"))}
    return frame, roles | {"period": 1, "covariates": ["marker"], "time": "years", "event": "died", "died": "1"}


def yearly(table, option, category="all"):
    return table[(table["option"] == option) & (table["category"] == category)]["cost"].to_numpy()


def test_a_budget_worked_by_hand_is_undiscounted_and_follows_the_price():
    frame, roles = priced_trial()
    plain = quick(frame, PEOPLE | {"discount_cost": 0.05}, **roles)
    by_hand = [5_280_000, 11_920_000, 14_720_000, 7_120_000, 7_520_000]  # year 2: 2,300 × 4,800 + 1,100 × 800
    table, summary = plain.budget_impact(), plain.summary()["budget_impact"]
    assert yearly(table, "treat_all") == pytest.approx(by_hand)
    assert yearly(table, "treat_all", "care") == pytest.approx(-200 * ENTERING.cumsum())
    assert [year["starters"] for year in summary] == pytest.approx(ENTERING / 2)
    assert [year["cost"]["estimate"] for year in summary] == pytest.approx(np.divide(by_hand, 2))
    assert [year["treat_all"]["cost"]["estimate"] for year in summary] == pytest.approx(by_hand)

    prices = {"scale_cost": {"drug": -50}, "extra_cost": 30, "extra_cost_per_year": 100, "treatment_years": 1.5}
    table = quick(frame, ONE | prices | {"rule_cost": 7}, **roles).budget_impact()
    assert yearly(table, "treat_all") == pytest.approx([2430, 350, 300, 300, 300])
    assert yearly(table, "rule") == pytest.approx([1215 + 7, 175, 150, 150, 150])


def test_it_follows_the_target_and_falling_uptake_stops_nobody():
    frame, roles = priced_trial()
    there = quick(frame, {"target_means": "marker=0.8"}, **roles).budget_impact(100, 10, [0.5, 0.2])
    assert there.query("advised and category == 'all'")["starters"].tolist() == pytest.approx([44, 1.6, 1.6, 1.6, 1.6])
    assert yearly(there, "rule")[0] == pytest.approx(44 * 4800)


def test_with_deaths_and_a_wide_partition_each_year_is_the_plain_difference_in_means():
    frame = trial(3000).query("died == 1 or time == 4")
    means = frame[COSTS].fillna(0).groupby(frame["arm"]).mean()
    table = quick(frame, ONE | {"width": 4}, covariates=[], randomised=True).budget_impact()
    assert yearly(table, "treat_all") == pytest.approx(means.loc[1] - means.loc[0], abs=3)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (lambda: three_arms(300), {"extra_cost": {"A": 400}, "rule_cost": 20, "target_means": "age=65"}),
        (
            lambda: trial(100).assign(cost_year_2=lambda f: f["cost_year_2"].mask(f.index % 7 == 0)),
            {"extra_cost_per_year": 90},
        ),
        (lambda: short_trial(400, np.random.default_rng(0), drug=9000).cohort(), {"extrapolate": "auto", "horizon": 5}),
    ],
    ids=["three arms", "blanks", "extrapolated"],
)
def test_the_years_add_up_to_the_options_table(data, settings):
    data = data()
    analysis = quick(data, ONE | settings, **({"arms": "all"} if "rule_cost" in settings else {}))
    options = (analysis.target() if "target_means" in settings else analysis.options()).set_index("option")["cost"]
    table = analysis.budget_impact()
    # The doubt about a curve's shape belongs to no one year, so its share of the adjustment is not made.
    within = 1e-3 if "extrapolate" in settings else 1e-9
    for option in table["option"].unique():
        assert yearly(table, option).sum() == pytest.approx(options[option] - options.iloc[0], rel=within)
    parts = table.query("category != 'all'").groupby(["option", "year"], sort=False)["cost"].sum()
    np.testing.assert_allclose(parts, table.query("category == 'all'")["cost"], atol=1e-6)


def test_years_past_follow_up_have_their_known_truth():
    """The drug costs 12,000 a year alive, and stops after four. Only three years were seen."""
    cohort = short_trial(3000, np.random.default_rng(0), drug=12_000, drug_years=4).cohort()
    settings = SETTINGS | ONE | {"extrapolate": "weibull", "treatment_years": 4, "trees": 4, "folds": 3}
    drug = yearly(quick(cohort, settings).budget_impact(), "treat_all", "drug")
    scale = 6 * 1.35 * np.exp(-0.02 * (cohort.people.age - 65))
    alive = np.exp(-((np.arange(0.5, 4)[:, None] / scale) ** 1.3)).mean(axis=1)
    assert drug[:4] == pytest.approx(12_000 * alive, rel=0.04)
    assert abs(drug[4]) < 100


def test_years_past_the_horizon_are_asked_about_and_not_counted():
    analysis = quick(case("lifetime/chronic_fu.csv"), {"population": 10_000, "uptake": 1})
    [year] = analysis.summary()["budget_impact"]
    assert year["cost"]["estimate"] == pytest.approx(10_000 * year["cost_per_treated"]["estimate"])
    said = NAMED["budget_impact"].of(findings_of(analysis))
    assert "in the first year" in said.lead
    assert "What happens after that?" in said.verdict


def costly_events(patients, rng, age=62):
    """A drug of 2,200 a year alive prevents a quarter of admissions, which cost 20,000. Age raises them, and deaths."""
    age, arm = rng.normal(age, 9, patients).round(), rng.permutation(patients) % 2
    hazard, admissions = (rate * np.exp(0.06 * (age[:, None] - 62)) for rate in (0.04, 0.1))
    hazard, admissions, starts = hazard * [1, 0.8], admissions * [1, 0.75], np.arange(5)
    alive = np.exp(-hazard[..., None] * starts) * (-np.expm1(-hazard) / hazard)[..., None]
    truth = np.diff(alive * (20_000 * admissions + [0, 2200])[..., None], axis=1).mean(axis=(0, 1))
    death = rng.exponential(1 / hazard[np.arange(patients), arm])
    lived = np.clip(death[:, None] - starts, 0, 1)
    frame = pd.DataFrame({"age": age, "arm": arm, "years": np.minimum(death, 5), "died": 1 * (death < 5)})
    frame[[f"cost_drug_{k}" for k in starts + 1]] = 2200 * lived * arm[:, None]
    frame[[f"cost_care_{k}" for k in starts + 1]] = 20_000 * rng.poisson(
        lived * admissions[np.arange(patients), arm, None]
    )
    return frame, truth


def test_a_targets_budget_has_its_known_truth_with_little_more_noise_than_the_studys():
    target, truth = costly_events(3000, np.random.default_rng(0), age=72)
    errors = []
    for seed in range(1, 9):
        frame = costly_events(3000, np.random.default_rng(seed))[0]
        roles = {"cost_parts": list(frame.filter(like="cost")), "period": 1, "time": "years", "randomised": True}
        settings = ONE | {"target": target[["age"]], "trees": 4, "folds": 3, "currency": "$"}
        errors.append(yearly(quick(frame, settings, **roles).budget_impact(), "treat_all") - truth)
    # The study's own yearly means have a standard error of about 240, and reweighted ones of about 650.
    assert np.sqrt(np.mean(np.square(errors))) < 400
    assert abs(np.mean(errors)) < 250


def test_a_category_that_an_option_never_uses_costs_exactly_nothing():
    frame = three_arms(600).rename(columns={name: f"cost_care_{name[-1]}" for name in COSTS})
    frame = frame.assign(
        **{f"cost_{arm.lower()}": 700.0 * (frame["arm"] == arm) * (1 + frame.index % 3) for arm in "AB"}
    )
    frame["cost_care_2"] = frame["cost_care_2"].mask(frame.index % 9 == 0)
    roles = {"arms": "all", "cost_parts": list(frame.filter(like="cost")), "period": 1, "blank_costs": "missing"}
    table = quick(
        frame, ONE | {"target_means": "age=65", "extrapolate": "weibull", "horizon": 6}, **roles
    ).budget_impact()
    arm = table["option"].iloc[-1]
    unused = table[(table["option"] == arm) & (table["category"] == f"cost_{'b' if arm == 'A' else 'a'}")]
    assert len(unused) == 5
    assert not unused.filter(like="cost").to_numpy().any()


def test_what_the_data_cannot_say_is_said():
    assert "budget_past_horizon" in codes(findings_of(quick(trial(), PEOPLE)))
    totals = quick(case("clean.csv"), ONE)
    assert "budget_untimed" in codes(findings_of(totals))
    first = totals.summary()["incremental"]["cost"]["estimate"]
    assert yearly(totals.budget_impact(), "treat_all") == pytest.approx([first])
    ended = quick(case("clean.csv"), ONE | {"treatment_years": 1})
    assert yearly(ended.budget_impact(), "treat_all") == pytest.approx([first, 0, 0, 0, 0])
    assert quick(case("clean.csv"), {"population": 5}).summary()["budget_impact"] is None
    with pytest.raises(InputError, match="--population or --incidence"):
        quick(trial(), {"uptake": 0.5}).summary()


@pytest.mark.parametrize("uptake", ["0.1,30", -0.1, "a", [0.1] * 6])
def test_an_impossible_uptake_is_named(uptake):
    with pytest.raises(InputError, match="--uptake needs a share from 0 to 1"):
        Settings(uptake=uptake)

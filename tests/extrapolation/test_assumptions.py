"""Treatment duration, waning, ageing, reference cases and progression states, against known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, load_cohort
from ceitr_core.funder.highest_price import highest_prices
from ceitr_core.wording import headline
from simulators.short_trials import SETTINGS, short_trial
from tests.helpers import arms_of, findings, increments, outside, quick, standard_error, trial

WEIBULL = SETTINGS | {"extrapolate": "weibull", "wtp": 30_000, "trees": 4, "folds": 3}
STATES = {"state_utilities": (0.8, 0.6), "state_costs": (500, 9000), "extra_cost": 0, "trees": 4, "folds": 3}
PROGRESSION = {"time": "years", "event": "died", "progression_time": "pfs_years", "progression_event": "progressed"}


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ({"drug": 12_000, "drug_years": 2}, {}),
        ({"drug": 12_000, "drug_years": 5}, {"treatment_years": 5}),
        ({"drug": 12_000, "drug_years": 2, "dying": 20_000}, {"tail_cost": {"1": 2500}}),
        ({"ageing": True}, {"age_utility": True}),
        ({"wanes_at": 3}, {"waning": (3, 3)}),
        ({"family": "cure", "general_mortality": True}, {"extrapolate": "auto"}),
    ],
    ids=str,
)
def test_the_lifetime_increments_are_recovered(design, settings):
    drawn = short_trial(3000, np.random.default_rng(0), **design)
    result = findings(drawn.cohort(), WEIBULL | settings)
    for found, truth in zip(increments(result), (drawn.effect, drawn.cost), strict=True):
        assert found.estimate == pytest.approx(np.diff(truth.mean(axis=0)).item(), abs=3 * standard_error(found))


def test_a_drug_that_has_stopped_is_pointed_out_and_saves_nothing_later():
    cohort = short_trial(1000, np.random.default_rng(0), drug=12_000, drug_years=2).cohort()
    assert any(
        "'drug'" in notice.message and "year 2" in notice.message for notice in findings(cohort, WEIBULL).warnings
    )

    def saving(settings):
        listed, halved = (
            increments(findings(cohort, settings | more))[1] for more in ({}, {"scale_cost": {"drug": -50}})
        )
        return listed.estimate - halved.estimate

    assert saving(WEIBULL) == pytest.approx(saving(WEIBULL | {"horizon": 3}), rel=0.01)


@pytest.mark.parametrize("more", [{}, {"extrapolate": "weibull", "horizon": 20}], ids=str)
def test_a_yearly_price_is_paid_only_while_treatment_lasts(more):
    cohort, priced = load_cohort(trial(600)), {"extra_cost_per_year": 1000, "treatment_years": 2}
    years = findings(cohort, {"horizon": 2}).full_rule.comparison.effect[0, 1]
    listed, charged = (findings(cohort, more | each) for each in ({"treatment_years": 2}, priced))
    assert charged.full_rule.comparison.cost[0, 1] - listed.full_rule.comparison.cost[0, 1] == pytest.approx(
        1000 * years, rel=0.02
    )
    break_even = highest_prices(listed).iloc[-1]
    assert break_even["highest_price"] / break_even["highest_yearly_price"] == pytest.approx(years, rel=0.02)


def test_a_departure_in_utility_carries_into_the_extrapolation():
    cohort = short_trial(1500, np.random.default_rng(0), blank=0.3).cohort()
    analysis = quick(cohort, WEIBULL)
    table = analysis.missing_not_at_random(shifts=[0, 0.1])
    years = analysis.summary()["options"]["treat_all"]["effect"]["estimate"] / 0.75
    shifted = table.filter(like="shift").to_numpy()
    nmb = [table.loc[(shifted == each).all(axis=1), "incremental_nmb"].item() for each in ([0, 0], [0.1, 0])]
    assert nmb[0] - nmb[1] == pytest.approx(30_000 * 0.1 * 0.3 * years, rel=0.2)


def test_a_reference_case_sets_defaults_and_the_shortfall_applies_no_weight():
    nice = Settings(reference_case="nice", wtp=35_000)
    assert (nice.currency, nice.wtp, nice.discount_cost, nice.age_utility) == ("£", 35_000, 0.035, True)
    assert (Settings(reference_case="us").wtp, Settings().discount_cost) == (100_000, 0)
    cohort = short_trial(600, np.random.default_rng(0)).cohort()
    settings = {"reference_case": "nice", "extrapolate": "weibull", "trees": 4, "folds": 3, "refits": 0}
    plain, weighted = (
        analyze(cohort, Settings(**settings | more), lazy=True).summary() for more in ({}, {"severity_weight": 1.2})
    )
    shortfall = plain["extrapolation"]["shortfall"]
    assert "2018" in plain["extrapolation"]["life_table"]
    assert 9.5 < shortfall["population"] < 11.5  # at 65: about 20 years, 14 once discounted, at a utility of 0.77
    assert shortfall["absolute"] == pytest.approx(
        shortfall["population"] - plain["options"]["treat_none"]["effect"]["estimate"]
    )
    assert weighted["extrapolation"]["shortfall"] == pytest.approx(shortfall)
    for measure, ratio in (("effect", 1.2), ("cost", 1)):
        assert weighted["incremental"][measure]["estimate"] == pytest.approx(
            ratio * plain["incremental"][measure]["estimate"]
        )


def test_the_assumptions_stand_beside_the_answer_and_are_varied_around_it():
    analysis = quick(
        short_trial(600, np.random.default_rng(0)).cohort(), WEIBULL | {"waning": (5, 10), "treatment_years": 6}
    )
    said = " ".join(warning["message"] for warning in analysis.summary()["warnings"])
    for words in ("3.5%", "stops at year 6", "wanes from year 5 to year 10", "arm '0'", "of the incremental effect"):
        assert words in said
    table = analysis.tornado()
    for name in ("treatment years", "waning", "distribution", "extrapolated utility"):
        own = table[table["input"] == name]
        assert own["value"].min() <= own["base"].iloc[0] <= own["value"].max()


@pytest.mark.parametrize("settings", [{}, {"extrapolate": "lognormal", "life_table": "none"}], ids=str)
def test_no_advice_rests_on_years_that_nothing_supports(settings):
    result = findings(trial(600), {"horizon": 90} | settings)
    assert headline.decision(result)[0] == "No advice can be given over this horizon."


def cancer_trial(patients, seed=0):
    """Progression comes at a yearly rate of 0.6, or 0.3 if treated, and death at 0.5 after it."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=patients)
    progression = rng.exponential(1 / np.where(arm, 0.3, 0.6))
    death, seen = progression + rng.exponential(2, patients), np.minimum(rng.uniform(1, 20, patients), 4)
    return pd.DataFrame(
        {
            "arm": arm,
            "age": rng.integers(50, 75, patients),
            "years": np.minimum(death, seen),
            "died": 1 * (death < seen),
            "pfs_years": np.minimum(progression, seen),
            "progressed": 1 * (progression < seen),
        }
    )


@pytest.mark.parametrize("more", [{"horizon": 4}, {"horizon": 15, "extrapolate": "auto"}], ids=str)
def test_partitioned_survival_has_its_closed_form(more):
    rate, horizon = np.array([0.6, 0.3]), more["horizon"]
    free = -np.expm1(-rate * horizon) / rate
    progressed = rate / (0.5 - rate) * (free + np.expm1(-0.5 * horizon) / 0.5)
    arms = arms_of(quick(cancer_trial(4000), STATES | more, **PROGRESSION).summary())
    for measure, truth in (("effect", 0.8 * free + 0.6 * progressed), ("cost", 500 * free + 9000 * progressed)):
        for arm, wanted in zip(arms, truth, strict=True):
            found = arms[arm][measure]
            assert found["estimate"] == pytest.approx(wanted, abs=0.75 * (found["high"] - found["low"]))
            assert found["estimate"] == pytest.approx(wanted, rel=0.2)


@pytest.mark.parametrize("more", [{}, {"horizon": 15, "extrapolate": "weibull", "discount_effect": 0.03}], ids=str)
def test_qalys_are_linear_in_the_state_utilities(more):
    frame = cancer_trial(300)
    early = (frame.index % 5 == 0) & (frame["progressed"] == 0)  # the last scan came before the last contact
    cohort = load_cohort(frame.assign(pfs_years=frame["pfs_years"] * np.where(early, 0.7, 1)), **PROGRESSION)
    mixed, alive, free = (
        findings(cohort, STATES | more | {"state_utilities": each}).full_rule.comparison.effect[0, :2]
        for each in ((0.8, 0.6), (1, 1), (1, 0))
    )
    np.testing.assert_allclose(mixed, 0.6 * alive + 0.2 * free, rtol=1e-9)


def test_ta174s_two_curves_are_kaplan_meiers():
    roles = PROGRESSION | {"time": "os_years", "cost": "", "covariates": ""}
    for utilities, by_lifelines in (((1, 1), [2.957, 3.021]), ((1, 0), [2.310, 2.655])):
        found = findings(
            outside("ta174.csv"), {"state_utilities": utilities, "horizon": 3.25, "extra_cost": 0}, **roles
        )
        assert found.full_rule.comparison.effect[0, :2] == pytest.approx(by_lifelines, abs=0.01)


def test_stated_inputs_are_varied_and_work_with_weights_clusters_imputations_and_a_price():
    frame = cancer_trial(300).assign(id=np.arange(300), site=np.arange(300) % 30, w=lambda f: f["age"] / 60)
    stacked = pd.concat([frame.assign(_mi_m=copy) for copy in (1, 2)])
    settings = STATES | {"extrapolate": "weibull", "horizon": 15, "extra_cost_per_year": 2000, "treatment_years": 5}
    once, twice = (quick(each, settings, weights="w", cluster="site", **PROGRESSION) for each in (frame, stacked))
    first, again = (each.summary()["incremental"]["nmb"] for each in (once, twice))
    assert again["estimate"] == pytest.approx(first["estimate"], abs=0.05 * (first["high"] - first["low"]))
    assert sum("progression" in name for name in set(once.tornado()["input"])) == 4


def test_colons_progression_free_years():
    rows = pd.read_csv(outside("colon.csv"))
    recurrence = rows.query("etype == 1").set_index("id")
    frame = rows.query("etype == 2").set_index("id").assign(pfs=recurrence["time"], recurred=recurrence["status"])
    roles = {"treatment": "rx", "arms": "all", "time": "time", "time_unit": "days", "event": "status"}
    cohort = load_cohort(
        frame, progression_time="pfs", progression_event="recurred", covariates=["age", "sex"], **roles
    )
    arms = arms_of(quick(cohort, {"horizon": 5, "state_utilities": (1, 0), "extra_cost": 0}).summary())
    assert [arm["effect"]["estimate"] for arm in arms.values()] == pytest.approx([2.937, 2.940, 3.565], abs=0.05)


def test_impossible_inputs_are_refused():
    frame = cancer_trial(100)
    with pytest.raises(InputError, match="'pfs_years' of the data is later than the end of follow-up"):
        load_cohort(frame.assign(pfs_years=frame["pfs_years"].mask(frame.index == 3, 9)), **PROGRESSION)
    for wrong, option in (
        ({"state_utilities": (1.2, 0.6)}, "--state-utilities"),
        ({"treatment_years": 0}, "--treatment-years"),
    ):
        with pytest.raises(InputError, match=option):
            replace(Settings(), **wrong)
    with pytest.raises(InputError, match="--progression-time"):
        quick(trial(), STATES)

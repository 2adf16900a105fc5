"""Files whose lifetimes are easy to get confidently wrong."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.cohort.mortality import life_expectancy
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.data_files import DataFiles
from ceitr_core.prepare.lookups import read_lookup
from ceitr_core.reporting.views import NAMED
from simulators.short_trials import SETTINGS, short_trial
from tests.helpers import QUICK_OPTIONS, arm_means, case, findings, increments, quick, standard_error

AT_3 = {"discount_cost": 0.03, "discount_effect": 0.03}
BY_TABLE = {"extrapolate": "life-table", "life_table": "uk"}


def asked(data, settings, **roles):
    with pytest.raises(ChoiceNeeded) as raised:
        quick(data, settings, **roles)
    return {question.code: question for question in raised.value.questions}


def test_a_total_says_nothing_of_later_costs():
    assert "--tail-cost" in str(asked(case("lifetime/one_off_cost.csv"), BY_TABLE)["no_later_cost"])
    assert abs(increments(findings(case("lifetime/one_off_cost.csv"), BY_TABLE | {"tail_cost": 0}))[1].estimate) < 100


def test_no_curve_is_fitted_to_thirty_days():
    assert set(asked(case("defaults/acute.csv"), BY_TABLE | {"extrapolate": "auto"})) == {
        "short_follow_up",
        "no_later_cost",
    }


def test_a_scenario_that_leaves_a_question_open_is_not_run():
    analysis = quick(case("lifetime/one_off_cost.csv"), {"horizon": 1})
    with pytest.warns(UserWarning, match="What does a survivor cost"):
        analysis.compare({"For life": Settings(**BY_TABLE)})


def test_a_difference_in_total_qalys_is_not_taken_to_last():
    frame = pd.read_csv(case("lifetime/chronic_fu.csv"))
    [typed, lasts] = asked(frame, BY_TABLE)["no_later_utility"].answers
    ended, lasting = (
        increments(findings(frame, BY_TABLE | each))[0] for each in ({"tail_utility": 0.7}, lasts.options)
    )
    assert lasting.estimate > ended.estimate + 0.5
    assert list(typed.options) == ["tail_utility"]


def test_the_later_period_is_fitted():
    found = increments(findings(case("lifetime/crossing.csv"), AT_3 | {"extrapolate": "weibull", "horizon": 20}))[0]
    assert found.estimate == pytest.approx(0.49, abs=standard_error(found))


def test_patients_who_grow_old_need_a_life_table():
    settings = AT_3 | {"extrapolate": "auto", "horizon": 35}
    [table, _] = asked(case("lifetime/lifetime.csv"), settings)["no_life_table"].answers
    result = findings(case("lifetime/lifetime.csv"), settings | table.options)
    assert increments(result)[0].estimate == pytest.approx(3.23, abs=standard_error(increments(result)[0]))
    assert result.decision.advice.name == "treat_none"


def test_a_trial_with_no_deaths_has_a_result(tmp_path):
    options = ["--extrapolate", "life-table", "--life-table", "uk", "--out", str(tmp_path), *QUICK_OPTIONS]
    assert main(["analyze", str(case("lifetime/no_deaths.csv")), *options]) == 0


def test_the_table_of_patients_says_when_they_were_alive():
    result = findings(case("lifetime/one_off_cost.csv"), BY_TABLE | {"tail_cost": 0})
    assert "Alive at 1 year" in NAMED["arms"].of(result).table


@pytest.mark.parametrize("name", ["bands_rates.csv", "bands_stacked.csv"])
def test_whos_life_tables(name):
    result = findings(
        case("lifetime/aged_64.csv"), {"extrapolate": "life-table", "tail_cost": 0}, life_table=case(f"lifetime/{name}")
    )
    assert arm_means(result, "effect") == pytest.approx([12.6, 12.6], abs=0.1)


def test_whos_other_layouts():
    def expectancy(frame):
        return life_expectancy(np.array(read_lookup(DataFiles("", life_table=frame), "life_table")), 65)

    stacked = pd.read_csv(case("lifetime/bands_stacked.csv"))
    rates, chances = (stacked[stacked["Indicator"].str.startswith(each)] for each in ("nMx", "nqx"))
    years = rates.assign(Indicator="nLx - person-years lived between ages x and x+n", Male=4e5, Female=4e5)
    long = pd.concat([years, stacked]).melt(["Indicator", "Age Group"], var_name="Dim1", value_name="FactValueNumeric")
    long = long.rename(columns={"Age Group": "Dim2"}).assign(
        **{"Dim1 type": "Sex", "Dim2 type": "Age Group", "Period": 2019}
    )
    np.testing.assert_allclose(expectancy(long.sample(frac=1, random_state=0)), expectancy(rates))
    # Probabilities say nothing of those over 85, so their mortality is projected.
    np.testing.assert_allclose(expectancy(chances), expectancy(rates), rtol=0.02)
    with pytest.raises(InputError, match="Column 'Indicator'"):
        expectancy(years)


def test_a_small_category_that_has_ended_is_not_carried_on():
    drawn = short_trial(1500, np.random.default_rng(0), drug=150, drug_years=2)
    settings = SETTINGS | {"extrapolate": "weibull", "life_table": "none"}
    assert not findings(drawn.cohort(), settings).lifetime.tail.rates.categories["drug"].any()


def test_an_acute_admission_is_no_charge_on_later_deaths():
    drawn = short_trial(3000, np.random.default_rng(0), dying=8000)
    frame = drawn.frame
    early = (frame["died"] == 1) & (frame["follow_up_years"].between(0.5, 1, inclusive="right"))
    frame["cost_2"] += 60_000 * (early & (frame["arm"] == 1))
    cost = findings(
        drawn.cohort(), SETTINGS | {"extrapolate": "weibull", "life_table": "none"}
    ).lifetime.tail.rates.terminal
    assert cost.values[0] == pytest.approx([8000, 8000], rel=0.05)


def test_the_shortfall_is_of_the_remaining_lifetime_whatever_the_horizon():
    cohort = short_trial(600, np.random.default_rng(0)).cohort()
    cut, whole = (
        quick(cohort, SETTINGS | {"extrapolate": "weibull", "life_table": "uk", "horizon": years}).summary()
        for years in (6, None)
    )
    assert cut["extrapolation"]["shortfall"] == pytest.approx(whole["extrapolation"]["shortfall"])


def test_the_bar_for_the_late_utility_spans_its_base_case():
    drawn = short_trial(600, np.random.default_rng(0), u_shaped=True)
    table = quick(drawn.cohort(), SETTINGS | {"extrapolate": "weibull", "life_table": "uk"}).tornado()
    low, high = table.query("input == 'extrapolated utility'")["incremental_nmb"]
    assert low < high
    assert (low + high) / 2 == pytest.approx(table["incremental_nmb"][0])


def test_a_large_trial_does_not_shrink_a_subgroup_that_gains_nothing():
    """Its truth is 0, and the average 0.8. The subgroup's own scores are unbiased, and share the model's noise."""
    shrunk = []
    for seed in range(20, 23):
        drawn = short_trial(12_000, np.random.default_rng(seed), u_shaped=True, general_mortality=True, horizon=40)
        settings = SETTINGS | {"extrapolate": "weibull", "horizon": 40, "trees": 4, "folds": 2}
        row = quick(drawn.cohort(), settings).subgroup("score > -0.5 and score < 0.5").iloc[0]
        shrunk.append(
            (row["effect"] - row["held_out_effect"]) / (row["held_out_effect_high"] - row["held_out_effect_low"]) * 3.92
        )
    assert np.mean(shrunk) < 1


def test_a_total_of_qalys_that_the_dying_lack_converges():
    frame = pd.read_csv(case("defaults/acute.csv"))
    frame = pd.concat([frame] * 4, ignore_index=True).assign(id=lambda f: f.index)
    noise = np.random.default_rng(0).normal(0, 0.05, len(frame))
    frame["qaly"] = np.where(frame["died"], 0.0, (0.7 - 0.01 * (frame["age"] - 65) + noise) / 12)
    result = findings_of(quick(load_cohort(frame), {"horizon": 0.082, "folds": 2, "trees": 4}))
    assert "benefit_model_fallback" not in {notice.code for notice in result.cautions}


def test_one_late_death_among_the_healthy_does_not_halve_their_lives():
    """Fewer die than the life table says, so the excess hazard is nil, whatever shape the last death suggests."""
    frame, stated = pd.read_csv(case("lifetime/states_large.csv")), {"life_table": "us", "horizon": 30, "extra_cost": 0}
    frame = frame.drop(columns=["pfs_years", "progressed"])
    fitted, by_table = (
        quick(frame, stated | {"extrapolate": each, "tail_cost": 0}, cost="").options()["effect"].tolist()
        for each in ("auto", "life-table")
    )
    assert fitted[0] == pytest.approx(by_table[0], rel=0.01)

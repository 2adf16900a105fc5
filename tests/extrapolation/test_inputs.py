"""The table of inputs, health states, time on treatment, and what each input is worth knowing."""

import json
from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ceitr_core import InputError, Settings, analyze, apply_rule, load_cohort, open_project, save_project, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.wording.warnings import limits
from simulators import strokes
from simulators.strokes import INPUTS, stroke_trial, true_inputs
from tests.extrapolation.test_assumptions import PROGRESSION, cancer_trial
from tests.helpers import QUICK_OPTIONS, case, codes, findings, increments, quick, standard_error, trial

LIGHT = {"trees": 4, "folds": 3}
BY_STATE = strokes.SETTINGS | LIGHT
STROKES = stroke_trial(3000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def by_state():
    return quick(STROKES.cohort(), BY_STATE | {"bootstrap": 1000})


def fixed(inputs):
    return {name: (np.ravel(each)[0], 0) for name, each in inputs.items()}


def test_preventing_dependence_saves_the_cost_of_care_in_those_whom_it_helps(by_state, tmp_path):
    table, marker = by_state.subgroup("marker = 1"), STROKES.frame["marker"] == 1
    for row, inside in zip(table.to_dict("records"), (marker, ~marker), strict=True):
        for name, truth in (("cost", STROKES.cost), ("effect", STROKES.effect)):
            assert row[f"{name}_low"] < np.diff(truth[inside]).mean() < row[f"{name}_high"]
    assert table["cost"][0] < 0 < table["cost"][1]
    assert np.diff(table["nmb"]).item() == pytest.approx(np.diff(table["held_out_nmb"]).item(), rel=0.15)
    save_results(by_state, tmp_path, report=False)
    with pytest.warns(UserWarning, match="stay in the state|no reliable gain"):
        applied = apply_rule(tmp_path / "rule.json", STROKES.frame)
    np.testing.assert_allclose(applied["full_rule_benefit"], by_state.patients()["full_rule_benefit"])


def test_intervals_cover_when_the_true_inputs_are_drawn_and_not_if_they_are_fixed():
    covered = []
    for index in range(30):
        rng = np.random.default_rng([1, index])
        inputs = true_inputs(rng)
        cohort, truth = stroke_trial(800, rng, inputs).cohort(covariates=[]), stroke_trial(20_000, rng, inputs)
        first = quick(cohort, BY_STATE | {"bootstrap": 400})
        for analysis in (first, quick(cohort, BY_STATE | {"bootstrap": 400, "inputs": fixed(INPUTS)}, reuse=first)):
            row, true = (
                analysis.options().iloc[1],
                {"cost": truth.cost[:, 1].mean(), "effect": truth.effect[:, 1].mean()},
            )
            true["incremental_nmb"] = np.diff(30_000 * truth.effect - truth.cost).mean()
            covered.append([row[f"{name}_low"] < value < row[f"{name}_high"] for name, value in true.items()])
    assert np.mean(covered[::2]) >= 0.9
    assert np.mean(covered[1::2], axis=0)[0] < 0.7


def test_a_draw_is_what_an_analysis_at_its_inputs_would_give(by_state, tmp_path):
    """To first order: the two differ by products of the inputs' departures."""
    save_results(by_state, tmp_path, report=False)
    inputs, costs = (pd.read_csv(tmp_path / f"psa/{name}.csv") for name in ("inputs", "cost"))
    assert inputs[list(INPUTS)].mean().tolist() == pytest.approx([mean for mean, _ in INPUTS.values()], rel=0.002)
    assert inputs[list(INPUTS)].std().tolist() == pytest.approx([se for _, se in INPUTS.values()], rel=0.02)
    by_inputs = costs["treat_all"] - costs["treat_none"] - inputs["trial_cost:treat_all"]
    found, exact = by_inputs[:6] + increments(findings_of(by_state))[1].estimate, []
    for row in inputs[list(INPUTS)][:6].to_dict("records"):
        exact.append(
            increments(findings_of(quick(by_state.cohort, BY_STATE | {"inputs": fixed(row)}, by_state)))[1].estimate
        )
    np.testing.assert_allclose(found, exact, atol=0.2 * by_inputs.std())


def test_an_input_moves_each_group_by_its_own_share(by_state):
    """Those without the marker hardly gain, so the doubt about the cost of care hardly bears on leaving them out."""
    still = quick(by_state.cohort, BY_STATE | {"bootstrap": 1000, "inputs": fixed(INPUTS)}, by_state)
    drawn, held = (each.subgroup("marker = 1").eval("cost_high - cost_low") for each in (by_state, still))
    assert drawn[0] / held[0] > 1.3
    assert drawn[1] / held[1] < 1.15


@pytest.mark.parametrize(
    ("row", "distribution"),
    [
        (("utility", 0.7, 0.1), stats.beta(14, 6)),
        (("utility", -0.1, 0.11), stats.gamma(100, scale=0.011)),
        (("cost", 900, 300), stats.gamma(9, scale=100)),
        (("smr", 2, 1), stats.lognorm(np.sqrt(np.log(1.25)), scale=2 / np.sqrt(1.25))),
    ],
    ids=lambda each: str(each)[:24],
)
def test_each_distribution_is_scipys(row, distribution):
    settings, shares = Settings(extrapolate="life-table", inputs=[row]), np.array([0.025, 0.4, 0.975])
    found = Inputs.of(STROKES.cohort(state=""), settings).named(row[0]).quantiles(shares)
    np.testing.assert_allclose(found, 1 - distribution.ppf(1 - shares) if row[1] < 0 else distribution.ppf(shares))


def test_the_evppi_of_a_normal_input_has_its_closed_form():
    """The effect is not QALYs, so its later amount is normal. Only the treated have one, and the trial is exact."""
    frame = pd.DataFrame({"arm": np.arange(200) % 2, "age": 60, "sex": "F", "years": 1.0, "died": 0, "points": 5.0})
    roles = {
        "time": "years",
        "event": "died",
        "effect": "points",
        "higher_is_better": True,
        "cost": "",
        "covariates": [],
    }
    settings = {"extrapolate": "life-table", "life_table": "uk", "horizon": 11, "wtp": 100, "extra_cost": 1500}
    inputs = {"utility@0": (0, 0), "utility@1": (2, 0.6), "smr": (1, 0)}
    analysis = quick(frame, settings | {"inputs": inputs, "bootstrap": 1000}, **roles)
    summary = analysis.summary()
    mean, spread = (
        summary["incremental"]["nmb"]["estimate"],
        100 * 0.6 * summary["incremental"]["effect"]["estimate"] / 2,
    )
    closed = spread * stats.norm.pdf(mean / spread) - abs(mean) * stats.norm.cdf(-abs(mean) / spread)
    assert summary["inputs"]["utility@1"]["distribution"] == "normal"
    assert summary["inputs"]["utility@1"]["evppi"] == pytest.approx(closed, rel=0.01)
    assert summary["further_trial"]["evppi"] == pytest.approx(0, abs=1e-6)
    assert analysis.further_trial()["evsi"].max() == pytest.approx(0, abs=1e-6)


def test_a_close_call_on_a_utility_is_unsure_and_the_evppi_says_why(tmp_path):
    roles = {"progression_time": "pfs_years", "progression_event": "progressed"}
    settings = LIGHT | {"state_utilities": (0.8, 0.7), "extra_cost": 4500, "bootstrap": 1000}
    analysis = quick(case("lifetime/states_large.csv"), settings, **roles)
    summary = analysis.summary()
    assert summary["recommendation"]["probability"] < 0.85
    assert analysis.evppi()["input"].iloc[-1] == "the trial's estimates"
    assert analysis.further_trial([10**7])["evsi"].item() == pytest.approx(summary["further_trial"]["evppi"], rel=0.02)
    save_results(analysis, tmp_path, report=False)  # by regression on the saved draws, as voi and SAVI do it
    inputs, cost, effect = (pd.read_csv(tmp_path / f"psa/{name}.csv") for name in ("inputs", "cost", "effect"))
    gain = np.diff(50_000 * effect - cost)[:, 0]
    for name, stated in summary["inputs"].items():
        fitted = np.polynomial.Polynomial.fit(inputs[name], gain, 3)(inputs[name])
        assert stated["evppi"] == pytest.approx(np.maximum(fitted, 0).mean() - max(gain.mean(), 0), rel=0.25)
        assert (stated["se"], stated["assumed"], stated["distribution"]) == (0.02, True, "beta")


def test_the_options_are_rows_of_the_table_and_win_over_it():
    cohort, base = STROKES.cohort(state=""), BY_STATE | {"inputs": ()}
    by_options = quick(cohort, base | {"smr": 2, "tail_cost": 900, "tail_utility": 0.6})
    by_rows = quick(cohort, base | {"smr": 2, "inputs": {"Utility": 0.6, "cost": 900, "smr": 5}}, by_options)
    pd.testing.assert_frame_equal(by_options.options(), by_rows.options())
    assert by_rows.inputs().set_index("input")["se"].to_dict() == {"utility": 0.02, "cost": 90, "smr": 0.2}


def test_with_fitted_curves_states_replace_the_late_rates_and_no_ratio_applies():
    frame = trial(900).assign(state=lambda f: np.where(f["marker"] == 1, "well", "ill"))
    settings, cohort = LIGHT | {"extrapolate": "weibull", "horizon": 12}, load_cohort(frame, state="state")
    stated = findings(cohort, settings | {"inputs": {"cost:well": 700, "cost:ill": 700, "smr:ill": 3}})
    alike = findings(frame.drop(columns="state"), settings | {"tail_cost": 700})
    np.testing.assert_allclose(stated.study_arms.cost[0], alike.study_arms.cost[0])
    assert "inputs_unused" in codes(stated)


def test_life_years_become_qalys_by_the_stated_utilities():
    cohort = load_cohort(STROKES.frame.drop(columns="qaly"), **STROKES.roles)
    others = {name: each for name, each in INPUTS.items() if "utility" not in name}
    years, weighed = (quick(cohort, BY_STATE | {"inputs": others | more}) for more in ({}, {"utility": 0.5}))
    assert (years.settings.effect_unit, weighed.settings.effect_unit) == ("life-year", "QALY")
    np.testing.assert_allclose(weighed.options()["effect"][:2], years.options()["effect"][:2] / 2)


def test_a_unit_cost_is_revalued_and_drawn(tmp_path):
    prices, frame = pd.read_csv(case("resource_use_prices.csv")), case("resource_use.csv")
    item, price = prices.iloc[0]
    stated = quick(
        frame,
        {
            "inputs": {
                f"unit_cost:{item}": (2 * price, price),
            },
            "bootstrap": 1000,
        },
        unit_costs=prices,
    )
    listed, doubled = (
        quick(frame, {"bootstrap": 1000}, unit_costs=dict(prices.to_numpy()) | {item: k * price}) for k in (1, 2)
    )
    own, once, twice = (each.options().iloc[1] for each in (stated, listed, doubled))
    assert own["cost"] == pytest.approx(twice["cost"], rel=0.005)
    widths = [(row["cost_high"] - row["cost_low"]) / 3.92 for row in (own, twice)]
    assert widths[0] == pytest.approx(np.hypot(widths[1], twice["cost"] - once["cost"]), rel=0.15)
    prices.assign(input="unit_cost:" + prices.iloc[:, 0], value=prices.iloc[:, 1])[["input", "value"]].to_csv(
        tmp_path / "inputs.csv", index=False
    )
    assert (
        main(
            [
                "analyze",
                str(frame),
                "--inputs",
                str(tmp_path / "inputs.csv"),
                "--out",
                str(tmp_path / "out"),
                "--no-report",
                *QUICK_OPTIONS,
            ]
        )
        == 0
    )
    found = json.loads((tmp_path / "out/summary.json").read_text())["options"]["treat_all"]["cost"]["estimate"]
    assert found == pytest.approx(once["cost"], rel=0.005)


def test_with_no_recorded_costs_a_cost_of_dying_is_charged_on_every_death():
    frame = cancer_trial(2000).assign(years=lambda f: f["years"].where(f["died"] == 1, 4.0))
    settings = LIGHT | {"extra_cost": 0, "inputs": {"cost_of_dying": 5000}, "discount_cost": 0.05}
    found = findings(frame, settings, covariates=[], randomised=True, **PROGRESSION).study_arms.cost[0]
    by_hand = (5000 * frame["died"] * 1.05 ** -frame["years"]).groupby(frame["arm"]).mean()
    np.testing.assert_allclose(found, by_hand, rtol=0.01)


@pytest.mark.parametrize("more", [{"horizon": 4}, {"horizon": 15, "extrapolate": "weibull"}], ids=str)
@pytest.mark.parametrize("until", ["progression", "stopped"])
def test_a_yearly_price_ends_with_treatment(until, more):
    """The treated progress at 0.3 a year, and stop then. Those who never did have a blank."""
    frame = cancer_trial(4000).assign(stopped=lambda f: f["pfs_years"].where((f["progressed"] == 1) & (f["arm"] == 1)))
    settings = LIGHT | more | {"extra_cost_per_year": 1000, "population": 1, "uptake": 1}
    analysis = quick(frame, settings, treatment_until=until, covariates=["age"], **PROGRESSION)
    found = increments(findings_of(analysis))[1]
    assert found.estimate == pytest.approx(
        1000 * -np.expm1(-0.3 * more["horizon"]) / 0.3, abs=2.5 * standard_error(found)
    )
    assert 0 < standard_error(found) < 0.05 * found.estimate
    yearly = analysis.budget_impact().query("category == 'all' and option == 'treat_all'")["cost_per_treated"]
    np.testing.assert_allclose(yearly[:4], -1000 * np.diff(np.exp(-0.3 * np.arange(5))) / 0.3, rtol=0.07)


def test_time_on_treatment_is_read_in_its_own_unit_and_cannot_outlast_follow_up():
    frame = cancer_trial(200)
    years = frame["pfs_years"].where(frame["progressed"] == 1)
    cohort = load_cohort(frame.assign(on_drug_months=12 * years), treatment_until="on_drug_months", **PROGRESSION)
    np.testing.assert_allclose(np.sort(cohort.treatment_ends), np.sort(years.fillna(np.inf)))
    with pytest.raises(InputError, match=r"'on_drug'.* later than the end of follow-up.* read in years"):
        load_cohort(frame.assign(on_drug=12 * years), treatment_until="on_drug", **PROGRESSION)


def test_a_table_as_typed_has_shares_and_currencies(by_state, tmp_path):
    def read(*rows, **more):
        (file := tmp_path / "inputs.csv").write_text("\n".join(["input,value,se", *rows]), encoding="utf-8")
        return with_defaults(Settings(inputs=file, **more), by_state.cohort).inputs

    assert [row.se for row in read("cost,£14000,20%", "smr,2,10%", currency="GBP")] == pytest.approx([2800, 0.2])
    for row, said in (
        ("cost,14000,0.2", "looks like a share"),
        ("utility,0.5,10%", "Give a number"),
        ("cost,$14000,", r"is in \$, but the analysis is in £"),
    ):
        with pytest.raises(InputError, match=f"'{row.split(',')[0]}'.*{said}"):
            read(row, reference_case="nice")


def test_many_blank_states_stand_beside_the_headline():
    frame = STROKES.frame[:400].copy()
    lost = (frame["arm"] == 1) & (frame["state"] == "dependent")
    frame.loc[lost, "state"] = None
    said = {each.code: each.message for each in limits(findings(frame, BY_STATE, **STROKES.roles).cautions)}
    followed = (frame["arm"] == 1) & (frame["died"] == 0) & (frame["follow_up_years"] == 0.5)
    assert f"{(followed & frame['state'].isna()).sum()} of {followed.sum()} in arm '1'" in said["much_state_missing"]


def test_the_parts_add_up_and_are_those_of_the_states(by_state):
    table = by_state.breakdown().query("arm == '0'").set_index(["outcome", "part"])["mean"]
    for outcome in ("life_years", "effect", "cost"):
        assert table[outcome].drop("in all").sum() == pytest.approx(table[outcome, "in all"])
    assert table["cost", "in all"] == pytest.approx(by_state.options()["cost"][0])
    years = [table["cost", f"past follow-up: {state}"] / INPUTS[f"cost:{state}"][0] for state in strokes.STATES]
    assert sum(years) == pytest.approx(table["life_years", "past follow-up"])
    assert table["effect", "past follow-up: dependent"] == pytest.approx(0.35 * years[0])


def test_the_parts_by_progression_are_those_of_one_state_alone():
    cohort, settings = (
        load_cohort(cancer_trial(400), **PROGRESSION),
        LIGHT | {"extrapolate": "weibull", "horizon": 15, "extra_cost": 9},
    )
    table = (
        quick(cohort, settings | {"state_utilities": (0.8, 0.6), "state_costs": (0, 900)})
        .breakdown()
        .set_index(["outcome", "part"])
        .sort_index()
    )
    alone = quick(cohort, settings | {"state_utilities": (0.8, 0)}).options()["effect"][:2]
    np.testing.assert_allclose(table.loc[("effect", "progression-free"), "mean"], alone)
    assert table.loc[("cost", "change of price"), "mean"].tolist() == pytest.approx([0, 9], abs=1e-6)


def test_hazard_ratios_and_landmarks_are_lifelines():
    frame = cancer_trial(600)
    table = quick(frame, {"extra_cost": 0, "horizon": 4}, randomised=True, **PROGRESSION).landmarks()
    for endpoint, time, event in (("overall", "years", "died"), ("progression-free", "pfs_years", "progressed")):
        cox = lifelines.CoxPHFitter().fit(frame[["arm", time, event]], time, event, robust=True).summary
        own = table[table["endpoint"] == endpoint]
        ratio = own.query("measure == 'hazard ratio'")[["estimate", "low", "high"]]
        np.testing.assert_allclose(ratio, cox.filter(like="exp(coef)"), rtol=0.01)
        curve = lifelines.KaplanMeierFitter().fit(*(frame.query("arm == 1")[each] for each in (time, event)))
        seen = own.query("measure == 'observed' and arm == '1'")
        np.testing.assert_allclose(seen["estimate"], curve.predict(seen["years"].to_numpy()))


def test_the_table_is_saved_with_the_settings_and_the_project(by_state, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STROKES.frame[:400].to_csv("t.csv", index=False)
    rows = [(name, *stated, "=SUM(1)") for name, stated in INPUTS.items()]
    pd.DataFrame(rows, columns=["Input", "Value", "SE", "Source"]).to_csv(
        "inputs.csv", sep=";", decimal=",", index=False
    )
    options = ["--state", "state", "--extrapolate", "life-table", "--life-table", "uk", *QUICK_OPTIONS]
    assert main(["analyze", "t.csv", "--inputs", "inputs.csv", "--out", "first", *options]) == 0
    (tmp_path / "inputs.csv").unlink()
    assert main(["analyze", "t.csv", "--settings", "first/settings.json", "--out", "again", "--no-report"]) == 0
    first, again = (json.loads((tmp_path / name / "summary.json").read_text()) for name in ("first", "again"))
    assert (again["inputs"], again["options"]) == (first["inputs"], first["options"])
    assert first["inputs"]["cost:dependent"]["source"] == "=SUM(1)"
    assert pd.read_csv("first/tables/inputs.csv")["source"][0] == "'=SUM(1)"
    save_project(by_state, "p.ceitr")
    assert open_project("p.ceitr", STROKES.frame)[0].inputs().equals(by_state.inputs())


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (("qaly:dependent", 0.5), "'qaly:dependent' .* is not known"),
        (("utility:disabled", 0.5), "'utility:disabled' .* states are 'dependent', 'independent'"),
        (("cost_of_dying", 500, -5), "'cost_of_dying' .* negative standard error"),
        (("utility", 1.2), "'utility' .* from −1 to 1"),
        (("utility", 0.9, 0.7), "'utility' .* cannot have a standard error"),
        (("cost", -1), "'cost' .* above 0"),
        (("smr", "high"), "'smr' .* must be a number"),
        (("cost", None), "'cost' .* has no value"),
        (("unit_cost:scan", 9), "'unit_cost:scan' .* are none"),
        (("Cost: Dependent", 9), "is listed twice"),
    ],
    ids=lambda each: str(each)[:24],
)
def test_a_wrong_row_is_named(by_state, row, said):
    rows = pd.DataFrame(
        [*((name, *each) for name, each in INPUTS.items()), (*row, None)[:3]], columns=["input", "value", "se"]
    )
    with pytest.raises(InputError, match=said):
        analyze(by_state.cohort, replace(by_state.settings, inputs=rows))


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"inputs": ()}, "What is each state's utility"),
        ({"inputs": {name: each for name, each in INPUTS.items() if name != "cost:independent"}}, "'cost:independent'"),
        ({"extrapolate": None, "horizon": None}, "nothing is extrapolated"),
        ({"waning": (1, 2)}, "--waning"),
    ],
    ids=lambda each: str(each)[:24],
)
def test_what_the_states_leave_open_is_asked(changed, said):
    with pytest.raises(InputError, match=said):
        quick(stroke_trial(200, np.random.default_rng(0)).cohort(), BY_STATE | changed)


def test_states_work_on_100_patients_with_weights_clusters_imputations_a_target_and_a_price(tmp_path):
    drawn = stroke_trial(100, np.random.default_rng(0))
    frame = drawn.frame.assign(site=lambda f: f.index % 20, w=lambda f: f["age"] / 70)
    frame["stop"] = frame["follow_up_years"].clip(upper=0.3)
    stacked = pd.concat([frame.assign(_mi_m=copy, cost=frame["cost"] + 10 * copy) for copy in (1, 2)])
    settings = BY_STATE | {
        "target": frame[:60],
        "extra_cost_per_year": 500,
        "severity_weight": 1.2,
        "population": 9,
        "uptake": 1,
    }
    analysis = quick(stacked, settings, weights="w", cluster="site", treatment_until="stop", **drawn.roles)
    save_results(analysis, tmp_path)
    assert set(INPUTS) <= set(analysis.tornado()["input"]) & set(pd.read_csv(tmp_path / "psa/inputs.csv"))

"""Someone who keeps the defaults gets the right value, or one round of questions whose answers give it."""

import json
import shlex
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, load_cohort, open_project, save_project
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.detect.study_question import left_open
from ceitr_core.saved.project_file import read_project
from ceitr_core.wording.warnings import limits
from tests.helpers import ROOT, case, full_rule_gain, headline_of, trial

FAST = {"trees": 30, "folds": 5, "bootstrap": 200, "refits": 0}
UNDISCOUNTED = "--discount-cost 0"
STATES = "--progression-time pfs_years --progression-event progressed --state-utilities 0.8,0.55"
ALL, NONE = 1, 0

# The file and its options; what the questions name; their answers; and the right values, each with its tolerance.
CASES = [
    ("qaly_ignored.csv", (), "", {"effect": (0.23, 0.03), "treated": (ALL, 0)}),
    ("discount.csv", (), "", {"icer": (59_000, 1000), "treated": (NONE, 0)}),
    (
        "prediscounted.csv --reference-case nice",
        ("--already-discounted",),
        "--already-discounted",
        {"icer": (20_200, 300)},
    ),
    ("pounds.csv", (), "", {"wtp": (25_000, 0), "treated": (NONE, 0)}),
    ("effect_days.csv", ("--wtp", "--higher-is-better"), "--wtp 100 --higher-is-better", {"treated": (NONE, 0)}),
    (
        "harm_odi.csv --effect odi --wtp 500",
        ("'odi'",),
        "--lower-is-better",
        {"effect": (3.4, 0.1), "treated": (ALL, 0)},
    ),
    (
        "acute.csv",
        ("--horizon", "--extrapolate"),
        "--extrapolate life-table --life-table us --tail-cost 0",
        {"treated": (ALL, 0.1)},
    ),
    (f"states.csv {STATES}", ("--extra-cost",), "--extra-cost 0", {"cost": (0, 0)}),
    (
        "adam_pfs.csv",
        ("--effect-unit", "--wtp"),
        "--effect-unit 'progression-free year' --wtp 20000",
        {"treated": (NONE, 0)},
    ),
    ("months13.csv", ("--time-unit", "--horizon"), "--time-unit months --horizon 1.1", {"icer": (116_000, 30_000)}),
    (
        "months_unnamed.csv --extra-cost-per-year 300",
        ("--interval-unit",),
        "--interval-unit months",
        {"cost": (777, 5)},
    ),
    ("patients365.csv --costs bills365.csv", ("--horizon 1.",), "--horizon 1", {"effect": (0.090, 0.001)}),
    ("blank_parts.csv", ("'cost_hospital'", "--blank-costs"), "--blank-costs zero", {"cost": (-846, 30)}),
    ("intervention_cost.csv", ("'intervention_cost'",), "--cost-parts cost,intervention_cost", {"cost": (2539, 30)}),
    ("cumulative.csv", (), "", {"cost": (4895, 20)}),
    ("thousands_heading.csv --wtp 30000", (), "", {"icer": (419_000, 5000), "treated": (NONE, 0)}),
    (
        "counts.csv --unit-costs unit_costs.csv",
        ("'therapy_sessions'",),
        "--unit-costs {priced}",
        {"icer": (93_300, 2000)},
    ),
    (f"blank_time.csv {UNDISCOUNTED}", ("--followed-until",), "--followed-until 5", {"effect": (0.84, 0.01)}),
    (f"blank_time.csv {UNDISCOUNTED} --horizon 5", (), "", {"effect": (0.84, 0.01), "treated": (ALL, 0)}),
    ("weights.csv", ("'survey_weight'",), "--weights survey_weight", {"treated": (0.1, 0.01)}),
    ("weights.csv", ("--weights ''",), "--weights ''", {"treated": (0.5, 0.02)}),
    ("strata_block.csv", (), "", {"effect": (0.007, 0.003), "treated": (NONE, 0)}),
    ("strata_site.csv --randomised", (), "", {"effect": (0.007, 0.003), "treated": (NONE, 0)}),
    ("mediator.csv", ("'hba1c'",), "--covariates age,sex", {"effect": (0.069, 0.002), "treated": (ALL, 0)}),
    ("second_stage.csv", (), "", {"treated": (ALL, 0)}),
    (
        "one_visit_kept.csv --effect points --where week=3 --wtp 2000",
        ("'points'",),
        "--higher-is-better",
        {"effect": (1.6, 0.1)},
    ),
    (f"arm_copy.csv {UNDISCOUNTED}", (), "", {"half_width": (0.30, 0.05)}),
    ("performance_status.csv", (), "", {"treated": (0.4, 0.01)}),
    (
        f"recurrent_rows.csv --cost '' --time time1 --event died {UNDISCOUNTED}",
        ("--start time0 --stop time1", "--time-unit", "--extra-cost"),
        "--start time0 --stop time1 --time-unit years --extra-cost 0",
        {"effect": (0.137, 0.02)},
    ),
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(case("defaults"))
    priced = tmp_path / "priced.csv"
    priced.write_text(case("defaults/unit_costs.csv").read_text() + "therapy_sessions,120\n")

    def analyse(options):
        fast = [f"--{name}={value}" for name, value in FAST.items()]
        words = shlex.split(options.format(priced=priced))
        if main(["analyze", *words, *fast, "--no-report", "--out", str(tmp_path / "out")]):
            return capsys.readouterr().err
        summary = json.loads((tmp_path / "out/summary.json").read_text())
        effect, cost = (summary["incremental"][name] for name in ("effect", "cost"))
        [advised] = [option for option in summary["options"].values() if option["advised"]]
        found = {"effect": effect["estimate"], "cost": cost["estimate"], "icer": cost["estimate"] / effect["estimate"]}
        found |= {"treated": advised["treated_share"], "wtp": summary["settings"]["wtp"]}
        return found | {"half_width": (effect["high"] - effect["low"]) / 2}

    return analyse


@pytest.mark.parametrize(
    ("options", "asked", "answers", "right"), CASES, ids=[f"{each[0][:22]} {each[2][:14]}" for each in CASES]
)
def test_each_case_gives_its_right_value(run, options, asked, answers, right):
    found = run(options)
    if asked:
        assert [name for name in asked if name not in found] == []
        found = run(f"{options} {answers}")
    assert {name: found[name] for name in right} == {
        name: pytest.approx(x, abs=within) for name, (x, within) in right.items()
    }


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("mixed_currency.csv --wtp 30000", "more than one currency"),
        ("patients730.csv --costs bills_ids.csv", "Ids: 'P"),
        ("late_entry.csv", "'start_years' begins after time zero"),
    ],
)
def test_what_cannot_be_analysed_is_refused(run, options, said):
    assert said in run(options)


@pytest.mark.parametrize("sample", sorted((ROOT / "sample_data").glob("*.csv")), ids=lambda path: path.stem)
def test_the_samples_raise_no_question(sample):
    cohort = load_cohort(sample, arms="all")
    assert (left_open(cohort, Settings()), cohort.doubted) == ([], ())


def plain(patients=200, seed=0):
    """One row each, with no follow-up. Treatment adds 0.1 QALYs and 3,000."""
    rng = np.random.default_rng(seed)
    arm = rng.permutation(patients) % 2
    return pd.DataFrame(
        {
            "id": np.arange(patients) + 1,
            "arm": np.where(arm, "Drug", "Placebo"),
            "age": rng.integers(40, 80, patients),
            "cost": (rng.gamma(4, 500, patients) + 3000 * arm).round(),
            "qaly": (rng.normal(0.6, 0.1, patients) + 0.1 * arm).round(3),
        }
    )


def asked(data, settings=None, **roles):
    """The questions, or '' if there are none."""
    try:
        return " ".join(each.text for each in left_open(load_cohort(data, **roles), Settings(**settings or {})))
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("stated", "heading", "rates"),
    [
        ({}, "cost", (0.03, 0.03)),
        ({}, "cost_gbp", (0.035, 0.035)),
        ({"currency": "GBP"}, "cost", (0.035, 0.035)),
        ({"horizon": 1}, "cost", (0, 0)),
        ({"as_published": True}, "cost", (0, 0)),
        ({"discount_cost": 0}, "cost", (0, 0)),
        ({"discount_cost": 0.04, "discount_effect": 0.015}, "cost", (0.04, 0.015)),
    ],
)
def test_the_default_discount_rates(stated, heading, rates):
    cohort = load_cohort(trial().rename(columns=lambda name: name.replace("cost", heading)))
    settings = with_defaults(Settings(**stated), cohort)
    assert (settings.discount_cost, settings.discount_effect) == rates
    assert with_defaults(settings, load_cohort(plain())).discount_cost == stated.get("discount_cost", 0)


@pytest.mark.parametrize("heading", ["Cost (¥)", "cost_yen", "Total cost, EUR", "cost_sek", "Cost (A$)"])
def test_no_threshold_is_assumed_in_another_currency(heading):
    frame = plain().rename(columns={"cost": heading})
    assert "--wtp" in asked(frame)
    assert "--wtp" in asked(frame, {"reference_case": "nice"})
    assert not asked(frame, {"wtp": 50_000})


def test_costs_far_from_the_threshold_are_asked_about():
    assert "--wtp" in asked(plain().eval("cost = cost * 1000"))
    assert "--costs-in" in asked(plain().eval("cost = cost / 1000"))
    assert "--costs-in" in asked(plain().eval("cost = cost / 1000"), {"wtp": 20_000})
    assert not asked(plain().eval("cost = cost / 1000"), {"wtp": 20})
    assert "--wtp is in whole money" in asked(plain().rename(columns={"cost": "cost (thousands)"}), {"wtp": 20})


@pytest.mark.parametrize(
    ("heading", "scale"), [("Cost ($'000)", 1e3), ("cost_k", 1e3), ("Total cost £000s", 1e3), ("Cost ($m)", 1e6)]
)
def test_a_heading_that_says_thousands_is_believed(heading, scale):
    frame = plain().assign(cost=lambda f: f["cost"] / scale).rename(columns={"cost": heading})
    np.testing.assert_allclose(load_cohort(frame).cost.amount, plain()["cost"])


def test_a_workbooks_format_is_its_currency(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx", engine="openpyxl") as writer:
        plain().to_excel(writer, sheet_name="Data", index=False)
        pd.DataFrame({"name": range(30), "meaning": "a", "unit": "b"}).to_excel(writer, sheet_name="Key", index=False)
        for cell in writer.sheets["Data"]["D"][1:]:
            cell.number_format = '"£"#,##0'
    assert headline_of(book).startswith("At £25,000 per QALY")


def test_two_currencies_are_never_added():
    frame = plain().assign(hospital_cost_eur=lambda f: f["cost"] % 900).rename(columns={"cost": "drug_cost_gbp"})
    assert "more than one currency" in asked(frame, cost_parts="drug_cost_gbp,hospital_cost_eur")
    assert "more than one currency" in asked(plain().assign(currency=["EUR", "SEK"] * 100))
    assert load_cohort(plain().assign(currency="GBP")).currency == "£"


def test_one_stray_decimal_mark_is_named():
    frame = plain().assign(cost=lambda f: [f"£{cost:,.0f}" for cost in f["cost"]])
    frame.loc[7, "cost"] = "£2.340"
    assert "'£2.340'" in asked(frame)


def test_the_usual_untidiness_takes_no_round():
    frame = plain().astype({"cost": object, "qaly": object}).rename(columns={"arm": "Randomised to"})
    frame.loc[[3, 4], "cost"], frame.loc[[5], "qaly"] = ["missing", "-"], "Unknown"
    assert not asked(frame)
    assert np.isnan(load_cohort(frame).cost.amount).sum() == 2


@pytest.mark.parametrize("name", ["programme_fee", "Device price", "cost_of_drug", "therapy_sessions"])
def test_money_or_resources_beside_the_cost_are_asked_about(name):
    frame = plain()
    frame[name] = (frame["arm"] == "Drug") * (8 + frame["age"] % 5) * (1 if "sessions" in name else 100)
    assert f"'{name}'" in asked(frame)
    assert not asked(frame, cost="cost")


def test_what_the_cost_evidently_covers_is_not():
    frame = plain().assign(bed_days=lambda f: f["cost"] // 900, log_cost=lambda f: np.log(f["cost"]))
    assert not asked(frame.assign(baseline_cost=frame["age"] * 31))


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("stem", ["cum_cost", "cost_to_date", "cost"])
def test_running_totals(stem, by_row):
    yearly, frame = np.random.default_rng(0).gamma(2, 500, (200, 3)), plain().drop(columns="cost")
    frame[[f"{stem}_year_{year}" for year in (1, 2, 3)]] = yearly.cumsum(axis=1)
    if by_row:
        frame = (
            pd.wide_to_long(frame, f"{stem}_year_", "id", "year").reset_index().rename(columns={f"{stem}_year_": stem})
        )
    assert ("--cumulative" in asked(frame)) == (stem == "cost")
    cohort = load_cohort(frame, cumulative="cost" if stem == "cost" else None)
    np.testing.assert_allclose(cohort.cost.amount, yearly.ravel())


@pytest.mark.parametrize(
    "name", ["ecog_ps", "PS", "csf_tau", "fev1_predicted", "nihss_total", "region_id", "arm_weakness"]
)
def test_a_baseline_column_is_not_dropped_for_its_name(name):
    assert name in load_cohort(plain().assign(**{name: lambda f: f["age"] % 3})).covariates.names


def test_a_propensity_score_is_still_left_out():
    assert load_cohort(plain().assign(ps=lambda f: f["age"] / 100)).covariates.names == ("age",)


def test_a_column_named_like_an_outcome_that_decides_who_benefits_is_asked_about():
    frame = plain(600).assign(hospitalised=lambda f: f["id"] % 2)
    frame["qaly"] -= 0.2 * (frame["arm"] == "Drug") * (1 - frame["hospitalised"])
    with pytest.raises(InputError, match="whether 'hospitalised' was known before"):
        analyze(load_cohort(frame), Settings(**FAST), lazy=True)
    assert "50% of patients" in headline_of(frame, covariates="age,hospitalised", confirm_baseline="hospitalised")


@pytest.mark.parametrize("roles", [{}, {"covariates": "age,baseline_group", "confirm_baseline": "all"}])
def test_a_copy_of_the_arm_is_left_out_whatever_vouches_for_it(roles):
    frame = plain().assign(baseline_group=lambda f: f["arm"].map({"Drug": "x", "Placebo": "y"}))
    assert load_cohort(frame, **roles).covariates.names == ("age",)


def stratified(patients, strata, seed, name):
    """Healthier strata allocate 3:1 and the others 1:3. Treatment does nothing, but seems to add 0.075 QALYs."""
    rng, frame = np.random.default_rng(seed), plain(patients, seed)
    stratum = rng.integers(strata, size=patients)
    arm = rng.random(patients) < np.where(stratum % 2, 0.75, 0.25)
    qaly = rng.normal(0.6, 0.1, patients) + 0.15 * (stratum % 2)
    return frame.assign(arm=1 * arm, qaly=qaly, cost=1000 + 1500 * arm + frame["age"], **{name: stratum})


@pytest.mark.parametrize(("name", "strata"), [("centre", 6), ("Stratum", 2), ("hospital_id", 120)])
def test_a_stratum_is_adjusted_for_in_a_randomised_trial(name, strata):
    analysis = analyze(load_cohort(stratified(1500, strata, 1, name), randomised=True), Settings(**FAST), lazy=True)
    assert analysis.summary()["incremental"]["effect"]["estimate"] == pytest.approx(0, abs=0.02)


def test_one_that_is_not_named_so_is_asked_about():
    with pytest.raises(InputError, match="whether 'pathway' was known before"):
        analyze(load_cohort(stratified(600, 2, 1, "pathway"), randomised=True), Settings(**FAST), lazy=True)


@pytest.mark.parametrize(("days", "years"), [(365, 1), (730, 2), (180, 0.5), (1825, 5)])
def test_a_round_number_of_days_is_a_round_horizon(days, years):
    frame = plain().drop(columns="qaly").assign(follow_up_days=days, died=0, start_day=0, stop_day=days // 2)
    assert load_cohort(frame, time="follow_up_days", start="start_day", stop="stop_day").time.max() == pytest.approx(
        years
    )


def test_many_patients_are_not_lost():
    frame = plain().assign(arm=lambda f: f["arm"].mask(f["id"] <= 11))
    assert "'arm' is blank for 11 of 200" in asked(frame)
    assert len(load_cohort(frame, leave_out_blanks=True)) == 189
    assert len(load_cohort(frame[1:].fillna({"arm": "Drug"}, limit=2))) == 191


def test_nor_are_a_few_who_all_survived():
    frame = trial(1000)
    frame.loc[frame.index[frame["died"] == 0][:20], "time"] = np.nan
    assert "none of whom died" in asked(frame)


def test_late_entry_is_refused_with_one_row_each():
    frame = trial().assign(entry_time=lambda f: f["arm"] * f["time"] * (0.3 + f["age"] % 7 / 10))
    assert "'entry_time' begins after time zero" in asked(frame)


def test_a_filter_does_not_make_bills_match_nobody():
    people, bills = (pd.read_csv(case(f"defaults/{name}365.csv")).query("id <= 300") for name in ("patients", "bills"))
    assert not asked(people, {"horizon": 1}, costs=bills.query("id > 20"), where="sex=F")
    assert "no patient has" in asked(people.query("sex == 'F'"), costs=bills.query("id > 20"))
    missing = load_cohort(people.query("sex == 'F'"), bills.query("id > 20"), blank_costs="missing")
    assert np.isnan(missing.cost.amount).sum() == len(people.query("sex == 'F' and id <= 20"))


def test_answers_and_defaults_are_saved(tmp_path):
    frame = pd.read_csv(case("defaults/blank_parts.csv")).head(200).assign(survey_weight=lambda f: 1 + f["id"] % 3)
    first = analyze(load_cohort(frame, blank_costs="zero", weights=""), Settings(**FAST, currency="£"), lazy=True)
    save_project(first, tmp_path / "p.ceitr", data=frame)
    assert open_project(tmp_path / "p.ceitr")[0].summary() == first.summary()


def test_two_running_totals_are_one_question():
    frame, rng = plain().drop(columns=["cost", "qaly"]), np.random.default_rng(0)
    for stem, scale in (("cum_cost", 500), ("qaly", 0.3)):
        frame[[f"{stem}_year_{year}" for year in (1, 2, 3)]] = rng.gamma(2, scale, (200, 3)).cumsum(axis=1)
    assert "--cumulative cost,effect" in asked(frame)
    assert load_cohort(frame, cumulative=["cost", "effect"]).roles.cumulative == ("cost", "effect")


@pytest.mark.parametrize("has_its_own", [False, True])
def test_a_narrow_sheet_of_costs_is_not_passed_over(tmp_path, has_its_own):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        plain().drop(columns=[] if has_its_own else "cost").to_excel(writer, sheet_name="Patients", index=False)
        plain()[["id", "cost"]].rename(columns={"cost": "drug_cost"}).to_excel(writer, sheet_name="More", index=False)
    if has_its_own:
        assert "Sheet 'More'" in asked(book)
    assert load_cohort(book, sheet="Patients" if has_its_own else None).cost.amount.sum() == plain()["cost"].sum()


@pytest.mark.parametrize(
    ("change", "option"),
    [
        (lambda f: f.rename(columns={"qaly": "quality_adjusted_life_days"}), "--wtp"),
        (lambda f: f.rename(columns={"cost": "Cost (Rs)"}), "--wtp"),
        (lambda f: f.assign(cur=["GBP", "EUR"] * 100), "more than one currency"),
        (lambda f: f.assign(wtfinal=1 + 8 * (f["id"] % 2)), "--weights"),
        (lambda f: f.assign(Implant=3100 * (f["arm"] == "Drug")), "--cost-parts"),
        (lambda f: f.assign(dead_12m=1 * (f["arm"] == "Placebo") * (f["id"] % 3 == 0)), "--horizon"),
        (lambda f: f.rename(columns={"qaly": "pfs_years"}).assign(pfs_event=f["id"] % 2), "--effect-unit"),
        (lambda f: f.assign(years=5 + f["qaly"], died=1).rename(columns={"qaly": "qaly_3.5pct"}), "--already-disc"),
    ],
)
def test_other_names_for_the_same_doubts(change, option):
    assert option in asked(change(plain()))


def test_the_questions_behind_a_choice_of_arms_come_with_it():
    frame = plain(300).assign(arm=["A", "B", "C"] * 100, survey_weight=lambda f: 1 + f["id"] % 4)
    assert all(option in asked(frame) for option in ("--arms", "--weights"))


def test_what_an_earlier_release_saved_keeps_its_figures_and_is_asked_nothing():
    """That release made the project and these figures, from a file with nearly every doubt."""
    analysis, _ = open_project(ROOT / "tests/fixtures/project_v4_doubts.ceitr")
    summary, then = analysis.summary(), json.loads((ROOT / "tests/fixtures/project_v4_doubts.json").read_text())
    assert analysis.cohort.has_fingerprint(then["sha256"])
    assert asdict(full_rule_gain(findings_of(analysis))) == pytest.approx(then["expected_gain"])
    assert summary["incremental"]["nmb"] == pytest.approx(then["nmb"])
    stated = {notice.code for notice in limits(analysis.cohort.notices)}
    assert {"weights_unused", "mixed_currencies"} <= stated


@pytest.mark.parametrize("name", ["settings_v6.json", "project_v5.ceitr"])
def test_the_present_formats_hold_the_answers(name):
    project = read_project(ROOT / "tests/fixtures" / name)
    roles, settings = project.roles, project.settings
    assert (roles.blank_costs, roles.weights, roles.costs_in, roles.unquestioned) == ("zero", "", "units", None)
    assert (settings.wtp, settings.currency, settings.already_discounted) == (25_000, "£", None)


def test_stated_utilities_replace_qalys_that_were_only_guessed(tmp_path):
    frame = pd.read_csv(case("defaults/states.csv")).head(200)
    roles = {"progression_time": "pfs_years", "progression_event": "progressed"}
    settings = Settings(**FAST, state_utilities=(0.8, 0.55), extra_cost=900)
    wanted = analyze(load_cohort(frame, **roles), settings, lazy=True).options()
    frame["qaly"] = frame["follow_up_years"] / 2
    save_project(analyze(load_cohort(frame, **roles), settings, lazy=True), tmp_path / "p.ceitr", data=frame)
    pd.testing.assert_frame_equal(open_project(tmp_path / "p.ceitr")[0].options(), wanted)


def test_a_later_response_is_doubted_in_a_small_trial_too():
    frame = pd.read_csv(case("defaults/second_stage.csv")).head(100)
    with pytest.raises(InputError, match="whether 'resp', 'resp_time' was known before"):
        analyze(load_cohort(frame), lazy=True)
    assert not load_cohort(frame.rename(columns={"resp": "smoker", "resp_time": "cigarettes_per_day"})).doubted


@pytest.mark.parametrize("prices", [{"unit_cost": ["£42", "£410", "£120"]}, {"Unit cost (GBP)": [42, 410, 120]}])
def test_counts_take_the_currency_of_their_prices(prices):
    prices = pd.DataFrame({"item": ["gp_visits", "bed_days", "therapy_sessions"], **prices})
    assert load_cohort(case("defaults/counts.csv"), unit_costs=prices).currency == "£"

"""Every question is asked at once, and following its advice ends in the right result."""

import json
import re
import shlex
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, apply_rule, load_cohort, open_project, save_project, save_results
from ceitr_core.cli import main
from ceitr_core.cohort.mortality import life_expectancy
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.reading import Upload, read_table
from tests.helpers import COSTS, QUICK_OPTIONS, arms_of, case, findings, outside, quick, trial


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command among the cases. While it asks, the command that it prints is run, with these answers."""
    shutil.copytree(case(""), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(command, *answers):
        words = ["analyze", *shlex.split(command), "--out", "out", "--no-report", *QUICK_OPTIONS]
        if main(words) == 2:
            printed = capsys.readouterr().err
            assert "\nceitr " in printed, printed
            blanks, line = iter(answers), printed.rpartition("\nceitr ")[2]
            words = [re.sub("<.*>", lambda _: next(blanks), word) for word in shlex.split(line)]
            assert main(words) == 0, capsys.readouterr().err
        return json.loads((tmp_path / "out/summary.json").read_text())

    return run


def life_years(summary):
    return [summary["full_rule"]["mean_effect"][arm]["estimate"] for arm in ("treat_none", "treat_all")]


def incremental(summary, measure):
    return summary["incremental"][measure]["estimate"]


def test_all_the_questions_come_in_one_round(run):
    frame = pd.read_csv(case("pfs_and_os.csv")).drop(columns=["PFSDY", "PFSEV"])
    frame = frame.assign(arm=frame["arm"] + 1, status=frame.pop("DTH") + 1, time=frame.pop("OSDY"))
    frame.loc[::50, "cost"] = -999
    frame.rename(columns={"cost": "Kosten"}).to_csv("unnamed.csv", index=False)
    with pytest.raises(ChoiceNeeded) as asked:
        load_cohort("unnamed.csv")
    assert [question.option for question in asked.value.questions] == ["cost", "treated", "time_unit", "died"]
    frame.to_csv("four.csv", index=False)
    summary = run("four.csv --horizon 3", "2", "days", "2")
    assert incremental(summary, "effect") == pytest.approx(0.331, abs=0.02)
    assert summary["data"]["roles"]["missing_codes"] == ["cost=-999"]


def test_a_code_is_blanked_in_its_own_column_only(run):
    summary = run("code_nine.csv --horizon 0.5")
    assert any("'smoker=9'" in warning["message"] for warning in summary["warnings"])
    for each in (summary, run("code_nine.csv --horizon 0.5 --missing-codes smoker=9")):
        assert (each["patients"], life_years(each)) == (3000, pytest.approx([0.3561, 0.4043], abs=0.002))
    with pytest.raises(ChoiceNeeded, match="lies among the real values: 9 in 'days'"):
        load_cohort(case("code_nine.csv"), missing_codes=9)
    assert len(load_cohort(case("code_nine.csv"), missing_codes=9, real_values="days=9,cost=9")) == 3000


def test_a_guessed_column_never_stops_a_run(run):
    summary = run("stray_code_column.csv --horizon 0.5")
    assert any("'ward'" in warning["message"] for warning in summary["warnings"])
    assert incremental(summary, "effect") == pytest.approx(0.048, abs=0.003)


def test_several_codes_for_death(run):
    assert life_years(run("two_causes.csv --horizon 3", "1,2")) == pytest.approx([1.415, 1.802], abs=0.03)
    assert "other_events_censored" in {each["code"] for each in run("two_causes.csv --horizon 3 --died 1")["warnings"]}


@pytest.mark.parametrize("options", ["", "--time tstop --event event"])
def test_counting_process_rows(run, options):
    summary = run(f"start_stop.csv --time-unit days --horizon 2 {options}")
    assert life_years(summary) == pytest.approx([1.010, 1.216], abs=0.03)
    assert load_cohort("start_stop.csv", **summary["data"]["roles"]).fingerprint == summary["data"]["sha256"]


def test_a_file_with_no_cost_takes_a_stated_price(run):
    summary = run("no_cost.csv --extra-cost 8000 --horizon 3")
    assert incremental(summary, "cost") == pytest.approx(8000)
    assert "no_costs" in {warning["code"] for warning in summary["warnings"]}


def test_a_factorial_trial(run):
    summary = run("factorial.csv --treatment drug,diet --arms all")
    assert list(arms_of(summary)) == ["Control", "diet", "drug", "drug + diet"]
    assert summary["data"]["roles"]["covariates"] == ["age", "sex"]


def test_redcap_events(run):
    summary = run("redcap_events.csv")
    assert [incremental(summary, each) for each in ("effect", "cost")] == pytest.approx([0.042, 556], rel=0.08)


def test_a_value_set_with_a_column_for_each_country(run):
    summary = run("eq5d_3l_answers.csv --value-set value_set_countries.csv --eq5d-version 5L", "Southland")
    values = pd.read_csv("value_set_countries.csv", index_col=0)["Southland"]
    value_set = {str(state): value for state, value in values.items()}
    with pytest.raises(ChoiceNeeded, match="no answer is above 3"):
        load_cohort("eq5d_3l_answers.csv", value_set=value_set)
    same = load_cohort("eq5d_3l_answers.csv", value_set=value_set, eq5d_version="5L")
    assert summary["data"]["sha256"] == same.fingerprint


def test_a_table_inside_an_r_list(run):
    assert incremental(run("table_in_list.rda --horizon 3"), "effect") == pytest.approx(0.331, abs=0.02)


@pytest.mark.parametrize("before", ["m365_to_m1", "-365_-1", "minus365_to_0", "12_to_0", "lookback"])
def test_costs_from_before_entry_are_not_added(before):
    frame = pd.read_csv(case("claims_windows.csv")).rename(columns=lambda name: name.replace("m365_to_m1", before))
    cohort, named = load_cohort(frame), load_cohort(case("claims_windows_named.csv"))
    np.testing.assert_array_equal(cohort.cost.amount, named.cost.amount)
    np.testing.assert_array_equal(cohort.covariates.values, named.covariates.values)


def test_priced_items_whose_names_hold_digits_or_signs():
    cohort = load_cohort(case("priced_levels.csv"), unit_costs=case("priced_levels_prices.csv"))
    assert pd.Series(cohort.cost.amount).groupby(cohort.arm).mean().tolist() == pytest.approx([5187, 6155], abs=1)


def test_single_precision_numbers_compare_as_they_were_written():
    found = findings(case("single_precision.dta"), {"own_rule": "hba1c >= 7.1"})
    assert found.evidence.own[0].strategy.treated_share == pytest.approx(0.505)
    kept = load_cohort(case("single_precision.dta"), where="hba1c!=7.1")
    assert len(kept) == (pd.read_stata(case("single_precision.dta"))["hba1c"] != np.float32(7.1)).sum()


def table_of(source, **options):
    return np.array(load_cohort(case("plateau.csv"), life_table=source, **options).roles.life_table)


@pytest.mark.parametrize(
    "name", ["life_abridged.csv", "life_two_sheets.xlsx#2021", "life_side_by_side.xlsx", "life_open_age.txt"]
)
def test_life_tables_as_they_are_published(name):
    plain = life_expectancy(table_of(case("life_plain.csv")), 65)
    np.testing.assert_allclose(life_expectancy(table_of(case(name)), 65), plain, rtol=0.01)


def test_other_layouts_of_a_life_table():
    plain = pd.read_csv(case("life_plain.csv"))
    rows = plain.melt("age", var_name="sex", value_name="qx")
    survivors = plain.assign(
        male=np.cumprod(1 - plain["male"]).shift(fill_value=1),
        female=np.cumprod(1 - plain["female"]).shift(fill_value=1),
    )
    layouts = [rows, survivors.set_axis(["age", "male lx", "female lx"], axis=1), plain[2::5]]
    for layout in layouts:
        np.testing.assert_allclose(
            life_expectancy(table_of(layout), 65),
            life_expectancy(plain.to_numpy(), 65),
            rtol=0.1 if len(layout) < 30 else 0.01,
        )


def test_the_built_in_life_tables_give_their_publishers_expectancies():
    assert life_expectancy(table_of("uk"), 65) == pytest.approx([18.53, 20.97], abs=0.05)
    assert life_expectancy(table_of("us"), 65) == pytest.approx([18.0, 20.6], abs=0.1)


def test_the_national_statistics_workbook():
    np.testing.assert_allclose(table_of(f"{outside('uk_life_tables.xlsx')}#2018-2020"), table_of("uk"))


def test_the_sheet_of_a_side_file_is_asked_for_and_taken(run):
    lifetime = "plateau.csv --tail-cost 500 --extrapolate weibull --horizon 40 --life-table"
    assert life_years(run(f"{lifetime} life_two_sheets.xlsx", "2021")) == life_years(run(f"{lifetime} life_plain.csv"))


def test_the_decimal_mark_of_a_side_file_leaves_the_main_one_alone(tmp_path):
    frame = pd.read_csv(case("priced_levels.csv")).iloc[:, :6]
    frame.to_csv(tmp_path / "main.csv", index=False)
    prices = Upload("prices.csv", b"item;unit_cost\nbed_days_level_0;1.250\n")
    with pytest.raises(ChoiceNeeded, match="--decimal"):
        load_cohort(tmp_path / "main.csv", unit_costs=prices)
    cohort = load_cohort(tmp_path / "main.csv", unit_costs=prices, decimal="comma")
    assert (cohort.cost.amount.sum(), cohort.effect.amount.max()) == (
        1250 * frame.iloc[:, 5].sum(),
        frame["qaly"].max(),
    )


@pytest.mark.parametrize("longest", [3, 6, 12, 25])
def test_a_horizon_that_fits_the_follow_up_is_evidence_of_years(run, longest):
    frame = pd.read_csv(case("months.csv")).drop(columns="age", errors="ignore")
    frame.assign(time=frame["time"] * longest / 36).to_csv("bare.csv", index=False)
    summary = run(f"bare.csv --time time --horizon {longest} --width 0.5")
    assert summary["data"]["roles"]["time_unit"] == "years"
    assert "unit_assumed" not in {warning["code"] for warning in summary["warnings"]}


def test_excels_serial_dates_are_dates():
    frame = pd.read_csv(case("dates_uk.csv"))
    dates = [name for name in frame if frame[name].astype(str).str.contains("/").any()]
    serial = frame.assign(
        **{name: (pd.to_datetime(frame[name], dayfirst=True) - pd.Timestamp("1899-12-30")).dt.days for name in dates}
    )
    np.testing.assert_allclose(load_cohort(serial).time, load_cohort(frame).time)


@pytest.mark.parametrize("kind", ["ods", "xlsb"])
def test_every_kind_of_workbook_is_held_to_the_size_limits(kind, tmp_path):
    repeated = '<table:table><table:table-row table:number-rows-repeated="900000"><table:table-cell '
    repeated += 'table:number-columns-repeated="900" office:value="1"/></table:table-row></table:table>'
    far_corner = bytes([0, 4]) + (900_000).to_bytes(4, "little") + bytes([2, 4]) + (9000).to_bytes(4, "little")
    with zipfile.ZipFile(file := tmp_path / f"book.{kind}", "w") as archive:
        archive.writestr(*{"ods": ("content.xml", repeated), "xlsb": ("xl/worksheets/sheet1.bin", far_corner)}[kind])
    with pytest.raises(InputError, match="over the limit"):
        read_table(file)


@pytest.mark.filterwarnings("ignore:The")
def test_a_rule_works_out_its_columns_from_the_raw_ones(tmp_path):
    analysis = quick(case("eq5d_answers.csv"), value_set=case("eq5d_made_up_values.csv"), visit_times="0,0.5,1")
    assert any(name.startswith("EQ-5D") for name in analysis.cohort.tailor)
    save_results(analysis, tmp_path, report=False)
    applied = apply_rule(tmp_path / "rule.json", case("eq5d_answers.csv"))
    np.testing.assert_allclose(applied["full_rule_benefit"], analysis.patients()["full_rule_benefit"])


def test_a_reopened_analysis_has_the_same_effect_and_warnings(tmp_path):
    frame = pd.read_csv(case("text_death.csv"))[:600]
    frame = frame.assign(
        qaly=frame["days"] / 500,
        cost_drug=frame["cost"] / 9 * (frame["id"] % 3),
        bmi=(frame["id"] % 17 + 20).astype(object),
    )
    frame.loc[::40, "bmi"] = "."
    first = analyze(load_cohort(frame, cost="cost"), Settings(trees=10, folds=3, horizon=0.5), lazy=True)
    assert "covariates_left_out" in {each.code for each in first.cohort.notices}
    save_project(first, tmp_path / "saved.ceitr", data=frame)
    again = open_project(tmp_path / "saved.ceitr")[0].cohort
    assert (again.effect_unit, again.notices) == ("QALY", first.cohort.notices)


def test_thousands_of_columns_are_refused():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 5000))).add_prefix("x")
    with pytest.raises(InputError, match="--covariates"):
        load_cohort(pd.concat([trial(100), noise], axis=1))


def test_a_row_for_each_endpoint_is_asked_about_with_the_other_questions():
    deaths = trial().drop(columns=COSTS).assign(kind=2)
    rows = pd.concat([deaths, deaths.assign(kind=1, time=deaths["time"] / 2, died=1)])
    with pytest.raises(ChoiceNeeded) as raised:
        load_cohort(rows)
    assert [question.option for question in raised.value.questions] == ["where", "cost", "time_unit"]
    assert load_cohort(rows, where="kind=2", cost="", time_unit="years").died.sum() == deaths["died"].sum()


def test_states_written_as_numbers_and_a_row_of_dashes_for_units_change_nothing():
    values, answers = pd.read_csv(case("eq5d_made_up_values.csv")), case("eq5d_answers.csv").read_text().split("\n")
    wanted = load_cohort(case("eq5d_answers.csv"), value_set=values, visit_times="0,0.5,1").effect.amount
    dashed = Upload("a.csv", "\n".join([answers[0], ",-" * answers[0].count(","), *answers[1:]]).encode())
    for spelling in ("{:.1f}", "{:,}"):
        spelled = Upload(
            "v.csv", values.assign(state=values["state"].map(spelling.format)).to_csv(index=False).encode()
        )
        np.testing.assert_array_equal(
            load_cohort(dashed, value_set=spelled, visit_times="0,0.5,1").effect.amount, wanted
        )

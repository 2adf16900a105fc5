"""Files that are easy to misread: each gives its right value, or a question that names the cause."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, Settings, analyze, apply_rule, load_cohort, save_results
from ceitr_core.columns.roles import Roles
from ceitr_core.common import ChoiceNeeded
from ceitr_core.detect.guess_roles import Hints, guess_roles
from ceitr_core.files.reading import Upload, read_table
from ceitr_core.files.table import Table
from ceitr_core.reporting.how_it_was_read import as_observed
from ceitr_core.reporting.views import NAMED
from ceitr_core.wording import headline
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names
from tests.helpers import COSTS, QUICK, as_long, case, codes, findings, increments, quick, trial

SCHOOLS = {"effect": "score", "higher_is_better": True, "cluster": "school", "cost": ""}
PLAIN = pd.read_csv(case("ids_within_site.csv")).drop(columns=["id", "site"])


def as_file(frame, **options):
    return Upload("trial.csv", frame.to_csv(index=False, **options).encode())


def question(data, **roles):
    with pytest.raises(ChoiceNeeded) as raised:
        load_cohort(data, **roles)
    return raised.value


def with_cells(frame, column, cells):
    return frame.assign(**{column: [cells.get(row, cell) for row, cell in enumerate(frame[column])]})


def typed(form, separator=","):
    return PLAIN.assign(cost=[form.format(f"{cost:,}".replace(",", separator)) for cost in PLAIN["cost"]])


def total_cost(data, **roles):
    return load_cohort(data, **roles).cost.amount.sum()


@pytest.mark.parametrize(
    ("name", "settings", "roles", "effect", "cost"),
    [
        ("earlier_scores.csv", {}, {"effect": "pain_6m", "lower_is_better": True}, (2.9, 0.15), None),
        ("schools.csv", {"extra_cost": 50}, SCHOOLS, (5.5, 0.2), (50, 0)),
        ("calendar_years.dta", {}, {}, (0.11, 0.01), None),
        ("accounting_zero.csv", {}, {}, None, (1088, 15)),
        ("yes_no_effect.csv", {}, {"effect": "relapse", "lower_is_better": True}, (0.16, 0.01), None),
        ("death_one_or_blank.csv", {"horizon": 3}, {"died": 1}, (0.216, 0.005), None),
        ("ids_within_site.csv", {}, {"id": "site,id"}, None, (884, 10)),
    ],
)
def test_the_right_values(name, settings, roles, effect, cost):
    found = increments(findings(case(name), settings | {"folds": 10, "wtp": 50_000}, **roles))
    for estimate, wanted in zip(found, (effect, cost), strict=True):
        assert wanted is None or estimate.estimate == pytest.approx(wanted[0], abs=wanted[1] + 1e-9)


def test_one_mistyped_cost_is_named():
    assert "row 18 ('£1,25')" in str(question(case("one_mistyped_cost.csv")))
    mended = pd.read_csv(case("one_mistyped_cost.csv")).replace("£1,25", "")
    assert increments(findings(load_cohort(as_file(mended)), {"folds": 10}))[1].estimate == pytest.approx(877, abs=10)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (with_cells(typed("{}"), "cost", {5: "1,25"}), {}),
        (with_cells(typed("{}"), "cost", {5: "1,25", 9: "12,5"}).drop(columns="qaly").assign(qaly=1), {"sep": ";"}),
        (with_cells(typed("{} €", "."), "cost", {5: "1.25 €"}), {"sep": ";", "decimal": ","}),
    ],
)
def test_stray_cells_do_not_choose_the_decimal_mark(frame, options):
    asked = question(as_file(frame, **options))
    assert (asked.option, "row 7" in str(asked)) == ("decimal", True)


def test_nor_do_those_of_another_column_or_those_that_agree():
    whole = typed("{}").assign(qaly=1)
    assert total_cost(as_file(with_cells(whole, "age", {3: "56,5"}))) == PLAIN["cost"].sum()
    assert total_cost(as_file(with_cells(whole, "cost", {0: "2,811.00"}))) == PLAIN["cost"].sum()


def test_money_seldom_has_three_decimals():
    assert total_cost(as_file(typed("€{}", ".").assign(qaly=1), sep=";")) == PLAIN["cost"].sum()
    assert question(as_file(typed("€{}", "."))).option == "decimal"


def test_one_date_does_not_choose_the_order_of_day_and_month():
    months = np.arange(len(PLAIN)) % 11 + 2
    frame = PLAIN.drop(columns="qaly").assign(
        entry_date=[f"01/{month:02}/2016" for month in months], last_seen="01/12/2019", died=months % 2
    )
    asked = question(as_file(with_cells(frame, "entry_date", {4: "01/13/2016"})))
    assert (asked.option, "row 6 of 'entry_date'" in str(asked)) == ("date_order", True)


def test_one_time_does_not_choose_the_unit():
    months = np.minimum(np.random.default_rng(0).exponential(20, len(PLAIN)), 12).round(1)
    frame = PLAIN.drop(columns="qaly").assign(time=months, died=1 * (months < 12))
    stray = read_table(with_cells(frame.assign(time=months / 12), "time", {4: 9}))
    assert guess_roles([stray], Roles(), Hints(horizon=9)).roles.time_unit is None
    assert guess_roles([stray], Roles(), Hints(horizon=1)).roles.time_unit == "years"


def test_one_bill_does_not_choose_where_time_starts():
    bills = as_long(trial()).rename(columns={"interval_end": "stop"}).assign(start=lambda rows: rows["stop"])
    clean, stray = (load_cohort(each, time_unit="years") for each in (bills, with_cells(bills, "start", {0: 0})))
    assert np.array_equal(clean.cost.start, stray.cost.start)
    assert "Check row 1," in " ".join(notice.message for notice in stray.notices)


def test_one_value_does_not_hide_a_code_for_missing():
    frame = with_cells(PLAIN, "qaly", dict.fromkeys(range(20), 99) | {30: 712})
    assert question(frame).answer == ("qaly=99",)


@pytest.mark.parametrize(
    ("form", "zero", "sign"), [("£{}", " £-   ", "£"), ("{} €", "- €", "€"), ("EUR {}", "EUR –", "€")]
)
def test_the_files_own_currency_and_its_zeros(form, zero, sign):
    cohort = load_cohort(as_file(with_cells(typed(form), "cost", {0: zero})))
    assert cohort.cost.amount.sum() == PLAIN["cost"][1:].sum()
    result, stated = findings(cohort, {"wtp": 50_000}), findings(cohort, {"currency": "$", "wtp": 50_000})
    assert headline.decision(result)[0].startswith(f"At {sign}50,000")
    assert headline.decision(stated)[0].startswith("At $50,000")
    assert (codes(result), codes(stated)) == ({"accounting_zero"}, {"accounting_zero", "other_currency"})


def test_a_currency_in_a_heading_and_two_in_a_column():
    assert [
        load_cohort(PLAIN.rename(columns={"cost": name})).currency for name in ("Cost (£)", "cost_eur", "cost_chf")
    ] == ["£", "€", ""]
    assert "$ (first in row 4 of 'cost')" in str(question(as_file(with_cells(typed("£{}"), "cost", {2: "$3,000"}))))


@pytest.mark.parametrize(
    "names",
    [
        ("No", "Yes"),
        ("2 = no", "1 = yes"),
        ("nein", "ja"),
        ("0: well", "1: ill"),
        ("No relapse", "Relapse"),
        (False, True),
    ],
)
def test_an_effect_of_yes_or_no(names):
    happened = (PLAIN["qaly"] < 0.6).to_numpy()
    frame = PLAIN.drop(columns="qaly").assign(relapse=np.array(names)[1 * happened])
    assert load_cohort(frame, effect="relapse").effect.amount.sum() == happened.sum()
    with pytest.raises(InputError, match=r"row 3 \('not known'\)"):
        load_cohort(with_cells(frame, "relapse", {2: "not known"}), effect="relapse")


def test_an_effect_of_labelled_codes():
    frame = PLAIN.drop(columns="qaly").assign(relapse=np.where(PLAIN["qaly"] < 0.6, "Relapsed", "Well"))
    table = Table(frame, codes={"relapse": {"0": "Well", "1": "Relapsed"}})
    assert load_cohort(table, effect="relapse").effect.amount.sum() == (PLAIN["qaly"] < 0.6).sum()


@pytest.mark.parametrize("mark", [1, "x", "Died"])
def test_a_death_that_is_marked_or_blank(mark):
    men = pd.read_csv(case("men.csv"))
    frame = men.assign(died=men["died"].map({1: mark}))
    assert "Does a blank mean that the patient was alive?" in str(question(frame))
    assert load_cohort(frame, died=mark).fingerprint == load_cohort(men).fingerprint


def test_a_life_table_of_one_sex_serves_only_that_sex():
    table, men = pd.read_csv(case("life_men_only.csv")), pd.read_csv(case("men.csv"))
    both = table[["age"]].assign(male=table["qx"], female=table["qx"] / 2)
    settings = {"extrapolate": "exponential", "tail_cost": 500}
    wanted = increments(findings(men, settings, life_table=both))
    assert increments(findings(men, settings, life_table=case("life_men_only.csv"))) == wanted
    assert increments(findings(men.assign(sex="F"), settings, life_table=table.assign(sex="female"))) == wanted
    with pytest.raises(InputError, match="no mortality for women, but the study has 1 of them"):
        load_cohort(with_cells(men, "sex", {0: "F"}), life_table=table)


@pytest.mark.parametrize("site", ["site", "zentrum"])
def test_ids_that_each_site_counts_from_one(site, tmp_path):
    frame = pd.read_csv(case("ids_within_site.csv")).rename(columns={"site": site})
    assert question(frame).answer == (f"{site},id",)
    save_results(quick(frame, id=[site, "id"]), tmp_path, report=False)
    with pytest.warns(UserWarning, match="no reliable gain"):
        assert apply_rule(tmp_path / "rule.json", frame)["id"].nunique() == len(frame)


@pytest.mark.parametrize("period", ["period", "runde"])
def test_a_crossover_trial_is_called_one(period):
    frame = pd.read_csv(case("crossover.csv")).rename(columns={"period": period})
    asked = question(frame)
    assert ("crossover" in str(asked), asked.answer) == (True, (f"{period}=1",))
    assert len(load_cohort(frame, where=asked.answer)) == 60


def test_a_ninth_arm_is_told_the_limit():
    frame = PLAIN.assign(arm=np.array(list("ABCDEFGHI"))[np.arange(len(PLAIN)) % 9])
    for roles in ({}, {"arms": "all"}):
        with pytest.raises(InputError, match=r"9 arms.*limit (is|of) 8"):
            load_cohort(frame, **roles)


def test_schools_are_asked_about_and_answers_are_not_costs():
    asked = question(case("schools.csv"), effect="score")
    assert [each.option for each in asked.questions] == ["cost", "cluster"]
    cohort = load_cohort(case("schools.csv"), effect="score", cost="", cluster="school")
    assert cohort.covariates.names == ("female", "parent_attended_college", "tracks_expenses")


def test_measures_from_after_baseline_are_left_out():
    by_name = PLAIN.rename(columns={"age": "age_1994"}).assign(sbp_1994=PLAIN["age"] % 7, sbp_2004=PLAIN["age"] % 5)
    for data, roles, name in [
        (case("calendar_years.dta"), {}, "pressure"),
        (case("early_relief.csv"), {"randomised": True}, "v9"),
        (by_name, {}, "sbp_2004"),
    ]:
        cohort = load_cohort(data, **roles)
        assert cohort.unused_columns == (name,)
        assert [name in notice.message for notice in cohort.notices] == [True]


@pytest.mark.parametrize(
    ("earlier", "last", "labels"),
    [
        ("pain_3m", "pain_6m", {}),
        ("Pain week 12", "Pain final", {}),
        ("pain_mid", "pain", {}),
        ("post_a", "post_b", {"post_a": "Pain (0-100) at 3 months", "post_b": "Pain (0-100) at 6 months"}),
    ],
)
def test_earlier_measures_are_found_and_named(earlier, last, labels):
    frame = pd.read_csv(case("earlier_scores.csv")).rename(columns={"pain_3m": earlier, "pain_6m": last})
    assert load_cohort(Table(frame, labels=labels), effect=last).roles.auxiliary == (earlier,)


def test_the_note_on_blanks_says_what_was_used():
    for roles, used in (({}, True), ({"auxiliary": ""}, False)):
        result = findings(case("earlier_scores.csv"), {"wtp": 500}, effect="pain_6m", higher_is_better=True, **roles)
        [note] = [notice.message for notice in result.warnings if notice.code == "missing_effect"]
        assert ("the earlier 'pain_3m'" in note, "--auxiliary" in note) == (used, not used)
        assert (increments(result)[0].estimate > -3.3) == used
    assert load_cohort(case("earlier_scores_full.csv"), effect="pain_6m").roles.auxiliary is None


def test_a_workbooks_questions_come_together(tmp_path):
    frame = typed("{}").replace({"arm": {0: "A", 1: "B"}})
    with pd.ExcelWriter(book := tmp_path / "book.xlsx", engine="openpyxl") as writer:
        frame.head(50).to_excel(writer, sheet_name="Pilot", index=False)
        frame.to_excel(writer, sheet_name="Main", index=False, startrow=2)
        writer.sheets["Main"]["A1"] = "A synthetic trial"
    asked = question(book)
    assert [each.option for each in asked.questions] == ["sheet", "decimal", "treated"]
    assert "take it to be 'Main'" in str(asked)
    assert total_cost(book, sheet="Main", decimal="point", treated="B") == PLAIN["cost"].sum()


def test_observed_means_stand_beside_the_adjusted():
    frame = pd.read_csv(case("earlier_scores.csv"))
    result = findings(frame, {"wtp": 500}, effect="pain_6m", lower_is_better=True)
    table = NAMED["observed_means"].of(result).data
    assert table["observed_effect"].tolist() == pytest.approx(frame.groupby("arm")["pain_6m"].mean().tolist())
    assert -table["adjusted_effect"].diff()[1] == pytest.approx(increments(result)[0].estimate)


@pytest.mark.parametrize(
    ("label", "reads"),
    [("Pain score (0-10)", "pain score (0-10) of 1 or more"), ("Dose (mg)", "dose of 1 mg or more")],
)
def test_only_a_unit_follows_a_number(label, reads):
    frame = trial(600)
    frame["marker"] *= 1 + frame["age"] % 3
    assert reads in NAMED["who"].of(findings(frame, {"label": {"marker": label}})).lead


def test_two_arms_cannot_share_a_name():
    for names in ({"0": "Drug", "1": "drug"}, {"0": "1"}):
        with pytest.raises(InputError, match="would both be called"):
            analyze(load_cohort(PLAIN), Settings(**QUICK, arm_label=names))


def test_a_stated_mark_serves_a_file_whose_columns_differ():
    file = as_file(typed("£{}"), sep=";", decimal=",")
    assert question(file).option == "decimal"
    assert load_cohort(file, decimal="point").fingerprint == load_cohort(PLAIN).fingerprint


def test_a_stray_full_stop_makes_no_new_level():
    rows = as_long(trial())
    assert (
        load_cohort(with_cells(rows, "region", {0: rows["region"][0] + "."}), time_unit="years").fingerprint
        == load_cohort(rows, time_unit="years").fingerprint
    )


def test_codes_saved_with_a_decimal_comma():
    assert total_cost(as_file(PLAIN.astype({"arm": float}), sep=";", decimal=",")) == PLAIN["cost"].sum()


def test_the_card_counts_gaps_but_not_censoring():
    frame = trial()
    censored_in_year_2 = (frame["died"] == 0) & frame["time"].between(1, 2, "neither")
    gaps = (frame["time"] > 2) & (frame.index < 40)
    frame["cost_year_2"] = frame["cost_year_2"].mask(censored_in_year_2 | gaps)
    shown = as_observed(load_cohort(frame), Names.given(("0", "1")), Units("$", "life-year"))
    means = frame[COSTS].sum(axis=1)[~gaps].groupby(frame["arm"]).mean()
    assert shown["Cost missing"].astype(int).tolist() == gaps.groupby(frame["arm"]).sum().tolist()
    assert shown["Observed mean cost"].tolist() == [f"${mean:,.0f}" for mean in means]


@pytest.mark.parametrize("third", ["Not sure", "No answer", "Not assessed"])
@pytest.mark.parametrize("names", [("No", "Yes"), ("No relapse", "Relapse")])
def test_a_third_answer_is_not_read_as_no(names, third):
    frame = PLAIN.drop(columns="qaly").assign(relapse=np.array(names)[1 * (PLAIN["qaly"] < 0.6)])
    with pytest.raises(InputError, match="should hold numbers"):
        load_cohort(with_cells(frame, "relapse", {2: third}), effect="relapse")

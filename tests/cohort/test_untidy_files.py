"""Files as analysts have them: each form of one cohort gives the same scores, and each doubt is asked about."""

import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from ceitr_core import InputError, Settings, load_cohort
from ceitr_core.cli import main
from ceitr_core.cohort.new_patients import RuleInput, read_new_patients
from ceitr_core.common import ChoiceNeeded
from ceitr_core.evaluation.agreement import agreement
from ceitr_core.files.reading import Upload, read_table
from ceitr_core.fitting.scoring import working_models
from ceitr_core.prepare.missing_codes import likely_codes
from ceitr_core.reporting.panels.decision import cost_categories
from ceitr_core.simulation.paper import PaperDesign
from simulators.untidy import COSTS, MONTHS, UTILITIES, bare_totals, one_row_each, quarterly_visits
from tests.helpers import QUICK_OPTIONS, case, findings, increments, scores_of

SEEDS = range(3)
ADAM = {"where": "PARAMCD=OS", "join": case("adam_adsl.csv"), "costs": case("adam_costs.csv")}


def same_scores(cohort, twin, rtol=1e-6, **settings):
    ours, theirs = scores_of(cohort, **settings), scores_of(twin, **settings)
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol * np.abs(theirs).mean())


def said(cohort, code):
    return " ".join(notice.message for notice in cohort.notices if notice.code == code)


@pytest.mark.parametrize(
    ("name", "roles", "twin"),
    [
        ("components.csv", {}, "clean.csv"),
        ("components_and_total.csv", {}, "clean.csv"),
        ("missing_codes.csv", {"missing_codes": "-99,-999"}, "missing_codes_blank.csv"),
        ("later_measure.csv", {}, "followed.csv"),
        ("months.csv", {"time_unit": "months"}, "followed.csv"),
        ("dates_iso.csv", {}, "followed.csv"),
        ("dates_uk.csv", {}, "followed.csv"),
        ("dates.xlsx", {}, "followed.csv"),
        ("adam_adtte.csv", ADAM, "followed.csv"),
    ],
)
def test_a_case_gives_what_its_twin_does(name, roles, twin):
    ours, theirs = load_cohort(case(name), **roles), load_cohort(case(twin))
    np.testing.assert_allclose(scores_of(ours).mean(axis=0), scores_of(theirs).mean(axis=0), rtol=1e-3)
    assert len(ours.covariates.names) == 2


@pytest.mark.parametrize(
    ("name", "roles", "measure", "right", "within"),
    [
        ("baseline_cost.csv", {}, 1, 703, 40),
        ("resource_use.csv", {"unit_costs": case("resource_use_prices.csv")}, 1, 545, 69),
        ("lower_is_better.csv", {"effect": "depression_score", "lower_is_better": True}, 0, 4.77, 0.1),
        ("uneven_visits.csv", {}, 0, 0.040, 0.014),
        ("uneven_visits.csv", {}, 1, 735, 95),
    ],
)
def test_a_case_gives_its_right_increment(name, roles, measure, right, within):
    assert increments(findings(case(name), {"wtp": 50_000}, **roles))[measure].estimate == pytest.approx(
        right, abs=within
    )


@pytest.mark.parametrize(
    ("name", "option", "words"),
    [
        ("missing_codes.csv", "missing_codes", "-99 in 'qaly'; -999 in 'cost'"),
        ("months.csv", "time_unit", "'time'"),
        ("eq5d_answers.csv", "value_set", "'mo_0'"),
        ("resource_use.csv", "cost", "'gp_visits'.*--unit-costs"),
        ("adam_adtte.csv", "where", "'PARAMCD' holds 2 endpoints"),
    ],
)
def test_a_case_in_doubt_is_asked_about(name, option, words):
    with pytest.raises(ChoiceNeeded, match=words) as asked:
        load_cohort(case(name))
    assert asked.value.option == option


def test_codes_written_with_a_decimal_point_mean_the_same():
    def rewritten(name, column):
        return Upload(name, pd.read_csv(case(name)).astype({column: float}).to_csv(index=False).encode())

    assert len(load_cohort(rewritten("imputed_mice.csv", ".imp")).imputations) == 5
    assert load_cohort(rewritten("adam_adtte.csv", "CNSR"), **ADAM).died.sum() == 145


def test_baseline_costs_are_covariates():
    assert "blcost" in load_cohort(case("baseline_cost.csv")).covariates.names
    for roles in ({}, {"cost_columns": "cost_0m,cost_3m,cost_6m,cost_12m"}):
        cohort = load_cohort(case("uneven_visits.csv"), **roles)
        assert "cost_0m" in cohort.covariates.names
        assert scores_of(cohort)[:, 0].mean() == pytest.approx(0.599, abs=0.005)


def test_eq5d_answers_give_the_observed_qalys():
    result = findings(case("eq5d_answers.csv"), value_set=case("eq5d_made_up_values.csv"), visit_times="0,0.5,1")
    observed = agreement(result.held_out.crossfit)["effect"].means.loc["complete_cases"]
    np.testing.assert_allclose(observed, [0.734, 0.756], atol=5e-4)


def split(total, rng):
    """Three categories that add up to the total."""
    return (np.asarray(total)[:, None] * rng.dirichlet([2, 2, 2], len(total))).T


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "names",
    [
        ("cost_gp", "cost_hospital", "cost_drug"),
        ("GP costs (£)", "Ward costs (£)", "Travel costs (£)"),
        ("acost", "bcost", "ccost"),
    ],
)
@pytest.mark.parametrize("total", [None, "cost", "Total NHS cost", "cost_everything"])
def test_categories_are_added_or_their_total_is_used(seed, names, total):
    rng = np.random.default_rng(seed)
    frame = one_row_each(80, rng).frame
    parts = frame.drop(columns="cost").assign(**dict(zip(names, split(frame["cost"], rng), strict=True)))
    cohort = load_cohort(parts.assign(**{total: frame["cost"]} if total else {}))
    same_scores(cohort, load_cohort(frame))
    table = cost_categories(findings(cohort, {"trees": 1, "folds": 2})).data
    np.testing.assert_allclose(table[["control", "treated"]][:-1], parts.groupby("arm")[list(names)].mean().T)


@pytest.mark.parametrize(
    "names",
    [
        ("nhs_cost", "societal_cost"),
        ("cost_gbp", "cost_usd"),
        ("cost_a", "cost_b"),
        ("cost_lastyear", "cost_trial"),
        ("ward_cost", "ward_charges"),
    ],
)
def test_two_versions_of_the_cost_are_asked_about(names):
    frame = one_row_each(80, np.random.default_rng(0)).frame
    frame = frame.assign(**{names[0]: frame["cost"], names[1]: 1.3 * frame["cost"]}).drop(columns="cost")
    with pytest.raises(ChoiceNeeded, match=f"'{names[0]}', '{names[1]}' could be the cost"):
        load_cohort(frame)
    assert load_cohort(frame, cost=names[1]).roles.cost_parts is None


def test_a_subtotal_a_bare_total_and_other_words_for_cost():
    rng = np.random.default_rng(0)
    frame = one_row_each(80, rng).frame
    (gp, ward, social), rest = split(frame["cost"], rng), frame.drop(columns="cost")
    for columns in (
        {"gp_cost": gp, "ward_cost": ward, "healthcare_cost": gp + ward, "social_cost": social},
        {"gp_cost": gp, "total": frame["cost"]},
        {"gp_spend": gp, "ward_spend": ward, "social_spend": social},
    ):
        same_scores(load_cohort(rest.assign(**columns)), load_cohort(frame))


def test_qalys_from_two_instruments_are_asked_about():
    frame = pd.read_csv(case("clean.csv"))
    with pytest.raises(ChoiceNeeded, match="'qaly_eq5d', 'qaly_sf6d' could be the effect"):
        load_cohort(frame.rename(columns={"qaly": "qaly_eq5d"}).assign(qaly_sf6d=0.9 * frame["qaly"]))


def test_a_total_is_never_added_to_its_parts():
    with pytest.raises(InputError, match="not the sum"):
        load_cohort(case("components_and_total.csv"), cost="total_cost_gbp", cost_parts="cost_gp,cost_drug")


def by_row(frame, labels):
    rows = [
        frame.drop(columns=[*UTILITIES, *COSTS]).assign(
            visit=label, utility=frame[utility], cost=frame.get(cost, 100.0)
        )
        for label, utility, cost in zip(labels, UTILITIES, [None, *COSTS], strict=True)
    ]
    return pd.concat(rows, ignore_index=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_categories_and_counts_are_added_visit_by_visit(seed):
    rng = np.random.default_rng(seed)
    frame = quarterly_visits(80, rng, dropout=True).frame
    counts = {
        f"{item}_{m}m": rng.poisson(2, 80) + 0 * frame[f"cost_{m}m"] for item in ("gp", "nights") for m in MONTHS[1:]
    }
    priced = frame.assign(**{f"cost_{m}m": 40 * counts[f"gp_{m}m"] + 300 * counts[f"nights_{m}m"] for m in MONTHS[1:]})
    twin, without = load_cohort(priced), frame.drop(columns=COSTS)
    prices = {"gp": 40, "nights": 300}
    same_scores(load_cohort(without.assign(**counts), unit_costs=prices), twin)
    money = {f"cost_{name}": prices[name.partition("_")[0]] * values for name, values in counts.items()}
    same_scores(load_cohort(without.assign(**money)), twin)

    rows = by_row(priced, range(5))
    in_parts = rows.assign(
        cost_gp=rows["cost"] * (share := rng.random(len(rows))), cost_ward=rows["cost"] * (1 - share)
    )
    times = [month / 12 for month in MONTHS]
    same_scores(load_cohort(in_parts.drop(columns="cost"), visit_times=times), load_cohort(rows, visit_times=times))


def test_a_one_off_cost_beside_costs_by_period_is_added_to_the_first():
    frame = quarterly_visits(80, np.random.default_rng(0)).frame
    cohort = load_cohort(frame.assign(cost_of_device=500.0 * frame["arm"]), cost_parts=[*COSTS, "cost_of_device"])
    same_scores(cohort, load_cohort(frame.assign(cost_3m=frame["cost_3m"] + 500 * frame["arm"])))
    with pytest.raises(ChoiceNeeded, match="'cost_of_device'"):
        load_cohort(frame.assign(cost_of_device=5000.0 * frame["arm"]))


def test_unit_costs_must_name_columns_and_be_prices():
    with pytest.raises(InputError, match="price 'scans', but there is no such column"):
        load_cohort(case("resource_use.csv"), unit_costs={"gp_visits": 40, "scans": 90})
    with pytest.raises(InputError, match="'gp_visits' must be zero or more"):
        load_cohort(case("resource_use.csv"), unit_costs={"gp_visits": -1})
    with pytest.raises(ChoiceNeeded, match="'bed_days', 'sessions' has no unit cost"):
        load_cohort(case("resource_use.csv"), unit_costs={"gp_visits": 40})
    cohort = load_cohort(case("resource_use.csv"), unit_costs={"gp_visits": 40, "bed_days": 0, "sessions": 0})
    assert cohort.covariates.names == ("age", "sex")


@pytest.mark.parametrize(
    "spell",
    [
        lambda stem, month: f"{stem}_m{month}",
        lambda stem, month: f"{stem} month {month}" if month else f"{stem} baseline",
        lambda stem, month: f"{stem}{month}mo" if month else f"bl{stem}",
        lambda stem, month: f"{stem}_1y" if month == 12 else f"{stem}_{month}m",
    ],
)
def test_uneven_visits_are_read_from_names(spell):
    frame = pd.read_csv(case("uneven_visits.csv"))
    names = {f"{stem}_{month}m": spell(stem, month) for stem in ("utility", "cost") for month in (0, 3, 6, 12)}
    same_scores(load_cohort(frame.rename(columns=names)), load_cohort(frame))


def test_weeks_in_names_and_labels_of_visits():
    frame = quarterly_visits(80, np.random.default_rng(0)).frame
    weeks = {
        f"{stem}_{m}m": f"{stem}_wk{w}"
        for stem in ("utility", "cost")
        for m, w in zip(MONTHS, (0, 6, 12, 26, 52), strict=True)
    }
    np.testing.assert_allclose(
        load_cohort(frame.rename(columns=weeks)).cost.boundaries * 365.25 / 7, [0, 6, 12, 26, 52]
    )
    labelled = load_cohort(by_row(frame, ["Baseline", "3 months", "6 months", "9 months", "1 year"]))
    same_scores(labelled, load_cohort(by_row(frame, range(5)), visit_times="0,.25,.5,.75,1"))
    with pytest.raises(ChoiceNeeded, match="--visit-times"):
        load_cohort(
            frame.drop(columns=["utility_9m", "cost_9m"]).rename(columns=lambda name: re.sub(r"(\d)m", r"\1", name))
        )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "names",
    [
        ("mo", "sc", "ua", "pd", "ad"),
        ("mobility", "self_care", "usual_activities", "pain", "anxiety"),
        [f"eq5d{k}" for k in range(1, 6)],
        None,
    ],
)
def test_eq5d_answers_equal_their_utilities(seed, names):
    rng = np.random.default_rng(seed)
    frame, answers = quarterly_visits(80, rng).frame, rng.integers(1, 6, (5, 80, 5)).astype(float)
    answers[2, :6, 3] = np.nan
    states = np.array(np.meshgrid(*[range(1, 6)] * 5)).reshape(5, -1).T
    worth = np.array([0.05, 0.04, 0.03, 0.08, 0.07])  # made up
    values = pd.DataFrame({"state": states @ 10 ** np.arange(4, -1, -1), "utility": 1 - (states - 1) @ worth})
    frame[UTILITIES] = (1 - (answers - 1) @ worth).T
    if names is None:
        columns = {f"profile_{m}m": answers[v] @ 10 ** np.arange(4, -1, -1) for v, m in enumerate(MONTHS)}
    else:
        columns = {f"{name}_{m}m": answers[v, :, k] for v, m in enumerate(MONTHS) for k, name in enumerate(names)}
    answered = frame.drop(columns=UTILITIES).assign(**columns)
    same_scores(load_cohort(answered, value_set=values), load_cohort(frame))
    with pytest.raises(InputError, match=r"no utility for '\d*[45]"):
        load_cohort(answered, value_set=values[(states <= 3).all(axis=1)])


def with_dates(rng):
    """A cohort timed in days, and the same with dates."""
    frame = bare_totals(120, rng).frame
    frame = frame.assign(days=np.ceil(frame.pop("follow_up_years") * 365.25))
    entry = pd.Timestamp("2012-03-01") + pd.to_timedelta(rng.integers(900, size=120), "D")
    end = pd.Series(entry) + pd.to_timedelta(frame["days"], "D")
    dates = {
        "entry_date": entry,
        "last_seen": end.where(frame["died"] == 0),
        "death_date": end.where(frame["died"] == 1),
    }
    return frame, frame.drop(columns=["days", "died"]).assign(**dates), list(dates)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%d 00:00:00"]
)
def test_dates_give_the_same_follow_up(seed, form):
    frame, dated, columns = with_dates(np.random.default_rng(seed))
    if form:
        dated[columns] = dated[columns].apply(lambda column: column.dt.strftime(form).str.upper())
    cohort = load_cohort(dated)
    same_scores(cohort, load_cohort(frame))
    assert cohort.covariates.names == ("age", "sex", "severity")


def test_the_order_of_day_and_month_is_asked_only_if_no_date_shows_it():
    _, dated, columns = with_dates(np.random.default_rng(0))
    dated[columns] = dated[columns].apply(lambda column: column.dt.strftime("02/%m/%Y"))
    with pytest.raises(ChoiceNeeded, match="--date-order"):
        load_cohort(dated)
    assert load_cohort(dated, date_order="dmy").time.max() > 5
    dated.loc[0, "entry_date"], dated.loc[1, "entry_date"] = "13/01/2012", "01/13/2012"
    with pytest.raises(InputError, match=r"'13/01/2012'.*'01/13/2012'"):
        load_cohort(dated)


def test_impossible_dates_are_named():
    frame, dated, _ = with_dates(np.random.default_rng(0))
    with pytest.raises(InputError, match=r"'died'.* has deaths with no 'death_date'"):
        load_cohort(dated.assign(died=1))
    coded = dated.assign(death_date=dated["death_date"].dt.strftime("%Y-%m-%d").fillna("9999-12-31"))
    with pytest.raises(InputError, match=r"'death_date'.* impossible date"):
        load_cohort(coded)
    same_scores(load_cohort(coded, missing_codes="9999-12-31"), load_cohort(frame))
    with pytest.raises(InputError, match=r"'last_seen'.* is before 'entry_date'"):
        load_cohort(dated.assign(entry_date=pd.Timestamp("2030-01-01")))
    with pytest.raises(InputError, match=r"'entry_date'.* is not a date: row 3"):
        load_cohort(dated.assign(entry_date=dated["entry_date"].astype(str).mask(dated.index == 2, "2013-02-30")))
    with pytest.raises(InputError, match="'born' holds dates"):
        load_cohort(dated.assign(born=dated["entry_date"]), covariates=["born"])


@pytest.mark.parametrize("spans", [False, True])
def test_dated_bills_equal_bills_in_days(spans):
    rng = np.random.default_rng(0)
    frame, dated, _ = with_dates(rng)
    who = np.repeat(np.arange(120), 4)
    day = np.floor(rng.random(480) * frame["days"].to_numpy()[who])
    last = np.minimum(day + 9 * spans, frame["days"].to_numpy()[who])
    bills = pd.DataFrame({"id": who + 1, "cost": rng.gamma(2, 300, 480)})

    def on(days):
        return dated["entry_date"].to_numpy()[who] + pd.to_timedelta(days, "D")

    by_date = bills.assign(**{"admitted": on(day), "discharged": on(last)} if spans else {"service_date": on(day)})
    early = by_date[:1].assign(**dict.fromkeys(by_date.columns[2:], pd.Timestamp("2001-01-01")))
    cohort = load_cohort(dated.drop(columns="total_cost"), pd.concat([by_date, early]))
    twin = load_cohort(frame.drop(columns="total_cost"), bills.assign(start_day=day + 1e-9, stop_day=last + 1e-9))
    same_scores(cohort, twin)
    assert "1 bill ended before" in said(cohort, "bills_before_entry")


@pytest.mark.parametrize("seed", SEEDS)
def test_filters_and_joins_give_the_same_cohort(seed):
    rng = np.random.default_rng(seed)
    everyone = one_row_each(150, rng).frame.assign(
        itt=rng.choice(["Y", "N"], 150, p=[0.8, 0.2]), centre=rng.choice(list("ABC"), 150)
    )
    wanted = everyone.query("itt == 'Y' and centre != 'C'").drop(columns=["itt", "centre"])
    people = (
        everyone[["id", "age", "sex", "severity", "arm", "itt"]]
        .rename(columns={"id": "subject_no"})
        .sample(frac=1, random_state=seed)
    )
    history = everyone[["id", "baseline_utility", "prior_cost", "arm"]].rename(columns={"id": "ptnum"})
    outcomes, names = everyone[["id", "cost", "qaly", "centre"]], load_cohort(wanted).covariates.names
    for where in (["itt=y", "centre!=C"], ["centre=A", "centre=B", "itt=Y"]):
        cohort = load_cohort(outcomes, join=[people, history], where=where, covariates=names)
        same_scores(cohort, load_cohort(wanted))
    assert f"Kept {(everyone['itt'] == 'Y').sum()} of 150 rows" in said(cohort, "rows_filtered")


def test_a_join_says_who_was_not_matched_and_refuses_what_is_unclear():
    frame = one_row_each(80, np.random.default_rng(0)).frame
    main_table, extra = frame.drop(columns="age"), frame[["id", "age"]]
    cohort = load_cohort(main_table, join=extra[5:])
    assert (len(cohort), "75 of 80" in said(cohort, "join_incomplete")) == (80, True)
    with pytest.raises(InputError, match="repeats a patient"):
        load_cohort(main_table, join=pd.concat([extra, extra[:1]]))
    with pytest.raises(InputError, match=r"'age'.*differs"):
        load_cohort(frame, join=extra.assign(age=extra["age"] + 1))
    with pytest.raises(InputError, match=r"No row .* has 'X' in column 'sex'"):
        load_cohort(frame, where="sex=X")


@pytest.mark.parametrize("longest", [3, 6, 10, 12, 18, 24, 104])
def test_a_time_with_no_unit_is_years_only_if_the_data_bear_that_out(longest):
    frame = pd.read_csv(case("months.csv")).assign(time=lambda f: f["time"] * longest / 36)
    with pytest.raises(ChoiceNeeded, match="--time-unit"):
        load_cohort(frame)
    assert load_cohort(frame.assign(qaly=0.7 * frame["time"])).time.max() == longest


def test_qalys_or_a_label_tell_the_unit():
    frame = pd.read_csv(case("months.csv")).assign(time=lambda f: f["time"] / 6)
    with pytest.raises(ChoiceNeeded, match="--time-unit"):
        load_cohort(frame.assign(qaly=0.8 * frame["time"] / 12))
    table = read_table(frame)
    table.labels["time"] = "Follow-up (months)"
    assert load_cohort(table).time.max() == 0.5


RNG = np.random.default_rng(0)
BILLS, AGES, QALYS = RNG.gamma(2, 900, 300).round(2), RNG.integers(30, 96, 300), RNG.uniform(-0.2, 1, 300)


@pytest.mark.parametrize(
    ("values", "added", "is_money", "codes"),
    [
        (QALYS, [-99], False, [-99]),
        (QALYS, [9, -9], False, [-9, 9]),
        (QALYS, [99.9], False, [99.9]),
        (AGES, [999], False, [999]),
        (AGES, [99, 98], False, []),
        (AGES, [-1, -1], False, [-1]),
        (AGES % 2, [9, 9], False, [9]),
        (AGES % 3 - 1, [], False, []),
        (AGES % 6, [9], False, []),
        (BILLS, [-999], True, [-999]),
        (BILLS, [-9, -9], True, [-9]),
        (BILLS, [99999, 99999], True, [99999]),
        (BILLS, [99999], True, []),
        (BILLS, [-250, -99, -1200], True, []),
        (BILLS, [-250, *[-999] * 8], True, [-999]),
        (BILLS, [999] * 10 + [250_000], True, []),
    ],
)
def test_codes_are_told_from_real_values(values, added, is_money, codes):
    assert likely_codes(np.append(values, added).astype(float), is_money) == codes


def test_codes_that_are_not_named_are_still_asked_about_and_can_be_declared_real():
    with pytest.raises(ChoiceNeeded, match=r"-999 in 'cost'.*'cost=-999'"):
        load_cohort(case("missing_codes.csv"), missing_codes=[-99])
    cohort = load_cohort(case("missing_codes.csv"), missing_codes=[-99], real_values=[-999])
    assert (cohort.cost.amount == -999).sum() == 7


def test_later_measures_are_betrayed_by_the_data_under_any_name():
    frame = pd.read_csv(case("later_measure.csv")).rename(columns={"offtrt": "flag", "marker_wk20": "marker"})
    cohort = load_cohort(frame.assign(dose=frame["arm"] * (frame["id"] % 7), charges_=frame["cost"] * 1.4))
    assert cohort.covariates.names == ("age", "sex", "flag", "marker")
    assert all(f"'{name}'" in said(cohort, "doubtful_covariate") for name in ("flag", "marker"))
    assert "'dose'" in said(cohort, "covariates_left_out")


def test_later_measures_are_betrayed_by_labels_and_warned_of_if_named():
    table = read_table(pd.read_csv(case("followed.csv")).assign(v7=np.random.default_rng(0).normal(size=400)))
    table.labels["v7"] = "CD4 count at week 20"
    assert "v7" not in load_cohort(table).covariates.names
    assert "'v7'" in said(load_cohort(table, covariates="age,v7"), "doubtful_covariate")


def test_imbalance_in_a_randomised_trial_leaves_a_covariate_out():
    rng = np.random.default_rng(0)
    frame = one_row_each(400, rng).frame
    frame["pressure"] = rng.normal(140 - 12 * frame["arm"], 10)
    assert "pressure" not in load_cohort(frame, randomised=True).covariates.names
    assert "'pressure'" in said(load_cohort(frame), "doubtful_covariate")


def test_strong_honest_modifiers_and_confounders_are_kept_and_if_named_are_not_doubted():
    rng = np.random.default_rng(0)
    assert not PaperDesign().draw(1000, rng).cohort().doubted
    for drawn in (one_row_each(300, rng, confounded=True) for _ in range(10)):
        guessed = drawn.cohort()
        assert "covariates_left_out" not in {notice.code for notice in guessed.notices}
        assert not drawn.cohort(covariates=guessed.covariates.names).doubted


def test_a_code_among_new_patients_is_warned_of():
    table = read_table(pd.DataFrame({"age": [*range(40, 70), -99]}))
    [notice] = read_new_patients(table, [RuleInput("age")], None).notices[0]
    assert "'age' holds -99" in notice.message


def test_an_age_at_a_later_event_is_no_covariate():
    frame = pd.read_csv(case("followed.csv"))
    later = frame["age"] + frame["years"]
    table = read_table(frame.assign(age_at_death=later.where(frame["died"] == 1), age_at_relapse=later, v9=later))
    table.labels |= {"age": "Age (years)", "v9": "Age at last follow-up"}
    assert load_cohort(table).covariates.names == ("age", "sex")


def test_life_years_cannot_be_a_harm():
    with pytest.raises(InputError, match="--lower-is-better"):
        load_cohort(case("followed.csv"), lower_is_better=True)


@pytest.mark.parametrize(
    "options",
    [
        "adam_adtte.csv --where PARAMCD=OS --join adam_adsl.csv --costs adam_costs.csv",
        "resource_use.csv --unit-costs resource_use_prices.csv",
        "eq5d_answers.csv --value-set eq5d_made_up_values.csv --visit-times 0,0.5,1",
        "missing_codes.csv --missing-codes=-99,-999",
        "lower_is_better.csv --effect depression_score --lower-is-better --wtp 500",
        "dates_uk.csv",
        "components.csv",
    ],
)
def test_the_reports_command_repeats_the_analysis(options, tmp_path, monkeypatch):
    monkeypatch.chdir(case(""))

    def run(words, *more):
        assert main(["analyze", *words, "--out", str(tmp_path), *more]) == 0
        summary = json.loads((tmp_path / "summary.json").read_text())
        return summary["data"]["sha256"], summary["incremental"]

    words = options.split()
    first = run(words, *QUICK_OPTIONS, "--folds", "2", "--trees", "2")
    assert (tmp_path / "tables" / "cost_categories.csv").exists() == words[0].startswith(("components", "resource"))
    command = pd.read_csv(tmp_path / "tables" / "methods.csv", index_col=0).loc["Command"].item()
    (beside := tmp_path / "beside").mkdir()  # it has no unit costs or value set, which the settings hold
    for file in (tmp_path / "settings.json", words[0], *(word for word in words if word.startswith("adam_"))):
        shutil.copy(file, beside)
    monkeypatch.chdir(beside)
    assert run(shlex.split(command)[2:], "--no-report") == first


def test_default_horizon_of_dated_follow_up_is_the_planned_one():
    assert working_models(load_cohort(case("dates_iso.csv")), Settings()).parts.edges[-1] == 3


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "parquet"])
def test_the_date_types_of_other_software_give_the_same_follow_up(suffix, tmp_path):
    frame, dated, columns = with_dates(np.random.default_rng(0))
    dated = dated.rename(columns=dict(zip(columns, ("randdt", "lstalvdt", "dthdt"), strict=True)))
    write = {
        "dta": lambda path: dated.to_stata(
            path, write_index=False, convert_dates=dict.fromkeys(dated.columns[-3:], "td")
        ),
        "sav": lambda path: pyreadstat.write_sav(dated, path),
        "xpt": lambda path: pyreadstat.write_xport(dated, path),
        "parquet": dated.to_parquet,
    }
    write[suffix](path := str(tmp_path / f"trial.{suffix}"))
    same_scores(load_cohort(path), load_cohort(frame))

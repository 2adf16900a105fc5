"""New patients get the advice."""

import numpy as np
import pandas as pd
import pytest

from ceitr_core import InputError, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.cli import main
from ceitr_core.files.reading import Upload
from ceitr_core.results.patients import recommender
from ceitr_core.rules.criteria import Checklist, left_open
from ceitr_core.rules.questions import Split
from ceitr_core.saved.rule_file import read_rule, write_rule
from tests.helpers import quick, trial


def study(patients=1200):
    """Treatment helps women whose pressure is 145 or more, and harms the rest."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(
        {
            "id": np.arange(patients),
            "arm": rng.choice(["Usual care", "Drug"], patients),
            "age": rng.integers(40, 85, patients),
            "pressure": rng.integers(120, 170, patients),
            "sex": rng.choice(["F", "M"], patients),
            "smoker": rng.choice(["No", "Yes"], patients),
            "frail": rng.integers(2, size=patients),
        }
    )
    gains = np.where((frame["pressure"] >= 145) & (frame["sex"] == "F"), 1.5, -0.5) * (frame["arm"] == "Drug")
    risk = frame["age"] / 50 + frame["frail"] + (frame["smoker"] == "Yes")
    return frame.assign(qaly=8 - risk + gains + rng.normal(0, 0.2, patients), cost=rng.gamma(9, 100, patients))


def saved(analysis):
    return read_rule(Upload("rule.json", write_rule(recommender(findings_of(analysis)))))


@pytest.fixture(scope="module")
def analysis():
    return quick(study(), treated="Drug")


@pytest.fixture(scope="module")
def rule(analysis):
    assert "pressure of 145 or more" in analysis.summary()["recommendation"]["criteria"]["text"]
    return saved(analysis)


def applied(rule, **columns):
    table, _, notices = rule.apply(pd.DataFrame(columns))
    return table, {notice.code: notice.message for notice in notices}


def test_the_criteria_need_only_their_columns_and_mean_what_they_say(rule):
    table, notices = applied(rule, pressure=[144, 144.5, 145, 160], sex=["F", "F", "F", "M"])
    assert table["advice"].tolist() == [0, 0, 1, 0]
    assert table["advice_arm"].tolist() == ["Usual care", "Usual care", "Drug", "Usual care"]
    assert table["full_rule"].isna().all()
    assert set(notices) == {"no_full_rule"}
    with pytest.raises(InputError, match="'pressure'"):
        applied(rule, sex=["F"])


def test_a_blank_leaves_the_advice_open_only_where_it_matters(rule):
    new = study(3).assign(pressure=np.nan, sex=["F", "M", None], age=[60, 60, np.nan], smoker=None, frail=np.nan)
    table, notices = applied(rule, **new)
    assert table["advice"].tolist() == [pd.NA, 0, pd.NA]
    assert table["missing"].tolist() == ["pressure", "pressure", "pressure, sex"]
    assert table["full_rule_probability"].isna().tolist() == [False, False, True]
    assert "2 patients" in notices["undecided"]


def test_a_score_is_open_only_if_the_unknown_points_could_cross_its_threshold():
    score = Checklist((Split(0, 60, 0, True, 0, 3), Split(1, 0, 0, True, 0, 2)), (2, 3), 0, 1)
    values = np.array([[70, np.nan], [50, np.nan], [np.nan, 1]])
    assert left_open(score, np.array([0, 0, 1]), values, np.isnan(values)).tolist() == [False, False, True]


def test_a_value_far_outside_the_study_is_flagged_by_name(rule):
    table, notices = applied(rule, **study(4).assign(age=[750, 88, 60, 2], pressure=[150, 150, 15, 1500]))
    assert table["outside_range"].tolist() == ["age", "", "pressure", "age, pressure"]
    assert "far outside the study's range" in notices["outside_range"]


def test_a_negative_value_is_flagged_where_the_study_had_none():
    frame = study().assign(age=lambda f: f["age"] - 40, pressure=lambda f: f["pressure"] - 122)
    table, _ = applied(saved(quick(frame, treated="Drug")), **frame[:2].assign(age=[-1, 0], pressure=-1))
    assert table["outside_range"].tolist() == ["age", ""]


def test_a_whole_column_in_another_unit_is_flagged_though_each_value_is_only_a_little_outside(rule):
    table, notices = applied(rule, **study(6).assign(age=[36, 37, 38, 39, 35, 60]))
    assert table["outside_range"].tolist() == [*["age"] * 5, ""]
    assert "Check its unit" in notices["outside_range"]


def test_the_template_goes_in_under_labels_and_comes_out_with_the_users_own_columns(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    analysis = quick(study(), {"label": {"pressure": "Systolic pressure (mmHg)"}}, treated="Drug")
    save_results(analysis, ".", report=False)
    assert main(["apply", "rule.json", "--out", "new.csv"]) == 0
    assert list(pd.read_csv("new.csv")) == ["id", "pressure", "sex"]
    assert main(["apply", "rule.json", "--out", "new.csv"]) == 2
    assert "would replace 'new.csv'" in capsys.readouterr().err
    columns = {"Systolic pressure (mmHg)": [150, 130], "sex": "F", "ward": ["East", "=1+1"], "group": [7, 8]}
    pd.DataFrame({"id": ["b", "a"]} | columns).to_csv("new.csv", index=False)
    assert main(["apply", "rule.json", "new.csv", "--out", "advice.csv"]) == 0
    table = pd.read_csv("advice.csv")
    assert table[["id", "advice", "ward", "group (yours)"]].values.tolist() == [
        ["b", 1, "East", 7],
        ["a", 0, "'=1+1", 8],
    ]
    assert set(table["group"]) <= set(analysis.groups()["group"])


def test_other_words_for_a_level_are_read_where_they_are_unambiguous(rule):
    plain = study(4).assign(sex=["F", "F", "M", "M"], smoker=["Yes", "Yes", "Yes", "No"], frail=[1, 1, 0, 0])
    other = plain.assign(sex=["Female", "f", "male", "M"], smoker=["Y", "yes", "1", "0"], frail=["Y", "yes", "N", "0"])
    table, notices = applied(rule, **other)
    assert table.equals(applied(rule, **plain)[0])
    assert set(notices) == {"levels_translated"}
    with pytest.raises(InputError, match="'sex'"):
        applied(rule, **plain.assign(sex=[1, 1, 0, 0]))
    table, notices = applied(rule, **plain.assign(smoker=[1, 2, 1, 2]))
    assert "'smoker'" in notices["no_full_rule"]


def test_one_arm_for_everyone_is_given_to_everyone():
    analysis = quick(trial(), {"rule_cost": 1e6})
    table, *_ = saved(analysis).apply(trial())
    assert table["full_rule"].nunique() == 2
    assert set(table["advice"]) == {["treat_none", "treat_all"].index(analysis.summary()["recommendation"]["strategy"])}


def test_withheld_advice_stays_withheld(tmp_path, capsys):
    save_results(quick(trial(), {"horizon": 60}), tmp_path, report=False)
    trial().to_csv(tmp_path / "new.csv", index=False)
    assert main(["apply", f"{tmp_path}/rule.json", f"{tmp_path}/new.csv", "--out", f"{tmp_path}/out.csv"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("No advice can be given for 300 patients")
    assert "Nobody was followed beyond" in printed.err
    assert pd.read_csv(tmp_path / "out.csv")["advice"].isna().all()


def test_importance_marks_the_covariates_in_the_criteria(analysis):
    assert set(analysis.importance().query("in_criteria")["covariate"]) == {"pressure", "sex"}

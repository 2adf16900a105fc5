"""Rules that the user writes, against pandas."""

import numpy as np
import pytest

from ceitr_core import InputError, Settings, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.policy.own_criteria import arms_given
from tests.helpers import best_of_three, quick, three_arms, trial

FRAME = trial().assign(
    **{"body mass": lambda f: f["age"] % 13 + 20.5, "smoker": lambda f: np.where(f["age"] % 3, "No", "Yes")}
)


@pytest.mark.parametrize(
    ("written", "query"),
    [
        ("marker = 1 or age < 60", "marker == 1 or age < 60"),
        ("marker or age>=70 AND region != south", "marker == 1 or (age >= 70 and region != 'South')"),
        ("not (marker == 1 or age <= 50) and smoker", "marker == 0 and age > 50 and smoker == 'Yes'"),
        ("body mass > 25.5 and not not region = 'Nörth'", "`body mass` > 25.5 and region == 'Nörth'"),
        ('treat if "body mass" ≥ 30 or smoker = 0', "`body mass` >= 30 or smoker == 'No'"),
    ],
)
def test_criteria_mean_what_they_say(written, query):
    assert (arms_given(written, load_cohort(FRAME), Settings())[0] == FRAME.eval(query)).all()


def test_a_blank_matters_only_where_it_could_change_the_answer():
    frame = FRAME.assign(age=FRAME["age"].where(FRAME.index % 5 > 0))
    blank, marked = frame["age"].isna(), frame["marker"] == 1
    arm, undecided, _ = arms_given("marker = 1 or not age < 60", load_cohort(frame), Settings())
    assert (arm == (marked | (frame["age"] >= 60))).all()
    assert (undecided == (blank & ~marked)).all()


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("__import__('os').system('x')", "is not a covariate"),
        ("cost_year_1 > 5", "'cost_year_1' is not a covariate"),
        ("age > old", "must be compared with one"),
        ("age", "must be compared with one"),
        ("region > West", "no order"),
        ("region = East", "has no value 'East'"),
        ("(age > 5", "not closed"),
        ("age > 5)", "expected 'and' or 'or'"),
        ("60 < age < 70", "'60' is not a covariate"),
        ("age > 5 and", "at the end"),
        ("", "at the end"),
        ("(" * 500, "too deep"),
    ],
)
def test_a_bad_rule_is_refused_with_the_reason(written, message):
    with pytest.raises(InputError, match=message):
        arms_given(written, load_cohort(FRAME), Settings())


def test_a_rules_check_is_the_mean_of_the_scores_of_the_arms_that_it_gives():
    frame = trial(600)
    analysis, older = quick(frame, {"own_rule": "age > 60"}), 1 * (frame["age"] > 60)
    nmb, own = findings_of(analysis).scored.scores.nmb(50_000), analysis.options().iloc[-1]
    assert own["held_out_gain"] == pytest.approx(nmb[np.arange(600), older].mean() - nmb.mean(axis=0).max())
    assert own["treated_share"] == pytest.approx(older.mean())
    blanks = quick(frame.assign(age=frame["age"].mask(frame.index < 12)), {"own_rule": "age > 60"})
    assert blanks.summary()["options"]["age > 60"]["undecided"] == 12


def test_with_several_arms_the_first_clause_that_fits_decides():
    frame = three_arms()
    cohort = load_cohort(frame, arms="all")
    arm = arms_given("A if marker = 1; b if age > 60", cohort, Settings())[0]
    assert (np.array(cohort.arm_labels)[arm] == best_of_three(frame)).all()
    with pytest.raises(InputError, match="no arm is named"):
        arms_given("marker = 1", cohort, Settings())


@pytest.mark.parametrize(
    "written",
    [
        "Age (years) > 60 & Gene variant = 1",
        "age>60&&gene variant",
        "Blue pill if age > 60 & A&E visit = 1 | age > 200",
    ],
)
def test_the_labels_on_screen_and_symbols_are_accepted(written):
    frame = trial().assign(visit=lambda f: f["marker"])
    labels = {"age": "Age (years)", "marker": "Gene variant", "visit": "A&E visit"}
    cohort = load_cohort(frame, covariates=list(labels))
    given = arms_given(written, cohort, Settings(label=labels, arm_label={"1": "Blue pill"}))[0]
    assert (given == frame.eval("age > 60 and marker == 1")).all()

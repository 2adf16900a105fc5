"""Rules that the user writes, against pandas."""

import numpy as np
import pytest

from ceitr_core import InputError, Settings, load_cohort
from ceitr_core.policy.own_criteria import arms_given
from tests.helpers import best_of_three, findings, quick, three_arms, trial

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


def test_a_rule_is_valued_on_the_same_scores_and_resamples():
    frame, rules = trial(600), ["marker = 1", "age > 0"]
    summary, scores = quick(frame, {"own_rule": rules}).summary(), findings(frame).scored.scores
    own = summary["own_rules"]
    assert own["marker = 1"]["mean_cost"]["estimate"] == pytest.approx(
        scores.cost[np.arange(600), frame["marker"]].mean()
    )
    assert own["marker = 1"]["treated_share"]["estimate"] == pytest.approx(frame["marker"].mean())
    assert own["age > 0"]["mean_nmb"] == pytest.approx(summary["mean_nmb"]["treat_all"])
    assert own["age > 0"]["over_learned_rule"]["low"] == pytest.approx(-summary["gain"]["over_treat_all"]["high"])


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

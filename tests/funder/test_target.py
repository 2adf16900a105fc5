"""The options for other patients, against a known truth and a slow obvious weighting."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from ceitr_core import InputError, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.reporting.views import NAMED
from ceitr_core.simulation.by_risk import by_risk
from tests.helpers import as_long, case, codes, findings, quick, three_arms, trial

FRAME = trial(600)
FIGURES = ["treated_share", "cost", "effect", "nmb", "held_out_gain"]


@pytest.fixture(scope="module")
def study():
    return quick(FRAME, {"own_rule": "age > 60"})


def asked(study, **settings):
    return quick(study.cohort, {"own_rule": "age > 60"} | settings, reuse=study)


def test_older_patients_have_their_known_truth_which_the_studys_interval_misses():
    rng = np.random.default_rng(0)
    cohort, everyone = by_risk(3000, rng).cohort(), by_risk(30_000, rng)
    weights = np.exp(0.12 * everyone.covariates["age"].to_numpy())
    weights /= weights.sum()
    truth, own = weights @ everyone.expected_nmb(50_000), quick(cohort)
    assert own.options().loc[1, "incremental_nmb_high"] < truth[1] - truth[0]
    file = everyone.covariates.iloc[rng.choice(30_000, 2000, p=weights)]
    for stated in ({"target": file}, {"target_means": {"age": weights @ everyone.covariates["age"]}}):
        none, everyone_treated = quick(cohort, stated, reuse=own).target().iloc[:2].itertuples()
        assert none.nmb_low < truth[0] < none.nmb_high
        assert everyone_treated.incremental_nmb_low < truth[1] - truth[0] < everyone_treated.incremental_nmb_high


def test_a_target_like_the_study_changes_nothing(study):
    by_means, by_file = asked(study, target_means={"age": FRAME["age"].mean()}), asked(study, target=FRAME)
    pd.testing.assert_frame_equal(by_means.target()[FIGURES], study.options()[FIGURES], rtol=1e-6)
    pd.testing.assert_frame_equal(by_file.target()[FIGURES], study.options()[FIGURES], rtol=0.02)
    summary = by_file.summary()["target"]
    assert (summary["patients"], summary["outside_range"]) == (600, 0)
    assert summary["effective_size"] == pytest.approx(600)


def test_the_check_is_the_scores_under_weights_found_by_bisection(study):
    older = asked(study, target_means="AGE=68")
    age = FRAME["age"].to_numpy() - 68.0
    weights = np.exp(brentq(lambda slope: np.exp(slope * age) @ age, -1, 1) * age)
    assert older.summary()["target"]["effective_size"] == pytest.approx(weights.sum() ** 2 / (weights @ weights), 1e-5)
    by_hand = np.average(findings_of(study).held_out.realised[:, 1], weights=weights)
    assert older.target().loc[1, "held_out_gain"] == pytest.approx(by_hand, rel=1e-5)
    assert older.target().iloc[-1]["treated_share"] == pytest.approx(np.average(age > -8, weights=weights), rel=1e-5)


def test_shares_are_matched_and_another_winner_is_named(study):
    result = findings_of(asked(study, target_means="marker=0.3,region:West=0.6"))
    for column, share in ((FRAME["marker"], 0.3), (FRAME["region"] == "West", 0.6)):
        assert np.average(column, weights=result.target.weights) == pytest.approx(share)
    barred = {"tailor": ["age"]}  # the model must still carry the marker to the target
    for marker, best in ((0, "treat_none"), (1, "treat_all")):
        there = quick(FRAME, {"target": FRAME.assign(marker=marker)}, **barred)
        assert there.summary()["target"]["best"] == best
        says_so = "another option is the best" in NAMED["target"].of(findings_of(there)).lead
        assert says_so == (there.summary()["recommendation"]["strategy"] != best)


def test_patients_beyond_the_study_are_counted_and_do_not_stop_the_run(study):
    far = asked(study, target=FRAME.assign(age=FRAME["age"] + 30))
    assert far.summary()["target"]["outside_range"] == pytest.approx((FRAME["age"] + 30 > 79).mean())
    assert {"target_beyond_study", "target_unbalanced"} <= codes(findings_of(far))


def test_several_arms_a_lifetime_and_a_rule_cost_on_a_small_study():
    frame = three_arms(150)
    settings = {"extrapolate": "weibull", "horizon": 10, "rule_cost": 70, "own_rule": "A if marker = 1"}
    free, costly = (quick(frame, settings | {"target": frame[:40], "rule_cost": each}, arms="all") for each in (0, 70))
    first, second = free.target().iloc[-1], costly.target().iloc[-1]
    assert second["cost"] - first["cost"] == pytest.approx(70)
    assert second["treated_share"] == pytest.approx(frame["marker"][:40].mean())
    assert costly.target()["probability"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": FRAME.drop(columns="marker")}, "--target.* no column 'marker'"),
        ({"target": FRAME.assign(age=np.nan)}, "--target.* no usable value of 'age'"),
        ({"target": FRAME.assign(age="old")}, "--target.*'age'"),
        ({"target": "absent.csv"}, "absent.csv"),
        ({"target_means": "age=95"}, "'age' a mean of 95.*40 to 79"),
        ({"target_means": "marker=40"}, "like 0.4"),
        ({"target_means": "region:West=0.7,region:South=0.6"}, "'region:West', 'region:South'.* out of reach"),
        ({"target_means": "weight=80"}, "names 'weight', but the covariates"),
        ({"target_means": "region=0.5"}, "such as region:"),
        ({"target_means": "age=old"}, "--target-means must be"),
        ({"target_means": "age=60", "target": FRAME}, "either a file"),
    ],
    ids=range(11),
)
def test_bad_input_is_named(study, settings, message):
    with pytest.raises(InputError, match=message):
        asked(study, **settings)


def test_a_target_may_have_a_row_per_visit_as_redcap_exports_it():
    analysis = quick(case("redcap_events.csv"), {"target": case("redcap_events.csv")})
    assert analysis.summary()["target"]["patients"] == len(analysis.cohort)
    np.testing.assert_allclose(findings_of(analysis).target.values, analysis.cohort.covariates.values)


def test_repeated_rows_each_count_but_visits_and_footnotes_do_not(study):
    resample = pd.concat([FRAME[:50], *[FRAME[:10]] * 5])
    footnote = pd.concat([FRAME[:50], pd.DataFrame({"id": ["Source: our registry"]})])
    for target, patients in ((resample, resample), (as_long(FRAME[:50]), FRAME[:50]), (footnote, FRAME[:50])):
        found = findings_of(asked(study, target=target)).target
        assert (found.patients, found.means["target"][0]) == (len(patients), pytest.approx(patients["age"].mean()))


def test_weights_that_lose_half_the_sample_point_to_a_target():
    for slope, warns in ((0.02, False), (0.15, True)):
        result = findings(load_cohort(FRAME.assign(w=np.exp(slope * FRAME["age"])), weights="w"))
        assert any("--target" in notice.message and "'w'" in notice.message for notice in result.warnings) == warns

"""The options for other patients, against a known truth and a slow obvious weighting."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from ceitr_core import InputError, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.reporting.views import NAMED
from ceitr_core.simulation.by_risk import by_risk
from ceitr_core.wording.headline import decision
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
    pd.testing.assert_frame_equal(by_means.target()[FIGURES][:3], study.options()[FIGURES][:3], rtol=1e-6)
    # A target values an own rule group by group, from other draws of the same posterior.
    pd.testing.assert_frame_equal(by_means.target()[FIGURES][3:], study.options()[FIGURES][3:], rtol=1e-3)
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


def test_shares_are_matched_and_the_advice_follows_the_target(study):
    result = findings_of(asked(study, target_means="marker=0.3,region:West=0.6"))
    for column, share in ((FRAME["marker"], 0.3), (FRAME["region"] == "West", 0.6)):
        assert np.average(column, weights=result.target.weights) == pytest.approx(share)
    barred = {"tailor": ["age"]}  # the model must still carry the marker to the target
    for marker, best in ((0, "treat_none"), (1, "treat_all")):
        there = quick(FRAME, {"target": FRAME.assign(marker=marker)}, **barred)
        assert there.summary()["target"]["best"] == best
        assert there.summary()["recommendation"]["strategy"] == best


def test_every_view_of_the_decision_is_about_the_target(study):
    there = asked(study, target=FRAME[(FRAME["marker"] == 1) | (FRAME.index % 4 == 0)], population=1000)
    summary, found, advised = there.summary(), findings_of(there), there.options().query("advised").iloc[0]
    share = FRAME[(FRAME["marker"] == 1) | (FRAME.index % 4 == 0)]["marker"].mean()
    assert summary["recommendation"]["treated_share"] == pytest.approx(share) == summary["groups"][1]["share"]
    assert summary["target"]["in_study"]["rule"]["treated_share"] == pytest.approx(FRAME["marker"].mean())
    assert decision(found)[0].startswith("For your patients")
    on_curve = there.acceptability().query("wtp == 50_000 and advised").iloc[0]
    assert on_curve[["nmb", "probability"]].tolist() == advised[["nmb", "probability"]].tolist()
    assert summary["further_trial"]["evpi"] == on_curve["evpi"]
    assert there.tornado()["advice_gain"][0] == pytest.approx(advised["gain"])
    assert there.compare({"Same": found.held_out.settings})["advice_gain"].item() == pytest.approx(advised["gain"])
    assert there.budget(1000, cap=1)["nmb"][0] == pytest.approx(1000 * advised["incremental_nmb"])
    assert summary["all_patients"]["nmb"] == pytest.approx(summary["incremental"]["nmb"])
    assert NAMED["plane"].of(found).note.endswith("about your patients.")
    assert NAMED["importance"].of(found).note.endswith("about the study's patients.")


def test_options_that_treat_the_same_patients_of_the_target_are_one(study):
    options = asked(study, target=FRAME[FRAME["age"] > 60]).summary()["options"]
    assert options["treat_all"]["same_as"] == ["age > 60"]


def test_blanks_in_a_targets_covariate_do_not_count_as_untreated(study):
    whole = trial(3000, seed=5).query("marker == 1 or index % 4 == 0")
    blanked = whole.assign(marker=whole["marker"].mask(np.random.default_rng(0).random(len(whole)) < 0.3))
    full, holed = (asked(study, target=each) for each in (whole, blanked))
    pd.testing.assert_frame_equal(holed.options()[FIGURES[:4]], full.options()[FIGURES[:4]], rtol=0.03)
    assert "target_blanks_filled" in codes(findings_of(holed)) - codes(findings_of(full))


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

"""How sure we are about who, and rules that serve every willingness to pay."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

from ceitr_core import Settings, analyze, apply_rule, load_cohort, save_results
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.rules.forest_wtps import ForestWtps
from ceitr_core.simulation.by_risk import by_severity
from ceitr_core.wording.formats import Units
from tests.helpers import QUICK, findings, quick, trial

NOT, CLOSE, WORTH = "clearly not worth treating", "too close to call", "clearly worth treating"


def three_kinds(patients=3000, seed=0):
    """At 10,000 a QALY, treatment loses 3,000, breaks even, or gains 3,000."""
    rng = np.random.default_rng(seed)
    kind, arm = rng.integers(3, size=patients), rng.integers(2, size=patients)
    qaly = 5 + arm * (0.4 + 0.3 * (kind - 1)) + rng.normal(0, 0.3, patients)
    frame = pd.DataFrame({"kind": np.array(list("ABC"))[kind], "age": rng.integers(40, 80, patients), "arm": arm})
    return frame.assign(cost=rng.gamma(4, 200, patients) + 4000 * arm, qaly=qaly)


@pytest.mark.parametrize("method", ["CRF-AIPW-P", "DT-AIPW-P", "Reg-naive"])
def test_patients_and_groups_are_sorted_into_three_classes(method, tmp_path):
    frame = three_kinds()
    analysis = quick(frame, {"wtp": 10_000, "method": method})
    called = analysis.patients()["full_rule_class"]
    assert (called == frame["kind"].map({"A": NOT, "B": CLOSE, "C": WORTH})).mean() > 0.95
    assert analysis.subgroups("kind")["class"].tolist() == [NOT, CLOSE, WORTH]
    assert analysis.summary()["full_rule"]["classes"] == pytest.approx(called.value_counts(normalize=True).to_dict())
    save_results(analysis, tmp_path, report=False)
    assert apply_rule(tmp_path / "rule.json", frame)["full_rule_class"].equals(called)


def test_with_no_effect_hardly_anyone_is_called():
    """A probability of `p` either way may be reached by chance in `2 (1 − p)` of cases, and no more."""
    frames = (three_kinds(300, seed).query("kind == 'B'") for seed in range(40))
    patients = pd.concat(quick(frame, {"wtp": 10_000, "folds": 2}).patients() for frame in frames)
    assert (patients["full_rule_probability"] < 0.975).mean() > 0.95
    assert (patients["full_rule_class"] == CLOSE).mean() > 0.9


@pytest.mark.parametrize("method", ["CRF-AIPW-P", "DT-AIPW-P", "CRF-AIPW-P-guided"])
def test_the_share_has_one_interval_and_the_curve_meets_the_headline(method):
    analysis, apart = (quick(trial(), {"method": method, "refits": 8, "wtp": 31_234}) for _ in range(2))
    summary, curve = apart.summary(), analysis.sweep().query("strategy == 'rule'").set_index("wtp")
    first = analysis.strategies().iloc[0]
    share = Estimate(**summary["full_rule"]["treated_share"])
    assert share.estimate == pytest.approx(apart.patients()["full_rule_cv"].mean())
    assert len(curve) > 50
    assert Estimate.in_row(curve.loc[31_234], "share") == share == Estimate.in_row(first, "treated_share")
    assert Estimate.in_row(curve.loc[31_234], "gain") == Estimate(**summary["full_rule"]["gain"]["over_best_arm"])


def test_the_shares_interval_from_draws_is_as_wide_as_repeating_the_trial_shows():
    cohorts = (by_severity(600, np.random.default_rng(seed)).cohort() for seed in range(30))
    shares = [findings(cohort, {"refits": 60, "trees": 10}).full_rule.treated_share() for cohort in cohorts]
    estimate, low, high = np.transpose([astuple(share) for share in shares])
    assert ((low <= estimate.mean()) & (estimate.mean() <= high)).sum() >= 26  # 95% gives fewer once in 60
    assert np.mean(high - low) < 1.5 * 3.92 * estimate.std(ddof=1)


def test_a_point_of_the_curve_is_a_fresh_analysis_at_that_wtp():
    cohort = load_cohort(trial())
    point = quick(cohort).sweep(0, 100_000).query("strategy == 'rule' and wtp == 2000")
    fresh = analyze(cohort, Settings(wtp=2000, **QUICK), lazy=True).summary()
    assert point["nmb"].item() == pytest.approx(fresh["full_rule"]["mean_nmb"]["rule"]["estimate"])


def test_between_two_forests_each_group_turns_at_its_own_break_even():
    """No noise: ten groups pay 1,000 for 0.1 to 1 QALYs."""
    gain, arm = 1 + np.arange(2000) % 10, np.arange(2000) // 10 % 2
    frame = pd.DataFrame({"stage": gain, "arm": arm, "cost": 500.0 + 1000 * arm, "qaly": 2 + arm * gain / 10})
    curve = quick(frame, propensity=0.5).sweep(130, 12_030).query("strategy == 'rule'")
    np.testing.assert_allclose(curve["share"], [(wtp * gain / 10 > 1000).mean() for wtp in curve["wtp"]])


def test_the_forests_wtps_follow_the_currency():
    contrasts = np.random.default_rng(0).normal([1, 900], [2, 5000], (200, 2, 2))
    np.testing.assert_allclose(
        ForestWtps.of(contrasts * [1, 7.3]).wtps, np.multiply(ForestWtps.of(contrasts).wtps, 7.3)
    )
    for wtp in (0, 10, 4000, 1e12):
        assert sum(ForestWtps.of(contrasts).shares(wtp).values()) == pytest.approx(1)


def test_the_value_of_information_is_rounded_to_what_the_resamples_support():
    found = [Units("$", "QALY").rough(*pair) for pair in ((3.81, 2.4), (2437, 21), (2437, 400), (0, 0))]
    assert found == ["under $9", "about $2,400", "about $2,000", "$0"]

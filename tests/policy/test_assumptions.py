"""Missing not at random, and hidden confounding, against known truths."""

import numpy as np
import pytest

from ceitr_core import InputError
from ceitr_core.api.analysis import findings_of
from ceitr_core.reporting.panels import assumptions
from ceitr_core.sensitivity.confounding import largest_bias
from simulators.confounded import TRUE_EFFECT, confounded
from simulators.untidy import COSTS, UTILITIES, quarterly_visits
from tests.helpers import case, findings, quick, three_arms, trial

WTP = 20_000


def test_the_true_departure_gives_back_the_true_result():
    """Those who leave, by chance, then have a utility 0.15 lower if treated, and cost 40% more if not."""
    rng = np.random.default_rng(0)
    frame = quarterly_visits(6000, rng).frame
    gone = np.logical_or.accumulate(rng.random((6000, 4)) < 0.15, axis=1)
    treated = (frame["arm"] == 1).to_numpy()[:, None]
    worse, dearer, seen = frame.copy(), frame.copy(), frame.copy()
    worse[UTILITIES[1:]] -= 0.15 * gone * treated
    dearer[COSTS] *= 1 + 0.4 * gone * ~treated
    seen[UTILITIES[1:]], seen[COSTS] = frame[UTILITIES[1:]].mask(gone), frame[COSTS].mask(gone)

    def nmb(data):
        return quick(data, {"wtp": WTP, "trees": 1}).options()["incremental_nmb"][1]

    analysis, complete = quick(seen, {"wtp": WTP, "trees": 1}), nmb(frame)
    effect = analysis.missing_not_at_random("effect", [0, 0.15])["incremental_nmb"]
    cost = analysis.missing_not_at_random("cost", [0, 40])["incremental_nmb"]
    assert effect[0] == cost[0] == pytest.approx(nmb(seen))
    assert effect[2] - effect[0] == pytest.approx(nmb(worse) - complete, rel=0.02)
    assert cost[1] - cost[0] == pytest.approx(nmb(dearer) - complete, rel=0.05)


def test_what_follows_censoring_counts_as_unobserved():
    frame = trial(4000)
    analysis = quick(frame, {"wtp": 1}, covariates=[])  # so that both means are of the treated arm's own patients
    table = analysis.missing_not_at_random("effect", [0, 1])["incremental_nmb"]
    unseen = (
        analysis.summary()["full_rule"]["mean_effect"]["treat_all"]["estimate"] - frame.query("arm == 1")["time"].mean()
    )
    assert table[0] - table[2] == pytest.approx(unseen, rel=0.1)
    table = analysis.missing_not_at_random("cost", [0, 100])["incremental_nmb"]
    recorded = frame.query("arm == 1").filter(like="cost_").sum(axis=1).mean()
    unseen = analysis.summary()["full_rule"]["mean_cost"]["treat_all"]["estimate"] - recorded
    assert table[0] - table[2] == pytest.approx(unseen, rel=0.1)


def test_the_sentence_gives_the_point_at_which_the_choice_tips():
    analysis = quick(case("dropout.csv"), {"wtp": WTP})
    verdict = assumptions.not_at_random(findings_of(analysis)).verdict
    tips = float(verdict.partition("were ")[2].split()[0])
    table = analysis.missing_not_at_random("effect", [0, 0.98 * tips, 1.02 * tips]).query("shift * shift_against == 0")
    assert (table["advice_lead"] < 0).sum() == 1


def test_what_does_not_apply_is_left_out():
    complete = quick(case("clean.csv"), randomised=True)
    assert assumptions.not_at_random(findings_of(complete)) is assumptions.confounding(findings_of(complete)) is None
    with pytest.raises(InputError, match="No effect went unobserved"):
        complete.missing_not_at_random()
    assert assumptions.confounding(findings(three_arms(), arms="all")).verdict


def test_the_bound_holds_the_bias_of_a_confounder_that_was_hidden():
    frame = confounded(8000, np.random.default_rng(1))
    known = quick(frame, {"wtp": 1}, covariates=["x1", "x2", "x3", "hidden"]).confounding(by_covariate=True)
    strength = known.set_index("covariate").loc["hidden"]
    found = quick(frame, {"wtp": 1}, covariates=["x1", "x2", "x3"]).confounding().iloc[0]
    share_of_outcome = strength["of_outcome"] / (1 + strength["of_outcome"])  # of the variance with it hidden
    bound = largest_bias(found["scale"], share_of_outcome, strength["of_arm"])
    assert TRUE_EFFECT < found["low"] < found["estimate"] < TRUE_EFFECT + bound
    assert largest_bias(found["scale"], found["robustness"], found["robustness"]) == pytest.approx(found["estimate"])


def test_the_bounds_are_those_of_doubleml():
    """Its figures for this cohort, from `python -m benchmarks.confounding` with DoubleML 0.11.4."""
    analysis = quick(confounded(5000, np.random.default_rng(0)), {"wtp": 1}, covariates=["x1", "x2", "x3"])
    found, x1 = analysis.confounding().iloc[0], analysis.confounding(by_covariate=True).iloc[0]
    ours = [found["estimate"], found["robustness"], largest_bias(found["scale"], 0.05, 0.05)]
    assert [*ours, x1["of_outcome"], x1["of_arm"]] == pytest.approx([0.739, 0.270, 0.120, 0.172, 0.089], abs=0.005)

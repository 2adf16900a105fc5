"""What happens to someone who does as the headline says, on cohorts with a known truth.

`python -m benchmarks.advice [gain|alike|shuffled|budget] [cohorts] [name ...]`. Gains are percentages of the
attainable gain over the best single arm, on new patients.
"""

import os
import sys
import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import covers, replicated, show
from ceitr_core import Analysis, Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.fitting.crossfit import cross_fit
from ceitr_core.policy.budget import Budget
from ceitr_core.rules.benefits import under
from ceitr_core.rules.certainty import CLEAR
from ceitr_core.rules.criteria import group_of, questions_of
from ceitr_core.settings import FOREST
from ceitr_core.simulation import by_risk, trials
from ceitr_core.simulation.replicate import Replicate
from ceitr_core.simulation.scenarios import PAPER
from simulators import help_and_harm
from simulators.several_arms import four_arms
from simulators.untidy import one_row_each, quarterly_visits

SEED = int(os.environ.get("CEITR_BENCHMARK_SEED", 2041))  # nothing was tuned on the default's cohorts
WTP, NEW_PATIENTS = 50_000.0, 20_000
COHORTS = {
    "By risk, 3,000": (by_risk.by_risk, 3000),
    "By risk, 1,000": (by_risk.by_risk, 1000),
    "By risk with a modifier, 3,000": (partial(by_risk.by_risk, modifier=0.6), 3000),
    "By severity, 600": (by_risk.by_severity, 600),
    "By severity, 300": (by_risk.by_severity, 300),
    "The paper's scenarios, 1,000": (None, 1000),
    "Three thresholds (`trial`), 3,000": (trials.hypertension, 3000),
    "U-shaped and confounded, 1,000": (trials.u_shaped, 1000),
    "Four arms, 4,000": (four_arms, 4000),
    "Adverse, 2,000": (by_risk.adverse, 2000),
    "Curves that cross, 2,000": (help_and_harm.curves_cross, 2000),
    "Helps and harms, with causes, 3,000": (help_and_harm.helps_and_harms, 3000),
    "Helps and harms, no causes, 3,000": (partial(help_and_harm.helps_and_harms, causes=False), 3000),
    "Two thresholds, 1,000": (help_and_harm.two_thresholds, 1000),
    "Two thresholds, 400": (help_and_harm.two_thresholds, 400),
    "U-shaped in a subgroup, 2,000": (help_and_harm.conditional_u, 2000),
}
ALIKE = {
    "No effect, confounded, 1,000": (trials.no_effect, 1000),
    "Suits all, confounded, 1,000": (trials.everyone_gains, 1000),
    "No effect at a price, 1,000": (partial(by_risk.by_risk, hazard_ratio=1.0), 1000),
    "No effect and no price, 1,000": (partial(by_risk.by_risk, hazard_ratio=1.0, price=0), 1000),
    "No effect and no price, 300": (partial(by_risk.by_severity, restored=0.0, price=0), 300),
    "Suits all, 100": (one_row_each, 100),
    "No effect, 24 clusters, 480": (partial(quarterly_visits, clusters=24, benefit=0.0), 480),
    "Suits all, 24 clusters, 480": (partial(quarterly_visits, clusters=24), 480),
    "No effect, dropout, 300": (partial(quarterly_visits, dropout=True, benefit=0.0), 300),
    "Suits all, dropout, 300": (partial(quarterly_visits, dropout=True), 300),
}
SHUFFLED = ("By risk, 1,000", "By severity, 300", "Two thresholds, 400", "Curves that cross, 2,000", "Four arms, 4,000")


def analysed(name, index):
    (draw, patients), wtp = (COHORTS | ALIKE)[name], WTP
    if draw is None:
        scenario = list(PAPER.values())[index % len(PAPER)]
        draw, wtp = scenario.draw, scenario.wtp
    rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), index])
    drawn = draw(patients, rng)
    replicate = Replicate(wtp, index, drawn, drawn.cohort(), draw(NEW_PATIENTS, rng))
    settings = Settings(wtp=wtp, horizon=drawn.horizon, discount_cost=0, seed=index, jobs=1)
    return replicate, findings_of(analyze(replicate.cohort, settings, lazy=True))


def follow(name, index):
    replicate, found = analysed(name, index)
    values, truth = replicate.values(replicate.new), replicate.new.expected_nmb(replicate.wtp)
    decision, single = found.decision, truth.mean(axis=0).max()
    group = group_of(decision.written.criteria, values)
    forest = cross_fit(found.cohort, replace(found.held_out.settings, method=FOREST), earlier=found.held_out.crossfit)
    given = {
        "Headline": decision.choice[group],
        "Criteria with no gate": found.evidence.adviser.best(decision.wtp)[group],
        "Full rule": found.held_out.final_rule.arms(values),
        "Forest alone": forest.rule(forest.final, replicate.wtp, guided=False).arms(values),
    }
    attainable = truth.max(axis=1).mean() - single
    row = {key: 100 * (replicate.true_value(arm) - single) / attainable for key, arm in given.items()}

    patients = Analysis(found).patients()
    clear = patients["full_rule_probability"].to_numpy() >= CLEAR
    wrong = patients["full_rule"].to_numpy() != replicate.drawn.expected_nmb(replicate.wtp).argmax(axis=1)
    rival = np.full(len(values), decision.options.rival_arm(decision.leading))
    true_gain = replicate.true_value(given["Headline"]) - replicate.true_value(rival)
    shares = {
        "Tailors": decision.tailors,
        "Expected gain covered": covers(decision.options.lead(decision.leading), true_gain),
        "Check disagrees": bool(decision.appraisal and not decision.appraisal.check_agrees),
        "Clear": clear.mean(),
        "Clear and wrong": (clear & wrong).mean(),
    }
    length = {"Conditions": len(questions_of(decision.written.criteria))}
    return [{"Trial": name} | row | length | {key: 100.0 * share for key, share in shares.items()}]


def gain(cohorts, names):
    groups = replicated(follow, names or COHORTS, cohorts).groupby("Trial", sort=False)
    show(groups.agg(lambda column: f"{column.mean():.1f} ± {column.sem():.1f}").iloc[:, :4])
    means = groups.mean().iloc[:, 4:]
    show(means.assign(**{"Wrong among the clear": 100 * means.pop("Clear and wrong") / means["Clear"]}))


def tailors(name, index):
    draw, patients = ALIKE[name]
    cohort = draw(patients, np.random.default_rng([SEED, zlib.crc32(name.encode()), index])).cohort()
    return _tailoring(name, analyze(cohort, Settings(wtp=WTP, discount_cost=0, seed=index, jobs=1), lazy=True))


def _tailoring(name, analysis):
    decision = findings_of(analysis).decision
    firmly = decision.tailors and not decision.is_weak
    return [{"Trial": name, "Tailors %": 100.0 * decision.tailors, "Firmly %": 100.0 * firmly}]


def tailors_on_noise(name, index):
    """Whole rows of covariates are shuffled, and the price is set where the two best arms tie."""
    (draw, patients), rng = COHORTS[name], np.random.default_rng([SEED, zlib.crc32(name.encode()), index])
    drawn = draw(patients, rng)
    cohort = replace(drawn, covariates=drawn.covariates.iloc[rng.permutation(patients)].reset_index(drop=True)).cohort()
    settings = Settings(wtp=WTP, horizon=drawn.horizon, discount_cost=0, seed=index, jobs=1)
    first = analyze(cohort, settings, lazy=True)
    arms = findings_of(first).study_arms
    arm, rival = arms.contest
    price = {cohort.arm_labels[arm]: arms.nmb[0, arm] - arms.nmb[0, rival]}
    return _tailoring(name, analyze(cohort, replace(settings, extra_cost=price), reuse=first, lazy=True))


def shuffled(cohorts, names):
    show(replicated(tailors_on_noise, names or SHUFFLED, cohorts).groupby("Trial", sort=False).mean())


def alike(cohorts, names):
    show(replicated(tailors, names or ALIKE, cohorts).groupby("Trial", sort=False).mean())


def spends(name, index):
    """The limit is a quarter of what treating everyone would cost."""
    replicate, found = analysed(name, index)
    costs = replicate.drawn.expected_cost - replicate.drawn.expected_cost[:, :1]
    limit = costs[:, 1].mean() / 4
    allocation = found.decision.allocation(Budget(1, limit))
    spent = allocation.reach * under(costs, allocation.choice[found.decision.written.group]).mean() / limit
    return [{"Trial": name, "Spent / limit": spent, "Over the limit %": 100.0 * (spent > 1)}]


def budget(cohorts, names):
    show(replicated(spends, names or ["By severity, 600", "By risk, 1,000"], cohorts).groupby("Trial").mean(), 2)


if __name__ == "__main__":
    for part in sys.argv[1:2] or ["gain", "alike", "shuffled", "budget"]:
        {"gain": gain, "alike": alike, "shuffled": shuffled, "budget": budget}[part](
            int(sys.argv[2]) if sys.argv[2:] else 64, sys.argv[3:]
        )

"""Several arms: the gain taken beside other forests on the same scores, coverage, and time by number of arms.

`python -m benchmarks.arms [quality|coverage|time] [replicates]`. Quality needs the `benchmarks` extra.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.common import covers, replicated, seconds, show
from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.fitting.scoring import working_models
from ceitr_core.policy.strategies import RULE
from ceitr_core.simulation.replicate import Plan, Replicate
from simulators.several_arms import four_arms

SEED, WTP = 2031, 50_000  # nothing was tuned on these cohorts
PLAN = Plan(("CRF-AIPW-P", "DT-AIPW-P", "Reg-naive"))
COHORTS = {
    "4 arms of 1,000": (4000, {}),
    "The same, confounded": (4000, {"confounded": True}),
    "4 arms of 250, the best two tied": (1000, {"tied": True}),
    "4 arms of 40": (160, {}),
}


def draw(name, index, new=20_000):
    (patients, design), rng = COHORTS[name], np.random.default_rng([SEED, list(COHORTS).index(name), index])
    drawn = four_arms(patients, rng, **design)
    return Replicate(WTP, index, drawn, drawn.cohort(), four_arms(new, rng, **design))


def value_of_rules(name, index):
    from econml.policy import PolicyForest
    from sklearn.ensemble import RandomForestRegressor

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        replicate = draw(name, index, 5000)
        new, cohort = replicate.new, replicate.cohort
        given = {method: rule.arms(replicate.values(new)) for method, rule in replicate.learn(PLAN).items()}
        nmb = working_models(cohort, Settings()).scores(np.arange(len(cohort))).nmb(WTP)
        coded = pd.get_dummies(pd.concat([replicate.drawn.covariates, new.covariates])).to_numpy(float)
        x, x_new = np.split(coded, [len(cohort)])
        options = {"n_estimators": PLAN.trees, "random_state": index, "n_jobs": 1}
        given["EconML policy forest"] = PolicyForest(**options).fit(x, nmb).predict(x_new)
        plain = RandomForestRegressor(**options, min_samples_leaf=20, max_features=0.5)
        given["Random forest"] = plain.fit(x, nmb - nmb.mean(axis=1, keepdims=True)).predict(x_new).argmax(axis=1)
    truth = new.expected_nmb(WTP)
    single, best = truth.mean(axis=0).max(), truth.max(axis=1).mean()
    taken = {method: 100 * (replicate.true_value(arm) - single) / (best - single) for method, arm in given.items()}
    return [{"Cohort": name, **taken}]


def quality(replicates=30):
    rows = replicated(value_of_rules, list(COHORTS)[:2], replicates)
    rows["Forest less EconML"] = rows["CRF-AIPW-P"] - rows["EconML policy forest"]
    show(rows.groupby("Cohort", sort=False).agg(lambda column: f"{column.mean():.1f} ± {column.sem():.1f}"))


def intervals_held(name, index):
    replicate = draw(name, index, 60_000)
    found = findings_of(
        analyze(
            replicate.cohort,
            Settings(wtp=WTP, horizon=10, discount_cost=0, method="CRF-AIPW-P", seed=index, jobs=1),
            lazy=True,
        )
    )
    comparison, arms = found.full_rule.comparison, replicate.new.expected_nmb(WTP).mean(axis=0)
    value = replicate.true_value(found.held_out.final_rule.arms(replicate.values(replicate.new)))
    increments = [covers(comparison.difference("nmb", arm, 0), arms[arm] - arms[0]) for arm in comparison.arms[1:]]
    row = {
        "Arm over reference": np.mean(increments),
        "Rule's NMB": covers(comparison.mean("nmb", RULE), value),
        "Gain over best arm": covers(comparison.gain, value - arms.max()),
    }
    return [{"Cohort": name} | {key: 100.0 * hit for key, hit in row.items()}]


def coverage(replicates=100):
    show(replicated(intervals_held, COHORTS, replicates).groupby("Cohort", sort=False).mean())


def time(repeats=3):
    """The same 4,000 patients, whose four arms are merged in pairs or halved at random."""
    rng = np.random.default_rng(SEED)
    frame = four_arms(4000, rng).wide()
    arm = pd.factorize(frame["arm"], sort=True)[0]
    taken = {}
    for count, merged in {2: arm // 2, 4: arm, 8: 2 * arm + rng.integers(2, size=len(arm))}.items():
        cohort = load_cohort(frame.assign(arm=merged), arms=list(range(count)), period=1)
        taken[count] = seconds(lambda cohort=cohort: analyze(cohort), repeats)
    table = pd.Series(taken, name="Seconds").rename_axis("Arms").to_frame()
    show(table.assign(**{"Times that of two": table["Seconds"] / taken[2]}))


if __name__ == "__main__":
    for part in sys.argv[1:2] or ["quality", "coverage", "time"]:
        {"quality": quality, "coverage": coverage, "time": time}[part](*map(int, sys.argv[2:]))

"""The true value of our forest's rules and of EconML's, from the same scores. Needs the `benchmarks` extra."""

import warnings

import numpy as np
import pandas as pd
from econml.grf import RegressionForest
from econml.policy import PolicyForest

from benchmarks.common import replicated, show
from ceitr_core import Settings
from ceitr_core.fitting.scoring import working_models
from ceitr_core.simulation.replicate import Plan, draw_replicate
from ceitr_core.simulation.scenarios import PAPER

PLAN = Plan(("CRF-AIPW-P",))
METHODS = [*PLAN.methods, "EconML policy forest", "EconML regression forest"]


def measure(name, index):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        replicate = draw_replicate(name, index, PLAN)
        new, cohort = replicate.new, replicate.cohort
        treated = {method: rule.arms(replicate.values(new)) for method, rule in replicate.learn(PLAN).items()}
        working = working_models(cohort, Settings(horizon=new.horizon))
        nmb = working.scores(np.arange(len(cohort))).nmb(replicate.wtp)
        coded = pd.get_dummies(pd.concat([replicate.drawn.covariates, new.covariates])).to_numpy(float)
        x, x_new = np.split(coded, [len(cohort)])
        options = {"n_estimators": PLAN.trees, "random_state": index, "n_jobs": 1}
        treated[METHODS[1]] = PolicyForest(**options).fit(x, nmb).predict(x_new) == 1
        treated[METHODS[2]] = RegressionForest(**options).fit(x, np.diff(nmb)[:, 0]).predict(x_new)[:, 0] > 0
    benefit = new.true_benefit(replicate.wtp)
    yardsticks = {"best": np.maximum(benefit, 0).mean(), "uniform": max(benefit.mean(), 0)}
    return [{"Scenario": name, **yardsticks, **{method: (benefit * arm).mean() for method, arm in treated.items()}}]


def attained(rows):
    """Per cent of the attainable gain; where there is none, the per cent of the average benefit lost, negated."""
    best, uniform = rows["best"].mean(), rows["uniform"].mean()
    regret = 100 * rows[METHODS].rsub(rows["best"], axis=0)
    gains = 100 - regret / (best - uniform) if best > 1.001 * uniform else -regret / best
    return gains.apply(lambda column: f"{column.mean():.1f} ± {column.sem():.1f}")


if __name__ == "__main__":
    extra = replicated(measure, ["trial", "u-shape", "everyone-gains"], 100)
    paper = replicated(measure, PAPER, 3)
    paper["Scenario"] = "paper, WTP " + paper["Scenario"].str.split("-").str[2]
    show(pd.concat([paper, extra]).groupby("Scenario", sort=False).apply(attained, include_groups=False))

"""Bias, error and coverage on small and untidy trials with a known truth, beside the standard analysis.

`python -m benchmarks.untidy [trials] [scenario ...]`. Each trial is analysed without `--randomised`, and with it.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.common import replicated, show
from ceitr_core import Settings
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.scoring import ScoreInputs, score_held_out
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.propensity import fit_propensity
from simulators.standard import standard_analysis
from simulators.untidy import UNTIDY

SEED = 2027  # nothing was tuned on these trials


def estimate(cohort, settings):
    scores = score_held_out(ScoreInputs.of(cohort, settings)).scores
    table = intervals(Bootstrap.of(cohort, settings).means(scores.contrasts[:, 0]))
    return table.assign(outcome=["effect", "cost"]).join(
        pd.DataFrame([scores.effect.mean(axis=0), scores.cost.mean(axis=0)], columns=["control", "treated"])
    )


def measure(name, index):
    scenario = UNTIDY[name]
    drawn = scenario.draw(scenario.patients, np.random.default_rng([SEED, list(UNTIDY).index(name), index]))
    settings = Settings(seed=index, jobs=1, **scenario.settings)
    estimated = declared = estimate(drawn.cohort(), settings)
    # If no propensity model passed its test, the arms' shares were used, and declaring them changes nothing.
    if scenario.randomised and fits_propensity(drawn.cohort()):
        declared = estimate(drawn.cohort(randomised=True), settings)
    tables = {"no": estimated, **({"yes": declared} if scenario.randomised else {})}
    table = pd.concat({key: each.assign(standard=standard_analysis(drawn)) for key, each in tables.items()})
    return table.assign(randomised=table.index.get_level_values(0)).to_dict("records")


def fits_propensity(cohort):
    return np.ptp(fit_propensity(Predictors.of(cohort), cohort.units), axis=0).any()


def summary(rows, truth):
    """`truth` holds the control's and the treated's mean."""
    true = truth[1] - truth[0]
    error, rms = rows["estimate"] - true, lambda errors: np.sqrt((errors**2).mean())
    arms = 100 * (rows[["control", "treated"]].mean() / truth - 1)
    return {
        "Bias / SD": error.mean() / error.std(),
        "Covered %": 100 * ((rows["low"] <= true) & (true <= rows["high"])).mean(),
        "RMSE / standard's": rms(error) / rms(rows["standard"] - true),
        "Worse arm's bias %": arms.iloc[arms.abs().argmax()],
    }


def accuracy(name, trials):
    rows, truth = replicated(measure, [name], trials), dict(zip(("effect", "cost"), UNTIDY[name].truth(), strict=True))
    found = {
        (name, randomised, outcome): summary(own, truth[outcome])
        for (randomised, outcome), own in rows.groupby(["randomised", "outcome"], sort=False)
    }
    return pd.DataFrame(found).T.rename_axis(["Scenario", "--randomised", "Increment"])


if __name__ == "__main__":
    for chosen in sys.argv[2:] or UNTIDY:
        show(accuracy(chosen, int(sys.argv[1]) if sys.argv[1:] else 200), 2)

"""Trials seen for 3 years and valued over 25: bias and coverage of the increments, and the time that a tail adds.

`python -m benchmarks.lifetime [trials]`
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.common import covers, replicated, seconds, show
from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.policy.strategies import RULE
from ceitr_core.simulation.short_trials import SETTINGS, short_trial
from ceitr_core.simulation.trials import hypertension

SEED, WTP = 2035, 30_000  # nothing was tuned on these trials
# The trial's size and design, and what it is extrapolated by.
CASES = {
    "Weibull, 600": (600, {}, ("weibull", "auto")),
    "Weibull with a modifier, 1,200": (1200, {"modified": True}, ("weibull",)),
    "Weibull, 200": (200, {}, ("weibull",)),
    "Log-normal, 600": (600, {"family": "lognormal"}, ("lognormal", "weibull", "auto")),
    "Ageing, 600": (600, {"family": "ageing"}, ("auto",)),
}


def measure(name, index):
    (patients, design, choices), rng = CASES[name], np.random.default_rng([SEED, list(CASES).index(name), index])
    cohort = short_trial(patients, rng, **design).cohort()
    new = short_trial(100_000, rng, **design)
    rows = []
    analysis = None
    nmb = WTP * new.effect - new.cost
    values = new.frame[list(cohort.covariates.names)].assign(sex=lambda f: f["sex"] == "M").to_numpy(float)
    for choice in choices:
        settings = Settings(
            wtp=WTP, extrapolate=choice, method="CRF-AIPW-P", trees=40, folds=5, seed=index, jobs=1, **SETTINGS
        )
        analysis = analyze(cohort, settings, reuse=analysis, lazy=True)
        comparison, row = findings_of(analysis).comparison, {"Truth": name, "Fitted": choice}
        for outcome in ("effect", "cost"):
            found, truth = comparison.difference(outcome, 1, 0), np.diff(getattr(new, outcome).mean(axis=0)).item()
            row |= {f"{outcome} error": found.estimate - truth, f"{outcome} covered": covers(found, truth)}
        value = nmb[np.arange(len(nmb)), findings_of(analysis).held_out.final[0].arms(values)].mean()
        row["rule covered"] = covers(comparison.mean("nmb", RULE), value)
        rows.append(row | {"gain covered": covers(comparison.gain, value - nmb.mean(axis=0).max())})
    return rows


def accuracy(trials):
    groups = replicated(measure, CASES, trials).groupby(["Truth", "Fitted"], sort=False)
    means = groups.mean()
    bias = (means.filter(like="error") / groups.std().filter(like="error")).add_suffix(" / SD")
    show(pd.concat([bias, 100 * means.filter(like="covered")], axis=1), 2)


def time():
    cohort = load_cohort(hypertension(3000, np.random.default_rng(SEED)).wide(), period=1)
    settings = {"Observed": Settings(), "auto, 40 years": Settings(extrapolate="auto", horizon=40)}
    taken = {name: seconds(lambda each=each: analyze(cohort, each).summary()) for name, each in settings.items()}
    show(pd.Series(taken, name="Seconds").rename_axis("Analysis").to_frame())


if __name__ == "__main__":
    accuracy(int(sys.argv[1]) if sys.argv[1:] else 200)
    time()

"""Stroke trials whose true inputs are drawn from the stated distributions: coverage, and the wait for a changed input.

`python -m benchmarks.inputs [trials]`
"""

import os
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import covers, replicated, seconds, show
from ceitr_core import Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.results.patients import recommender
from ceitr_core.rules.benefits import under
from simulators.strokes import INPUTS, SETTINGS, stroke_trial, true_inputs

SEED = int(os.environ.get("CEITR_BENCHMARK_SEED", 5171))  # nothing was tuned on the default's trials
POPULATION = 50_000
FIXED = {name: (mean, 0) for name, (mean, _) in INPUTS.items()}
KINDS = {"100": (100, INPUTS), "600": (600, INPUTS), "3,000": (3000, INPUTS), "3,000, inputs fixed": (3000, FIXED)}


def coverage(name, index):
    (patients, stated), rng = KINDS[name], np.random.default_rng([SEED, KINDS[name][0], index])
    inputs = true_inputs(rng)
    drawn, everyone = stroke_trial(patients, rng, inputs), stroke_trial(POPULATION, rng, inputs)
    settings = Settings(**SETTINGS | {"inputs": stated, "subgroup": "marker = 1"}, seed=index, jobs=1)
    analysis = analyze(drawn.cohort(), settings, lazy=True)
    found, nmb = findings_of(analysis), settings.wtp * everyone.effect - everyone.cost
    options, leading, gain = found.decision.options, found.decision.leading, np.diff(nmb)[:, 0]
    given = recommender(found).advise(
        everyone.frame[list(found.cohort.covariates.names)].replace({"F": 0, "M": 1}).to_numpy(float)
    )
    advised = under(nmb, given["advice"].to_numpy(int)).mean()
    checks = {
        "mean cost": (options.mean("cost", 0), everyone.cost[:, 0].mean()),
        "mean effect": (options.mean("effect", 0), everyone.effect[:, 0].mean()),
        "incremental cost": (options.difference("cost", 1, 0), np.diff(everyone.cost).mean()),
        "incremental effect": (options.difference("effect", 1, 0), np.diff(everyone.effect).mean()),
        "incremental NMB": (options.difference("nmb", 1, 0), gain.mean()),
        "advice's gain": (options.lead(leading), advised - nmb[:, options.rival_arm(leading)].mean()),
        "marker's NMB": (
            Estimate.in_row(analysis.subgroup().iloc[0], "nmb"),
            gain[everyone.frame["marker"] == 1].mean(),
        ),
    }
    attained = (advised - nmb.mean(axis=0).max()) / (nmb.max(axis=1).mean() - nmb.mean(axis=0).max())
    return [{"Patients": name, **{key: covers(*pair) for key, pair in checks.items()}, "gain attained": attained}]


def wait():
    cohort, settings = stroke_trial(3000, np.random.default_rng(SEED)).cohort(), Settings(**SETTINGS)
    (first := analyze(cohort, settings, lazy=True)).options()

    def changed(name):
        inputs = INPUTS | {name: (1.1 * INPUTS[name][0], INPUTS[name][1])}
        return seconds(lambda: analyze(cohort, replace(settings, inputs=inputs), reuse=first, lazy=True).options(), 1)

    show(pd.Series({name: changed(name) for name in INPUTS}, name="Seconds").rename_axis("Changed").to_frame(), 2)


if __name__ == "__main__":
    if trials := int(sys.argv[1]) if sys.argv[1:] else 100:
        show(100 * replicated(coverage, KINDS, trials).groupby("Patients", sort=False).mean(), 0)
    wait()

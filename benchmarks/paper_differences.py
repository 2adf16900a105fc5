"""Why some as-published figures differ from the printed ones: two changes, tried alone and together.

Both follow the authors' public program rather than the paper's text. Neither is used by the product.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benchmarks.common import replicated, show
from ceitr_core.scores import published
from ceitr_core.simulation import paper
from ceitr_core.simulation.replicate import BEST_CASE, Plan, run_replicate
from ceitr_core.simulation.scenarios import PAPER, select
from ceitr_core.simulation.tables import NMB_UNIT, printed_figures

NAMES = ["TM-small-50K-20", "TM-small-50K-50", "TM-small-50K-70", "TM-large-100K-70", "T-large-100K-70"]
PLAN = Plan(("CRF-AIPW-P", "DT-AIPW-P", "CRF-IPW-P", "CRF-AIPW-NP", "Reg-naive"), as_published=True)
UNCENSORED = published.PublishedWeights._uncensored


def per_interval_chance(self, *arguments):
    """The chance of staying through one interval, in place of the chance of staying until its end."""
    with patch.object(published, "CENSORING_FLOOR", 1e-300):
        cumulative = UNCENSORED(self, *arguments)
    return np.maximum(np.exp(np.diff(np.log(cumulative), prepend=0.0)), 0.05)


def shared_draw(design, drawn, baseline):
    """Censoring times with no five-year floor, from the same random number as survival."""
    x = drawn.covariates.to_numpy()
    return drawn.survival[:, 0] * paper._hazards(x, design.heterogeneity)[:, 0] / (baseline * paper._censoring_risk(x))


@cache
def baseline_for(design):
    drawn = design.draw(30_000, np.random.default_rng(0))
    end = np.minimum(drawn.survival[np.arange(30_000), drawn.arm], paper.HORIZON)
    return brentq(lambda h: (shared_draw(design, drawn, h) < end).mean() - design.censored / 100, 1e-6, 1e3)


def with_their_censoring(scenario):
    design = scenario.draw.__self__

    def draw(patients, rng):
        drawn = design.draw(patients, rng)
        return replace(drawn, censoring=shared_draw(design, drawn, baseline_for(design)))

    return replace(scenario, draw=draw)


def measure(name, index):
    rows = []
    for change in ("As built", "Their censoring", "Their weights", "Both"):
        with ExitStack() as stack:
            if change in ("Their censoring", "Both"):
                scenarios = "ceitr_core.simulation.scenarios.SCENARIOS"
                stack.enter_context(patch.dict(scenarios, {name: with_their_censoring(PAPER[name])}))
            if change in ("Their weights", "Both"):
                stack.enter_context(patch.object(published.PublishedWeights, "_uncensored", per_interval_chance))
            rows += [row | {"change": change} for row in run_replicate(name, index, PLAN)]
    return [row for row in rows if row["method"] in PLAN.methods]


def best_cases():
    rows = {}
    for name in select(["*K-0"]):
        scenario, rng = PAPER[name], np.random.default_rng(0)
        means = [scenario.draw(50_000, rng).drawn_nmb(scenario.wtp).max(axis=1).mean() for _ in range(20)]
        rows[name.removesuffix("-0")] = np.mean(means), printed_figures().loc[(name, BEST_CASE), "paper_nmb"]
    return pd.DataFrame(rows, index=pd.Index(["A million patients", "Printed"], name="Best case")) / NMB_UNIT


if __name__ == "__main__":
    from benchmarks.paper_differences import measure as importable  # workers cannot patch a copy of __main__

    show(best_cases(), 2)
    table = replicated(importable, NAMES, 20).pivot_table("accuracy", ["scenario", "method"], "change", sort=False)
    show(table.assign(Printed=printed_figures()["paper_accuracy"]))

"""Trials seen for 3 years and valued over 25 or 40: bias and coverage, and the time that extrapolating adds.

`python -m benchmarks.lifetime [trials] [name ...]`
"""

import os
import sys
import zlib
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import covers, replicated, seconds, show
from ceitr_core import Settings, analyze, load_cohort
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.sensitivity.not_at_random import departures
from ceitr_core.simulation.trials import hypertension
from simulators.short_trials import SETTINGS, short_trial

SEED = int(os.environ.get("CEITR_BENCHMARK_SEED", 2043))  # nothing was tuned on the default's trials
WTP, POPULATION, IMPUTATIONS = 30_000, 400_000, 5
LIFETIME = {"horizon": 40, "general_mortality": True}
DRUG = LIFETIME | {"drug": 12_000, "drug_years": 2, "dying": 8000}


@dataclass(frozen=True)
class Case:
    """`truth` changes the design for the population whose outcomes the settings ask about."""

    design: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    patients: int = 600
    truth: dict = field(default_factory=dict)
    imputed: bool = False


CASES = {
    "Weibull, by `auto`": Case(settings={"extrapolate": "auto"}),
    "Weibull, 200 patients": Case(patients=200),
    "Log-normal, by `weibull`": Case({"family": "lognormal"}),
    "Log-normal, by `auto`": Case({"family": "lognormal"}, {"extrapolate": "auto"}),
    "A drug stops at year 2": Case(DRUG),
    "The same, with one arm's `--tail-cost`": Case(DRUG, {"tail_cost": {"1": 2500}}),
    "The same, at half the price": Case(DRUG, {"scale_cost": {"drug": -50}}, truth={"drug": 6000}),
    "A drug stops at year 5, as stated": Case(DRUG | {"drug_years": 5}, {"treatment_years": 5}),
    "U-shaped benefit, 1,200 patients": Case(LIFETIME | {"u_shaped": True}, patients=1200),
    "U-shaped benefit, 12,000 patients": Case(LIFETIME | {"u_shaped": True}, patients=12_000),
    "Nobody differs": Case({"alike": True, "horizon": 40}),
    "Unobserved utility is 0.10 lower": Case(LIFETIME | {"blank": 0.3, "worse": 0.1}),
    "20% and 35% are cured, by `auto`": Case(LIFETIME | {"family": "cure"}, {"extrapolate": "auto"}),
    "Utility falls with age": Case(LIFETIME | {"ageing": True}, {"age_utility": True}),
    "The effect ends at year 5": Case(LIFETIME | {"wanes_at": 5}, {"waning": (5, 5)}),
    "Imputed 5 times": Case(LIFETIME, imputed=True),
}


def subgroup(frame):
    """A middle quarter of the score if there is one, and otherwise those with the marker."""
    return (frame["score"].between(0, 0.5) if "score" in frame else frame["marker"] == 1).to_numpy()


def truth(name):
    case = CASES[name]
    drawn = short_trial(POPULATION, np.random.default_rng(0), **case.design | case.truth)
    effect, cost = np.diff(drawn.effect)[:, 0], np.diff(drawn.cost)[:, 0]
    return effect.mean(), cost.mean(), (WTP * effect - cost)[subgroup(drawn.frame)].mean()


def imputed(drawn, rng):
    """Half of the late costs are lost, and drawn again by the approximate Bayesian bootstrap within arm and period."""
    frame, copies = drawn.frame, []
    lost = rng.random(len(frame)) < 0.5
    late = {f"cost_{period}": frame["follow_up_years"] >= period / 2 for period in (4, 5, 6)}
    for number in range(IMPUTATIONS):
        copy = frame.assign(imputation=number + 1)
        for arm in (0, 1):
            inside = (frame["arm"] == arm) & late["cost_6"]
            donors = frame.loc[inside & ~lost, list(late)].to_numpy()
            pool = donors[rng.integers(len(donors), size=len(donors))]
            copy.loc[inside & lost, list(late)] = pool[rng.integers(len(pool), size=(inside & lost).sum())]
        copies.append(copy)
    return load_cohort(pd.concat(copies), **drawn.roles)


def measure(truths, name, index):
    case, rng = CASES[name], np.random.default_rng([SEED, zlib.crc32(name.encode()), index])
    drawn = short_trial(case.patients, rng, **case.design)
    chosen = SETTINGS | {"extrapolate": "weibull", "horizon": case.design.get("horizon", 25)} | case.settings
    chosen |= {} if case.design.get("general_mortality") else {"life_table": "none"}
    settings = Settings(wtp=WTP, trees=30, folds=5, bootstrap=400, seed=index, jobs=1, **chosen)
    found = findings_of(analyze(imputed(drawn, rng) if case.imputed else drawn.cohort(), settings, lazy=True))
    inside, lost = subgroup(drawn.frame), 0.0
    effect = np.diff(found.full_rule.comparison.effect[:, :2])[:, 0]
    if worse := case.design.get("worse"):
        lost = worse * np.diff(departures(found).losses["effect"].sum(axis=2)[:, :2])[:, 0]
    estimates = {
        "effect": Estimate.of(effect - lost / WTP),
        "cost": found.full_rule.comparison.difference("cost", 1, 0),
        "subgroup, held out": Estimate.of(found.held_out.by_arm(inside)[:, 1] - lost),
        "subgroup, expected": Estimate.of(net_benefits(found.expectation.within(inside), WTP)[:, 1] - lost),
    }
    row = {"Truth": name, "Says that benefit varies": 100.0 * (found.full_rule.heterogeneity().p_value < 0.05)}
    for (key, estimate), true in zip(estimates.items(), [*truths[name], truths[name][-1]], strict=True):
        row |= {f"{key} error": estimate.estimate - true, f"{key} covered": 100.0 * covers(estimate, true)}
    return [row]


def accuracy(trials, names):
    truths = {name: truth(name) for name in names or CASES}
    groups = replicated(partial(measure, truths), truths, trials).groupby("Truth", sort=False)
    means = groups.mean()
    bias = (means.filter(like="error") / groups.std().filter(like="error")).add_suffix(" / SD")
    show(pd.concat([bias, means.filter(like="covered"), means["Says that benefit varies"]], axis=1), 2)


def time():
    cohort = load_cohort(hypertension(3000, np.random.default_rng(SEED)).wide(), period=1, life_table="uk")
    settings = {"Observed": Settings(), "auto, 40 years": Settings(extrapolate="auto", horizon=40)}
    taken = {name: seconds(lambda each=each: analyze(cohort, each).summary()) for name, each in settings.items()}
    show(pd.Series(taken, name="Seconds").rename_axis("Analysis").to_frame())


if __name__ == "__main__":
    if sys.argv[1:] != ["time"]:
        accuracy(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:])
    if len(sys.argv) < 2 or sys.argv[1] == "time":
        time()

"""Trials with a review visit: the gain attained, false stopping, bias and coverage.

`python -m benchmarks.review [trials] [kinds]`
"""

import os
import sys
import warnings
import zlib

import numpy as np

from benchmarks.common import covers, replicated, show
from ceitr_core import InputError, Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.rules.criteria import group_of
from simulators.reviews import BASELINE, WTP, Design, review_trial

SEED = int(os.environ.get("CEITR_BENCHMARK_SEED", 8861))  # nothing was tuned on the default's trials
POPULATION = 30_000
KINDS = {
    "randomised": (1600, Design(), WTP),
    "randomised, complete": (1600, Design(deaths=0, censoring=0), WTP),
    "prognosis only": (1600, Design(prognosis_only=True), WTP),
    "prognosis only, at the break-even price": (1600, Design(prognosis_only=True), 34_000),
    "registry": (1600, Design("registry"), WTP),
    "registry, with dropout after stopping": (1600, Design("registry", dropout=0.5), WTP),
    "a biomarker predicts response": (3000, Design(selective=2.5), WTP),
    "randomised, 300": (300, Design(), WTP),
    "randomised, 100": (100, Design(), WTP),
}


def population(name):
    """Fresh patients; and the true NMB of the best regime that cuts the biomarker and the marker once each."""
    _, design, wtp = KINDS[name]
    everyone = review_trial(POPULATION, np.random.default_rng(SEED), design)
    biomarker, marker = (everyone.patients[each].to_numpy() for each in ("biomarker", "response"))
    cuts = [(low, high) for low in (-9, *np.arange(-1.5, 1.6, 0.25), 9) for high in (-99, *range(20, 48, 2), 999)]
    return everyone, max(everyone.value(1 * (biomarker > low), 1 * (marker > high), wtp) for low, high in cuts)


def one_trial(name, index):
    (patients, design, wtp), (everyone, best) = KINDS[name], population(name)
    trial = review_trial(patients, np.random.default_rng([SEED, zlib.crc32(name.encode()), index]), design)
    try:
        analysis = analyze(trial.cohort(), Settings(wtp=wtp, seed=index, jobs=1), lazy=True)
        analysis.options()
    except InputError:
        return [{"Trial": name, "Refused": 100.0}]
    decision = findings_of(analysis).decision
    with warnings.catch_warnings(action="ignore"):
        advice = analysis.predict(everyone.patients)
    goes_on = 1 * (advice["review_advice"] == "continue").to_numpy()
    values = everyone.patients[BASELINE].replace({"F": 0, "M": 1}).to_numpy(float)
    starts = decision.regime.starts[group_of(decision.written.criteria, values)]
    truth, none = everyone.value(starts, goes_on, wtp), everyone.value(0, 0, wtp)
    single = max(none, everyone.value(1, 1, wtp))
    advised = truth if decision.reviews else everyone.value(advice["advice"].to_numpy(int), everyone.went_on, wtp)
    option = analysis.options().set_index("option").loc["review"]
    found = Estimate.in_row(option, "incremental_nmb")
    return [
        {
            "Trial": name,
            "Refused": 0.0,
            "gain": advised - single,
            "attainable": best - single,
            "Review advised": 100.0 * decision.reviews,
            "Stops some": 100.0 * (option["stopped_share"] > 0),
            "By criteria": 100.0 * (0 < option["stopped_share"] < 1),
            "error": found.estimate - (truth - none),
            "Coverage": 100.0 * covers(found, truth - none),
        }
    ]


if __name__ == "__main__":
    trials, kinds = int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or KINDS
    by_kind = replicated(one_trial, kinds, trials).groupby("Trial", sort=False)
    table = by_kind.mean()
    table["Gain attained"] = 100 * table["gain"] / table["attainable"].where(table["attainable"] > 1)
    table["Bias, in hundredths of an SD"] = 100 * table["error"] / by_kind["error"].std()
    show(table.drop(columns=["attainable", "error"]), 0)

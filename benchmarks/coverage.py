"""How often the 95% intervals of a default analysis hold the truth: the final rule's value on new patients."""

import sys

import numpy as np

from benchmarks.common import covers, replicated, show
from ceitr_core import Settings, analyze
from ceitr_core.analysis import findings_of
from ceitr_core.policy.strategies import RULE, TREAT_ALL, TREAT_NONE
from ceitr_core.simulation.replicate import Plan, draw_replicate
from ceitr_core.simulation.scenarios import SCENARIOS

NAMES = ["TM-small-50K-50", "trial", "everyone-gains", "no-effect"]
POPULATION = 60_000  # enough that the truth's own error is small beside the intervals


def measure(name, index):
    replicate = draw_replicate(name, index, Plan())
    settings = Settings(wtp=replicate.wtp, horizon=replicate.drawn.horizon, seed=replicate.seed, jobs=1)
    findings = findings_of(analyze(replicate.cohort, settings, lazy=True))
    population = SCENARIOS[name].draw(POPULATION, np.random.default_rng([1, replicate.seed]))
    treated = findings.rule().arms(replicate.values(population))
    none, everyone = population.expected_nmb(replicate.wtp).T
    value, comparison, share = np.where(treated, everyone, none).mean(), findings.comparison, findings.treated_share()
    row = {
        "Mean NMB": covers(comparison.mean("nmb", RULE), value),
        "Gain over everyone": covers(comparison.difference("nmb", RULE, TREAT_ALL), value - everyone.mean()),
        "Gain over no one": covers(comparison.difference("nmb", RULE, TREAT_NONE), value - none.mean()),
        "Share, final rule": covers(share, treated.mean()),
        "Share, best rule": covers(share, (everyone > none).mean()) if (everyone != none).any() else np.nan,
        "Claims a gain": comparison.tailoring_pays,
        "Claims heterogeneity": findings.heterogeneity().p_value < 0.05,
    }
    return [{"Scenario": name} | {key: 100.0 * hit for key, hit in row.items()}]


if __name__ == "__main__":
    show(replicated(measure, NAMES, int(sys.argv[1]) if sys.argv[1:] else 200).groupby("Scenario", sort=False).mean())

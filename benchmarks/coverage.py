"""Default analyses of cohorts with a known truth: what their intervals hold, and how often their claims are wrong.

`python -m benchmarks.coverage [replicates] [scenario ...]`. A rule's truth is the final rule's, on new patients.
"""

import sys
import zlib

import numpy as np
import pandas as pd

from benchmarks.common import covers, replicated, show
from ceitr_core import Settings, analyze
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import bands
from ceitr_core.policy.strategies import RULE
from ceitr_core.rules.certainty import TOO_CLOSE, class_names
from ceitr_core.simulation.replicate import Replicate
from ceitr_core.simulation.scenarios import SCENARIOS

SEED = 2033  # nothing was tuned on these cohorts
COHORTS = {
    "TM-small-50K-50": ("TM-small-50K-50", 1000),
    "trial": ("trial", 3000),
    "trial, 400 patients": ("trial", 400),
    "u-shape": ("u-shape", 1000),
    "everyone-gains": ("everyone-gains", 1000),
    "no-effect": ("no-effect", 1000),
}
POPULATION, SHUFFLED = 40_000, 4000  # enough that the truth's own error is small beside the intervals


def measure(name, index, seed=SEED):
    scenario, rng = SCENARIOS[COHORTS[name][0]], np.random.default_rng([seed, zlib.crc32(name.encode()), index])
    drawn = scenario.draw(COHORTS[name][1], rng)
    replicate = Replicate(scenario.wtp, index, drawn, drawn.cohort(), scenario.draw(POPULATION, rng))
    analysis = analyze(
        replicate.cohort,
        Settings(wtp=scenario.wtp, horizon=drawn.horizon, discount_cost=0, seed=index, jobs=1),
        lazy=True,
    )
    found, values = findings_of(analysis), replicate.values(replicate.new)
    value, arms = (
        replicate.true_value(found.held_out.final_rule.arms(values)),
        replicate.new.expected_nmb(scenario.wtp).mean(axis=0),
    )
    row = {
        "Scenario": name,
        "Rule's NMB": covers(found.full_rule.comparison.mean("nmb", RULE), value),
        "Gain": covers(found.full_rule.comparison.gain, value - arms.max()),
        "p": found.full_rule.heterogeneity().p_value,
        **found.full_rule.treated_share().named("share"),
    }
    return [
        row | importance_held(found.full_rule.importance(), found, replicate, values, rng) | calls(analysis, replicate)
    ]


def importance_held(table, found, replicate, values, rng):
    values, benefit = values[:SHUFFLED], replicate.new.true_benefit(replicate.wtp)[:SHUFFLED]
    given, truths = found.held_out.final_rule.arms(values), {}
    for column, name in enumerate(found.cohort.tailor):
        shuffled = values.copy()
        shuffled[:, column] = rng.permutation(values[:, column])
        truths[name] = (benefit * (given - found.held_out.final_rule.arms(shuffled))).mean()
    table = table.assign(truth=pd.Series(truths))
    held = (table["low"] - 1e-6 <= table["truth"]) & (table["truth"] <= table["high"] + 1e-6)
    return {"Importance": held.mean(), "Importance, top two": held[:2].mean(), "table": table}


def calls(analysis, replicate):
    """For patients and subgroups: the share called clear, and the share called clear and wrong."""
    benefit, names = replicate.drawn.true_benefit(replicate.wtp), list(class_names(analysis.cohort.arm_labels))
    covariates = analysis.cohort.covariates
    groups, held = [], []
    for name in covariates.names[:4]:
        member = bands(covariates, name, 4)[0]
        for number, row in analysis.subgroups(name).dropna(subset="nmb").iterrows():
            truth = benefit[member == number].mean()
            groups.append((names.index(row["class"]), truth))
            held.append(covers(Estimate.in_row(row, "held_out_nmb"), truth))
    patients = list(zip(analysis.patients()["full_rule_class"].map(names.index), benefit, strict=True))
    row = {"Subgroups": np.mean(held)}
    for kind, pairs in {"patients": patients, "subgroups": groups}.items():
        call, truth = np.transpose(pairs)
        row[f"{kind} clear"] = np.isin(call, (TOO_CLOSE, 2), invert=True).mean()
        row[f"{kind} wrong"] = (((call == 1) & (truth < 0)) | ((call == 0) & (truth > 0))).mean()
    return row


def summarise(rows):
    by = rows["Scenario"]
    usual, spread = (rows["share"].groupby(by).transform(how) for how in ("mean", "std"))
    rows["Share"] = (rows["share_low"] <= usual) & (usual <= rows["share_high"])
    rows["Share's width / real"] = (rows["share_high"] - rows["share_low"]) / (3.92 * spread)
    rows["Claims heterogeneity"] = rows["p"] < 0.05
    means = 100 * rows.drop(columns="table").groupby("Scenario", sort=False).mean()
    show(
        means[
            ["Rule's NMB", "Gain", "Share", "Share's width / real", "Importance", "Importance, top two", "Subgroups"]
        ],
        0,
    )
    for kind in ("patients", "subgroups"):
        means[f"{kind} wrong"] *= 100 / means[f"{kind} clear"]
    show(means.filter(regex=" (clear|wrong)$"))
    show(means[["Claims heterogeneity"]], 0)


if __name__ == "__main__":
    summarise(replicated(measure, sys.argv[2:] or COHORTS, int(sys.argv[1]) if sys.argv[1:] else 100))

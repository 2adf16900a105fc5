"""The funder's further questions, on cohorts with a known truth.

`python -m benchmarks.funder [coverage|waits] [cohorts] [name ...]`. Coverage is that of the 95% intervals, in per cent.
"""

import os
import sys
import tempfile
import zlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import covers, replicated, seconds, show
from ceitr_core import Settings, analyze, load_cohort, save_results
from ceitr_core.api.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.results.patients import recommender
from ceitr_core.rules.benefits import under
from ceitr_core.simulation import by_risk, trials
from simulators.short_trials import thirty_days

SEED = int(os.environ.get("CEITR_BENCHMARK_SEED", 3112))  # nothing was tuned on the default's cohorts
WTP, POPULATION, IN_FILE = 50_000.0, 100_000, 1000
LIFETIMES = {
    "The life table, after ten years": {"extrapolate": "life-table"},
    "The average of the distributions": {"extrapolate": "auto"},
    "The life table, with new discount rates": {"extrapolate": "life-table", "reference_case": "us"},
}
# The target's mean of the named covariate is about three quarters of a standard deviation above the study's.
COHORTS = {
    "By risk, 3,000; older": (by_risk.by_risk, 3000, "age"),
    "By risk with a modifier, 1,000; more of it": (partial(by_risk.by_risk, modifier=0.6), 1000, "ldl"),
    "Three thresholds, 3,000; higher pressure": (trials.hypertension, 3000, "systolic_bp"),
    "By severity, 100; worse symptoms": (by_risk.by_severity, 100, "symptom_score"),
    "Adverse, 2,000; more are helped": (by_risk.adverse, 2000, "X1"),
}
SHORT = "30 days, 3,000"


def budget_covered(analysis, option, truths):
    years = analysis.budget_impact().query("category == 'all' and option == @option").to_dict("records")
    return np.mean([covers(Estimate.in_row(each, "cost"), truth) for each, truth in zip(years, truths, strict=False)])


def coverage(name, index):
    draw, patients, shifted = COHORTS[name]
    rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), index])
    drawn, everyone = draw(patients, rng), draw(POPULATION, rng)
    values = everyone.covariates[shifted].clip(upper=everyone.covariates[shifted].quantile(0.98)).to_numpy(float)
    weights = np.exp(0.75 * (values - values.mean()) / values.std())
    weights /= weights.sum()
    settings = Settings(wtp=WTP, horizon=drawn.horizon, discount_cost=0, seed=index, jobs=1, population=1, uptake=1)
    study = analyze(drawn.cohort(), settings, lazy=True)
    findings = findings_of(study)
    all_values = everyone.cohort().covariates.values
    advised = recommender(findings).advise(all_values)["advice"].to_numpy(int)
    nmb, row = everyone.expected_nmb(WTP), {"cohort": name}
    truths = {"arm": nmb[:, 1] - nmb[:, 0]}

    extra = everyone.costs[:, :5, 1] - everyone.costs[:, :5, 0]
    file = everyone.covariates.iloc[rng.choice(POPULATION, IN_FILE, p=weights)]
    means = {shifted: weights @ everyone.covariates[shifted]}
    for given, stated in (("file", {"target": file}), ("means", {"target_means": means})):
        there = analyze(study.cohort, replace(settings, **stated), reuse=study, lazy=True)
        table, theirs = there.target(), recommender(findings_of(there)).advise(all_values)["advice"].to_numpy(int)
        truths["advice"] = under(nmb, theirs) - nmb[:, 0]
        for what, option in (("arm", 1), ("advice", findings_of(there).decision.leading)):
            found = Estimate.in_row(table.iloc[option], "incremental_nmb")
            row[f"{given}: {what}"] = covers(found, weights @ truths[what])
        row[f"{given}: budget"] = budget_covered(there, "treat_all", weights @ extra)
        row[f"{given}: mean NMB"] = covers(Estimate.in_row(table.iloc[0], "nmb"), weights @ nmb[:, 0])
    row["the study's own interval"] = covers(findings.decision.options.difference("nmb", 1, 0), weights @ truths["arm"])

    for what, option, given in (("all", "treat_all", 1), ("advice", findings.decision.advice.name, advised[:, None])):
        row[f"budget: {what}"] = budget_covered(study, option, (given * extra).mean(axis=0))

    cut = float(everyone.covariates[shifted].quantile(0.7))
    inside, truth = study.subgroup(f"{shifted} >= {cut}").iloc[0], truths["arm"][everyone.covariates[shifted] >= cut]
    for what, column in (("model", "nmb"), ("held out", "held_out_nmb")):
        row[f"subgroup: {what}"] = covers(Estimate.in_row(inside, column), truth.mean())
    return [row]


def life_table_truth():
    return np.mean([thirty_days(20_000, np.random.default_rng([SEED, 0, part]))[1] for part in range(20)], axis=(0, 1))


def life_table(truth, name, index):
    frame, _ = thirty_days(3000, np.random.default_rng([SEED, index]))
    settings = Settings(extrapolate="life-table", smr=2, horizon=65, extra_cost=0, discount_cost=0, seed=index, jobs=1)
    options = findings_of(
        analyze(load_cohort(frame, cost="", life_table="uk"), settings, lazy=True)
    ).full_rule.comparison
    found = {"mean": options.mean("effect", 0), "increment": options.difference("effect", 1, 0)}
    return [
        {
            "cohort": name,
            "mean": covers(found["mean"], truth[0]),
            "increment": covers(found["increment"], np.diff(truth)[0]),
        }
    ]


def show_coverage(work, kinds, count):
    show(100 * replicated(work, kinds, count).groupby("cohort", sort=False).mean(), 0)


def waits():
    """Seconds for each answer at 3,000 patients, after the first analysis. Each is computed once, so none is cached."""
    frame = pd.read_csv("sample_data/synthetic_prevention_trial.csv")
    cohort, folder = load_cohort(frame), tempfile.TemporaryDirectory()
    save_results(first := analyze(cohort), folder.name, report=False)
    questions = {
        "A target, by a file of 1,046": ({"target": frame[frame["age"] > 68]}, "target"),
        "A target, by its means": ({"target_means": "age=71,diabetes=0.4"}, "target"),
        "The budget impact": ({"population": 10_000, "uptake": (0.1, 0.3)}, "budget_impact"),
        "A further trial": ({"population": 10_000, "trial_cost": (1e6, 2000)}, "further_trial"),
        "A saved rule": ({"saved_rule": f"{folder.name}/rule.json"}, "saved_rule"),
        "A subgroup": ({"subgroup": "age >= 75"}, "subgroup"),
    }

    def answer(settings, method):
        getattr(analyze(cohort, Settings(**settings), reuse=first, lazy=True), method)()

    short = load_cohort(thirty_days(3000, np.random.default_rng(SEED))[0], cost="", life_table="uk")
    lifetime = Settings(extrapolate="life-table", smr=2, extra_cost=20_000)
    print(f"The life table, after 30 days: {seconds(lambda: analyze(short, lifetime, lazy=True).options()):.2f} s")
    with folder:
        taken = {name: seconds(partial(answer, *each), 1) for name, each in questions.items()}
    taken |= {name: np.median([lifetime_wait(frame, **each) for _ in range(5)]) for name, each in LIFETIMES.items()}
    show(pd.DataFrame({"seconds": taken}), 2)


def lifetime_wait(frame, **settings):
    """As in the app, where a life table is added to patients who have been analysed, and they are read again."""
    first, cohort = analyze(load_cohort(frame), lazy=True), load_cohort(frame, life_table="us")
    first.options()
    return seconds(lambda: analyze(cohort, Settings(**settings), reuse=first, lazy=True).options(), 1)


if __name__ == "__main__":
    mode, count, *names = [*sys.argv[1:], *["coverage", "100"][len(sys.argv) - 1 :]]
    if mode == "waits":
        waits()
    else:
        chosen = [name for name in (*COHORTS, SHORT) if not names or any(each in name for each in names)]
        if kinds := [name for name in chosen if name in COHORTS]:
            show_coverage(coverage, kinds, int(count))
        if SHORT in chosen:
            show_coverage(partial(life_table, life_table_truth()), [SHORT], int(count))

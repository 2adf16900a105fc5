"""Checks on the data: overlap, balance, survival, costs and weights."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.held_values import shown_time
from ceitr_core.evaluation import diagnostics
from ceitr_core.reporting.figures import diagnostics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings


def overlap(findings: Findings) -> Panel:
    counts = diagnostics.overlap(findings.scored)
    names, across = wording(findings)[0], "Probability of being treated"
    note = "The arms should cover the same range. Where only one has patients, the comparison rests on models."
    if names.several:
        across = "A patient's probability of their least likely arm"
        note = "For patients near zero, what some arm would do rests on models more than on data."
    return Panel(
        "Overlap",
        note=note,
        terms=("Propensity",),
        draw=lambda: figures.arm_histogram(counts, names.arms, across, ".0%"),
        data=counts,
    )


def balance(findings: Findings) -> Panel | None:
    table, names = diagnostics.balance(findings.scored), wording(findings)[0]
    if not len(table):
        return None
    note = "The least balanced characteristics. After weighting, each should lie in the shaded band, within 0.1."
    if np.allclose(table["before"], table["after"]):
        note = (
            "The least balanced characteristics. The arms were not reweighted, being randomised or no more unlike "
            "than chance would leave them. The outcome models adjust for these differences."
        )
    return Panel("Balance", note=note, draw=lambda: figures.balance(table, names.column), data=table)


def survival(findings: Findings) -> Panel | None:
    if not findings.cohort.has_follow_up:
        return None
    curves, arms = findings.survival(), wording(findings)[0].arms
    times = np.linspace(0, shown_time(findings.cohort, findings.held_out.edges[-1]), 5)
    at_risk = pd.DataFrame({"At risk at year": arms})
    for time in times:
        counts = curves[np.isclose(curves["years"], time)].set_index("arm")["at_risk"]
        at_risk[f"{time:.3g}"] = [f"{counts.get(arm, 0):,}" for arm in range(len(arms))]
    return Panel(
        "Survival",
        note="Kaplan–Meier curves with 95% bands, not adjusted for differences between the arms. Trust them less "
        "where few are at risk.",
        draw=lambda: figures.survival(curves, arms, times),
        table=at_risk,
        data=curves,
    )


def cumulative_cost(findings: Findings) -> Panel | None:
    if findings.cohort.untimed or not (findings.cohort.roles.has_costs or findings.cohort.cost.amount.any()):
        return None
    curves, (names, units) = findings.cumulative_cost(), wording(findings)
    return Panel(
        "Cumulative cost",
        note="Weighted for confounding and censoring, and not otherwise adjusted. The curves should end near the mean "
        "costs of giving each arm to everyone, as observed and at the recorded prices.",
        terms=("Censoring",),
        draw=lambda: figures.arm_curves(curves, names.arms, units.axis("Mean cost per patient so far")),
        data=curves,
    )


def censoring(findings: Findings) -> Panel | None:
    if not (findings.scored.parts.censored.any() or findings.scored.parts.has_blanks):
        return None
    counts = diagnostics.censoring_weights(findings.scored)
    return Panel(
        "Censoring and dropout weights",
        note="A weight of 3 means that one patient stands in for three. A long tail puts the result in few hands.",
        terms=("Censoring",),
        draw=lambda: figures.arm_histogram(counts, wording(findings)[0].arms, "A patient's largest weight"),
        data=counts,
    )


def effective_sizes(findings: Findings) -> Panel:
    sizes = diagnostics.effective_sizes(findings.scored)
    table = sizes.drop(columns="arm").map("{:,.0f}".format).set_axis(["Patients", "Weighted", "At the horizon"], axis=1)
    table.insert(0, "Arm", wording(findings)[0].arms)
    note = (
        "How many equally weighted patients would be as informative, after weighting for treatment and then for "
        "censoring and dropout too. Far fewer than the patients means a fragile result."
    )
    return Panel(
        "Effective sample size",
        note=note,
        terms=("Censoring",),
        table=table,
        data=sizes,
    )

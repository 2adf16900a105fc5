"""Whom the advice is for."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from dataclasses import replace

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import listed
from ceitr_core.policy.criteria_groups import by_leaf, by_score
from ceitr_core.policy.strategies import ARM, CRITERIA
from ceitr_core.policy.written import LEAST_KEPT, keeps_enough
from ceitr_core.reporting.figures import benefit_plots as figures
from ceitr_core.reporting.figures.decision_plots import importance
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.rules.points import Points
from ceitr_core.wording import sentences, who
from ceitr_core.wording.formats import percent

_MOST_DRIVERS = 3
_FIRM_SHARE = 0.8  # of the folds; an item in fewer is named beside the criteria


def in_brief(findings: Findings) -> Panel | None:
    """Whom the advice is for, in words and in one picture. None if it is one arm for everyone."""
    decision = findings.decision
    if decision.form == ARM:
        return None
    if decision.form == CRITERIA:
        return replace(criteria(findings), data=None)  # the view of the criteria saves them
    table, (names, units) = findings.importance_table(), wording(findings)
    drivers = table["covariate"][table["estimate"] > 0].head(_MOST_DRIVERS).map(names.column)
    why_not = f"No short criteria keep {percent(LEAST_KEPT)} of its expected gain"
    if keeps_enough(decision.written, findings.full_rule.appraisal):
        why_not = "No short criteria are reliably better than one arm for everyone"
    return Panel(
        "Who is treated",
        lead=f"The full rule rests most on {listed(drivers)}." if len(drivers) else "The full rule weighs many things.",
        note=f"{why_not}, so the rule has to be worked out for each patient.",
        terms=("NMB",),
        draw=lambda: importance(table, names, units),
    )


def whom(findings: Findings) -> str:
    """`in_brief` as running text."""
    panel = in_brief(findings)
    if panel is None:
        return ""
    items = [] if panel.table is None else [f"{item}: {points}." for item, points in panel.table.to_numpy()]
    return " ".join([panel.lead, *items, panel.note])


def criteria(findings: Findings) -> Panel:
    """The written criteria, whether or not they are the advice."""
    written, (names, units), table = findings.decision.written, wording(findings), None
    rule, covariates = written.criteria, written.covariates
    if isinstance(rule, Points):
        lead = who.threshold(rule, covariates, names)
        table = pd.DataFrame(who.items(rule, covariates, names).items(), columns=["Item", "Points"])
    else:
        lead = who.in_words(rule, covariates, names)

    def draw() -> go.Figure | None:
        if isinstance(rule, Points):
            return figures.by_score(by_score(findings.expectation, written), names, units)
        if written.expected.is_one_arm:
            return None
        return figures.by_leaf(by_leaf(findings.expectation, written), covariates, names, units)

    return Panel("Written criteria", lead, _what_they_keep(findings), ("NMB",), draw=draw, table=table, data=table)


def _what_they_keep(findings: Findings) -> str:
    written, full = findings.decision.written, findings.full_rule.appraisal.gain.estimate
    if written.expected.is_one_arm or full <= 0:
        return ""
    kept = written.gain.estimate / full
    part = "all" if kept >= 0.995 else percent(kept) if kept > 0 else "none"
    keep = f"keep {part} of the full rule's expected gain"
    if findings.decision.form == CRITERIA:
        return f"These criteria {keep}. {_how_firm(findings)}"
    return f"These criteria are not the advice. They treat {percent(written.expected.treated_share)}, and {keep}."


def _how_firm(findings: Findings) -> str:
    items, names = findings.decision.criteria_items(), wording(findings)[0]
    folds, doubtful = len(findings.held_out.crossfit.folds), items[items["share"] < _FIRM_SHARE]
    opening = f"Written afresh in each of the {folds} folds, they"
    if doubtful.empty:
        fewest = items["folds"].min()
        return f"{opening} include every item {'each time' if fewest == folds else f'at least {fewest} times'}."
    counts = [
        f"{names.column(name)} in {f'only {count}' if count else 'none'}"
        for name, count in doubtful[["covariate", "folds"]].to_numpy()
    ]
    return (
        f"{opening} include {listed(counts)}, so {'that item is' if len(counts) == 1 else 'those items are'} less firm."
    )


def firmness(findings: Findings) -> Panel:
    items = findings.decision.criteria_items()
    names = wording(findings)[0]
    folds = len(findings.held_out.crossfit.folds)
    found = [f"{count} of {folds} ({percent(count / folds)})" for count in items["folds"]]
    return Panel(
        "How firm are the criteria?",
        note="The criteria were written afresh in each fold, without that fold's patients. The folds share most of "
        "their patients, so a new study would agree with these items less often than they do.",
        table=pd.DataFrame({"Item": items["covariate"].map(names.column), "Folds whose criteria include it": found}),
        data=items,
    )


def baseline_risk(findings: Findings) -> Panel | None:
    names, units = wording(findings)
    found = findings.by_risk() if findings.can_tailor else None
    if found is None:
        return None
    return Panel(
        "Benefit by baseline risk",
        lead=sentences.break_even_risk(found, names, units),
        note="The line is the expected incremental NMB of patients at each risk, with its 95% band. The points are "
        "held-out estimates for each quarter of patients, which assume no model, with 95% intervals.",
        terms=("NMB", "Baseline risk", "Held out"),
        draw=lambda: figures.by_risk(found, float(findings.held_out.edges[-1]), names, units),
        data=found.table,
    )

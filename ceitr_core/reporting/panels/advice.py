"""The advice: its table, and whom it is for."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ceitr_core.common import listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.advice import appraise
from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.short_rule import leaves
from ceitr_core.policy.strategies import REFERENCE, RULE
from ceitr_core.policy.written import ARM, CRITERIA, FULL, LEAST_KEPT, by_score
from ceitr_core.reporting.figures import benefit_plots as figures
from ceitr_core.reporting.figures.decision_plots import importance
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.rules.points import Points
from ceitr_core.wording import sentences, who
from ceitr_core.wording.formats import Units, number, percent, probability
from ceitr_core.wording.names import Names

_MOST_DRIVERS = 3
_FORMS = {CRITERIA: "Written criteria", FULL: "Full rule"}


def _title(row: dict[Any, Any], names: Names) -> str:
    name = _FORMS.get(row["form"]) or names.strategies[names.number(row["strategy"])]
    return f"{name} (advised)" if row["advised"] else name


def _increments(row: dict[Any, Any], names: Names, units: Units) -> dict[str, str]:
    icer = units.money(row["icer"]) if row["verdict"] == "buys" else sentences.icer(row["verdict"], row["icer"], units)
    cells = {
        "Incremental cost": units.money(row["cost"]),
        f"Incremental {units.effects}": number(row["effect"]),
        "ICER": icer,
    }
    is_reference = row["form"] == ARM and names.number(row["strategy"]) == REFERENCE
    return {"Strategy": _title(row, names), "Treated": percent(row["treated_share"])} | (
        dict.fromkeys(cells, "–") if is_reference else cells
    )


def strategies(findings: Findings, checked: bool = True) -> Panel:
    """Without `checked`, it does not wait for the held-out value of the criteria."""
    (names, units), table, shown = wording(findings), findings.advice_table(checked), []
    for row in table.to_dict("records"):
        cells = _increments(row, names, units)
        nmb = "–" if cells["ICER"] == "–" else units.cell(Estimate.in_row(row, "nmb"))
        shown.append(cells | {"Incremental NMB (95% CI)": nmb, "Probability": probability(row["probability"])})
    return Panel(
        "The strategies compared",
        note=f"Expected values per patient, against {names.phrases[REFERENCE]}. The probability is that of a higher "
        "NMB than every other single arm.",
        verdict=_check(findings, units) if checked else "",
        terms=("NMB", "ICER", "Expected gain", "Held out"),
        table=pd.DataFrame(shown),
        data=table,
    )


def at_thresholds(findings: Findings, thresholds: tuple[float, float]) -> Panel:
    """The same strategies, valued at both ends of a range of willingness to pay too."""
    (names, units), wtps, shown = wording(findings), sorted({*thresholds, findings.settings.wtp}), []
    for row in findings.advice_table(checked=False).to_dict("records"):
        cells, strategy = _increments(row, names, units), names.number(row["strategy"])
        comparison = findings.written.expected if row["form"] == CRITERIA else findings.full_rule.expected
        for wtp in wtps:
            there = replace(comparison, wtp=wtp)
            chance = there.probability if strategy == RULE else acceptability(there)[strategy]
            nmb = "–" if cells["ICER"] == "–" else units.parts(there.difference("nmb", strategy, REFERENCE))[0]
            cells[f"Incremental NMB at {units.amount(wtp)}"] = f"{nmb} ({probability(chance)})"
        shown.append(cells)
    findings.held_out.crossfit.prepare(thresholds, findings.settings)
    advised = {wtp: appraise(findings.held_out.at(wtp)).strategy for wtp in wtps if wtp != findings.settings.wtp}
    same = [units.amount(wtp) for wtp, strategy in advised.items() if strategy == findings.full_rule.strategy]
    elsewhere = [
        f"At {units.amount(wtp)}, the advice would be to {names.orders[strategy]}."
        for wtp, strategy in advised.items()
        if strategy != findings.full_rule.strategy
    ]
    if same:
        elsewhere.append(f"At {listed(same)}, the advice is still to {names.orders[findings.full_rule.strategy]}.")
    return Panel(
        "Incremental costs and effects",
        note=f"Expected values per patient, against {names.phrases[REFERENCE]}. In brackets is the probability of a "
        "higher NMB than every other single arm.",
        verdict=" ".join(elsewhere),
        terms=("NMB", "ICER"),
        table=pd.DataFrame(shown),
    )


def _check(findings: Findings, units: Units) -> str:
    if findings.full_rule.expected.is_one_arm and findings.full_rule.check_agrees:
        return ""
    gains = [f"the full rule gains {units.cell(findings.comparison.gain)}"]
    if not findings.written.expected.is_one_arm:
        gains.append(f"the criteria gain {units.cell(findings.criteria_check().gain)}")
    agrees = "is consistent with" if findings.full_rule.check_agrees else "contradicts"
    return f"On held-out patients, a check that assumes no model, {listed(gains)}. That {agrees} the expected gain."


def in_brief(findings: Findings, depth: int = 2) -> Panel | None:
    """Whom the advice is for, in words and in one picture. None if it is one arm for everyone.

    `depth` has no bearing on it; `Analysis.plot` accepts it.
    """
    if findings.form == ARM or findings.withheld:
        return None
    if findings.form == CRITERIA:
        return criteria(findings)
    table, (names, units) = findings.importance_table(), wording(findings)
    drivers = table["covariate"][table["estimate"] > 0].head(_MOST_DRIVERS).map(names.column)
    return Panel(
        "Who is treated",
        lead=f"The full rule rests most on {listed(drivers)}." if len(drivers) else "The full rule weighs many things.",
        note=f"No short criteria keep {percent(LEAST_KEPT)} of its expected gain, so the rule has to be worked out for "
        "each patient.",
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
    names, units = wording(findings)
    written, draw, table = findings.written, None, None
    lead = who.in_words(written.criteria, written.covariates, names)
    if isinstance(written.criteria, Points):
        lead, table = who.threshold(written.criteria, written.covariates, names), _points(findings)
        draw = partial(figures.by_score, by_score(findings.expectation, written), names, units)
    elif not written.expected.is_one_arm:
        draw = partial(figures.groups, leaves(findings.expectation, written.criteria), written.covariates, names, units)
    return Panel("Written criteria", lead, _what_they_keep(findings), ("NMB",), draw=draw, table=table)


def _points(findings: Findings) -> pd.DataFrame:
    written = findings.written
    assert isinstance(written.criteria, Points)
    items = who.items(written.criteria, written.covariates, Names.of(findings.cohort, findings.settings))
    return pd.DataFrame(items.items(), columns=["Item", "Points"])


def _what_they_keep(findings: Findings) -> str:
    written, full = findings.written, findings.full_rule.gain.estimate
    if written.expected.is_one_arm or full <= 0:
        return ""
    kept = written.gain.estimate / full
    part = "all" if kept >= 0.995 else percent(kept) if kept > 0 else "none"
    keep = f"keep {part} of the full rule's expected gain"
    if findings.form == CRITERIA:
        return f"These criteria {keep}."
    return f"These criteria are not the advice. They treat {percent(written.expected.treated_share)}, and {keep}."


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

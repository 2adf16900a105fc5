"""The advice: its table, and whom it is for."""

import pandas as pd

from ceitr_core.common import listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.short_rule import leaves
from ceitr_core.policy.strategies import REFERENCE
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


def strategies(findings: Findings, checked: bool = True) -> Panel:
    """Without `checked`, it does not wait for the held-out value of the criteria."""
    names, units = wording(findings)
    table, shown = findings.advice_table(checked), []
    for row in table.to_dict("records"):
        name = {CRITERIA: "Written criteria", FULL: "Full rule"}.get(row["form"])
        name = name or names.strategies[names.number(row["strategy"])]
        increments = [
            units.money(row["cost"]),
            number(row["effect"]),
            units.money(row["icer"])
            if row["verdict"] == "buys"
            else sentences.icer(row["verdict"], row["icer"], units),
        ]
        increments.append(units.parts(Estimate.in_row(row, "nmb"))[0])
        shown.append(
            [
                f"{name} (advised)" if row["advised"] else name,
                percent(row["treated_share"]),
                *(["–"] * len(increments) if row["strategy"] == findings.keys[REFERENCE] else increments),
                units.cell(Estimate.in_row(row, "gain")),
                probability(row["probability"]),
            ]
        )
    headings = ["Strategy", "Treated", "Incremental cost", f"Incremental {units.effects}", "ICER", "Incremental NMB"]
    note = (
        f"Expected values per patient. Increments are against {names.phrases[REFERENCE]}. The gain is in NMB over "
        "the best other single arm, and the probability is that of beating every other single arm."
    )
    return Panel(
        "advice",
        "The strategies compared",
        note=f"{note} {_check(findings, units) if checked else ''}".strip(),
        terms=("NMB", "ICER", "Expected gain", "Held out"),
        table=pd.DataFrame(shown, columns=[*headings, "Gain (95% CI)", "Probability"]),
        data=table,
    )


def _check(findings: Findings, units: Units) -> str:
    if findings.advice.expected.is_one_arm and findings.advice.check_agrees:
        return ""
    gains = [f"the full rule gains {units.cell(findings.comparison.gain)}"]
    if not findings.written.expected.is_one_arm:
        gains.append(f"the criteria gain {units.cell(findings.criteria_check().gain)}")
    agrees = "is consistent with" if findings.advice.check_agrees else "contradicts"
    return f"On held-out patients, a check that assumes no model, {listed(gains)}. That {agrees} the expected gain."


def in_brief(findings: Findings, depth: int = 2) -> Panel | None:
    """Whom the advice is for, in words and in one picture. None if it is one arm for everyone.

    `depth` has no bearing on it; `Analysis.plot` accepts it.
    """
    if findings.form == ARM:
        return None
    if findings.form == CRITERIA:
        return criteria(findings)
    table, (names, units) = findings.importance_table(), wording(findings)
    drivers = table["covariate"][table["estimate"] > 0].head(_MOST_DRIVERS).map(names.column)
    return Panel(
        "who",
        "Who is treated",
        lead=f"The full rule rests most on {listed(drivers)}." if len(drivers) else "The full rule weighs many things.",
        note=f"No short criteria keep {percent(LEAST_KEPT)} of its expected gain, so apply the saved rule to each "
        "patient.",
        terms=("NMB",),
        figure=importance(table, names, units),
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
    written, figure, table = findings.written, None, None
    lead = who.in_words(written.criteria, written.covariates, names)
    if isinstance(written.criteria, Points):
        lead, table = who.threshold(written.criteria, written.covariates, names), _points(findings)
        figure = figures.by_score(by_score(findings.expectation, written), names, units)
    elif not written.expected.is_one_arm:
        figure = figures.groups(leaves(findings.expectation, written.criteria), written.covariates, names, units)
    return Panel("who", "Written criteria", lead, _what_they_keep(findings), ("NMB",), figure=figure, table=table)


def _points(findings: Findings) -> pd.DataFrame:
    written = findings.written
    assert isinstance(written.criteria, Points)
    items = who.items(written.criteria, written.covariates, Names.of(findings.cohort, findings.settings))
    return pd.DataFrame(items.items(), columns=["Item", "Points"])


def _what_they_keep(findings: Findings) -> str:
    written, full = findings.written, findings.advice.gain.estimate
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
    found = findings.by_risk()
    if found is None:
        return None
    return Panel(
        "baseline_risk",
        "Benefit by baseline risk",
        lead=sentences.break_even_risk(found, names, units),
        note="The line is the expected incremental NMB of patients at each risk, with its 95% band. The points are "
        "held-out estimates for each quarter of patients, which assume no model, with 95% intervals.",
        terms=("NMB", "Baseline risk", "Held out"),
        figure=figures.by_risk(found, float(findings.held_out.edges[-1]), names, units),
        data=found.table,
    )

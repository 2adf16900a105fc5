"""Cost-effectiveness: the plane, the frontier and increments."""

import pandas as pd

from ceitr_core.analysis import Analysis, findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.frontier import FRONTIER
from ceitr_core.reporting import sentences
from ceitr_core.reporting.figures import economics as figures
from ceitr_core.reporting.formats import number
from ceitr_core.reporting.panels.panel import Panel, wording


def plane(analysis: Analysis) -> Panel:
    names, units = wording(analysis)
    line = "Below the dashed line, a strategy is worth its cost."
    if names.several:
        line = "The dashed line runs through the best single arm: below it, a strategy does better still."
    return Panel(
        "plane",
        "Cost-effectiveness plane",
        note=f"Against {names.phrases[0]}; each small point is a resample. {line}",
        terms=("Willingness to pay", *["Frontier"] * names.several),
        figure=figures.plane(findings_of(analysis).comparison, analysis.frontier(), names, units),
    )


def frontier(analysis: Analysis) -> Panel | None:
    """None for two arms, whose `increments` say it all."""
    table, (names, units), shown = analysis.frontier(), wording(analysis), []
    if not names.several:
        return None
    for row in table.to_dict("records"):
        step = ["", "", "", "Cheapest" if row["status"] == FRONTIER else row["status"].capitalize()]
        if row["against"] is not None:
            cost, effect = (Estimate.in_row(row, name) for name in ("extra_cost", "extra_effect"))
            before, icer = names.labels[names.number(row["against"])], sentences.icer("buys", row["icer"], units)
            step = [before, units.cell(cost), units.cell(effect, money=False), icer]
        name = names.strategies[names.number(row["strategy"])]
        shown.append([name, units.money(row["cost"]), number(row["effect"]), *step])
    headings = ["Strategy", "Cost", f"Effect ({units.effects})", "Against", "Extra cost", "Extra effect", "ICER"]
    return Panel(
        "frontier",
        "Fully incremental analysis",
        lead=sentences.frontier(table, names),
        note="Per patient, with 95% intervals. Each arm on the frontier is set against the one before it there. The "
        "rule is placed as if it joined them. Where arms are close, another sample could order them differently.",
        terms=("Frontier", "ICER"),
        table=pd.DataFrame(shown, columns=headings),
        data=table,
    )


def increments(analysis: Analysis) -> Panel:
    table, (names, units), shown = analysis.increments(), wording(analysis), []
    for row in table.to_dict("records"):
        cost, effect, nmb = (Estimate.in_row(row, name) for name in ("cost", "effect", "nmb"))
        pair = (
            f"{names.strategies[names.number(row['strategy'])]}, against {names.phrases[names.number(row['against'])]}"
        )
        ratio = sentences.icer(row["verdict"], row["icer"], units)
        shown.append([pair, units.cell(cost), units.cell(effect, money=False), ratio, units.cell(nmb)])
    return Panel(
        "increments",
        "Incremental costs and effects",
        note="Per patient, with 95% intervals. A ratio has no stable interval; the net benefit's serves instead.",
        terms=("ICER", "Net benefit"),
        table=pd.DataFrame(
            shown, columns=["Comparison", "Extra cost", f"Extra {units.effects}", "ICER", "Extra net benefit"]
        ),
        data=table,
    )

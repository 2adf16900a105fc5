"""Cost-effectiveness: the plane, the frontier and increments."""

from dataclasses import replace

import pandas as pd

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy import economics
from ceitr_core.policy.frontier import FRONTIER
from ceitr_core.policy.frontier import frontier as efficient_frontier
from ceitr_core.policy.written import ARM, CRITERIA
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import number
from ceitr_core.wording.names import Names


def _expected_frontier(findings: Findings) -> pd.DataFrame:
    return efficient_frontier(findings.full_rule.expected, findings.keys, findings.can_tailor)


def _advised(findings: Findings) -> tuple[pd.DataFrame, Names]:
    """The frontier with the rule in the form that is advised, or without it if none is; and what to call that."""
    names = replace(wording(findings)[0], rule="Written criteria" if findings.form == CRITERIA else "Full rule")
    return efficient_frontier(findings.advised, findings.keys, findings.form != ARM), names


def _beside(held_out: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    """The table to save. The panels show the expected figures, as the advice does; the arms' are the same in both."""
    return held_out.join(expected.drop(columns="strategy").add_prefix("expected_"))


def plane(findings: Findings) -> Panel:
    (table, names), units = _advised(findings), wording(findings)[1]
    return Panel(
        "Cost-effectiveness plane",
        note=f"Against {names.phrases[0]}; each small point is a resample. The further below the dashed line, the "
        "higher a strategy's incremental NMB.",
        terms=("Willingness to pay", "Frontier") if names.several else ("Willingness to pay",),
        draw=lambda: figures.plane(findings.advised, table, names, units),
    )


def frontier(findings: Findings) -> Panel | None:
    """None for two arms, whose `increments` say it all."""
    (table, names), units, shown = _advised(findings), wording(findings)[1], []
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
    headings = [
        "Strategy",
        "Cost",
        f"Effect ({units.effects})",
        "Against",
        "Incremental cost",
        "Incremental effect",
        "ICER",
    ]
    return Panel(
        "Fully incremental analysis",
        lead=sentences.frontier(table, names),
        note="Per patient, with 95% intervals. Each arm on the frontier is set against the one before it there. The "
        "rule is placed as if it joined them. Where arms are close, another sample could order them differently.",
        terms=("Frontier", "ICER"),
        table=pd.DataFrame(shown, columns=headings),
        data=_beside(findings.frontier(), _expected_frontier(findings)),
    )


def increments(findings: Findings) -> Panel:
    held_out, (names, units), shown = findings.increments(), wording(findings), []
    table = economics.increments(findings.full_rule.expected, findings.keys, findings.can_tailor)
    for row in table.to_dict("records"):
        cost, effect, nmb = (Estimate.in_row(row, name) for name in ("cost", "effect", "nmb"))
        pair = (
            f"{names.strategies[names.number(row['strategy'])]}, against {names.phrases[names.number(row['against'])]}"
        )
        ratio = sentences.icer(row["verdict"], row["icer"], units)
        shown.append([pair, units.cell(cost), units.cell(effect, money=False), ratio, units.cell(nmb)])
    return Panel(
        "Incremental costs and effects",
        note="Per patient, with 95% intervals. A ratio has no stable interval; the NMB's serves instead.",
        terms=("ICER", "NMB"),
        table=pd.DataFrame(
            shown, columns=["Comparison", "Incremental cost", f"Incremental {units.effects}", "ICER", "Incremental NMB"]
        ),
        data=_beside(held_out, table),
    )

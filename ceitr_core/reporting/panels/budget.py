"""What a budget buys."""

from collections.abc import Iterator

import pandas as pd

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.reporting.panels.options import by_cost, titles
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording.budgets import budget_sentences, budget_table
from ceitr_core.wording.formats import percent

_TOTALS = ("cost", "effect", "nmb", "held_out_nmb")


def purchases(findings: Findings, budget: Budget) -> Panel:
    decision = findings.decision
    allocation, (names, units), shown = decision.allocation(budget), wording(findings), []
    unlimited = _unlimited(findings, budget.population, but=None if allocation.binds else decision.leading)
    table = pd.DataFrame([*budget_table(findings, budget).to_dict("records"), *unlimited])
    if decision.advice:
        table.loc[0, "chosen"] = "The advice, within the limit"
    for row in table.to_dict("records"):
        totals = (units.cell(Estimate.in_row(row, name), money=name != "effect") for name in _TOTALS)
        shown.append([row["chosen"], percent(row["treated_share"]), *totals])
    whose = "your" if findings.target else "the study's"
    note = (
        f"Expected totals for the whole population over the horizon, against {names.phrases[0]}, with 95% "
        f"intervals. The population is taken to be like {whose} patients."
    )
    if budget.spending is not None:
        note += " Spending stays within the limit with a probability of 90% or more."
    if names.several and allocation.random.share:
        drawn_for = names.labels[1 + allocation.random.shares[1:].argmax()]
        note += f" Treated means given any other arm. The lottery is for '{drawn_for}', which makes the most of one."
    headings = ["Patients chosen", "Treated", "Incremental cost", f"Incremental {units.effects}", "Incremental NMB"]
    return Panel(
        "What the budget buys",
        lead=budget_sentences(findings, budget) if decision.advice else "No advice can be given.",
        note=note,
        terms=("NMB", "Held out"),
        table=pd.DataFrame(shown, columns=[*headings, "Held-out check"]),
        data=table,
    )


def _unlimited(findings: Findings, population: float, but: int | None) -> Iterator[dict[str, object]]:
    """What each option that treats anyone would cost and buy, whatever the limit."""
    options = findings.decision.options
    for option in by_cost(findings):
        if option != but and (share := options.strategies[option].treated_share):
            row: dict[str, object] = {"chosen": f"{titles(findings)[option]}, with no limit", "treated_share": share}
            by_option = options.cost, options.effect, options.nmb, findings.decision.held_out_options.nmb
            for name, means in zip(_TOTALS, by_option, strict=True):
                row |= Estimate.of(population * (means[:, option] - means[:, REFERENCE])).named(name)
            yield row

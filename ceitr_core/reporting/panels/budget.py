"""What a budget buys, and for whom."""

from collections.abc import Iterator

import pandas as pd

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.policy.subgroups import profile
from ceitr_core.reporting.panels.options import by_cost, titles
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, number, percent


def purchases(findings: Findings, budget: Budget) -> Panel:
    allocation, (names, units), shown = findings.allocation(budget), wording(findings), []
    table = allocation.table(findings.cohort.arm_labels)
    for row in table.to_dict("records"):
        totals = (Estimate.in_row(row, name) for name in ("cost", "effect", "nmb", "held_out_nmb"))
        shown.append(_row(row["chosen"], row["treated_share"], units, *totals))
    shown[0][0] = "The advice, within the limit" if findings.advice else shown[0][0]
    shown += _unlimited(findings, budget.population, but=None if allocation.binds else findings.leading)
    note = (
        f"Expected totals for the whole population over the horizon, against {names.phrases[0]}, with 95% "
        "intervals. The population is taken to be like the study's patients."
    )
    if budget.spending is not None:
        note += " Spending stays within the limit with a probability of two thirds or more."
    if names.several and allocation.random.share:
        drawn_for = names.labels[1 + allocation.random.shares[1:].argmax()]
        note += f" Treated means given any other arm. The lottery is for '{drawn_for}', which makes the most of one."
    headings = ["Patients chosen", "Treated", "Incremental cost", f"Incremental {units.effects}", "Incremental NMB"]
    return Panel(
        "What the budget buys",
        lead=sentences.budget(allocation, names, units) if findings.advice else "No advice can be given.",
        note=note,
        terms=("NMB", "Held out"),
        table=pd.DataFrame(shown, columns=[*headings, "Held-out check"]),
        data=table,
    )


def _row(chosen: str, share: float, units: Units, cost: Estimate, effect: Estimate, *nmb: Estimate) -> list[str]:
    return [chosen, percent(share), units.cell(cost), units.cell(effect, money=False), *map(units.cell, nmb)]


def _unlimited(findings: Findings, population: float, but: int | None) -> Iterator[list[str]]:
    """What each option that treats anyone would cost and buy, whatever the limit."""
    units, options = wording(findings)[1], findings.options
    for option in by_cost(findings):
        if option != but and (share := options.strategies[option].treated_share):
            means = (options.cost, options.effect, options.nmb, findings.held_out_options.nmb)
            totals = (Estimate.of(population * (each[:, option] - each[:, REFERENCE])) for each in means)
            yield _row(f"{titles(findings)[option]}, with no limit", share, units, *totals)


def who_is_treated(findings: Findings, budget: Budget) -> Panel | None:
    """None if nearly everyone, or nearly no one, is treated."""
    table = profile(findings.cohort, findings.allocation(budget).arm > 0)
    if table.empty:
        return None
    label = wording(findings)[0].column
    rows = [
        [f"{label(row.covariate)}, mean", number(row.treated), number(row.others)]
        if pd.isna(row.level)
        else [f"{label(row.covariate)} is {row.level}", percent(row.treated), percent(row.others)]
        for row in table.itertuples()
    ]
    return Panel(
        "Who is treated within the budget",
        note="The characteristics that most set them apart.",
        table=pd.DataFrame(rows, columns=["Characteristic", "Treated", "Not treated"]),
        data=table,
    )

"""Willingness to pay, cost-effectiveness and budgets."""

import pandas as pd

from ceitr_core.evaluation.share import band_refits
from ceitr_core.policy import economics
from ceitr_core.policy.budget import Allocation
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.strategies import RULE, STRATEGIES
from ceitr_core.policy.subgroups import profile
from ceitr_core.reporting import sentences
from ceitr_core.reporting.figures import economics as figures
from ceitr_core.reporting.formats import STRATEGY_NAMES, STRATEGY_PHRASES, Units, number, percent
from ceitr_core.reporting.panels.panel import Panel


def share_curve(findings: Findings, sweep: pd.DataFrame) -> Panel:
    settings = findings.settings
    band = f" The band spans 95% of {band_refits(settings)} rules relearned on resamples."
    return Panel(
        "willingness_to_pay",
        "Share treated",
        note="The rule is learned afresh at each value." + band * bool(sweep["treated_share_low"].notna().all()),
        terms=("Willingness to pay",),
        figure=figures.share_curve(sweep, settings.wtp, Units.of(settings)),
        data=sweep,
    )


def gain_curves(findings: Findings, sweep: pd.DataFrame) -> Panel:
    return Panel(
        "gain_curves",
        "Gain from tailoring",
        note="Tailoring reliably pays where both 95% bands are above zero.",
        terms=("Net benefit", "95% CI"),
        figure=figures.gain_curves(sweep, findings.settings.wtp, Units.of(findings.settings)),
    )


def acceptability(findings: Findings, sweep: pd.DataFrame) -> Panel:
    chances = economics.acceptability(findings.comparison)
    return Panel(
        "acceptability",
        "Acceptability curves",
        lead=f"At the current value, {STRATEGY_PHRASES[chances.argmax()]} is best in "
        f"{percent(chances.max())} of resamples.",
        note="Dots mark the frontier: the strategy with the highest expected net benefit at each value.",
        terms=("Net benefit",),
        figure=figures.acceptability(sweep, findings.settings.wtp, Units.of(findings.settings)),
    )


def value_of_information(findings: Findings, sweep: pd.DataFrame) -> Panel:
    units = Units.of(findings.settings)
    worth = units.money(economics.value_of_information(findings.comparison))
    return Panel(
        "value_of_information",
        "Value of more research",
        lead=f"At the current value, certainty would be worth {worth} per patient.",
        note="It covers the choice among the three strategies, not the learning of a better rule.",
        terms=("Value of information",),
        figure=figures.value_of_information(sweep, findings.settings.wtp, units),
    )


def plane(findings: Findings) -> Panel:
    return Panel(
        "plane",
        "Cost-effectiveness plane",
        note="Against treating no one; each small point is a resample. Below the dashed line, a strategy is "
        "worth its cost.",
        terms=("Willingness to pay",),
        figure=figures.plane(findings.comparison, Units.of(findings.settings)),
    )


def increments(findings: Findings) -> Panel:
    units, shown, saved = Units.of(findings.settings), [], []
    for row in economics.increments(findings.comparison).itertuples():
        if row.strategy == RULE and not findings.can_tailor:
            continue
        pair = f"{STRATEGY_NAMES[row.strategy]}, against {STRATEGY_PHRASES[row.against]}"
        ratio = sentences.icer(row.verdict, row.icer, units)
        shown.append([pair, units.cell(row.cost), units.cell(row.effect, money=False), ratio, units.cell(row.nmb)])
        names = {"strategy": STRATEGIES[row.strategy], "against": STRATEGIES[row.against]}
        saved.append(
            names
            | row.cost.named("cost")
            | row.effect.named("effect")
            | row.nmb.named("nmb")
            | {"verdict": row.verdict, "icer": row.icer}
        )
    return Panel(
        "increments",
        "Incremental costs and effects",
        note="Per patient, with 95% intervals. A ratio has no stable interval; the net benefit's serves instead.",
        terms=("ICER", "Net benefit"),
        table=pd.DataFrame(
            shown, columns=["Comparison", "Extra cost", f"Extra {units.effects}", "ICER", "Extra net benefit"]
        ),
        data=pd.DataFrame(saved),
    )


def budget(findings: Findings, allocation: Allocation) -> Panel:
    units, shown, saved = Units.of(findings.settings), [], []
    for name, bought in (("By predicted benefit", allocation.targeted), ("At random", allocation.random)):
        shown.append(
            [
                name,
                percent(bought.share),
                units.cell(bought.cost),
                units.cell(bought.effect, money=False),
                units.cell(bought.nmb),
            ]
        )
        saved.append(
            {"chosen": name, "treated_share": bought.share}
            | bought.cost.named("cost")
            | bought.effect.named("effect")
            | bought.nmb.named("nmb")
        )
    return Panel(
        "budget",
        "What the budget buys",
        lead=sentences.budget(allocation, units),
        note="Totals for the whole population over the horizon, against treating no one, with 95% intervals. The "
        "population is taken to be like the study's patients.",
        terms=("Net benefit", "Held out"),
        table=pd.DataFrame(
            shown,
            columns=[
                "Patients chosen",
                "Share treated",
                "Extra cost",
                f"Extra {units.effects}",
                "Extra net benefit",
            ],
        ),
        data=pd.DataFrame(saved),
    )


def budget_profile(findings: Findings, allocation: Allocation) -> Panel | None:
    """None if nearly everyone, or nearly no one, is treated."""
    table = profile(findings.cohort, allocation.treated)
    rows = [
        [f"Mean {row.covariate}", number(row.treated), number(row.others)]
        if pd.isna(row.level)
        else [f"{row.covariate} is {row.level}", percent(row.treated), percent(row.others)]
        for row in table.itertuples()
    ]
    shown = pd.DataFrame(rows, columns=["Characteristic", "Treated", "Not treated"])
    note = "The characteristics that most set them apart."
    return (
        Panel("budget_profile", "Who is treated within the budget", note=note, table=shown, data=table)
        if rows
        else None
    )

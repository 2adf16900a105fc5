"""The options: their fully incremental table, and their plane."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.frontier import FRONTIER
from ceitr_core.policy.own_rules import OwnRule
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.strategies import CRITERIA, REFERENCE, RULE
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.settings import REFERENCE_CASES
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, number, percent, places_to_compare, probabilities


def titles(findings: Findings) -> list[str]:
    """Each option's heading, which marks the advice."""
    names = wording(findings)[0]
    return [
        names.title(each) + " (advised)" * (each is findings.decision.advice)
        for each in findings.decision.options.strategies
    ]


def by_cost(findings: Findings) -> list[int]:
    """The options from the cheapest, as tables list them."""
    return np.argsort(findings.decision.options.cost[0], kind="stable").tolist()


def twins(findings: Findings, added: Iterable[SavedAdvice | OwnRule]) -> list[str]:
    """A sentence for each of these rules that an earlier option stands for."""
    names, said = wording(findings)[0], []
    for rule in added:
        own = rule.expected.strategies[RULE]
        option = findings.decision.options.strategies[findings.decision.option_of(rule)]
        if option is not own:
            said.append(
                f"{sentences.capitalised(names.phrase(own))} gives every patient in the study the same arm as "
                f"{names.phrase(option)}, so they are one option."
            )
    return said


def table(findings: Findings) -> Panel:
    decision = findings.decision
    data, units = decision.table(), wording(findings)[1]

    def column(name: str, money: bool) -> list[str]:
        places = places_to_compare(data[name].to_numpy())
        return [units.money(value, places) if money else number(value, places) for value in data[name]]

    steps = [_step(row, units) for row in data.to_dict("records")]
    cells = {
        "Option": titles(findings),
        "Treated": data["treated_share"].map(percent),
        "Cost": column("cost", money=True),
        sentences.capitalised(units.effects): column("effect", money=False),
        **{heading: [step[heading] for step in steps] for heading in steps[0]},
        "NMB": column("nmb", money=True),
        **({"Net health benefit": column("net_health_benefit", money=False)} if decision.options.wtp else {}),
        "Probability best": probabilities(data["probability"].to_numpy()),
    }
    note = (
        "Expected values per patient, with each option held fixed. The increments and the ICER are over the last "
        "option above that is not dominated."
    )
    return Panel(
        "The options compared",
        note=" ".join([note, *twins(findings, decision.added)]),
        verdict=_check(findings, units),
        terms=("Options", "ICER", "Frontier", "NMB", "Net health benefit", "Held out"),
        table=pd.DataFrame(cells).iloc[by_cost(findings)],
        data=data,
    )


def _step(row: dict[Any, Any], units: Units) -> dict[str, str]:
    cells = ["–", "–", "–" if row["status"] == FRONTIER else row["status"].capitalize()]
    if pd.notna(row["against"]):
        cells = [units.money(row["extra_cost"]), number(row["extra_effect"]), units.money(row["icer"])]
    return dict(zip(("Incremental cost", f"Incremental {units.effects}", "ICER"), cells, strict=True))


def _check(findings: Findings, units: Units) -> str:
    """The held-out value of the strategy that is advised. An arm's figures are held out already."""
    if not (advice := findings.decision.tailored):
        return ""
    gains = "the criteria gain" if findings.decision.form == CRITERIA else "the full rule gains"
    agrees = "is consistent with" if advice.check_agrees else "contradicts"
    return (
        f"On held-out patients, a check that assumes no model, {gains} {units.cell(advice.held_out.gain)}. "
        f"That {agrees} the expected gain."
    )


def at_thresholds(findings: Findings) -> Panel:
    """The same options at the ends of the range that a committee decides in: the reference case's, or WTP ± a half."""
    (names, units), settings, cells = wording(findings), findings.settings, {"Option": titles(findings)}
    thresholds = 0.5 * settings.wtp, 1.5 * settings.wtp
    if settings.reference_case:
        thresholds = REFERENCE_CASES[settings.reference_case].thresholds
    rows = []
    for wtp in sorted({*thresholds, settings.wtp}):
        there = replace(findings.decision.options, wtp=wtp)
        chances, column = acceptability(there), []
        for option, chance in enumerate(probabilities(chances)):
            nmb = there.difference("nmb", option, REFERENCE)
            column.append(f"{units.parts(nmb)[0] if option else '–'} ({chance})")
            rows.append((wtp, there.names[option], nmb.estimate, chances[option]))
        cells[f"At {units.amount(wtp)}"] = column
    return Panel(
        "Incremental NMB at each threshold",
        note=f"Per patient, against {names.phrases[REFERENCE]}. In brackets is the probability of being the best.",
        terms=("NMB",),
        table=pd.DataFrame(cells).iloc[by_cost(findings)],
        data=pd.DataFrame(rows, columns=["wtp", "option", "incremental_nmb", "probability"]),
    )


def groups(findings: Findings) -> Panel | None:
    """None unless the advice tailors."""
    decision = findings.decision
    data, (names, units), shown = decision.advice_groups(), wording(findings), []
    if data.empty:
        return None
    sides = ("Outside the criteria", "Inside the criteria")
    if decision.form != CRITERIA:
        sides = ("Not treated by the rule", "Treated by the rule")
    for row in data.to_dict("records"):
        cost, effect, nmb = (Estimate.in_row(row, name) for name in ("cost", "effect", "nmb"))
        shown.append(
            {"Patients": f"{sides[row['inside']]} ({percent(row['share'])})"}
            | ({"If given": names.label(row["arm"])} if names.several else {})
            | {"Incremental cost": units.cell(cost), f"Incremental {units.effects}": units.cell(effect, money=False)}
            | {"ICER": sentences.icer(row["verdict"], row["icer"], units), "Incremental NMB": units.cell(nmb)}
        )
    return Panel(
        "Inside and outside the criteria" if decision.form == CRITERIA else "Those treated, and the rest",
        note=f"What treatment is expected to add for each patient in the group, against '{names.labels[REFERENCE]}', "
        "with 95% intervals.",
        terms=("ICER", "NMB"),
        table=pd.DataFrame(shown),
        data=data.loc[:, :"icer"],
    )


def plane(findings: Findings) -> Panel:
    names, units = wording(findings)
    return Panel(
        "Cost-effectiveness plane",
        note=f"Against {names.phrases[REFERENCE]}; each small point is a draw. The further below the dashed line, the "
        "higher an option's incremental NMB.",
        terms=("Willingness to pay", "Frontier"),
        draw=lambda: figures.plane(findings.decision.options, names, units),
    )

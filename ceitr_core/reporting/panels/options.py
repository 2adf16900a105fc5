"""The options: their fully incremental table, and their plane."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.frontier import FRONTIER
from ceitr_core.policy.own_rules import OwnRule
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.strategies import CRITERIA, REFERENCE, REVIEW
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.advice import increments
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.settings import REFERENCE_CASES
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, number, percent, percents, places_to_compare, probabilities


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
        own = rule.strategy
        option = findings.decision.options.strategies[findings.decision.option_of(rule)]
        if option.name != own.name:
            said.append(
                f"{sentences.capitalised(names.phrase(own))} "
                f"{'stops the same patients' if own.review else 'gives every patient the same arm'} as "
                f"{names.phrase(option)}, so they are one option."
            )
    return said


def table(findings: Findings) -> Panel:
    decision = findings.decision
    data, (names, units) = decision.table(), wording(findings)

    def column(name: str, money: bool) -> list[str]:
        places = places_to_compare(data[name].to_numpy())
        return [units.money(value, places) if money else number(value, places) for value in data[name]]

    steps = [_step(row, units) for row in data.to_dict("records")]
    reference = f"'{names.labels[REFERENCE]}'" if names.named else "no treatment"
    pairwise = ["–", *(_pairwise(row, units) for row in data.to_dict("records")[1:])]
    cells = {
        "Option": titles(findings),
        **_treated(data),
        "Cost": column("cost", money=True),
        sentences.capitalised(units.effects): column("effect", money=False),
        **{heading: [step[heading] for step in steps] for heading in steps[0]},
        **({f"ICER against {reference}": pairwise} if len(data) > 2 else {}),
        "NMB": column("nmb", money=True),
        **({"Net health benefit": column("net_health_benefit", money=False)} if decision.options.wtp else {}),
        "Probability best": probabilities(data["probability"].to_numpy()),
    }
    note = (
        "Expected values per patient. The increments and the ICER beside them are over the last "
        "option above that is not dominated."
    )
    note += " In brackets is the share stopped at the review." * ("stopped_share" in data)
    note += " Starting and then reviewing is valued on held-out patients." * bool(decision.regime)
    return Panel(
        "The options compared",
        note=" ".join([note, *twins(findings, findings.evidence.added)]),
        verdict=_check(findings, units),
        terms=("Options", "ICER", "Frontier", "NMB", "Net health benefit", "Held out"),
        table=pd.DataFrame(cells).iloc[by_cost(findings)],
        data=data,
    )


def _treated(data: pd.DataFrame) -> dict[str, pd.Series]:
    treated = data["treated_share"].map(percent)
    if "stopped_share" not in data:
        return {"Treated": treated}
    stopped = (" (" + data["stopped_share"].map(percent) + ")").where(data["treated_share"] > 0, "")
    return {"Treated (stopped)": treated + stopped}


def _step(row: dict[Any, Any], units: Units) -> dict[str, str]:
    cells = ["–", "–", "–" if row["status"] == FRONTIER else row["status"].capitalize()]
    if pd.notna(row["against"]):
        cells = [units.money(row["extra_cost"]), number(row["extra_effect"]), units.money(row["icer"])]
    return dict(zip(("Incremental cost", f"Incremental {units.effects}", "ICER"), cells, strict=True))


def _pairwise(row: dict[Any, Any], units: Units) -> str:
    where, icer = row["pairwise_verdict"], row["pairwise_icer"]
    return units.money(icer) if where == "buys" else sentences.icer(where, icer, units)


def _check(findings: Findings, units: Units) -> str:
    """The held-out value of the strategy that is advised. An arm's figures are held out already."""
    if not (findings.decision.tailors and (advice := findings.decision.appraisal)):
        return ""
    agrees = "is consistent with" if advice.check_agrees else "contradicts"
    return (
        f"On held-out patients, a check that assumes no model, the criteria gain {units.cell(advice.held_out.gain)}. "
        f"That {agrees} the expected gain."
    )


def at_thresholds(findings: Findings) -> Panel:
    """The decision at the ends of the range that a committee decides in: the reference case's, or WTP ± a half."""
    (names, units), settings, cells = wording(findings), findings.settings, dict[str, dict[str, str]]()
    thresholds = 0.5 * settings.wtp, 1.5 * settings.wtp
    if settings.reference_case:
        thresholds = REFERENCE_CASES[settings.reference_case].thresholds
    rows = []
    for wtp in sorted({*thresholds, settings.wtp}):
        decision = findings.decision.at(wtp)
        there, column = decision.options, cells.setdefault(f"At {units.amount(wtp)}", {})
        chances = acceptability(there)
        for option, (strategy, chance) in enumerate(zip(there.strategies, probabilities(chances), strict=True)):
            nmb, is_advised = there.difference("nmb", option, REFERENCE), strategy is decision.advice
            treats = f", treating {percent(strategy.treated_share)}" * (
                strategy.kind == CRITERIA or (strategy.name == REVIEW and strategy.tailors)
            )
            column[names.title(strategy)] = (
                f"{units.parts(nmb)[0] if option else '–'} ({chance}){treats}" + " ✓" * is_advised
            )
            rows.append((wtp, strategy.name, is_advised, strategy.treated_share, nmb.estimate, chances[option]))
    return Panel(
        "Incremental NMB at each threshold",
        note=f"Per patient, against {names.phrases[REFERENCE]}. In brackets is the probability of being the best, "
        "and a tick marks the advice.",
        terms=("NMB",),
        table=pd.DataFrame(cells).fillna("Not an option").rename_axis("Option").reset_index(),
        data=pd.DataFrame(
            rows, columns=["wtp", "option", "advised", "treated_share", "incremental_nmb", "probability"]
        ),
    )


def groups(findings: Findings) -> Panel | None:
    """None unless the advice tailors."""
    decision = findings.decision
    data, (names, units), shown = decision.advice_groups(), wording(findings), []
    if data.empty:
        return None
    sides = ("Outside the criteria", "Inside the criteria")
    for row, share in zip(data.to_dict("records"), percents(data["share"].to_numpy()), strict=True):
        shown.append(
            {"Patients": f"{sides[row['inside']]} ({share})"}
            | ({"If given": names.label(row["arm"])} if names.several else {})
            | increments(row, units)
        )
    return Panel(
        "Inside and outside the criteria",
        note=f"What treatment is expected to add for each patient in the group, against '{names.labels[REFERENCE]}', "
        "with 95% intervals.",
        terms=("ICER", "NMB"),
        table=pd.DataFrame(shown),
        data=data,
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

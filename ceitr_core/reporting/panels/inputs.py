"""The table of inputs, and what is most worth finding out."""

import pandas as pd

from ceitr_core.policy.economics import error_of_information, value_of_information
from ceitr_core.policy.information import TRIAL
from ceitr_core.reporting.figures import funder_plots
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.results.inputs import evppi_table, inputs_table
from ceitr_core.wording import inputs as words
from ceitr_core.wording.sentences import capitalised


def table(findings: Findings) -> Panel | None:
    """None if nothing is stated."""
    data, (names, units) = inputs_table(findings.decision), wording(findings)
    if data.empty:
        return None
    shown = [
        {
            "Input": words.title(row["input"], names),
            "Value": words.amount(row["input"], row["value"], units),
            "Standard error": words.amount(row["input"], row["se"], units) + " (assumed)" * row["assumed"],
            "Distribution": capitalised(row["distribution"]),
            "Source": row["source"] or "Not stated",
        }
        for row in data.to_dict("records")
    ]
    note = (
        "These are stated, and not estimated from the study. Each draw takes its own value of each, so every interval"
    )
    note += " and probability includes the doubt about them. They are drawn independently of one another."
    return Panel("Inputs", note=note, table=pd.DataFrame(shown), data=data)


def worth_knowing(findings: Findings) -> Panel | None:
    """None if no input is drawn."""
    if not findings.held_out.input_moves.size:
        return None
    data, (names, units), options = evppi_table(findings.decision), wording(findings), findings.decision.options
    titles = [capitalised(name) if name == TRIAL else words.title(name, names) for name in data["input"]]
    worth = [units.rough(evppi, error) for evppi, error in zip(data["evppi"], data["error"], strict=True)]
    evpi = value_of_information(options)
    whole = units.rough(evpi, error_of_information(options.nmb[1:]))
    lead = "No one input could change the best option, nor could the trial's estimates."
    if data["evppi"].iloc[0] > 0:
        lead = f"“{titles[0]}” has the highest value, at {worth[0]}."
    return Panel(
        "What is most worth finding out (EVPPI)",
        lead=f"{lead} Knowing everything is worth {whole} per patient (EVPI).",
        note="Each bar is what it would be worth, for each patient who faces the decision, to know that one thing for "
        "certain. The bars do not add up to the EVPI. A further trial like this one would inform only its estimates.",
        terms=("EVPPI", "EVPI"),
        draw=lambda: funder_plots.partial_information(titles, data["evppi"], evpi, units),
        data=data,
    )

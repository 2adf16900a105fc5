"""The budget impact, and whether to wait for a further trial."""

import numpy as np
import pandas as pd

from ceitr_core.common import exact, listed
from ceitr_core.evaluation.checks import budget_limits
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.funder import budget_impact as impact
from ceitr_core.funder.further_trial import beneficiaries, further_trial, preposterior
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.reporting.figures import funder_plots, style
from ceitr_core.reporting.panels.options import titles
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.settings import BUDGET_YEARS, WHOLE_COST
from ceitr_core.wording import headline, warnings
from ceitr_core.wording.formats import duration
from ceitr_core.wording.sentences import capitalised

_COUNTS = ("one", "two", "three", "four", "five")
_MULTIPLES = (0.25, 0.5, 1, 2, 4, 10)  # of the study's size


def _impact(findings: Findings) -> tuple[pd.DataFrame, dict[str, int]]:
    """The table, and the options in it that treat anyone."""
    table = impact.budget_impact(findings, findings.settings)
    return table, {
        findings.decision.options.names[each]: each for each in impact.costed_options(findings) if each != REFERENCE
    }


def budget_impact(findings: Findings) -> Panel:
    decision = findings.decision
    (data, options), (names, units), settings = _impact(findings), wording(findings), findings.settings
    totals = data[(data["category"] == WHOLE_COST) & data["option"].isin(options)]
    years = int(data["year"].max())
    span = f"over {_COUNTS[years - 1]} years" if years > 1 else "in the first year"
    cells, said, looks = {"Year": [*map(str, range(1, years + 1)), "In all"]}, [], {}
    for name, option in options.items():
        rows, title = totals[totals["option"] == name].to_dict("records"), titles(findings)[option]
        costs = [*(Estimate.in_row(row, "cost") for row in rows), Estimate.in_row(rows[-1], "cumulative_cost")]
        starters = [row["starters"] for row in rows]
        if len(options) <= 2 or name == next(iter(options)):  # more would not fit on a page
            cells[f"{title}: patients starting"] = [f"{each:,.0f}" for each in (*starters, sum(starters))]
            cells[f"{title}: per treated patient"] = [*(units.money(row["cost_per_treated"]) for row in rows), ""]
        cells[f"{title}: extra spending"] = [*map(units.cell, costs)]
        verb, amount = ("cost", costs[-1]) if costs[-1].estimate >= 0 else ("save", -costs[-1])
        phrase = capitalised(names.phrase(decision.options.strategies[option]))
        said.append(f"{phrase} would {verb} {units.phrase(amount, span)}.")
        looks[name] = title, style.looks(decision.options)[option][0]
    if decision.leading == REFERENCE:
        said.insert(0, f"The advice, {names.phrases[REFERENCE]}, adds nothing to the budget.")
    uptake = [
        f"{100 * share:.3g}% {'from' if year == len(settings.uptake) < BUDGET_YEARS else 'in'} year {year}"
        for year, share in enumerate(settings.uptake, start=1)
    ]
    whose = "your" if findings.target else "the study's"
    return Panel(
        "Budget impact",
        lead=" ".join(said),
        note=f"Undiscounted, against {names.phrases[REFERENCE]}, with 95% intervals. There are "
        f"{exact(settings.population or 0)} eligible patients now and {exact(settings.incidence or 0)} more each year, "
        f"who are taken to be like {whose} patients. Uptake is {listed(uptake)}. Patients start at the beginning of a "
        "year, and the intervals take their numbers as known. The cost per treated patient is for that year of their "
        "own treatment, so a year's spending is each year's starters times the cost of the year that they are in.",
        verdict=" ".join(
            warnings.for_readers(each.message) for each in budget_limits(findings.held_out.crossfit, settings)
        ),
        terms=("Budget impact",),
        draw=lambda: funder_plots.budget_impact(totals, looks, units),
        table=pd.DataFrame(cells).iloc[: years + (years > 1)],
        data=totals.drop(columns="category").assign(cumulative_starters=totals.groupby("option")["starters"].cumsum()),
    )


def by_category(findings: Findings) -> Panel | None:
    """None if there is only one."""
    (data, options), (names, units), shown = _impact(findings), wording(findings), []
    parts = data[(data["category"] != WHOLE_COST) & data["option"].isin(options)]
    if parts["category"].nunique() < 2:
        return None
    for (option, category), own in parts.groupby(["option", "category"], sort=False):
        years = {f"Year {row['year']}": units.cell(Estimate.in_row(row, "cost")) for row in own.to_dict("records")}
        named = {"Option": titles(findings)[options[option]], "Category": capitalised(names.column(category))}
        shown.append(named | years)
    return Panel(
        "Budget impact by cost category",
        note="Undiscounted, with 95% intervals.",
        table=pd.DataFrame(shown),
        data=parts.drop(columns="starters"),
    )


def value_of_a_trial(findings: Findings) -> Panel:
    settings, units = findings.settings, wording(findings)[1]
    data, people = further_trial(findings, settings), beneficiaries(settings)
    if not settings.trial_is_costed:
        data = data.drop(columns=["trial_cost", "enbs", "best"], errors="ignore")
    nearest = [(np.log(data["patients"] / (each * len(findings.cohort)))).abs().idxmin() for each in _MULTIPLES]
    rows = data[data.index.isin(nearest) | data.get("best", False)]
    values = [(row.evsi, preposterior(findings).error(row.patients)) for row in rows.itertuples()]
    cells = {
        "Patients in the trial": [
            f"{row.patients:,}{' (best)' * getattr(row, 'best', False)}" for row in rows.itertuples()
        ],
        "EVSI per patient": [capitalised(units.rough(evsi, error)) for evsi, error in values],
    }
    note = (
        "The further trial is taken to be like this one, and to choose among these options as they are written. It "
        "might also find better criteria, so this is a lower bound on its value."
    )
    if people:
        cells["EVSI for all"] = [capitalised(units.rough(people * evsi, people * error)) for evsi, error in values]
        note += f" {people:,.0f} patients would gain from it, and the wait for its results is not counted."
    if settings.incidence:
        note += f" They include the new patients of {duration(settings.decision_years)}, discounted as costs are."
    if findings.target:
        note += " Its patients would be like the study's, and weighted to match yours."
    if settings.trial_is_costed:
        cells |= {"Cost of the trial": rows["trial_cost"].map(units.money).tolist()}
        cells |= {"ENBS": [units.money(float(f"{each:.2g}")) for each in rows["enbs"]]}
    return Panel(
        "The value of a further trial",
        lead=headline.more_evidence(findings),
        note=note,
        terms=("EVSI", "EVPI"),
        draw=lambda: funder_plots.further_trial(data, units),
        table=pd.DataFrame(cells),
        data=data,
    )

"""What will it cost us each year? The budget impact over up to five years, undiscounted (Sullivan and others, 2014).

With uptake `u_y`, the option's treated proportion `p`, and its incremental cost `Δc_k` in a treated patient's kth year:

    starters_y = p × (population × (u_y − u_{y−1}) + incidence × u_y)
    cost_y     = Σ_s starters_s × Δc_{y−s+1}
"""

import numpy as np
import pandas as pd

from ceitr_core.common import Array, InputError
from ceitr_core.evaluation.checks import budget_years
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.funder.yearly_costs import yearly_costs
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.results.findings import Findings
from ceitr_core.settings import BUDGET_YEARS, WHOLE_COST, Settings


def entering(settings: Settings) -> Array:
    """The eligible patients to whom the option is first applied in each year. If uptake falls, nobody stops."""
    if not settings.uptake:
        raise InputError("A budget impact needs the share of those eligible who are treated each year. Give --uptake.")
    if not (settings.population or settings.incidence):
        raise InputError(
            "The uptake (--uptake) is a share of the eligible patients. Give their number with --population or "
            "--incidence."
        )
    uptake = np.pad(settings.uptake, (0, BUDGET_YEARS - len(settings.uptake)), "edge")
    newly_reached = np.diff(np.maximum.accumulate(uptake), prepend=0.0)
    return (settings.population or 0) * newly_reached + (settings.incidence or 0) * uptake


def costed_options(findings: Findings) -> list[int]:
    """The advice, any options with a review, and last the best arm but the reference for everyone."""
    leading, options = findings.decision.leading, findings.decision.options
    reviews = (option for option, strategy in enumerate(options.strategies) if strategy.review)
    return list(dict.fromkeys([leading, *reviews, options.rival_arm(REFERENCE)]))


def budget_impact(findings: Findings, settings: Settings) -> pd.DataFrame:
    """A row per option, category and year (`Analysis.budget_impact` lists the columns).

    The patients are like the target, if there is one. The `settings` give their numbers and the uptake.
    """
    patients = entering(settings)
    return findings.decision.kept(("budget impact", *patients), lambda: _table(findings, patients)).copy()


def _table(findings: Findings, patients: Array) -> pd.DataFrame:
    decision, years = findings.decision, budget_years(findings.held_out.crossfit)
    lag, rows = np.arange(BUDGET_YEARS) - np.arange(BUDGET_YEARS)[:, None], []
    in_year = np.where(lag >= 0, patients[lag], 0.0)  # those in their kth year (rows), in each year of the budget
    for option in costed_options(findings):
        strategy = decision.options.strategies[option]
        per_patient = yearly_costs(findings.evidence.population, decision.options, option)
        for category, costs in {WHOLE_COST: np.sum(list(per_patient.values()), axis=0), **per_patient}.items():
            totals = costs @ in_year
            for year in range(years):
                row = {"option": strategy.name, "advised": option == decision.leading and not decision.withheld}
                row |= {"category": category, "year": year + 1, "starters": strategy.treated_share * patients[year]}
                row |= Estimate.of(totals[:, year]).named("cost")
                row |= Estimate.of(totals[:, : year + 1].sum(axis=1)).named("cumulative_cost")
                rows.append(row | Estimate.of(costs[:, year] / (strategy.treated_share or 1)).named("cost_per_treated"))
    return pd.DataFrame(rows)

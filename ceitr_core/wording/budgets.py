"""What a budget buys, in words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.policy.budget import HOLDS, Allocation, Budget
from ceitr_core.results.findings import Findings
from ceitr_core.wording import who
from ceitr_core.wording.formats import Units, percent
from ceitr_core.wording.names import Names


def cut_off(findings: Findings, allocation: Allocation) -> str:
    """Whom it treats. The checklist follows, unless the advice has given it."""
    written, names = findings.decision.written, Names.of(findings.cohort, findings.settings)
    if not allocation.targeted.share:
        return ""
    names = replace(names, some_stopped=False) if findings.decision.reviews else names
    said = who.instruction(written.criteria, allocation.choice, written.covariates, names)
    if allocation.reach < 1:
        said += f" The limit allows only {percent(allocation.reach)} of those, so draw lots among them."
    if np.ptp(allocation.choice) and not findings.decision.tailors:
        said = f"{said} {who.scoring(written.criteria, written.covariates, names)}".strip()
    return said


def budget_table(findings: Findings, budget: Budget) -> pd.DataFrame:
    allocation = findings.decision.allocation(budget)
    return allocation.table(findings.cohort.arm_labels).assign(criteria=[cut_off(findings, allocation), ""])


def budget_sentences(findings: Findings, budget: Budget) -> str:
    names, units = Names.of(findings.cohort, findings.settings), Units.of(findings.settings)
    allocation = findings.decision.allocation(budget)
    bought = allocation.targeted
    allowance = f"places for {percent(budget.share or 0)}" if budget.spending is None else units.money(budget.spending)
    if not bought.share:
        if allocation.binds:
            return f"With {allowance}, spend nothing: the limit allows nothing that is expected to gain."
        return f"With {allowance}, spend nothing: the advice is to {names.orders[0]}."
    whom = f"{budget.population:,.0f} patients" + f" ({bought.share * budget.population:,.0f})" * (not names.several)
    gain = units.phrase(bought.nmb, f"in NMB over {names.phrases[0]}")
    said = [f"With {allowance}, {names.giving(bought.shares.tolist(), whom)}; this gains {gain}."]
    said += ["They are reviewed as advised."] * findings.decision.reviews
    if budget.spending is not None:
        said.append(f"It is expected to cost {units.phrase(bought.cost, 'in all')}.")
    if np.ptp(allocation.choice):
        said.append(cut_off(findings, allocation))
    elif allocation.binds:
        said.append("No criteria are shown to do better than a lottery.")
    if allocation.binds and budget.spending is not None:
        said.append(f"The advice in full has more than a {percent(1 - HOLDS)} chance of exceeding the limit.")
    if not allocation.binds:
        said.append("The limit is not reached, so this is the advice itself.")
    elif allocation.advantage.estimate < 0:
        said.append("A lottery among all the patients is expected to gain more.")
    return " ".join(said)

"""The review visit: whom to stop, and what that is worth."""

import numpy as np
import pandas as pd

from ceitr_core.policy.criteria_groups import group_names, groups_table
from ceitr_core.reporting.panels import advice
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording import review
from ceitr_core.wording.formats import percents


def whom_to_stop(findings: Findings) -> Panel:
    """The criteria for going on, and the user's own rule. If nobody stopped, the headline has that rule."""
    decision, table = findings.decision, None
    title, evidence, blanks = "Whom to stop at the review", review.evidence(findings), review.blanks(findings)
    if not decision.regime:
        return Panel(title, evidence, blanks)
    lead = review.instruction(findings, decision)
    if decision.regime.stops_by_criteria:
        names = review.AtTheReview.beside(wording(findings)[0])
        table = advice.conditions_table(decision.regime.later, decision.regime.goes_on, names)
    elif decision.regime.goes_on[0]:
        lead += " The data show no reliable gain from stopping it in anyone."
    if not decision.reviews:
        lead = f"A review is not advised. For those who start all the same: {lead[0].lower()}{lead[1:]}"
    return Panel(title, lead, f"{evidence} {blanks}", verdict=review.own_rule(findings), table=table, data=table)


def groups(findings: Findings) -> Panel | None:
    """None unless the criteria for going on tell some patients apart."""
    decision, reviewer, (names, units) = findings.decision, findings.evidence.reviewer, wording(findings)
    if not (reviewer and decision.regime and decision.regime.stops_by_criteria):
        return None
    written, names, shown = reviewer.written, review.AtTheReview.beside(names), []
    keys, titles = group_names(written.criteria, written.covariates), advice.titles_of_groups(written, names)
    data = groups_table(reviewer.later.groups, keys, decision.regime.goes_on, decision.wtp, np.zeros(2))
    for row, share in zip(data.to_dict("records"), percents(data["share"].to_numpy()), strict=True):
        shown.append(
            {"Group": f"{titles[row['group']]} ({share})", "Advice": names.label(row["advised"])}
            | advice.increments(row, units)
        )
    return Panel(
        "What continuing adds in each group",
        note="Expected values per patient at the review, against stopping then, with 95% intervals.",
        terms=("ICER", "NMB"),
        table=pd.DataFrame(shown),
        data=data.loc[:, :"icer"],
    )

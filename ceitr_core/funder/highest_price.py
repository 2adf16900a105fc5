"""The highest price worth paying for each group: the charge on an arm at which it breaks even with the best other.

paid once = the present charge + the arm's lead in NMB
yearly    = the present yearly charge + that lead / the group's discounted years on treatment

The yearly figure is exact for everyone. For a group it is approximate, since the model's calibration moves with it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import COST
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.prices import can_charge_yearly, charges
from ceitr_core.policy.criteria_groups import lead_over_other_arms
from ceitr_core.policy.price import price_scale
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity.revaluation import population_under

_YEARLY = "highest_yearly_price"


def highest_prices(findings: Findings) -> pd.DataFrame:
    """A row per group and arm, and last for everyone (`Analysis.highest_prices` lists the columns)."""
    return findings.decision.kept("highest prices", lambda: _table(findings))


def _table(findings: Findings) -> pd.DataFrame:
    decision = findings.decision
    tables = [*[decision.groups_table()] * decision.shows_groups, decision.groups_table(as_one=True)]
    table = pd.concat(tables, ignore_index=True).filter(regex="^(group|share|arm|verdict|icer|highest_price)")
    yearly = _yearly(findings) if can_charge_yearly(findings.cohort, findings.held_out.settings) else None
    return table.join(pd.DataFrame(each.named(_YEARLY) for each in yearly or [Estimate(np.nan)] * len(table)))


def _yearly(findings: Findings) -> list[Estimate]:
    """The years on treatment are read from what a further yearly charge does to each group's cost."""
    decision, settings, cohort = findings.decision, findings.held_out.settings, findings.cohort
    now, others = charges(cohort, settings, "extra_cost_per_year"), range(1, cohort.arm_count)
    step = max(price_scale(findings.study_arms, arm) for arm in others) / findings.held_out.edges[-1]
    dearer = replace(settings, extra_cost_per_year={cohort.arm_labels[arm]: now[arm] + step for arm in others})
    there, found = population_under(findings, dearer), []
    for groups in (*[decision.groups] * decision.shows_groups, findings.evidence.everyone):
        years = (there.groups(groups.grouping).means - groups.means)[..., COST] / step
        years = np.where((years > 0).all(axis=0), years, years[0])  # a ratio cannot bear a draw near zero
        for group in np.flatnonzero(groups.shares[0]):
            leads = {arm: lead_over_other_arms(groups.means[:, group], decision.wtp, arm) for arm in others}
            found += [
                Estimate.of(now[arm] + lead / years[:, group, arm]) if years[0, group, arm] > 0 else Estimate(np.nan)
                for arm, lead in leads.items()
            ]
    return found

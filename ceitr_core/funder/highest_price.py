"""The highest price worth paying for each group: the charge on an arm at which it breaks even with the best other.

paid once = the present charge + the arm's lead in NMB
yearly    = the present yearly charge + that lead / the group's discounted years on treatment

The yearly figure is exact for everyone. For a group it is approximate, since the model's calibration moves with it.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.arms import charges
from ceitr_core.common import COST, Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.prices import can_charge_yearly
from ceitr_core.policy.advice import Adviser
from ceitr_core.policy.criteria_groups import lead_over_other_arms
from ceitr_core.policy.economics import verdict
from ceitr_core.policy.population import Population
from ceitr_core.policy.price import price_scale
from ceitr_core.policy.reviewer import Reviewer
from ceitr_core.policy.strategies import REFERENCE, REVIEW, RULE, TREAT_ALL, Strategy
from ceitr_core.policy.under_plan import UnderPlan
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity.revaluation import population_under

_YEARLY, _ROUNDS = "highest_yearly_price", 3


def highest_prices(findings: Findings) -> pd.DataFrame:
    """A row per group and arm, then everyone, then any review (`Analysis.highest_prices` lists the columns)."""
    return findings.decision.kept("highest prices", lambda: _table(findings))


def _table(findings: Findings) -> pd.DataFrame:
    decision = findings.decision
    tables = [*[decision.groups_table()] * decision.shows_groups, decision.groups_table(as_one=True)]
    table = pd.concat(tables, ignore_index=True).filter(regex="^(group|share|arm|verdict|icer|highest_price)")
    dearer = _Dearer.of(findings) if can_charge_yearly(findings.cohort, findings.held_out.settings) else None
    yearly = _yearly(findings, dearer) if dearer else [Estimate(np.nan)] * len(table)
    table = table.join(pd.DataFrame(each.named(_YEARLY) for each in yearly))
    reviews = [_of_review(findings, k, dearer) for k, each in enumerate(decision.options.strategies) if each.review]
    return pd.concat([table, pd.DataFrame(reviews)], ignore_index=True) if reviews else table


@dataclass(frozen=True)
class _Dearer:
    """The years on treatment are read from what a further yearly charge, the `step`, does to a cost."""

    now: Array
    step: float
    there: Population

    @classmethod
    def of(cls, findings: Findings) -> "_Dearer":
        settings, cohort = findings.held_out.settings, findings.cohort
        now, others = charges(cohort, settings, "extra_cost_per_year"), range(1, cohort.arm_count)
        step = max(price_scale(findings.study_arms, arm) for arm in others) / findings.held_out.edges[-1]
        dearer = replace(settings, extra_cost_per_year={cohort.arm_labels[arm]: now[arm] + step for arm in others})
        return cls(now, step, population_under(findings, dearer))

    def price(self, arm: int, lead: Array, extra_cost: Array) -> Estimate:
        years = extra_cost / self.step
        years = years if (years > 0).all() else years[0]  # a ratio cannot bear a draw near zero
        return Estimate.of(self.now[arm] + lead / years) if extra_cost[0] > 0 else Estimate(np.nan)

    def price_of(self, review: Strategy, findings: Findings) -> Estimate:
        here = replace(findings.evidence.population.valued(review), wtp=findings.decision.wtp)
        extra = self.there.valued(review).cost[:, RULE] - here.cost[:, RULE]
        return self.price(TREAT_ALL, here.nmb[:, RULE] - here.nmb[:, REFERENCE], extra)


def _of_review(findings: Findings, option: int, dearer: _Dearer | None) -> dict[str, object]:
    """Against the reference, with whom it starts and stops held as they are, but for a yearly cut."""
    options, cohort = findings.decision.options, findings.cohort
    rule, lead = options.strategies[option], options.nmb[:, option] - options.nmb[:, REFERENCE]
    where, icer = verdict(*(options.difference(each, option, REFERENCE).estimate for each in ("effect", "cost")))
    once = charges(cohort, findings.held_out.settings, "extra_cost")[TREAT_ALL] + lead / rule.treated_share
    yearly = Estimate(np.nan)
    if dearer:
        is_learned = findings.decision.regime and rule.name == REVIEW
        yearly = _cut_needed(findings, rule, dearer) if is_learned and lead[0] < 0 else dearer.price_of(rule, findings)
    row = {"group": rule.name, "share": rule.treated_share, "arm": cohort.arm_labels[TREAT_ALL], "verdict": where}
    return row | {"icer": icer} | Estimate.of(once).named("highest_price") | yearly.named(_YEARLY)


def _cut_needed(findings: Findings, review: Strategy, dearer: _Dearer) -> Estimate:
    """At a lower yearly price, fewer would be stopped. So the plan is chosen again at each price that breaks even."""
    price, written = dearer.price_of(review, findings), findings.decision.written
    for _ in range(_ROUNDS * bool(np.isfinite(price.estimate))):
        there = population_under(findings, replace(findings.held_out.settings, extra_cost_per_year=price.estimate))
        plan = Reviewer(Adviser(written, there)).plan(findings.decision.wtp)[1]
        better = dearer.price_of(replace(review, review=plan), findings)
        if not better.estimate > price.estimate:
            break
        price = better
    return price


def _yearly(findings: Findings, dearer: _Dearer) -> list[Estimate]:
    decision, found = findings.decision, []
    plan = decision.options.strategies[decision.leading].review
    there = UnderPlan(dearer.there, plan) if plan else dearer.there
    adviser = decision.adviser
    shown = [(decision.groups, adviser.groups)] * decision.shows_groups
    for groups, expected in (*shown, (adviser.everyone, adviser.everyone)):
        extra = (there.groups(groups.grouping).means - expected.means)[..., COST]
        found += [
            dearer.price(arm, lead_over_other_arms(groups.means[:, group], decision.wtp, arm), extra[:, group, arm])
            for group in np.flatnonzero(groups.shares[0])
            for arm in range(1, findings.cohort.arm_count)
        ]
    return found

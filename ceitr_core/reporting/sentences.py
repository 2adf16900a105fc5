"""Results in plain sentences. All are plain text: whoever shows them must escape them."""

import math

import pandas as pd

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.common import counted
from ceitr_core.policy.budget import Allocation
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.short_rule import Path, ShortRule
from ceitr_core.policy.strategies import RULE, TREAT_ALL, TREAT_NONE, Comparison
from ceitr_core.reporting.formats import STRATEGY_PHRASES, Units, exact, percent


def understood(cohort: Cohort) -> str:
    control, treated = cohort.arm_labels
    return (
        f"{cohort.description}. Treated: '{treated}'; control: '{control}'. The effect is in "
        f"{Units('', cohort.effect_unit).effects}, with {counted(len(cohort.covariates.names), 'covariate')}."
    )


def decision(findings: Findings) -> tuple[str, str]:
    """The headline, and what must be added to it (often nothing)."""
    facts = (findings.comparison, Units.of(findings.settings), findings.can_tailor)
    return headline(*facts), qualification(*facts)


def headline(comparison: Comparison, units: Units, can_tailor: bool) -> str:
    at, uniform = f"At {units.price(comparison.wtp)}", comparison.better_uniform
    if comparison.tailoring_pays:
        gain = units.phrase(
            comparison.difference("nmb", RULE, uniform), f"per patient over {STRATEGY_PHRASES[uniform]}"
        )
        return f"{at}, treat {percent(comparison.treated_share)} of patients; this gains {gain}."
    other = TREAT_ALL + TREAT_NONE - uniform
    gain = units.phrase(comparison.difference("nmb", uniform, other), f"per patient over {STRATEGY_PHRASES[other]}")
    reason = "the data show no reliable gain from individualising" if can_tailor else "with nothing to tailor on"
    return f"{at}, {reason}{':' if can_tailor else ','} prefer {STRATEGY_PHRASES[uniform]}, which gains {gain}."


def qualification(comparison: Comparison, units: Units, can_tailor: bool) -> str:
    """What a headline that names a uniform strategy leaves unsaid."""
    if comparison.tailoring_pays:
        return ""
    uniform, said = comparison.better_uniform, []
    if comparison.difference("nmb", TREAT_ALL, TREAT_NONE).sign == 0:
        said.append("That interval includes zero, so the choice between everyone and no one is itself uncertain.")
    if can_tailor and comparison.treated_share == (uniform == TREAT_ALL):
        said.append(f"The rule itself comes to {STRATEGY_PHRASES[uniform]}.")
    elif can_tailor:
        gain = units.phrase(comparison.difference("nmb", RULE, uniform))
        said.append(
            f"The rule would treat {percent(comparison.treated_share)} of patients; against "
            f"{STRATEGY_PHRASES[uniform]}, its gain is {gain}."
        )
    return " ".join(said)


def icer(verdict: str, ratio: float, units: Units) -> str:
    if verdict == "buys":
        return f"{units.money(ratio)} per {units.effect}"
    if verdict == "saves":
        return f"Saves {units.money(ratio)} per {units.effect} given up"
    return {"same": "No difference", "dominates": "Dominates", "dominated": "Dominated"}[verdict]


def patient(row: pd.Series, wtp: float, units: Units, unknown: int) -> list[str]:
    """The recommendation in a row of `SavedRule.recommend`, and then its reasons."""
    return [
        f"{'Treat' if row['recommend'] else 'Do not treat'} at {units.price(wtp)}",
        f"The predicted extra net benefit of treating is {units.money(row['benefit'])}.",
        turning_point(row["extra_effect"], row["extra_cost"], units),
        f"The rule decides without the {counted(unknown, 'value')} left unknown." * bool(unknown),
    ]


def turning_point(effect: float, cost: float, units: Units) -> str:
    """The willingness to pay at which a patient's recommendation changes."""
    if effect >= 0 >= cost and (effect or cost):
        return "Worth treating at any willingness to pay: treatment is expected to help and to cost no more."
    if effect <= 0 <= cost:
        return "Not worth treating at any willingness to pay: treatment is expected neither to help nor to save."
    side = "above" if effect > 0 else "below"
    return f"Worth treating when the willingness to pay is {side} {units.money(cost / effect)} per {units.effect}."


def conditions(path: Path, covariates: Covariates) -> list[str]:
    """A phrase for each covariate on the way to a leaf, such as 'age is over 60 and at most 75'."""
    phrases = []
    for feature in dict.fromkeys(split.feature for split, _ in path):
        steps = [(split, left) for split, left in path if split.feature == feature]
        levels, column = covariates.levels[feature], covariates.values[:, feature]
        if not levels and set(column[column == column]) <= {0, 1}:
            levels = ("0", "1")
        if levels:
            kept = [
                level
                for code, level in enumerate(levels)
                if all((s.levels >> code & 1 == 1 if s.levels else code <= s.threshold) == left for s, left in steps)
            ]
            text = " or ".join(filter(None, [", ".join(kept[:-1]), *kept[-1:]]))
        else:
            low = max((split.threshold for split, left in steps if not left), default=-math.inf)
            high = min((split.threshold for split, left in steps if left), default=math.inf)
            bounds = [f"over {exact(low)}"] * (low > -math.inf) + [f"at most {exact(high)}"] * (high < math.inf)
            text = " and ".join(bounds)
        missing = (column != column).any() and all(split.missing_left == left for split, left in steps)
        phrases.append(f"{covariates.names[feature]} is {text}{' (or missing)' * bool(missing)}")
    return phrases


def short_rule(rule: ShortRule, covariates: Covariates) -> str:
    if isinstance(rule.tree, bool):
        return f"At this depth, the short rule is to treat {'everyone' if rule.tree else 'no one'}."
    treat, spare = ([leaf for leaf in rule.leaves if leaf.treat == side] for side in (True, False))
    listed = "; or if ".join(" and ".join(conditions(leaf.path, covariates)) for leaf in min(treat, spare, key=len))
    if len(treat) <= len(spare):
        return f"Treat if {listed}. Otherwise, do not."
    return f"Do not treat if {listed}. Otherwise, treat."


def heterogeneity(p_value: float) -> str:
    p = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}" if p_value < 0.1 else f"p = {p_value:.2f}"
    if p_value < 0.05:
        return f"The benefit of treatment does vary: patients predicted to gain more did gain more ({p})."
    return f"There is no clear evidence that patients predicted to gain more did gain more ({p})."


def budget(allocation: Allocation, units: Units) -> str:
    limit, share = allocation.budget, allocation.targeted.share
    allowance = f"places for {percent(limit.share or 0)}" if limit.spending is None else units.money(limit.spending)
    gain = units.phrase(allocation.advantage, "in net benefit over giving the same out at random")
    said = (
        f"With {allowance}, treat {percent(share)} of {limit.population:,.0f} patients "
        f"({share * limit.population:,.0f}); this gains {gain}."
    )
    if not allocation.binds:
        said += " The limit is not reached: everyone worth treating is treated."
    if allocation.saving_share:
        said += f" For {percent(allocation.saving_share)} of patients, treatment is expected to save money"
        said += "." if limit.spending is None else "; they go first, and their savings pay for others."
    return said

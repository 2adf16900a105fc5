"""Results in plain sentences. All are plain text: whoever shows them must escape them."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import counted, listed
from ceitr_core.files.table import quoted
from ceitr_core.policy.budget import Allocation
from ceitr_core.policy.conditions import PROJECTED, price_change
from ceitr_core.policy.economics import verdict
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.frontier import DOMINATED, EXTENDEDLY, FRONTIER
from ceitr_core.policy.strategies import Comparison
from ceitr_core.reporting.formats import Units, percent
from ceitr_core.reporting.names import Names


def understood(cohort: Cohort) -> str:
    reference, *others = cohort.arm_labels
    arms = f"Treated: '{others[0]}'; control: '{reference}'"
    if len(others) > 1:
        arms = f"Reference: '{reference}'; compared with {quoted(others, len(others))}"
    return (
        f"{cohort.description}. {arms}. The effect is in "
        f"{Units('', cohort.effect_unit).effects}, with {counted(len(cohort.covariates.names), 'covariate')}."
    )


def decision(findings: Findings) -> tuple[str, str]:
    """The headline, and what must be added to it (often nothing)."""
    facts = (
        findings.comparison,
        Names.of(findings.cohort, findings.settings),
        Units.of(findings.settings),
        findings.can_tailor,
    )
    projected = [notice.message for notice in findings.conditions if notice.code == PROJECTED]
    price = price_change(findings.cohort, findings.settings)
    return headline(*facts, price), " ".join([qualification(*facts), *projected]).strip()


def headline(comparison: Comparison, names: Names, units: Units, can_tailor: bool, price: str = "") -> str:
    at = f"At {units.price(comparison.wtp)}" + f", with {price}" * bool(price)
    best, runner_up, *_ = comparison.ranked_arms
    if comparison.tailoring_pays:
        rival = names.phrases[best] + ", the best single arm" * names.several
        gain = units.phrase(comparison.gain, f"per patient over {rival}")
        return f"{at}, {names.giving(comparison.shares.tolist())}; this gains {gain}."
    rival = names.phrases[runner_up] + ", the next best" * names.several
    lead = units.phrase(comparison.difference("nmb", best, runner_up), f"per patient over {rival}")
    reason = "the data show no reliable gain from individualising:" if can_tailor else "with nothing to tailor on,"
    return f"{at}, {reason} prefer {names.phrases[best]}, which gains {lead}."


def qualification(comparison: Comparison, names: Names, units: Units, can_tailor: bool) -> str:
    """What a headline that names a single arm leaves unsaid."""
    if comparison.tailoring_pays:
        return ""
    (best, runner_up, *_), said = comparison.ranked_arms, []
    if comparison.difference("nmb", best, runner_up).sign == 0:
        between = "those two arms" if names.several else "everyone and no one"
        said.append(f"That interval includes zero, so the choice between {between} is itself uncertain.")
    said.append(_icer_of_contest(comparison, names, units))
    if can_tailor and comparison.shares[best] == 1:
        said.append(f"The rule itself comes to {names.phrases[best]}.")
    elif can_tailor:
        said.append(
            f"The rule would {names.giving(comparison.shares.tolist())}; against {names.phrases[best]}, its gain is "
            f"{units.phrase(comparison.gain)}."
        )
    return " ".join(said)


def _icer_of_contest(comparison: Comparison, names: Names, units: Units) -> str:
    arm, rival = comparison.contest
    where, ratio = verdict(*(comparison.difference(measure, arm, rival).estimate for measure in ("effect", "cost")))
    endings = {
        "buys": lambda: f"costs {units.money(ratio)} per {units.effect} gained (the ICER)",
        "saves": lambda: f"saves {units.money(ratio)} per {units.effect} given up (the ICER)",
        "dominates": lambda: "gives at least as much health for no more money, so it has no ICER",
        "dominated": lambda: "gives no more health and saves nothing, so it has no ICER",
        "same": lambda: "makes no difference",
    }
    return f"Against {names.phrases[rival]}, {names.phrases[arm]} {endings[where]()}."


def icer(where: str, ratio: float, units: Units) -> str:
    if where == "buys":
        return f"{units.money(ratio)} per {units.effect}"
    if where == "saves":
        return f"Saves {units.money(ratio)} per {units.effect} given up"
    return {"same": "No difference", "dominates": "Dominates", "dominated": "Dominated"}[where]


def frontier(table: pd.DataFrame, names: Names) -> str:
    """The arms that no willingness to pay would choose, from `Analysis.frontier`."""
    arms, said = table[table["strategy"] != "rule"], []
    reasons = {
        DOMINATED: "another arm gives as much health for less",
        EXTENDEDLY: "a mix of two others gives as much health for less",
    }
    for status, reason in reasons.items():
        if found := [f"'{names.labels[names.number(key)]}'" for key in arms["strategy"][arms["status"] == status]]:
            said.append(f"{listed(found)} {'are' if len(found) > 1 else 'is'} {status}: {reason}.")
    if (arms["status"] == FRONTIER).all():
        said.append("Every arm is on the frontier: each is the best single arm at some willingness to pay.")
    return " ".join(said)


def patient(row: pd.Series, wtp: float, names: Names, units: Units, unknown: int) -> list[str]:
    """The recommendation in a row of `Recommender.recommend`, and then its reasons."""
    if names.several:
        others = [f"'{names.label(key)}' {units.money(row[f'benefit_{key}'])}" for key in names.keys[1:]]
        advice = f"Give '{names.label(row['arm'])}'"
        reasons = [f"The predicted net benefit over '{names.labels[0]}' is: {listed(others)}."]
        reasons.append(f"{change_of_advice(row, wtp, names, units)}.")
    else:
        advice = names.decisions[int(row["recommend"])]
        reasons = [f"The predicted extra net benefit of treating is {units.money(row['benefit'])}."]
        reasons.append(turning_point(row["extra_effect"], row["extra_cost"], units))
    if "class" in row:
        reasons.append(f"This case is {names.called(row['class'])}.")
    if unknown:
        reasons.append(f"The rule decides without the {counted(unknown, 'value')} left unknown.")
    return [f"{advice} at {units.price(wtp)}", *reasons]


def change_of_advice(row: pd.Series, wtp: float, names: Names, units: Units) -> str:
    """In a few words, the nearest willingness to pay at which a patient's recommendation changes."""
    turning = row["break_even_wtp"]
    if np.isnan(turning):
        return "The same at any willingness to pay"
    price = f"{units.money(turning)} per {units.effect}"
    if names.several:
        return (
            f"Give '{names.label(row['arm_past_break_even'])}' instead {'above' if turning > wtp else 'below'} {price}"
        )
    return f"Treat {'above' if row['extra_effect'] > 0 else 'below'} {price}"


def turning_point(effect: float, cost: float, units: Units) -> str:
    """The willingness to pay at which treating a patient breaks even."""
    if effect >= 0 >= cost and (effect or cost):
        return "Worth treating at any willingness to pay: treatment is expected to help and to cost no more."
    if effect <= 0 <= cost:
        return "Not worth treating at any willingness to pay: treatment is expected neither to help nor to save."
    side = "above" if effect > 0 else "below"
    return f"Worth treating when the willingness to pay is {side} {units.money(cost / effect)} per {units.effect}."


def recommended(arm: pd.Series, names: Names) -> str:
    """How many of a list of patients get each arm."""
    counts = np.bincount(arm, minlength=len(names.labels))
    if not names.several:
        return f"Treat {counts[1]:,} of {counted(len(arm), 'patient')}"
    parts = (f"'{label}' to {count:,}" for label, count in zip(names.labels, counts, strict=True) if count)
    return f"Give {listed(parts)} of {counted(len(arm), 'patient')}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves users' capitals alone."""
    return text[:1].upper() + text[1:]


def classes(table: pd.DataFrame, names: Names) -> str:
    """From `Analysis.classes`."""
    shares = table.set_index("class")["share"].loc[lambda share: share > 0]
    if len(shares) == 1:
        return f"Taken one by one, every patient is {names.called(shares.index[0])}."
    return f"Of all patients: {listed(f'{percent(share)} {names.called(name)}' for name, share in shares.items())}."


def heterogeneity(p_value: float) -> str:
    p = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}" if p_value < 0.1 else f"p = {p_value:.2f}"
    if p_value < 0.05:
        return f"The benefit of treatment does vary: patients predicted to gain more did gain more ({p})."
    return f"There is no clear evidence that patients predicted to gain more did gain more ({p})."


def budget(allocation: Allocation, names: Names, units: Units) -> str:
    limit, bought = allocation.budget, allocation.targeted
    allowance = f"places for {percent(limit.share or 0)}" if limit.spending is None else units.money(limit.spending)
    whom = f"{limit.population:,.0f} patients" + f" ({bought.share * limit.population:,.0f})" * (not names.several)
    gain = units.phrase(allocation.advantage, "in net benefit over giving the same out at random")
    said = f"With {allowance}, {names.giving(bought.shares.tolist(), whom)}; this gains {gain}."
    if not allocation.binds:
        said += " The limit is not reached: everyone worth treating is treated."
    if allocation.saving_share:
        said += f" For {percent(allocation.saving_share)} of patients, treatment is expected to save money"
        said += "." if limit.spending is None else "; they go first, and their savings pay for others."
    return said

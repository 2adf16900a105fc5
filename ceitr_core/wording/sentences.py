"""Results in plain sentences. All are plain text: whoever shows them must escape them."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.second_cohort import GO_ON, STOP
from ceitr_core.common import counted, listed
from ceitr_core.files.table import quoted
from ceitr_core.policy.baseline_risk import DEATH, ByRisk
from ceitr_core.wording.formats import Units, number, percent, percents, probability
from ceitr_core.wording.names import Names


def understood(cohort: Cohort) -> str:
    reference, *others = cohort.arm_labels
    arms = f"Treated: '{others[0]}'; control: '{reference}'"
    if len(others) > 1:
        arms = f"Reference: '{reference}'; compared with {quoted(others, len(others))}"
    return (
        f"{cohort.description}. {arms}. The effect is in "
        f"{Units('', cohort.effect_unit).effects}, with {counted(len(cohort.covariates.names), 'covariate')}."
    )


def icer(where: str, ratio: float, units: Units) -> str:
    if where == "buys":
        return f"{units.money(ratio)} per {units.effect}"
    if where == "saves":
        return f"Saves {units.money(ratio)} per {units.effect} given up"
    return {"same": "No difference", "dominates": "Dominates", "dominated": "Dominated"}[where]


def order(arm: int, names: Names) -> str:
    return f"Give '{names.labels[arm]}'" if names.named else names.decisions[arm]


def patient(row: pd.Series, wtp: float, names: Names, units: Units) -> str:
    """The full rule's recommendation, in a row of `Recommender.by_full_rule`, and its reasons."""
    reasons = [f"The full rule says: {order(int(row['full_rule']), names)}."]
    if names.several:
        others = [f"'{names.label(key)}' {units.money(row[f'full_rule_benefit_{key}'])}" for key in names.keys[1:]]
        reasons.append(f"The predicted incremental NMB over '{names.labels[0]}' is: {listed(others)}.")
        reasons.append(f"{change_of_advice(row, wtp, names, units)}.")
    else:
        reasons.append(f"The predicted incremental NMB of treating is {units.money(row['full_rule_benefit'])}.")
        reasons.append(turning_point(row["full_rule_extra_effect"], row["full_rule_extra_cost"], units))
    if "full_rule_probability" in row:
        chance, called = probability(row["full_rule_probability"]), names.called(row["full_rule_class"])
        reasons.append(f"The probability that this is their best arm is {chance}: {called}.")
    return " ".join(reasons)


def change_of_advice(row: pd.Series, wtp: float, names: Names, units: Units) -> str:
    """In a few words, the nearest willingness to pay at which a patient's recommendation changes."""
    turning = row["full_rule_break_even_wtp"]
    if np.isnan(turning):
        return "The same at any willingness to pay"
    price = f"{units.money(turning)} per {units.effect}"
    if names.several:
        instead = names.label(row["full_rule_arm_past_break_even"])
        return f"Give '{instead}' instead {'above' if turning > wtp else 'below'} {price}"
    return f"Treat {'above' if row['full_rule_extra_effect'] > 0 else 'below'} {price}"


def turning_point(effect: float, cost: float, units: Units) -> str:
    """The willingness to pay at which treating a patient breaks even."""
    if effect >= 0 >= cost and (effect or cost):
        return "Worth treating at any willingness to pay: treatment is expected to help and to cost no more."
    if effect <= 0 <= cost:
        return "Not worth treating at any willingness to pay: treatment is expected neither to help nor to save."
    side = "above" if effect > 0 else "below"
    return f"Worth treating when the willingness to pay is {side} {units.money(cost / effect)} per {units.effect}."


def advised(table: pd.DataFrame, names: Names) -> str:
    """How many of a list of patients get each arm; and, if they are at a review, how many stop."""
    said = _starting(table["advice"], names)
    if "review_advice" not in table:
        return said
    counts, blank = table["review_advice"].value_counts(), table["review_advice"].isna().sum()
    review = f"At the review, continue in {counts.get(GO_ON, 0):,} and stop in {counts.get(STOP, 0):,}"
    return f"{said}. " * bool(table["advice"].count()) + review + f", with no advice for {blank:,}" * bool(blank)


def _starting(advice: pd.Series, names: Names) -> str:
    arm, whom = advice.dropna().to_numpy(int), counted(len(advice), "patient")
    if not len(arm):
        return f"No advice can be given for {whom}"
    counts = np.bincount(arm, minlength=len(names.labels))
    rest = f", with no advice for {len(advice) - len(arm):,}" * (len(arm) < len(advice))
    if not names.several:
        return f"{capitalised(names.treat)} {counts[1]:,} of {whom}{rest}"
    parts = (f"'{label}' to {count:,}" for label, count in zip(names.labels, counts, strict=True) if count)
    return f"Give {listed(parts)} of {whom}{rest}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves users' capitals alone."""
    return text[:1].upper() + text[1:]


def classes(table: pd.DataFrame, names: Names) -> str:
    """From `Analysis.classes`."""
    shares = table.set_index("class")["share"].loc[lambda share: share > 0]
    if len(shares) == 1:
        return f"Taken one by one, every patient is {names.called(shares.index[0])}."
    parts = (
        f"{share} {names.called(name)}" for name, share in zip(shares.index, percents(shares.to_numpy()), strict=True)
    )
    return f"Of all patients: {listed(parts)}."


def break_even_risk(found: ByRisk, names: Names, units: Units) -> str:
    what = f"'{names.labels[found.arm]}'" if names.several else "treatment"
    if found.break_even is None:
        curve = found.table.query("kind == 'expected'")
        pays = curve["nmb"][curve["arm"] == names.keys[found.arm]] > 0
        where = "at every level of" if pays.all() else "only at some levels of" if pays.any() else "at no level of"
        return f"On average, {what} pays {where} baseline risk."
    side = "above" if found.pays_above else "below"
    if found.measure == DEATH:
        return f"On average, {what} starts to pay {side} a baseline risk of {percent(found.break_even)}."
    return (
        f"On average, {what} starts to pay where patients could expect {side} {number(found.break_even)} "
        f"{units.effects} without it."
    )


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}" if value < 0.1 else f"p = {value:.2f}"


def heterogeneity(tested: float) -> str:
    p = p_value(tested)
    if tested < 0.05:
        return f"The benefit of treatment does vary: patients predicted to gain more did gain more ({p})."
    return f"There is no clear evidence that patients predicted to gain more did gain more ({p})."

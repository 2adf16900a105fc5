"""The advice, in the words that head every page and report."""

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.advice import FIRM, Advice
from ceitr_core.policy.conditions import PROJECTED, price_change
from ceitr_core.policy.economics import acceptability, verdict
from ceitr_core.policy.strategies import Comparison
from ceitr_core.policy.written import ARM, CRITERIA
from ceitr_core.results import Findings
from ceitr_core.wording.formats import Units, probability
from ceitr_core.wording.names import Names


def decision(findings: Findings) -> tuple[str, str]:
    """The headline, and what must be added to it."""
    names, units, advice = Names.of(findings.cohort, findings.settings), Units.of(findings.settings), findings.advice
    opening = f"At {units.price(advice.expected.wtp)}"
    if price := price_change(findings.cohort, findings.settings):
        opening += f", with {price}"
    if findings.form == ARM:
        headline, said = _one_arm(advice.expected, names, units)
        said.append(_why_not_tailor(findings, names, units))
    else:
        headline, said = _tailored(findings, names, units)
    if not advice.check_agrees:
        said.append(_disagreement(advice, units))
    said += [notice.message for notice in findings.conditions if notice.code == PROJECTED]
    return f"{opening}, {headline}", " ".join(said)


def _how_sure(event: str, chance: float) -> str:
    ending = "" if chance >= FIRM else ", so the advice is tentative"
    return f"The probability that {event} is {probability(chance)}{ending}."


def _tailored(findings: Findings, names: Names, units: Units) -> tuple[str, list[str]]:
    advised, how = findings.advice.expected, "the full rule"
    if findings.form == CRITERIA:
        advised, how = findings.written.expected, "the criteria below"
    rival = names.phrases[advised.best_arm]
    gain = units.phrase(
        Estimate.of(advised.gains_over_best),
        f"per patient over {rival}{', the best single arm' if names.several else ''}",
    )
    said = [_how_sure(f"this beats {rival}", advised.probability)]
    if cost := findings.settings.rule_cost:
        said.append(f"The gain is after {units.money(cost)} a patient for applying the rule.")
    return f"{names.giving(advised.shares.tolist())}, chosen by {how}; this gains {gain}.", said


def _one_arm(comparison: Comparison, names: Names, units: Units) -> tuple[str, list[str]]:
    best, runner_up, *_ = comparison.ranked_arms
    lead = units.phrase(comparison.difference("nmb", best, runner_up), f"per patient over {names.phrases[runner_up]}")
    event = "it is the best of the arms" if names.several else f"this beats {names.phrases[runner_up]}"
    said = [_how_sure(event, acceptability(comparison)[best]), _icer_of_contest(comparison, names, units)]
    return f"{names.orders[best]}; this gains {lead}.", said


def _why_not_tailor(findings: Findings, names: Names, units: Units) -> str:
    advice, expected = findings.advice, findings.advice.expected
    if not findings.can_tailor:
        return "There is nothing to tailor on."
    if expected.is_one_arm:
        return "No kind of patient is expected to do better on another arm."
    after = ", after the cost of applying it" if findings.settings.rule_cost else ""
    return (
        f"The data show no reliable gain from tailoring: a rule to {names.giving(expected.shares.tolist())} would "
        f"gain {units.phrase(advice.gain)}{after}, and beats {names.phrases[expected.best_arm]} with a probability of "
        f"{probability(expected.probability)}."
    )


def _disagreement(advice: Advice, units: Units) -> str:
    return (
        f"The check on held-out patients disagrees with the model: it puts the full rule's gain at "
        f"{units.phrase(advice.held_out.gain)}. It assumes no model, so the advice follows it."
    )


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

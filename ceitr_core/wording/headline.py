"""The advice, in the words that head every page and report."""

from ceitr_core.common import listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.advice import FIRM
from ceitr_core.policy.conditions import PRICE_CHANGED, price_change
from ceitr_core.policy.economics import acceptability, verdict
from ceitr_core.policy.strategies import Options
from ceitr_core.policy.written import ARM, CRITERIA
from ceitr_core.results import Findings
from ceitr_core.wording.formats import Units, probability
from ceitr_core.wording.names import Names


def _wording(findings: Findings) -> tuple[Names, Units]:
    return Names.of(findings.cohort, findings.settings), Units.of(findings.settings)


def decision(findings: Findings) -> tuple[str, str]:
    """Two sentences: what to do, and what it gains with what probability."""
    if findings.withheld:
        return "No advice can be given over this horizon.", findings.withheld
    (names, units), advised = _wording(findings), findings.advised
    opening = f"At {units.price(advised.wtp)}"
    if price := price_change(findings.cohort, findings.settings):
        opening += f", with {price}"
    if findings.form == ARM:
        best, rival, *_ = advised.ranked_arms
        order, gain, chance = names.orders[best], advised.lead(best), acceptability(advised)[best]
    else:
        how = "the criteria below" if findings.form == CRITERIA else "the full rule"
        order, rival = f"{names.giving(advised.shares.tolist())}, chosen by {how}", advised.best_arm
        gain, chance = Estimate.of(advised.gains_over_best), advised.probability
    if gain == Estimate(0.0, 0.0, 0.0):
        return f"{opening}, {order}.", f"This ties with {names.phrases[rival]} in net monetary benefit (NMB)."
    worth = units.phrase(gain, "per patient in net monetary benefit (NMB)")
    event = "being the best arm" if names.several and findings.form == ARM else "a gain"
    tentative = "" if chance >= FIRM else ", so the advice is tentative"
    return (
        f"{opening}, {order}.",
        f"Against {names.phrases[rival]}, this gains {worth}; the probability of {event} is "
        f"{probability(chance)}{tentative}.",
    )


def assumptions(findings: Findings) -> str:
    """What must stand beside the headline: a severity weight, and what an extrapolation assumes."""
    said = [notice.message for notice in findings.conditions if notice.code != PRICE_CHANGED]
    return _wording(findings)[0].relabelled(" ".join(said))


def qualifications(findings: Findings) -> str:
    """What else a reader of the advice should know."""
    if findings.withheld:
        return ""
    (names, units), advice, said = _wording(findings), findings.full_rule, []
    if findings.form == ARM:
        said += [_icer_of_contest(advice.expected, names, units), _why_not_tailor(findings, names, units)]
    elif cost := findings.settings.rule_cost:
        said.append(f"The gain is after {units.money(cost)} a patient for applying the rule.")
    if not advice.check_agrees:
        said.append(
            "The check on held-out patients disagrees with the model: it puts the full rule's gain at "
            f"{units.phrase(advice.held_out.gain)}. It assumes no model, so the advice follows it."
        )
    if fair := findings.fairness:
        user = "The criteria use" if findings.form == CRITERIA else "The full rule uses"
        said.append(
            f"{user} {listed(names.column(name) for name in fair.used)}, which equality law may protect. A rule "
            "with no age, "
            f"sex or ethnicity would {'lose' if fair.loss.estimate >= 0 else 'gain'} "
            f"{units.phrase(fair.loss if fair.loss.estimate >= 0 else -fair.loss)}."
        )
    return " ".join(said)


def _why_not_tailor(findings: Findings, names: Names, units: Units) -> str:
    advice, expected = findings.full_rule, findings.full_rule.expected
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


def _icer_of_contest(comparison: Options, names: Names, units: Units) -> str:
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

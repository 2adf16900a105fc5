"""The advice, in the words that head every page and report."""

from collections.abc import Iterator

from ceitr_core.cohort.timeline import recorded_boundaries
from ceitr_core.common import listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.funder.further_trial import beneficiaries, further_trial, preposterior
from ceitr_core.policy.advice import FIRM, WORTH_TAILORING
from ceitr_core.policy.conditions import PRICE_CHANGED, price_change
from ceitr_core.policy.economics import acceptability, value_of_information, verdict
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import ARM, CRITERIA, OWN, SAVED
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import Units, duration, probabilities, probability
from ceitr_core.wording.names import Names
from ceitr_core.wording.sentences import capitalised


def _wording(findings: Findings) -> tuple[Names, Units]:
    return Names.of(findings.cohort, findings.settings), Units.of(findings.settings)


def horizon_of(findings: Findings) -> str:
    """Totals with no follow-up cover whatever they were recorded for, which only other columns or the user can say."""
    boundaries = recorded_boundaries(findings.cohort)
    years = findings.settings.horizon or (None if boundaries is None else boundaries[-1])
    return duration(years) if years else "the period recorded"


def decision(findings: Findings) -> tuple[str, str]:
    """Two sentences: what to do, and what it gains with what probability."""
    decision = findings.decision
    if decision.withheld:
        return "No advice can be given over this horizon.", decision.withheld
    (names, units), options, leading = _wording(findings), decision.options, decision.leading
    opening = f"At {units.price(options.wtp)} over {horizon_of(findings)}"
    if price := price_change(findings.cohort, findings.settings):
        opening += f", with {price}"
    gain, rival, of_options = options.lead(leading), options.rival_arm(leading), acceptability(options)
    if decision.tailored:
        how = "the criteria below" if decision.form == CRITERIA else "the full rule"
        order = f"{names.giving(options.strategies[leading].shares.tolist())}, chosen by {how}"
        stated = probability(decision.probability_of_gain)
    else:
        order, stated = names.orders[leading], probabilities(acceptability(decision.arms))[leading]
    if gain == Estimate(0.0, 0.0, 0.0):
        return f"{opening}, {order}.", f"This ties with {names.phrases[rival]} in net monetary benefit (NMB)."
    worth = units.phrase(gain, "per patient in net monetary benefit (NMB)")
    event = "being the best arm" if names.several and decision.form == ARM else "a gain"
    said = f"Against {names.phrases[rival]}, this gains {worth}; the probability of {event} is {stated}"
    said += ", so the advice is tentative." if _is_tentative(findings) else "."
    if (of_best := probabilities(of_options)[leading]) != stated:
        said += f" Its probability of being the best of all the options is {of_best}."
    return f"{opening}, {order}.", said


def _is_tentative(findings: Findings) -> bool:
    return findings.decision.probability_of_gain < FIRM


def more_evidence(findings: Findings) -> str:
    """One sentence on what a further trial is worth: the best size if its costs are known, or else one like this."""
    units, settings, patients = _wording(findings)[1], findings.settings, len(findings.cohort)
    after, people = preposterior(findings), beneficiaries(settings)
    if settings.trial_cost and people:
        best = further_trial(findings, settings).query("best")
        if best.empty:
            return "No further trial of these options is expected to be worth its cost."
        size, enbs = best["patients"].item(), best["enbs"].item()
        error = people * after.error(size)
        worth = f"{units.rough(enbs, error)} more than" if enbs > error else "only about what"
        return f"The best further trial would have {size:,} patients, and would be worth {worth} it costs (ENBS)."
    evsi, error = after.evsi(patients), after.error(patients)
    in_all = f", or {units.rough(people * evsi, people * error)} for them all" if people else ""
    return (
        f"A further trial of {patients:,} patients would be worth {units.rough(evsi, error)} for each patient who "
        f"faces the decision (EVSI){in_all}."
    )


def assumptions(findings: Findings) -> str:
    """What must stand beside the headline: a severity weight, and what an extrapolation assumes."""
    said = [notice.message for notice in findings.conditions if notice.code != PRICE_CHANGED]
    return _wording(findings)[0].relabelled(" ".join(said))


def qualifications(findings: Findings) -> str:
    """What else a reader of the advice should know."""
    decision = findings.decision
    if decision.withheld:
        return ""
    (names, units), appraisal, said = _wording(findings), decision.tailored or findings.full_rule.appraisal, []
    if decision.form == ARM:
        said += [_icer_of_contest(decision.arms, names, units), _why_not_tailor(findings, names, units)]
    elif cost := findings.settings.rule_cost:
        said.append(f"The gain is after {units.money(cost)} a patient for applying the rule.")
    if not appraisal.check_agrees:
        whose = "the gain of the criteria" if decision.form == CRITERIA else "the full rule's gain"
        said.append(
            f"The check on held-out patients disagrees with the model: it puts {whose} at "
            f"{units.phrase(appraisal.held_out.gain)}. It assumes no model, so the advice follows it."
        )
    if _is_tentative(findings) and value_of_information(decision.options):
        said.append(more_evidence(findings))
    said += [*_other_options(findings, names, units), *_oddities(findings, names)]
    if fair := decision.fairness:
        user = "The criteria use" if decision.form == CRITERIA else "The full rule uses"
        said.append(
            f"{user} {listed(names.column(name) for name in fair.used)}, which equality law may protect. A rule "
            f"with no age, sex or ethnicity would {'lose' if fair.loss.estimate >= 0 else 'gain'} "
            f"{units.phrase(fair.loss if fair.loss.estimate >= 0 else -fair.loss)}."
        )
    return " ".join(said)


def _other_options(findings: Findings, names: Names, units: Units) -> Iterator[str]:
    """Where the table of options seems to contradict the advice."""
    options, leading = findings.decision.options, findings.decision.leading
    best, chances = options.strategies[options.best], acceptability(options)
    if best.kind in (OWN, SAVED):
        ahead = units.phrase(options.difference("nmb", options.best, leading))
        yield (
            f"{capitalised(names.phrase(best))} has a higher NMB than the advice, by {ahead}; the advice is learned "
            "from these data alone, and takes no account of rules that you add."
        )
    elif options.best == leading and chances.max() > chances[leading]:
        yield (
            f"{capitalised(names.phrase(options.strategies[chances.argmax()]))} is more often the best, but the "
            "advice has the higher NMB on average, which is what decides."
        )


def _oddities(findings: Findings, names: Names) -> Iterator[str]:
    settings = findings.settings
    rates = {"costs": settings.discount_cost, "effects": settings.discount_effect}
    undiscounted = [name for name, rate in rates.items() if not rate]
    if undiscounted and (settings.horizon or 0) > 1.02 and not findings.lifetime:  # a tail's note says it
        yield f"{capitalised(listed(undiscounted))} are not discounted."
    options = findings.decision.options
    if below := [
        names.phrase(each) for each, cost in zip(options.strategies, options.cost[0], strict=True) if cost < 0
    ]:
        yield f"The mean cost of {listed(below)} is negative, so check the costs and any change of price."


def _why_not_tailor(findings: Findings, names: Names, units: Units) -> str:
    advice, expected = findings.full_rule.appraisal, findings.full_rule.appraisal.expected
    if not findings.can_tailor:
        return "There is nothing to tailor on."
    if any(notice.code == "benefit_model_fallback" for notice in findings.cautions):
        return "Some kinds of patient may do better on another arm: the benefit model could not tell from these data."
    if expected.is_one_arm:
        barred = set(findings.cohort.covariates.names) - set(findings.cohort.tailor)
        whom = "No kind of patient" + " that the rule is allowed to single out" * bool(barred)
        return f"{whom} is expected to do better on another arm."
    after = ", after the cost of applying it" if findings.settings.rule_cost else ""
    if advice.gain.estimate <= 0:
        return f"The data show no reliable gain from tailoring: no rule is expected to beat the best single arm{after}."
    by_chance = ""
    if expected.probability >= WORTH_TAILORING and not advice.sign:
        by_chance = " That could be chance, because there is no clear sign that the arms differ in effect for anyone."
    return (
        f"The data show no reliable gain from tailoring: a rule to {names.giving(expected.shares.tolist())} would "
        f"gain {units.phrase(advice.gain)}{after}, and beats {names.phrases[expected.best_arm]} with a probability of "
        f"{probability(expected.probability)}.{by_chance}"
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

"""The advice, in the words that head every page and report."""

from collections.abc import Iterator

import numpy as np

from ceitr_core.cohort.timeline import recorded_boundaries
from ceitr_core.common import EFFECT, listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.funder.further_trial import beneficiaries, further_trial, preposterior
from ceitr_core.policy.advice import WORTH_TAILORING
from ceitr_core.policy.conditions import PRICE_CHANGED, price_change
from ceitr_core.policy.economics import acceptability, value_of_information, verdict
from ceitr_core.policy.information import TRIAL
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import OWN, REFERENCE, SAVED
from ceitr_core.results.findings import Findings
from ceitr_core.results.inputs import evppi_table
from ceitr_core.wording import review
from ceitr_core.wording.formats import Units, duration, number, percent, probabilities, probability
from ceitr_core.wording.inputs import title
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
    """What to do; and what it gains, with what probability."""
    decision = findings.decision
    if decision.withheld:
        return "No advice can be given over this horizon.", decision.withheld
    (names, units), options, leading = _wording(findings), decision.options, decision.leading
    heading, gain, rival = _heading(findings, names, units), options.lead(leading), options.rival_arm(leading)
    if gain == Estimate(0.0, 0.0, 0.0):
        return heading, f"This ties with {names.phrases[rival]} in net monetary benefit (NMB)."
    worth, stated = units.phrase(gain, "per patient in net monetary benefit (NMB)"), _probability_stated(findings)
    said = f"Against {names.phrases[rival]}, this gains {worth}; the probability of {_event(findings)} is {stated}."
    return heading, " ".join(filter(None, [said, doubts(findings), review.worth(findings)]))


def _heading(findings: Findings, names: Names, units: Units) -> str:
    decision = findings.decision
    at = "For your patients, at" if findings.target else "At"
    opening = f"{at} {units.price(decision.wtp)} over {horizon_of(findings)}"
    if price := price_change(findings.cohort, findings.settings):
        opening += f", with {price}"
    order = names.orders[decision.choice[0]]
    if decision.reviews:
        order = review.order(findings)
    elif decision.tailors:
        shares = decision.options.strategies[decision.leading].shares.tolist()
        order = f"{names.giving(shares, 'them' if findings.target else 'patients')}, chosen by the criteria below"
    return f"{opening}, {order}.{_health_given_up(findings, units)}"


def _health_given_up(findings: Findings, units: Units) -> str:
    """Where those treated lose health on the whole; or else, where some of their groups clearly do."""
    groups, choice = findings.decision.groups, findings.decision.choice
    choice = choice[: groups.grouping.count]
    own, shares = groups.means[:, np.arange(len(choice)), choice], groups.shares[0] * (choice != REFERENCE)
    whom = "those treated"
    if not shares @ own[0, :, EFFECT] < 0:
        shares = shares * [Estimate.of(each).sign < 0 for each in own[..., EFFECT].T]
        whom = f"{percent(shares.sum())} of patients"
    if not shares.any():
        return ""
    lost, saved = -shares @ own[0] / shares.sum()
    loss = f"{whom} lose {number(lost)} {units.effects} each"
    if saved <= 0:  # as when finding them would cost more than sparing them gains
        return f" This harms some: {loss}."
    return f" This gives up health to save money: {loss}, which saves {units.money(saved)}."


def figures(findings: Findings) -> list[tuple[str, str, str]]:
    """The treated proportion, the gain and its probability: each one's label, its value, and what stands beside it."""
    (names, units), options, leading = _wording(findings), findings.decision.options, findings.decision.leading
    gain, interval = units.parts(options.lead(leading))
    treated = f"Not given '{names.labels[REFERENCE]}'" if names.several else "Treated"
    return [
        (treated, percent(options.strategies[leading].treated_share), ""),
        (f"Gain in NMB per patient, over {names.phrases[options.rival_arm(leading)]}", gain, f"95% CI {interval}"),
        (f"Probability of {_event(findings)}", _probability_stated(findings), ""),
    ]


def _event(findings: Findings) -> str:
    """What `_probability_stated` is the probability of."""
    return "being the best arm" if findings.cohort.arm_count > 2 and not findings.decision.tailors else "a gain"


def _probability_stated(findings: Findings) -> str:
    decision = findings.decision
    if decision.tailors or decision.reviews:
        return probability(decision.probability_of_gain)
    return probabilities(acceptability(decision.arms))[decision.leading]


def doubts(findings: Findings) -> str:
    """What must follow that probability."""
    decision, said = findings.decision, []
    of_best = probabilities(acceptability(decision.options))[decision.leading]
    if of_best != _probability_stated(findings):
        said.append(f"Its probability of being the best of all the options is {of_best}.")
    return " ".join(said + ["The evidence for this advice is weak."] * decision.is_weak)


def more_evidence(findings: Findings) -> str:
    """One sentence on what a further trial is worth: the best size if its costs are known, or else one like this."""
    units, settings, patients = _wording(findings)[1], findings.settings, len(findings.cohort)
    after, people = preposterior(findings), beneficiaries(settings)
    if settings.trial_is_costed and people:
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
    ) + " No size can be recommended without a cost for each patient in it." * bool(settings.trial_cost)


def assumptions(findings: Findings) -> str:
    """What must stand beside the headline: a severity weight, and what an extrapolation assumes."""
    said = [notice.message for notice in findings.conditions if notice.code != PRICE_CHANGED]
    return _wording(findings)[0].relabelled(" ".join(said))


def qualifications(findings: Findings) -> str:
    """What else a reader of the advice should know."""
    decision = findings.decision
    if decision.withheld:
        return ""
    (names, units), appraisal, said = _wording(findings), decision.appraisal, []
    if decision.regime:
        said += review.protected(findings)
    elif not decision.tailors:
        said += [_icer_of_contest(decision.arms, names, units), why_not_tailor(findings)]
    if (cost := findings.settings.rule_cost) and (decision.tailors or decision.reviews):
        said.append(f"The gain is after {units.money(cost)} a patient for applying the rule.")
    if decision.tailors and appraisal and not appraisal.check_agrees:
        said.append(
            "The check on held-out patients, which assumes no model, disagrees on the size of the gain: it puts "
            f"that at {units.phrase(appraisal.held_out.gain)}."
        )
    if decision.is_weak and value_of_information(decision.options):
        said.append(more_evidence(findings))
    if findings.held_out.input_moves.size and (first := evppi_table(decision).iloc[0])["input"] != TRIAL:
        worth = units.rough(first["evppi"], first["error"])
        what = f"The doubt that matters most is about a stated input ({title(first['input'], names).lower()})"
        said += [f"{what}: knowing it would be worth {worth} per patient (EVPPI)."] * bool(
            first["evppi"] > 3 * first["error"]
        )
    said += [*_other_options(findings, names, units), *_oddities(findings, names)]
    if fair := decision.fairness:
        said.append(
            f"The criteria use {listed(names.column(name) for name in fair.used)}, which equality law may protect. "
            f"Criteria with no age, sex or ethnicity would {'lose' if fair.loss.estimate >= 0 else 'gain'} "
            f"{units.phrase(fair.loss if fair.loss.estimate >= 0 else -fair.loss)}."
        )
    return " ".join(said)


def _other_options(findings: Findings, names: Names, units: Units) -> Iterator[str]:
    """Where the table of options seems to contradict the advice."""
    options, leading = findings.decision.options, findings.decision.leading
    best, chances = options.strategies[options.best], acceptability(options)
    if best.review and best.review.benefit_lost is not None:
        yield (
            f"{capitalised(names.phrase(best))} has the highest NMB, but that rests on an assumption about what "
            "stopping loses, so it is not the advice."
        )
    elif best.kind in (OWN, SAVED) or (best.review and best.review.text):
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


def why_not_tailor(findings: Findings) -> str:
    names, units = _wording(findings)
    decision, adviser, appraisal = findings.decision, findings.evidence.adviser, findings.decision.appraisal
    if not findings.can_tailor:
        return "There is nothing to tailor on."
    if any(notice.code == "benefit_model_fallback" for notice in findings.cautions):
        return "Some kinds of patient may do better on another arm: the benefit model could not tell from these data."
    unreliable = "The data show no reliable gain from tailoring"
    if decision.regime:
        return f"{unreliable} who starts."
    if decision.written.asks and not adviser.covariates_matter:
        return f"{unreliable}: the patients' characteristics are not shown to predict their health or their costs."
    if appraisal is None:
        barred = set(findings.cohort.covariates.names) - set(findings.cohort.tailor) or decision.written.barred
        whom = "No group of patients" + " that the criteria are allowed to single out" * bool(barred)
        return f"{whom} is expected to do better on another arm."
    expected, after = appraisal.expected, ", after the cost of applying them" if findings.settings.rule_cost else ""
    if appraisal.gain.estimate <= 0:
        return f"{unreliable}: no criteria are expected to beat the best single arm{after}."
    if np.ptp(adviser.passing(decision.wtp)):
        found = units.phrase(appraisal.held_out.gain)
        why = f" But on held-out patients, a check that assumes no model puts the gain at {found}."
    elif expected.probability >= adviser.probability_needed:
        why = " That gain is trivial: under a tenth of the standard error between the two best arms."
    else:
        why = " That could be chance, because there is no clear sign that the arms differ in effect for anyone."
        why *= expected.probability >= WORTH_TAILORING
    return (
        f"{unreliable}: criteria to {names.giving(expected.shares.tolist())} would gain {units.phrase(appraisal.gain)}"
        f"{after}, and beat {names.phrases[expected.best_arm]} with a probability of "
        f"{probability(expected.probability)}.{why}"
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

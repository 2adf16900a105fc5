"""A review visit, in words."""

from dataclasses import dataclass

from ceitr_core.cohort.second_cohort import GO_ON, STOP
from ceitr_core.common import counted, listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.fairness import protected_among
from ceitr_core.policy.stopping_rule import break_even, saving_and_loss
from ceitr_core.policy.strategies import NEVER_STOP, REFERENCE, REVIEW, RULE, TREAT_ALL
from ceitr_core.results.decision import Decision
from ceitr_core.results.findings import Findings
from ceitr_core.rules.criteria import deciding
from ceitr_core.wording import who
from ceitr_core.wording.formats import Units, duration, percent
from ceitr_core.wording.names import Names


@dataclass(frozen=True)
class AtTheReview(Names):
    """The second cohort's arms are stopping and going on."""

    @classmethod
    def beside(cls, names: Names) -> "AtTheReview":
        return cls((STOP, GO_ON), ("Stop", "Continue"), names.columns)

    @property
    def treat(self) -> str:
        return "continue only in"

    @property
    def orders(self) -> tuple[str, ...]:
        return "stop in everyone", "continue in everyone"


def when(findings: Findings) -> str:
    return duration(findings.cohort.roles.review or 0.0)


def how_treated(findings: Findings) -> str:
    """What follows "treatment" beside the figures of groups; empty unless some stopped."""
    if not findings.cohort.roles.continued:
        return ""
    return " with the review" if findings.decision.reviews else " with stopping as in the study"


def instruction(findings: Findings, decision: Decision) -> str:
    """Such as 'At 6 months, continue only in those with response of 30 or more.'; empty unless some stopped."""
    if not decision.regime:
        return ""
    written, names = decision.regime.later, AtTheReview.beside(Names.of(findings.cohort, findings.settings))
    said = who.instruction(written.criteria, decision.regime.goes_on, written.covariates, names)
    whose = " on the review's checklist" * bool(checklist(findings, decision))
    return f"At {when(findings)}, {said[0].lower()}{said[1:-1]}{whose}."


def checklist(findings: Findings, decision: Decision) -> str:
    """Its conditions and their points; empty unless a score decides who goes on."""
    if not (decision.regime and decision.regime.stops_by_criteria):
        return ""
    written = decision.regime.later
    return who.scoring(written.criteria, written.covariates, Names.of(findings.cohort, findings.settings))


def in_words(findings: Findings) -> str:
    """The `instruction`, and then any checklist."""
    return f"{instruction(findings, findings.decision)} {checklist(findings, findings.decision)}".strip()


def order(findings: Findings) -> str:
    """The end of the heading, if the advice has a review."""
    decision, names = findings.decision, Names.of(findings.cohort, findings.settings)
    advice = decision.options.strategies[decision.leading]
    assert advice.review is not None
    whom = f"{percent(advice.treated_share)} of patients" if advice.tailors else "everyone"
    start = f"start {whom} on {f'{names.labels[1]!r}' if names.named else 'the treatment'}"
    share = advice.review.stopped_share
    then = {0: "do not stop it at the review", 1: f"stop it in everyone at {when(findings)}"}.get(
        share,
        f"at {when(findings)} stop it in {percent(share)} of those still on it",  # type: ignore[call-overload]
    )
    return f"{start}, and {then}{', by the criteria below' * (advice.tailors or 0 < share < 1)}"


def worth(findings: Findings) -> str:
    """What must stand beside the headline: what the review itself adds, or the loss at which stopping breaks even."""
    decision, units = findings.decision, Units.of(findings.settings)
    if not decision.regime:
        return own_rule(findings)
    options, place = decision.options, decision.options.names.index(REVIEW)
    names = Names.of(findings.cohort, findings.settings)
    if not decision.reviews:
        gain = options.difference("nmb", place, decision.leading)
        return f"Against this advice, {names.phrase(options.strategies[place])} {_gains(gain, units)}."
    said = []
    if NEVER_STOP in options.names:
        gain = options.difference("nmb", place, options.names.index(NEVER_STOP))
        said.append(f"Against starting everyone and never stopping, it {_gains(gain, units)}.")
    if options.rival_arm(place) != REFERENCE:
        gain = options.difference("nmb", place, REFERENCE)
        said.append(f"Against {names.phrases[REFERENCE]}, it {_gains(gain, units)}.")
    if decision.evidence.reviewer and not decision.evidence.reviewer.looks_randomised:
        said.append("This assumes that what was recorded explains who stopped in the study.")
    return " ".join(said)


def protected(findings: Findings) -> list[str]:
    """A sentence, if the criteria for going on use age, sex or ethnicity."""
    regime = findings.decision.regime
    if not (regime and regime.stops_by_criteria):
        return []
    written, names = regime.later, Names.of(findings.cohort, findings.settings)
    asked = [written.covariates.names[feature] for feature in deciding(written.criteria, regime.goes_on)]
    used = [names.column(name) for name in protected_among(findings.held_out, asked)]
    return [f"The criteria for going on use {listed(used)}, which equality law may protect."] if used else []


def _gains(gain: Estimate, units: Units) -> str:
    return f"gains {units.phrase(gain)}" if gain.estimate >= 0 else f"loses {units.phrase(-gain)}"


def own_rule(findings: Findings) -> str:
    """Empty if the user gave none."""
    rule, units = findings.evidence.stopping, Units.of(findings.settings)
    if not (rule and (plan := rule.strategy.review)):
        return ""
    opening = f"At {when(findings)}, “{rule.text}” would stop {percent(plan.stopped_share)} of those on treatment."
    own, reviewer = findings.evidence.valued[0], findings.evidence.reviewer
    never = reviewer.never_stopping if reviewer else own.only([*own.arms, TREAT_ALL])
    both = findings.decision.arms.with_rules_of([never, own])
    gains = _gains(both.difference("nmb", RULE, RULE - 1), units)
    if plan.benefit_lost is None:
        return f"{opening} Against never stopping, it {gains}."
    lost = "the" if plan.benefit_lost == 1 else f"{100 * plan.benefit_lost:.3g}% of the"
    saving, loss = saving_and_loss(findings.held_out, rule.strategy)
    pays, beside = _pays_if(break_even(saving, loss)), _beside_the_advice(findings.decision, saving[0], loss[0])
    return (
        f"{opening} {pays} Nobody in the study stopped, so the data cannot say what they were getting. "
        f"If it was {lost} average, then against never stopping the rule {gains}.{beside}"
    )


def _beside_the_advice(decision: Decision, saving: float, loss: float) -> str:
    """Beating never stopping is not enough, unless that is the advice."""
    if decision.leading == TREAT_ALL:
        return ""
    room = saving + decision.options.difference("nmb", TREAT_ALL, decision.leading).estimate
    if room <= 0:
        return " Even if they were getting nothing, starting everyone under this rule would not beat the advice."
    if loss <= 0:
        return ""
    return f" Starting everyone under this rule beats the advice only if they were getting under {room / loss:,.0%}."


def break_even_share(findings: Findings) -> Estimate | None:
    """None unless nobody stopped, the user gave a rule, and the treatment has some later benefit."""
    rule = findings.evidence.stopping
    if rule is None or findings.evidence.reviewer:
        return None
    return break_even(*saving_and_loss(findings.held_out, rule.strategy))


def _pays_if(share: Estimate | None) -> str:
    if share is None:
        return "The treatment shows no average benefit after then, so stopping them is expected to lose none."
    if share.estimate <= 0:
        return "Stopping them saves nothing, so it cannot pay."
    low, high = (None if end is None else f"{100 * end:z,.0f}%" for end in (share.low, share.high))
    interval = f" (95% CI {low} {f'to {high}' if high else 'or more'})" if low else ""
    return (
        f"Stopping them pays if they were getting under {100 * share.estimate:,.0f}% of the average benefit{interval}."
    )


def evidence(findings: Findings) -> str:
    """What the values of stopping rest on."""
    reviewer, rule, review = findings.evidence.reviewer, findings.evidence.stopping, findings.cohort.review
    assert review is not None
    reached = f"{counted(int(review.attends.sum()), 'treated patient')} reached the review"
    if reviewer:
        how = (
            "Continuing looks randomised: no covariate, at baseline or at the review, predicts it."
            if reviewer.looks_randomised
            else "Continuing does not look randomised, so the results assume that what was recorded at baseline and "
            "at the review explains who stopped."
        )
        return f"{reached}, and {int(review.stopped.sum()):,} of them stopped. {how}"
    if not (rule and (plan := rule.strategy.review)):
        return f"{reached}. To value a review, say who went on (--continued), or give a rule (--stop-if)."
    saved = [
        *(f"'{name}'" for name in plan.own_costs),
        *[f"{Units.of(findings.settings).money(plan.own_price)} a year of the recorded cost"] * bool(plan.own_price),
        *["the yearly price"] * any(findings.held_out.crossfit.prices.yearly),
    ]
    guessed = (
        " Totals do not say how much came after the review, so that part is estimated." * findings.cohort.has_totals
    )
    return (
        f"{reached}, and none is recorded as stopping. Stopping saves {listed(saved)}. The average "
        f"benefit is the incremental NMB after the review, among those alive at it, before that cost.{guessed}"
    )


def details(findings: Findings) -> str:
    """What the headline and its qualifications leave unsaid; empty with no review."""
    if not findings.cohort.review or findings.decision.withheld:
        return ""
    own = own_rule(findings) if findings.evidence.reviewer else ""
    return f"{own} {evidence(findings)} {blanks(findings)}".strip()


def blanks(findings: Findings) -> str:
    """What a blank measure means, and who is not reviewed."""
    said, rule = ["Those who die or leave before the review count as they were."], findings.evidence.stopping
    if (regime := findings.decision.regime) and regime.stops_by_criteria:
        said.append(
            "A blank meets only a condition that says “or not recorded”. If the study had no such blank, a new "
            "patient with one may get no advice."
        )
    if rule:
        some = f", as {counted(rule.undecided, 'patient')} in the study would" * bool(rule.undecided)
        said.append(f"Where a blank leaves your rule open, the patient goes on{some}.")
    return " ".join(said)

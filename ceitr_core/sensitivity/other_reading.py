"""The analysis with the covariates in doubt read the other way. If the advice differs, only the user can choose."""

from dataclasses import replace

from ceitr_core.cache import Cache
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array, ChoiceNeeded, listed, roughly
from ceitr_core.detect.suspects import is_confounded
from ceitr_core.detect.tested_covariates import DOUBTFUL, which_reading
from ceitr_core.fitting.crossfit import cross_fit, over_horizon
from ceitr_core.fitting.pricing import with_prices
from ceitr_core.fitting.scoring import ScoredCohort, ScoreInputs, score_nearby
from ceitr_core.policy.written import ready_to_advise
from ceitr_core.results.findings import Findings
from ceitr_core.results.patients import by_patient
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.settings import of_study

_OTHER_ADVICE = 0.25  # the share of patients; two rules from the same trial differ in fewer by chance


def compare_readings(findings: Findings) -> None:
    """Raise the question if the advice hangs on the doubt. Otherwise add both answers to its notice.

    In a plainly observational study, leaving out the confounders always changes the rule, so only the best single arms
    are compared.
    """
    cohort, read = findings.cohort, findings.cohort.other_reading
    if read is None or findings.decision.withheld:
        return
    ours = cohort.mean(findings.held_out.scores.contrasts)
    drops_only = set(read.covariates.names) < set(cohort.covariates.names) and (read.ids == cohort.ids).all()
    if drops_only and findings.scored.kept("confounded", lambda: is_confounded(cohort)):
        theirs = findings.full_rule.kept("other increments", lambda: _increments(findings, read))
        what = "best single arm"
        differs = len({net_benefits(each, findings.settings.wtp).argmax() for each in (ours, theirs)}) > 1
    else:
        other, what = _analysed(findings, read), "advice"
        theirs, differs = read.mean(other.held_out.scores.contrasts), _advice_differs(_without_target(findings), other)
    if differs and not cohort.roles.unquestioned:
        raise ChoiceNeeded.about([which_reading(cohort)])
    arm = findings.study_arms.contest[0]
    here, there = (listed(map(roughly, each[arm - 1])) for each in (ours, theirs))
    said = (
        f"Read the other way, the {what} {'differs' if differs else 'is the same'}, and the incremental effect and "
        f"cost are {there}, against {here} here. List any that was known before "
        "treatment in --confirm-baseline."
    )
    findings.cautions = [
        replace(each, message=f"{each.message} {said}") if each.code == DOUBTFUL else each for each in findings.cautions
    ]


def _increments(findings: Findings, read: Cohort) -> Array:
    """The other reading's mean contrasts, shape (arms − 1, 2), from far fewer fits than an analysis takes."""
    observed, crossfit = findings.scored.recorded, findings.held_out.crossfit
    settings = crossfit.settings

    def scored() -> ScoredCohort:
        inputs = ScoreInputs.of(read, settings)
        return replace(score_nearby(observed, inputs.working_models(), settings.jobs), inputs=inputs)

    unpriced = over_horizon(observed.kept("other scores", scored), settings, estimates_only=True)
    return read.mean(with_prices(unpriced, crossfit.prices, settings.jobs).scores.contrasts)


def _analysed(findings: Findings, read: Cohort) -> Findings:
    settings = findings.held_out.settings
    modifiers = [name for name in settings.likely_modifiers if name in read.covariates.names]
    barred = [name for name in settings.rule_out if name in read.covariates.names]
    settings = replace(of_study(settings), likely_modifiers=modifiers, rule_out=barred)
    latest = findings.scored.kept("other reading", lambda: Cache(1))  # its models serve another WTP or price
    earlier = latest.latest and latest.latest[1].held_out.crossfit
    return latest.get(settings, lambda: Findings(ready_to_advise(cross_fit(read, settings, earlier=earlier))))


def _without_target(findings: Findings) -> Findings:
    """The other reading has other covariates, so the two are compared on the study's own patients."""
    held_out = findings.held_out
    return Findings(replace(held_out, settings=of_study(held_out.settings))) if findings.target else findings


def _advice_differs(findings: Findings, other: Findings) -> bool:
    if findings.decision.reviews != other.decision.reviews:
        return True
    if not (findings.decision.tailors and other.decision.tailors):
        return findings.decision.leading != other.decision.leading
    if {*findings.decision.asks, *other.decision.asks} & set(dict(findings.cohort.doubted)):
        return True
    ours, theirs = (by_patient(each, arm=each.arms_by_criteria)["arm"] for each in (findings, other))
    return bool((ours != theirs).mean() > _OTHER_ADVICE)

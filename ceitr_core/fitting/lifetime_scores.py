"""Lifetime scores: `observed score + score for being alive at the end of follow-up × what a survivor can expect`.

That is the observed score with the tail in place of `Q_{J+1} = 0`, so all before the tail stays doubly robust. With
progression states it is a partitioned survival model: every year alive has the later state's utility and cost, and
every progression-free year adds the difference.
"""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.common import COST, EFFECT, InputError
from ceitr_core.extrapolation.late_rates import LateRates, late_rates
from ceitr_core.extrapolation.model_averaging import Choice, choose
from ceitr_core.extrapolation.parametric_survival import fit_survival, life_table_alone
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.fitting.alive_scores import alive_scores
from ceitr_core.fitting.modelling import Modeller
from ceitr_core.fitting.scoring import ScoredCohort, score_nearby
from ceitr_core.fitting.tail_scores import Curve, Lifetime
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.stated_inputs import progression_free, with_stated_inputs
from ceitr_core.settings import LIFE_TABLE, Settings, Stage, inputs_of


def with_tail(observed: ScoredCohort, settings: Settings, estimates_only: bool = False) -> ScoredCohort:
    """`observed` itself if the horizon is within follow-up. `Lifetime` explains `estimates_only`."""
    cohort, start = observed.cohort, float(observed.parts.edges[-1])
    if not settings.extrapolate or full_horizon(cohort, settings) <= start + 1e4 * TIME_TOLERANCE:
        return observed
    projector = Projector(cohort, settings, start, full_horizon(cohort, settings))
    lifetime = Lifetime(_curves(observed, projector), estimates_only)
    scores = Scores(*(lifetime.stacked(getattr(observed.by_imputation, each.name)) for each in fields(Scores)))
    totals = {name: scores.with_residual(name) + lifetime.scores(k) for name, k in (("effect", EFFECT), ("cost", COST))}
    change = projector.horizon, inputs_of(Stage.TAIL, settings), estimates_only
    return observed.with_scores(scores.replaced(**totals), change, lifetime=lifetime)


def undiscounted_until(observed: ScoredCohort, lifetime: Lifetime, years: float) -> Lifetime:
    """The same extrapolation, for estimates only: to an earlier horizon, and with no discounting of costs."""
    projector = lifetime.tail.projector
    projector = replace(projector, settings=replace(projector.settings, discount_cost=0.0), horizon=years)
    return Lifetime(_curves(observed, projector, [curve.tail.choice for curve in lifetime.curves]), True)


def _curves(observed: ScoredCohort, projector: Projector, choices: Sequence[Choice] = ()) -> tuple[Curve, ...]:
    """`choices` are each curve's weights for the fits, if they have been chosen."""
    settings = projector.settings
    key = (
        "late",
        settings.tail_cost,
        settings.tail_utility,
        settings.treatment_years,
        settings.extrapolate == LIFE_TABLE,
    )
    overall = _curve(observed, projector, observed.kept(key, lambda: _late_rates(observed, settings)), *choices[:1])
    if not (settings.state_utilities or settings.state_costs):
        return (overall,)
    return overall, _progression_free(observed, overall, *choices[1:])


def _late_rates(observed: ScoredCohort, settings: Settings) -> LateRates:
    cohort, working = observed.cohort, observed.working
    if settings.state_utilities or settings.state_costs:
        working = working.of(with_stated_inputs(cohort, replace(settings, state_utilities=None, state_costs=None)))
    elif not cohort.imputations:
        return late_rates(working, [observed.weighted_outcomes], settings)
    return late_rates(working, [each.weighted_outcomes() for each in working.by_imputation()], settings)


def _curve(scored: ScoredCohort, projector: Projector, rates: LateRates, choice: Choice | None = None) -> Curve:
    cohort, weight = scored.cohort, scored.working.predictors.weight
    # The benefit model, from every covariate, so that the extrapolation sees the subgroups that the rule does.
    modeller = Modeller(scored, tuple(cohort.covariates.names), every_level=True)
    found = modeller.within_follow_up(len(scored.training_rows) - 1)
    if projector.settings.extrapolate == LIFE_TABLE:
        fits, reaching = [life_table_alone(cohort, weight)], found.model.in_follow_up(found.etas)[..., 2]
    else:
        log_ratio, reaching = found.model.late_log_ratio(found.etas), None
        fits = scored.kept("survival fits", lambda: fit_survival(cohort, weight, log_ratio, projector.settings.jobs))
    chance = scored.working.clipped(scored.scores.propensity)[np.arange(len(cohort)), cohort.arm]
    tail = Tail(projector, fits, choice or choose(fits, projector), rates, reaching)
    return Curve(tail, alive_scores(scored, projector.settings.jobs), chance)


def _progression_free(observed: ScoredCohort, overall: Curve, choice: Choice | None = None) -> Curve:
    cohort, projector = observed.cohort, overall.tail.projector
    settings = projector.settings
    if settings.extrapolate == LIFE_TABLE:
        raise InputError(
            "A life table says nothing of progression, so --extrapolate life-table cannot carry --state-utilities or "
            "--state-costs past follow-up. Choose a distribution; the life table's mortality is added to it."
        )
    scored = observed.kept(
        "progression-free", lambda: score_nearby(observed, observed.working.of(progression_free(cohort)), settings.jobs)
    )
    by_arm = (alive_scores(each, settings.jobs).mean(axis=0)[:, :-1] for each in (observed, scored))
    alive, free = (np.maximum(cohort.mean(each), 1e-6) for each in by_arm)
    least = np.cumsum(overall.tail.hazards, axis=-1) - np.maximum(np.log(alive / free), 0)[:, None, None]
    utility, yearly = (np.subtract(*(pair or (0.0, 0.0))) for pair in (settings.state_utilities, settings.state_costs))
    rates = LateRates.stated(utility, yearly, len(cohort), cohort.arm_count)
    return _curve(
        scored, replace(projector, cohort=replace(scored.cohort, effect=cohort.effect), least=least), rates, choice
    )

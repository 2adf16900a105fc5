"""Lifetime scores: `observed score + Σ_s score for being alive in state s at the end of follow-up × its tail`.

That is the observed score with the tail in place of `Q_{J+1} = 0`, so all before the tail stays doubly robust. With
progression states, every year alive has the later state's utility and cost, and every progression-free year adds the
difference.
"""

from dataclasses import fields, replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.inputs import Input, Inputs
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.columns.roles import PROGRESSION
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.late_rates import LateRates, late_rates
from ceitr_core.extrapolation.later_survival import LaterSurvival
from ceitr_core.extrapolation.model_averaging import Choice, choose
from ceitr_core.extrapolation.parametric_survival import fit_survival, life_table_alone
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.extrapolation.stopping import frailty_on_treatment, stopping_rates
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.fitting.alive_scores import alive_scores, on_treatment_scores, state_scores
from ceitr_core.fitting.directions import Directions
from ceitr_core.fitting.modelling import Modeller
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.fitting.tail_scores import Curve, Lifetime
from ceitr_core.fitting.year_scores import OUTCOMES, in_years, year_steps
from ceitr_core.input_rows import DYING, SMR, UTILITY, YEARLY_COST
from ceitr_core.scores.aipw import Scores
from ceitr_core.settings import LIFE_TABLE, Settings, Stage, inputs_of


def with_tail(observed: ScoredCohort, settings: Settings, estimates_only: bool = False) -> ScoredCohort:
    """With any tail, and then moved along each direction of uncertainty, unless it is for `estimates_only`.

    It is `observed` itself if the horizon is within follow-up and no input is drawn.
    """
    cohort, start, lifetime = observed.cohort, float(observed.parts.edges[-1]), None
    inputs, horizon = Inputs.of(cohort, settings), full_horizon(cohort, settings) if settings.extrapolate else start
    if horizon > start + 1e4 * TIME_TOLERANCE:
        lifetime = replace(
            _lifetime(observed, Projector(cohort, settings, start, horizon)), of_shapes=not estimates_only
        )
    directions = Directions(lifetime.directions if lifetime else (), () if estimates_only else inputs.drawn)
    if not (lifetime or directions.places):
        return observed
    scores = Scores(*(directions.stacked(getattr(observed.by_imputation, each.name)) for each in fields(Scores)))
    totals = {}
    for outcome, name in enumerate(OUTCOMES):
        steps = year_steps(observed, inputs, outcome, settings.jobs)
        totals[name] = directions.stacked(observed.by_imputation.with_residual(name), steps)
        totals[name] = totals[name] + (lifetime.scores(outcome, directions) if lifetime else 0.0)
    change = horizon, inputs_of(Stage.TAIL, settings), estimates_only
    return observed.with_scores(scores.replaced(**totals), change, lifetime=lifetime, directions=directions)


def undiscounted_until(observed: ScoredCohort, settings: Settings, like: Lifetime, years: float) -> Lifetime:
    """The same extrapolation to an earlier horizon, with no discounting of costs and no doubt about its shape."""
    projector = replace(like.tail.projector, settings=replace(settings, discount_cost=0.0), horizon=years)
    return replace(_lifetime(observed, projector, like), of_shapes=False)


def _lifetime(observed: ScoredCohort, projector: Projector, like: Lifetime | None = None) -> Lifetime:
    """It has the weights for the fits of any that it is `like`."""
    recorded, settings = observed.recorded, projector.settings
    inputs, until = Inputs.of(observed.cohort, settings), observed.cohort.roles.treatment_until
    if settings.extrapolate == LIFE_TABLE and (inputs.by_progression or until == PROGRESSION):
        raise InputError(
            "A life table says nothing of progression, so --extrapolate life-table cannot carry what depends on it "
            "past follow-up. Choose a distribution; the life table's mortality is added to it."
        )
    if settings.extrapolate == LIFE_TABLE and settings.waning and observed.cohort.states:
        raise InputError("Survivors stay in their state (--state), so there is no effect left to wane. Drop --waning.")
    units = {
        each: unit for kind in (UTILITY, YEARLY_COST, DYING, SMR) for each, unit in inputs.past_follow_up(kind).items()
    }
    if pair := inputs.progression(YEARLY_COST):
        units[pair[1]] = np.ones((1, observed.cohort.arm_count))
    survival = _survival(recorded, projector, like.tail.survival.choice if like else None)
    tail = Tail(survival, _late_rates(recorded, settings, inputs), observed.cohort.state_shares, units)
    chance = recorded.working.clipped(recorded.scores.propensity)[np.arange(len(recorded.cohort)), recorded.cohort.arm]
    overall = Curve("overall", tail, state_scores(recorded, settings.jobs), chance)
    free = None
    if inputs.by_progression or until == PROGRESSION:
        free = _progression_free(
            recorded, overall, inputs, like.free.tail.survival.choice if like and like.free else None
        )
    return Lifetime(
        overall, free, free if until == PROGRESSION else _on_treatment(recorded, overall) if until else None
    )


def _late_rates(recorded: ScoredCohort, settings: Settings, inputs: Inputs) -> LateRates:
    def weighted() -> list[tuple[Array, Array, Array]]:
        copies = recorded.working.by_imputation() if recorded.cohort.imputations else ()
        return [each.weighted_outcomes() for each in copies] or [recorded.weighted_outcomes]

    key = "late", inputs.used, settings.treatment_years, settings.extrapolate == LIFE_TABLE
    return recorded.kept(
        key, lambda: late_rates(recorded.working, recorded.kept("weighted", weighted), settings, inputs)
    )


def _key(projector: Projector) -> tuple[object, ...]:
    """All that a projection depends on, beside the data."""
    settings = projector.settings
    ages = bool(settings.age_utility) and projector.cohort.effect is not None
    return (
        projector.horizon,
        settings.extrapolate,
        settings.waning,
        settings.treatment_years,
        settings.discount_cost,
        ages,
    )


def _survival(scored: ScoredCohort, projector: Projector, choice: Choice | None) -> LaterSurvival:
    def project() -> LaterSurvival:
        cohort, weight, jobs = scored.cohort, scored.working.predictors.weight, projector.settings.jobs
        # The benefit model, from every covariate, so that the extrapolation sees the subgroups that the rule does.
        found = Modeller(scored, tuple(cohort.covariates.names), every_level=True).within_follow_up(
            len(scored.training_rows) - 1
        )
        if projector.settings.extrapolate == LIFE_TABLE:
            fits, reaching = [life_table_alone(cohort, weight)], found.model.in_follow_up(found.etas)[..., 2]
        else:
            log_ratio, early, reaching = (
                found.model.late_log_ratio(found.etas),
                max(each.start for each in found.risks),
                None,
            )
            fits = scored.kept("survival fits", lambda: fit_survival(cohort, weight, log_ratio, jobs, max(early, 0.0)))
        return LaterSurvival(projector, fits, choice or choose(fits, projector), reaching)

    return scored.kept(("later survival", *_key(projector), choice), project)


def _progression_free(recorded: ScoredCohort, overall: Curve, inputs: Inputs, choice: Choice | None) -> Curve:
    cohort, projector = recorded.cohort, overall.tail.projector
    scored = in_years(recorded, projector.settings.jobs, to_progression=True)
    by_arm = (alive_scores(each, projector.settings.jobs).mean(axis=0)[:, :-1] for each in (recorded, scored))
    alive, free = (np.maximum(cohort.mean(each), 1e-6) for each in by_arm)
    least = np.cumsum(overall.tail.hazards, axis=-1) - np.maximum(np.log(alive / free), 0)[:, None, None]
    projector = replace(projector, cohort=replace(scored.cohort, effect=projector.cohort.effect), least=least)
    ones, units, added = np.ones((1, cohort.arm_count)), dict[Input, Array](), []
    for pair in map(inputs.progression, (UTILITY, YEARLY_COST)):
        units |= {pair[0]: ones, pair[1]: -ones} if pair else {}
        added.append(pair[0].value - pair[1].value if pair else 0.0)
    tail = Tail(
        _survival(scored, projector, choice), LateRates.stated(added[0], added[1], ones.size, len(cohort)), ones, units
    )
    return Curve("progression-free", tail, alive_scores(scored, projector.settings.jobs)[None], overall.chance)


def _on_treatment(recorded: ScoredCohort, overall: Curve) -> Curve:
    """Those still on it go on stopping, and dying more or less than others, as they did in late follow-up."""
    cohort, alive, survival = recorded.cohort, overall.alive, overall.tail.survival
    treated = on_treatment_scores(recorded, survival.projector.settings.jobs)

    def project() -> LaterSurvival:
        rates, influence = stopping_rates(cohort, survival.projector.start)
        share = np.clip(cohort.mean(treated.mean(axis=0)) / np.maximum(cohort.mean(alive.mean(axis=0)), 1e-9), 0, 1)
        projector = replace(
            survival.projector, leaving=rates, frailty=frailty_on_treatment(cohort, survival.projector.start)
        )
        return replace(survival, projector=projector, reaching=survival.surviving * share[:-1], leavers=influence)

    ratios = {each: unit for each, unit in overall.tail.inputs.items() if each.kind == SMR}
    rates, shares = LateRates.stated(0.0, 0.0, cohort.arm_count, len(cohort)), overall.tail.shares
    tail = Tail(recorded.kept(("on treatment", survival), project), rates, shares, ratios)
    return Curve("on treatment", tail, np.multiply.outer(shares.mean(axis=1), treated), overall.chance)

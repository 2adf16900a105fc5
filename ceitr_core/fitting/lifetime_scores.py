"""Lifetime scores: `observed score + score for being alive at the end of follow-up × what a survivor can expect`.

That is the observed score with the tail in place of `Q_{J+1} = 0`, so all before the tail stays doubly robust. With
progression states it is a partitioned survival model: every year alive has the later state's utility and cost, and
every progression-free year adds the difference.
"""

from dataclasses import fields, replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.common import Array
from ceitr_core.extrapolation.late_rates import LateRates, late_rates
from ceitr_core.extrapolation.model_averaging import choose
from ceitr_core.extrapolation.parametric_survival import SurvivalFit, fit_survival
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.extrapolation.tail import COST, EFFECT, Tail
from ceitr_core.fitting.modelling import Modeller
from ceitr_core.fitting.scoring import Scoring, score_nearby
from ceitr_core.fitting.tail_scores import Curve, Lifetime
from ceitr_core.scores.aipw import Scores
from ceitr_core.scores.stated_inputs import progression_free
from ceitr_core.settings import Settings


def with_tail(observed: Scoring, settings: Settings) -> Scoring:
    """`observed` itself if the horizon is within follow-up."""
    cohort, start = observed.cohort, float(observed.parts.edges[-1])
    if not settings.extrapolate or full_horizon(cohort, settings) <= start + 1e4 * TIME_TOLERANCE:
        return observed
    projector = Projector(cohort, settings, start, full_horizon(cohort, settings))
    key = "late", settings.tail_cost, settings.tail_utility, settings.treatment_years
    curves = [_curve(observed, "overall", projector, observed.memo.get(key, lambda: _late_rates(observed, settings)))]
    if settings.state_utilities or settings.state_costs:
        curves.append(_progression_free(observed, curves[0]))
    lifetime = Lifetime(tuple(curves))
    scores = Scores(*(lifetime.stacked(getattr(observed.by_imputation, each.name)) for each in fields(Scores)))
    totals = {name: scores.with_residual(name) + lifetime.scores(k) for name, k in (("effect", EFFECT), ("cost", COST))}
    return observed.with_scores(scores.replaced(**totals), lifetime)


def _late_rates(observed: Scoring, settings: Settings) -> LateRates:
    cohort, scorer = observed.cohort, observed.scorer
    if settings.state_utilities or settings.state_costs:
        scorer = scorer.of(cohort.as_read or cohort)
    elif not cohort.imputations:
        return late_rates(scorer, [observed.weighted_outcomes], settings)
    return late_rates(scorer, [each.weighted_outcomes() for each in scorer.by_imputation()], settings)


def _curve(scoring: Scoring, name: str, projector: Projector, rates: LateRates) -> Curve:
    cohort, settings = scoring.cohort, projector.settings

    def fitted() -> list[SurvivalFit]:
        return fit_survival(
            cohort, scoring.scorer.predictors.weight, _log_hazard_ratios(scoring, settings), settings.jobs
        )

    fits = scoring.survival.get(name, fitted)
    chance = scoring.scorer.clipped(scoring.scores.propensity)[np.arange(len(cohort)), cohort.arm]
    return Curve(
        Tail(projector, fits, choose(fits, projector), rates), scoring.by_imputation.with_residual("alive"), chance
    )


def _log_hazard_ratios(scoring: Scoring, settings: Settings) -> Array:
    """The benefit model's, from every covariate, so that the extrapolation sees the subgroups that the rule does."""
    modeller = Modeller(scoring, replace(settings, likely_modifiers=(), scale_cost=()), scoring.cohort.covariates.names)
    model = modeller.within_follow_up(len(scoring.training_rows) - 1).model
    return model.log_hazard_ratios(modeller.fitter.values)


def _progression_free(observed: Scoring, overall: Curve) -> Curve:
    cohort, projector = observed.cohort, overall.tail.projector
    settings = projector.settings
    scoring = observed.memo.get(
        "progression-free", lambda: score_nearby(observed, observed.scorer.of(progression_free(cohort)), settings.jobs)
    )
    alive, free = (np.maximum(cohort.mean(each.scores.alive), 1e-6) for each in (observed, scoring))
    least = np.cumsum(overall.tail.hazards, axis=-1) - np.maximum(np.log(alive / free), 0)[:, None, None]
    utility, yearly = (np.subtract(*(pair or (0.0, 0.0))) for pair in (settings.state_utilities, settings.state_costs))
    rates = LateRates.stated(utility, yearly, len(cohort), cohort.arm_count)
    return _curve(
        scoring,
        "progression-free",
        replace(projector, cohort=replace(scoring.cohort, effect=cohort.effect), least=least),
        rates,
    )

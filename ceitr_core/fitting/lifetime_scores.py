"""Lifetime scores: `observed score + score for being alive at the end of follow-up × what a survivor can expect`.

That is the observed score with the tail in place of `Q_{J+1} = 0`, so all before the tail stays doubly robust.
"""

from dataclasses import fields

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.extrapolation.late_rates import late_rates
from ceitr_core.extrapolation.model_averaging import choose
from ceitr_core.extrapolation.parametric_survival import fit_survival
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.extrapolation.tail import COST, EFFECT, Tail
from ceitr_core.fitting.scoring import Scoring
from ceitr_core.fitting.tail_scores import Lifetime
from ceitr_core.parallel import one_library_thread
from ceitr_core.scores.aipw import Scores
from ceitr_core.settings import Settings


def with_tail(observed: Scoring, settings: Settings) -> Scoring:
    """`observed` itself if the horizon is within follow-up."""
    cohort, start = observed.cohort, float(observed.parts.edges[-1])
    if not settings.extrapolate or full_horizon(cohort, settings) <= start + 1e4 * TIME_TOLERANCE:
        return observed
    with one_library_thread():
        fits = observed.survival.get("fits", lambda: fit_survival(cohort, observed.scorer.predictors, settings.jobs))
        projector = Projector(cohort, settings, start, full_horizon(cohort, settings))
        rates = observed.memo.get(
            ("late", settings.tail_cost, settings.tail_utility),
            lambda: late_rates(observed.scorer, observed.weighted_outcomes, settings),
        )
        tail = Tail(projector, fits, choose(fits, projector), *rates)
        directions, influence = tail.directions()
    lifetime = Lifetime(
        tail, cohort, observed.by_imputation, np.concatenate([directions, tail.disagreement[0]]), influence
    )
    scores = Scores(*(lifetime.stacked(getattr(observed.by_imputation, each.name)) for each in fields(Scores)))
    totals = {name: scores.with_residual(name) + lifetime.scores(k) for name, k in (("effect", EFFECT), ("cost", COST))}
    return observed.with_scores(scores.replaced(**totals), lifetime)

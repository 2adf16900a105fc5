"""Lifetime scores: `observed score + score for being alive at the end of follow-up × what a survivor can expect`.

That is the observed score with the tail in place of `Q_{J+1} = 0`, so all before the tail stays doubly robust.
"""

from dataclasses import dataclass, fields

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.common import Array
from ceitr_core.extrapolation.late_rates import late_rates
from ceitr_core.extrapolation.model_averaging import choose
from ceitr_core.extrapolation.parametric_survival import fit_survival
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.extrapolation.tail import COST, EFFECT, Tail
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.scoring import Scoring
from ceitr_core.parallel import Stream, generator, one_library_thread
from ceitr_core.rules.benefits import under
from ceitr_core.scores.aipw import Scores
from ceitr_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Lifetime:
    """Attributes:
    changes: The directions of the tail's uncertainty, and then each averaged fit's disagreement.
    influence: Each patient's on the directions.
    """

    tail: Tail
    observed: Scoring
    changes: Array
    influence: Array

    def stacked(self, by_imputation: Array) -> Array:
        """An observed quantity, followed by its mean once for each of `changes`."""
        return np.concatenate([by_imputation, np.repeat(by_imputation.mean(axis=0)[None], len(self.changes), axis=0)])

    def scores(self, outcome: int) -> Array:
        """The tail's part in the scores of one of its outcomes, stacked, as `Scores.with_residual` gives them."""
        expected = self.tail.expected[..., outcome]
        tails = np.concatenate(
            [np.repeat(expected[None], self.observed.copies, axis=0), expected + self.changes[..., outcome]]
        )
        own = under(tails, self.observed.cohort.arm)[..., None]
        return self.stacked(self.observed.by_imputation.with_residual("alive")) * np.concatenate([tails, own], axis=-1)

    def moves(self, bootstrap: Bootstrap) -> Array:
        """How far each resample moves along each of `changes`: by its patients' influence, and to one fit at random."""
        weights = self.observed.cohort.weights[:, None]
        means = bootstrap.means(self.influence * len(weights) / weights)
        chances = self.tail.disagreement[1]
        picked = generator(bootstrap.seed, Stream.FITS).choice(len(chances), bootstrap.draws, p=chances)
        return np.hstack([means[1:] - means[0], np.eye(len(chances))[picked]])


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
    lifetime = Lifetime(tail, observed, np.concatenate([directions, tail.disagreement[0]]), influence)
    scores = Scores(*(lifetime.stacked(getattr(observed.by_imputation, each.name)) for each in fields(Scores)))
    totals = {name: scores.with_residual(name) + lifetime.scores(k) for name, k in (("effect", EFFECT), ("cost", COST))}
    return observed.with_scores(scores.replaced(**totals), lifetime)

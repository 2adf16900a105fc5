"""The scores for being alive at the end of follow-up. Only a tail needs them, so they are made when it asks."""

import numpy as np

from ceitr_core.common import Array
from ceitr_core.fitting.scoring import ScoredCohort, fit_groups, mean_over_groups, refined
from ceitr_core.scores.aipw import WorkingModels


def alive_scores(observed: ScoredCohort, jobs: int | None) -> Array:
    """From the same groups as the effect and the cost. By imputation, as `Scores.with_residual` gives those."""
    found, own = _in_groups(observed, observed.held, jobs), observed.refined_by
    return refined(found, _in_groups(own, observed.held, jobs), alive_scores(own, jobs)) if own else found


def _in_groups(observed: ScoredCohort, held: list[Array], jobs: int | None) -> Array:

    def fit(each: WorkingModels, group: Array) -> Array:
        return each.alive(np.flatnonzero(~group))[group]

    def score() -> Array:
        return mean_over_groups(fit_groups(fit, observed.working, held, jobs), held)

    return observed.kept_for_outcomes(("alive", np.packbits(held).tobytes()), score)

"""The scores for being alive at the end of follow-up. Only a tail needs them, so they are made when it asks."""

from collections.abc import Callable

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.common import Array
from ceitr_core.fitting.scoring import ScoredCohort, fit_groups, mean_over_groups, refined
from ceitr_core.scores.aipw import WorkingModels

Marks = Callable[[WorkingModels], Array]
"""Gives 1 for each kind of survivor that a patient is, and otherwise 0; shape (kinds, patients)."""

_RIDGE = 10.0  # patients


def alive_scores(observed: ScoredCohort, jobs: int | None) -> Array:
    """From the same groups as the effect and the cost. By imputation, as `Scores.with_residual` gives those."""
    return _of_kinds(observed, _everyone, jobs)[0]


def state_scores(observed: ScoredCohort, jobs: int | None) -> Array:
    """The same for being alive in each state, on a first axis. They add up to `alive_scores`."""
    alive = alive_scores(observed, jobs)
    if observed.cohort.states is None:
        return alive[None]
    by_state = _of_kinds(observed, _states, jobs)
    sizes = np.abs(by_state).mean(axis=(1, 2, 3))
    return by_state + np.multiply.outer(sizes / sizes.sum(), alive - by_state.sum(axis=0))


def on_treatment_scores(observed: ScoredCohort, jobs: int | None) -> Array:
    """The same for being alive and still on treatment."""
    return _of_kinds(observed, _on_treatment, jobs)[0]


def _everyone(working: WorkingModels) -> Array:
    return np.ones((1, len(working.cohort)))


def _on_treatment(working: WorkingModels) -> Array:
    ends = working.cohort.treated_until
    return 1.0 * ((ends > working.parts.edges[-1]) | (ends >= working.cohort.time - TIME_TOLERANCE))[None]


def _states(working: WorkingModels) -> Array:
    """A blank state is missing at random, given the arm and baseline: `m(x) + known / P(known | arm) × (y − m(x))`."""
    states, predictors = working.cohort.states, working.predictors
    assert states is not None
    marks = 1.0 * (states.of_patient == np.arange(len(states.labels))[:, None])
    reached = (working.parts.seen & ~working.parts.dies)[:, -1]
    known = reached & (states.of_patient >= 0)
    if (known == reached).all() or not known.any():
        return marks if known.any() else np.tile(marks.sum(axis=1, keepdims=True) / marks.sum(), len(known))
    x = np.hstack([np.eye(predictors.arms)[predictors.arm], predictors.matrix])
    weight, usual = predictors.weight * known, np.average(marks, axis=1, weights=predictors.weight * known)[:, None]
    penalty = np.diag(np.append(np.full(predictors.arms, 1e-6), np.full(predictors.matrix.shape[1], _RIDGE)))
    predicted = usual + (x @ np.linalg.solve((x.T * weight) @ x + penalty, (x.T * weight) @ (marks - usual).T)).T
    recorded = np.bincount(predictors.arm, weight) / np.maximum(
        np.bincount(predictors.arm, predictors.weight * reached), 1e-9
    )
    return predicted + known / np.maximum(recorded, 0.05)[predictors.arm] * (marks - predicted)


def _of_kinds(observed: ScoredCohort, marks: Marks, jobs: int | None) -> Array:
    found, own = _in_groups(observed, observed.held, marks, jobs), observed.refined_by
    return refined(found, _in_groups(own, observed.held, marks, jobs), _of_kinds(own, marks, jobs)) if own else found


def _in_groups(observed: ScoredCohort, held: list[Array], marks: Marks, jobs: int | None) -> Array:

    def fit(each: WorkingModels, group: Array) -> Array:
        return each.alive(np.flatnonzero(~group), marks(each))[group]

    def score() -> Array:
        return np.moveaxis(mean_over_groups(fit_groups(fit, observed.working, held, jobs), held), 2, 0)

    return observed.kept_for_outcomes((marks, np.packbits(held).tobytes()), score)

"""Gradient boosting on top of the parametric working models, for large observational data."""

from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from ceitr_core.common import Array

Correction = Callable[[Array], Array]
"""Model columns → the factor by which each patient's rate should be multiplied."""

_FEWEST_EVENTS = 100
_LARGEST_FACTOR = 20.0


@cache
def _openmp() -> ThreadpoolController:
    """Unlike that of BLAS, OpenMP's limit can be each thread's own. So the thread that boosts sets it, for good."""
    return ThreadpoolController().select(user_api="openmp")


def no_correction(x: Array) -> Array:
    return np.ones(len(x))


def boost(x: Array, observed: Array, expected: Array) -> Correction:
    """Learn what a model missed, by Poisson boosting of `observed` with `expected` as the offset.

    Boosting starts from the model and stops when a fifth of the patients, set aside, no longer gain, so a
    model that is already right is left nearly alone.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor  # slow to load

    used = expected > 0
    if not x.shape[1] or (observed[used] > 0).sum() < _FEWEST_EVENTS:
        return no_correction
    model = HistGradientBoostingRegressor(
        loss="poisson",
        max_iter=200,
        max_leaf_nodes=8,
        min_samples_leaf=50,
        l2_regularization=10.0,
        max_bins=63,
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=5,
        random_state=0,
    )
    _openmp().limit(limits=1)
    model.fit(x[used], observed[used] / expected[used], sample_weight=expected[used] / expected[used].mean())

    def correction(rows: Array) -> Array:
        _openmp().limit(limits=1)
        return np.clip(model.predict(rows), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)

    return correction


def boosted_chances(arm: Array, chances: Array, x: Array, weight: Array, train: Array) -> Array:
    """Correct every patient's probability of each arm, shape (patients, arms), by boosting on the `train` rows."""
    corrected = np.column_stack(
        [
            chance * boost(x[train], (weight * (arm == value))[train], (weight * chance)[train])(x)
            for value, chance in enumerate(chances.T)
        ]
    )
    return corrected / corrected.sum(axis=1, keepdims=True)

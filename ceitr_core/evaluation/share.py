"""The uncertainty in the share treated, most of which comes from learning the rule."""

import numpy as np

from ceitr_core.common import Array, Progress, silent
from ceitr_core.evaluation.crossfit import CrossFit, HeldOut
from ceitr_core.evaluation.resampling import assign_folds
from ceitr_core.evaluation.strategies import Estimate
from ceitr_core.evaluation.training import Training
from ceitr_core.parallel import Stream, generator, map_threads

_TREES = 40


def relearned_shares(held_out: HeldOut, refits: int, progress: Progress = silent) -> Array:
    """The share of the other half treated by rules learned, tuning included, on random halves of the cohort.

    A half-sample varies about the whole as much as a bootstrap resample does, but has no duplicate patients,
    whom the forest's tests and out-of-bag tuning would mistake for signal.
    """
    crossfit, settings = held_out.crossfit, held_out.settings
    cohort, trainer = crossfit.cohort, crossfit.trainer

    def share(index: int) -> float:
        rng = generator(settings.seed, Stream.REFITS, index)
        half = assign_folds(cohort.units, cohort.arm, 2, rng) == 0
        if not trainer.can_tailor:
            return float(held_out.realised[half].mean() > 0)
        rule = trainer.learn(_training(crossfit, index, half), settings.wtp, min(settings.trees, _TREES), rng)
        return float((rule.benefit(trainer.values[~half]) > 0).mean())

    return np.array(
        map_threads(share, range(refits), settings.jobs, progress, "Relearning the rule on resamples")
    )


def share_interval(estimate: float, shares: Array) -> Estimate:
    if not len(shares):
        return Estimate(estimate)
    low, high = np.percentile(shares, [2.5, 97.5]).tolist()
    return Estimate(estimate, min(low, estimate), max(high, estimate))


def _training(crossfit: CrossFit, index: int, half: Array) -> Training:
    """The half's weights. Outcome models are refitted only if they are part of the rule, and then only once."""
    if index in crossfit.half_samples:
        return crossfit.half_samples[index]
    whole = crossfit.trainings[-1]
    kept = half[whole.rows] if half[whole.rows].sum() > 1 else slice(None)
    training = crossfit.trainer.with_models(Training(whole.rows[kept], whole.contrasts[kept]))
    if training.model is not None and index * len(half) < 2_000_000:
        crossfit.half_samples[index] = training
    return training

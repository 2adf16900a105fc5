"""The uncertainty in the share treated, most of which comes from learning the rule."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array, Progress, silent
from ceitr_core.evaluation.crossfit import CrossFit
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.resampling import assign_folds
from ceitr_core.evaluation.training import Training
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.tuning import net_benefit
from ceitr_core.settings import Settings

_TREES = 40
_BAND_REFITS = 40


@dataclass(frozen=True, eq=False)
class Relearned:
    """What rules relearned on resamples decide for every patient: a row of packed bits per rule."""

    decisions: list[Array]
    weights: Array

    def shares(self, group: Array | slice = slice(None)) -> Array:
        treated = (np.unpackbits(bits, count=len(self.weights))[group] for bits in self.decisions)
        return np.array([np.average(each, weights=self.weights[group]) for each in treated])

    def interval(self, estimate: float, group: Array | slice = slice(None)) -> Estimate:
        if not self.decisions:
            return Estimate(estimate)
        # These plotting positions keep 95% however few the rules are, down to 39.
        low, high = np.percentile(self.shares(group), [2.5, 97.5], method="weibull").tolist()
        return Estimate(estimate, min(low, estimate), max(high, estimate))


def band_refits(settings: Settings) -> int:
    """The rules relearned for each point of a curve, or each row of a comparison."""
    return min(settings.refits, _BAND_REFITS)


def relearn(crossfit: CrossFit, settings: Settings, progress: Progress = silent) -> Relearned:
    """Learn `settings.refits` rules, tuning included, each on a random half of the cohort.

    A half-sample varies about the whole as much as a bootstrap resample does, but has no duplicate patients,
    whom the forest's tests and out-of-bag tuning would mistake for signal. Finished rules are kept, so
    cancelled work resumes.
    """
    cohort, trainer, trees = crossfit.cohort, crossfit.trainer, min(settings.trees, _TREES)
    done: dict[int, Array] = crossfit.memo.get(("relearned", settings.wtp, trees), dict)

    def decide(index: int) -> None:
        rng = generator(settings.seed, Stream.REFITS, index)
        half = assign_folds(cohort.units, cohort.arm, 2, rng) == 0
        if trainer.can_tailor:
            benefit = trainer.learn(_training(crossfit, index, half), settings.wtp, trees, rng).benefit(trainer.values)
        else:
            benefit = np.full(
                len(half), net_benefit(cohort.mean(crossfit.scoring.scores.contrasts, half), settings.wtp)
            )
        done[index] = np.packbits(benefit > 0)

    if waiting := [index for index in range(settings.refits) if index not in done]:
        map_threads(decide, waiting, settings.jobs, progress, "Relearning the rule on resamples")
    return Relearned([done[index] for index in range(settings.refits)], cohort.weights)


def _training(crossfit: CrossFit, index: int, half: Array) -> Training:
    """The half's weights. Outcome models are refitted only if they are part of the rule, and then only once."""
    halves: dict[int, Training] = crossfit.memo.get("halves", dict)
    if index in halves:
        return halves[index]
    whole = crossfit.trainings[-1]
    kept = half[whole.rows] if half[whole.rows].sum() > 1 else slice(None)
    training = crossfit.trainer.with_models(Training(whole.rows[kept], whole.contrasts[kept]))
    if training.model is not None and index * len(half) < 2_000_000:
        halves[index] = training
    return training

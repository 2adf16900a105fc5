"""The uncertainty in the share treated, most of which comes from learning the rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array, Progress, silent
from ceitr_core.evaluation.crossfit import CrossFit
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.resampling import assign_folds
from ceitr_core.evaluation.training import Training
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.benefits import best_arm
from ceitr_core.settings import Settings

_TREES = 40
_BAND_REFITS = 40


@dataclass(frozen=True, eq=False)
class Relearned:
    """The arm that rules relearned on resamples give every patient: an array per rule."""

    given: list[Array]
    weights: Array

    def interval(self, estimate: float, arms: Sequence[int], group: Array | slice = slice(None)) -> Estimate:
        """For the share of a `group` of patients who are given one of `arms`."""
        if not self.given:
            return Estimate(estimate)
        shares = [np.average(np.isin(arm[group], arms), weights=self.weights[group]) for arm in self.given]
        # These plotting positions keep 95% however few the rules are, down to 39.
        low, high = np.percentile(shares, [2.5, 97.5], method="weibull").tolist()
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
            arm = trainer.learn(_training(crossfit, index, half), settings.wtp, trees, rng).arms(trainer.values)
        else:
            arm = np.full(len(half), best_arm(cohort.mean(crossfit.scoring.scores.contrasts, half), settings.wtp))
        done[index] = arm.astype(np.uint8)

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

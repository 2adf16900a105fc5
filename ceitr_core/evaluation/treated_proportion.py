"""The uncertainty in the treated proportion, most of which comes from learning the rule.

The interval is for the share that the method would treat on average, over studies like this one. It is the middle
95% of the shares from rules relearned on random halves of the patients, each applied to the other half. A half
varies about the whole as much as one study does about the next and, unlike a bootstrap resample, has no duplicate
patients for the forest's tests to mistake for signal. For the guided method, a posterior draw stands for a half's
model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import COST, EFFECT, Array, Progress, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import CrossFit, HeldOut
from ceitr_core.fitting.resampling import assign_folds
from ceitr_core.fitting.rules_by_wtp import Family
from ceitr_core.fitting.training import Training
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.benefits import with_reference

_TREES = 30
_MOST_WATCHED = 5000
_MOST_KEPT = 2_000_000  # patients, over all the halves whose forests are kept for the next willingness to pay


@dataclass(frozen=True, eq=False)
class Relearned:
    """For each relearned rule: the patients that it was applied to, and the arms that it gave them."""

    watched: list[Array]
    given: list[Array]
    weights: Array
    arms: int

    def shares(self, group: Array | None = None) -> Array:
        """The share of a `group` (by default, everyone) given each arm, shape (rules that met the group, arms)."""
        weights = self.weights if group is None else self.weights * group
        pairs = zip(self.given, self.watched, strict=True)
        sums = np.reshape([np.bincount(arm, weights[rows], self.arms) for arm, rows in pairs], (-1, self.arms))
        sums = sums[sums.any(axis=1)]
        return sums / sums.sum(axis=1, keepdims=True)


def share_interval(estimates: Array, relearned: Array, arms: Sequence[int]) -> Estimate:
    """For the share given any of `arms`, from each arm's estimated share and `Relearned.shares`."""
    estimate = min(float(estimates[list(arms)].sum()), 1.0)
    if not len(relearned):
        return Estimate(estimate)
    # These plotting positions keep 95% however few the rules are, down to 39.
    low, high = np.percentile(relearned[:, list(arms)].sum(axis=1), [2.5, 97.5], method="weibull").tolist()
    return Estimate(estimate, min(low, estimate), min(max(high, estimate), 1.0))


def random_half(crossfit: CrossFit, index: int) -> Array:
    """Whether each patient is in it. Clusters stay whole, and an odd-numbered half is the rest of the one before."""
    cohort, rng = crossfit.cohort, generator(crossfit.settings.seed, Stream.HALVES, index // 2)
    return assign_folds(cohort.units, cohort.arm, 2, rng) == index % 2


def relearn(
    held_out: HeldOut,
    wtps: Sequence[float],
    grown_at: Sequence[float],
    progress: Progress = silent,
) -> list[Relearned]:
    """`settings.refits` rules at each of `wtps`, from trees grown for `grown_at`. The halves take turns to borrow the
    folds' tuning. Finished halves are kept, so cancelled work resumes.
    """
    crossfit, settings, cohort = held_out.crossfit, held_out.settings, held_out.cohort
    expectation = None
    if settings.guided and settings.refits and crossfit.trainer.can_tailor:
        expectation, final = Expectation(held_out), crossfit.guided(len(crossfit.folds))
        forest_weights = np.reshape([final.weight(wtp) for wtp in grown_at], (-1, 1, 1, 1))

    def decide(index: int) -> tuple[Array, Array]:
        family = _half(crossfit.grower, index)
        if expectation:
            drawn = expectation.one_draw(index, family.watched)
            predicted = drawn + forest_weights * (family.predictions(grown_at) - drawn) + crossfit.offset
        elif crossfit.trainer.can_tailor:
            predicted = family.predictions(grown_at) + crossfit.offset
        else:
            mean = cohort.mean(crossfit.scored.scores.contrasts, family.training.rows)
            predicted = np.broadcast_to(mean, (len(wtps), len(family.watched), *mean.shape))
        benefits = np.reshape(wtps, (-1, 1, 1)) * predicted[..., EFFECT] - predicted[..., COST]
        return family.watched, with_reference(benefits).argmax(axis=-1).astype(np.uint8)

    found = map_threads(decide, range(settings.refits), settings.jobs, progress, "Relearning the rule on resamples")
    watched = [rows for rows, _ in found]
    return [
        Relearned(watched, [arm[k] for _, arm in found], cohort.weights, cohort.arm_count) for k in range(len(wtps))
    ]


def _half(crossfit: CrossFit, index: int) -> Family:
    """It learns from the whole cohort's scores. Outcome models are refitted only if they are part of the rule."""
    kept: dict[int, Family] = crossfit.lasting.get("halves", dict)
    if index in kept:
        return kept[index]
    half, whole = random_half(crossfit, index), crossfit.training(len(crossfit.folds))
    inside = half[whole.rows] if half[whole.rows].sum() > 1 else slice(None)
    sampled = np.arange(len(half))[crossfit.trainer.sampled(len(half))]
    others = sampled[~half[sampled]]
    training = crossfit.trainer.with_models(Training(whole.rows[inside], whole.contrasts[inside]))
    watched = others[:: -(-len(others) // _MOST_WATCHED)]
    guide, trees = crossfit.family(index // 2 % len(crossfit.folds)), min(crossfit.settings.trees, _TREES)
    family = Family(crossfit.trainer, training, trees, watched, (Stream.REFITS, index), guide)
    if index * len(half) < _MOST_KEPT:
        kept[index] = family
    return family

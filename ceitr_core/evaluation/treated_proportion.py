"""The uncertainty in the treated proportion, most of which comes from learning the rule.

The interval is for the share that the method would treat on average, over studies like this one. It is the middle
95% of the shares from rules relearned on random halves of the patients, each applied to the other half. A half
varies about the whole as much as one study does about the next and, unlike a bootstrap resample, has no duplicate
patients for the forest's tests to mistake for signal. For the guided method, a posterior draw stands for a half's
rule, so nothing is grown.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array, Progress, leading_arm, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import CrossFit, HeldOut
from ceitr_core.fitting.forests import Forests
from ceitr_core.fitting.resampling import assign_folds
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.benefits import best_arm

_TREES, _LIGHT_TREES = 30, 20
_MOST_APPLIED = 5000
_MOST_KEPT = 2_000_000  # patients, over all the halves whose forests are kept for the next willingness to pay
_FORESTS_KEPT, _DRAWS_AT_ONCE = 14, 25
_STEP = "Relearning the rule on resamples"


@dataclass(frozen=True, eq=False)
class Relearned:
    """For each relearned rule: the patients that it was applied to, and the arms that it gave them."""

    patients: list[Array]
    given: list[Array]
    weights: Array
    arms: int

    def shares(self, group: Array | None = None) -> Array:
        """The share of a `group` (by default, everyone) given each arm, shape (rules that met the group, arms)."""
        weights = self.weights if group is None else self.weights * group
        pairs = zip(self.given, self.patients, strict=True)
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


def relearn(
    held_out: HeldOut, wtps: Sequence[float], grown_at: Sequence[float], progress: Progress = silent
) -> list[Relearned]:
    """`settings.refits` rules at each of `wtps`, from trees grown for `grown_at`."""
    crossfit, settings, cohort = held_out.crossfit, held_out.settings, held_out.cohort
    if settings.guided and crossfit.trainer.can_tailor:
        found = _from_draws(held_out, wtps, progress)
    else:
        decide = partial(_from_half, crossfit, _random_halves(crossfit), wtps, grown_at)
        found = map_threads(decide, range(settings.refits), settings.jobs, progress, _STEP)
    patients = [rows for rows, _ in found]
    return [
        Relearned(patients, [arm[k] for _, arm in found], cohort.weights, cohort.arm_count) for k in range(len(wtps))
    ]


def _random_halves(crossfit: CrossFit) -> Callable[[int], Array]:
    """Who is in each half. Clusters stay whole, and an odd-numbered half is the rest of the one before."""
    cohort, settings = crossfit.cohort, crossfit.settings

    def split(number: int) -> Array:
        return np.packbits(assign_folds(cohort.units, cohort.arm, 2, generator(settings.seed, Stream.HALVES, number)))

    count = -(-settings.refits // 2)
    splits = crossfit.scored.observed.kept(("halves", count), lambda: [split(number) for number in range(count)])
    return lambda index: np.unpackbits(splits[index // 2], count=len(cohort)) == index % 2


def _from_draws(held_out: HeldOut, wtps: Sequence[float], progress: Progress) -> list[tuple[Array, Array]]:
    """For each draw: a half's patients, and their arms at each of `wtps`, shape (wtps, patients)."""
    crossfit, refits, expectation = held_out.crossfit, held_out.settings.refits, Expectation(held_out)
    places = np.arange(len(expectation.rows))[:: -(-len(expectation.rows) // (2 * _MOST_APPLIED))]
    rows, to_money = expectation.rows[places], [np.array([wtp, -1.0]) for wtp in wtps]
    at_each = [Expectation(replace(held_out, grown_at=wtp)) for wtp in wtps] if refits else []
    apart = np.array([each.disagreement[places] @ money for each, money in zip(at_each, to_money, strict=False)])
    forest_weights, halves = np.array([each.forest_weights for each in at_each]), _random_halves(crossfit)

    def decide(first: int) -> list[tuple[Array, Array]]:
        numbers, found = np.arange(first, min(first + _DRAWS_AT_ONCE, refits)), []
        drawn = np.broadcast_to(expectation.each_patient(numbers, places), (len(numbers), *apart.shape[1:], 2))
        for number, contrasts in zip(numbers.tolist(), drawn + crossfit.one_off, strict=True):
            others, weights = ~halves(number)[rows], forest_weights[:, number % forest_weights.shape[1]]
            benefits = np.tensordot(to_money, contrasts[others], (1, 2)) + weights[:, None, None] * apart[:, others]
            found.append((rows[others], leading_arm(benefits)))
        return found

    blocks = map_threads(decide, range(0, refits, _DRAWS_AT_ONCE), held_out.settings.jobs, progress, _STEP)
    return [each for block in blocks for each in block]


def _from_half(
    crossfit: CrossFit, halves: Callable[[int], Array], wtps: Sequence[float], grown_at: Sequence[float], index: int
) -> tuple[Array, Array]:
    """The same from a rule that is learned on the other half."""
    half, trainer = halves(index), crossfit.trainer
    sampled = np.arange(len(half))[trainer.sampled(len(half))]
    others = sampled[~half[sampled]]
    others = others[:: -(-len(others) // _MOST_APPLIED)]
    if not trainer.can_tailor:
        mean = crossfit.cohort.mean(crossfit.scored.scores.contrasts, half if half.sum() > 1 else slice(None))
        return others, np.array([np.full(len(others), best_arm(mean, wtp)) for wtp in wtps], dtype=np.uint8)
    forests = _forests_of(crossfit, half, index)
    predicted = {wtp: forests.grown(wtp).rule.contrasts(trainer.values[others]) for wtp in forests.needed(grown_at)}
    blends = (sum(share * predicted[each] for each, share in forests.shares(wtp).items()) for wtp in grown_at)
    arms = [best_arm(blend + crossfit.offset, wtp) for blend, wtp in zip(blends, wtps, strict=True)]
    return others, np.array(arms, dtype=np.uint8)


def _forests_of(crossfit: CrossFit, half: Array, index: int) -> Forests:
    """They learn from the whole cohort's scores, and take turns to borrow the folds' tuning.

    Finished halves are kept, so that cancelled work resumes.
    """

    def make() -> Forests:
        whole, fold = crossfit.learned(crossfit.final).training, index // 2 % len(crossfit.folds)
        training = whole.among(half[whole.rows] if half[whole.rows].sum() > 1 else slice(None))
        trees = min(crossfit.settings.trees, _LIGHT_TREES if crossfit.settings.grows_light_forest else _TREES)
        draw = Stream.REFITS, index
        return crossfit.learned(fold).forests.alike(training, trees, draw, Cache(_FORESTS_KEPT))

    kept = crossfit.kept("halves", lambda: Cache(_MOST_KEPT // len(half) + 1), on=crossfit.leaves)
    return kept.get(index, make) if index * len(half) < _MOST_KEPT else make()

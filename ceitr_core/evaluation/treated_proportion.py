"""The uncertainty in the treated proportion, most of which comes from learning the rule.

The interval is for the share that the method would treat on average, over studies like this one. It is the middle
95% of the shares from rules relearned on random halves of the patients, each applied to the other half. A half
varies about the whole as much as one study does about the next and, unlike a bootstrap resample, has no duplicate
patients for the forest's tests to mistake for signal. For the guided method, a posterior draw stands for a half's
rule, so nothing is grown.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ceitr_core.common import Array, Progress, leading_arm, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import CrossFit, HeldOut
from ceitr_core.fitting.resampling import assign_folds
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.rules.benefits import best_arm

Kept = TypeVar("Kept")
Decide = Callable[[int, Array], tuple[Array, Array]]
"""From a rule's number and its half: some other patients, and their arms at each WTP, shape (wtps, patients)."""

_TREES, _LIGHT_TREES = 30, 20
_MOST_APPLIED = 5000


@dataclass(frozen=True, eq=False)
class Relearned:
    """For each relearned rule: the patients that it was applied to, and the arms that it gave them."""

    decisions: list[tuple[Array, Array]]
    weights: Array
    arms: int

    def shares(self, group: Array | None = None) -> Array:
        """The share of a `group` (by default, everyone) given each arm, shape (rules that met the group, arms)."""
        weights = self.weights if group is None else self.weights * group
        met = [_shares(given, weights[rows], self.arms) for rows, given in self.decisions if weights[rows].any()]
        return np.reshape(met, (-1, self.arms))


def _shares(given: Array, weights: Array, arms: int) -> Array:
    """`given` has the patients on its last axis, and the result has the arms there."""
    return np.stack([(given == arm) @ weights for arm in range(arms)], axis=-1) / weights.sum()


def share_interval(estimates: Array, relearned: Array, arms: Sequence[int]) -> Estimate:
    """For the share given any of `arms`, from each arm's estimated share and `Relearned.shares`."""
    estimate = min(float(estimates[list(arms)].sum()), 1.0)
    if not len(relearned):
        return Estimate(estimate)
    # These plotting positions keep 95% however few the rules are, down to 39.
    low, high = np.percentile(relearned[:, list(arms)].sum(axis=1), [2.5, 97.5], method="weibull").tolist()
    return Estimate(estimate, min(low, estimate), min(max(high, estimate), 1.0))


def relearn(held_out: HeldOut, progress: Progress = silent) -> Relearned:
    """`settings.refits` rules, at the analysis's willingness to pay."""
    wtps, cohort = [held_out.settings.wtp], held_out.cohort
    decisions = _each_rule(held_out, wtps, wtps, lambda rows, given: (rows, given[0]), progress)
    return Relearned(decisions, cohort.weights, cohort.arm_count)


def shares_over_wtp(held_out: HeldOut, wtps: Sequence[float], grown_at: Sequence[float], progress: Progress) -> Array:
    """`Relearned.shares` at each of `wtps`, from trees grown for `grown_at`. Shape (wtps, rules, arms)."""
    weights, arms = held_out.cohort.weights, held_out.cohort.arm_count
    found = _each_rule(held_out, wtps, grown_at, lambda rows, given: _shares(given, weights[rows], arms), progress)
    return np.reshape(found, (-1, len(wtps), arms)).swapaxes(0, 1)


def _each_rule(
    held_out: HeldOut,
    wtps: Sequence[float],
    grown_at: Sequence[float],
    keep: Callable[[Array, Array], Kept],
    progress: Progress,
) -> list[Kept]:
    crossfit, settings, cohort = held_out.crossfit, held_out.settings, held_out.cohort
    if not settings.refits:
        return []
    by_draws = settings.guided and crossfit.trainer.can_tailor
    decide = _by_draw(held_out, wtps) if by_draws else _by_trees(crossfit, wtps, grown_at)

    def split(number: int) -> Array:
        return np.packbits(assign_folds(cohort.units, cohort.arm, 2, generator(settings.seed, Stream.HALVES, number)))

    # Clusters stay whole, and an odd-numbered half is the rest of the one before.
    count = -(-settings.refits // 2)
    splits = crossfit.scored.observed.kept(("halves", count), lambda: [split(number) for number in range(count)])

    def one(number: int) -> Kept:
        return keep(*decide(number, np.unpackbits(splits[number // 2], count=len(cohort)) == number % 2))

    return map_threads(one, range(settings.refits), settings.jobs, progress, "Relearning the rule on resamples")


def _by_draw(held_out: HeldOut, wtps: Sequence[float]) -> Decide:
    """A posterior draw stands for each rule."""
    at_each = [Expectation(replace(held_out, grown_at=wtp)) for wtp in wtps]
    expectation, to_money = at_each[0], np.column_stack([wtps, np.full(len(wtps), -1.0)])
    places = np.arange(len(expectation.rows))[:: -(-len(expectation.rows) // (2 * _MOST_APPLIED))]
    rows, forest_weights = expectation.rows[places], np.array([each.forest_weights for each in at_each])
    apart = np.array([each.disagreement[places] @ money for each, money in zip(at_each, to_money, strict=True)])
    in_draw = Expectation(held_out).each_patient(places)

    def decide(number: int, half: Array) -> tuple[Array, Array]:
        others, weights = np.flatnonzero(~half[rows]), forest_weights[:, number % forest_weights.shape[1]]
        benefits = np.tensordot(to_money, in_draw(number)[others], (1, 2))
        if weights.any():
            benefits += weights[:, None, None] * apart[:, others]
        return rows[others], leading_arm(benefits)

    return decide


def _by_trees(crossfit: CrossFit, wtps: Sequence[float], grown_at: Sequence[float]) -> Decide:
    """Each rule is learned on a half of the whole cohort's scores. They take turns to borrow the folds' tuning."""
    trainer, everyone = crossfit.trainer, np.arange(len(crossfit.cohort))
    sampled = everyone[trainer.sampled(len(everyone))]
    trees = min(crossfit.settings.trees, _LIGHT_TREES if crossfit.settings.grows_light_forest else _TREES)

    def decide(number: int, half: Array) -> tuple[Array, Array]:
        others = sampled[~half[sampled]]
        others = others[:: -(-len(others) // _MOST_APPLIED)]
        if not trainer.can_tailor:
            mean = crossfit.cohort.mean(crossfit.scored.scores.contrasts, half if half.sum() > 1 else slice(None))
            return others, np.array([np.full(len(others), best_arm(mean, wtp)) for wtp in wtps], dtype=np.uint8)
        whole, fold = crossfit.learned(crossfit.final).training, number // 2 % len(crossfit.folds)
        training = whole.among(half[whole.rows] if half[whole.rows].sum() > 1 else slice(None))
        forests = crossfit.learned(fold).forests.alike(training, trees, (Stream.REFITS, number))
        predicted = {wtp: forests.grow(wtp).rule.contrasts(trainer.values[others]) for wtp in forests.needed(grown_at)}
        blends = (sum(share * predicted[each] for each, share in forests.shares(wtp).items()) for wtp in grown_at)
        arms = [best_arm(blend + crossfit.offset, wtp) for blend, wtp in zip(blends, wtps, strict=True)]
        return others, np.array(arms, dtype=np.uint8)

    return decide

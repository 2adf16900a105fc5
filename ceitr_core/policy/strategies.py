"""The mean cost, effect and net benefit of the rule, of treating everyone, and of treating no one."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.stability import learning_noise

STRATEGIES = ("rule", "treat_all", "treat_none")
RULE, TREAT_ALL, TREAT_NONE = range(3)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Means per patient, shape (1 + resamples, strategies): row 0 is the estimate."""

    wtp: float
    effect: Array
    cost: Array
    treated_share: float

    @property
    def nmb(self) -> Array:
        return self.wtp * self.effect - self.cost

    def mean(self, measure: str, strategy: int) -> Estimate:
        """`measure` is "nmb", "cost" or "effect"."""
        return Estimate.of(getattr(self, measure)[:, strategy])

    def difference(self, measure: str, strategy: int, against: int) -> Estimate:
        means = getattr(self, measure)
        return Estimate.of(means[:, strategy] - means[:, against])

    @property
    def better_uniform(self) -> int:
        return TREAT_ALL if self.nmb[0, TREAT_ALL] > self.nmb[0, TREAT_NONE] else TREAT_NONE

    @property
    def tailoring_pays(self) -> bool:
        """Whether the rule reliably beats both uniform strategies."""
        return all(self.difference("nmb", RULE, uniform).sign > 0 for uniform in (TREAT_ALL, TREAT_NONE))

    @property
    def preferred(self) -> int:
        return RULE if self.tailoring_pays else self.better_uniform


def best_strategy(nmb: Array) -> Array:
    """The highest along the last axis. A tie goes to a uniform strategy, not to a rule that mimics it."""
    return TREAT_NONE - nmb[..., ::-1].argmax(axis=-1)


def compare(held_out: HeldOut) -> Comparison:
    treated, scores = held_out.treated, held_out.each_scores
    columns = []
    for outcome in (scores.effect, scores.cost):
        if_control, if_treated = outcome[..., 0], outcome[..., 1]
        columns += [np.where(treated, if_treated, if_control), if_treated, if_control]
    effect, cost = np.hsplit(held_out.bootstrap.means(np.stack(columns, axis=-1)), 2)
    for means in (effect, cost):
        if treated.all() or not treated.any():  # the same strategy twice must differ by exactly nothing
            means[:, RULE] = means[:, TREAT_ALL if treated.all() else TREAT_NONE]
        else:
            increments = means[:, TREAT_ALL] - means[:, TREAT_NONE]
            means[:, RULE] += learning_noise(increments, held_out.probe_treated)
    return Comparison(held_out.settings.wtp, effect, cost, float(held_out.cohort.mean(treated)))

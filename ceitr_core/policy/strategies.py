"""The mean cost, effect and net benefit of each strategy: one arm for everyone, or the tailored rule.

A strategy that gives patient i the arm `g_i` has the mean outcome `Σ w_i score_i(g_i) / Σ w_i`. Strategies are
numbered like the arms that they give to everyone, and the rule comes last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.evaluation.stability import learning_noise
from ceitr_core.rules.benefits import under

REFERENCE, RULE = 0, -1
TREAT_NONE, TREAT_ALL = 0, 1
MEASURES = ("nmb", "cost", "effect")


def strategy_keys(arms: Sequence[str]) -> tuple[str, ...]:
    """What tables call each strategy. Two arms are treating none and all; more go by their labels."""
    if len(arms) == 2:
        return "treat_none", "treat_all", "rule"
    return *(f"{label} (arm)" if label in ("rule", "best_arm") else label for label in arms), "rule"


def arms_in_order(arms: int) -> list[int]:
    """As tables list them: a treatment before its control, but a reference before its several rivals."""
    return [TREAT_ALL, TREAT_NONE] if arms == 2 else list(range(arms))


def arms_with_shares(arms: int) -> range:
    """Those whose share needs stating. Of two, one share tells the other."""
    return range(1, 2) if arms == 2 else range(arms)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The strategies at one willingness to pay.

    Attributes:
        effect, cost: Means per patient, shape (1 + resamples, arms + 1). Row 0 is the estimate.
        shares: The share of patients to whom the rule gives each arm.
    """

    wtp: float
    effect: Array
    cost: Array
    shares: Array

    @cached_property
    def nmb(self) -> Array:
        return self.wtp * self.effect - self.cost

    @property
    def arms(self) -> range:
        return range(len(self.shares))

    @property
    def treated_share(self) -> float:
        """The share given any arm but the reference."""
        return float(self.shares[1:].sum())

    def mean(self, measure: str, strategy: int) -> Estimate:
        """`measure` is one of `MEASURES`."""
        return Estimate.of(getattr(self, measure)[:, strategy])

    def difference(self, measure: str, strategy: int, against: int) -> Estimate:
        means = getattr(self, measure)
        return Estimate.of(means[:, strategy] - means[:, against])

    @property
    def ranked_arms(self) -> list[int]:
        """From the highest net benefit to the lowest. A tie goes to the earlier arm."""
        return np.argsort(-self.nmb[0, :RULE], kind="stable").tolist()

    @property
    def best_arm(self) -> int:
        return self.ranked_arms[0]

    @property
    def contest(self) -> tuple[int, int]:
        """The best arm other than the reference, and its strongest rival. Of two arms: treated, and control."""
        contender = next(arm for arm in self.ranked_arms if arm != REFERENCE)
        return contender, next(arm for arm in self.ranked_arms if arm != contender)

    @cached_property
    def gain(self) -> Estimate:
        """The rule's net benefit over the best single arm, whichever that truly is."""
        return smallest_of(self.nmb[:, [RULE]] - self.nmb[:, :RULE])

    @property
    def tailoring_pays(self) -> bool:
        """Whether the rule reliably beats every single arm."""
        return self.gain.sign > 0

    @property
    def preferred(self) -> int:
        return RULE if self.tailoring_pays else self.best_arm


def compare(held_out: HeldOut) -> Comparison:
    given, scores = held_out.arm, held_out.each_scores
    columns = [np.dstack([outcome, under(outcome, given)]) for outcome in (scores.effect, scores.cost)]
    effect, cost = np.hsplit(held_out.bootstrap.means(np.dstack(columns)), 2)
    for means in (effect, cost):
        if (given == given[0]).all():  # the same strategy twice must differ by exactly nothing
            means[:, RULE] = means[:, given[0]]
        else:
            means[:, RULE] += learning_noise(means[:, :RULE], held_out.probe_given)
    weights = np.bincount(given, held_out.cohort.weights, held_out.cohort.arm_count)
    return Comparison(held_out.settings.wtp, effect, cost, weights / weights.sum())

"""The mean cost, effect and net benefit of each strategy: one arm for everyone, or the tailored rule.

A strategy that gives patient i the arm `g_i` has the mean outcome `Σ w_i score_i(g_i) / Σ w_i`. Strategies are
numbered like the arms that they give to everyone, and the rule comes last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate, smallest_of, with_exact_ties
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.stability import learning_noise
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
class Options:
    """The strategies at one willingness to pay.

    Attributes:
        effect, cost: Means per patient, shape (1 + resamples, arms + 1). Row 0 is the estimate.
        shares: The share of patients to whom the rule gives each arm.
    """

    wtp: float
    effect: Array
    cost: Array
    shares: Array

    def __post_init__(self) -> None:
        # A difference of rounding error would give an ICER of trillions, or a gain that looks certain.
        for measure in ("effect", "cost"):
            object.__setattr__(self, measure, with_exact_ties(getattr(self, measure)))

    @cached_property
    def nmb(self) -> Array:
        size = (self.wtp * np.abs(self.effect[0]) + np.abs(self.cost[0])).max()
        return with_exact_ties(self.wtp * self.effect - self.cost, size)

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

    def lead(self, arm: int) -> Estimate:
        """An arm's NMB over its strongest rival."""
        return self.difference("nmb", arm, next(other for other in self.ranked_arms if other != arm))

    @property
    def gains_over_best(self) -> Array:
        """The rule's NMB less that of `best_arm`, shape (1 + resamples,)."""
        return self.nmb[:, RULE] - self.nmb[:, self.best_arm]

    @property
    def probability(self) -> float:
        """That the rule beats `best_arm`."""
        return float((self.gains_over_best[1:] > 0).mean())

    @property
    def is_one_arm(self) -> bool:
        """Whether the rule gives everyone the same."""
        return bool(np.count_nonzero(self.shares) == 1)


def compare(held_out: HeldOut) -> Options:
    """The arms and the folds' rules, on held-out patients."""
    return compare_given(held_out, held_out.arm, held_out.probe_given)


def compare_given(held_out: HeldOut, given: Array, probed: Array | None = None) -> Options:
    """The same for any rule. `probed` is as `stability.instability` takes it, if the rule was learned in the folds."""
    scores, by_arm = held_out.each_scores, held_out.arm_means
    if (given == given[0]).all():  # the same strategy twice must differ by exactly nothing
        return _with_rule(held_out, given, by_arm[..., given[0]])
    means = held_out.bootstrap.means(np.stack([under(scores.effect, given), under(scores.cost, given)], axis=-1)).T
    if probed is not None:
        means = means + [learning_noise(each, probed) for each in by_arm]
    return _with_rule(held_out, given, means)


def expected(expectation: Expectation, given: Array) -> Options:
    """The arms, and a rule that gives each patient their arm in `given`, under the posterior."""
    held_out = expectation.held_out
    if (given == given[0]).all():
        return compare_given(held_out, given)
    return _with_rule(held_out, given, held_out.arm_means[..., REFERENCE] + expectation.of_rule(given).T)


def _with_rule(held_out: HeldOut, given: Array, means: Array) -> Options:
    """`means` are the rule's effect and cost, shape (2, 1 + resamples). Applying it costs more, if it tailors."""
    effect, cost = np.dstack([held_out.arm_means, means])
    weights = np.bincount(given, held_out.cohort.weights, held_out.cohort.arm_count)
    if np.count_nonzero(weights) > 1:
        cost[:, RULE] += held_out.settings.rule_cost
    return Options(held_out.settings.wtp, effect, cost, weights / weights.sum())

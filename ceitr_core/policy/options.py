"""The options of a decision, and their mean costs and effects in each draw. Every view is computed from these.

On held-out patients, a strategy that gives patient i the arm `g_i` has the mean `Σ w_i score_i(g_i) / Σ w_i`. Its
expected mean puts the posterior's draws in place of the scores. An arm for everyone has the same figures both ways.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate, smallest_of, with_exact_ties
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.resampling import centred
from ceitr_core.fitting.review_scores import Plan, Reviewed
from ceitr_core.fitting.stability import learning_noise
from ceitr_core.policy.strategies import FULL, REFERENCE, RULE, TREAT_ALL, Strategy, each_arm
from ceitr_core.rules.benefits import under

MEASURES = ("nmb", "cost", "effect")


@dataclass(frozen=True, eq=False)
class Options:
    """Some strategies at one willingness to pay: first each arm for everyone, and then any rules.

    What is said here of "the rule" is about the last of them.

    Attributes:
        effect, cost: Means per patient, shape (1 + draws, strategies). Row 0 is the estimate.
    """

    wtp: float
    strategies: tuple[Strategy, ...]
    effect: Array
    cost: Array

    def __post_init__(self) -> None:
        # A difference of rounding error would give an ICER of trillions, or a gain that looks certain.
        for measure in ("effect", "cost"):
            object.__setattr__(self, measure, with_exact_ties(getattr(self, measure)))

    @cached_property
    def nmb(self) -> Array:
        size = (self.wtp * np.abs(self.effect[0]) + np.abs(self.cost[0])).max()
        return with_exact_ties(self.wtp * self.effect - self.cost, size)

    @property
    def names(self) -> list[str]:
        return [strategy.name for strategy in self.strategies]

    @property
    def arms(self) -> range:
        return range(len(self.shares))

    @property
    def rules(self) -> tuple[Strategy, ...]:
        return self.strategies[len(self.arms) :]

    def only(self, kept: Sequence[int]) -> "Options":
        strategies = tuple(self.strategies[each] for each in kept)
        return Options(self.wtp, strategies, self.effect[:, list(kept)], self.cost[:, list(kept)])

    @property
    def arms_alone(self) -> "Options":
        return self.only(self.arms)

    def with_rules_of(self, others: Iterable["Options"]) -> "Options":
        """These options, and after them the rule of each of the `others`."""
        strategies, effect, cost = list(self.strategies), [self.effect], [self.cost]
        for other in others:
            strategies.append(other.strategies[RULE])
            effect.append(other.effect[:, [RULE]])
            cost.append(other.cost[:, [RULE]])
        return Options(self.wtp, tuple(strategies), np.hstack(effect), np.hstack(cost))

    def mean(self, measure: str, strategy: int) -> Estimate:
        """`measure` is one of `MEASURES`."""
        return Estimate.of(getattr(self, measure)[:, strategy])

    def difference(self, measure: str, strategy: int, against: int) -> Estimate:
        means = getattr(self, measure)
        return Estimate.of(means[:, strategy] - means[:, against])

    @property
    def best(self) -> int:
        """The option with the highest NMB. A tie goes to the earlier."""
        return int(self.nmb[0].argmax())

    @property
    def ranked_arms(self) -> list[int]:
        """From the highest net benefit to the lowest. A tie goes to the earlier arm."""
        return np.argsort(-self.nmb[0, : len(self.arms)], kind="stable").tolist()

    @property
    def best_arm(self) -> int:
        return self.ranked_arms[0]

    def rival_arm(self, strategy: int) -> int:
        """The best single arm, other than this strategy itself."""
        return next(arm for arm in self.ranked_arms if arm != strategy)

    def lead(self, strategy: int) -> Estimate:
        """A strategy's NMB over its `rival_arm`."""
        return self.difference("nmb", strategy, self.rival_arm(strategy))

    @property
    def contest(self) -> tuple[int, int]:
        """The best arm other than the reference, and its strongest rival. Of two arms: treated, and control."""
        contender = self.rival_arm(REFERENCE)
        return contender, self.rival_arm(contender)

    def gain_of(self, rule: int) -> Estimate:
        """A rule's net benefit over the best single arm, whichever that truly is."""
        return smallest_of(self.nmb[:, [rule]] - self.nmb[:, : len(self.arms)])

    @cached_property
    def gain(self) -> Estimate:
        return self.gain_of(RULE)

    @property
    def shares(self) -> Array:
        """The share of patients to whom the rule gives each arm."""
        return self.strategies[RULE].shares

    @property
    def treated_share(self) -> float:
        return self.strategies[RULE].treated_share

    @property
    def is_one_arm(self) -> bool:
        """Whether the rule gives everyone the same."""
        return not self.strategies[RULE].tailors

    @property
    def gains_over_best(self) -> Array:
        """The rule's NMB less that of `best_arm`, shape (1 + draws,)."""
        return self.nmb[:, RULE] - self.nmb[:, self.best_arm]

    @property
    def probability(self) -> float:
        """That the rule beats `best_arm`."""
        return float((self.gains_over_best[1:] > 0).mean())


def compare(held_out: HeldOut) -> Options:
    """The arms and the folds' rules, on held-out patients."""
    return compare_given(held_out, held_out.arm, held_out.given_in_common)


def compare_given(held_out: HeldOut, rule: Array | Strategy, in_common: Array | None = None) -> Options:
    """The same for any rule, or for each patient's arm.

    `in_common` is as `stability.instability` takes it, if the rule was learned in the folds.
    """
    if isinstance(rule, Strategy) and rule.review:
        return with_review(held_out, rule)
    scores, by_arm, rule = held_out.each_scores, held_out.arm_means, _as_strategy(held_out, rule)
    if not rule.tailors:  # the same strategy twice must differ by exactly nothing
        return _with_rule(held_out, rule, by_arm[..., rule.main_arm])
    columns = np.stack([under(scores.effect, rule.given), under(scores.cost, rule.given)], axis=-1)
    means = held_out.bootstrap.means(columns).T
    if in_common is not None:
        means = means + [learning_noise(each, in_common) for each in by_arm]
    return _with_rule(held_out, rule, means)


def expected(expectation: Expectation, rule: Array | Strategy) -> Options:
    """The arms and a rule, under the posterior."""
    held_out, rule = expectation.held_out, _as_strategy(expectation.held_out, rule)
    if not rule.tailors:
        return compare_given(held_out, rule)
    increments = centred(expectation.knowing(rule.asks).of_rule(rule.given))
    return _with_rule(held_out, rule, held_out.arm_means[..., REFERENCE] + increments.T)


def with_review(held_out: HeldOut, rule: Strategy) -> Options:
    """The arms and a strategy that has a review, on held-out patients."""
    assert rule.review is not None
    plan, found = rule.review, compare_given(Reviewed.of(held_out, rule.review), rule.starts, rule.in_common)
    means = np.array([found.effect[:, RULE], found.cost[:, RULE]])
    if plan.in_common is not None:
        everyone = (Reviewed.of(held_out, Plan(np.full(len(plan.goes_on), each), 0.0)) for each in (False, True))
        by_plan = np.stack([each.arm_means[..., TREAT_ALL] for each in everyone], axis=-1)
        means += [rule.treated_share * learning_noise(each, plan.in_common) for each in by_plan]
    return Options(held_out.settings.wtp, (*each_arm(held_out.cohort), rule), *np.dstack([held_out.arm_means, means]))


def _as_strategy(held_out: HeldOut, rule: Array | Strategy) -> Strategy:
    """For the study's own patients."""
    if isinstance(rule, Strategy):
        return Strategy.of(held_out.cohort, rule.given, rule.kind, rule.name, rule.asks)
    return Strategy.of(held_out.cohort, rule, FULL)


def _with_rule(held_out: HeldOut, rule: Strategy, means: Array) -> Options:
    """`means` are the rule's effect and cost, shape (2, 1 + draws). Applying it costs more, if it tailors."""
    effect, cost = np.dstack([held_out.arm_means, means])
    if rule.tailors:
        cost[:, RULE] += held_out.settings.rule_cost
    return Options(held_out.settings.wtp, (*each_arm(held_out.cohort), rule), effect, cost)

"""Whom to treat when money or places are limited."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import COST, Array, InputError
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.stability import common_rows
from ceitr_core.parallel import Stream, generator
from ceitr_core.policy.options import Options, compare_given, expected
from ceitr_core.policy.strategies import REFERENCE, RULE
from ceitr_core.rules.benefits import net_benefits, under, with_reference

HOLDS = 2 / 3
"""Spending stays within the limit with at least this probability."""


@dataclass(frozen=True)
class Budget:
    """A limit on extra spending over the reference arm, in all and over the horizon; or on the treated proportion."""

    population: float
    spending: float | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.population < math.inf:
            raise InputError("A budget needs the number of eligible patients, at least 1 (--population).")
        if (self.spending is None) == (self.share is None):
            raise InputError("Give either a spending limit (--budget) or a cap on the treated proportion (--cap).")
        if not 0 <= (self.spending or 0) < math.inf:
            raise InputError("The spending limit (--budget) must be zero or more.")
        if not 0 <= (self.share or 0) <= 1:
            raise InputError("The cap (--cap) is a share from 0 to 1, such as 0.3 for 30%.")


@dataclass(frozen=True)
class Purchase:
    """What one way of choosing patients buys for the whole population, against giving everyone the reference.

    `shares` holds the share of patients who get each arm. The figures are expected ones, but for `held_out_nmb`.
    """

    shares: Array
    cost: Estimate
    effect: Estimate
    nmb: Estimate
    held_out_nmb: Estimate

    @property
    def share(self) -> float:
        """The share treated: given any arm but the reference."""
        return float(self.shares[1:].sum())


@dataclass(frozen=True, eq=False)
class Allocation:
    """The advice within a budget, beside a lottery.

    Attributes:
        arm: What each of the study's patients is given.
        binds: Whether the limit keeps anyone from the arm that the advice would give them.
        saving_share: The share of all patients who are treated and expected to save money.
        random: A lottery for whichever one arm makes the most of the same limit, if any gains.
        advantage: The net benefit of `targeted` less that of `random`.
    """

    budget: Budget
    arm: Array
    binds: bool
    saving_share: float
    targeted: Purchase
    random: Purchase
    advantage: Estimate

    def table(self, labels: Sequence[str]) -> pd.DataFrame:
        rows = []
        for name, bought in (("By predicted benefit", self.targeted), ("At random", self.random)):
            row = {"chosen": name, "treated_share": bought.share}
            row |= bought.cost.named("cost") | bought.effect.named("effect") | bought.nmb.named("nmb")
            row |= bought.held_out_nmb.named("held_out_nmb")
            if len(labels) > 2:
                row |= {f"share_{label}": share for label, share in zip(labels, bought.shares, strict=True)}
            rows.append(row)
        return pd.DataFrame(rows)


def _upgrades(benefits: Array, prices: Array) -> tuple[Array, Array]:
    """Each patient's path from the reference to their best arm, always by the most benefit per unit spent.

    Args:
        benefits, prices: Predicted net benefit and cost over the reference, shape (patients, arms).

    Returns:
        The arms on the path, shape (patients, arms), and each step's `Δ benefit / Δ cost`, shape
        (patients, arms − 1). That is infinite for a step that costs nothing, and 0 once the path has ended.
    """
    path, worth = np.zeros(benefits.shape, dtype=int), np.zeros((len(benefits), benefits.shape[1] - 1))
    for step in range(worth.shape[1]):
        gain, price = (values - under(values, path[:, step])[:, None] for values in (benefits, prices))
        ratio = np.where(gain > 0, np.divide(gain, price, np.full(gain.shape, np.inf), where=price > 0), 0.0)
        worth[:, step] = ratio.max(axis=1)
        path[:, step + 1] = np.where(ratio == worth[:, [step]], gain, -np.inf).argmax(axis=1)
    return path, worth


@dataclass(frozen=True, eq=False)
class Queue:
    """Patients in the order in which they are served.

    For places, patients queue for their best arm, by its NMB. For money, every step from one arm to a better one
    queues by NMB per unit spent, and those that save money come first.

    Attributes:
        path: Each patient's arms, from the reference on.
        patient: Who takes each step.
    """

    path: Array
    patient: Array

    @classmethod
    def of(cls, predicted: Array, wtp: float, budget: Budget, rng: np.random.Generator) -> "Queue":
        """From predicted contrasts, shape (patients, arms − 1, 2). Ties are broken at random."""
        benefits = net_benefits(predicted, wtp)
        if budget.spending is None:
            path = np.column_stack([np.zeros(len(benefits), dtype=int), benefits.argmax(axis=1)])
            worth = benefits.max(axis=1, keepdims=True)
        else:
            path, worth = _upgrades(benefits, with_reference(predicted[..., COST]))
        patient, step = np.nonzero(worth > 0)
        return cls(path, patient[np.lexsort((step, rng.random(len(benefits))[patient], -worth[patient, step]))])

    def served(self, steps: int) -> Array:
        """Each patient's arm after this many steps."""
        return under(self.path, np.bincount(self.patient[:steps], minlength=len(self.path)))


def _totals(comparison: Options, budget: Budget) -> Array:
    """Effect and cost over the reference for the whole population, shape (2, 1 + resamples, arms + 1)."""
    means = np.array([comparison.effect, comparison.cost])
    return budget.population * (means - means[..., [REFERENCE]])


def _spending(costs: Array) -> Array:
    """What resampled costs stay under with probability `HOLDS`. It is never less than their estimate."""
    return np.maximum(np.quantile(costs[1:], HOLDS, axis=0), costs[0])


def _fits(comparison: Options, budget: Budget) -> bool:
    if budget.spending is None:
        return comparison.treated_share <= (budget.share or 0) + 1e-9
    return bool(_spending(_totals(comparison, budget)[COST, :, RULE]) <= budget.spending)


def _steps_within(queue: Queue, expectation: Expectation, budget: Budget) -> int:
    """The most that fit the limit. Savings come first, so the last of a coarse search that fits is then refined."""

    def fits(steps: int) -> bool:
        return _fits(expected(expectation, queue.served(steps)), budget)

    coarse = np.unique(np.linspace(0, len(queue.patient), 17).astype(int)).tolist()
    low = next(steps for steps in reversed(coarse) if fits(steps))
    high = next((steps for steps in coarse if steps > low), low)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def _lottery(comparison: Options, budget: Budget) -> Array:
    """The share who get each arm. Nobody is treated unless some arm is expected to gain."""
    effect, cost = _totals(comparison, budget)[..., :RULE]
    if budget.spending is None:
        reach = np.full(len(cost[0]), budget.share or 0.0)
    else:  # an arm that saves money can go to everyone
        reach = np.divide(
            budget.spending, _spending(cost), np.ones(len(cost[0])), where=_spending(cost) > budget.spending
        )
    arm, shares = (reach * (comparison.wtp * effect[0] - cost[0])).argmax(), np.zeros(len(reach))
    shares[REFERENCE] = 1 - reach[arm]
    shares[arm] += reach[arm]
    return shares


def allocate(expectation: Expectation, advised: Array, check: Options, budget: Budget) -> Allocation:
    """The `advised` arms if they fit the limit; or else the queue as far as the limit goes, if that gains anything.

    Only those whom the advice treats join the queue. `check` is the advice on held-out patients.
    """
    held_out, wtp = expectation.held_out, check.wtp
    arm, rng = advised, generator(held_out.settings.seed, Stream.BUDGET)

    def queue_of(predicted: Array, given: Array) -> Queue:
        return Queue.of(predicted * (given != REFERENCE)[:, None, None], wtp, budget, rng)

    if not _fits(expected(expectation, advised), budget):
        queue, in_check = queue_of(held_out.final_predicted, advised), check.strategies[RULE].given
        steps, common = _steps_within(queue, expectation, budget), common_rows(len(advised))
        if expected(expectation, queue.served(steps)).difference("nmb", RULE, REFERENCE).estimate <= 0:
            steps = 0
        # The check takes the folds' own queues equally far.
        arm, in_common = queue.served(steps), round(steps * len(common) / len(advised))
        in_folds = np.array([queue_of(each, in_check[common]).served(in_common) for each in held_out.in_common])
        given = queue_of(held_out.predicted, in_check).served(steps)
        check = compare_given(held_out, given, held_out.indicators(in_folds))

    chosen = expected(expectation, arm)
    lottery = _lottery(chosen, budget)
    targeted, random = _totals(chosen, budget)[..., RULE], _totals(chosen, budget)[..., :RULE] @ lottery

    def in_money(totals: Array) -> Estimate:
        return Estimate.of(wtp * totals[0] - totals[COST])

    def purchase(shares: Array, totals: Array, checked: Array) -> Purchase:
        return Purchase(shares, Estimate.of(totals[COST]), Estimate.of(totals[0]), in_money(totals), in_money(checked))

    saves = (arm > 0) & (under(with_reference(held_out.final_predicted[..., COST]), arm) <= 0)
    return Allocation(
        budget=budget,
        arm=arm,
        binds=bool((advised != arm).any()),
        saving_share=float(held_out.cohort.mean(saves)),
        targeted=purchase(chosen.shares, targeted, _totals(check, budget)[..., RULE]),
        random=purchase(lottery, random, random),
        advantage=in_money(targeted - random),
    )

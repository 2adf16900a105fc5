"""Whom to treat when money or places are limited."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import Array, InputError
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.stability import learning_noise, probe_rows
from ceitr_core.parallel import Stream, generator
from ceitr_core.rules.benefits import COST, EFFECT, net_benefits, under, with_reference


@dataclass(frozen=True)
class Budget:
    """A limit on extra spending over the reference arm, in all and over the horizon; or on the share treated."""

    population: float
    spending: float | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.population < math.inf:
            raise InputError("A budget needs the number of eligible patients, at least 1 (--population).")
        if (self.spending is None) == (self.share is None):
            raise InputError("Give either a spending limit (--budget) or a cap on the share treated (--cap).")
        if not 0 <= (self.spending or 0) < math.inf:
            raise InputError("The spending limit (--budget) must be zero or more.")
        if not 0 <= (self.share or 0) <= 1:
            raise InputError("The cap (--cap) is a share from 0 to 1, such as 0.3 for 30%.")


@dataclass(frozen=True)
class Purchase:
    """What one way of choosing patients buys for the whole population, against giving everyone the reference.

    `shares` holds the share of patients who get each arm.
    """

    shares: Array
    cost: Estimate
    effect: Estimate
    nmb: Estimate

    @property
    def share(self) -> float:
        """The share treated: given any arm but the reference."""
        return float(self.shares[1:].sum())


@dataclass(frozen=True, eq=False)
class Allocation:
    """The rule within a budget, beside a lottery.

    Attributes:
        arm: What each of the study's patients is given.
        binds: Whether the limit keeps anyone from the arm that the rule would give them.
        saving_share: The share of all patients who are treated and expected to save money.
        random: A lottery for whichever one arm makes the most of the same limit.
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


def choose(
    predicted: Array, costs: Array, weights: Array, wtp: float, budget: Budget, rng: np.random.Generator
) -> Array:
    """Each patient's arm, from working down a queue until the limit is met.

    For places, patients queue for their best arm, by its benefit. For money, every step from one arm to a better
    one queues by benefit per unit spent, and those that save money come first. Only predictions order the queue;
    `costs`, which are unbiased where predictions may not be, decide how far the money goes.

    Args:
        predicted: Contrasts, shape (patients, arms − 1, 2).
        costs: Each arm's cost score less the reference's, shape (patients, arms).
        weights: Each patient stands for a part of the population in proportion to this.
    """
    benefits = net_benefits(predicted, wtp)
    if budget.spending is None:
        path = np.column_stack([np.zeros(len(benefits), dtype=int), benefits.argmax(axis=1)])
        worth = benefits.max(axis=1, keepdims=True)
    else:
        path, worth = _upgrades(benefits, with_reference(predicted[..., COST]))
    patient, step = np.nonzero(worth > 0)
    queue = np.lexsort((step, rng.random(len(benefits))[patient], -worth[patient, step]))
    patient, step = patient[queue], step[queue]

    stands_for = weights[patient] / weights.sum()
    if budget.spending is None:
        served = int((np.cumsum(stands_for) <= (budget.share or 0) + 1e-9).sum())
    else:
        extra = costs[patient, path[patient, step + 1]] - costs[patient, path[patient, step]]
        spent = np.concatenate([[0.0], np.cumsum(stands_for * extra)]) * budget.population
        served = int(np.flatnonzero(spent <= budget.spending)[-1])
    return under(path, np.bincount(patient[:served], minlength=len(path)))


def _lottery(effect: Array, cost: Array, wtp: float, budget: Budget) -> Array:
    """The share who get each arm. `effect` and `cost` are the totals of giving it to all, over the reference."""
    if budget.spending is None:
        reach = np.full(len(cost), budget.share or 0.0)
    else:  # an arm that saves money on average can go to everyone
        reach = np.divide(budget.spending, cost, np.ones(len(cost)), where=cost > budget.spending)
    arm = 1 + (reach * (wtp * effect - cost))[1:].argmax()
    shares = np.zeros(len(cost))
    shares[[0, arm]] = 1 - reach[arm], reach[arm]
    return shares


def allocate(held_out: HeldOut, budget: Budget) -> Allocation:
    """A total is `population × mean of (score of the arm given − score of the reference)`, over the horizon."""
    cohort, wtp = held_out.cohort, held_out.settings.wtp
    rng, costs = generator(held_out.settings.seed, Stream.BUDGET), with_reference(held_out.scores.contrasts[..., COST])
    arm = choose(held_out.predicted, costs, cohort.weights, wtp, budget, rng)
    rows = probe_rows(len(arm))
    probed = [choose(predicted, costs[rows], cohort.weights[rows], wtp, budget, rng) for predicted in held_out.probed]

    def totals(outcome: int) -> tuple[Array, Array]:
        """Resampled: of giving each arm to all, and of the arms chosen."""
        extra = with_reference(held_out.each_scores.contrasts[..., outcome])
        means = budget.population * held_out.bootstrap.means(np.dstack([extra, under(extra, arm)]))
        by_arm, chosen = means[:, :-1], means[:, -1]
        if (arm != arm[0]).any():
            chosen = chosen + learning_noise(by_arm, held_out.indicators(np.array(probed)))
        return by_arm, chosen

    def purchase(shares: Array, effect: Array, cost: Array) -> Purchase:
        return Purchase(shares, *map(Estimate.of, (cost, effect, wtp * effect - cost)))

    (effect_by_arm, effect), (cost_by_arm, cost) = totals(EFFECT), totals(COST)
    lottery = _lottery(effect_by_arm[0], cost_by_arm[0], wtp, budget)
    random_effect, random_cost = effect_by_arm @ lottery, cost_by_arm @ lottery
    saves = (arm > 0) & (under(with_reference(held_out.predicted[..., COST]), arm) <= 0)
    return Allocation(
        budget=budget,
        arm=arm,
        binds=bool((held_out.arm != arm).any()),
        saving_share=float(cohort.mean(saves)),
        targeted=purchase(cohort.mean(held_out.indicators(arm)), effect, cost),
        random=purchase(lottery, random_effect, random_cost),
        advantage=Estimate.of(wtp * (effect - random_effect) - (cost - random_cost)),
    )

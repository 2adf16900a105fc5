"""Whom to treat when money or places are limited."""

import math
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array, InputError
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.stability import learning_noise, probe_rows
from ceitr_core.parallel import Stream, generator
from ceitr_core.rules.tuning import net_benefit


@dataclass(frozen=True)
class Budget:
    """A limit on extra spending over treating no one, in all and over the horizon; or on the share treated."""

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
    """What one way of choosing patients buys for the whole population, against treating no one."""

    share: float
    cost: Estimate
    effect: Estimate
    nmb: Estimate


@dataclass(frozen=True, eq=False)
class Allocation:
    """Attributes:
    binds: Whether the limit leaves out anyone whom the rule would treat.
    saving_share: The share of all patients who are treated and expected to save money.
    advantage: The net benefit of `targeted` less that of `random`.
    """

    budget: Budget
    treated: Array
    binds: bool
    saving_share: float
    targeted: Purchase
    random: Purchase
    advantage: Estimate


def choose(
    predicted: Array, costs: Array, weights: Array, wtp: float, budget: Budget, rng: np.random.Generator
) -> Array:
    """Treat down a queue of the patients with a positive predicted benefit, until the limit is met.

    For places, the queue is by benefit. For money, those who save money come first, and the rest follow by
    benefit per unit spent. Only predictions order the queue; `costs`, which are unbiased where predictions
    may not be, decide how far the money goes. Each patient stands for a part of the population in proportion
    to their entry in `weights`.
    """
    benefit, price = net_benefit(predicted, wtp), predicted[:, 1]
    worth = (
        benefit if budget.spending is None else np.divide(benefit, price, np.full(len(price), np.inf), where=price > 0)
    )
    queue = np.lexsort((rng.random(len(benefit)), -worth))
    queue = queue[benefit[queue] > 0]
    stands_for = weights[queue] / weights.sum()
    if budget.spending is None:
        count = int((np.cumsum(stands_for) <= (budget.share or 0) + 1e-9).sum())
    else:
        spent = np.concatenate([[0.0], np.cumsum(stands_for * costs[queue])]) * budget.population
        count = int(np.flatnonzero(spent <= budget.spending)[-1])
    return np.isin(np.arange(len(benefit)), queue[:count])


def allocate(held_out: HeldOut, budget: Budget) -> Allocation:
    settings, cohort, contrasts = held_out.settings, held_out.cohort, held_out.scores.contrasts
    rng = generator(settings.seed, Stream.BUDGET)
    treated = choose(held_out.predicted, contrasts[:, 1], cohort.weights, settings.wtp, budget, rng)
    each = held_out.each_scores.contrasts
    means = budget.population * held_out.bootstrap.means(np.concatenate([each * treated[:, None], each], axis=-1))
    chosen, everyone = np.hsplit(means, 2)
    if treated.any() and not treated.all():
        rows = probe_rows(len(treated))
        costs, weights = contrasts[rows, 1], cohort.weights[rows]
        probed = [choose(predicted, costs, weights, settings.wtp, budget, rng) for predicted in held_out.probed]
        chosen = chosen + learning_noise(everyone, np.array(probed))
    if budget.spending is None:
        lottery = budget.share or 0.0
    else:  # a treatment that saves money on average can go to everyone
        lottery = 1.0 if everyone[0, 1] <= budget.spending else budget.spending / everyone[0, 1]

    def purchase(share: float, totals: Array) -> Purchase:
        return Purchase(share, *map(Estimate.of, (totals[:, 1], totals[:, 0], net_benefit(totals, settings.wtp))))

    return Allocation(
        budget=budget,
        treated=treated,
        binds=bool((held_out.treated & ~treated).any()),
        saving_share=float(cohort.mean(treated & (held_out.predicted[:, 1] <= 0))),
        targeted=purchase(float(cohort.mean(treated)), chosen),
        random=purchase(lottery, lottery * everyone),
        advantage=Estimate.of(net_benefit(chosen - lottery * everyone, settings.wtp)),
    )

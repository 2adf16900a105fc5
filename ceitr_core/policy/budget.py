"""Whom to treat when money or places are limited: the best cut-off that stays within the limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import COST, EFFECT, Array, InputError
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.advice import Adviser
from ceitr_core.policy.criteria_check import Fold
from ceitr_core.policy.options import Options
from ceitr_core.policy.population import Groups
from ceitr_core.policy.strategies import REFERENCE, RULE
from ceitr_core.rules.benefits import nmb_of
from ceitr_core.rules.criteria import Criteria, choices_within_a_limit, value_of

HOLDS = 0.9
"""Spending stays within the limit with at least this probability."""

_WORTH_A_LOTTERY = 2  # how many times the gain of the best whole cut-off a part of the next must bring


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
        choice: Each group's arm.
        reach: The share of those groups' patients who can be treated. It is 1 unless no whole group fits the limit.
        binds: Whether the limit keeps anyone from the arm that the advice would give them.
        random: A lottery for whichever one arm makes the most of the same limit, if any gains.
        advantage: The net benefit of `targeted` less that of `random`.
    """

    budget: Budget
    choice: Array
    reach: float
    binds: bool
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


def _reach(groups: Groups, choices: Array, budget: Budget) -> tuple[Array, Array]:
    """For each choice: the share of its patients whom the limit allows, and its incremental effect and cost.

    The latter are for the whole population with no limit, shape (1 + draws, choices, 2).
    """
    totals = budget.population * np.moveaxis(value_of(choices, np.moveaxis(groups.totals, -1, 0)), 0, -1)
    totals[..., COST] += budget.population * groups.cost_of_applying(choices)
    needs, allowed = 1 - groups.arm_shares(choices)[:, REFERENCE], budget.share or 0.0
    if budget.spending is not None:
        costs, allowed = totals[..., COST], budget.spending
        needs = np.maximum(np.quantile(costs[1:], HOLDS, axis=0), costs[0])
    return np.divide(allowed, needs, np.ones(len(choices)), where=needs > allowed * (1 + 1e-9)), totals


def _within(criteria: Criteria, groups: Groups, advised: Array, wtp: float, budget: Budget) -> Array:
    """The best choice that treats only groups whom the advice treats."""
    choices = choices_within_a_limit(criteria, groups.to_choose_by(wtp), groups.totals[0, ..., COST])
    choices = choices[((choices == REFERENCE) | (advised != REFERENCE)).all(axis=1)]
    reach, totals = _reach(groups, choices, budget)
    in_part = reach * nmb_of(totals[0], wtp)
    whole = np.where(reach < 1, -np.inf, in_part)
    return choices[(in_part if in_part.max() > _WORTH_A_LOTTERY * whole.max() else whole).argmax()]


def _nearest(fold: Fold, shares: Array, wtp: float) -> Array:
    """A fold's own choice that gives the arms to about these `shares`; of those equally near, the best."""
    nmb = nmb_of(fold.predicted, wtp)
    choices = choices_within_a_limit(fold.criteria, nmb, fold.predicted[..., COST])
    apart = np.abs(fold.shares @ np.eye(len(shares))[choices] - shares).sum(axis=1)
    return choices[np.lexsort((-value_of(choices, nmb), apart.round(1)))[0]]


def allocate(
    adviser: Adviser, groups: Groups, advised: Array, check: Options, budget: Budget, by_groups: bool
) -> Allocation:
    """The `advised` choice if it fits the limit, and otherwise the best that does.

    Args:
        check: The arms, and last the advice, on held-out patients.
        by_groups: Whether the criteria may be used. If not, patients can only be chosen at random.
    """
    wtp, choice = check.wtp, advised
    arms = np.repeat(np.array(check.arms)[:, None], len(advised), axis=1)
    reaches, by_arm = _reach(groups, arms, budget)
    drawn_for = int((reaches * nmb_of(by_arm[0], wtp)).argmax())
    if binds := bool(_reach(groups, advised[None], budget)[0][0] < 1):
        choice = _within(adviser.written.criteria, groups, advised, wtp, budget) if by_groups else arms[drawn_for]
        if np.ptp(choice):
            folds = [_nearest(fold, groups.arm_shares(choice), wtp) for fold in adviser.check.folds]
            check = adviser.check.options(folds, wtp)
        else:
            check = check.only([*check.arms, choice[0]])

    def purchase(chosen: Array, checked: int) -> tuple[Purchase, float, Array]:
        [reach], totals = _reach(groups, chosen[None], budget)
        bought, shares = reach * totals[:, 0], reach * groups.arm_shares(chosen)
        shares[REFERENCE] += 1 - reach
        held_out = reach * budget.population * (check.nmb[:, checked] - check.nmb[:, REFERENCE])
        figures = bought[:, COST], bought[:, EFFECT], nmb_of(bought, wtp), held_out
        return Purchase(shares, *map(Estimate.of, figures)), float(reach), figures[2]

    (targeted, reach, ours), (random, _, theirs) = purchase(choice, RULE), purchase(arms[drawn_for], drawn_for)
    return Allocation(budget, choice, reach, binds, targeted, random, Estimate.of(ours - theirs))

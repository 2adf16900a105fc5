"""What price is worth paying: the further charge at which each option, held fixed, just breaks even."""

import math
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.prices import can_charge_yearly
from ceitr_core.policy.options import Options


@dataclass(frozen=True)
class Limit:
    """A change in an arm's price past which the `rival` option is the better one."""

    charge: Estimate
    rival: int


def price_limits(options: Options, option: int, paid: Array) -> tuple[Limit | None, Limit | None]:
    """The least and the most further charge at which an option is the best. Both are None if no charge makes it so.

    A charge `c` takes `c × paid` from each option, so two break even at `Δ NMB / Δ paid`. The most is the lowest
    such ratio among the options that pay less, and the least is the highest among those that pay more.

    Args:
        paid: The units that each option buys per patient, shape (1 + draws, options), or (1, options) if certain.
    """
    leads, more = options.nmb[:, [option]] - options.nmb, paid[:, [option]] - paid
    more = np.where((more * more[0] > 0).all(axis=0), more, more[0])  # a ratio cannot bear a draw near zero

    def limit(side: int) -> Limit | None:
        if not len(rivals := np.flatnonzero(side * more[0] > 1e-12)):
            return None
        ratios = leads[:, rivals] / np.abs(more[:, rivals])
        return Limit(smallest_of(ratios) if side > 0 else -smallest_of(ratios), int(rivals[ratios[0].argmin()]))

    least, most = limit(-1), limit(1)
    beaten_anyway = (leads[0, np.abs(more[0]) <= 1e-12] < 0).any()
    if beaten_anyway or (least and most and least.charge.estimate > most.charge.estimate):
        return None, None
    return least, most


def units_paid(held_out: HeldOut, options: Options, arm: int) -> dict[str, Array]:
    """What each option buys of an arm, for each kind of charge: its patients, or their discounted years on it."""
    paid = {"extra_cost": np.array([[strategy.shares[arm] for strategy in options.strategies]])}
    if not can_charge_yearly(held_out.cohort, held_out.settings):
        return paid | {"extra_cost_per_year": 0 * paid["extra_cost"]}
    gets = np.column_stack([strategy.given == arm for strategy in options.strategies])
    years = held_out.crossfit.years_treated[..., [arm]]
    return paid | {"extra_cost_per_year": held_out.bootstrap.means(years * gets)}


def break_even(held_out: HeldOut, options: Options, option: int, arm: int) -> dict[str, object]:
    """The most further charge on an arm at which an option is the best, paid once or yearly; blank if there is none.

    `rival` is the option that is the best past the one-off charge.
    """
    row: dict[str, object] = {"arm": held_out.cohort.arm_labels[arm]}
    limits = {
        charge: price_limits(options, option, paid)[1] for charge, paid in units_paid(held_out, options, arm).items()
    }
    for charge, most in limits.items():
        row |= (most.charge if most else Estimate(np.nan)).named(f"break_even_{charge}")
    once = limits["extra_cost"]
    return row | {"rival": once and options.names[once.rival]}


def round_step(amount: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is at least `amount`."""
    power = 10.0 ** math.floor(math.log10(amount)) if amount > 0 else 1.0
    return next(power * step for step in (1, 2, 5, 10) if power * step >= amount * (1 - 1e-9))


def price_scale(comparison: Options, arm: int) -> float:
    """A change of price that matters: what the arm adds to the cost or, if that is little, a tenth of its cost."""
    return max(abs(comparison.cost[0, arm] - comparison.cost[0, 0]), abs(comparison.cost[0, arm]) / 10) or 1.0

"""The sizes of price that are worth asking about."""

import math

from ceitr_core.policy.options import Options


def round_step(amount: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is at least `amount`."""
    power = 10.0 ** math.floor(math.log10(amount)) if amount > 0 else 1.0
    return next(power * step for step in (1, 2, 5, 10) if power * step >= amount * (1 - 1e-9))


def price_scale(comparison: Options, arm: int) -> float:
    """A change of price that matters: what the arm adds to the cost or, if that is little, a tenth of its cost."""
    return max(abs(comparison.cost[0, arm] - comparison.cost[0, 0]), abs(comparison.cost[0, arm]) / 10) or 1.0

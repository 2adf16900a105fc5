"""The classical views of a cost-effectiveness analysis: increments, acceptability, value of information."""

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate, chance_of_best
from ceitr_core.policy.options import Options


def verdict(effect: float, cost: float) -> tuple[str, float]:
    """Where an increment lies, and its ratio (the ICER) if that means anything; it is never negative.

    "buys" pays for more effect, and is worth it below the WTP. "saves" gives up effect for money, and is
    worth it above.
    """
    if effect == 0 and cost == 0:
        return "same", np.nan
    if effect >= 0 >= cost:
        return "dominates", np.nan
    if effect <= 0 <= cost:
        return "dominated", np.nan
    return "buys" if effect > 0 else "saves", cost / effect


def increment_row(cost: Estimate, effect: Estimate, nmb: Estimate) -> dict[str, object]:
    """An increment as the columns of a table, with its verdict and ICER."""
    where, icer = verdict(effect.estimate, cost.estimate)
    return {**cost.named("cost"), **effect.named("effect"), **nmb.named("nmb"), "verdict": where, "icer": icer}


def acceptability(options: Options) -> Array:
    """The CEAC: the share of draws in which each option has the highest NMB. Options that tie share a draw."""
    return chance_of_best(options.nmb[1:])


def value_of_information(options: Options) -> float:
    """The EVPI per patient: `mean(best NMB in each draw) − best mean NMB`."""
    return float(regrets(options.nmb[1:]).mean())


def error_of_information(draws: Array) -> float:
    """How far other `draws` of the NMBs could move the mean of their `regrets`: its Monte Carlo standard error.

    It is never less than what one more draw, with a regret of one standard error, would add.
    """
    spreads = (draws - draws[:, [draws.mean(axis=0).argmax()]]).std(axis=0)
    one_more = spreads[spreads > 0].min() / len(draws) if spreads.any() else 0.0
    return float(max(regrets(draws).std() / np.sqrt(len(draws)), one_more))


def regrets(draws: Array) -> Array:
    """What the strategy that is best on average loses in each draw, against the best there."""
    return draws.max(axis=1) - draws[:, draws.mean(axis=0).argmax()]

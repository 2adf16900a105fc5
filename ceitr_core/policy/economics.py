"""The classical views of a cost-effectiveness analysis: increments, acceptability, value of information."""

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.policy.strategies import RULE, TREAT_ALL, TREAT_NONE, Comparison, best_strategy

PAIRS = ((RULE, TREAT_NONE), (TREAT_ALL, TREAT_NONE), (RULE, TREAT_ALL))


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


def increments(comparison: Comparison) -> pd.DataFrame:
    """A row per pair of strategies, with an `Estimate` for each of cost, effect and net benefit."""
    rows = []
    for strategy, against in PAIRS:
        cost, effect, nmb = (comparison.difference(name, strategy, against) for name in ("cost", "effect", "nmb"))
        rows.append((strategy, against, cost, effect, nmb, *verdict(effect.estimate, cost.estimate)))
    return pd.DataFrame(rows, columns=["strategy", "against", "cost", "effect", "nmb", "verdict", "icer"])


def acceptability(comparison: Comparison) -> Array:
    """The share of resamples in which each strategy has the highest net benefit."""
    winners = best_strategy(comparison.nmb[1:])
    return np.bincount(winners, minlength=3) / len(winners)


def value_of_information(comparison: Comparison) -> float:
    """The expected value of perfect information, per patient, about which of the three strategies is best."""
    draws = comparison.nmb[1:]
    return float((draws.max(axis=1) - draws[:, draws.mean(axis=0).argmax()]).mean())

"""The classical views of a cost-effectiveness analysis: increments, acceptability, value of information."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.policy.strategies import REFERENCE, RULE, Comparison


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


def increments(comparison: Comparison, keys: Sequence[str]) -> pd.DataFrame:
    """A row per pair: the rule and each arm against the reference, and then the rule against each other arm.

    Each has the difference per patient in cost, effect and net benefit, and `icer = Δ cost / Δ effect`.
    """
    others = comparison.arms[1:]
    pairs = [(strategy, REFERENCE) for strategy in (RULE, *others)] + [(RULE, arm) for arm in others]
    rows = []
    for strategy, against in pairs:
        cost, effect, nmb = (comparison.difference(name, strategy, against) for name in ("cost", "effect", "nmb"))
        row = {"strategy": keys[strategy], "against": keys[against]}
        where, icer = verdict(effect.estimate, cost.estimate)
        rows.append(
            row | cost.named("cost") | effect.named("effect") | nmb.named("nmb") | {"verdict": where, "icer": icer}
        )
    return pd.DataFrame(rows)


def acceptability(comparison: Comparison) -> Array:
    """The share of resamples in which each strategy has the highest net benefit, shape (arms + 1,).

    A tie goes to a single arm, not to a rule that mimics it.
    """
    draws = comparison.nmb[1:]
    return np.bincount(draws.argmax(axis=1), minlength=draws.shape[1]) / len(draws)


def value_of_information(comparison: Comparison) -> float:
    """The expected value of perfect information about which strategy is best, in money per patient.

    It is `mean(best net benefit in each resample) − best mean net benefit`, over all the arms and the rule.
    """
    return float(_regrets(comparison).mean())


def error_of_information(comparison: Comparison) -> float:
    """How far other resamples could move `value_of_information`: its Monte Carlo standard error.

    It is never less than what one more resample, with a regret of one standard error, would add.
    """
    regrets, draws = _regrets(comparison), comparison.nmb[1:]
    spreads = (draws - draws[:, [draws.mean(axis=0).argmax()]]).std(axis=0)
    one_more = spreads[spreads > 0].min() / len(regrets) if spreads.any() else 0.0
    return float(max(regrets.std() / np.sqrt(len(regrets)), one_more))


def _regrets(comparison: Comparison) -> Array:
    """What the strategy that is best on average loses in each resample, against the best there."""
    draws = comparison.nmb[1:]
    return draws.max(axis=1) - draws[:, draws.mean(axis=0).argmax()]

"""The classical views of a cost-effectiveness analysis: increments, acceptability, value of information."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import chance_of_best
from ceitr_core.policy.strategies import REFERENCE, RULE, Options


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


def increments(comparison: Options, keys: Sequence[str], with_rule: bool) -> pd.DataFrame:
    """A row per pair: the rule and each arm against the reference, and then the rule against each other arm.

    Each has the difference per patient in cost, effect and net benefit, and `icer = Δ cost / Δ effect`.
    """
    others = comparison.arms[1:]
    pairs = [(strategy, REFERENCE) for strategy in (RULE, *others)] + [(RULE, arm) for arm in others]
    rows = []
    for strategy, against in (pair for pair in pairs if with_rule or pair[0] != RULE):
        cost, effect, nmb = (comparison.difference(name, strategy, against) for name in ("cost", "effect", "nmb"))
        row = {"strategy": keys[strategy], "against": keys[against]}
        where, icer = verdict(effect.estimate, cost.estimate)
        rows.append(
            row | cost.named("cost") | effect.named("effect") | nmb.named("nmb") | {"verdict": where, "icer": icer}
        )
    return pd.DataFrame(rows)


def acceptability(comparison: Options, with_rule: bool = False) -> Array:
    """The CEAC: the share of resamples in which each arm (and last the rule) has the highest NMB.

    Arms that tie share a resample. A rule that only ties with an arm gets none of it.
    """
    draws = _draws(comparison, with_rule).copy()
    if with_rule:
        draws[draws[:, RULE] <= draws[:, :RULE].max(axis=1), RULE] = -np.inf
    return chance_of_best(draws)


def value_of_information(comparison: Options, with_rule: bool = False) -> float:
    """The EVPI per patient: `mean(best NMB in each resample) − best mean NMB`, among the arms (and the rule)."""
    return float(_regrets(_draws(comparison, with_rule)).mean())


def error_of_information(comparison: Options, with_rule: bool = False) -> float:
    """How far other resamples could move `value_of_information`: its Monte Carlo standard error.

    It is never less than what one more resample, with a regret of one standard error, would add.
    """
    draws = _draws(comparison, with_rule)
    spreads = (draws - draws[:, [draws.mean(axis=0).argmax()]]).std(axis=0)
    one_more = spreads[spreads > 0].min() / len(draws) if spreads.any() else 0.0
    return float(max(_regrets(draws).std() / np.sqrt(len(draws)), one_more))


def _draws(comparison: Options, with_rule: bool) -> Array:
    return comparison.nmb[1:] if with_rule else comparison.nmb[1:, :RULE]


def _regrets(draws: Array) -> Array:
    """What the strategy that is best on average loses in each resample, against the best there."""
    return draws.max(axis=1) - draws[:, draws.mean(axis=0).argmax()]

"""The fully incremental analysis: which arms are efficient, and what each step up in health costs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.strategies import RULE, Options

FRONTIER, DOMINATED, EXTENDEDLY = "frontier", "dominated", "extendedly dominated"


def efficient(effect: Array, cost: Array) -> tuple[list[int], list[str]]:
    """The options on the frontier, from the least effective to the most, and every option's status.

    An option is dominated if another gives at least as much for no more. It is extendedly dominated if its ICER,
    `Δ cost / Δ effect` over the one before, exceeds that of the next: a mix of its neighbours would do better.
    Of two identical options, the earlier stands for both.
    """
    status, path = [DOMINATED] * len(effect), list[int]()

    def icer(lower: int, higher: int) -> float:
        return float((cost[higher] - cost[lower]) / (effect[higher] - effect[lower]))

    for option in np.lexsort((-effect, cost)).tolist():  # from the cheapest
        if path and effect[option] <= effect[path[-1]]:
            continue
        while len(path) > 1 and icer(path[-2], path[-1]) > icer(path[-1], option):
            status[path.pop()] = EXTENDEDLY
        status[option] = FRONTIER
        path.append(option)
    return path, status


def frontier(comparison: Options, keys: Sequence[str], with_rule: bool) -> pd.DataFrame:
    """A row per arm, from the least effective, and last the rule.

    The arms' status is among the arms alone. The rule's is what it would be if it joined them. A strategy on the
    frontier has its extra cost, extra effect and ICER `against` the one before it there; the first has none.
    """
    effect, cost = comparison.effect[0], comparison.cost[0]
    among_arms = efficient(effect[:RULE], cost[:RULE])
    rows = [_row(comparison, keys, arm, *among_arms) for arm in np.argsort(effect[:RULE], kind="stable").tolist()]
    if with_rule and (comparison.shares > 0).sum() == 1:  # the rule is one of the arms
        rows.append(_row(comparison, keys, int(comparison.shares.argmax()), *among_arms) | {"strategy": keys[RULE]})
    elif with_rule:
        rows.append(_row(comparison, keys, len(comparison.arms), *efficient(effect, cost)))
    return pd.DataFrame(rows)


def _row(
    comparison: Options, keys: Sequence[str], strategy: int, path: list[int], status: list[str]
) -> dict[str, object]:
    against, cost, effect = None, Estimate(np.nan), Estimate(np.nan)
    if strategy in path[1:]:
        before = path[path.index(strategy) - 1]
        against = keys[before]
        cost, effect = (comparison.difference(measure, strategy, before) for measure in ("cost", "effect"))
    return {
        "strategy": keys[strategy],
        "cost": comparison.cost[0, strategy],
        "effect": comparison.effect[0, strategy],
        "status": status[strategy],
        "against": against,
        **cost.named("extra_cost"),
        **effect.named("extra_effect"),
        "icer": cost.estimate / effect.estimate,
    }

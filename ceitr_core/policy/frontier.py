"""The fully incremental analysis: which options are efficient, and what each step up in health costs."""

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.options import Options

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


def incremental(options: Options) -> list[dict[str, object]]:
    """Each option's `status`. One on the frontier has its extra cost and effect, and its ICER, over the one before.

    Options with the same cost and effect have the same entry.
    """
    effect, cost, rows = options.effect[0], options.cost[0], []
    path, status = efficient(effect, cost)
    for twin in ((effect == effect[:, None]) & (cost == cost[:, None])).argmax(axis=1).tolist():
        against, extra_cost, extra_effect = None, Estimate(np.nan), Estimate(np.nan)
        if twin in path[1:]:
            before = path[path.index(twin) - 1]
            against = options.names[before]
            extra_cost, extra_effect = (options.difference(measure, twin, before) for measure in ("cost", "effect"))
        steps = extra_cost.named("extra_cost") | extra_effect.named("extra_effect")
        rows.append(
            {"status": status[twin], "against": against, **steps, "icer": extra_cost.estimate / extra_effect.estimate}
        )
    return rows

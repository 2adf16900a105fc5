"""The options as tables."""

import numpy as np
import pandas as pd

from ceitr_core.policy.economics import acceptability, verdict
from ceitr_core.policy.frontier import incremental
from ceitr_core.policy.options import MEASURES, Options
from ceitr_core.policy.strategies import ARM, CRITERIA, REFERENCE, Strategy


def options_table(
    options: Options, held_out: Options, advice: Strategy | None, stopped: float | None = None
) -> pd.DataFrame:
    """A row per option, in their order (`Analysis.options` lists the columns).

    If any has a review, `stopped` is the share who were stopped at it in the study.
    """
    rows, chances, entries = [], acceptability(options), incremental(options)
    for option, strategy in enumerate(options.strategies):
        row: dict[str, object] = {
            "option": strategy.name,
            "kind": "advice" if strategy.kind == CRITERIA else strategy.kind,
            "advised": strategy is advice,
            "treated_share": strategy.treated_share,
        }
        if stopped is not None:
            row["stopped_share"] = (
                strategy.review.stopped_share if strategy.review else stopped * bool(strategy.treated_share)
            )
        for measure in MEASURES:
            row |= options.mean(measure, option).named(measure)
        row |= entries[option] | options.difference("nmb", option, REFERENCE).named("incremental_nmb")
        pairwise = (options.difference(measure, option, REFERENCE).estimate for measure in ("effect", "cost"))
        row["pairwise_verdict"], row["pairwise_icer"] = verdict(*pairwise)
        row["net_health_benefit"] = options.nmb[0, option] / options.wtp if options.wtp else np.nan
        checked = held_out.lead(option) if strategy.kind == ARM else held_out.gain_of(option)
        row |= {"probability": chances[option]} | options.lead(option).named("gain") | checked.named("held_out_gain")
        rows.append(row)
    return pd.DataFrame(rows)


def draws_table(options: Options) -> pd.DataFrame:
    """A row per draw and option."""
    draws, count = len(options.cost) - 1, len(options.names)
    columns = {"draw": np.repeat(np.arange(1, draws + 1), count), "option": options.names * draws}
    return pd.DataFrame(columns | {name: getattr(options, name)[1:].ravel() for name in ("cost", "effect", "nmb")})

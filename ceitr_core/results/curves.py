"""The decision over a range of willingness to pay. Each value is a `Decision` of its own, under the same criteria."""

from collections.abc import Iterator

import pandas as pd

from ceitr_core.policy.economics import acceptability, value_of_information
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.policy.sweep import wtps_between
from ceitr_core.results.decision import Decision


def switches_table(decision: Decision) -> pd.DataFrame:
    """A row per change of advice (`Analysis.switches` lists the columns)."""
    groups, switches = decision.evidence.adviser.groups, decision.switches
    shares = [1 - groups.arm_shares(choice)[REFERENCE] for _, choice in switches]
    rows = zip([wtp for wtp, _ in switches[1:]], shares[1:], shares, strict=False)
    return pd.DataFrame(rows, columns=["wtp", "treated_share", "treated_share_below"], dtype=float)


def changes_between(decision: Decision, low: float, high: float) -> list[float]:
    """The values above `low`, and up to `high`, at which the advice changes."""
    return [wtp for wtp, _ in decision.switches if low < wtp <= high]


def over_wtp(decision: Decision, low: float | None, high: float | None) -> pd.DataFrame:
    """A row per willingness to pay and option there (`Analysis.acceptability` lists the columns)."""
    grid = wtps_between(low, high, decision.wtp)

    def tabulate() -> pd.DataFrame:
        wtps = sorted({*grid, *changes_between(decision, grid[0], grid[-1])})
        return pd.DataFrame([row for wtp in wtps for row in _rows(decision.at(wtp))])

    return decision.kept(("over wtp", *grid), tabulate).copy()


def _rows(decision: Decision) -> Iterator[dict[str, object]]:
    options = decision.options
    chances, evpi = acceptability(options), value_of_information(options)
    for option, strategy in enumerate(options.strategies):
        yield {
            "wtp": options.wtp,
            "option": strategy.name,
            "nmb": options.nmb[0, option],
            "probability": chances[option],
            "best": option == options.best,
            "advised": strategy is decision.advice,
            "evpi": evpi,
            "treated_share": strategy.treated_share,
        }

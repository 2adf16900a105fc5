"""The decision over a range of willingness to pay. Each value is a `Decision` of its own, under the same criteria."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import pandas as pd

from ceitr_core.policy.advice import SEARCHED
from ceitr_core.policy.economics import acceptability, value_of_information
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.policy.sweep import wtps_between
from ceitr_core.results.decision import Decision

_PRECISION = 1e-4  # of a WTP at which advice with a review changes


def switches(decision: Decision) -> list[float]:
    """0, and then each willingness to pay at which the advice changes. There are none if it is withheld."""
    adviser, reviewer = decision.evidence.adviser, decision.evidence.reviewer
    if decision.withheld or not reviewer:
        return [] if decision.withheld else [wtp for wtp, _ in adviser.switches]

    @cache
    def advice(wtp: float) -> tuple[bytes, bytes]:
        there = decision.at(wtp)
        return there.choice.tobytes(), there.regime.goes_on.tobytes() if there.regime and there.reviews else b""

    def between(low: float, high: float) -> list[float]:
        if advice(low) == advice(high):
            return []
        if high - low <= _PRECISION * max(high, grid[1]):
            return [high]
        return [*between(low, (low + high) / 2), *between((low + high) / 2, high)]

    grid = [0.0, *((adviser.written.wtp or 1.0) * SEARCHED).tolist()]
    return decision.evidence.held_out.crossfit.kept(
        ("switches", reviewer), lambda: [0.0, *(wtp for ends in pairwise(grid) for wtp in between(*ends))]
    )


def switches_table(decision: Decision) -> pd.DataFrame:
    """A row per change of advice (`Analysis.switches` lists the columns)."""
    wtps, groups = switches(decision), decision.evidence.adviser.groups
    shares = [1 - groups.arm_shares(decision.at(wtp).choice)[REFERENCE] for wtp in wtps]
    rows = zip(wtps[1:], shares[1:], shares, strict=False)
    return pd.DataFrame(rows, columns=["wtp", "treated_share", "treated_share_below"], dtype=float)


def changes_between(decision: Decision, low: float, high: float) -> list[float]:
    """The values above `low`, and up to `high`, at which the advice changes."""
    return [wtp for wtp in switches(decision) if low < wtp <= high]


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

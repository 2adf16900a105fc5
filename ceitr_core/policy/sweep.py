"""The full rule, learned again at each of a range of values of willingness to pay."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.treated_proportion import share_interval, shares_over_wtp
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.parallel import map_threads
from ceitr_core.policy.options import compare, expected
from ceitr_core.policy.strategies import RULE, strategy_keys

_POINTS = 51
_POINTS_GROWN_AT = 11  # for trees that serve one value only


def default_range(wtp: float) -> tuple[float, float]:
    """From zero to a round number near twice `wtp`."""
    wanted = 2 * wtp or 100_000.0
    power = 10.0 ** math.floor(math.log10(wanted))
    return 0.0, next(power * step for step in (1, 2, 4, 5, 10) if power * step >= wanted * (1 - 1e-9))


def grid(low: float, high: float, current: float) -> list[float]:
    """Evenly spaced values, and the current one if it lies among them."""
    if not 0 <= low < high < math.inf:
        raise InputError("The range of willingness to pay must run from zero or more up to a larger amount.")
    values = {float(f"{value:.12g}") for value in np.linspace(low, high, _POINTS)}
    return sorted(values | ({current} if low <= current <= high else set()))


def wtps_between(low: float | None, high: float | None, current: float) -> list[float]:
    """The `grid`, with the ends of `default_range` for any that are not given."""
    usual_low, usual_high = default_range(current)
    return grid(usual_low if low is None else low, usual_high if high is None else high, current)


def sweep(held_out: HeldOut, wtps: Sequence[float], progress: Progress = silent) -> pd.DataFrame:
    """A row per willingness to pay and strategy (`Analysis.sweep` lists the columns). The shares have no intervals."""
    keys, grown_at = strategy_keys(held_out.cohort.arm_labels), _grown_at(held_out, wtps)
    crossfit, settings = held_out.crossfit, held_out.settings

    def rows_at(point: int) -> list[dict[str, object]]:
        rows = _rows(held_out.at(wtps[point], grown_at[point]))
        return [{"wtp": wtps[point], "strategy": key} | row for key, row in zip(keys, rows, strict=True)]

    def tabulate() -> pd.DataFrame:
        crossfit.prepare(grown_at, part_of(progress, 0, 0.5))
        found = map_threads(rows_at, range(len(wtps)), settings.jobs, part_of(progress, 0.5, 1), "Valuing the rules")
        return pd.DataFrame([row for rows in found for row in rows])

    return crossfit.kept(("curve", *wtps, *grown_at, settings.bootstrap, settings.rule_cost), tabulate)


def with_bands(curves: pd.DataFrame, held_out: HeldOut, progress: Progress = silent) -> pd.DataFrame:
    """The table of `sweep`, with the shares' intervals."""
    wtps, arms = curves["wtp"].unique().tolist(), range(held_out.cohort.arm_count)
    estimates = curves["share"].to_numpy().reshape(len(wtps), -1)[:, :RULE]
    relearned = shares_over_wtp(held_out, wtps, _grown_at(held_out, wtps), progress)
    bands = [
        share_interval(*shares, given).named("share")
        for shares in zip(estimates, relearned, strict=True)
        for given in (*([arm] for arm in arms), arms[1:])
    ]
    return curves.assign(**pd.DataFrame(bands))


def _rows(there: HeldOut) -> Iterator[dict[str, object]]:
    """One for each arm, and last the rule."""
    held_out, final = compare(there), expected(Expectation(there), there.final_arm)
    for strategy in (*held_out.arms, RULE):
        given = held_out.arms[1:] if strategy == RULE else [strategy]
        gain = held_out.gain if strategy == RULE else held_out.difference("nmb", RULE, strategy)
        expected_gain = final.difference("nmb", RULE, final.best_arm if strategy == RULE else strategy)
        yield {
            "nmb": held_out.nmb[0, strategy],
            **Estimate(min(float(held_out.shares[list(given)].sum()), 1.0)).named("share"),
            **gain.named("gain"),
            "final_share": final.shares[list(given)].sum(),
            **expected_gain.named("expected_gain"),
        }


def _grown_at(held_out: HeldOut, wtps: Sequence[float]) -> list[float]:
    """The value whose rule each point uses. Trees that serve one value are grown at a few, and at the current one."""
    settings = held_out.settings
    if not settings.grown_for_one_wtp:
        return list(wtps)
    few = [settings.wtp, *np.linspace(wtps[0], wtps[-1], _POINTS_GROWN_AT).tolist()]
    return [min(few, key=lambda value: abs(value - wtp)) for wtp in wtps]

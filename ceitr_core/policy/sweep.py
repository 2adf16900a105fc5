"""The decision over a range of willingness to pay."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.share import relearn, share_interval
from ceitr_core.parallel import map_threads
from ceitr_core.policy.economics import acceptability, value_of_information
from ceitr_core.policy.strategies import RULE, Comparison, compare, strategy_keys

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


def sweep(held_out: HeldOut, wtps: Sequence[float], bands: bool, progress: Progress = silent) -> pd.DataFrame:
    """A row per willingness to pay and strategy (`Analysis.sweep` lists the columns).

    Shares have intervals only with `bands`, which is slower.
    """
    crossfit, settings, rows = held_out.crossfit, held_out.settings, []
    keys, grown_at = strategy_keys(held_out.cohort.arm_labels), _grown_at(held_out, wtps)
    comparisons = crossfit.memo.get(
        ("curve", *wtps, *grown_at, settings.bootstrap),
        lambda: _comparisons(held_out, wtps, grown_at, part_of(progress, 0, 0.6 if bands else 1)),
    )
    relearned = relearn(
        crossfit, replace(settings, refits=settings.refits * bands), wtps, grown_at, part_of(progress, 0.6, 1)
    )
    for comparison, halves in zip(comparisons, relearned, strict=True):
        other_shares, arms = halves.shares(), comparison.arms
        shares = [
            share_interval(comparison.shares, other_shares, given) for given in (*([arm] for arm in arms), arms[1:])
        ]
        gains = [*(comparison.difference("nmb", RULE, arm) for arm in arms), comparison.gain]
        chances, evpi = acceptability(comparison), value_of_information(comparison)
        for strategy, key in enumerate(keys):
            row = {"wtp": comparison.wtp, "strategy": key, "nmb": comparison.nmb[0, strategy]}
            row |= shares[strategy].named("share") | gains[strategy].named("gain")
            rows.append(
                row | {"chance": chances[strategy], "best": strategy == comparison.nmb[0].argmax(), "evpi": evpi}
            )
    return pd.DataFrame(rows)


def _grown_at(held_out: HeldOut, wtps: Sequence[float]) -> list[float]:
    """The value whose rule each point uses. Trees that serve one value are grown at a few, and at the current one."""
    settings = held_out.settings
    if not settings.grown_for_one_wtp:
        return list(wtps)
    few = [settings.wtp, *np.linspace(wtps[0], wtps[-1], _POINTS_GROWN_AT).tolist()]
    return [min(few, key=lambda value: abs(value - wtp)) for wtp in wtps]


def _comparisons(
    held_out: HeldOut, wtps: Sequence[float], grown_at: Sequence[float], progress: Progress
) -> list[Comparison]:
    settings = held_out.settings
    held_out.crossfit.prepare(grown_at, settings.jobs, part_of(progress, 0, 0.8))

    def compare_at(point: int) -> Comparison:
        return compare(held_out.at(wtps[point], grown_at[point]))

    return map_threads(compare_at, range(len(wtps)), settings.jobs, part_of(progress, 0.8, 1), "Valuing the rules")

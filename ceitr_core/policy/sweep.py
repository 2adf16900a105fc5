"""The decision over a range of willingness to pay, with the rule relearned at each value."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.evaluation.crossfit import HeldOut, hold_out
from ceitr_core.evaluation.share import band_refits, relearn
from ceitr_core.policy.economics import acceptability, value_of_information
from ceitr_core.policy.strategies import (
    RULE,
    STRATEGIES,
    TREAT_ALL,
    TREAT_NONE,
    Comparison,
    best_strategy,
    compare,
)

_POINTS = 11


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
    """A row per willingness to pay. The share treated has an interval only with `bands`, which is slower."""
    crossfit, rows = held_out.crossfit, []
    for index, wtp in enumerate(wtps):
        report = part_of(progress, index / len(wtps), (index + 1) / len(wtps))
        refits = band_refits(held_out.settings) if bands else 0
        settings = replace(held_out.settings, wtp=wtp, refits=refits)
        comparison = _comparison_at(held_out, wtp, report)
        share = relearn(crossfit, settings, report).interval(comparison.treated_share)
        row: dict[str, object] = {"wtp": wtp, **share.named("treated_share")}
        for uniform in (TREAT_ALL, TREAT_NONE):
            row |= comparison.difference("nmb", RULE, uniform).named(f"gain_over_{STRATEGIES[uniform]}")
        row |= {f"chance_{name}": chance for name, chance in zip(STRATEGIES, acceptability(comparison), strict=True)}
        rows.append(
            row
            | {
                "frontier": STRATEGIES[best_strategy(comparison.nmb[0])],
                "evpi": value_of_information(comparison),
            }
        )
    return pd.DataFrame(rows)


def _comparison_at(held_out: HeldOut, wtp: float, progress: Progress) -> Comparison:
    crossfit, settings = held_out.crossfit, replace(held_out.settings, wtp=wtp)
    return crossfit.memo.get(
        ("comparison", wtp, settings.trees, settings.bootstrap),
        lambda: compare(held_out if wtp == held_out.settings.wtp else hold_out(crossfit, settings, progress)),
    )

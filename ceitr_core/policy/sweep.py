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
from ceitr_core.policy.strategies import RULE, Comparison, compare, strategy_keys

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
    """A row per willingness to pay and strategy (`Analysis.sweep` lists the columns).

    Shares have intervals only with `bands`, which is slower.
    """
    keys, rows = strategy_keys(held_out.cohort.arm_labels), []
    for index, wtp in enumerate(wtps):
        report = part_of(progress, index / len(wtps), (index + 1) / len(wtps))
        refits = band_refits(held_out.settings) if bands else 0
        comparison = _comparison_at(held_out, wtp, report)
        relearned = relearn(held_out.crossfit, replace(held_out.settings, wtp=wtp, refits=refits), report)
        shares = [relearned.interval(share, [arm]) for arm, share in enumerate(comparison.shares)]
        shares.append(relearned.interval(comparison.treated_share, comparison.arms[1:]))
        gains = [*(comparison.difference("nmb", RULE, arm) for arm in comparison.arms), comparison.gain]
        chances, evpi = acceptability(comparison), value_of_information(comparison)
        for strategy, key in enumerate(keys):
            row = {"wtp": wtp, "strategy": key, "nmb": comparison.nmb[0, strategy]}
            row |= shares[strategy].named("share") | gains[strategy].named("gain")
            rows.append(
                row | {"chance": chances[strategy], "best": strategy == comparison.nmb[0].argmax(), "evpi": evpi}
            )
    return pd.DataFrame(rows)


def _comparison_at(held_out: HeldOut, wtp: float, progress: Progress) -> Comparison:
    crossfit, settings = held_out.crossfit, replace(held_out.settings, wtp=wtp)
    return crossfit.memo.get(
        ("comparison", wtp, settings.trees, settings.bootstrap),
        lambda: compare(held_out if wtp == held_out.settings.wtp else hold_out(crossfit, settings, progress)),
    )

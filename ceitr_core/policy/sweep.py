"""The full rule, learned again at each of a range of values of willingness to pay."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import Array, InputError, Progress, part_of, silent
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.evaluation.treated_proportion import relearn, share_interval
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.parallel import map_threads
from ceitr_core.policy.advice import Appraisal, appraise
from ceitr_core.policy.economics import acceptability, value_of_information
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


def sweep(held_out: HeldOut, wtps: Sequence[float], bands: bool, progress: Progress = silent) -> pd.DataFrame:
    """A row per willingness to pay and strategy (`Analysis.sweep` lists the columns).

    Shares have intervals only with `bands`, which is slower.
    """
    crossfit, settings, rows = held_out.crossfit, held_out.settings, []
    keys, grown_at = strategy_keys(held_out.cohort.arm_labels), _grown_at(held_out, wtps)
    advised = crossfit.kept(
        ("curve", *wtps, *grown_at, settings.bootstrap, settings.rule_cost),
        lambda: _advice(held_out, wtps, grown_at, part_of(progress, 0, 0.6 if bands else 1)),
    )
    refitting = held_out if bands else replace(held_out, settings=replace(settings, refits=0))
    for advice, halves in zip(advised, relearn(refitting, wtps, grown_at, part_of(progress, 0.6, 1)), strict=True):
        rows += [
            {"wtp": advice.expected.wtp, "strategy": key} | row
            for key, row in zip(keys, _rows(advice, halves.shares()), strict=True)
        ]
    return pd.DataFrame(rows)


def _rows(advice: Appraisal, relearned_shares: Array) -> Iterator[dict[str, object]]:
    """One for each arm, and last the rule."""
    held_out, expected = advice.held_out, advice.expected
    arms = expected.arms_alone
    chances = np.append(acceptability(arms), np.nan)
    with_rule = np.nan_to_num(chances) if expected.is_one_arm else acceptability(expected)
    evpi, evpi_with_rule = value_of_information(arms), value_of_information(expected)
    for strategy in (*held_out.arms, RULE):
        given = held_out.arms[1:] if strategy == RULE else [strategy]
        gain = held_out.gain if strategy == RULE else held_out.difference("nmb", RULE, strategy)
        yield {
            "nmb": held_out.nmb[0, strategy],
            **share_interval(held_out.shares, relearned_shares, given).named("share"),
            **gain.named("gain"),
            "chance": chances[strategy],
            "best": strategy == advice.strategy,
            "evpi": evpi,
            "final_share": expected.shares[list(given)].sum(),
            **(advice.gain if strategy == RULE else expected.difference("nmb", RULE, strategy)).named("expected_gain"),
            "chance_with_rule": with_rule[strategy],
            "evpi_with_rule": evpi_with_rule,
        }


def _grown_at(held_out: HeldOut, wtps: Sequence[float]) -> list[float]:
    """The value whose rule each point uses. Trees that serve one value are grown at a few, and at the current one."""
    settings = held_out.settings
    if not settings.grown_for_one_wtp:
        return list(wtps)
    few = [settings.wtp, *np.linspace(wtps[0], wtps[-1], _POINTS_GROWN_AT).tolist()]
    return [min(few, key=lambda value: abs(value - wtp)) for wtp in wtps]


def _advice(held_out: HeldOut, wtps: Sequence[float], grown_at: Sequence[float], progress: Progress) -> list[Appraisal]:
    settings = held_out.settings
    held_out.crossfit.prepare(grown_at, part_of(progress, 0, 0.8))

    def advise_at(point: int) -> Appraisal:
        return appraise(Expectation(held_out.at(wtps[point], grown_at[point])))

    return map_threads(advise_at, range(len(wtps)), settings.jobs, part_of(progress, 0.8, 1), "Valuing the rules")

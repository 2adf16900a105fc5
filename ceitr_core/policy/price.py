"""What price is worth paying: the break-even charge, and the decision over price and willingness to pay."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import Array, Progress, silent
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.fitting.crossfit import HeldOut, cross_fit, hold_out
from ceitr_core.fitting.pricing import can_charge_yearly, years_treated
from ceitr_core.policy.strategies import Options
from ceitr_core.policy.sweep import default_range
from ceitr_core.rules.benefits import under
from ceitr_core.settings import Settings

_CELLS = 11


def break_even(held_out: HeldOut, arm: int, group: Array | None = None) -> dict[str, Estimate]:
    """The further charge at which giving a group (by default, everyone) an arm is no better than the best other arm.

    Paid once, it is the arm's lead in NMB. Paid yearly, it is that lead over the years alive and on treatment in
    the arm, discounted as costs are. A negative charge is the cut that is needed.
    """
    settings, columns = held_out.settings, [held_out.each_realised]
    if can_charge_yearly(held_out.cohort, settings):
        columns.append(years_treated(held_out.crossfit.scoring, settings)[..., [arm]])
    values, bootstrap = np.dstack(columns), held_out.bootstrap
    means = bootstrap.means(values) if group is None else bootstrap.within(values, group, held_out.cohort.arm)
    nmb, years = np.hsplit(means[~np.isnan(means).any(axis=1)], [held_out.cohort.arm_count])
    leads = np.delete(nmb[:, [arm]] - nmb, arm, axis=1)
    yearly = smallest_of(leads / years) if years.size and (years > 0).all() else Estimate(np.nan)
    return {"extra_cost": smallest_of(leads), "extra_cost_per_year": yearly}


def round_step(amount: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is at least `amount`."""
    power = 10.0 ** math.floor(math.log10(amount)) if amount > 0 else 1.0
    return next(power * step for step in (1, 2, 5, 10) if power * step >= amount * (1 - 1e-9))


def price_scale(comparison: Options, arm: int) -> float:
    """A change of price that matters: what the arm adds to the cost or, if that is little, a tenth of its cost."""
    return max(abs(comparison.cost[0, arm] - comparison.cost[0, 0]), abs(comparison.cost[0, arm]) / 10) or 1.0


def price_map(held_out: HeldOut, comparison: Options, arm: int, progress: Progress = silent) -> pd.DataFrame:
    """A row per further one-off charge on `arm` and willingness to pay, with the rule's held-out `share` and `gain`.

    Trees that serve one price cannot make it, so for those methods it is the default method's.
    """
    cohort, settings = held_out.cohort, held_out.settings
    if settings.grown_for_one_wtp:
        settings = replace(settings, method=Settings.method, as_published=False)
        held_out = hold_out(cross_fit(cohort, settings, earlier=held_out.crossfit), settings)
    lead = comparison.nmb[0, arm] - np.delete(comparison.nmb[0, :-1], arm).max()
    step = round_step(max(price_scale(comparison, arm), abs(lead)) / 5)
    wtps, rows = np.linspace(*default_range(settings.wtp), _CELLS).tolist(), []
    held_out.crossfit.prepare(wtps, settings, progress)
    for wtp in wtps:
        here = held_out.at(wtp)
        predicted, realised = here.benefits, here.realised
        for charge in step * (np.arange(_CELLS) - _CELLS // 2):
            charged = charge * np.eye(cohort.arm_count)[arm]
            given, nmb = (predicted - charged).argmax(axis=1), realised - charged
            gain = cohort.mean(under(nmb, given)[:, None] - nmb).min() - settings.rule_cost * (given != given[0]).any()
            rows.append((cohort.arm_labels[arm], charge, wtp, float(cohort.mean(given == arm)), gain))
    return pd.DataFrame(rows, columns=["arm", "extra_cost", "wtp", "share", "gain"])

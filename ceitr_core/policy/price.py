"""What price is worth paying: the break-even charge, and the decision over price and willingness to pay."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.common import Array, Progress, silent
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.fitting.crossfit import HeldOut, cross_fit, hold_out
from ceitr_core.fitting.prices import can_charge_yearly
from ceitr_core.policy.options import Options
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
        columns.append(held_out.crossfit.years_treated[..., [arm]])
    values, bootstrap = np.dstack(columns), held_out.bootstrap
    means = bootstrap.means(values) if group is None else bootstrap.within(values, group, held_out.cohort.arm)
    nmb, years = np.hsplit(means[~np.isnan(means).any(axis=1)], [held_out.cohort.arm_count])
    leads = np.delete(nmb[:, [arm]] - nmb, arm, axis=1)
    yearly = smallest_of(leads / years) if years.size and (years > 0).all() else Estimate(np.nan)
    return {"extra_cost": smallest_of(leads), "extra_cost_per_year": yearly}


@dataclass(frozen=True)
class Limit:
    """A change in an arm's price past which the `rival` option is the better one."""

    charge: Estimate
    rival: int


def price_limits(options: Options, option: int, paid: Array) -> tuple[Limit | None, Limit | None]:
    """The least and the most further charge at which an option is the best. Both are None if no charge makes it so.

    A charge `c` takes `c × paid` from each option, so two break even at `Δ NMB / Δ paid`. The most is the lowest
    such ratio among the options that pay less, and the least is the highest among those that pay more.

    Args:
        paid: The units that each option buys per patient, shape (1 + draws, options), or (1, options) if certain.
    """
    leads, more = options.nmb[:, [option]] - options.nmb, paid[:, [option]] - paid
    more = np.where((more * more[0] > 0).all(axis=0), more, more[0])  # a ratio cannot bear a draw near zero

    def limit(side: int) -> Limit | None:
        if not len(rivals := np.flatnonzero(side * more[0] > 1e-12)):
            return None
        ratios = leads[:, rivals] / np.abs(more[:, rivals])
        return Limit(smallest_of(ratios) if side > 0 else -smallest_of(ratios), int(rivals[ratios[0].argmin()]))

    least, most = limit(-1), limit(1)
    beaten_anyway = (leads[0, np.abs(more[0]) <= 1e-12] < 0).any()
    if beaten_anyway or (least and most and least.charge.estimate > most.charge.estimate):
        return None, None
    return least, most


def units_paid(held_out: HeldOut, options: Options, arm: int) -> dict[str, Array]:
    """What each option buys of an arm, for each kind of charge: its patients, or their discounted years on it."""
    paid = {"extra_cost": np.array([[strategy.shares[arm] for strategy in options.strategies]])}
    if not can_charge_yearly(held_out.cohort, held_out.settings):
        return paid | {"extra_cost_per_year": 0 * paid["extra_cost"]}
    gets = np.column_stack([strategy.given == arm for strategy in options.strategies])
    years = held_out.crossfit.years_treated[..., [arm]]
    return paid | {"extra_cost_per_year": held_out.bootstrap.means(years * gets)}


def option_break_even(held_out: HeldOut, options: Options, option: int) -> dict[str, Estimate]:
    """The most further charge, on the arm that it gives most, at which an option is the best. NaN if there is none."""
    paid = units_paid(held_out, options, options.strategies[option].main_arm)
    limits = {charge: price_limits(options, option, units)[1] for charge, units in paid.items()}
    return {charge: most.charge if most else Estimate(np.nan) for charge, most in limits.items()}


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
        held_out = hold_out(cross_fit(cohort, settings, earlier=held_out.crossfit))
    lead = comparison.nmb[0, arm] - np.delete(comparison.nmb[0, :-1], arm).max()
    step = round_step(max(price_scale(comparison, arm), abs(lead)) / 5)
    wtps, rows = np.linspace(*default_range(settings.wtp), _CELLS).tolist(), []
    held_out.crossfit.prepare(wtps, progress)
    for wtp in wtps:
        here = held_out.at(wtp)
        predicted, realised = here.benefits, here.realised
        for charge in step * (np.arange(_CELLS) - _CELLS // 2):
            charged = charge * np.eye(cohort.arm_count)[arm]
            given, nmb = (predicted - charged).argmax(axis=1), realised - charged
            gain = cohort.mean(under(nmb, given)[:, None] - nmb).min() - settings.rule_cost * (given != given[0]).any()
            rows.append((cohort.arm_labels[arm], charge, wtp, float(cohort.mean(given == arm)), gain))
    return pd.DataFrame(rows, columns=["arm", "extra_cost", "wtp", "share", "gain"])

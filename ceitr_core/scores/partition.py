"""A cohort's outcomes, interval by interval."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ceitr_core.common import Array, InputError
from ceitr_core.compiling import kernel
from ceitr_core.data.cohort import TIME_TOLERANCE, Cohort, Ledger


def discounted_length(start: Array | float, stop: Array | float, rate: float) -> Array:
    """The integral of `(1 + rate)^-t` from `start` to `stop`."""
    force = np.log1p(rate)
    return np.exp(-force * start) * (stop - start) * exprel(-force * (stop - start))


@dataclass(frozen=True, eq=False)
class Partition:
    """Outcomes cut at `edges`. Matrices have shape (patients, intervals).

    Attributes:
        time: Follow-up, capped at the horizon.
        died, censored: How follow-up ended, if it did before the horizon.
        seen: Alive at the interval's start and followed to its end or to death (R·δ).
        dies: Died in the interval. A death on an edge belongs to the interval that ends there.
        years, effect, cost: Discounted amounts; 0 where not `seen`, NaN where missing.
    """

    edges: Array
    time: Array
    died: Array
    censored: Array
    seen: Array
    dies: Array
    years: Array
    effect: Array
    cost: Array
    effect_is_years: bool
    discount_cost: float
    discount_effect: float


def partition(cohort: Cohort, edges: Array, discount_cost: float, discount_effect: float) -> Partition:
    horizon = edges[-1]
    time = _snap(cohort.time, edges)
    died = cohort.died & (time <= horizon)
    censored = ~died & (time < horizon)
    time = np.minimum(time, horizon)
    last = np.maximum(np.searchsorted(edges, time) - 1, 0)[:, None]
    interval = np.arange(len(edges) - 1)
    dies = died[:, None] & (interval == last)
    seen = dies | (time[:, None] >= edges[1:])
    until = np.clip(time[:, None], edges[:-1], edges[1:])
    years = np.where(seen, discounted_length(edges[:-1], until, discount_effect), 0.0)

    def accrued(ledger: Ledger, rate: float, name: str) -> Array:
        if ledger.kind != "total":
            start, stop = _snap(ledger.start, edges), _snap(ledger.stop, edges)
            amounts = _accrue(ledger.patient, start, stop, ledger.amount, edges, np.log1p(rate), len(time))
            return np.where(seen, amounts, 0.0)
        if rate:
            raise InputError(
                f"The {name} is one total per patient, with no timing, so it cannot be discounted. "
                f"Set --discount-{name} to 0 and give discounted totals, or give the {name} by period."
            )
        return np.where(seen, ledger.amount[:, None], 0.0)

    return Partition(
        edges=edges,
        time=time,
        died=died,
        censored=censored,
        seen=seen,
        dies=dies,
        years=years,
        effect=years if cohort.effect is None else accrued(cohort.effect, discount_effect, "effect"),
        cost=accrued(cohort.cost, discount_cost, "cost"),
        effect_is_years=cohort.effect is None,
        discount_cost=discount_cost,
        discount_effect=discount_effect,
    )


def _snap(times: Array, edges: Array) -> Array:
    above = edges[np.minimum(np.searchsorted(edges, times - TIME_TOLERANCE), len(edges) - 1)]
    return np.where(np.abs(above - times) <= TIME_TOLERANCE, above, times)


@kernel()
def _accrue(
    patient: Array, start: Array, stop: Array, amount: Array, edges: Array, force: float, patients: int
) -> Array:
    """Share each amount among the intervals that its span overlaps, discounting continuously."""
    intervals = len(edges) - 1
    total = np.zeros((patients, intervals))
    for record in range(len(patient)):
        begin, end = start[record], stop[record]
        if end <= begin:
            j = max(int(np.searchsorted(edges, end)) - 1, 0)
            if j < intervals:
                total[patient[record], j] += amount[record] * np.exp(-force * end)
            continue
        j = int(np.searchsorted(edges, begin, side="right")) - 1
        while j < intervals and edges[j] < end:
            low, high = max(begin, edges[j]), min(end, edges[j + 1])
            length = high - low
            if force > 0:
                length = -np.exp(-force * low) * np.expm1(-force * length) / force
            total[patient[record], j] += amount[record] * (length / (end - begin))
            j += 1
    return total

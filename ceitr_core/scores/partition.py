"""A cohort's outcomes, interval by interval."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort, Ledger
from ceitr_core.common import Array, InputError
from ceitr_core.compiling import kernel
from ceitr_core.scores.records import SAME_TIME, Record, history
from ceitr_core.scores.spending import STEADY, shares, spending_lines
from ceitr_core.settings import MAX_HORIZON


def discounted_length(start: Array | float, stop: Array | float, rate: float) -> Array:
    """The integral of `(1 + rate)^-t` from `start` to `stop`."""
    force = np.log1p(rate)
    return np.exp(-force * start) * (stop - start) * exprel(-force * (stop - start))


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Follow-up cut at `edges`. Matrices have shape (patients, intervals).

    Attributes:
        time: Follow-up, capped at the horizon.
        died, censored: How follow-up ended, if it did before the horizon.
        seen: Alive at the interval's start and followed to its end or to death (R·δ).
        dies: Died in the interval. A death on an edge belongs to the interval that ends there.
        lost: Censored in the interval.
    """

    edges: Array
    time: Array
    died: Array
    censored: Array
    seen: Array
    dies: Array
    lost: Array

    def lived(self, rate: float) -> Array:
        """The discounted years lived in each interval; 0 where not `seen`."""
        until = np.clip(self.time[:, None], self.edges[:-1], self.edges[1:])
        return np.where(self.seen, discounted_length(self.edges[:-1], until, rate), 0.0)


@dataclass(frozen=True, eq=False)
class Partition(FollowUp):
    """Outcomes cut at `edges`.

    Attributes:
        years, effect, cost: Discounted amounts; 0 where not `seen`, NaN where missing.
        records: The effect (unless it is life-years) and the cost, as they were recorded.
        auxiliary: A record for each earlier measure. They serve only to predict blanks.
    """

    years: Array
    effect: Array
    cost: Array
    records: tuple[Record, ...]
    discount_cost: float
    discount_effect: float
    auxiliary: tuple[Record, ...] = ()

    @property
    def effect_is_years(self) -> bool:
        return len(self.records) == 1

    @cached_property
    def has_blanks(self) -> bool:
        return bool(np.isnan(self.effect).any() or np.isnan(self.cost).any())

    def history(self, arm: Array, train: Array) -> list[Array]:
        """`H_ij`: what had been recorded by the start of each interval; none if it can explain no censoring."""
        if not self.censored.any():
            return []
        cost = self.records[-1].by_interval(self.edges, self.seen)
        return self._plain_history + history([cost.levelled(arm, train)], self.edges[:-1])

    @cached_property
    def _plain_history(self) -> list[Array]:
        return history([record.by_interval(self.edges, self.seen) for record in self.records], self.edges[:-1])


def follow_up(cohort: Cohort, edges: Array) -> FollowUp:
    horizon = edges[-1]
    time = _snap(cohort.time, edges)
    died = cohort.died & (time <= horizon)
    censored = ~died & (time < horizon)
    time = np.minimum(time, horizon)
    last = np.maximum(np.searchsorted(edges, time) - 1, 0)[:, None]
    interval = np.arange(len(edges) - 1)
    dies = died[:, None] & (interval == last)
    seen = dies | (time[:, None] >= edges[1:])
    lost = censored[:, None] & (interval == seen.sum(axis=1)[:, None])
    return FollowUp(edges, time, died, censored, seen, dies, lost)


def partition(cohort: Cohort, edges: Array, discount_cost: float, discount_effect: float) -> Partition:
    follow = follow_up(cohort, edges)
    records = [_record(cohort, follow, cohort.cost, discount_cost, "cost")]
    if cohort.effect is not None:
        records.insert(0, _record(cohort, follow, cohort.effect, discount_effect, "effect"))
    years = follow.lived(discount_effect)
    *_, effect, cost = [years, *(record.to_intervals(record.values) for record in records)]
    return Partition(
        **vars(follow),
        years=years,
        effect=effect,
        cost=cost,
        records=tuple(records),
        discount_cost=discount_cost,
        discount_effect=discount_effect,
        auxiliary=_auxiliary(cohort),
    )


def _auxiliary(cohort: Cohort) -> tuple[Record, ...]:
    """Only their order is known, so they are placed after every visit and before the totals."""
    columns, due = cohort.auxiliary.values.T if cohort.auxiliary else (), np.ones((len(cohort), 1), dtype=bool)
    return tuple(
        Record(np.array([MAX_HORIZON - 10 * SAME_TIME * (len(columns) - place)]), due, column[:, None], np.asarray)
        for place, column in enumerate(columns)
        if not np.isnan(column).all()
    )


def before_leaving(cohort: Cohort, parts: Partition) -> tuple[Array, Array]:
    """The discounted years and cost recorded in the interval in which each patient was censored, shape (patients,).

    The scores leave that part-interval out, but it was observed.
    """
    until_leaving = replace(parts, seen=parts.seen | parts.lost)
    ledger = cohort.cost
    rate = parts.discount_cost
    if ledger.kind == "total":
        total = _total(cohort, until_leaving, ledger, rate, "cost")
        cost = total.to_intervals(total.values)
    else:
        start, stop = _snap(ledger.start, parts.edges), _snap(ledger.stop, parts.edges)
        cost = _accrue(ledger.patient, start, stop, ledger.amount, parts.edges, np.log1p(rate), len(cohort))
    years = until_leaving.lived(parts.discount_effect)
    return (years * parts.lost).sum(axis=1), np.nansum(cost * parts.lost, axis=1)


def _record(cohort: Cohort, follow: FollowUp, ledger: Ledger, rate: float, name: str) -> Record:
    """The ledger on its own periods, which may be finer than the partition, so that a blank loses nothing else."""
    if ledger.kind == "total":
        return _total(cohort, follow, ledger, rate, name)
    edges = follow.edges
    if ledger.boundaries is not None:
        apart = np.abs(ledger.boundaries[:, None] - edges).min(axis=1) > SAME_TIME
        edges = np.union1d(edges, ledger.boundaries[apart & (ledger.boundaries < edges[-1])])
    own = follow if len(edges) == len(follow.edges) else follow_up(cohort, edges)

    def summed(by_period: Array) -> Array:
        if own is not follow:
            by_period = np.add.reduceat(
                np.where(own.seen, by_period, 0.0), np.searchsorted(edges, follow.edges[:-1]), 1
            )
        return np.where(follow.seen, by_period, 0.0)

    if ledger.utilities is not None and ledger.boundaries is not None:
        visit = np.minimum(np.searchsorted(ledger.boundaries, edges - SAME_TIME), len(ledger.boundaries) - 1)
        times, utilities, years = ledger.boundaries[visit], ledger.utilities[:, visit], own.lived(rate)
        dead = cohort.died[:, None] & (cohort.time[:, None] <= times + TIME_TOLERANCE)
        due = np.pad(own.seen, ((0, 0), (1, 0)), constant_values=True) & ~dead

        def area(values: Array) -> Array:
            heights = np.where(due, values, np.nan_to_num(utilities))
            return summed(years * (heights[:, :-1] + heights[:, 1:]) / 2)

        return Record(times, due, np.where(due, utilities, np.nan), area)

    start, stop = _snap(ledger.start, edges), _snap(ledger.stop, edges)
    amounts = _accrue(ledger.patient, start, stop, ledger.amount, edges, np.log1p(rate), len(cohort))
    amounts = np.where(own.seen, amounts, np.nan)
    if ledger.baseline is None:
        return Record(edges[1:], own.seen, amounts, summed)
    due = np.pad(own.seen, ((0, 0), (1, 0)), constant_values=True)
    return Record(edges, due, np.column_stack([ledger.baseline, amounts]), lambda values: summed(values[:, 1:]))


def _total(cohort: Cohort, follow: FollowUp, ledger: Ledger, rate: float, name: str) -> Record:
    """One total each, shared out over the patient's follow-up: cost by its arm's line, and effect evenly."""
    if cohort.has_follow_up:
        lines = cost_lines(cohort)[cohort.arm] if name == "cost" else np.tile(STEADY, (len(cohort), 1))
        at_death = follow.dies * (1 + rate) ** -follow.time[:, None]
        share = shares(lines, *as_discounted(cohort, ledger.discounted_at), follow.lived(rate), at_death)
    elif rate != ledger.discounted_at:
        raise InputError(
            f"The {name} is one total per patient, with no follow-up time, so it cannot be discounted. If it has been "
            f"already, say so with --already-discounted. Otherwise set --discount-{name} to 0, or give the follow-up "
            "with --time and --event."
        )
    else:
        share = np.ones((len(cohort), 1))

    def spread(totals: Array) -> Array:
        return np.where(follow.seen, totals * share, 0.0)

    return Record(np.array([np.inf]), np.ones((len(cohort), 1), dtype=bool), ledger.amount[:, None], spread)


def as_discounted(cohort: Cohort, rate: float) -> tuple[Array, Array]:
    """Each patient's years of follow-up and their death, as a total that was discounted at this rate counts them."""
    return discounted_length(0.0, cohort.time, rate), cohort.died * (1 + rate) ** -cohort.time


def cost_lines(cohort: Cohort) -> Array:
    """For costs that are totals over follow-up: each arm's up-front, yearly and terminal cost, shape (arms, 3)."""
    return spending_lines(
        cohort.cost.amount, *as_discounted(cohort, cohort.cost.discounted_at), cohort.arm, cohort.weights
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

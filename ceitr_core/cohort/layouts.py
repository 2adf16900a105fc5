"""Each layout of costs and effects, read into a `Ledger`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Ledger
from ceitr_core.columns.patients import Patients, Rows
from ceitr_core.columns.roles import COST_SCALES, YEARS_PER_UNIT, Roles
from ceitr_core.columns.units import UNIT_ADVICE, check_units, which_unit
from ceitr_core.columns.visits import evenly_numbered, is_baseline, times_in
from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice, counted, doubt, listed
from ceitr_core.files import limits
from ceitr_core.files.cells import are_strays, natural_key, value_key
from ceitr_core.files.table import quoted

_UTILITY_LIMIT = 2.0
_STAGES = (r"mid|interim|during|early", r"post|end|eot|discharge|after", r"follow|fu\b|final|last|late")
_FEWER_INTERVALS = "Sum the outcomes over longer periods."


def baseline_name(column: str) -> str:
    """The covariate made of a column's value at the first visit."""
    return f"{column} at baseline"


def baseline_covariates(roles: Roles) -> list[str]:
    """With a row per visit, the first visit's utility and cost can serve as covariates."""
    return [baseline_name(column) for column in (roles.utility, roles.cost) if column and roles.visit]


@dataclass(eq=False)
class Outcomes:
    """Reads the outcomes of `patients`, whose follow-up is `time` (years) and `died`."""

    patients: Patients
    roles: Roles
    time: Array
    died: Array
    notices: list[Notice] = field(default_factory=list)
    baseline: dict[str, Array] = field(default_factory=dict)
    first_visit: str | None = None

    def cost(self) -> Ledger:
        if not self.roles.has_costs:
            return self._no_costs()
        if self.roles.cost_columns:
            ledger = self._wide(self.roles.cost_columns, "cost")
        else:
            ledger = self._by_row(self.roles.cost or "", "cost")
        return replace(ledger, amount=ledger.amount * COST_SCALES[self.roles.costs_in or "units"])

    def _no_costs(self) -> Ledger:
        message = (
            "The data have no cost column, so the prices and costs that are stated in the settings are the only costs."
        )
        self.notices.append(Notice("no_costs", message))
        zeros, followed = np.zeros(len(self.time)), np.isfinite(self.time).all()
        return Ledger(
            "records" if followed else "total", np.arange(len(zeros)), zeros, self.time if followed else zeros, zeros
        )

    def effect(self) -> Ledger | None:
        """None for life-years. A harm is counted as a negative effect, so that more is always better."""
        ledger = self._effect()
        return replace(ledger, amount=-ledger.amount) if ledger and self.roles.lower_is_better else ledger

    def _effect(self) -> Ledger | None:
        roles = self.roles
        if roles.utility_columns or roles.utility:
            return self._area_under_utility()
        if roles.effect_columns:
            return self._wide(roles.effect_columns, "effect")
        if roles.effect_total:
            return self._total(roles.effect_total)
        return self._by_row(roles.effect, "effect") if roles.effect else None

    def _by_row(self, column: str, outcome: str) -> Ledger:
        roles = self.roles
        timing = roles.visit or roles.stop or roles.interval_end
        rows = self.patients.rows(column, prefer_costs=True)
        if not timing or (outcome == "effect" and timing not in rows.table.columns):
            return self._total(column)
        if timing not in rows.table.columns:
            raise InputError(f"Columns '{column}' and '{timing}' must be in the same file.")
        if roles.visit:
            by_visit = self._by_visit(column)
            ledger = self._periods(by_visit[:, 1:], self._visit_times(), column, outcome)
            return replace(ledger, baseline=by_visit[:, 0].copy()) if outcome == "cost" else ledger
        if roles.stop:
            return self._billing(rows, column, outcome)
        return self._long(rows, column, outcome)

    def _one_row_each(self, column: str) -> Array:
        rows = self.patients.rows(column, prefer_costs=True)
        used = rows.patient >= 0
        values = np.full(len(self.patients), np.nan)
        values[rows.patient[used]] = rows.table.numbers(column)[used]
        fix = (
            "This layout has one row per patient. If the rows are intervals, name their end with "
            "--interval-end; if they are bills, give --start and --stop."
        )
        if self.roles.id in rows.table.columns:
            rows.table.refuse(self.roles.id or "", _repeats(rows.patient, used), "repeats a patient", fix)
        else:
            rows.table.refuse(column, _repeats(rows.patient, used), "has a second row for a patient", fix)
        return values

    def _total(self, column: str) -> Ledger:
        amount = self.patients.numbers(column) if column == self.roles.effect_total else self._one_row_each(column)
        zeros = np.zeros(len(amount))
        return Ledger("total", np.arange(len(amount)), zeros, zeros, amount)

    def _wide(self, columns: tuple[str, ...], outcome: str) -> Ledger:
        limits.check_intervals(len(self.patients), len(columns), _FEWER_INTERVALS)
        named = times_in(columns)
        if self.roles.period:
            boundaries = self.roles.period * np.arange(len(columns) + 1)
        elif named and named[0] and (np.diff(named) > 0).all() and self._utilities_set_the_visits():
            boundaries = np.array([0.0, *named])
        elif len(self.roles.visit_times or ()) == len(columns) + 1:
            boundaries = self._visit_times()
        elif not evenly_numbered(columns):
            raise ChoiceNeeded(
                f"When does the period of each of {quoted(columns, 4)} end? Give 0 and then those times in years with "
                "--visit-times, such as 0,0.25,0.5,1.",
                "visit_times",
                stand_in=self._even_times(len(columns) + 1),
            )
        else:
            raise ChoiceNeeded(
                f"How long a period does each of {quoted(columns, 2)} cover? Give it in years with --period: "
                "1 for yearly columns, 0.25 for quarterly ones.",
                "period",
                stand_in=self._even_times(len(columns) + 1)[1],
            )
        grid = np.column_stack([self._one_row_each(column) for column in columns])
        return self._periods(grid, boundaries, columns[0], outcome)

    def _utilities_set_the_visits(self) -> bool:
        """Whether the visit times are just those in the utilities' names, and so need not be the costs' too."""
        later = times_in((self.roles.utility_columns or ())[1:])
        return later is not None and later == (self.roles.visit_times or ())[1:]

    def _times(self, rows: Rows, column: str) -> Array:
        values, used = rows.table.numbers(column), rows.patient >= 0
        rows.table.refuse(column, used & np.isnan(values), "is blank", "Give every row its time.")
        rows.table.refuse(column, used & (values < 0), "is negative", "Count time from the start of follow-up.")
        if not self.roles.interval_unit:
            raise which_unit("interval_unit", self.roles.stop or column, values)
        return values

    @property
    def _years_per_unit(self) -> float:
        return YEARS_PER_UNIT[self.roles.interval_unit or "years"]

    def _long(self, rows: Rows, column: str, outcome: str) -> Ledger:
        timing, used = self.roles.interval_end or "", rows.patient >= 0
        ends = self._times(rows, timing) * self._years_per_unit
        fix = "It must hold the end of each interval: the first year ends at 1, not 0."
        rows.table.refuse(timing, used & (ends == 0), "is zero", fix)
        # A last interval that stops with the patient's follow-up belongs to the regular period around it.
        cut_short = np.abs(ends - self.time[rows.patient]) <= TIME_TOLERANCE
        boundaries = np.unique(np.round(np.append(ends[used & ~cut_short], 0.0), 9))
        if (last := ends[used].max()) > boundaries[-1] + TIME_TOLERANCE:
            boundaries = np.append(boundaries, last)
        fix = f"Column '{timing}' should hold the same interval ends for everyone; for bills use --start and --stop."
        limits.check_intervals(len(self.patients), len(boundaries) - 1, fix)
        period = np.searchsorted(boundaries, ends - TIME_TOLERANCE) - 1
        grid = self._grid(rows, column, timing, period, len(boundaries) - 1)
        if outcome == "effect":
            self._refuse_repeated_total(grid, boundaries, column)
        return self._periods(grid, boundaries, column, outcome)

    def _refuse_repeated_total(self, grid: Array, boundaries: Array, column: str) -> None:
        several = grid[(~np.isnan(grid)).sum(axis=1) > 1]
        constant = len(several) and (np.nanmax(several, axis=1) == np.nanmin(several, axis=1)).all()
        if constant and np.nanmean(several) > 1.05 * np.diff(boundaries).max():
            raise InputError(
                f"Column '{column}' is the same in all of a patient's rows and is larger than an interval, so "
                "it looks like a total. Name it with --effect-total instead of --effect."
            )

    def _grid(self, rows: Rows, column: str, timing: str, period: Array, periods: int) -> Array:
        """Rows as a (patients, periods) matrix, NaN where there is no row."""
        used = rows.patient >= 0
        fix = "Keep one row for each patient and time, adding up costs that belong together. If the rows are "
        fix += "bills, name --start and --stop, which may be the same column."
        repeated = _repeats(rows.patient.astype(np.int64) * periods + period, used)
        if repeated.any():
            who = quoted([self.patients.ids[rows.patient[repeated.argmax()]]])
            rows.table.refuse(timing, repeated, f"is repeated within a patient (first for id {who})", fix)
        grid = np.full((len(self.patients), periods), np.nan)
        grid[rows.patient[used], period[used]] = rows.table.numbers(column)[used]
        return grid

    def _even_times(self, count: int) -> tuple[float, ...]:
        longest = self.time.max()
        return tuple(np.linspace(0, longest if np.isfinite(longest) else 1.0, max(count, 2)).tolist())

    def _visit_times(self) -> Array:
        times = np.array(self.roles.visit_times or ())
        if not len(times):
            visit = self.roles.visit
            count = self.patients.level_count(visit) if visit else len(self.roles.utility_columns or ())
            raise ChoiceNeeded(
                "When were the visits? Give their times in years with --visit-times, such as 0,0.5,1.",
                "visit_times",
                stand_in=self._even_times(count),
            )
        if len(times) < 2 or times[0] != 0 or not (np.diff(times) > 0).all() or not np.isfinite(times).all():
            raise InputError("--visit-times must start at 0 (baseline) and then rise, such as 0,0.5,1.")
        return times

    def years_of(self, rows: Rows) -> Array | None:
        """When each row's visit was, or its interval ended; None if their file does not say."""
        visit, end = self.roles.visit, self.roles.interval_end
        if visit and visit in rows.table.columns:
            return np.append(self._visit_times(), np.nan)[self._visit_of(rows, visit)]
        return self._times(rows, end) * self._years_per_unit if end and end in rows.table.columns else None

    def _by_visit(self, column: str) -> Array:
        rows, timing, times = self.patients.rows(column, prefer_costs=True), self.roles.visit, self._visit_times()
        if not timing or timing not in rows.table.columns:
            raise InputError(f"Name the column, in the same file as '{column}', that numbers the visits: --visit.")
        grid = self._grid(rows, column, timing, self._visit_of(rows, timing), len(times))
        self.baseline[baseline_name(column)] = grid[:, 0]
        return grid

    def _visit_of(self, rows: Rows, timing: str) -> Array:
        """Each row's place in the order of the visits."""
        times, (codes, texts) = self._visit_times(), rows.table.text(timing)
        rows.table.refuse(timing, (codes < 0) & (rows.patient >= 0), "is blank", "Give every row its visit.")
        numbers, unreadable = rows.table.try_numbers(timing)
        if unreadable.any():
            keys = [value_key(text) for text in texts]
            stated = dict(zip(keys, times_in(keys) or self._stages(timing, keys), strict=True))
            order = sorted(set(keys), key=lambda key: (stated[key], natural_key(key)))
            numbers = np.array([*map(order.index, keys), np.nan])[codes]
            message = f"The visits in column '{timing}' were taken in this order: {quoted(order, 20)}."
            self.notices.append(Notice("visit_order", message))
        visits = np.unique(numbers[rows.patient >= 0])
        if len(visits) != len(times):
            raise ChoiceNeeded(
                f"Column '{timing}' has {len(visits):,} different visits ({quoted(texts)}), but --visit-times "
                f"gives {len(times)} times. Give one time for each visit.",
                "visit_times",
            )
        limits.check_intervals(len(self.patients), len(visits), _FEWER_INTERVALS)
        self.first_visit = texts[codes[np.argmax(numbers == visits[0])]]
        return np.searchsorted(visits, numbers)

    def _stages(self, column: str, labels: list[str]) -> list[int]:
        """The order of visits whose labels state no time: baseline, any with a number, and then by their words."""

        def stage(label: str) -> int:
            if is_baseline(label) or re.search(r"\d", label) or self.roles.unquestioned:
                return int(not is_baseline(label))
            return next((2 + place for place, words in enumerate(_STAGES) if re.search(words, label)), 1)

        stages = [stage(label) for label in labels]
        unordered = [
            label
            for label, own in dict(zip(labels, stages, strict=True)).items()
            if own and not re.search(r"\d", label) and len({*np.array(labels)[np.equal(stages, own)]}) > 1
        ]
        if unordered:
            message = f"Column '{column}' does not show when {quoted(unordered)} came. Number the visits in the file."
            self.notices.append(doubt("visits_unordered", message))
        return stages

    def _area_under_utility(self) -> Ledger:
        """Straight lines between visits, and from the last visit to zero at death."""
        times, columns = self._visit_times(), self.roles.utility_columns or (self.roles.utility or "",)
        for column in columns:
            table = self.patients.rows(column, prefer_costs=True).table
            fix = "Utilities are 1 for full health and 0 for dead; divide a 0–100 score by 100."
            table.refuse(column, np.abs(table.numbers(column)) > _UTILITY_LIMIT, "is not a utility", fix)
        if not self.roles.utility_columns:
            utility = self._by_visit(columns[0])
        elif len(columns) == len(times):
            utility = np.column_stack([self._one_row_each(column) for column in columns])
        else:
            raise ChoiceNeeded(
                f"There are {len(columns)} utility columns but {len(times)} --visit-times. Give one time for each.",
                "visit_times",
            )
        utility = self._within_follow_up(utility, times)
        years_lived = np.clip(self.time[:, None], times[:-1], times[1:]) - times[:-1]
        mean_utility = (utility[:, :-1] + utility[:, 1:]) / 2
        area = np.where(years_lived > TIME_TOLERANCE, mean_utility * years_lived, 0.0)
        return replace(self._periods(area, times, columns[0], "utility"), utilities=utility)

    def _within_follow_up(self, utility: Array, times: Array) -> Array:
        """The utilities, with 0 for the dead and NaN for visits after follow-up ended."""
        time, died = self.time[:, None], self.died[:, None]
        too_late = time < times - TIME_TOLERANCE
        died_that_day = died & (time <= times + TIME_TOLERANCE) & np.isnan(utility)
        utility = np.where(too_late, np.nan, utility)
        return np.where((died & too_late) | died_that_day, 0.0, utility)

    def _periods(self, grid: Array, boundaries: Array, column: str, outcome: str) -> Ledger:
        """Keep the periods that began within follow-up; whatever the file says of later ones is unobserved."""
        if outcome in (self.roles.cumulative or ()):
            grid = np.diff(grid, prepend=0.0)
        if outcome == "cost":
            check_units(grid, boundaries, self.time, self.roles, column)
        begun = self.time[:, None] > boundaries[:-1] + TIME_TOLERANCE
        begun[:, 0] = True
        late = np.where(~begun & self.died[:, None], np.nan_to_num(grid), 0.0).sum(axis=1)
        self._report_after_death(late != 0, column, outcome)
        patient, period = np.nonzero(begun)
        amount = grid[patient, period]
        if outcome == "cost":
            amount[np.cumsum(begun.sum(axis=1)) - 1] += late
        stop = np.minimum(boundaries[period + 1], self.time[patient])
        return Ledger("periods", patient.astype(np.int32), boundaries[period], stop, amount, boundaries)

    def _billing(self, rows: Rows, column: str, outcome: str) -> Ledger:
        roles, used = self.roles, rows.patient >= 0
        if not roles.start or roles.start not in rows.table.columns:
            raise InputError(f"Billing records need both --start and --stop, in the same file as '{column}'.")
        start, stop = self._times(rows, roles.start), self._times(rows, roles.stop or "")
        fix = "A record cannot end before it starts."
        rows.table.refuse(roles.stop or "", used & (stop < start), f"is before '{roles.start}'", fix)
        patient, start, stop, amount = (a[used] for a in (rows.patient, start, stop, rows.table.numbers(column)))
        if self._counted_from_one(start, stop, rows.table.frame.index[used]):
            start = np.maximum(start - 1, 0)
        start, stop = start * self._years_per_unit, stop * self._years_per_unit
        end, died = self.time[patient], self.died[patient]
        late = start > end + TIME_TOLERANCE
        affected = np.bincount(patient[late & died & (amount != 0)], minlength=len(self.time)) > 0
        self._report_after_death(affected, column, outcome)
        unbilled = np.setdiff1d(np.arange(len(self.time)), patient)
        if len(unbilled) and roles.blank_costs == "missing":
            gaps = unbilled, np.zeros(len(unbilled)), self.time[unbilled], np.full(len(unbilled), np.nan)
            patient, start, stop, amount = map(np.append, (patient, start, stop, amount), gaps)
            end, died, late = self.time[patient], self.died[patient], np.append(late, np.zeros(len(unbilled), bool))
        elif len(unbilled):
            message = f"{counted(len(unbilled), 'patient')} had no billing record, which was read as no {outcome}."
            self.notices.append(Notice("no_records", message))
        start, stop = (np.where(died, np.minimum(times, end), times) for times in (start, stop))
        order = np.lexsort((amount, stop, start, patient))
        order = order[(~late | (died & (outcome == "cost")))[order]]
        return Ledger("records", patient[order].astype(np.int32), start[order], stop[order], amount[order])

    def _counted_from_one(self, start: Array, stop: Array, row_numbers: Iterable[int]) -> bool:
        """Whether the records' times are whole units from 1, with both ends included, a stray record or two aside."""
        roles, odd = self.roles, (start < 1) | (start % 1 > 0) | (stop % 1 > 0)
        from_one = int((start == 1).sum())
        if not from_one or (odd.any() and not are_strays(int(odd.sum()), from_one)):
            return False
        unit = roles.interval_unit or "years"
        message = f"'{roles.start}' and '{roles.stop}' were read as {unit} counted from 1, with both ends included."
        if odd.any():
            strays = listed(f"row {row}" for row in np.array(row_numbers)[odd][:5])
            message += f" Check {strays}, which does not fit that."
        self.notices.append(Notice("inclusive_dates", message))
        return True

    def _report_after_death(self, affected: Array, column: str, outcome: str) -> None:
        if not affected.any():
            return
        found = (
            f"Column '{column}' has {outcome}s after the patient's death in '{self.roles.time}' for "
            f"{counted(affected.sum(), 'patient')}"
        )
        ids = quoted(self.patients.ids[affected], 3)
        if affected.sum() > max(5, 0.5 * self.died.sum()):
            raise InputError(f"{found} (ids {ids}). {UNIT_ADVICE} If the units are right, blank those cells.")
        done = "counted at the time of death" if outcome == "cost" else "ignored"
        self.notices.append(Notice(f"{outcome}_after_death", f"{found}. They were {done}.", ids))


def _repeats(keys: Array, used: Array) -> Array:
    """Which of the `used` rows have a key that an earlier one has."""
    positions = np.flatnonzero(used)
    repeated = used.copy()
    repeated[positions[np.unique(keys[positions], return_index=True)[1]]] = False
    return repeated

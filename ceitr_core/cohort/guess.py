"""Filling in the roles that the user left open."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.cohort import vocabulary
from ceitr_core.cohort.covariates import is_numeric, looks_like_id
from ceitr_core.cohort.imputations import guess_imputation, unstack
from ceitr_core.cohort.layouts import baseline_name
from ceitr_core.cohort.patients import Patients, identify
from ceitr_core.cohort.roles import (
    COVARIATE_LISTS,
    EFFECT_ROLES,
    OUTCOME_FAMILIES,
    SINGLE_COLUMNS,
    YEARS_PER_UNIT,
    Roles,
    flag,
)
from ceitr_core.cohort.units import PERIOD_NAMES, fitting_scale, last_recorded, unit_in_name
from ceitr_core.common import Array, InputError
from ceitr_core.files import limits
from ceitr_core.files.table import Table, all_columns, find_column

_TIMING = ("interval_end", "start", "stop", "visit")
_TRACKS_OUTCOME = 0.95


@dataclass(frozen=True)
class Guess:
    """The roles, and why each unused column was not guessed as a covariate."""

    roles: Roles
    passed_over: dict[str, str]


def guess_roles(tables: Sequence[Table], given: Roles, seek_effect: bool = False) -> Guess:
    """Complete `given` as far as names and values allow; what stays None could not be guessed.

    With follow-up, the effect is life-years unless `seek_effect` asks to look for QALY columns first.
    """
    roles = _spelled_as_in_file(tables, given)
    if roles.imputation is None:
        roles = replace(roles, imputation=guess_imputation(tables[0], roles))
    if roles.imputation:
        tables = unstack(tables, roles.imputation, _likely_id(tables[0], roles)).imputed[0]
    guesser = _Guesser(tables, roles)
    guesser.arm_and_follow_up()
    guesser.costs()
    if (seek_effect or not guesser.roles.time) and not guesser.any_set(EFFECT_ROLES):
        guesser.effects()
    guesser.units()
    guesser.cluster()
    passed_over = guesser.covariates() if given.covariates is None else {}
    return Guess(guesser.roles, passed_over)


def baseline_covariates(roles: Roles) -> list[str]:
    """With a row per visit, the first visit's utility and cost can serve as covariates."""
    return [baseline_name(column) for column in (roles.utility, roles.cost) if column and roles.visit]


def _likely_id(table: Table, roles: Roles) -> str | None:
    """Software that stacks imputations adds an id of its own for each row; the study's own id comes first."""
    if roles.id is not None:
        return roles.id
    taken = {*roles.structural_columns(), *(roles.covariates or ())}
    names = vocabulary.candidates("id", [column for column in table.columns if column not in taken])
    return min(names, key=lambda name: name.startswith((".", "_")), default=None)


def _spelled_as_in_file(tables: Sequence[Table], roles: Roles) -> Roles:
    found: dict[str, Any] = {}
    if isinstance(roles.propensity, str) and roles.propensity:
        try:
            found["propensity"] = float(roles.propensity)
        except ValueError:
            found["propensity"] = find_column(tables, roles.propensity, "--propensity")
    for role in SINGLE_COLUMNS:
        if name := getattr(roles, role):
            found[role] = find_column(tables, name, flag(role))
    for role in (*OUTCOME_FAMILIES, *COVARIATE_LISTS):
        names = getattr(roles, role)
        if names and names == ("none",) and all("none" not in table.columns for table in tables):
            found[role] = ()
        elif names:
            found[role] = tuple(
                name if name.endswith(baseline_name("")) else find_column(tables, name, flag(role)) for name in names
            )
    return replace(roles, **found)


class _Guesser:
    def __init__(self, tables: Sequence[Table], roles: Roles) -> None:
        self.roles = roles
        self.columns = all_columns(tables)
        self.set(id=_likely_id(tables[0], roles))
        self.patients: Patients = identify(tables, self.roles.id)
        self.repeats = any(np.bincount(rows.patient + 1)[1:].max(initial=0) > 1 for rows in self.patients.files)

    def set(self, **roles: Any) -> None:
        self.roles = replace(self.roles, **roles)

    def any_set(self, roles: Sequence[str]) -> bool:
        return any(getattr(self.roles, role) for role in roles)

    @property
    def free(self) -> list[str]:
        taken = {*self.roles.structural_columns(), *(self.roles.covariates or ())}
        return [column for column in self.columns if column not in taken]

    def first(self, role: str, fits: Callable[[str], bool]) -> str | None:
        if getattr(self.roles, role) is not None:
            return getattr(self.roles, role)
        return next(filter(fits, vocabulary.candidates(role, self.free)), None)

    def pick(self, role: str, fits: Callable[[str], bool]) -> None:
        self.set(**{role: self.first(role, fits)})

    def numeric(self, column: str) -> bool:
        return is_numeric(self.patients, column) and not self.patients.rows(column).table.blank(column).all()

    def mostly_constant(self, column: str) -> bool:
        """A stray edit must not hide a column from the guess: it is better refused, with its row."""
        return self.patients.share_varying(column) < 0.1

    def timing(self, column: str) -> bool:
        return self.patients.share_varying(column) > 0.5

    def levels(self, column: str) -> int:
        return len({text.casefold() for text in self.patients.rows(column).table.text(column)[1]})

    def values(self, column: str) -> Array:
        return self.patients.rows(column, prefer_costs=True).table.try_numbers(column)[0]

    def arm_and_follow_up(self) -> None:
        self.pick("treatment", lambda column: self.mostly_constant(column) and self.levels(column) <= 8)
        if self.roles.time == "" or self.roles.event == "":
            return
        time = self.first("time", lambda c: self.numeric(c) and self.mostly_constant(c) and self.levels(c) > 2)
        self.set(time=time)
        event = self.first("event", lambda column: self.mostly_constant(column) and self.levels(column) <= 4)
        if time:
            self.set(event=event)

    def costs(self) -> None:
        if not self.roles.cost and self.roles.cost_columns is None and not self.repeats:
            self.set(cost_columns=self.consecutive(vocabulary.family("cost_columns", self.free)))
        if self.roles.cost_columns:
            return
        self.pick(
            "cost",
            lambda column: self.numeric(column) and (not self.repeats or self.patients.share_varying(column) > 0),
        )
        self.pick("cost", self.numeric)
        if not self.repeats or self.any_set(("interval_end", "visit")):
            return
        start, stop = (self.first(role, self.timing) for role in ("start", "stop"))
        if (start and stop) or self.any_set(("start", "stop")):
            self.set(start=start, stop=stop)
        elif self.roles.visit_times or self.first("utility", self.timing):
            self.pick("visit", self.timing)
        if not self.any_set(_TIMING):
            self.pick("interval_end", self.timing)

    @staticmethod
    def consecutive(family: dict[int, str]) -> tuple[str, ...] | None:
        """A family's columns, if evenly numbered. Number 0 is baseline, not a period."""
        numbers = [number for number in family if number > 0]
        even = len(numbers) > 1 and len(set(np.diff(numbers))) == 1
        return tuple(family[number] for number in numbers) if even else None

    def effects(self) -> None:
        if self.roles.cost_columns:
            if self.roles.effect_columns is None:
                self.set(effect_columns=self.consecutive(vocabulary.family("effect_columns", self.free)))
            if not self.roles.effect_columns and self.roles.utility_columns is None:
                self.utility_family()
        elif self.roles.visit:
            self.pick("utility", self.numeric)
        if not self.any_set(EFFECT_ROLES):
            self.pick("effect", self.numeric)
            column = self.roles.effect
            if column and self.repeats and self.patients.share_varying(column) == 0:
                self.set(effect=None, effect_total=column)

    def utility_family(self) -> None:
        columns = list(vocabulary.family("utility_columns", self.free).values())
        if len(columns) == len(self.roles.cost_columns or ()):
            stem = vocabulary.spaced(columns[0])[0]
            starts = (c for c in self.free if c not in columns and vocabulary.spaced(c).startswith(stem))
            columns = [c for c in starts if vocabulary.is_baseline_utility(c)][:1] + columns
        if len(columns) > len(self.roles.cost_columns or ()):
            self.set(utility_columns=tuple(columns))

    def units(self) -> None:
        roles = self.roles
        if roles.time and roles.time_unit is None:
            self.set(time_unit=unit_in_name(roles.time) or "years")
        time = np.full(len(self.patients), np.inf)
        with suppress(InputError):  # loading reports it
            if roles.time:
                time = self.patients.numbers(roles.time) * YEARS_PER_UNIT[self.roles.time_unit or "years"]
        timing = roles.interval_end or roles.stop
        if timing and roles.interval_unit is None:
            default = unit_in_name(timing) or self.roles.time_unit or "years"
            self.set(interval_unit=(roles.interval_end and self.evident_unit(time, default)) or default)
        columns = roles.cost_columns or roles.effect_columns
        if columns and roles.period is None and not roles.visit_times:
            self.set(period=self.evident_period(columns, time))
        visits = len(roles.utility_columns or ())
        if self.roles.period and roles.visit_times is None and visits == len(roles.cost_columns or ()) + 1 > 1:
            self.set(visit_times=tuple(self.roles.period * visit for visit in range(visits)))

    def evident_unit(self, time: Array, default: str) -> str | None:
        timing, cost = self.roles.interval_end or "", self.roles.cost
        rows = self.patients.rows(timing, prefer_costs=True)
        if not cost or cost not in rows.table.columns:
            return None
        ends = self.values(timing)
        used = (rows.patient >= 0) & (ends > 0) & (np.nan_to_num(self.values(cost)) != 0)
        last = np.zeros(len(time))
        np.maximum.at(last, rows.patient[used], ends[used])
        boundaries = np.unique(np.append(ends[used], 0.0))
        return fitting_scale(last, boundaries, time, {default: YEARS_PER_UNIT[default]} | YEARS_PER_UNIT)

    def evident_period(self, columns: Sequence[str], time: Array) -> float | None:
        rows = self.patients.rows(columns[0], prefer_costs=True)
        if len(rows.table) * len(columns) > limits.MAX_PATIENT_INTERVALS or not set(columns) <= set(rows.table.columns):
            return None
        numbers = list(vocabulary.family("cost_columns", columns))
        if (unit := unit_in_name(columns[0])) and len(numbers) > 1:
            return YEARS_PER_UNIT[unit] * (numbers[1] - numbers[0])
        boundaries = np.arange(len(columns) + 1.0)
        last = last_recorded(np.column_stack([self.values(column) for column in columns]), boundaries)
        return fitting_scale(last, boundaries, time[rows.patient], {period: period for period in PERIOD_NAMES})

    def cluster(self) -> None:
        """A site is a cluster when it decides the arm."""

        def decides_arm(column: str) -> bool:
            with suppress(InputError):
                site, arm = (self.patients.labels(name)[0] for name in (column, self.roles.treatment or ""))
                arms = pd.Series(arm).groupby(site).nunique()
                return bool(arms.max() == 1 and 4 <= len(arms) < len(self.patients))
            return False

        if self.roles.treatment:
            self.pick("cluster", decides_arm)

    def covariates(self) -> dict[str, str]:
        outcomes = pd.DataFrame(
            {
                column: self.patients.first_numbers(column)
                for role in ("time", "event", "cost", "effect", "effect_total", "treatment")
                if (column := getattr(self.roles, role))
            }
        ).rank()
        reasons = {column: self.objection(column, outcomes) for column in self.free}
        wanted = [column for column, reason in reasons.items() if reason is None]
        wanted += [*(self.roles.utility_columns or ())[:1], *baseline_covariates(self.roles)]
        wanted += [*(self.roles.tailor or ()), *(self.roles.modifiers or ())]
        self.set(covariates=tuple(dict.fromkeys(wanted)))
        if self.roles.categorical is None and (sites := vocabulary.candidates("cluster", wanted)):
            self.set(categorical=tuple(site for site in sites if self.levels(site) <= limits.MAX_LEVELS))
        return {column: reason for column, reason in reasons.items() if reason and column not in wanted}

    def objection(self, column: str, outcomes: pd.DataFrame) -> str | None:
        site = bool(vocabulary.candidates("cluster", [column]))
        if not site and (reason := vocabulary.why_not_covariate(column)):
            return reason
        if not self.mostly_constant(column):
            return "changes within a patient"
        if column not in self.patients.files[0].table.columns:
            return "in the cost file"
        if not is_numeric(self.patients, column):
            if self.levels(column) < 2:
                return "the same for everyone"
            return "an id, date or note" if looks_like_id(self.patients, column) else None
        values = pd.Series(self.patients.first_numbers(column))
        if values.nunique() < 2:
            return "the same for everyone"
        if looks_like_id(self.patients, column) or (site and values.nunique() > limits.MAX_LEVELS):
            return "an id, date or note"
        ranks = values.rank()
        for name, outcome in outcomes.items():
            both = (ranks.notna() & outcome.notna()).to_numpy()
            a, b = ranks.to_numpy()[both], outcome.to_numpy()[both]
            if len(a) > 10 and a.std() > 0 and b.std() > 0 and abs(np.corrcoef(a, b)[0, 1]) > _TRACKS_OUTCOME:
                return f"nearly a copy of '{name}'"
        return None

"""The units of follow-up and of the records. One that nothing shows stays None, and is asked for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import YEARS_PER_UNIT, Roles
from ceitr_core.columns.units import (
    PERIOD_NAMES,
    confirms_years,
    fitting_scale,
    last_recorded,
    stated_unit,
    unit_in_name,
)
from ceitr_core.columns.visits import evenly_numbered, times_in, times_of_visits, visit_in
from ceitr_core.common import Array, InputError
from ceitr_core.files import limits
from ceitr_core.files.table import all_columns

_SAME_SPAN = 3.5  # no two units are closer than a month and a quarter, or a quarter and a year


def guess_times(patients: Patients, roles: Roles, horizon: float | None) -> Roles:
    """The unit of follow-up, and then those of the records, which may be told from it."""
    roles = _times_from_names(patients, roles)
    if roles.time and roles.time_unit is None:
        roles = replace(roles, time_unit=_unit_of(patients, roles.time) or _unstated_unit(patients, roles, horizon))
    time = np.full(len(patients), np.inf)
    with suppress(InputError):  # loading reports it
        if roles.time and roles.time_unit:
            time = patients.numbers(roles.time) * YEARS_PER_UNIT[roles.time_unit]
    if (roles.interval_end or roles.stop) and roles.interval_unit is None:
        roles = replace(roles, interval_unit=_unit_of_records(patients, roles, time, horizon))
    columns = roles.cost_columns or roles.effect_columns
    if columns and roles.period is None and not roles.visit_times and evenly_numbered(columns):
        roles = replace(roles, period=_evident_period(patients, columns, time))
    visits = len(roles.utility_columns or ())
    if roles.period and roles.visit_times is None and visits == len(roles.cost_columns or ()) + 1 > 1:
        roles = replace(roles, visit_times=tuple(roles.period * visit for visit in range(visits)))
    if roles.followed_until is None and not roles.unquestioned and horizon and np.isnan(time).any():
        # Survivors' times may be blank. A horizon just past the last death says when the study ended.
        ends_study = np.nanmax(time, initial=0) <= 1.001 * horizon <= 1.2 * np.nanmax(time, initial=0)
        roles = replace(roles, followed_until=horizon if ends_study and _only_deaths_timed(patients, roles) else None)
    return roles


def _only_deaths_timed(patients: Patients, roles: Roles) -> bool:
    if not (roles.event and roles.time):
        return False
    events, blank = patients.labels(roles.event)[0], np.isnan(patients.numbers(roles.time))
    return not np.isin(events[blank], events[~blank]).any()


def _unit_of(patients: Patients, column: str) -> str | None:
    return stated_unit(patients.rows(column).table, column)


def _times_from_names(patients: Patients, roles: Roles) -> Roles:
    """The period or the visits' times, where the names of columns or visits give their unit."""
    if roles.period is not None or roles.visit_times is not None:
        return roles
    ends = times_in(roles.cost_columns or roles.effect_columns or ())
    if ends and np.allclose(np.diff([0, *ends]), ends[0]):
        roles = replace(roles, period=ends[0])
    if roles.utility_columns and (later := times_in(roles.utility_columns[1:])):
        first = visit_in(roles.utility_columns[0])
        return replace(roles, visit_times=(first.order if first else 0, *later))
    if roles.visit:
        table = patients.rows(roles.visit, prefer_costs=True).table
        return replace(roles, visit_times=times_of_visits(table.text(roles.visit)[1], stated_unit(table, roles.visit)))
    return replace(roles, visit_times=(0, *(end for end in ends if end))) if ends and not roles.period else roles


def _qalys(patients: Patients, roles: Roles) -> Array | None:
    """Each patient's QALYs in all, whether or not they are the effect."""
    columns = all_columns([rows.table for rows in patients.files])
    named = [name for name in columns if vocabulary.names_qalys(name) and not vocabulary.is_from_before(name)]
    chosen = [name for name in roles.effect_columns or [roles.effect_column] if name in named]
    added = chosen or vocabulary.family("effect_columns", named) or named[:1]
    total = sum(map(patients.totals, added), np.zeros(len(patients)))
    return total if total.any() else None


def _unstated_unit(patients: Patients, roles: Roles, horizon: float | None) -> str | None:
    """Years, if the QALYs, the periods of the costs or the horizon show it."""
    recorded = max(roles.visit_times or (0,)) or (roles.period or 0) * len(roles.cost_columns or ())
    time = patients.first_numbers(roles.time or "")
    if (timing := roles.interval_end or roles.stop) and (unit := roles.interval_unit or _unit_of(patients, timing)):
        recorded = np.nanmax(patients.by_row(timing), initial=0) * YEARS_PER_UNIT[unit]
        if roles.interval_end and _evident_unit(patients, roles, time, unit) == unit:
            return "years"
    return "years" if confirms_years(time, _qalys(patients, roles), recorded or None, horizon) else None


def _unit_of_records(patients: Patients, roles: Roles, time: Array, horizon: float | None) -> str | None:
    timing = roles.interval_end or roles.stop or ""
    stated, ends = _unit_of(patients, timing), np.nan_to_num(patients.by_row(timing))
    if roles.interval_end and (evident := _evident_unit(patients, roles, time, stated or roles.time_unit or "years")):
        return evident
    if stated or not ends.any():
        return stated or roles.time_unit or "years"
    if roles.time_unit and np.isfinite(time).any():  # that of the follow-up, if they then span about the same time
        span = np.quantile(ends, 0.99) * YEARS_PER_UNIT[roles.time_unit] / (np.nanmax(time) or 1.0)
        return roles.time_unit if 1 / _SAME_SPAN < span < _SAME_SPAN else None
    last = np.zeros(len(patients) + 1)
    np.maximum.at(last, patients.rows(timing, prefer_costs=True).patient, ends)
    return "years" if not roles.time and confirms_years(last[:-1], _qalys(patients, roles), None, horizon) else None


def _evident_unit(patients: Patients, roles: Roles, time: Array, default: str) -> str | None:
    timing, cost = roles.interval_end or "", roles.cost
    rows = patients.rows(timing, prefer_costs=True)
    if not cost or cost not in rows.table.columns:
        return None
    ends = patients.by_row(timing)
    used = (rows.patient >= 0) & (ends > 0) & (np.nan_to_num(patients.by_row(cost)) != 0)
    last = np.zeros(len(time))
    np.maximum.at(last, rows.patient[used], ends[used])
    boundaries = np.unique(np.append(ends[used], 0.0))
    return fitting_scale(last, boundaries, time, {default: YEARS_PER_UNIT[default]} | YEARS_PER_UNIT)


def _evident_period(patients: Patients, columns: Sequence[str], time: Array) -> float | None:
    rows = patients.rows(columns[0], prefer_costs=True)
    if len(rows.table) * len(columns) > limits.MAX_PATIENT_INTERVALS or not set(columns) <= set(rows.table.columns):
        return None
    first, second = (visit_in(column) for column in [*columns, ""][:2])
    if first and second and (unit := unit_in_name(columns[0])):  # calendar years, or periods counted from 0
        return YEARS_PER_UNIT[unit] * (second.number - first.number)
    boundaries = np.arange(len(columns) + 1.0)
    last = last_recorded(np.column_stack([patients.by_row(column) for column in columns]), boundaries)
    return fitting_scale(last, boundaries, time[rows.patient], {period: period for period in PERIOD_NAMES})

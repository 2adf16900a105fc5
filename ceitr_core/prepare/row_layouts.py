"""Layouts that are rewritten into ones that we read: factorial arms, REDCap's events and counting-process rows."""

import re

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.codings import NO, YES, names_a_control
from ceitr_core.columns.units import stated_unit
from ceitr_core.columns.visits import is_baseline
from ceitr_core.common import Answer, Array, ChoiceNeeded, InputError, Notice, counted, doubt
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import as_spelled, quoted
from ceitr_core.prepare.tables_and_roles import Sheets

LAST_ROW = " (last row)"
_REDCAP_ARM = re.compile(r"(?:_| ?\()arm[ _](\d+)(?::.*)?\)?$", re.IGNORECASE)
_ENTRY = re.compile(r"enrol+ment|randomi[sz]ation|inclusion", re.IGNORECASE)


def _texts(sheets: Sheets, column: str) -> Array:
    return sheets.table(column).mapped(column, str, None)


def from_factors(sheets: Sheets) -> None:
    """With `--treatment drug,diet`, add a column of that name whose arms are the factors' combinations."""
    name = " ".join((sheets.roles.treatment or "").split())
    if "," not in name or as_spelled(sheets.columns, name):
        return
    factors = sheets.spelled(map(str.strip, name.split(",")), "treatment")
    position = sheets.position(factors[0])
    values = pd.DataFrame({factor: _texts(sheets, factor) for factor in factors if sheets.position(factor) == position})
    if len(values.columns) < len(factors):
        raise InputError(f"The factors {quoted(factors)} must be different columns of one file (--treatment).")

    def arm(levels: tuple[str | None, ...]) -> str | None:
        if None in levels:
            return None
        given = [
            factor if value_key(str(level)) in YES else f"{factor}: {level}"
            for factor, level in zip(factors, levels, strict=True)
            if value_key(str(level)) not in NO and not names_a_control(str(level))
        ]
        return " + ".join(given) or "Control"

    rows = list(values.itertuples(index=False, name=None))
    arms = {levels: arm(levels) for levels in set(rows)}
    sheets.add(position, {",".join(factors): np.array([arms[levels] for levels in rows], dtype=object)})
    sheets.set(treatment=",".join(factors))


def from_redcap(sheets: Sheets) -> None:
    """An event such as '6_months_arm_1' is the visit '6_months', and may name the arm too."""
    column = next((c for c in sheets.columns if vocabulary.spaced(c) in ("redcap event name", "event name")), None)
    if column is None:
        return
    position, (codes, events) = sheets.position(column), sheets.table(column).text(column)
    suffixes = [_REDCAP_ARM.search(event) for event in events]
    if not all(suffixes):
        return
    visits = [_REDCAP_ARM.sub("", event) for event in events]
    if not any(map(is_baseline, visits)):
        visits = ["baseline" if _ENTRY.search(visit) else visit for visit in visits]
    added = {column: np.array([*visits, None], dtype=object)[codes]}
    arms = [suffix[1] for suffix in suffixes if suffix]
    if len(set(arms)) > 1 and not vocabulary.candidates("treatment", sheets.columns):
        added["arm"] = np.array([*arms, None], dtype=object)[codes]
    sheets.add(position, added)
    if sheets.roles.visit is None and len(set(visits)) > 1 and not (sheets.roles.interval_end or sheets.roles.stop):
        sheets.set(visit=column)


def from_counting_process(sheets: Sheets) -> None:
    """With rows of (start, stop, event), follow-up ends at a patient's last stop, with that row's event."""
    roles = sheets.roles
    if not roles.id or roles.time == "" or roles.event == "" or roles.last_date:
        return
    patients = sheets.patients()

    def column_for(role: str, named: str | None) -> str | None:
        if named:
            named = named.removesuffix(LAST_ROW)
            return sheets.spelled([named], role)[0] if as_spelled(sheets.columns, named) else None
        return next((c for c in vocabulary.candidates(role, sheets.columns) if patients.share_varying(c) > 0), None)

    start, event = column_for("start", roles.start), column_for("event", roles.event)
    stop = column_for("stop", roles.time or roles.stop)
    if not (start and stop and event) or patients.share_varying(stop) < 0.5:
        return
    if not roles.time and any(patients.share_varying(c) < 0.1 for c in vocabulary.candidates("time", sheets.free)):
        return
    position, table = sheets.position(stop), sheets.table(stop)
    if not (start in table.columns and event in table.columns) or table.try_numbers(stop)[1].any():
        return
    patient, ends = patients.files[position].patient, table.numbers(stop)
    last = pd.Series(np.nan_to_num(ends, nan=-np.inf)).groupby(patient).transform("idxmax").to_numpy()
    events, earlier = _texts(sheets, event), (last != np.arange(len(table))) & (patient >= 0)
    usual = pd.Series(events[earlier]).mode()
    fix = "Death ends follow-up, so it belongs in the last row. If this is another event, name the right --event."
    table.refuse(
        event, earlier & pd.notna(events) & ~np.isin(events, usual[:1]), "has an event before a patient's last row", fix
    )
    sheets.add(position, {stop + LAST_ROW: ends[last], event + LAST_ROW: events[last]})
    unit = roles.time_unit or roles.interval_unit or stated_unit(table, stop)
    sheets.set(time=stop + LAST_ROW, event=event + LAST_ROW, start=start, stop=stop, time_unit=unit)
    first = pd.Series(table.numbers(start)).groupby(patient).min().to_numpy()
    if late := late_entry(start, first, np.nanmax(ends)):
        sheets.notices.append(late)


def late_entry(column: str, first: Array, longest: float) -> Notice | None:
    """`first` is when each patient's follow-up begins. Day 1, or the first 2% of follow-up, is the start."""
    counts_from_one = np.nanmin(first) == 1
    late = int((first > max(0.02 * longest, 1.0 * counts_from_one)).sum())
    if late <= 0.01 * len(first):
        return None
    return doubt(
        "late_entry",
        f"For {counted(late, 'patient')}, '{column}' begins after time zero. They could not have died before they "
        "entered, which would pass for longer survival, and CEITR cannot allow for late entry. Count each patient's "
        "times from the day that their arm was decided, and include everyone from that day.",
    )


def ask_for_start_and_stop(sheets: Sheets) -> None:
    """A follow-up time that changes within a patient is a stop, if another column holds each row's start."""
    roles = sheets.roles
    if not (roles.id and roles.time and as_spelled(sheets.columns, roles.time)) or roles.start:
        return
    [stop], patients = sheets.spelled([roles.time], "time"), sheets.patients()
    if patients.share_varying(stop) < 0.5:
        return
    table, patient = sheets.table(stop), patients.rows(stop).patient
    ends = pd.Series(table.try_numbers(stop)[0]).sort_values()
    before = ends.groupby(patient[ends.index]).shift().dropna()
    for start in (column for column in table.columns[:100] if column != stop):
        if np.isclose(table.try_numbers(start)[0][before.index], before).mean() > 0.8:
            raise ChoiceNeeded(
                f"Column '{stop}' changes within a patient, and each row's '{start}' is the '{stop}' of the row "
                f"before. If the rows are spans of follow-up, say so with --start {start} --stop {stop}.",
                "start",
                stand_in=start,
                answers=[Answer("They are spans of follow-up", start=start, stop=stop)],
            )


def ask_for_endpoint(sheets: Sheets) -> None:
    """With a row per patient and endpoint, such as recurrence and death, only the user knows which is death."""
    roles = sheets.roles
    if not roles.id or roles.time == "" or roles.event == "" or roles.visit or roles.interval_end or roles.stop:
        return
    patients, table = sheets.patients(), sheets.tables[0]
    if len(table) not in range(2 * len(patients), 5 * len(patients), len(patients)):
        return
    varying = [column for column in table.columns[:100] if patients.share_varying(column) > 0]
    outcomes = [
        sheets.spelled([named], role) if (named := getattr(roles, role)) else vocabulary.candidates(role, varying)
        for role in ("time", "event")
    ]
    others = [column for column in varying if column not in (*outcomes[0], *outcomes[1])]
    if len(others) != 1 or not all(set(columns) & set(varying) for columns in outcomes):
        return
    if len(endpoints := sorted(table.text(others[0])[1])) * len(patients) == len(table):
        raise ChoiceNeeded(
            f"Each patient has a row for each value of '{others[0]}' ({quoted(endpoints)}), as if for several "
            "endpoints. Keep the rows of overall survival with --where.",
            "where",
            [f"{others[0]}={endpoint}" for endpoint in endpoints],
        )

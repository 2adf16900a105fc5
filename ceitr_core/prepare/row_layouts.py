"""Layouts that are rewritten into ones that we read: factorial arms, REDCap's events and counting-process rows."""

import re

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.codings import NO, YES, names_a_control
from ceitr_core.columns.units import stated_unit
from ceitr_core.columns.visits import is_baseline
from ceitr_core.common import Array, ChoiceNeeded, InputError, counted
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
    if late := (pd.Series(table.numbers(start)).groupby(patient).min() > 1).sum():
        sheets.note(
            "late_entry",
            f"For {counted(late, 'patient')}, '{start}' begins after time zero. They count as followed from zero, "
            "which overstates survival if they could not have died before.",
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

"""Follow-up, and the times of bills, from calendar dates."""

import re

import numpy as np

from ceitr_core.columns import vocabulary
from ceitr_core.columns.codings import YES
from ceitr_core.columns.dates import date_order, day_numbers, is_date, is_serial_date
from ceitr_core.columns.roles import DATE_ROLES, EFFECT_ROLES, YEARS_PER_UNIT, flag
from ceitr_core.common import Answer, Array, ChoiceNeeded, InputError, counted
from ceitr_core.files.table import quoted
from ceitr_core.prepare.tables_and_roles import Sheets

FOLLOW_UP, DIED = "years from entry", "died (from date)"
_DAY = YEARS_PER_UNIT["days"]
_MEANINGS = {"entry_date": "entry to the study", "last_date": "last contact", "death_date": "death"}


def from_dates(sheets: Sheets) -> None:
    """Add the follow-up that the dates give, and turn dated bills into years from entry."""
    for role in DATE_ROLES:
        if name := getattr(sheets.roles, role):
            sheets.set(**{role: sheets.spelled([name], role)[0]})
    dates = [
        column
        for column in sheets.columns
        if is_date(sheets.table(column), column) or is_serial_date(sheets.table(column), column)
    ]
    bills = _bill_dates(sheets, dates)
    _guess(sheets, [column for column in dates if column not in bills], needed=bool(bills))
    roles = sheets.roles
    named = [name for role in DATE_ROLES if (name := getattr(roles, role))]
    if not named and not bills:
        return
    if not roles.entry_date:
        raise _which("entry_date", dates or sheets.columns)
    columns = [(sheets.table(name), name) for name in dict.fromkeys([*named, *bills])]
    sheets.set(date_order=roles.date_order or date_order(columns))
    days = dict(zip((name for _, name in columns), day_numbers(columns, sheets.roles.date_order), strict=True))
    if roles.last_date or roles.death_date:
        _follow_up(sheets, days)
    if bills:
        _bills(sheets, days, bills)


def _which(role: str, columns: list[str]) -> ChoiceNeeded:
    return ChoiceNeeded(
        f"Which column holds the date of {_MEANINGS[role]}? Name it with {flag(role)}. It may be {quoted(columns, 8)}.",
        role,
        columns,
    )


def _guess(sheets: Sheets, dates: list[str], needed: bool) -> None:
    """Dates are guessed only where something rests on them: no other follow-up or effect, or dated bills."""
    roles, others = sheets.roles, [column for column in sheets.free if column not in dates]
    found = {role: vocabulary.candidates(role, [c for c in dates if c in sheets.free]) for role in DATE_ROLES}
    timed = roles.time is not None or all(vocabulary.candidates(role, others) for role in ("time", "event"))
    has_effect = any(getattr(roles, role) for role in EFFECT_ROLES) or vocabulary.names_an_effect(others)
    begun = any(getattr(roles, role) for role in DATE_ROLES)
    if not (needed or begun or (not timed and not has_effect and (found["last_date"] or found["death_date"]))):
        if all(found.values()) and not timed:
            named = {role: columns[0] for role, columns in found.items()}
            sheets.ask(
                "dates_unused",
                f"Do {quoted(named.values())} give each patient's follow-up? If so, name them with --entry-date, "
                "--last-date and --death-date, so that those who left early count as censored. If every patient's "
                "outcomes are complete, use --time ''.",
                Answer("They give the follow-up", **named),
                Answer("The outcomes are complete", time=""),
            )
        return
    for role in DATE_ROLES[: 1 if timed and roles.time != FOLLOW_UP else 3]:
        if getattr(roles, role) is None and len(found[role]) > 1:
            raise _which(role, found[role])
        if getattr(roles, role) is None and found[role]:
            sheets.set(**{role: found[role][0]})


def _follow_up(sheets: Sheets, days: dict[str, Array]) -> None:
    """From entry to death if there is a date for it, and otherwise to the last contact."""
    roles = sheets.roles
    if roles.time not in (None, "", FOLLOW_UP):
        raise InputError(f"Give the follow-up either as '{roles.time}' (--time), or by --last-date and --death-date.")
    if not roles.last_date:
        raise _which("last_date", sheets.free)
    position = sheets.position(roles.last_date)

    def beside_last(column: str) -> Array:
        return sheets.in_rows_of(position, days[column], sheets.position(column))

    entry, end = beside_last(roles.entry_date or ""), days[roles.last_date]
    for column in filter(None, (roles.last_date, roles.death_date)):
        own_entry = sheets.in_rows_of(sheets.position(column), entry, position)
        sheets.table(column).refuse(column, days[column] < own_entry, f"is before '{roles.entry_date}'", "Correct one.")
    added = {}
    if roles.death_date:
        death = beside_last(roles.death_date)
        end, added[DIED] = np.where(np.isnan(death), end, death), 1.0 * ~np.isnan(death)
        if roles.event in (None, "", DIED):
            _check_deaths_are_dated(sheets, position, added[DIED])
            sheets.set(event=DIED, died=None)
    sheets.add(position, added | {FOLLOW_UP: (end - entry) * _DAY})
    sheets.set(time=FOLLOW_UP, time_unit="years")


def _check_deaths_are_dated(sheets: Sheets, position: int, dated: Array) -> None:
    """A patient whom another column calls dead must not pass for a survivor because their date is blank."""
    for column in (c for c in sheets.free if re.fullmatch(r"died|dead|death|deceased|dthfl", vocabulary.spaced(c))):
        dead = sheets.table(column).holds(column, YES)
        undated = dead & (sheets.in_rows_of(sheets.position(column), dated, position) == 0)
        fix = "Fill in the dates or, to take the last contact as the day of death, name this column with --event."
        sheets.table(column).refuse(column, undated, f"has deaths with no '{sheets.roles.death_date}'", fix)


def _bill_dates(sheets: Sheets, dates: list[str]) -> list[str]:
    """The start and the end of each bill, if those are dates. They are one column if a bill has one date."""
    roles = sheets.roles
    if named := [
        *sheets.spelled(filter(None, [roles.start]), "start"),
        *sheets.spelled(filter(None, [roles.stop]), "stop"),
    ]:
        return [named[0], named[-1]] if named[0] in dates else []
    if not dates or not roles.id or roles.interval_end or roles.visit or roles.visit_times or roles.stop == "":
        return []
    patients = sheets.patients()
    varying = [column for column in sheets.free if patients.share_varying(column) > 0.5]
    undated = [column for column in varying if column not in dates]
    if any(vocabulary.candidates(role, undated) for role in ("interval_end", "stop", "visit", "utility")):
        return []
    varying = [column for column in varying if column in dates]
    start, stop = (vocabulary.candidates(role, varying) for role in ("bill_start", "bill_stop"))
    if len(varying) > 1 and not len(start) == len(stop) == 1:
        raise ChoiceNeeded(f"Which of {quoted(varying)} dates each bill? Name it with --start.", "start", varying)
    return [start[0], stop[0]] if len(varying) > 1 else varying * 2


def _bills(sheets: Sheets, days: dict[str, Array], bills: list[str]) -> None:
    first, last = bills
    position, entry_column = sheets.position(first), sheets.roles.entry_date or ""
    if sheets.position(last) != position:
        raise InputError(f"Columns '{first}' and '{last}' must be in the same file.")
    entry = sheets.in_rows_of(position, days[entry_column], sheets.position(entry_column))
    sheets.tables[position].refuse(last, days[last] < days[first], f"is before '{first}'", "Correct one.")
    start, stop = days[first] - entry, np.where(np.isnan(days[last]), days[first], days[last]) - entry
    # A patient with no date of entry has no follow-up, and is left out; their bills need no time.
    start, stop = (np.where(np.isnan(entry) & ~np.isnan(days[first]), 0.0, each) for each in (start, stop))
    sheets.add(position, {first: np.maximum(start, 0) * _DAY, last: np.maximum(stop, 0) * _DAY})
    sheets.set(start=first, stop=last, interval_unit="years")
    if (spanning := ((start < 0) & (stop >= 0)).sum()) > 0:
        sheets.note(
            "bills_spanning_entry",
            f"{counted(spanning, 'bill')} began before '{entry_column}' and ended after it, and counted in full.",
        )
    if (early := stop < 0).any():
        table, patient = sheets.tables[position], sheets.patients().files[position].patient
        only_early = ~np.isin(patient, patient[~early]) & (position == 0)
        table.refuse(
            last,
            only_early,
            f"is before '{entry_column}' in all of a patient's rows",
            "Add a later row with a cost of 0.",
        )
        sheets.tables[position] = table.take(~early)
        sheets.note(
            "bills_before_entry", f"{counted(early.sum(), 'bill')} ended before '{entry_column}', and did not count."
        )

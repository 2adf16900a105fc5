"""CDISC ADaM's conventions for time to an event: AVAL, in the unit of AVALU, and CNSR, which is 0 for the event."""

import re
from dataclasses import replace

from ceitr_core.columns.units import unit_in_name
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import quoted
from ceitr_core.prepare.tables_and_roles import Sheets

_DEATH = re.compile(r"\bos\b|overall surv|death|dth|mortal", re.IGNORECASE)


def from_adam(sheets: Sheets) -> None:
    """Settle the follow-up of a table that has both AVAL and CNSR, unless the user chose another."""
    named = {column.upper(): column for column in sheets.columns}
    roles = sheets.roles
    if not {"AVAL", "CNSR"} <= set(named) or (roles.time is not None and roles.time.upper() != "AVAL"):
        return
    table = sheets.table(named["AVAL"])

    def texts(name: str) -> list[str]:
        return table.text(named[name])[1] if named.get(name) in table.columns else []

    key = "PARAMCD" if texts("PARAMCD") else "PARAM"
    if len(endpoints := texts(key)) > 1:
        raise ChoiceNeeded(
            f"Column '{named[key]}' holds {len(endpoints)} endpoints: {quoted(endpoints)}. Keep the rows of overall "
            "survival with --where.",
            "where",
            [f"{named[key]}={endpoint}" for endpoint in endpoints],
        )
    if endpoint := " ".join(dict.fromkeys(endpoints + texts("PARAM"))):  # it says what the years are
        label = endpoint if _DEATH.search(endpoint) else f"Event-free time: {endpoint}"
        sheets.tables[sheets.position(named["AVAL"])] = replace(table, labels=table.labels | {named["AVAL"]: label})
    units = {unit_in_name(text) for text in texts("AVALU") or texts("PARAM")}
    if len(units) > 1 and "AVALU" in named:
        codes = table.text(named["AVALU"])[0]
        table.refuse(named["AVALU"], codes > 0, "has more than one unit", "Give every time in the same unit.")
    sheets.set(time=named["AVAL"], time_unit=roles.time_unit or next(iter(units), None))
    if roles.event is None or roles.event.upper() == "CNSR":
        anyone_died = "0" in map(value_key, texts("CNSR"))
        sheets.set(event=named["CNSR"], died=roles.died or ("0" if anyone_died else None))

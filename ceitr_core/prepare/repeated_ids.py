"""Why one id has rows in several arms: each site numbers its own patients, or the trial is a crossover."""

import re

import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.cells import natural_key
from ceitr_core.files.table import Table
from ceitr_core.prepare.tables_and_roles import Sheets

_PERIOD = re.compile(r"\b(period[eo]?|phase|stage|occasion|visit|time)\b")
_MOST_COLUMNS = 100


def ask_about_repeated_ids(sheets: Sheets) -> None:
    table, roles = sheets.tables[0], sheets.roles
    if not roles.id or len(table.text(roles.id)[1]) == len(table):
        return
    named = sheets.spelled([roles.treatment], "treatment") if roles.treatment else ()
    arms = [c for c in named or vocabulary.candidates("treatment", table.columns) if c in table.columns]
    if not arms:
        return
    patients, others = sheets.patients(), [c for c in table.columns[:_MOST_COLUMNS] if c not in (roles.id, *arms)]
    sites, changing = vocabulary.candidates("cluster", others), min(map(patients.share_varying, arms))
    if changing < 0.1:  # sites may still deal out the arms alike
        if (site := _separating(table, roles.id, sites)) and _nothing_else_is_shared(patients, others):
            raise _numbered_within(roles.id, site)
        return
    few_levels = [column for column in others if 1 < patients.level_count(column) <= len(table) / 4]
    periods = [c for c in few_levels if c not in sites and patients.level_count(c) <= patients.level_count(arms[0]) + 2]
    periods.sort(key=lambda column: not _PERIOD.search(vocabulary.spaced(column)))
    period = _separating(table, roles.id, periods, arms[0]) if changing > 0.8 else None
    if period and (_PERIOD.search(vocabulary.spaced(period)) or not _nothing_else_is_shared(patients, others)):
        raise _crossover(table, roles.id, arms[0], period)
    elsewhere = few_levels if _nothing_else_is_shared(patients, others) else []
    if site := _separating(table, roles.id, [*sites, *elsewhere], arms[0]):
        raise _numbered_within(roles.id, site)


def _separating(table: Table, id_column: str, columns: list[str], arm: str | None = None) -> str | None:
    """The first of `columns` that, with the id, leaves one row in each group; or failing that, one `arm`."""
    ids = table.text(id_column)[0]
    pairs = {column: pd.DataFrame({"id": ids, "by": table.text(column)[0]}) for column in columns}
    if found := next((column for column, pair in pairs.items() if not pair.duplicated().any()), None):
        return found
    for column, pair in pairs.items() if arm else ():
        if len(pair.assign(arm=table.text(arm or "")[0]).drop_duplicates()) == len(pair.drop_duplicates()):
            return column
    return None


def _nothing_else_is_shared(patients: Patients, columns: list[str]) -> bool:
    """The rows of one person would share an age or a sex."""
    return all(patients.share_varying(column) > 0.1 for column in columns if patients.level_count(column) > 1)


def _numbered_within(id_column: str, site: str) -> ChoiceNeeded:
    both = f"{site},{id_column}"
    return ChoiceNeeded(
        f"The ids in column '{id_column}' repeat, as if each '{site}' numbers its own patients. If so, name both "
        f"columns with --id, as '{both}'. If not, give each patient an id of their own.",
        "id",
        [both],
        answer=[both],
        stand_in=both,
    )


def _crossover(table: Table, id_column: str, arm: str, period: str) -> ChoiceNeeded:
    levels = sorted(table.text(period)[1], key=lambda text: (text.casefold() != "first", natural_key(text)))
    choices = [f"{period}={level}" for level in levels]
    return ChoiceNeeded(
        f"This looks like a crossover trial: each '{id_column}' has a different '{arm}' in each '{period}'. CEITR "
        "compares patients who had one arm each, and cannot compare within a patient. To analyse the first period "
        f"as a parallel trial, use --where {choices[0]}.",
        "where",
        choices,
        answer=choices[:1],
    )

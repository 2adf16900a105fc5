"""Reading the covariates of patients to whom a saved rule is applied."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients, Rows, identify
from ceitr_core.common import Array, InputError, Notice, counted
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import Table, find_column, quoted
from ceitr_core.prepare.missing_codes import likely_codes


@dataclass(frozen=True)
class RuleInput:
    """A covariate as a saved rule knows it.

    Attributes:
        levels: Empty for a number.
        first_visit: For a value taken from the baseline visit: its column, the visits' column, and that visit.
    """

    name: str
    levels: tuple[str, ...] = ()
    first_visit: tuple[str, ...] = ()


def read_new_patients(
    table: Table, inputs: Sequence[RuleInput], needed: Array, id_column: str | None
) -> tuple[pd.Index, Array, list[Notice]]:
    """Ids, coded covariates (NaN where missing), and what the user should know of them.

    A covariate that is not `needed` may be absent or unreadable. It is then missing for everyone.
    """
    id_name = _present(table, id_column) or next(iter(vocabulary.candidates("id", table.columns)), None)
    patients = identify([table], id_name)
    if id_name is not None:
        table.refuse(id_name, patients.files[0].patient < 0, "is blank", "Give every row its id.")
    values, notices = np.full((len(patients), len(inputs)), np.nan), []
    for index, wanted in enumerate(inputs):
        try:
            values[:, index], found = _covariate(patients, wanted)
        except InputError:
            if needed[index]:
                raise
            continue
        notices += found if needed[index] else []
    return patients.given_ids(id_name), values, notices


def _covariate(patients: Patients, wanted: RuleInput) -> tuple[Array, list[Notice]]:
    (source, column), notices = _source(patients, wanted), []
    if wanted.levels:
        codes, found = source.labels(column)
        known = {value_key(level): code for code, level in enumerate(wanted.levels)}
        recoded = np.array([*(known.get(value_key(level), np.nan) for level in found), np.nan])
        values = recoded[np.nan_to_num(codes, nan=-1).astype(int)]
        notices += _unseen(wanted, found, recoded[:-1], np.isnan(values) & ~np.isnan(codes))
    else:
        codes = values = source.numbers(column)
        if odd := likely_codes(codes, is_money=bool(vocabulary.cost_columns([column]))):
            message = f"'{column}' holds {odd[0]:.10g}, which was used as a number. If it means missing, blank it."
            notices.append(Notice("likely_missing_code", message))
    if blank := np.isnan(codes).sum():
        message = f"'{column}' is missing for {counted(blank, 'patient')}; the rule decides without it."
        notices.append(Notice("missing_covariates", message))
    return values, notices


def _present(table: Table, name: str | None) -> str | None:
    matches = [column for column in table.columns if column.casefold() == (name or "").casefold()]
    return name if name in matches else next(iter(matches), None)


def _source(patients: Patients, wanted: RuleInput) -> tuple[Patients, str]:
    """The rows and the column that hold the covariate."""
    rows, why = patients.files[0], "which the rule uses"
    if not wanted.first_visit or _present(rows.table, wanted.name):
        return patients, find_column([rows.table], wanted.name, why)
    column, visits, baseline = wanted.first_visit
    if visit_column := _present(rows.table, visits):
        at_baseline = rows.hold(visit_column, baseline)
        patients = Patients(patients.ids, (Rows(rows.table, np.where(at_baseline, rows.patient, -1)),))
    return patients, find_column([rows.table], column, why)


def _unseen(wanted: RuleInput, found: Sequence[str], recoded: Array, affected: Array) -> list[Notice]:
    strangers = [level for level, code in zip(found, recoded, strict=True) if np.isnan(code)]
    if not strangers:
        return []
    if len(strangers) == len(found) > 1:
        raise InputError(
            f"Column '{wanted.name}' holds {quoted(found)}, but the rule knows only {quoted(wanted.levels)}. "
            "Code it as in the data that the rule was learned from."
        )
    message = (
        f"'{wanted.name}' has values that the rule never saw ({quoted(strangers)}) for "
        f"{counted(affected.sum(), 'patient')}. They were treated as missing."
    )
    return [Notice("unseen_levels", message)]

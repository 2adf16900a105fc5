"""Reading the covariates of patients to whom a saved rule is applied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.layouts import baseline_name
from ceitr_core.columns import vocabulary
from ceitr_core.columns.patients import Patients, Rows, identify
from ceitr_core.columns.roles import Roles, codes_for
from ceitr_core.common import Array, InputError, Notice, counted
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import Table, find_column, quoted
from ceitr_core.prepare.eq5d import UTILITY, states_of, valued
from ceitr_core.prepare.filters_and_joins import with_combined_id
from ceitr_core.prepare.missing_codes import as_code, blank_codes, likely_codes
from ceitr_core.prepare.tables_and_roles import Sheets


@dataclass(frozen=True)
class RuleInput:
    """A covariate as a saved rule knows it.

    Attributes:
        levels: Empty for a number.
        first_visit: For a value taken from the baseline visit: its column, the visits' column, and that visit.
        parts: For a cost that was added up: each column, and its price.
        answers, value_set: For a utility that was worked out: the EQ-5D columns, and each state's utility.
        blank: The codes that mean missing in its column.
    """

    name: str
    levels: tuple[str, ...] = ()
    first_visit: tuple[str, ...] = ()
    parts: tuple[tuple[str, float], ...] = ()
    answers: tuple[str, ...] = ()
    value_set: tuple[tuple[str, float], ...] = ()
    blank: tuple[str, ...] = ()

    @property
    def column(self) -> str:
        return self.first_visit[0] if self.first_visit else self.name


def rule_inputs(cohort: Cohort) -> tuple[RuleInput, ...]:
    """The covariates that a rule may use, each with how it comes from a file like the study's."""
    roles, found = cohort.roles, []
    by_visit = {
        baseline_name(column): (column, roles.visit, cohort.first_visit)
        for column in (roles.utility, roles.cost)
        if column and roles.visit and cohort.first_visit
    }
    sums, answers = dict(cohort.summed_from), roles.eq5d_columns or ()
    for name, levels in zip(cohort.covariates.names, cohort.covariates.levels, strict=True):
        plain = RuleInput(name, levels, by_visit.get(name, ()))
        each = replace(
            plain, parts=sums.get(plain.column, ()), blank=tuple(codes_for(plain.column, roles.missing_codes))
        )
        if plain.column.startswith(UTILITY) and roles.value_set:
            first_visit = answers[: len(answers) // len(roles.utility_columns or [name])]
            each = replace(each, answers=first_visit, value_set=roles.value_set)
        found += [each] if name in cohort.tailor else []
    return tuple(found)


def _worked_out(table: Table, wanted: RuleInput) -> Table:
    """The table with the input's codes blanked, and with its column added if only the raw ones are there."""
    sheets, why = Sheets([table], Roles(value_set=wanted.value_set)), f"from which the rule works out '{wanted.column}'"
    if column := _present(table, wanted.name) or _present(table, wanted.column):
        sheets.set(missing_codes=[as_code(column, code) for code in wanted.blank])
        blank_codes(sheets)
    elif wanted.parts:
        amounts = [price * table.numbers(find_column([table], part, why)) for part, price in wanted.parts]
        sheets.add(0, {wanted.column: np.sum(amounts, axis=0)})
    elif wanted.answers:
        columns = [find_column([table], answer, why) for answer in wanted.answers]
        sheets.add(0, {wanted.column: valued(sheets, states_of(sheets, columns), columns)})
    return sheets.tables[0]


def read_new_patients(
    table: Table, inputs: Sequence[RuleInput], needed: Array, id_column: str | None
) -> tuple[pd.Index, Array, list[Notice]]:
    """Ids, coded covariates (NaN where missing), and what the user should know of them.

    A covariate that is not `needed` may be absent or unreadable. It is then missing for everyone.
    """
    table = with_combined_id(table, id_column) if id_column and "," in id_column else table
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
    rows = patients.files[0]
    patients = replace(patients, files=(Rows(_worked_out(rows.table, wanted), rows.patient),))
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

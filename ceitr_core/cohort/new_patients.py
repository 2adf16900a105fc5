"""Reading the covariates of patients to whom a saved rule is applied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import HeldValues
from ceitr_core.cohort.layouts import baseline_name
from ceitr_core.cohort.pooling import Pooling, is_pooled
from ceitr_core.columns import vocabulary
from ceitr_core.columns.codings import FEMALE, MALE, NO, YES
from ceitr_core.columns.patients import Patients, Rows, identify
from ceitr_core.columns.roles import Roles, codes_for
from ceitr_core.common import SMALLEST_GROUP, Array, InputError, Notice, counted, exact, listed
from ceitr_core.files.cells import is_number, value_key
from ceitr_core.files.table import Table, as_spelled, find_column, quoted
from ceitr_core.prepare.eq5d import UTILITY, states_of, valued
from ceitr_core.prepare.filters_and_joins import with_combined_id
from ceitr_core.prepare.missing_codes import as_code, blank_codes, likely_codes
from ceitr_core.prepare.row_layouts import from_redcap
from ceitr_core.prepare.tables_and_roles import Sheets

_MARGIN = 0.25  # of the study's range: new patients may lie a little outside it, but a wrong unit lies far outside
_FEWEST_FOR_A_UNIT = 5  # patients


@dataclass(frozen=True)
class RuleInput:
    """A covariate as a saved rule knows it.

    Attributes:
        levels: Empty for a number.
        first_visit: For a value taken from the baseline visit: its column, the visits' column, and that visit.
        parts: For a cost that was added up: each column, and its price.
        answers, value_set: For a utility that was worked out: the EQ-5D columns, and each state's utility.
        blank: The codes that mean missing in its column.
        extent: For a number, the study's lowest and highest values, rounded outwards so that they are no patient's.
        yes_no: Whether that number was only ever 0 or 1.
        complete: Whether every patient of the study had a value.
        other: The place in `levels` of the study's rare ones, to which any level that is not named goes.
        text_is_blank: Whether text among its numbers means missing, as the study's own stray texts did.
        rare, strays: The rare levels, each with its place in `levels`, and those stray texts. Neither is ever saved.
    """

    name: str
    levels: tuple[str, ...] = ()
    first_visit: tuple[str, ...] = ()
    parts: tuple[tuple[str, float], ...] = ()
    answers: tuple[str, ...] = ()
    value_set: tuple[tuple[str, float], ...] = ()
    blank: tuple[str, ...] = ()
    extent: tuple[float, ...] = ()
    yes_no: bool = False
    complete: bool = False
    other: int | None = None
    text_is_blank: bool = False
    rare: tuple[tuple[str, int], ...] = ()
    strays: tuple[str, ...] = ()

    @property
    def column(self) -> str:
        return self.first_visit[0] if self.first_visit else self.name

    def far_outside(self, values: Array) -> Array:
        """A negative value is, if the study had none. If most are outside, as in another unit, so is each of those."""
        low, high = self.extent or (-np.inf, np.inf)
        outside, margin = (values < low) | (values > high), _MARGIN * (high - low)
        if np.size(values) >= _FEWEST_FOR_A_UNIT and outside.sum() > np.count_nonzero(~np.isnan(values)) / 2:
            return outside
        return (values < (max(low - margin, 0) if low >= 0 else low - margin)) | (values > high + margin)


def _extent(values: Array) -> tuple[float, ...]:
    if not len(values):
        return ()
    held, lowest, highest = HeldValues.of(values), values.min(), values.max()
    step = 10.0 ** np.floor(np.log10(np.ptp(values) or (held.is_rare(lowest) and abs(lowest)) or 1.0) - 0.5)

    def end(steps: float, outwards: int) -> float:
        usual, further = (float(f"{each * step:.12g}") for each in (steps, steps + outwards))
        return further if usual not in (0, 1) and held.is_rare(usual) else usual

    return end(np.floor(lowest / step), -1), end(np.ceil(highest / step), 1)


def stray_texts(cohort: Cohort, column: str) -> tuple[str, ...]:
    """The texts that were blanked in this one column of numbers. Each may be a patient's own, as '<1234' is."""
    covariates, own = cohort.covariates, [code for code in cohort.roles.missing_codes or () if "=" in code]
    is_numeric = any(
        name.casefold() == column.casefold() and not levels
        for name, levels in zip(covariates.names, covariates.levels, strict=True)
    )
    return tuple(code for code in codes_for(column, own) if is_numeric and not is_number(code))


def rule_inputs(cohort: Cohort) -> tuple[RuleInput, ...]:
    """The covariates that a rule may use, with their rare levels pooled."""
    found = []
    for each, pool in zip(study_inputs(cohort), Pooling.for_rule(cohort).pools, strict=True):
        if each.name in cohort.tailor:
            strays = stray_texts(cohort, each.column)
            blank = tuple(code for code in each.blank if code not in strays)
            rare = tuple((each.levels[code], pool.codes[code]) for code in pool.rare)
            each = replace(each, blank=blank, strays=strays, text_is_blank=bool(strays))
            found.append(replace(each, levels=pool.labels, other=pool.other, rare=rare))
    return tuple(found)


def study_inputs(cohort: Cohort) -> tuple[RuleInput, ...]:
    """Every covariate, with all its levels and how it comes from a file like the study's."""
    roles, found = cohort.roles, []
    by_visit = {
        baseline_name(column): (column, roles.visit, cohort.first_visit)
        for column in (roles.utility, roles.cost)
        if column and roles.visit and cohort.first_visit
    }
    sums, answers = dict(cohort.summed_from), roles.eq5d_columns or ()
    covariates = cohort.covariates
    for name, levels, values in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        present = values[~np.isnan(values)]
        each = RuleInput(name, levels, by_visit.get(name, ()), complete=len(present) == len(values))
        each = replace(each, parts=sums.get(each.column, ()), blank=tuple(codes_for(each.column, roles.missing_codes)))
        if not levels:
            each = replace(each, extent=_extent(present), yes_no=bool(np.isin(present, (0, 1)).all()))
        if each.column.startswith(UTILITY) and roles.value_set:
            first_visit = answers[: len(answers) // len(roles.utility_columns or [name])]
            each = replace(each, answers=first_visit, value_set=roles.value_set)
        found.append(each)
    return tuple(found)


def _worked_out(table: Table, wanted: RuleInput) -> Table:
    """The table with the input's codes blanked, and with its column added if only the raw ones are there."""
    sheets, why = Sheets([table], Roles(value_set=wanted.value_set)), f"from which the rule works out '{wanted.column}'"
    if column := as_spelled(table.columns, wanted.name) or as_spelled(table.columns, wanted.column):
        sheets.set(missing_codes=[as_code(column, code) for code in (*wanted.blank, *wanted.strays)])
        blank_codes(sheets)
    elif wanted.parts:
        amounts = [price * table.numbers(find_column([table], part, why)) for part, price in wanted.parts]
        sheets.add(0, {wanted.column: np.sum(amounts, axis=0)})
    elif wanted.answers:
        columns = [find_column([table], answer, why) for answer in wanted.answers]
        sheets.add(0, {wanted.column: valued(sheets, states_of(sheets, columns), columns)})
    return sheets.tables[0]


@dataclass(frozen=True, eq=False)
class NewPatients:
    """The covariates of new patients, as a saved rule reads them.

    Attributes:
        values: Coded covariates, NaN where missing.
        notices: For each covariate, what the user should know of it.
        unread: For those that are absent or unreadable, by their place, the reason. They are missing for everyone.
    """

    ids: pd.Index
    values: Array
    notices: dict[int, list[Notice]]
    unread: dict[int, InputError]
    rows: Rows
    id_name: str | None

    def own_columns(self) -> pd.DataFrame:
        """The file's columns but the id, a row per patient. Any that changes between a patient's rows is left out."""
        by_patient = self.rows.table.frame.drop(columns=self.id_name or []).groupby(self.rows.patient)
        return by_patient.first().loc[:, by_patient.nunique().max() <= 1].reset_index(drop=True)


def read_new_patients(
    table: Table, inputs: Sequence[RuleInput], id_column: str | None, labels: Mapping[str, str] | None = None
) -> NewPatients:
    """A covariate's column may go by its name or by what the screen calls it, which is its label if it has one."""
    from_redcap(sheets := Sheets([table], Roles()))  # so that its baseline visit has the study's name
    [table] = sheets.tables
    table = with_combined_id(table, id_column) if id_column and "," in id_column else table
    id_name = as_spelled(table.columns, id_column or "") or next(iter(vocabulary.candidates("id", table.columns)), None)
    patients = identify([table], id_name)
    if id_name is not None:
        table.refuse(id_name, patients.files[0].patient < 0, "is blank", "Give every row its id.")
    values, notices, unread = np.full((len(patients), len(inputs)), np.nan), {}, {}
    for index, wanted in enumerate(inputs):
        try:
            values[:, index], notices[index] = _covariate(_by_name(patients, wanted, labels or {}), wanted)
        except InputError as error:
            unread[index] = error
    return NewPatients(patients.given_ids(id_name), values, notices, unread, patients.files[0], id_name)


def _by_name(patients: Patients, wanted: RuleInput, labels: Mapping[str, str]) -> Patients:
    """With the covariate's column under its own name, if the file has it only as the screen calls it."""
    rows = patients.files[0]
    if as_spelled(rows.table.columns, wanted.name):
        return patients
    label = labels.get(wanted.name, "")
    shown = (as_spelled(rows.table.columns, each) for each in (label, wanted.name.replace("_", " ")) if each)
    if column := next(filter(None, shown), None):
        return replace(
            patients, files=(Rows(rows.table.with_columns({wanted.name: rows.table.frame[column]}), rows.patient),)
        )
    return patients


def _covariate(patients: Patients, wanted: RuleInput) -> tuple[Array, list[Notice]]:
    rows = patients.files[0]
    patients = replace(patients, files=(Rows(_worked_out(rows.table, wanted), rows.patient),))
    (source, column), notices = _source(patients, wanted), list[Notice]()
    if wanted.text_is_blank:
        source, notices = _without_text(source, column, wanted)
    if wanted.yes_no and not all(map(is_number, source.labels(column)[1])):
        wanted = replace(wanted, levels=("0", "1"))
    if wanted.levels:
        codes, found = source.labels(column)
        recoded, translated = _recoded(wanted, found)
        values = np.append(recoded, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]
        unseen = np.isnan(values) & ~np.isnan(codes)
        notices += translated + _unseen(wanted, found, recoded, unseen)
        values[unseen] = np.nan if wanted.other is None else wanted.other
    else:
        codes = values = source.numbers(column)
        if (far := values[wanted.far_outside(values)]).size:
            message = (
                f"'{column}' is far outside the study's range (about {exact(wanted.extent[0])} to "
                f"{exact(wanted.extent[1])}) for {counted(len(far), 'patient')}. Check its unit "
                "and any code for missing: the study says nothing of such patients."
            )
            notices.append(Notice("outside_range", message, private=f"One such value is {far[0]:.10g}."))
        if odd := likely_codes(codes, is_money=bool(vocabulary.cost_columns([column]))):
            message = f"'{column}' holds {odd[0]:.10g}, which was used as a number. If it means missing, blank it."
            notices.append(Notice("likely_missing_code", message))
    if blank := np.isnan(codes).sum():
        notices.append(Notice("missing_covariates", f"'{column}' is missing for {counted(blank, 'patient')}."))
    return values, notices


def _without_text(patients: Patients, column: str, wanted: RuleInput) -> tuple[Patients, list[Notice]]:
    """With stray text blanked. A column that is mostly text is in another coding, and is left to be read or refused."""
    rows = patients.files[0]
    numbers, is_text = rows.table.try_numbers(column)
    if wanted.yes_no:
        is_text = is_text & ~rows.table.holds(column, YES | NO)
    if not 0 < is_text.sum() <= max(np.isfinite(numbers).sum(), 1):
        return patients, []
    cells = rows.table.frame[column]
    table = rows.table.with_columns({column: cells.mask(is_text)})
    message = f"Text in {counted(is_text.sum(), 'cell')} of '{column}' was read as blank, as the study's own was."
    notice = Notice("text_as_blank", message, private=f"It is {quoted(cells[is_text].unique())}.")
    return replace(patients, files=(Rows(table, rows.patient),)), [notice]


def _recoded(wanted: RuleInput, found: Sequence[str]) -> tuple[Array, list[Notice]]:
    """The study's code for each value found: of the same level, or of the one level that means the same.

    0 and 1 are read as no and yes only if that leaves no value unknown, since 1 may be no beside a 2.
    """
    known = {value_key(level): code for code, level in enumerate(wanted.levels)}
    known |= {value_key(level): code for level, code in wanted.rare}
    alike: dict[str, int] = {}
    for meaning in (YES, NO, MALE, FEMALE):
        if len(levels := meaning & known.keys()) == 1:
            alike |= dict.fromkeys(meaning - known.keys(), known[levels.pop()])
    keys = [value_key(level) for level in found]
    if not set(keys) <= {*known, *alike}:
        alike = {key: code for key, code in alike.items() if not is_number(key)}
    read = [
        f"'{value}' as '{wanted.levels[alike[key]]}'" for value, key in zip(found, keys, strict=True) if key in alike
    ]
    notices = [Notice("levels_translated", f"In '{wanted.name}', the rule read {listed(read)}.")] if read else []
    return np.array([(known | alike).get(key, np.nan) for key in keys], dtype=float), notices


def _source(patients: Patients, wanted: RuleInput) -> tuple[Patients, str]:
    """The rows and the column that hold the covariate."""
    rows, why = patients.files[0], "which the rule uses"
    if not wanted.first_visit or as_spelled(rows.table.columns, wanted.name):
        return patients, find_column([rows.table], wanted.name, why)
    column, visits, baseline = wanted.first_visit
    if visit_column := as_spelled(rows.table.columns, visits):
        at_baseline = rows.table.holds(visit_column, {value_key(baseline)})
        patients = Patients(patients.ids, (Rows(rows.table, np.where(at_baseline, rows.patient, -1)),))
    return patients, find_column([rows.table], column, why)


def _unseen(wanted: RuleInput, found: Sequence[str], recoded: Array, affected: Array) -> list[Notice]:
    strangers = [level for level, code in zip(found, recoded, strict=True) if np.isnan(code)]
    if not strangers:
        return []
    # A few patients may all be of rare levels, and so may everyone if the study had no other kind.
    hidden = [level for level in wanted.levels if is_pooled(level)]
    may_be_rare = bool(hidden) and (affected.sum() < SMALLEST_GROUP or len(hidden) == len(wanted.levels))
    if len(strangers) == len(found) > 1 and not may_be_rare:
        raise InputError(
            f"Column '{wanted.name}' holds {quoted(found)}, but the rule knows only {quoted(wanted.levels)}. "
            "Code it as in the data that the rule was learned from."
        )
    read_as = "missing" if wanted.other is None else f"'{wanted.levels[wanted.other]}', like the study's rare ones"
    message = (
        f"'{wanted.name}' has values that the rule does not know for {counted(affected.sum(), 'patient')}. "
        f"They were treated as {read_as}."
    )
    private = f"They are those that it {'does not name' if hidden else 'never saw'} ({quoted(strangers)})."
    return [Notice("unseen_levels", message, private=private)]

"""Files that stack several imputations of the same patients, as mice, Stata, SPSS and SAS write them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Covariates, Ledger
from ceitr_core.columns import vocabulary
from ceitr_core.columns.roles import Roles
from ceitr_core.common import Array, InputError, Notice, counted
from ceitr_core.files.cells import natural_key, value_key
from ceitr_core.files.table import Table, quoted

MAX_IMPUTATIONS = 200
_ORIGINAL = ("0", "original", "original data", "observed")


@dataclass(frozen=True, eq=False)
class Stack:
    """The user's tables once for each imputation, and whether an unimputed copy was set aside."""

    imputed: list[list[Table]]
    has_original: bool


def guess_imputation(table: Table, roles: Roles) -> str | None:
    """A column that is named like an imputation's number, and whose values cut the file into copies."""
    taken = {*roles.structural_columns(), *(roles.covariates or ())}
    free = [column for column in table.columns if column not in taken]
    for column in vocabulary.candidates("imputation", free):
        with suppress(InputError):
            copies, _ = _rows_by_copy(table, column)
            if _repeat_each_other(table, list(copies.values())[:2], column):
                return column
    return None


def _repeat_each_other(table: Table, pair: list[Array], column: str) -> bool:
    """Whether some column that varies holds the same values in both sets of rows, as an arm or an id would."""
    for name in table.columns:
        first, second = (np.sort(table.text(name)[0][rows]) for rows in pair)
        if name != column and first[0] != first[-1] and np.array_equal(first, second):
            return True
    return False


def _rows_by_copy(table: Table, column: str) -> tuple[dict[str, Array], Array | None]:
    """The rows of each imputation, and those of the unimputed copy: numbered 0, or left blank."""
    codes, texts = table.text(column)
    if len(texts) > MAX_IMPUTATIONS + 1:
        raise InputError(
            f"Column '{column}' has {len(texts):,} different values, over the limit of {MAX_IMPUTATIONS} "
            "imputations. Name the column that numbers the imputations with --imputation, or use "
            "--imputation '' for none."
        )
    unimputed = [code for code, text in enumerate(texts) if value_key(text) in _ORIGINAL]
    original = np.flatnonzero(np.isin(codes, unimputed or [-1]))
    table.refuse(column, (codes < 0) & bool(unimputed), "is blank", "Give every row the number of its imputation.")
    numbered = sorted(set(range(len(texts))) - set(unimputed), key=lambda code: natural_key(texts[code]))
    copies = {texts[code]: np.flatnonzero(codes == code) for code in numbered}
    if len(copies) < 2:
        raise InputError(
            f"Column '{column}' numbers only {counted(len(copies), 'imputation')}, and intervals need at least 2. "
            "Stack them all, or keep only the unimputed rows and use --imputation ''."
        )
    return copies, original if len(original) else None


def unstack(tables: Sequence[Table], column: str, id_column: str | None) -> Stack:
    """Cut the tables into copies. A table without the column, such as a cost file, is the same in each."""
    by_table: list[list[Table] | None] = []
    has_original = False
    for table in tables:
        if column not in table.columns:
            by_table.append(None)
            continue
        copies, original = _rows_by_copy(table, column)
        has_original |= original is not None
        whole = {name: _completed(table, rows, original, id_column) for name, rows in copies.items()}
        _check_sizes(table, column, whole, original if id_column not in table.columns else None)
        by_table.append([table.take(rows) for rows in whole.values()])
    counts = {len(copies) for copies in by_table if copies}
    if len(counts) > 1:
        raise InputError(f"Column '{column}' numbers different imputations in the two files. Make them the same.")
    imputed = [
        [copies[index] if copies else table for table, copies in zip(tables, by_table, strict=True)]
        for index in range(counts.pop())
    ]
    return Stack(imputed, has_original)


def _completed(table: Table, rows: Array, original: Array | None, id_column: str | None) -> Array:
    """Stata's compact form repeats only the patients who had a blank; the rest are in the unimputed copy."""
    if original is None or not id_column or id_column not in table.columns:
        return rows
    ids = table.text(id_column)[0]
    return np.concatenate([original[~np.isin(ids[original], ids[rows])], rows])


def _check_sizes(table: Table, column: str, copies: dict[str, Array], original: Array | None) -> None:
    sizes = {name: len(rows) for name, rows in copies.items()}
    if original is not None:
        sizes["0"] = len(original)
    if min(sizes.values()) < max(sizes.values()):
        few, many = min(sizes, key=lambda name: sizes[name]), max(sizes, key=lambda name: sizes[name])
        raise InputError(
            f"In column '{column}' of {table.name}, imputation '{few}' has {sizes[few]:,} rows but '{many}' has "
            f"{sizes[many]:,}. Export every imputation whole, with the same patients in each."
        )


def pooled(copies: Sequence[Cohort], stack: Stack) -> Cohort:
    """One cohort that holds all the imputations."""
    first, column = copies[0], copies[0].roles.imputation
    for copy in copies[1:]:
        _check_same_patients(first, copy)
    message = (
        f"Column '{column}' was read as {len(copies)} imputations of the same {len(first):,} patients"
        f"{', and the unimputed copy was set aside' if stack.has_original else ''}. The intervals include the "
        "variation between them."
    )
    notices = [Notice("imputations", message), *first.notices]
    covariates = _agreed_covariates(copies)
    imputed = np.isnan(covariates.values).sum(axis=0) > np.isnan(first.covariates.values).sum(axis=0)
    if imputed.any():
        message = (
            f"Some values of {quoted(np.array(covariates.names)[imputed], 10)} were imputed. The adjustment uses "
            "them. The rule treats them as missing, because an imputed value is made partly from the outcome."
        )
        notices.append(Notice("imputed_covariates", message))
    same_follow_up = all(np.array_equal(first.time, c.time) and np.array_equal(first.died, c.died) for c in copies)
    effects = [copy.effect for copy in copies if copy.effect]
    return replace(
        first,
        cost=_mean_ledger([copy.cost for copy in copies]) if same_follow_up else first.cost,
        effect=_mean_ledger(effects) if effects and same_follow_up else first.effect,
        covariates=covariates,
        notices=tuple(notices),
        description=f"{first.description}, imputed {len(copies)} times",
        imputations=tuple(copies),
    )


def _check_same_patients(first: Cohort, other: Cohort) -> None:
    column = first.roles.imputation
    if not np.array_equal(first.ids, other.ids):
        odd = sorted(set(first.ids) ^ set(other.ids), key=natural_key)
        raise InputError(
            f"The imputations in column '{column}' do not hold the same patients (ids {quoted(odd, 3)}). Export "
            "every imputation whole, and name the column that is the same for a patient in each with --id."
        )
    if first.states and other.states and first.states.labels != other.states.labels:
        raise InputError(f"Column '{first.roles.state}' has other states in some of the imputations in '{column}'.")
    design = {"treatment": (first.arm, other.arm), "cluster": (first.units, other.units)}
    for role, (ours, theirs) in design.items():
        if (differs := ours != theirs).any():
            raise InputError(
                f"Column '{getattr(first.roles, role)}' differs between the imputations in '{column}' (first for id "
                f"{quoted(first.ids[differs][:1])}). It must be known for every patient. If the copies are in "
                "different orders, name the patient's id with --id."
            )


def _agreed_covariates(copies: Sequence[Cohort]) -> Covariates:
    """The first copy's covariates, blank wherever another copy differs."""
    first = copies[0].covariates
    values = first.values.copy()
    for other in (copy.covariates for copy in copies[1:]):
        for index, (ours, theirs) in enumerate(zip(first.levels, other.levels, strict=True)):
            column = other.values[:, index]
            if ours != theirs:  # a level that only some copies hold shifts the numbering
                renumbered = np.array([*(ours.index(level) if level in ours else -1 for level in theirs), -1])
                column = renumbered[np.nan_to_num(column, nan=-1).astype(int)]
            values[column != values[:, index], index] = np.nan
    return replace(first, values=values)


def _mean_ledger(ledgers: Sequence[Ledger]) -> Ledger:
    first = ledgers[0]
    if not all(np.array_equal(first.patient, each.patient) for each in ledgers):
        return first
    names = [name for name in ("amount", "utilities", "baseline") if getattr(first, name) is not None]
    return replace(first, **{name: np.mean([getattr(each, name) for each in ledgers], axis=0) for name in names})

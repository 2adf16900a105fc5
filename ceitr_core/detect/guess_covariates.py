"""Which of the unused columns to take as baseline covariates, and why not the others."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ceitr_core.cohort.covariates import is_numeric, looks_like_id
from ceitr_core.cohort.layouts import baseline_covariates
from ceitr_core.columns import vocabulary
from ceitr_core.columns.dates import is_date
from ceitr_core.columns.patients import Patients, identify
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.visits import is_baseline, visit_in
from ceitr_core.common import Array, InputError
from ceitr_core.detect.calendar_years import dated_after_baseline
from ceitr_core.files import limits
from ceitr_core.files.table import Table, all_columns
from ceitr_core.prepare.costing import SUMMED, priced_columns
from ceitr_core.prepare.eq5d import answer_columns
from ceitr_core.prepare.filters_and_joins import with_combined_id
from ceitr_core.prepare.missing_codes import as_code, unsettled_codes

NOT_A_CHARACTERISTIC, CONSTANT = vocabulary.A_LABEL, "the same for everyone"
VARYING, IN_COST_FILE = "changes within a patient", "in the cost file"
STRAY_CHANGE, MIXED = "changes within a few patients", "mixes numbers with text"
BY_VISIT = "changes from visit to visit, so it was not known at baseline"
_MOST_STRAY_TEXTS = 10
_MOST_CODES = 12


def is_doubt(reason: str) -> bool:
    """Whether a column that was passed over for this reason could be a covariate, should the user know better."""
    return reason not in (NOT_A_CHARACTERISTIC, CONSTANT, VARYING, IN_COST_FILE, STRAY_CHANGE)


def changing_before_filter(tables: Sequence[Table], roles: Roles) -> list[str]:
    """The columns that change within a patient in the files as they came, which `--where` may have hidden."""
    filtered = [condition.partition("=")[0].removesuffix("!").strip() for condition in roles.where or ()]
    if not (filtered and roles.id) or vocabulary.candidates("imputation", filtered):
        return []
    found = []
    for table in tables:
        with suppress(InputError):  # the id has another name here
            patients = identify([with_combined_id(table, roles.id)], roles.id)
            changing = [column for column in table.columns if patients.share_varying(column) >= 0.1]
            # If the arm changes too, the rows are a crossover's periods, or different patients who share an id.
            if roles.treatment not in changing:
                found += [
                    name for name in changing if not (vocabulary.is_from_before(name) or vocabulary.protected(name))
                ]
    return found


def guess_covariates(
    patients: Patients, roles: Roles, cluster: str | None, changing: Collection[str]
) -> tuple[Roles, dict[str, str]]:
    """`roles` with its covariates, and the reason for each column that was passed over. `cluster` is a probable one."""
    columns = all_columns([rows.table for rows in patients.files])
    taken = {*roles.structural_columns(), *priced_columns(roles, columns), *(roles.auxiliary or ())}
    taken |= {*(roles.review_covariates or ())}
    free = [column for column in columns if column not in taken]
    reasons, wanted = {cluster or "": "fixed by the arm, like a cluster"}, []
    for visit, answers in answer_columns(free).items():
        if visit_in(visit) and not is_baseline(visit):
            reasons |= dict.fromkeys(answers, "an EQ-5D answer after baseline")
    if len(parts := [part for part in (roles.id or "").split(",") if part in free]) > 1:
        reasons[max(parts, key=patients.level_count)] = NOT_A_CHARACTERISTIC  # the number within a site
    dated = dated_after_baseline([rows.table for rows in patients.files], roles)
    for column in free:
        if reason := reasons.get(column) or _objection(patients, roles, column) or dated.get(column):
            reasons[column] = reason
        elif column in changing:
            reasons[column] = BY_VISIT
        else:
            wanted.append(column)
        if len(wanted) > limits.MAX_COVARIATES:
            raise InputError(
                f"More than {limits.MAX_COVARIATES} columns could be covariates, which is over the limit. "
                "Choose fewer with --covariates."
            )
    wanted += [*(roles.utility_columns or ())[:1], *baseline_covariates(roles)]
    wanted += [*(roles.tailor or ()), *(roles.modifiers or ())]
    roles = replace(roles, covariates=tuple(dict.fromkeys(wanted)))
    coded = [name for name in wanted if name in columns and (vocabulary.names_a_stratum(name) or _is_coded(name))]
    if roles.categorical is None and coded:
        roles = replace(roles, categorical=tuple(c for c in coded if patients.level_count(c) <= limits.MAX_LEVELS))
    return roles, {column: reasons[column] for column in free if column in reasons and column not in wanted}


def _is_coded(column: str) -> bool:
    return bool(re.search(r". (id|name)$", vocabulary.spaced(column)))


def _objection_to_name(patients: Patients, column: str) -> str | None:
    """A name that could be read two ways counts against a column only if its values agree."""
    name, table = vocabulary.spaced(column), patients.rows(column).table
    if _is_coded(column) and patients.level_count(column) <= min(_MOST_CODES, len(patients) / 10):
        column = name.rpartition(" ")[0]  # 'region_id' holds regions
    elif re.search(r"\b(ps|tau|lambda)\b", name):  # a performance status, a protein, a light chain
        values = np.nan_to_num(table.try_numbers(column)[0], nan=0.5)
        is_chance = ((values >= 0) & (values <= 1)).all() and patients.level_count(column) > 2
        if is_chance if re.search(r"\bps\b", name) else (values < 0).any():
            return vocabulary.MODEL_OUTPUT
    return vocabulary.why_not_covariate(column, table.labels.get(column, ""))


def _objection(patients: Patients, roles: Roles, column: str) -> str | None:
    table, site = patients.rows(column).table, vocabulary.names_a_stratum(column)
    if is_date(table, column):
        return NOT_A_CHARACTERISTIC
    if patients.level_count(column) < 2:
        return CONSTANT
    if not site and (reason := _objection_to_name(patients, column)):
        return reason
    if roles.visit and vocabulary.spaced(roles.visit).endswith("event name") and column.endswith("_complete"):
        return NOT_A_CHARACTERISTIC  # the status of one of REDCap's forms
    if varying := patients.share_varying(column):
        return VARYING if varying >= 0.1 else STRAY_CHANGE
    if not any(table is rows.table for rows in patients.files[: 1 + len(roles.join or ())]):
        return IN_COST_FILE
    if not is_numeric(patients, column):
        return NOT_A_CHARACTERISTIC if looks_like_id(patients, column) else None
    values = patients.first_numbers(column)
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return CONSTANT
    if looks_like_id(patients, column) or _numbers_the_patients(values) or (site and len(distinct) > limits.MAX_LEVELS):
        return NOT_A_CHARACTERISTIC
    texts = _stray_texts(patients, roles, column)
    cannot_blank = roles.missing_codes == () or len(texts) > _MOST_STRAY_TEXTS or any("=" in text for text in texts)
    return MIXED if texts and cannot_blank else None


def _numbers_the_patients(values: Array) -> bool:
    """Whole numbers that never repeat, and that follow the file's order or often step by one. A measure would tie."""
    steps = np.diff(np.sort(values))
    if len(values) < 20 or not ((steps > 0).all() and (values % 1 == 0).all()):
        return False
    return bool((np.diff(values) > 0).all() or (steps == 1).sum() >= 15)


def _stray_texts(patients: Patients, roles: Roles, column: str) -> list[str]:
    if column in (roles.categorical or ()) or not is_numeric(patients, column):
        return []
    table = patients.rows(column).table
    unreadable = table.try_numbers(column)[1]
    if not unreadable.any():
        return []
    codes, texts = table.text(column)
    return [texts[code] for code in np.unique(codes[unreadable])]


def codes_in(patients: Patients, roles: Roles) -> list[str]:
    """As COL=CODE, the likely codes for missing and the stray texts in the guessed covariates."""
    outcomes, found = {*roles.structural_columns(), *baseline_covariates(roles)}, []
    for column in roles.covariates or ():
        if column not in outcomes and column not in (roles.categorical or ()) and not column.startswith(SUMMED):
            found += [as_code(column, text) for text in _stray_texts(patients, roles, column)]
            found += unsettled_codes(patients, roles, column, is_money=bool(vocabulary.cost_columns([column])))
    return [code for code in found if code not in (roles.missing_codes or ())]

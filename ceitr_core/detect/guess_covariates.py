"""Which of the unused columns to take as baseline covariates, and why not the others."""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.covariates import is_numeric, looks_like_id
from ceitr_core.cohort.layouts import baseline_covariates
from ceitr_core.columns import vocabulary
from ceitr_core.columns.dates import is_date
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.visits import is_baseline, visit_in
from ceitr_core.common import Array, InputError
from ceitr_core.detect.calendar_years import dated_after_baseline
from ceitr_core.files import limits
from ceitr_core.files.table import all_columns
from ceitr_core.prepare.costing import SUMMED, priced_columns
from ceitr_core.prepare.eq5d import answer_columns
from ceitr_core.prepare.missing_codes import as_code, unsettled_codes

NOT_A_CHARACTERISTIC, CONSTANT = "an id, date or note", "the same for everyone"
VARYING, IN_COST_FILE = "changes within a patient", "in the cost file"
STRAY_CHANGE, MIXED = "changes within a few patients", "mixes numbers with text"
_MOST_STRAY_TEXTS = 10


def is_doubt(reason: str) -> bool:
    """Whether a column that was passed over for this reason could be a covariate, should the user know better."""
    return reason not in (NOT_A_CHARACTERISTIC, CONSTANT, VARYING, IN_COST_FILE, STRAY_CHANGE)


def guess_covariates(patients: Patients, roles: Roles, cluster: str | None) -> tuple[Roles, dict[str, str]]:
    """`roles` with its covariates, and the reason for each column that was passed over. `cluster` is a probable one."""
    columns = all_columns([rows.table for rows in patients.files])
    taken = {*roles.structural_columns(), *priced_columns(roles, columns), *(roles.auxiliary or ())}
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
    if roles.categorical is None and (sites := vocabulary.candidates("cluster", wanted)):
        roles = replace(roles, categorical=tuple(s for s in sites if patients.level_count(s) <= limits.MAX_LEVELS))
    return roles, {column: reasons[column] for column in free if column in reasons and column not in wanted}


def _objection(patients: Patients, roles: Roles, column: str) -> str | None:
    table, site = patients.rows(column).table, bool(vocabulary.candidates("cluster", [column]))
    if is_date(table, column):
        return NOT_A_CHARACTERISTIC
    if patients.level_count(column) < 2:
        return CONSTANT
    if not site and (reason := vocabulary.why_not_covariate(column, table.labels.get(column, ""))):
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

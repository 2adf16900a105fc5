"""Which of the unused columns to take as baseline covariates, and why not the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.covariates import is_numeric, looks_like_id
from ceitr_core.cohort.layouts import baseline_covariates
from ceitr_core.columns import vocabulary
from ceitr_core.columns.dates import is_date
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.visits import is_baseline, visit_in
from ceitr_core.files import limits
from ceitr_core.files.table import all_columns
from ceitr_core.prepare.costing import priced_columns
from ceitr_core.prepare.eq5d import answer_columns

NOT_A_CHARACTERISTIC, CONSTANT = "an id, date or note", "the same for everyone"
VARYING, IN_COST_FILE = "changes within a patient", "in the cost file"
_TRACKS_OUTCOME = 0.95


def is_doubt(reason: str) -> bool:
    """Whether a column that was passed over for this reason could be a covariate, should the user know better."""
    return reason not in (NOT_A_CHARACTERISTIC, CONSTANT, VARYING, IN_COST_FILE)


def guess_covariates(patients: Patients, roles: Roles) -> tuple[Roles, dict[str, str]]:
    """`roles` with its covariates, and the reason for each column that was passed over."""
    columns = all_columns([rows.table for rows in patients.files])
    taken = {*roles.structural_columns(), *priced_columns(roles, columns)}
    free = [column for column in columns if column not in taken]
    named = filter(None, (roles.time, roles.event, roles.cost, roles.effect, roles.effect_total, roles.treatment))
    outcomes = pd.DataFrame({column: patients.first_numbers(column) for column in named}).rank()
    reasons = {column: _objection(patients, roles, column, outcomes) for column in free}
    for visit, answers in answer_columns(free).items():
        if visit_in(visit) and not is_baseline(visit):
            reasons |= dict.fromkeys(answers, "an EQ-5D answer after baseline")

    wanted = [column for column, reason in reasons.items() if reason is None]
    wanted += [*(roles.utility_columns or ())[:1], *baseline_covariates(roles)]
    wanted += [*(roles.tailor or ()), *(roles.modifiers or ())]
    roles = replace(roles, covariates=tuple(dict.fromkeys(wanted)))
    if roles.categorical is None and (sites := vocabulary.candidates("cluster", wanted)):
        roles = replace(roles, categorical=tuple(s for s in sites if patients.level_count(s) <= limits.MAX_LEVELS))
    return roles, {column: reason for column, reason in reasons.items() if reason and column not in wanted}


def _objection(patients: Patients, roles: Roles, column: str, outcomes: pd.DataFrame) -> str | None:
    table, site = patients.rows(column).table, bool(vocabulary.candidates("cluster", [column]))
    if is_date(table, column):
        return NOT_A_CHARACTERISTIC
    if patients.level_count(column) < 2:
        return CONSTANT
    if not site and (reason := vocabulary.why_not_covariate(column, table.labels.get(column, ""))):
        return reason
    if patients.share_varying(column) >= 0.1:  # a stray edit is better refused, with its row
        return VARYING
    if not any(table is rows.table for rows in patients.files[: 1 + len(roles.join or ())]):
        return IN_COST_FILE
    if not is_numeric(patients, column):
        return NOT_A_CHARACTERISTIC if looks_like_id(patients, column) else None
    values = pd.Series(patients.first_numbers(column))
    if values.nunique() < 2:
        return CONSTANT
    if looks_like_id(patients, column) or (site and values.nunique() > limits.MAX_LEVELS):
        return NOT_A_CHARACTERISTIC
    return _copy_of(values.rank(), outcomes)


def _copy_of(ranks: pd.Series, outcomes: pd.DataFrame) -> str | None:
    for name, outcome in outcomes.items():
        both = (ranks.notna() & outcome.notna()).to_numpy()
        a, b = ranks.to_numpy()[both], outcome.to_numpy()[both]
        if len(a) > 10 and a.std() > 0 and b.std() > 0 and abs(np.corrcoef(a, b)[0, 1]) > _TRACKS_OUTCOME:
            return f"nearly a copy of '{name}'"
    return None

"""Reading what each patient ended follow-up in: their health state, and whether they were still on treatment."""

import numpy as np

from ceitr_core.cohort.cohort import States
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import PROGRESSION, YEARS_PER_UNIT, Roles
from ceitr_core.columns.units import stated_unit
from ceitr_core.common import Array, InputError
from ceitr_core.files.table import quoted

MOST_STATES = 12
_LAST_DOSE = 0.125  # years: a last cycle of up to six weeks may outlast follow-up


def read_states(patients: Patients, roles: Roles, died: Array) -> States | None:
    """Whatever the column says of those who died is passed over."""
    if not roles.state:
        return None
    codes, labels = patients.labels(roles.state)
    known = ~died & ~np.isnan(codes)
    seen, places = np.unique(codes[known].astype(int), return_inverse=True)
    if not 0 < len(seen) <= MOST_STATES:
        found = f"{len(seen):,} values, such as {quoted(labels[code] for code in seen[:3])}" if len(seen) else "none"
        raise InputError(
            f"Column '{roles.state}' must hold each survivor's health state, of which there can be up to "
            f"{MOST_STATES}. It has {found}. Group them, or change --state."
        )
    of_patient = np.full(len(died), -1)
    of_patient[known] = places
    return States(tuple(labels[code] for code in seen), of_patient)


def read_treatment_end(patients: Patients, roles: Roles, time: Array) -> Array | None:
    """In years. It is infinite where it is blank: treatment had not ended when follow-up did."""
    column = roles.treatment_until
    if not column or column == PROGRESSION:
        return None
    unit = stated_unit(patients.rows(column).table, column) or str(roles.time_unit)
    years = patients.numbers(column) * YEARS_PER_UNIT[unit]
    patients.refuse(column, years < 0, "is negative", "The time on treatment must be zero or more.")
    if set(np.unique(patients.numbers(column)[~np.isnan(years)])) == {0, 1} and unit != "years":
        raise InputError(f"Column '{column}' holds only 0 and 1. --treatment-until needs the time on treatment.")
    fix = (
        f"It was read in {unit}. Correct it, or put its unit in its heading. For a planned end, use --treatment-years."
    )
    patients.refuse(column, years > time + _LAST_DOSE, "is later than the end of follow-up", fix)
    return np.where(np.isnan(years), np.inf, years)

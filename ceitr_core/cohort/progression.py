"""Reading each patient's time to progression."""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Progression
from ceitr_core.columns.codings import read_deaths
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import YEARS_PER_UNIT, Roles
from ceitr_core.common import Array, ChoiceNeeded, InputError


def read_progression(patients: Patients, roles: Roles, time: Array, died: Array) -> Progression | None:
    """A blank time, or one censored at the last contact, means no progression. The event may count deaths too."""
    column, event = roles.progression_time, roles.progression_event
    if not column or not event:
        return None
    until = patients.numbers(column) * YEARS_PER_UNIT[str(roles.time_unit)]
    try:
        progressed = read_deaths(patients, replace(roles, event=event, died=None))
    except ChoiceNeeded:
        raise InputError(
            f"Column '{event}' must be 1 for progression and 0 for none (--progression-event). Recode it so."
        ) from None
    patients.refuse(column, until < 0, "is negative", "Time to progression must be zero or more.")
    patients.refuse(column, progressed & np.isnan(until), "is blank for a patient who progressed", "Fill it in.")
    fix = f"Progression cannot follow death or the last contact in '{roles.time}'. Correct it, or check its unit."
    patients.refuse(column, until > time + TIME_TOLERANCE, "is later than the end of follow-up", fix)
    until = np.fmin(until, time)
    to_the_end = until >= time - TIME_TOLERANCE
    return Progression(np.where(to_the_end, time, until), progressed | (died & to_the_end))

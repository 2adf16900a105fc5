"""Which value means died. A doubtful coding is asked about, never guessed."""

import re

import numpy as np

from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles, flag
from ceitr_core.common import Array, ChoiceNeeded, InputError
from ceitr_core.files.cells import same_value, value_key
from ceitr_core.files.table import quoted

NO, YES = {"0", "no", "n", "false"}, {"1", "yes", "y", "true"}
_ALIVE = {
    "alive",
    "censored",
    "censor",
    "living",
    "survived",
    "lost",
    "lost to follow-up",
    "no event",
    "withdrew",
}
_DEAD = {"dead", "died", "death", "deceased", "event"}
_MAY_MEAN_CENSORED = re.compile(r"(?<!de)cen(s|$|[^a-z])|cnsr|alive|living|surviv|lost|ltfu|dropout", re.IGNORECASE)


def read_deaths(patients: Patients, roles: Roles) -> Array:
    """Whether each patient's follow-up ended in death."""
    column = roles.event or ""
    codes, levels = patients.labels(column)
    patients.refuse(column, np.isnan(codes), "is blank", "Say for each patient whether follow-up ended in death.")
    keys = [value_key(level) for level in levels]
    if roles.died is not None:
        if len(keys) == 1 and not same_value(levels[0], roles.died) and {*keys, value_key(roles.died)} <= NO | YES:
            return np.zeros(len(codes), dtype=bool)
        return codes == named_level(patients, column, roles.died, "died")
    in_words = set(keys) <= _ALIVE | _DEAD
    if not in_words and (not set(keys) <= NO | YES or _MAY_MEAN_CENSORED.search(column)):
        if len(keys) > 2:
            odd = np.isin(codes, [place for place, key in enumerate(keys) if key not in NO | YES | _ALIVE | _DEAD])
            fix = "Recode it as 1 (died) and 0 (censored), or name the one value that means died with --died."
            try:
                patients.refuse(column, odd, "has values besides died and censored", fix)
            except InputError as error:
                raise ChoiceNeeded(str(error), "died", levels) from None
        raise ChoiceNeeded(
            f"Column '{column}' holds {quoted(levels)}, and it is not clear which value means died and which "
            "censored. Name the value that means died with --died, or choose another column with --event.",
            "died",
            levels,
        )
    return np.isin(codes, [place for place, key in enumerate(keys) if key in YES | _DEAD])


def named_level(patients: Patients, column: str, value: str, role: str) -> int:
    """The level of a column that the user named for a role, by its label or its stored code."""
    levels = patients.labels(column)[1]
    label = patients.rows(column).table.codes.get(column, {}).get(value_key(value))
    for wanted in (value, label or value):
        for place, level in enumerate(levels):
            if same_value(level, wanted):
                return place
    raise ChoiceNeeded(
        f"{flag(role)} is '{value}', but column '{column}' holds only {quoted(levels, 8)}. Name one of those.",
        role,
        levels,
    )

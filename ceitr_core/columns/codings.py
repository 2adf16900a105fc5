"""Which value means died. A doubtful coding is asked about, never guessed."""

import re

import numpy as np

from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles, flag
from ceitr_core.common import SMALLEST_GROUP, Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files.cells import is_number, same_value, value_key
from ceitr_core.files.table import quoted

NO, YES = {"0", "no", "n", "false"}, {"1", "yes", "y", "true"}
MALE, FEMALE = {"m", "male", "males", "man", "men"}, {"f", "w", "female", "females", "woman", "women"}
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
_CONTROL = re.compile(
    r"(control|ctrl|placebo|sham|comparator|untreated|not treated|no treatment|no intervention|soc"
    r"|usual care|standard|standard care|standard of care|treatment as usual)( (arm|group))?"
)
_MAY_MEAN_CENSORED = re.compile(r"(?<!de)cen(s|$|[^a-z])|cnsr|alive|living|surviv|lost|ltfu|dropout", re.IGNORECASE)


def names_a_control(level: str) -> bool:
    return bool(_CONTROL.fullmatch(value_key(level).replace("_", " ")))


def read_deaths(patients: Patients, roles: Roles) -> Array:
    """Whether each patient's follow-up ended in death."""
    column = roles.event or ""
    codes, levels = patients.labels(column)
    keys = [value_key(level) for level in levels]
    if _marks_only_deaths(column, codes, levels):
        if roles.died is None:
            raise ChoiceNeeded(
                f"Column '{column}' holds only {quoted(levels)} and blanks. Does a blank mean that the patient was "
                f"alive? If so, confirm with --died that {quoted(levels)} means died. If not, fill in the blanks.",
                "died",
                levels,
                answer=levels,
            )
        return np.isin(codes, _levels_of_death(patients, roles))
    patients.refuse(column, np.isnan(codes), "is blank", "Say for each patient whether follow-up ended in death.")
    if roles.died is not None:
        if len(keys) == 1 and not same_value(levels[0], roles.died) and {*keys, value_key(roles.died)} <= NO | YES:
            return np.zeros(len(codes), dtype=bool)
        return np.isin(codes, _levels_of_death(patients, roles))
    in_words = set(keys) <= _ALIVE | _DEAD
    if not in_words and (not set(keys) <= NO | YES or _MAY_MEAN_CENSORED.search(column)):
        if len(keys) > 2:
            odd = np.isin(codes, [place for place, key in enumerate(keys) if key not in NO | YES | _ALIVE | _DEAD])
            fix = "Name every value that means died with --died, such as 1,2. Each is then a cause of its own."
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


def read_causes(patients: Patients, roles: Roles, died: Array) -> tuple[tuple[str, ...], Array]:
    """The values that those who `died` have in the event column, and each patient's index into them; −1 if alive."""
    codes, levels = patients.labels(roles.event or "")
    seen, cause = np.unique(codes[died]).astype(int), np.full(len(died), -1)
    cause[died] = np.searchsorted(seen, codes[died])
    return tuple(levels[code] for code in seen), cause


def _marks_only_deaths(column: str, codes: Array, levels: tuple[str, ...]) -> bool:
    """Whether the column has one mark, such as 1 or x, and is otherwise blank."""
    alone = len(levels) == 1 and value_key(levels[0]) not in NO | _ALIVE
    return alone and bool(np.isnan(codes).any()) and not _MAY_MEAN_CENSORED.search(column)


def _levels_of_death(patients: Patients, roles: Roles) -> list[int]:
    """`died` is one value or, unless the column has such a value, several with commas between."""
    column, died = roles.event or "", roles.died or ""
    is_one = any(same_value(level, died) for level in patients.labels(column)[1]) and not is_number(died)
    return [named_level(patients, column, value.strip(), "died") for value in ([died] if is_one else died.split(","))]


def event_notices(patients: Patients, roles: Roles) -> list[Notice]:
    """What counts as censored besides the obvious: blanks, or a value that may be another cause of death."""
    column = roles.event or ""
    if roles.died is None or not column or _MAY_MEAN_CENSORED.search(column):
        return []
    codes, levels = patients.labels(column)
    if blank := np.isnan(codes).sum():
        message = f"A blank in column '{column}' was read as alive at the last contact for {counted(blank, 'patient')}."
        return [Notice("blank_means_alive", message)]
    if len(levels) < 3:
        return []
    deaths = _levels_of_death(patients, roles)
    rest = [level for place, level in enumerate(levels) if place not in deaths and value_key(level) not in _ALIVE]
    if len(levels) - len(deaths) < 2 or all(value_key(level) in NO for level in rest):
        return []
    rare = [level for level in rest if (codes == levels.index(level)).sum() < SMALLEST_GROUP]
    named = " or ".join(
        filter(None, [quoted(level for level in rest if level not in rare), "a rare value" * bool(rare)])
    )
    message = (
        f"In column '{column}', only {quoted(levels[place] for place in deaths)} counts as death, so patients with "
        f"{named} count as censored. If one of those is another cause of death, survival is overstated. "
        "List every value that means died in --died, with commas between."
    )
    return [Notice("other_events_censored", message, private=f"Few patients have {quoted(rare)}." * bool(rare))]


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

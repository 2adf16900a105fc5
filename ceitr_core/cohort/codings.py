"""Which value means treated, and which means died. A doubtful coding is asked about, never guessed."""

import re

import numpy as np

from ceitr_core.cohort.patients import Patients
from ceitr_core.cohort.roles import Roles, flag
from ceitr_core.common import Array, ChoiceNeeded, InputError
from ceitr_core.files.cells import same_value, value_key
from ceitr_core.files.table import quoted

NO, YES = {"0", "no", "n", "false"}, {"1", "yes", "y", "true"}
_CONTROL = re.compile(
    r"(control|ctrl|placebo|sham|comparator|untreated|not treated|no treatment|no intervention|soc"
    r"|usual care|standard|standard care|standard of care|treatment as usual)( (arm|group))?"
)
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
_MAY_MEAN_CONTROL = re.compile(r"control|ctrl|placebo|untreated|usual", re.IGNORECASE)
_MAY_MEAN_CENSORED = re.compile(r"(?<!de)cen(s|$|[^a-z])|cnsr|alive|living|surviv|lost|ltfu|dropout", re.IGNORECASE)


def read_arms(patients: Patients, roles: Roles) -> tuple[Array, Array, tuple[str, str]]:
    """Each patient's arm (0, 1, or NaN), who is in some third arm, and the labels of control and treated."""
    column = roles.treatment or ""
    codes, levels = patients.labels(column)
    if len(levels) < 2:
        raise InputError(
            f"Column '{column}' has only one arm ({quoted(levels) or 'it is blank'}). The analysis compares "
            "two: check that --treatment names the right column and that the file holds both arms."
        )
    treated, control = (_named(patients, column, levels, roles, role) for role in ("treated", "control"))
    if len(levels) > 2 and (treated is None or control is None):
        rarest = int(np.bincount(codes[~np.isnan(codes)].astype(int)).argmin())
        rows = patients.rows(column)
        row = rows.table.frame.index[np.argmax(rows.patient == np.argmax(codes == rarest))]
        raise ChoiceNeeded(
            f"Column '{column}' has {len(levels):,} arms: {quoted(levels)} (the smallest, {quoted([levels[rarest]])}"
            f", starts in row {row}). The analysis compares two: pick them with --treated and --control."
            + " If that row is a total or a note, remove it."
            * int((codes == rarest).sum() == 1),
            "treated" if treated is None else "control",
            [level for place, level in enumerate(levels) if place not in (treated, control)],
        )
    if treated is None:
        treated = _plain_treated(column, levels) if control is None else 1 - control
    control = 1 - treated if control is None else control
    if treated == control:
        raise InputError(f"--treated and --control both name {quoted([levels[treated]])}. Name two arms.")
    arm = np.select([codes == treated, codes == control], [1.0, 0.0], np.nan)
    return arm, np.isnan(arm) & ~np.isnan(codes), (levels[control], levels[treated])


def read_deaths(patients: Patients, roles: Roles) -> Array:
    """Whether each patient's follow-up ended in death."""
    column = roles.event or ""
    codes, levels = patients.labels(column)
    patients.refuse(column, np.isnan(codes), "is blank", "Say for each patient whether follow-up ended in death.")
    keys = [value_key(level) for level in levels]
    if roles.died is not None:
        if len(keys) == 1 and not same_value(levels[0], roles.died) and {*keys, value_key(roles.died)} <= NO | YES:
            return np.zeros(len(codes), dtype=bool)
        return codes == _named(patients, column, levels, roles, "died")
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


def _plain_treated(column: str, levels: tuple[str, ...]) -> int:
    keys = [value_key(level).replace("_", " ") for level in levels]
    named = [bool(_CONTROL.fullmatch(key)) for key in keys]
    if named[0] != named[1]:
        return named.index(False)
    for treated in (0, 1):
        if keys[treated] in YES and keys[1 - treated] in NO and not _MAY_MEAN_CONTROL.search(column):
            return treated
    raise ChoiceNeeded(
        f"Column '{column}' codes the arms as {quoted(levels)}, which does not say which is the new treatment. "
        "Name it with --treated.",
        "treated",
        levels,
    )


def _named(patients: Patients, column: str, levels: tuple[str, ...], roles: Roles, role: str) -> int | None:
    """The level that the user named for a role, by its label or its stored code."""
    value = getattr(roles, role)
    if value is None:
        return None
    label = patients.rows(column).table.codes.get(column, {}).get(value_key(value))
    for wanted in (value, label or value):
        for place, level in enumerate(levels):
            if same_value(level, wanted):
                return place
    raise ChoiceNeeded(
        f"{flag(role)} is '{value}', but column '{column}' holds only {quoted(levels)}. Name one of those.",
        role,
        levels,
    )

"""Which arms are compared, and which is the reference. A doubtful coding is asked about, never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ceitr_core.by_name import ByName
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.codings import NO, YES, named_level, names_a_control
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import ALL_ARMS, Roles, flag
from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files import limits
from ceitr_core.files.cells import same_value, value_key
from ceitr_core.files.table import quoted
from ceitr_core.settings import Settings

_MAY_MEAN_CONTROL = re.compile(r"control|ctrl|placebo|untreated|usual", re.IGNORECASE)
_NOTHING_GIVEN = re.compile(r"obs|observation|none|tau|bsc|best supportive care|wait(ing)? ?list|watchful waiting")
_ALSO_CONTROL = re.compile(rf"{_NOTHING_GIVEN.pattern}|kontroll\w*|contr[oô]le|controllo|témoins?")


@dataclass(frozen=True, eq=False)
class Arms:
    """The arms to compare.

    Attributes:
        labels: Their names, the reference (or control) first.
        arm: Each patient's index into `labels`; NaN if they have no arm, or are in another.
        in_another: Whether each patient is in an arm that is not compared.
    """

    labels: tuple[str, ...]
    arm: Array
    in_another: Array
    notices: tuple[Notice, ...] = ()


def read_arms(patients: Patients, roles: Roles) -> Arms:
    column = roles.treatment or ""
    codes, levels = patients.labels(column)
    if len(levels) < 2:
        raise InputError(
            f"Column '{column}' has only one arm ({quoted(levels) or 'it is blank'}). The analysis compares "
            "two or more: check that --treatment names the right column and that the file holds every arm."
        )
    wants_all = [name.casefold() for name in roles.arms or ()] == [ALL_ARMS]
    notices: tuple[Notice, ...] = ()
    if wants_all and len(levels) > 2:
        chosen, notices = _every_arm(patients, roles, levels)
    elif roles.arms and not wants_all:
        chosen = _listed_arms(patients, roles)
    else:
        chosen = _control_and_treated(patients, roles, codes, levels)
    if len(chosen) > limits.MAX_ARMS:
        raise InputError(
            f"Column '{column}' gives {len(chosen):,} arms, over the limit of {limits.MAX_ARMS}. Name those to "
            "compare with --arms, or check that --treatment names the right column."
        )
    arm = np.select([codes == level for level in chosen], np.arange(len(chosen), dtype=float), np.nan)
    return Arms(tuple(levels[level] for level in chosen), arm, np.isnan(arm) & ~np.isnan(codes), notices)


def by_arm(pairs: Sequence[tuple[str, float]], labels: Sequence[str], option: str) -> dict[int | None, float]:
    """A setting's values by the place of the arm that each names; None for one that names no arm."""
    found: dict[int | None, float] = {}
    for name, value in pairs:
        places = [place for place, label in enumerate(labels) if same_value(label, name)]
        if name and not places:
            raise InputError(f"{option} names '{name}', but the arms are {quoted(labels, limits.MAX_ARMS)}.")
        found[places[0] if name else None] = value
    return found


def for_treated_arms(pairs: Sequence[tuple[str, float]], labels: Sequence[str], option: str, default: float) -> Array:
    """A setting's value for each arm. Of two arms, a value that names none is the treated one's."""
    given = by_arm(pairs, labels, option)
    if None in given and len(labels) > 2:
        raise InputError(f"With several arms, {option} must name one, such as '{labels[1]}={given[None]:g}'.")
    values = np.array([given.get(arm, default) for arm in range(len(labels))])
    if None in given:
        values[1] = given[None] + (given.get(1, 0.0) if default == 0 else 0.0)
    return values


def charges(cohort: Cohort, settings: Settings, name: str) -> Array:
    """The setting "extra_cost" or "extra_cost_per_year", by arm."""
    return for_treated_arms(getattr(settings, name), cohort.arm_labels, flag(name), 0.0)


def check_arm_names(arms: Sequence[str], arm_label: ByName) -> None:
    called = {arm: dict(arm_label).get(arm, arm) for arm in arms}
    for first, second in combinations(arms, 2):
        if same_value(called[first], called[second]):
            raise InputError(
                f"Arms '{first}' and '{second}' would both be called '{called[first]}'. Give each a name of its own "
                "with --arm-label."
            )


def check_arm_sizes(arm: Array, labels: tuple[str, ...], roles: Roles) -> None:
    for label, size in zip(labels, np.bincount(arm, minlength=len(labels)), strict=True):
        if size < limits.MIN_PER_ARM:
            fix = "add patients" if len(labels) == 2 else "leave it out by naming the others with --arms"
            raise InputError(
                f"Arm '{label}' of column '{roles.treatment}' has only {counted(size, 'usable patient')}. "
                f"At least {limits.MIN_PER_ARM} are needed in each arm; {fix}, or check the column."
            )


def _named(patients: Patients, roles: Roles, role: str) -> int | None:
    """The level that --treated or --control names, if it is given."""
    value = getattr(roles, role)
    return None if value is None else named_level(patients, roles.treatment or "", value, role)


def _every_arm(patients: Patients, roles: Roles, levels: tuple[str, ...]) -> tuple[list[int], tuple[Notice, ...]]:
    """The reference is the arm that --control names, or the one named like a control, or else the first."""
    if roles.treated is not None:
        raise InputError("--treated picks one of two arms, and --arms all compares every arm. Give only one of them.")
    keys = [_words(level) for level in levels]
    plain = [place for place, key in enumerate(keys) if names_a_control(key) or _NOTHING_GIVEN.fullmatch(key)]
    reference, notices = _named(patients, roles, "control"), []
    if reference is None:
        reference = plain[0] if plain else 0
        if len(plain) != 1:
            message = (
                f"Column '{roles.treatment}' does not say which arm is the usual one, so '{levels[reference]}' is the "
                "reference. Increments and budgets are measured from it. To change that, list it first in --arms."
            )
            notices.append(Notice("reference_assumed", message))
    return [reference, *(place for place in range(len(levels)) if place != reference)], tuple(notices)


def _listed_arms(patients: Patients, roles: Roles) -> list[int]:
    if roles.treated is not None or roles.control is not None:
        raise InputError("--arms already names the arms, the reference first. Leave out --treated and --control.")
    chosen = [named_level(patients, roles.treatment or "", name, "arms") for name in roles.arms or ()]
    if len(set(chosen)) < max(len(chosen), 2):
        raise InputError(
            f"--arms must name two or more different arms of column '{roles.treatment}', or be all; it names "
            f"{quoted(roles.arms or (), limits.MAX_ARMS)}."
        )
    return chosen


def _control_and_treated(patients: Patients, roles: Roles, codes: Array, levels: tuple[str, ...]) -> list[int]:
    column = roles.treatment or ""
    treated, control = _named(patients, roles, "treated"), _named(patients, roles, "control")
    if len(levels) > 2 and (treated is None or control is None):
        raise ChoiceNeeded(
            _which_arms(patients, column, codes, levels),
            "treated" if treated is None else "control",
            [level for place, level in enumerate(levels) if place not in (treated, control)],
        )
    if treated is None:
        treated = plain_treated(column, levels) if control is None else 1 - control
    if control is None:
        control = 1 - treated
    if treated == control:
        raise InputError(f"--treated and --control both name {quoted([levels[treated]])}. Name two arms.")
    return [control, treated]


def _which_arms(patients: Patients, column: str, codes: Array, levels: tuple[str, ...]) -> str:
    """The question for a file with more than two arms. The smallest is located, in case it is a typing error."""
    sizes, rows = np.bincount(codes[~np.isnan(codes)].astype(int)), patients.rows(column)
    rarest = int(sizes.argmin())
    row = rows.table.frame.index[np.argmax(rows.patient == np.argmax(codes == rarest))]
    several = "Compare them all with --arms all, list some with --arms"
    if len(levels) > limits.MAX_ARMS:
        several = f"The limit is {limits.MAX_ARMS} arms in one analysis. List up to {limits.MAX_ARMS} with --arms"
    question = (
        f"Column '{column}' has {len(levels):,} arms: {quoted(levels, limits.MAX_ARMS)} (the smallest, "
        f"{quoted([levels[rarest]])}, starts in row {row}). {several}, or pick two with --treated and --control."
    )
    return f"{question} If that row is a total or a note, remove it." if sizes[rarest] == 1 else question


def _words(level: str) -> str:
    return value_key(level).replace("_", " ")


def plain_treated(column: str, levels: tuple[str, ...]) -> int:
    keys = [_words(level) for level in levels]
    for is_control in (names_a_control, _ALSO_CONTROL.fullmatch):
        if (named := [bool(is_control(key)) for key in keys])[0] != named[1]:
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

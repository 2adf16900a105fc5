"""General mortality: a life table, and each patient's place in it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ceitr_core.columns.codings import FEMALE, MALE, NO, YES, named_level
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files.cells import value_key
from ceitr_core.files.table import Table, find_column, quoted

_AGE = re.compile(r"(baseline |bl )?age( (years|yrs|y|bl|baseline|at (entry|baseline|randomi[sz]ation)))?")
_SEX = re.compile(r"sex|gender|(is )?(fe)?male")
_OLDEST = 125
FILLED = "life_table_filled"


@dataclass(frozen=True, eq=False)
class People:
    """Each patient's age in years at baseline, and 1 for a man or 0 for a woman. NaN where it is not known.

    `unread_sex` holds the column and its values, if they do not say which of them is male.
    """

    age: Array
    male: Array
    unread_sex: tuple[str, tuple[str, ...]] | None = None

    def filled(self) -> "People":
        return People(np.nan_to_num(self.age, nan=float(np.nanmean(self.age))), np.nan_to_num(self.male, nan=0.5))

    def utility(self, years: Array) -> Array:
        """The general population's EQ-5D utility `years` after baseline (Ara and Brazier, 2010): (patients, years)."""
        known = self.filled()
        age = np.minimum(known.age[:, None] + years, 110)
        return 0.9508566 + 0.0212126 * known.male[:, None] - 0.0002587 * age - 0.0000332 * age**2


@dataclass(frozen=True, eq=False)
class Mortality:
    """`table` has a row per age: that age, and the probability of dying within a year for men and for women."""

    table: Array
    age: Array
    male: Array

    def cumulative_hazard(self, years: Array) -> Array:
        """From birth to `years` after baseline, shape (patients, years). The last row's hazard goes on for ever.

        `years` is one row for all, or a row for each patient.
        """
        ages, hazards = np.append(self.table[:, 0], 1000.0), -np.log1p(-np.minimum(self.table[:, 1:], 1 - 1e-6))
        so_far = np.vstack([[0.0, 0.0], np.cumsum(hazards * np.diff(ages)[:, None], axis=0)])
        men, women = (np.interp(self.age[:, None] + years, ages, column) for column in so_far.T)
        return self.male[:, None] * men + (1 - self.male[:, None]) * women


def life_expectancy(table: Array, age: float) -> Array:
    """A man's and a woman's further years of life at an age."""
    years = np.arange(0, _OLDEST - age, 0.05)
    hazard = Mortality(table, np.full(2, age), np.array([1.0, 0.0])).cumulative_hazard(years)
    return np.trapezoid(np.exp(hazard[:, :1] - hazard), years)


def with_age_and_sex(tables: Sequence[Table], roles: Roles) -> Roles:
    """The roles, with the two columns that a life table needs spelled as in the file, or guessed."""
    columns = [column for table in tables for column in table.columns]
    named_like_age = (column for column in columns if _AGE.fullmatch(spaced(column)))
    age = find_column(tables, roles.age, "--age") if roles.age else next(named_like_age, None)
    if age is None:
        raise which_is_age(columns)
    sex = roles.sex and find_column(tables, roles.sex, "--sex")
    if sex is None:
        sex = next((column for column in columns if _SEX.fullmatch(spaced(column))), "")
    return replace(roles, age=age, sex=sex)


def read_people(patients: Patients, roles: Roles) -> People | None:
    """Without a life table, age and sex are only looked for, in case a setting needs them. They stop no run."""
    if roles.life_table:
        return _people(patients, roles, _male(patients, roles))
    with suppress(InputError):
        roles = with_age_and_sex([rows.table for rows in patients.files], roles)
        try:
            male, unread = _male(patients, roles), None
        except InputError:
            male, unread = np.full(len(patients), np.nan), (str(roles.sex), tuple(patients.labels(str(roles.sex))[1]))
        return replace(_people(patients, roles, male), unread_sex=unread)
    return None


def which_is_age(columns: Sequence[str]) -> ChoiceNeeded:
    return ChoiceNeeded("A life table needs each patient's age in years. Name its column with --age.", "age", columns)


def which_is_male(column: str, values: Sequence[str]) -> ChoiceNeeded:
    message = f"Column '{column}' holds {quoted(values)}. Name the value that means male with --male."
    return ChoiceNeeded(message, "male", values)


def _people(patients: Patients, roles: Roles, male: Array) -> People:
    column = roles.age or ""
    age = patients.numbers(column)
    faulty = (age < 0) | (age > _OLDEST) | np.isnan(age).all()
    patients.refuse(column, faulty, "is not an age in years", "Correct it, or change --age.")
    return People(age, male)


def place_in_table(rows: Any, people: People) -> tuple[Mortality, list[Notice]]:
    (table, said), known = _for_both_sexes(rows, people), people.filled()
    if known.age.min() < table[0, 0] or np.median(known.age) > table[-1, 0]:
        raise InputError(
            f"The life table runs from age {table[0, 0]:g} to {table[-1, 0]:g}, which does not cover the patients' "
            "ages. Give a fuller one with --life-table."
        )
    if blank := np.isnan(people.age).sum():
        said.append(f"For {counted(blank, 'patient')} of unknown age, the life table is read at the mean age.")
    if None not in rows[0] and (blank := np.isnan(people.male).sum()):
        said.append(f"For {counted(blank, 'patient')} of unknown sex, men's and women's mortality are averaged.")
    if table[-1, 0] < 95:
        said.append(f"The life table ends at age {table[-1, 0]:g}, and its last row is used for all later ages.")
    return Mortality(table, known.age, known.male), [Notice(FILLED, " ".join(said))] if said else []


def _for_both_sexes(rows: Any, people: People) -> tuple[Array, list[str]]:
    """A table of one sex serves a study of that sex. Returns the table, and what was assumed."""
    table = np.array(rows, dtype=float)
    if None not in rows[0]:
        return table, []
    of_men = rows[0][1] is not None
    has, lacks = ("men", "women") if of_men else ("women", "men")
    if others := (people.male == (not of_men)).sum():
        raise InputError(
            f"The life table has no mortality for {lacks}, but the study has {others:,} of them. Give a table of "
            "both sexes with --life-table."
        )
    blank = np.isnan(people.male).sum()
    assumed = f"The life table is of {has} alone, and is used for {counted(blank, 'patient')} of unknown sex too."
    return table[:, [0, 1, 1] if of_men else [0, 2, 2]], [assumed] if blank else []


def _male(patients: Patients, roles: Roles) -> Array:
    if not roles.sex:
        return np.full(len(patients), np.nan)
    codes, levels = patients.labels(roles.sex)
    keys, named = [value_key(level) for level in levels], set(spaced(roles.sex).split())
    if roles.male is not None:
        male = 1.0 * (np.arange(len(keys)) == named_level(patients, roles.sex, roles.male, "male"))
    elif set(keys) <= YES | NO and named & {"male", "female"}:
        male = np.array([1.0 * ((key in YES) == ("male" in named)) for key in keys])
    elif set(keys) & (MALE | FEMALE):
        male = np.array([1.0 if key in MALE else 0.0 if key in FEMALE else np.nan for key in keys])
    else:
        raise which_is_male(roles.sex, levels)
    return np.append(male, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]

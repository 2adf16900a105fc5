"""General mortality: the user's life table, and each patient's place in it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.columns.codings import NO, YES, named_level
from ceitr_core.columns.patients import Patients
from ceitr_core.columns.roles import Roles
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import Array, ChoiceNeeded, InputError, Notice, counted
from ceitr_core.files.cells import value_key
from ceitr_core.files.reading import Upload, read_table
from ceitr_core.files.table import Table, find_column, quoted

_MALE, _FEMALE = {"m", "male", "males", "man", "men"}, {"f", "w", "female", "females", "woman", "women"}
_AGE = re.compile(r"(baseline |bl )?age( (years|yrs|y|bl|baseline|at (entry|baseline|randomi[sz]ation)))?")
_SEX = re.compile(r"sex|gender|(is )?(fe)?male")
_OLDEST = 125


@dataclass(frozen=True, eq=False)
class Mortality:
    """Attributes:
    table: A row per age: that age, and the chance of dying within a year for men and for women.
    age, male: Each patient's age in years at baseline, and 1 for a man, 0 for a woman or ½ if unknown.
    """

    table: Array
    age: Array
    male: Array

    def cumulative_hazard(self, years: Array) -> Array:
        """From birth to `years` after baseline, shape (patients, years). The last row's hazard goes on for ever."""
        ages, hazards = np.append(self.table[:, 0], 1000.0), -np.log1p(-np.minimum(self.table[:, 1:], 1 - 1e-6))
        so_far = np.vstack([[0.0, 0.0], np.cumsum(hazards * np.diff(ages)[:, None], axis=0)])
        men, women = (np.interp(self.age[:, None] + years, ages, column) for column in so_far.T)
        return self.male[:, None] * men + (1 - self.male[:, None]) * women


def read_life_table(source: Any) -> Any:
    """The rows of a file or DataFrame. Rows themselves pass through."""
    if not isinstance(source, pd.DataFrame | str | Path | Upload | Table):
        return source
    table = read_table(source)
    kinds = ({"age"}, _MALE, _FEMALE)
    columns = [next((column for column in table.columns if kind & set(spaced(column).split())), "") for kind in kinds]
    if not all(columns):
        raise InputError(
            f"{table.name} needs the columns 'age', 'male' and 'female' (--life-table). "
            f"It has {quoted(table.columns, 10)}."
        )
    age, *chances = map(table.numbers, columns)
    table.refuse(columns[0], ~(np.diff(age, prepend=-1) > 0), "is blank or does not rise", "Give one row for each age.")
    for column, chance in zip(columns[1:], chances, strict=True):
        fix = "Give the chance of dying within a year, such as 0.012, and not a rate per 1,000."
        table.refuse(column, ~((chance >= 0) & (chance <= 1)), "is blank or not between 0 and 1", fix)
        if chance[-1] < chance[len(chance) // 2]:
            raise InputError(f"Column '{column}' of {table.name} falls with age, like survival. {fix}")
    return np.column_stack([age, *chances]).tolist()


def column_named_age(columns: Any) -> str | None:
    return next((column for column in columns if _AGE.fullmatch(spaced(column))), None)


def with_age_and_sex(tables: list[Table], roles: Roles) -> Roles:
    """The roles, with the two columns that a life table needs spelled as in the file, or guessed."""
    if not roles.life_table:
        return roles
    columns = [column for table in tables for column in table.columns]
    age = find_column(tables, roles.age, "--age") if roles.age else column_named_age(columns)
    if age is None:
        raise ChoiceNeeded(
            "A life table needs each patient's age in years. Name its column with --age.", "age", columns
        )
    sex = roles.sex and find_column(tables, roles.sex, "--sex")
    if sex is None:
        sex = next((column for column in columns if _SEX.fullmatch(spaced(column))), "")
    return replace(roles, age=age, sex=sex)


def read_mortality(patients: Patients, roles: Roles) -> tuple[Mortality | None, list[Notice]]:
    if not roles.life_table or not roles.age:
        return None, []
    table, age, male = np.array(roles.life_table), patients.numbers(roles.age), _male(patients, roles)
    patients.refuse(roles.age, (age < 0) | (age > _OLDEST), "is not an age in years", "Correct it, or change --age.")
    if np.isnan(age).all() or np.nanmin(age) < table[0, 0] or np.nanmedian(age) > table[-1, 0]:
        raise InputError(
            f"The life table runs from age {table[0, 0]:g} to {table[-1, 0]:g}, which does not cover column "
            f"'{roles.age}'. Give a fuller one with --life-table."
        )
    said = []
    if blank := np.isnan(age).sum():
        said.append(f"For {counted(blank, 'patient')} with no '{roles.age}', the life table is read at the mean age.")
    if blank := np.isnan(male).sum():
        said.append(f"For {counted(blank, 'patient')} of unknown sex (--sex), its two columns are averaged.")
    if table[-1, 0] < 95:
        said.append(f"The life table ends at age {table[-1, 0]:g}, and its last row is used for all later ages.")
    mortality = Mortality(table, np.nan_to_num(age, nan=float(np.nanmean(age))), np.nan_to_num(male, nan=0.5))
    return mortality, [Notice("life_table_filled", " ".join(said))] if said else []


def _male(patients: Patients, roles: Roles) -> Array:
    if not roles.sex:
        return np.full(len(patients), np.nan)
    codes, levels = patients.labels(roles.sex)
    keys, named = [value_key(level) for level in levels], set(spaced(roles.sex).split())
    if roles.male is not None:
        male = 1.0 * (np.arange(len(keys)) == named_level(patients, roles.sex, roles.male, "male"))
    elif set(keys) <= YES | NO and named & {"male", "female"}:
        male = np.array([1.0 * ((key in YES) == ("male" in named)) for key in keys])
    elif set(keys) & (_MALE | _FEMALE):
        male = np.array([1.0 if key in _MALE else 0.0 if key in _FEMALE else np.nan for key in keys])
    else:
        raise ChoiceNeeded(
            f"Column '{roles.sex}' holds {quoted(levels)}. Name the value that means male with --male.", "male", levels
        )
    return np.append(male, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]

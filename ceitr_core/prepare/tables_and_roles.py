"""The user's tables and the roles of their columns, part of the way through being prepared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.columns.patients import Patients, identify
from ceitr_core.columns.roles import Roles, flag
from ceitr_core.common import Answer, Array, Notice, doubt
from ceitr_core.files.table import Table, all_columns, find_column


@dataclass(eq=False)
class Sheets:
    """Each step of preparing adds columns and settles roles here. The user's own tables are never changed.

    Attributes:
        tables: The main table, then those joined to it, then the cost file if there is one.
    """

    tables: list[Table]
    roles: Roles
    notices: list[Notice] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return all_columns(self.tables)

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet."""
        taken = {name.casefold() for name in (*self.roles.structural_columns(), *(self.roles.covariates or ()))}
        return [column for column in self.columns if column.casefold() not in taken]

    def set(self, **roles: Any) -> None:
        self.roles = replace(self.roles, **roles)

    def note(self, code: str, message: str, ids: str = "") -> None:
        self.notices.append(Notice(code, message, ids))

    def ask(self, code: str, message: str, *answers: Answer) -> None:
        self.notices.append(doubt(code, message, *answers))

    def spelled(self, names: Iterable[str], role: str) -> tuple[str, ...]:
        """The columns that the user's `names` for a role mean."""
        return tuple(find_column(self.tables, name, flag(role)) for name in names)

    def position(self, column: str) -> int:
        return next(index for index, table in enumerate(self.tables) if column in table.columns)

    def table(self, column: str) -> Table:
        return self.tables[self.position(column)]

    def patients(self) -> Patients:
        return identify(self.tables, self.roles.id)

    def add(self, position: int, columns: Mapping[str, Array]) -> None:
        """Add columns to one of the tables, or replace those of the same name."""
        table = self.tables[position]
        self.tables[position] = table.with_columns(
            {name: pd.Series(values, table.frame.index) for name, values in columns.items()}
        )

    def in_rows_of(self, position: int, values: Array, of: int) -> Array:
        """Values by row of table `of`, as values by row of table `position`. A patient's first value counts."""
        if position == of:
            return values
        patients = self.patients()
        return np.append(patients.first_of(patients.files[of], values), np.nan)[patients.files[position].patient]

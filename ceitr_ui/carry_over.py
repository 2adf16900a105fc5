"""Which of the user's roles hold for another file, such as a corrected copy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.columns.roles import ALL_ARMS, COVARIATE_LISTS, Roles
from ceitr_core.common import Array
from ceitr_core.files.cells import same_value
from ceitr_core.files.table import Table, all_columns
from ceitr_ui.text import LABELS

_LISTS = (*COVARIATE_LISTS, "auxiliary", "review_covariates")
_VALUES_OF = {"treated": "treatment", "control": "treatment", "arms": "treatment", "died": "event", "male": "sex"}
_VALUES_OF |= {"went_on": "continued"}
_SCALE_OF = {
    "time_unit": ("time",),
    "followed_until": ("time",),
    "interval_unit": ("interval_end", "stop"),
    "costs_in": ("cost", "cost_columns", "cost_parts"),
    "cumulative": ("cost", "cost_columns", "effect", "effect_columns"),
}
_OF_THE_PATIENTS = (*_SCALE_OF, "randomised", "propensity", "blank_costs", "leave_out_blanks")
_DIRECTIONS = ("lower_is_better", "higher_is_better")
_SAME_SCALE = 1.5  # the nearest two units of time differ threefold, and running totals about twofold


@dataclass(frozen=True)
class Change:
    """From the `old` tables, which were read by these `roles` (with their guesses), to the `new`."""

    roles: Roles
    old: Sequence[Table]
    new: Sequence[Table]

    @cached_property
    def gone(self) -> set[str]:
        return set(all_columns(self.old)) - set(all_columns(self.new))

    @property
    def fits(self) -> bool:
        """Whether most of the columns that were used are still there."""
        used = {*self.roles.structural_columns(), *(self.roles.covariates or ())} & set(self.old[0].columns)
        return len(used - self.gone) > len(used) / 2

    @cached_property
    def same_patients(self) -> bool:
        """Whether the typical column is unchanged for nine patients in ten. With no id, rows go by their place."""
        old, new, key = self.old[0], self.new[0], self.roles.id
        shared = [column for column in old.columns if column in new.columns]
        ids = [(_values(table, key) if key in shared else np.arange(len(table))).astype(str) for table in (old, new)]
        _, there, here = np.intersect1d(ids[0], ids[1], return_indices=True)
        pairs = (pd.DataFrame({0: _values(old, name)[there], 1: _values(new, name)[here]}) for name in shared)
        alike = [((pair[0] == pair[1]) | pair.isna().all(axis=1)).mean() for pair in pairs]
        return bool(len(there) and np.median(alike) >= 0.9)

    def carried(self, given: Roles) -> tuple[Roles, list[str]]:
        """Those of the `given` roles that still hold, and what to call the rest. Guesses are made again."""
        again: Any = dict.fromkeys(("confirm_baseline", "unquestioned", *(given.guessed or ())))
        given = replace(given, guessed=(), **again)
        changed: dict[str, Any] = dict.fromkeys(role for role in self._lapsed(given) if getattr(given, role))
        dropped = [f"your choice of “{LABELS[role]}”" for role in changed]
        for role in (role for role in _LISTS if getattr(given, role) and role not in changed):
            changed[role] = [name for name in getattr(given, role) if name not in self.gone]
        dropped += [f"the covariate '{name}'" for name in self.roles.covariates or () if name in self.gone]
        for role in (role for role in ("where", "missing_codes", "real_values") if getattr(given, role)):
            changed[role] = [each for each in getattr(given, role) if _column_in(each) not in self.gone]
            dropped += [f"“{LABELS[role]}” {each}" for each in getattr(given, role) if each not in changed[role]]
        return replace(given, **changed), dropped

    def _lapsed(self, given: Roles) -> Iterator[str]:
        columns = given.structural_columns() | {str(getattr(given, role)): role for role in ("age", "sex")}
        yield from (role for column, role in columns.items() if column in self.gone)
        if not self.same_patients:  # a unit or a design is a fact about one study
            yield from _OF_THE_PATIENTS
        if not self.same_patients or {given.continued, *(given.review_covariates or ())} & self.gone:
            yield from ("review", "review_covariates", "continued")
        if self.roles.effect_column in self.gone:
            yield from _DIRECTIONS
        for role, of in _VALUES_OF.items():
            if not self._still_holds(getattr(self.roles, of), getattr(given, role)):
                yield role
        for role, sources in _SCALE_OF.items():
            if any(self._rescaled(column) for source in sources for column in _listed(getattr(self.roles, source))):
                yield role

    def _still_holds(self, column: str | None, named: Any) -> bool:
        """Whether a column still has each value that was named. One that is worked out from others is taken to."""
        table = next((table for table in self.new if column in table.columns), None)
        if not (named and column and table):
            return column not in self.gone
        values, texts = named.split(",") if isinstance(named, str) else named, table.text(column)[1]
        return named in texts or all(any(same_value(each, text) for text in (*texts, ALL_ARMS)) for each in values)

    def _rescaled(self, column: str) -> bool:
        sizes = [np.abs(table.try_numbers(column)[0]) for table in (*self.old, *self.new) if column in table.columns]
        middles = [float(np.median(size[size > 0])) for size in sizes if (size > 0).any()]
        return column in self.gone or max(middles, default=0) > _SAME_SCALE * min(middles, default=0)


def _values(table: Table, column: Any) -> Array:
    """As numbers if they all are, so that 1 and 1.0 are the same."""
    numbers, unreadable = table.try_numbers(column)
    return table.mapped(column, str, "") if unreadable.any() else numbers


def _listed(columns: Any) -> Sequence[str]:
    return [columns] if columns and isinstance(columns, str) else columns or ()


def _column_in(condition: str) -> str:
    return condition.partition("=")[0].removesuffix("!").strip()

"""Levels that few patients have, pooled so that no name points to one of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.columns.codings import FEMALE, MALE, NO, YES
from ceitr_core.common import SMALLEST_GROUP, Array
from ceitr_core.files.cells import value_key

OTHER = "(other)"
_MEANINGS = (YES, NO, MALE, FEMALE)


def is_pooled(label: str) -> bool:
    """Whether a label stands for levels whose names are hidden."""
    return re.fullmatch(r"\(+other( \d+)?\)+", label) is not None


@dataclass(frozen=True)
class Pool:
    """One covariate's levels as they are shown.

    Attributes:
        codes: For each of the study's own levels, its place in `labels`.
        rare: Those of the study's own levels whose names are hidden.
    """

    labels: tuple[str, ...]
    codes: tuple[int, ...]
    rare: tuple[int, ...]

    @classmethod
    def of(cls, levels: Sequence[str], column: Array, merge: bool = True) -> "Pool":
        """The pooled level takes the place of the first rare one. Unless they `merge`, each is only renamed."""
        keys = {value_key(level) for level in levels}
        if not levels or (len(levels) <= 2 and keys <= set().union(*_MEANINGS)):
            return cls(tuple(levels), tuple(range(len(levels))), ())
        counts = np.bincount(column[~np.isnan(column)].astype(int), minlength=len(levels))
        # A stray 'M' beside 'Male' keeps its name. A saved rule that lacked it would read it as 'Male'.
        respelt = {key for meaning in _MEANINGS if len(meaning & keys) > 1 for key in meaning}
        few = np.flatnonzero(counts < SMALLEST_GROUP).tolist()
        rare = tuple(code for code in few if value_key(levels[code]) not in respelt)
        shown = list(levels)
        for number, code in enumerate(rare, start=1):
            shown[code] = OTHER if merge or len(rare) == 1 else f"(other {number})"
            while value_key(shown[code]) in keys:  # the study has a level of that name
                shown[code] = f"({shown[code]})"
        labels = tuple(dict.fromkeys(shown))
        return cls(labels, tuple(map(labels.index, shown)), rare)

    @property
    def merges(self) -> bool:
        return len(self.labels) < len(self.codes)

    @property
    def other(self) -> int | None:
        """The place in `labels` that holds all the rare levels, if one does."""
        places = {self.codes[code] for code in self.rare}
        return places.pop() if len(places) == 1 else None

    def recoded(self, column: Array) -> Array:
        if not self.merges:
            return column
        return np.append(self.codes, np.nan)[np.nan_to_num(column, nan=-1).astype(int)]


@dataclass(frozen=True, eq=False)
class Pooling:
    """A `Pool` for each of a study's covariates."""

    study: Covariates
    pools: tuple[Pool, ...]

    @classmethod
    def of(cls, study: Covariates, merge: bool = True) -> "Pooling":
        return cls(study, tuple(Pool.of(*each, merge) for each in zip(study.levels, study.values.T, strict=True)))

    @classmethod
    def for_rule(cls, cohort: Cohort) -> "Pooling":
        """As the rule sees them. Roles that an earlier release saved keep their figures, so there none are merged."""
        return cls.of(cohort.covariates, merge=not cohort.roles.unquestioned)

    @property
    def merges(self) -> bool:
        return any(pool.merges for pool in self.pools)

    @property
    def covariates(self) -> Covariates:
        return Covariates(self.study.names, tuple(pool.labels for pool in self.pools), self.recoded(self.study.values))

    def recoded(self, values: Array) -> Array:
        """Any patients' values of every covariate, from the study's own codes to the pooled ones."""
        if not self.merges:
            return values
        return np.column_stack([pool.recoded(column) for pool, column in zip(self.pools, values.T, strict=True)])

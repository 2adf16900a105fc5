"""The questions of a short rule, as conditions on covariates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array, exact, listed
from ceitr_core.rules.questions import ShortTree, Split, decide, splits_of

_MOST_NAMED = 3  # levels; past this, the others are named if they are fewer

Step = tuple[Split, bool]
"""A question, and whether it was answered by going left."""

Path = tuple[Step, ...]


@dataclass(frozen=True)
class Condition:
    """A covariate is one of the `levels`, or else over `low` and at most `high`.

    Attributes:
        strict: Whether it is instead at least `low` and under `high`.
        or_missing: Whether some patients have no value, and count as meeting the condition.
        others: The levels that do not meet it.
    """

    name: str
    levels: tuple[str, ...]
    low: float
    high: float
    strict: bool
    or_missing: bool
    others: tuple[str, ...]

    def values(self, unit: str = "") -> str:
        """Such as '145 mmHg or more', 'over 1.5 and at most 3', or 'Former or Never'."""
        low, high = exact(self.low), exact(self.high)
        if self.levels:
            is_long = len(self.levels) > max(_MOST_NAMED, len(self.others))
            return f"other than {listed(self.others, 'or')}" if is_long else listed(self.levels, "or")
        if not self.strict:
            bounds = {f"over {low}": self.low, f"at most {high}": self.high}
            return " and ".join(words for words, end in bounds.items() if math.isfinite(end)) + unit
        if math.isinf(self.high):
            return f"{low}{unit} or more"
        return f"under {high}{unit}" if math.isinf(self.low) else f"{low} to under {high}{unit}"

    def __str__(self) -> str:
        return f"{self.name} is {self.values()}{' (or missing)' * self.or_missing}"


def conditions(path: Path, covariates: Covariates) -> list[Condition]:
    """One for each covariate on the way to a leaf."""
    found = []
    for feature in dict.fromkeys(split.feature for split, _ in path):
        steps = [(split, left) for split, left in path if split.feature == feature]
        levels, column = covariates.levels[feature], covariates.values[:, feature]
        present = column[~np.isnan(column)]
        if not levels and np.isin(present, (0, 1)).all():
            levels = ("0", "1")
        low = max((split.threshold for split, left in steps if not left), default=-math.inf)
        high = min((split.threshold for split, left in steps if left), default=math.inf)
        or_missing = len(present) < len(column) and all(split.missing_left == left for split, left in steps)
        strict = steps[0][0].strict
        kept = _levels_kept(steps, levels)
        others = tuple(level for level in levels if level not in kept)
        found.append(Condition(covariates.names[feature], kept, low, high, strict, or_missing, others))
    return found


def leaves_of(tree: ShortTree, values: Array, path: Path = ()) -> list[tuple[Path, int, Array]]:
    """Each leaf's path and number, and which patients reach it."""
    if isinstance(tree, int):
        return [(path, tree, _meet(path, values))]
    return [
        *leaves_of(tree.left, values, (*path, (tree, True))),
        *leaves_of(tree.right, values, (*path, (tree, False))),
    ]


def _one_of_each(splits: Sequence[Split], values: Array) -> Array:
    """For each way of answering some questions about one covariate, the patient with its lowest value, in order."""
    ordered = values[np.unique(values[:, splits[0].feature], return_index=True)[1]]
    answers = np.packbits([split.goes_left(ordered) for split in splits], axis=0)
    changes = np.flatnonzero(np.append(True, (answers[:, 1:] != answers[:, :-1]).any(axis=0)))
    return ordered[changes[np.sort(np.unique(answers[:, changes], axis=1, return_index=True)[1])]]


def alternatives(tree: Split, values: Array) -> dict[int, list[Path]]:
    """For each arm, the ways to be given it ("A, or B"), with no condition and no alternative that could be left out.

    They are tried on a made-up patient for every combination of answers.
    """
    splits, cases = splits_of(tree), values[:1].copy()
    for feature in dict.fromkeys(split.feature for split in splits):
        own = _one_of_each([split for split in splits if split.feature == feature], values)[:, feature]
        cases = np.repeat(cases, len(own), axis=0)
        cases[:, feature] = np.resize(own, len(cases))
    given, found = decide(tree, cases), dict[int, list[Path]]()
    reached = (leaf for leaf in leaves_of(tree, cases) if leaf[2].any())
    for path, arm, _ in sorted(reached, key=lambda leaf: (-leaf[1], len(leaf[0]))):
        for step in path:
            shorter = tuple(other for other in path if other is not step)
            path = shorter if (given[_meet(shorter, cases)] == arm).all() else path
        found.setdefault(arm, []).append(path)
    for arm, paths in found.items():
        for place in reversed(range(len(paths))):
            others = [_meet(other, cases) for other in paths[:place] + paths[place + 1 :]]
            if others and np.any(others, axis=0)[given == arm].all():
                del paths[place]
    return found


def _meet(path: Path, values: Array) -> Array:
    return np.all(
        [np.ones(len(values), dtype=bool), *(split.goes_left(values) == left for split, left in path)], axis=0
    )


def _levels_kept(steps: Sequence[Step], levels: Sequence[str]) -> tuple[str, ...]:
    def goes_left(split: Split, code: int) -> bool:
        return split.levels >> code & 1 == 1 if split.levels else code <= split.threshold

    return tuple(
        level for code, level in enumerate(levels) if all(goes_left(split, code) == left for split, left in steps)
    )

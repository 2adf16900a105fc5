"""The questions of a short rule, as conditions on covariates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array, exact, listed
from ceitr_core.rules.points import Points
from ceitr_core.rules.questions import ShortTree, Split

Step = tuple[Split, bool]
"""A question, and whether it was answered by going left."""

Path = tuple[Step, ...]


@dataclass(frozen=True)
class Condition:
    """A covariate is one of the `levels`, or else over `low` and at most `high`.

    Attributes:
        strict: Whether it is instead at least `low` and under `high`.
        or_missing: Whether some patients have no value, and count as meeting the condition.
    """

    name: str
    levels: tuple[str, ...]
    low: float
    high: float
    strict: bool
    or_missing: bool

    def values(self, unit: str = "") -> str:
        """Such as '145 mmHg or more', 'over 1.5 and at most 3', or 'Former or Never'."""
        low, high = exact(self.low), exact(self.high)
        if self.levels:
            return listed(self.levels, "or")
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
        found.append(Condition(covariates.names[feature], _levels_kept(steps, levels), low, high, strict, or_missing))
    return found


def leaves_of(tree: ShortTree, values: Array, path: Path = ()) -> list[tuple[Path, int, Array]]:
    """Each leaf's path and arm, and which patients reach it."""
    if isinstance(tree, int):
        reaches = [split.goes_left(values) == left for split, left in path]
        return [(path, tree, np.all([np.ones(len(values), dtype=bool), *reaches], axis=0))]
    return [
        *leaves_of(tree.left, values, (*path, (tree, True))),
        *leaves_of(tree.right, values, (*path, (tree, False))),
    ]


def bands_of(score: Points, feature: int, covariates: Covariates) -> list[tuple[Condition, int]]:
    """Each band of one item, and its points above the item's lowest, from the fewest points."""
    item = score.item(feature)
    answers = np.column_stack([step.goes_left(covariates.values) for step in item.steps])
    first = np.unique(answers @ 2 ** np.arange(len(item.steps))[::-1], return_index=True)[1]
    patterns, points = answers[first], item.scores(covariates.values[first])
    bands = [conditions(tuple(zip(item.steps, row, strict=True)), covariates)[0] for row in patterns.tolist()]
    return [(bands[place], int(points[place] - points.min())) for place in np.argsort(points, kind="stable")]


def needed(path: Path, arm: int) -> Path:
    """The steps that an alternative ("A, or B") must spell out: not those whose other answer gives the same arm."""
    return tuple((split, left) for split, left in path if (split.right if left else split.left) != arm)


def _levels_kept(steps: Sequence[Step], levels: Sequence[str]) -> tuple[str, ...]:
    def goes_left(split: Split, code: int) -> bool:
        return split.levels >> code & 1 == 1 if split.levels else code <= split.threshold

    return tuple(
        level for code, level in enumerate(levels) if all(goes_left(split, code) == left for split, left in steps)
    )

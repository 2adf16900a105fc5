"""The questions of a short rule, in words."""

import math
from collections.abc import Sequence

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import exact, listed
from ceitr_core.rules.short import Split

Step = tuple[Split, bool]
"""A question, and whether it was answered by going left."""

Path = tuple[Step, ...]


def conditions(path: Path, covariates: Covariates) -> list[str]:
    """A phrase for each covariate on the way to a leaf, such as 'age is over 60 and at most 75'."""
    phrases = []
    for feature in dict.fromkeys(split.feature for split, _ in path):
        steps = [(split, left) for split, left in path if split.feature == feature]
        levels, column = covariates.levels[feature], covariates.values[:, feature]
        missing = np.isnan(column)
        if not levels and set(column[~missing]) <= {0, 1}:
            levels = ("0", "1")
        text = _levels_kept(steps, levels) if levels else _range_kept(steps)
        if missing.any() and all(split.missing_left == left for split, left in steps):
            text += " (or missing)"
        phrases.append(f"{covariates.names[feature]} is {text}")
    return phrases


def _levels_kept(steps: Sequence[Step], levels: Sequence[str]) -> str:
    def goes_left(split: Split, code: int) -> bool:
        return split.levels >> code & 1 == 1 if split.levels else code <= split.threshold

    kept = (level for code, level in enumerate(levels) if all(goes_left(split, code) == left for split, left in steps))
    return listed(kept, "or")


def _range_kept(steps: Sequence[Step]) -> str:
    low = max((split.threshold for split, left in steps if not left), default=-math.inf)
    high = min((split.threshold for split, left in steps if left), default=math.inf)
    bounds = {f"over {exact(low)}": low, f"at most {exact(high)}": high}
    return " and ".join(words for words, bound in bounds.items() if math.isfinite(bound))

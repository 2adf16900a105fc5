"""Trials with few blanks in awkward patterns, and trials whose dropout follows an earlier measure of the effect.

`python -m benchmarks.blanks [trials]`
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.common import replicated, show
from benchmarks.untidy import estimate
from ceitr_core import Settings, load_cohort
from tests.scores.test_missing_patterns import PATTERNS, SIZES, against_least_squares

SEED = 2612  # nothing was tuned on these trials
DESIGNS = {"100 patients": 100, "400 patients": 400, "400, with gaps": 400, "400, not linear": 400}


def awkward(name, index):
    pattern = next(each for each in PATTERNS if each.__name__ == name)
    frame = pattern(SIZES[index % len(SIZES)], np.random.default_rng([SEED, PATTERNS.index(pattern), index]))
    distance, width = against_least_squares(frame, randomised=bool(index % 2))
    return [{"Pattern": name, "Distance, SE": distance.max(), "Width": width.max()}]


def after_a_bad_score(name, index):
    """Treatment lowers pain by 3 at the last visit. The treated leave if it was high at the one before."""
    patients, rng = DESIGNS[name], np.random.default_rng([SEED, 99, list(DESIGNS).index(name), index])
    arm, start, midway = rng.permutation(patients) % 2, rng.normal(25, 5, patients), rng.normal(0, 6, patients)
    carried = 0.8 * midway + 0.05 * midway**2 * (name == "400, not linear")
    last = 0.5 * start + carried - 3 * arm + rng.normal(0, 3, patients)
    leaves = rng.random(patients) < np.where(arm, 1 / (1 + np.exp(1.2 - midway / 4)), 0.08)
    gap = (rng.random(patients) < 0.2 * (name == "400, with gaps")) & ~leaves
    frame = pd.DataFrame({"arm": arm, "pain_0m": start, "cost": rng.gamma(5, 200, patients)}).assign(
        pain_3m=np.where(gap, np.nan, 0.6 * start + midway - 2 * arm), pain_6m=np.where(leaves, np.nan, last)
    )
    rows = []
    for used, auxiliary in (("yes", None), ("no", "")):
        found = estimate(load_cohort(frame, effect="pain_6m", auxiliary=auxiliary), Settings(seed=index, jobs=1)).iloc[
            0
        ]
        covered = 100.0 * (found["low"] <= -3 <= found["high"])
        rows.append({"Trial": name, "Earlier measure": used, "Bias": found["estimate"] + 3, "Covered %": covered})
    return rows


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 100
    show(replicated(awkward, [each.__name__ for each in PATTERNS], trials).groupby("Pattern", sort=False).max(), 2)
    groups = replicated(after_a_bad_score, DESIGNS, trials).groupby(["Trial", "Earlier measure"], sort=False)
    show(groups.mean().assign(SE=groups["Bias"].sem()), 2)

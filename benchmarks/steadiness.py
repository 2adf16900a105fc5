"""Whether the same data give the same criteria: under another seed, another reference arm, and other units.

`python -m benchmarks.steadiness [cohorts] [name ...]`. Figures are percentages of patients, or of cohorts.
"""

import sys
import zlib
from dataclasses import replace

import numpy as np

from benchmarks.advice import COHORTS, SEED, WTP
from benchmarks.common import replicated, show
from ceitr_core import Settings, analyze
from ceitr_core.api.analysis import findings_of

KINDS = (
    "By risk, 3,000",
    "Three thresholds (`trial`), 3,000",
    "Helps and harms, with causes, 3,000",
    "Helps and harms, no causes, 3,000",
    "By severity, 600",
    "Four arms, 4,000",
)


def criteria(drawn, seed, **roles):
    """Each patient's arm, by its label, and the covariates that are asked about."""
    cohort = drawn.cohort(**roles)
    settings = Settings(wtp=WTP, horizon=drawn.horizon, discount_cost=0, seed=seed, jobs=1)
    found = findings_of(analyze(cohort, settings, lazy=True))
    return np.array(cohort.arm_labels)[found.arms_by_criteria], set(found.decision.written.asks)


def compared(name, index):
    draw, patients = COHORTS[name]
    drawn = draw(patients, np.random.default_rng([SEED, zlib.crc32(name.encode()), index]))
    numbers = drawn.covariates.select_dtypes("number")
    other_arm = {"arms": drawn.labels[::-1]} if drawn.labels else {"treated": "0", "control": "1"}
    others = {
        "Seed": criteria(drawn, 1),
        "Reference": criteria(drawn, 0, **other_arm),
        "Units": criteria(replace(drawn, covariates=drawn.covariates.assign(**numbers * 0.0259)), 0),
    }
    (given, items), row = criteria(drawn, 0), {"Trial": name}
    for change, (other, asked) in others.items():
        row |= {change: 100 * (other == given).mean(), f"{change}: same items": 100.0 * (asked == items)}
    return [row]


if __name__ == "__main__":
    groups = replicated(compared, sys.argv[2:] or KINDS, int(sys.argv[1]) if sys.argv[1:] else 20).groupby(
        "Trial", sort=False
    )
    show(groups.mean())
    show(groups.min()[["Seed", "Reference", "Units"]].add_suffix(", at worst"))

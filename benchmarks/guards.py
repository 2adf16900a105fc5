"""How often the guards fire on honest covariates, and on covariates that were measured after baseline."""

import sys

import numpy as np
import pandas as pd

from benchmarks.common import replicated, show
from ceitr_core import load_cohort
from ceitr_core.simulation.scenarios import SCENARIOS
from simulators.untidy import UNTIDY, bare_totals

HONEST = ["TM-large-50K-0", "TM-small-50K-50", "trial", "u-shape", "dropout-150", "clusters-10", "skewed-60"]
HONEST += ["crowded-80", "confounded-150", "totals-900"]
LATER = ["a marker that tracks survival", "stopping treatment before death", "sessions attended"]
LATER += ["a copy of death", "a part of the cost", "a time to progression", "a measure that treatment moves"]


def honest(name, index):
    rng = np.random.default_rng([11, HONEST.index(name), index])
    if name in UNTIDY:
        drawn = UNTIDY[name].draw(UNTIDY[name].patients, rng)
        frame, roles = drawn.frame, drawn.roles
    else:
        drawn = SCENARIOS[name].draw(SCENARIOS[name].patients, rng)
        frame, roles = drawn.wide(), {"period": drawn.period}
    return [{"Covariates": f"honest: {name}", **outcome(frame, roles)}]


def later(name, index):
    rng = np.random.default_rng([12, LATER.index(name), index])
    frame = bare_totals(400, rng).frame
    died, treated = frame["died"].to_numpy(), frame["arm"].to_numpy()
    columns = [
        rng.normal(-1.6 * died),
        rng.random(400) < np.where(treated, 0.1 + 0.75 * died, 0.35),
        treated * rng.poisson(6, 400),
        died * rng.integers(1, 4, 400),
        frame["total_cost"] * rng.uniform(0.1, 0.6, 400),
        frame["follow_up_years"] * np.minimum(rng.uniform(0, 2, 400), 1),
        rng.normal(0.8 * treated),
    ]
    return [{"Covariates": f"later: {name}", **outcome(frame.assign(z=1.0 * columns[LATER.index(name)]), {})}]


def outcome(frame, roles):
    codes = {notice.code for notice in load_cohort(frame, **roles).notices}
    left_out = "covariates_left_out" in codes
    return {
        "Left out %": 100.0 * left_out,
        "In doubt %": 100.0 * ("doubtful_covariate" in codes and not left_out),
    }


if __name__ == "__main__":
    files = int(sys.argv[1]) if sys.argv[1:] else 200
    rows = pd.concat([replicated(honest, HONEST, files), replicated(later, LATER, files)])
    show(rows.groupby("Covariates", sort=False).mean())

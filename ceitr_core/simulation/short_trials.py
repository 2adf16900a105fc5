"""A trial seen for three years, whose truth over a lifetime is known."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ceitr_core.simulation.untidy import Drawn

SEEN, HORIZON, DISCOUNT = 3.0, 25.0, 0.035
SETTINGS = {"horizon": HORIZON, "discount_cost": DISCOUNT, "discount_effect": DISCOUNT}


def short_trial(patients: int, rng: np.random.Generator, family: str = "weibull", modified: bool = False) -> Drawn:
    """Half-yearly costs and QALYs, with some loss to follow-up. The truth is for `SETTINGS`.

    Treatment costs 20,000 up front and 500 a year, and makes life 35% longer.

    Args:
        family: Of the time to death: "weibull", "lognormal", or "ageing", a steady hazard plus one that rises with
            age, which is none of the six that are fitted.
        modified: Treatment makes life 80% longer for those with the marker, and does nothing for the rest.
    """
    age, marker = np.clip(rng.normal(65, 8, patients), 40, 88).round(), rng.integers(2, size=patients)
    arm, chance = rng.permutation(patients) % 2, rng.random((patients, 1))
    longer = np.column_stack([np.ones(patients), 1 + 0.8 * marker if modified else np.full(patients, 1.35)])
    scale = 6 * np.exp(-0.02 * (age[:, None] - 65)) * longer
    if family == "ageing":
        of_old_age = np.log1p(rng.exponential(size=patients) * 0.1 / (0.015 * np.exp(0.1 * (age - 65)))) / 0.1
        death = np.minimum(-np.log(chance) * scale * 1.3, of_old_age[:, None])
    else:
        death = scale * ((-np.log(chance)) ** (1 / 1.3) if family == "weibull" else np.exp(ndtri(chance) - 0.3))
    utility = np.clip(0.75 - 0.004 * (age - 65) + rng.normal(0, 0.1, patients), 0.1, 1)[:, None]
    yearly, up_front = 2000 * rng.gamma(4, 0.25, (patients, 1)) + [0, 500], np.array([0, 20_000])

    own = np.arange(patients), arm
    censoring = np.minimum(rng.exponential(30, patients), SEEN)
    time, died, starts = np.minimum(death[own], censoring), death[own] <= censoring, np.arange(0, SEEN, 0.5)
    seen = np.where(died[:, None], time[:, None] > starts, time[:, None] >= starts + 0.5)
    lived = np.where(seen, np.clip(time[:, None] - starts, 0, 0.5), np.nan)
    costs = lived * yearly[own][:, None] * rng.gamma(4, 0.25, lived.shape) + np.outer(up_front[arm], starts == 0)
    columns = {"id": np.arange(patients) + 1, "age": age, "sex": rng.choice(["F", "M"], patients), "marker": marker}
    frame = pd.DataFrame(columns | {"arm": arm, "follow_up_years": time, "died": died.astype(int)})
    qalys = [f"qaly_{period + 1}" for period in range(len(starts))]
    frame[[f"cost_{period + 1}" for period in range(len(starts))]], frame[qalys] = costs, lived * utility

    force = np.log1p(DISCOUNT)
    years = -np.expm1(-force * np.minimum(death, HORIZON)) / force
    first = np.minimum(death, 0.5)  # the up-front cost is recorded, and so discounted, over the first period
    paid = up_front * -np.expm1(-force * first) / (force * first)
    return Drawn(frame, years * utility, paid + years * yearly, {"period": 0.5, "effect_columns": qalys})

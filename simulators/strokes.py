"""A trial of six months after a stroke, whose survivors end dependent or not. Its truth over a lifetime is known."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from ceitr_core.common import Array
from ceitr_core.prepare.national_life_tables import NATIONAL
from simulators.untidy import Drawn

SEEN, DISCOUNT, HORIZON, PRICE = 0.5, 0.035, 60.0, 9000.0
STATES = ("dependent", "independent")
INPUTS = {
    **{"utility:dependent": (0.35, 0.06), "utility:independent": (0.8, 0.04)},
    **{"cost:dependent": (14_000, 3500), "cost:independent": (1500, 300)},
    **{"smr:dependent": (2.7, 0.6), "smr:independent": (1.3, 0.2)},
}
"""Each one's mean and standard error."""

SETTINGS = {"extrapolate": "life-table", "life_table": "uk", "horizon": HORIZON, "inputs": INPUTS, "wtp": 30_000}
SETTINGS |= {"discount_cost": DISCOUNT, "discount_effect": DISCOUNT}
_IN_TRIAL_UTILITY, _IN_TRIAL_COST = np.array([0.3, 0.6]), np.array([9000.0, 4000.0])


def true_inputs(rng: np.random.Generator) -> dict[str, float]:
    """One draw from the stated distributions: beta, gamma and log-normal."""

    def drawn(name: str, mean: float, se: float) -> float:
        if name.startswith("utility"):
            size = mean * (1 - mean) / se**2 - 1
            return rng.beta(mean * size, (1 - mean) * size)
        if name.startswith("cost"):
            return rng.gamma((mean / se) ** 2, se**2 / mean)
        variance = np.log(1 + (se / mean) ** 2)
        return rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance))

    return {name: drawn(name, *stated) for name, stated in INPUTS.items()}


def later_years(age: Array, male: Array, smr: float) -> Array:
    """A survivor's discounted years from the end of the trial, month by month from the table of the United Kingdom."""
    table, middles = np.array(NATIONAL["uk"].rows), np.arange(SEEN, HORIZON, 1 / 12) + 1 / 24
    ages = np.minimum(np.arange(110)[:, None] + middles, table[-1, 0]).astype(int)
    monthly = -smr * np.log1p(-table[ages, 1:]) / 12
    by_age = np.einsum("ams,m->as", np.exp(monthly / 2 - np.cumsum(monthly, axis=1)), (1 + DISCOUNT) ** -middles) / 12
    return by_age[age.astype(int), 1 - male]


def stroke_trial(patients: int, rng: np.random.Generator, inputs: Mapping[str, float] | None = None) -> Drawn:
    """Treatment prevents some deaths in everyone, and dependence only in those with the marker.

    The severe more often have no state recorded. The truth is each patient's expectation,
    at these `inputs` or else at their means. The trial's own amounts are discounted as if they fell at its middle.
    """
    inputs = inputs or {name: mean for name, (mean, _) in INPUTS.items()}
    age, male = np.clip(rng.normal(70, 9, patients), 40, 92).round(), rng.integers(2, size=patients)
    severe, marker, arm = rng.integers(2, size=patients), rng.integers(2, size=patients), rng.permutation(patients) % 2
    treated, own = np.array([0, 1]), (np.arange(patients), arm)
    dying = expit((-2.4 + 1.2 * severe + 0.04 * (age - 70))[:, None] - 0.15 * treated)
    dependent = expit((-0.6 + 1.3 * severe + 0.03 * (age - 70))[:, None] - 1.1 * np.outer(marker, treated))

    chances = (1 - dying)[..., None] * np.stack([dependent, 1 - dependent], axis=-1)
    years = np.column_stack([later_years(age, male, inputs[f"smr:{state}"]) for state in STATES])[:, None]
    utility, yearly = (np.array([inputs[f"{kind}:{state}"] for state in STATES]) for kind in ("utility", "cost"))
    middle = (1 + DISCOUNT) ** (-SEEN / 2)
    effect = (chances * (middle * SEEN * _IN_TRIAL_UTILITY + years * utility)).sum(axis=-1)
    cost = (chances * (middle * _IN_TRIAL_COST + years * yearly)).sum(axis=-1) + 6000 * dying + PRICE * treated

    died, state = rng.random(patients) < dying[own], 1 * (rng.random(patients) >= dependent[own])
    time = np.where(died, SEEN * rng.random(patients) ** 3 + 1e-4, SEEN).clip(max=SEEN).round(4)
    spent = np.where(died, 6000, _IN_TRIAL_COST[state]) * rng.gamma(4, 0.25, patients) + PRICE * arm
    is_blank = died | (rng.random(patients) < 0.03 + 0.12 * severe)
    frame = pd.DataFrame(
        {"id": np.arange(patients) + 1, "age": age, "sex": np.array(["F", "M"])[male], "severe": severe}
        | {"marker": marker, "arm": arm, "follow_up_years": time, "died": 1 * died, "cost": spent.round()}
        | {"qaly": ~died * SEEN * _IN_TRIAL_UTILITY[state], "state": np.where(is_blank, None, np.array(STATES)[state])}
    )
    return Drawn(frame, effect, cost, {"state": "state", "randomised": True, "confirm_baseline": "all"})

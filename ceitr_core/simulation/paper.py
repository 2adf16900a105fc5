"""The paper's simulation, with the constants that reproduce its tables (docs/validation.md)."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, exprel, ndtri
from scipy.stats import qmc

from ceitr_core.common import Array
from ceitr_core.simulation.synthetic import Synthetic

HORIZON, PERIOD = 20.0, 0.5
_SHAPE, _DOLLARS = 2.5, 1500.0
_ONGOING, _TERMINAL = 0.6, 0.2
_LEAST_FOLLOW_UP = 5.0
_MODIFICATION = {"small": (2.0, 1.5), "large": (2.5, 2.0)}


@dataclass(frozen=True)
class PaperDesign:
    """One of the paper's 16 ways of making data.

    Attributes:
        modified: "TM" if covariates modify the effect on survival and on cost, "T" if on survival only.
        heterogeneity: "small" or "large".
        censored: The percentage of patients seen neither to death nor to the horizon.
    """

    modified: str = "TM"
    heterogeneity: str = "small"
    censored: int = 0

    def draw(self, patients: int, rng: np.random.Generator) -> Synthetic:
        x = _covariates(rng.standard_normal((patients, 5)))
        arm = (rng.random(patients) < _propensity(x)).astype(int)
        hazard = _hazards(x, self.heterogeneity)
        survival = rng.exponential(size=(patients, 1)) / hazard
        shift = 0.03 * (x[:, 0] + x[:, 1]) if self.modified == "TM" else np.full(patients, 0.06)
        scale = _DOLLARS * np.exp(2 + (x @ [0.02, 0.02, 0.02, 0.01, 0.01])[:, None] + shift[:, None] * [0, 1])
        ends = np.arange(PERIOD, HORIZON + PERIOD / 2, PERIOD)[None, :, None]
        initial, ongoing, terminal = (
            rng.gamma(_SHAPE, share * scale[:, None, :], size=(patients, draws, 2))
            for share, draws in ((1.0, 1), (_ONGOING, ends.size), (_TERMINAL, 1))
        )
        death = survival[:, None, :]
        costs = initial * (ends == PERIOD) + ongoing * (death >= ends)
        costs += terminal * ((death > ends - PERIOD) & (death <= ends))

        completed = np.exp(-hazard[:, None, :] * ends).sum(axis=1)
        expected_cost = _SHAPE * scale * (1 + _ONGOING * completed - _TERMINAL * np.expm1(-hazard * HORIZON))
        censoring = np.full(patients, np.inf)
        if self.censored:
            rate = censoring_hazard(self.heterogeneity, self.censored) * _censoring_risk(x)
            censoring = _LEAST_FOLLOW_UP + rng.exponential(size=patients) / rate
        covariates = pd.DataFrame(x, columns=[f"X{k}" for k in range(1, 6)])
        years = HORIZON * exprel(-hazard * HORIZON)
        return Synthetic(covariates, arm, survival, censoring, costs, PERIOD, years, expected_cost)


DESIGNS = tuple(
    PaperDesign(modified, heterogeneity, censored)
    for modified, censored, heterogeneity in product(("TM", "T"), (0, 20, 50, 70), ("small", "large"))
)


@cache
def censoring_hazard(heterogeneity: str, censored: int) -> float:
    """The baseline hazard that censors the given percentage, by quasi-Monte Carlo integration."""
    x = _covariates(ndtri(qmc.Sobol(5, seed=0).random(2**15)))
    hazard, treated = _hazards(x, heterogeneity), _propensity(x)
    arms = np.column_stack([1 - treated, treated])

    def excess(baseline: float) -> float:
        rate = baseline * _censoring_risk(x)[:, None]
        window = HORIZON - _LEAST_FOLLOW_UP
        chance = np.exp(-hazard * _LEAST_FOLLOW_UP) * rate * window * exprel(-(rate + hazard) * window)
        return (arms * chance).sum(axis=1).mean() - censored / 100

    return float(brentq(excess, 1e-6, 1e4))


def _covariates(normal: Array) -> Array:
    return normal * [2, 2, 1, 1, 1] + [1, 1, 0, 0, 0]


def _propensity(x: Array) -> Array:
    return expit(x[:, :3] @ [0.5, 0.5, 0.9])


def _hazards(x: Array, heterogeneity: str) -> Array:
    risk, benefit = x @ [0.8, 0.8, 0.3, 0.3, 0.3], x[:, :2] @ _MODIFICATION[heterogeneity]
    return 0.1 * np.exp(np.column_stack([risk, risk - benefit]))


def _censoring_risk(x: Array) -> Array:
    return np.exp(x @ [0.3, 0.3, 0.1, 0.1, 0.1])

"""Known-truth trials of treatments that help some patients and harm others."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, exprel

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.simulation.synthetic import Synthetic
from ceitr_core.simulation.trials import HORIZON, follow

_WEEKS = 0.12  # years within which an operation kills


def _patients(patients: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """Twelve covariates, and the same as columns of risk: standard normal, or 0 and 1 less their mean."""
    z = np.sqrt(0.1) * rng.standard_normal((patients, 1)) + np.sqrt(0.9) * rng.standard_normal((patients, 12))
    present = z[:, 8:] > [0.6, 0.85, 1.0, -0.2]
    covariates = pd.DataFrame(
        {
            "age": (68 + 9 * z[:, 0]).round().astype(int),
            "egfr": (70 - 16 * z[:, 1]).round().clip(5).astype(int),
            "systolic_bp": (138 + 17 * z[:, 2]).round().astype(int),
            "ejection_fraction": (50 - 9 * z[:, 3]).round().astype(int),
            "haemoglobin": (13.5 - 1.4 * z[:, 4]).round(1),
            "ldl": (120 + 28 * z[:, 5]).round().astype(int),
            "bmi": (28 + 4 * z[:, 6]).round(1),
            "heart_rate": (70 + 10 * z[:, 7]).round().astype(int),
            "diabetes": np.where(present[:, 0], "Yes", "No"),
            "smoker": np.where(present[:, 1], "Yes", "No"),
            "prior_bleed": np.where(present[:, 2], "Yes", "No"),
            "sex": np.where(present[:, 3], "M", "F"),
        }
    )
    return covariates, np.column_stack([z[:, :8], present - [0.274, 0.198, 0.159, 0.579]])


def _closing(patients: int, rng: np.random.Generator) -> Array:
    return np.minimum(rng.uniform(6, 16, patients), rng.exponential(60, patients))


def _yearly(patients: int, price: float) -> Array:
    return np.tile([2000.0, 2000.0 + price], (patients, 1))


def curves_cross(patients: int, rng: np.random.Generator, price: float = 8000.0) -> Synthetic:
    """An operation kills one in ten within weeks, mostly the old and those with poor kidneys.

    It halves the survivors' hazard, which follows the ejection fraction, blood pressure, diabetes and smoking.
    """
    covariates, x = _patients(patients, rng)
    killed = np.outer(expit(-2.65 + x[:, :2] @ [0.85, 0.7]), [0, 1])
    hazard = 0.06 * np.exp(x[:, [3, 2, 8, 9]] @ [0.45, 0.2, 0.45, 0.4])[:, None] * [1, 0.5]
    later = follow(rng, covariates, 0.5, hazard, _yearly(patients, 0), _closing(patients, rng), price)
    dies = rng.random((patients, 1)) < killed
    early_costs = np.zeros((HORIZON, 1))
    early_costs[0] = price + 15_000
    return replace(
        later,
        survival=np.where(dies, rng.uniform(0, _WEEKS, (patients, 1)), later.survival),
        costs=np.where(dies[:, None], early_costs, later.costs),
        expected_years=killed * _WEEKS / 2 + (1 - killed) * HORIZON * exprel(-hazard * HORIZON),
        expected_cost=killed * early_costs[0] + (1 - killed) * later.expected_cost,
    )


@dataclass(frozen=True, eq=False)
class WithCauses(Synthetic):
    """`cause` is each patient's cause of death in the arm that they had: 1 or 2."""

    cause: Array = field(kw_only=True)

    def wide(self) -> pd.DataFrame:
        frame = super().wide()
        return frame.assign(died=frame["died"] * self.cause)

    def cohort(self, **roles: Any) -> Cohort:
        known: dict[str, Any] = {"died": "1,2"}
        return super().cohort(**known | roles)


def helps_and_harms(patients: int, rng: np.random.Generator, causes: bool = True, price: float = 1500.0) -> Synthetic:
    """A drug halves one cause of death (4% a year) and doubles another (1% a year). Each has its own risk factors."""
    covariates, x = _patients(patients, rng)
    clots = 0.035 * np.exp(x[:, [2, 5, 8, 9]] @ [0.3, 0.3, 0.5, 0.5])[:, None] * [1, 0.5]
    bleeds = 0.008 * np.exp(x[:, [0, 4, 10]] @ [0.4, 0.4, 0.8])[:, None] * [1, 2]
    drawn = follow(rng, covariates, 0.5, clots + bleeds, _yearly(patients, price), _closing(patients, rng))
    bled = rng.random(patients) < (bleeds / (clots + bleeds))[np.arange(patients), drawn.arm]
    return WithCauses(**vars(drawn), cause=1 + bled) if causes else drawn


def two_thresholds(patients: int, rng: np.random.Generator, price: float = 1200.0) -> Synthetic:
    """A drug helps at a systolic pressure of 140 or more, and harms at an eGFR under 60."""
    covariates, x = _patients(patients, rng)
    high, poor = covariates["systolic_bp"].to_numpy() >= 140, covariates["egfr"].to_numpy() < 60
    control = 0.08 * np.exp(x[:, [0, 1, 2, 8, 9]] @ [0.35, 0.15, 0.1, 0.4, 0.4])
    hazard = control[:, None] * np.exp(np.outer(-0.9 * high + 0.7 * poor, [0, 1]))
    return follow(rng, covariates, 0.5, hazard, _yearly(patients, price), _closing(patients, rng))


def conditional_u(patients: int, rng: np.random.Generator) -> Synthetic:
    """A confounded cohort. Treatment helps at both ends of the blood pressure, but only if the BMI is 25 or more.

    Everyone else is harmed a little. The benefit model's modifiers add, so it cannot have this shape.
    """
    covariates, x = _patients(patients, rng)
    helped = (np.abs(x[:, 2]) > 0.6) & (covariates["bmi"].to_numpy() >= 25)
    control = 0.12 * np.exp(x[:, [0, 2, 8]] @ [0.3, 0.3, 0.4])
    hazard = control[:, None] * np.exp(np.outer(0.4 - 1.6 * helped, [0, 1]))
    propensity = expit(x[:, [0, 2]] @ [0.5, -0.5])
    return follow(rng, covariates, propensity, hazard, _yearly(patients, 1500), _closing(patients, rng))

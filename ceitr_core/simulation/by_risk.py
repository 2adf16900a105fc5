"""Known-truth trials in which benefit follows baseline risk or severity, and one that breaks the benefit model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.loading import load_cohort
from ceitr_core.simulation.synthetic import Synthetic
from ceitr_core.simulation.trials import HORIZON, follow


def _correlated(patients: int, columns: int, rng: np.random.Generator) -> Array:
    """Standard normal columns, any two of which have a correlation of 0.2."""
    return np.sqrt(0.2) * rng.standard_normal((patients, 1)) + np.sqrt(0.8) * rng.standard_normal((patients, columns))


def _yes_no(present: Array) -> Array:
    return np.where(present, "Yes", "No")


def _closing(patients: int, rng: np.random.Generator) -> Array:
    """Staggered entry, and a little dropout."""
    return np.minimum(rng.uniform(6, 16, patients), rng.exponential(60, patients))


def by_risk(
    patients: int, rng: np.random.Generator, modifier: float = 0.0, price: float = 2200.0, hazard_ratio: float = 0.64
) -> Synthetic:
    """A prevention trial with 12 correlated covariates, of which 8 predict death. All have one hazard ratio.

    About 27% die within 10 years. At 50,000 a life-year, the drug's yearly `price` is worth paying for about half.

    Args:
        modifier: How much lower the log hazard ratio is in the upper half of `ldl`, which does not predict death.
    """
    z = _correlated(patients, 12, rng)
    diabetes, smoker, heart_failure, male = z[:, 4] > 0.6, z[:, 5] > 0.85, z[:, 6] > 1.0, z[:, 7] > -0.25
    covariates = pd.DataFrame(
        {
            "age": (65 + 9 * z[:, 0]).round().astype(int),
            "sex": np.where(male, "M", "F"),
            "systolic_bp": (138 + 17 * z[:, 1]).round().astype(int),
            "egfr": (72 - 16 * z[:, 2]).round().clip(5).astype(int),
            "crp": np.exp(0.8 + 0.8 * z[:, 3]).round(1),
            "diabetes": _yes_no(diabetes),
            "smoker": _yes_no(smoker),
            "heart_failure": _yes_no(heart_failure),
            "ldl": (120 + 28 * z[:, 8]).round().astype(int),
            "bmi": (28 + 4 * z[:, 9]).round(1),
            "heart_rate": (70 + 10 * z[:, 10]).round().astype(int),
            "statin": _yes_no(z[:, 11] > 0),
        }
    )
    risk = z[:, :4] @ [0.45, 0.2, 0.25, 0.2] + 0.4 * diabetes + 0.45 * smoker + 0.55 * heart_failure + 0.25 * male
    log_ratio = np.log(hazard_ratio) - modifier * ((z[:, 8] > 0) - 0.5)
    hazard = 0.0185 * np.exp(risk)[:, None] * np.exp(np.outer(log_ratio, [0, 1]))
    yearly = 2000 * np.exp(0.2 * risk)[:, None] + price * np.array([0, 1])
    return follow(rng, covariates, 0.5, hazard, yearly, _closing(patients, rng))


def adverse(patients: int, rng: np.random.Generator) -> Synthetic:
    """Skewed covariates, hazards that converge, and a benefit only where X1 and X2 are both high.

    Survival is log-logistic. The benefit model assumes proportional hazards and modifiers that add, so it is wrong.
    """
    z = _correlated(patients, 8, rng)
    covariates = pd.DataFrame(np.exp(0.7 * z).round(3), columns=[f"X{k}" for k in range(1, 9)])
    helped = (z[:, 0] > -0.1) & (z[:, 1] > -0.1)
    median = 9 * np.exp(-(z[:, 2:5] @ [0.3, 0.25, 0.2])[:, None] + 0.5 * np.outer(helped, [0, 1]))
    uniform = rng.random((patients, 1))
    survival = median * (uniform / (1 - uniform)) ** (1 / 1.5)

    def alive(times: Array) -> Array:
        return 1 / (1 + (times[:, None, None] / median) ** 1.5)

    starts, yearly = np.arange(HORIZON), np.array([2500.0, 5000.0])
    costs = (survival[:, None] > starts[:, None]) * (yearly + rng.gamma(1, 2500, (patients, HORIZON, 1)) - 2500)
    years = HORIZON * alive((np.arange(50) + 0.5) * HORIZON / 50).mean(axis=0)
    expected_cost = yearly * alive(starts).sum(axis=0)
    arm = rng.integers(2, size=patients)
    return Synthetic(covariates, arm, survival, _closing(patients, rng), costs, 1.0, years, expected_cost)


@dataclass(frozen=True, eq=False)
class OneYear(Synthetic):
    """A year in which nobody dies. `qalys` are the potential outcomes, and `expected_years` their means."""

    qalys: Array = field(kw_only=True)

    def drawn_nmb(self, wtp: float) -> Array:
        return wtp * self.qalys - self.costs.sum(axis=1)

    def wide(self) -> pd.DataFrame:
        own = np.arange(len(self.arm)), self.arm
        outcomes = {"treated": self.arm, "qaly": self.qalys[own].round(4), "cost": self.costs[:, 0][own].round()}
        return pd.concat([pd.DataFrame({"id": own[0] + 1}), self.covariates, pd.DataFrame(outcomes)], axis=1)

    def long(self) -> pd.DataFrame:
        return self.wide()

    def cohort(self, **roles: Any) -> Cohort:
        known: dict[str, Any] = {"covariates": list(self.covariates.columns), "missing_codes": ""}
        return load_cohort(self.wide(), **known | roles)


def by_severity(patients: int, rng: np.random.Generator, restored: float = 0.25, price: float = 4400.0) -> OneYear:
    """Treatment restores a share of each patient's lost utility, and saves that share of their skewed costs.

    There are 9 covariates. At 50,000 a QALY, the `price` is worth paying for about half.
    """
    z = _correlated(patients, 9, rng)
    comorbid = z[:, 4] > 0.5
    covariates = pd.DataFrame(
        {
            "baseline_utility": (1 - expit(-0.7 + 0.8 * z[:, 0])).round(3),
            "symptom_score": (20 + 6 * z[:, 1]).round().astype(int),
            "prior_cost": np.exp(7 + 0.9 * z[:, 2]).round(),
            "age": (55 + 12 * z[:, 3]).round().astype(int),
            "comorbidity": _yes_no(comorbid),
            "sex": np.where(z[:, 5] > 0, "F", "M"),
            "bmi": (28 + 4 * z[:, 6]).round(1),
            "years_ill": np.exp(1 + 0.6 * z[:, 7]).round(1),
            "employed": _yes_no(z[:, 8] < 0.3),
        }
    )
    lost = expit(-0.9 + z[:, :4] @ [0.55, 0.25, 0.0, 0.1] + 0.25 * comorbid)
    usual_cost = 2000 * np.exp(z[:, :4] @ [0.2, 0.1, 0.4, 0.1] + 0.3 * comorbid)
    kept, paid = np.array([1, 1 - restored]), np.array([0, price])
    qalys = 1 - rng.beta(8 * lost, 8 * (1 - lost))[:, None] * kept
    costs = (usual_cost * rng.gamma(1.2, 1 / 1.2, patients))[:, None] * kept + paid
    never, arm = np.full((patients, 2), np.inf), rng.integers(2, size=patients)
    expected = 1 - np.outer(lost, kept), np.outer(usual_cost, kept) + paid
    return OneYear(covariates, arm, never, never[:, 0], costs[:, None], 1.0, *expected, qalys=qalys)

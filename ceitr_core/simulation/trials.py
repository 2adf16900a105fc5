"""Known-truth scenarios beyond the paper's: a hypertension trial, and cohorts that trip up rule learners."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, exprel

from ceitr_core.common import Array
from ceitr_core.simulation.synthetic import Synthetic

HORIZON = 10


def follow(
    rng: np.random.Generator,
    covariates: pd.DataFrame,
    propensity: Array | float,
    hazard: Array,
    yearly_cost: Array,
    censoring: Array,
    upfront: float = 0.0,
    horizon: int = HORIZON,
) -> Synthetic:
    """Draw exponential survival and yearly costs; `hazard` and `yearly_cost` are (patients, arms).

    Seven in ten years bring no hospital bill, so control-arm costs are mostly zero. Treatment adds a fixed
    price for each year begun alive, and `upfront` in the first; a death adds a terminal cost. `propensity` is
    the probability of treatment or, with more arms, a column for each but the reference.
    """
    patients, terminal, billed = len(covariates), 15_000.0, 0.3
    arms = hazard.shape[1]
    chances = np.broadcast_to(np.reshape(propensity, (-1, arms - 1)), (patients, arms - 1))
    arm = (rng.random((patients, 1)) < np.cumsum(chances[:, ::-1], axis=1)).sum(axis=1)
    survival = rng.exponential(size=(patients, 1)) / hazard
    starts = np.arange(horizon)[None, :, None]
    alive = survival[:, None, :] > starts
    dies = alive & (survival[:, None, :] <= starts + 1)
    shape = (patients, horizon, arms)
    hospital = yearly_cost[:, None, :1]
    bills = (rng.random(shape) < billed) * rng.gamma(1.5, hospital / billed / 1.5, shape)
    costs = alive * (bills + yearly_cost[:, None, :] - hospital) + dies * rng.gamma(2, terminal / 2, shape)
    costs[:, 0, 1:] += upfront
    years_begun = np.exp(-hazard[:, None, :] * starts).sum(axis=1)
    expected_cost = yearly_cost * years_begun - terminal * np.expm1(-hazard * horizon) + upfront * (np.arange(arms) > 0)
    years = horizon * exprel(-hazard * horizon)
    return Synthetic(covariates, arm, survival, censoring, costs, 1.0, years, expected_cost)


def _arms(control: Array, treated: Array) -> Array:
    return np.column_stack(np.broadcast_arrays(control, treated))


def hypertension(patients: int, rng: np.random.Generator, strength: float = 1.0) -> Synthetic:
    """A randomised trial of intensive blood-pressure control, with 17 mixed covariates.

    It helps those with cardiovascular disease or a systolic pressure of 145 or more, and harms, at extra
    cost, those whose kidneys are poor (eGFR under 55). `strength` multiplies every log hazard ratio.
    """

    def normal(mean: Array | float, sd: float, low: float, high: float, digits: int = 0) -> Array:
        values = np.clip(rng.normal(mean, sd, patients), low, high).round(digits)
        return values if digits else values.astype(int)

    def chance(probability: Array | float) -> Array:
        return rng.random(patients) < probability

    age = normal(68, 9, 50, 92)
    systolic = normal(140 + 0.2 * (age - 68), 15, 105, 195)
    egfr = normal(70 - 0.8 * (age - 68), 19, 20, 125)
    female, disease = chance(0.38), chance(expit(-1.1 + 0.03 * (age - 68)))
    smoking = rng.choice(["Never", "Former", "Current"], patients, p=[0.44, 0.42, 0.14])
    covariates = pd.DataFrame(
        {
            "age": age,
            "sex": np.where(female, "F", "M"),
            "race": rng.choice(["White", "Black", "Hispanic", "Other"], patients, p=[0.57, 0.3, 0.1, 0.03]),
            "systolic_bp": systolic,
            "diastolic_bp": normal(78 + 0.3 * (systolic - 140) - 0.4 * (age - 68), 9, 45, 120),
            "bmi": normal(30, 5, 17, 50, 1),
            "smoking": smoking,
            "prior_cvd": np.where(disease, "Yes", "No"),
            "egfr": egfr,
            "creatinine": normal(75 / egfr - 0.15 * female, 0.12, 0.4, 4, 1),
            "cholesterol": normal(190, 40, 100, 340),
            "hdl": normal(49 + 10 * female, 13, 20, 110),
            "triglycerides": rng.lognormal(4.7, 0.45, patients).round().astype(int),
            "glucose": normal(99, 13, 60, 160),
            "bp_medicines": rng.binomial(4, 0.45, patients),
            "statin": np.where(chance(0.35 + 0.35 * disease), "Yes", "No"),
            "aspirin": np.where(chance(0.42 + 0.35 * disease), "Yes", "No"),
        }
    )
    risk = 0.04 * (age - 68) + 0.5 * disease + 0.4 * (smoking == "Current") - 0.008 * (egfr - 70) - 0.2 * female
    control = 0.05 * np.exp(risk + 0.008 * (systolic - 140))
    poor_kidneys = egfr < 55
    effect = -0.65 * disease - 0.65 * (systolic >= 145) + 0.55 * poor_kidneys
    hospital = 2500 * np.exp(0.015 * (age - 68) + 0.4 * disease)
    yearly = _arms(hospital, hospital + 1200 + 900 * poor_kidneys)
    censoring = np.minimum(rng.uniform(6, 16, patients), rng.exponential(60, patients))
    return follow(rng, covariates, 0.5, _arms(control, control * np.exp(strength * effect)), yearly, censoring, 1000)


def _observational(
    log_hazard_ratio: Callable[[Array], Array | float], price: float, prognosis: float = 1.0
) -> Callable[[int, np.random.Generator], Synthetic]:
    """Six numeric covariates and a region; X1 and X2 drive both treatment and risk."""

    def draw(patients: int, rng: np.random.Generator) -> Synthetic:
        x = rng.standard_normal((patients, 6))
        covariates = pd.DataFrame(x, columns=[f"X{k}" for k in range(1, 7)])
        covariates["region"] = rng.choice(["North", "South", "East", "West"], patients)
        control = 0.12 * np.exp(prognosis * (x[:, :3] @ [0.3, 0.3, 0.2]))
        hospital = 3000 * np.exp(0.2 * x[:, 1])
        hazard = _arms(control, control * np.exp(log_hazard_ratio(x)))
        censoring = rng.exponential(20 * np.exp(-0.3 * x[:, 2]))
        propensity = expit(x[:, :2] @ [0.5, -0.5])
        return follow(rng, covariates, propensity, hazard, _arms(hospital, hospital + price), censoring)

    return draw


u_shaped = _observational(lambda x: 0.5 - 0.9 * np.minimum(x[:, 0] ** 2, 2.5), price=1500)
"""Treatment helps at both ends of X1 and harms in the middle."""

everyone_gains = _observational(lambda x: -0.5, price=1000)
"""The same hazard ratio for all, at a price that is worth paying for all."""

no_effect = _observational(lambda x: 0.0, price=0)
"""Treatment changes neither survival nor cost."""

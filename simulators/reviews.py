"""A costly drug, with a review at six months. Who truly responds is hidden, and a marker at the review hints at it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ceitr_core import Cohort, load_cohort
from ceitr_core.common import Array

REVIEW, HORIZON, DISCOUNT, WTP, PRICE = 0.5, 3.0, 0.03, 50_000.0, 7000.0
CONTROL, STOP, GO_ON = range(3)
BASELINE = ["age", "sex", "severity", "biomarker"]
_ENDS = np.arange(1, 7) * REVIEW


@dataclass(frozen=True)
class Design:
    """Attributes:
    stopping: "random"; "registry", where those who do badly stop more often; or "none".
    prognosis_only: Whether responders do better whatever they are given, and the drug helps everyone alike.
    deaths, censoring: Yearly hazards.
    dropout: The further hazard of censoring for those who stop with a low marker.
    selective: How strongly the baseline biomarker predicts a response.
    """

    stopping: str = "random"
    prognosis_only: bool = False
    deaths: float = 0.08
    censoring: float = 0.1
    dropout: float = 0.0
    selective: float = 0.3


@dataclass(frozen=True, eq=False)
class Trial:
    """Attributes:
    patients: Baseline, and the marker that each would have at the review if treated.
    effect, cost: Each patient's discounted expectations under `CONTROL`, `STOP` and `GO_ON`; shape (patients, 3).
        went_on: Whether each would go on, as in the study, if they were treated and reached the review.
    """

    frame: pd.DataFrame
    patients: pd.DataFrame
    effect: Array
    cost: Array
    went_on: Array

    def cohort(self, **roles: Any) -> Cohort:
        known: Any = {"review": REVIEW, "review_covariates": "response", "randomised": True, "covariates": BASELINE}
        known |= {"missing_codes": "", "confirm_baseline": "all"}
        known |= {"continued": "continued"} if "continued" in self.frame else {}
        return load_cohort(self.frame, **known | roles)

    def value(self, starts: Array | int, goes_on: Array | int, wtp: float = WTP) -> float:
        """The true mean NMB of a regime."""
        course = np.broadcast_to(np.multiply(starts, np.add(goes_on, 1)), len(self.effect))
        return float((wtp * self.effect - self.cost)[np.arange(len(course)), course].mean())


def review_trial(patients: int, rng: np.random.Generator, design: Design = Design()) -> Trial:
    age, severity, biomarker = rng.normal(60, 10, patients).round(), *rng.normal(size=(2, patients)).round(2)
    responds = rng.random(patients) < expit(-0.2 + design.selective * biomarker)
    marker = (20 + 25 * responds + rng.normal(0, 10, patients)).round()
    baseline = {"age": age, "sex": rng.choice(["F", "M"], patients), "severity": severity, "biomarker": biomarker}

    # Shapes (patients, courses, periods).
    on_drug = np.array([0 * _ENDS, _ENDS <= REVIEW, 0 * _ENDS + 1])[None]
    helped = on_drug * (0.75 if design.prognosis_only else responds[:, None, None]) * np.ones((patients, 1, 1))
    level = 0.55 - 0.05 * severity + 0.12 * responds * design.prognosis_only + rng.normal(0, 0.08, patients)
    utility = level[:, None, None] + 0.22 * helped
    hazard = design.deaths * np.exp(0.3 * severity + 0.02 * (age - 60))[:, None, None] * (1 - 0.4 * helped)
    care = 3000 * np.exp(0.2 * severity)[:, None, None] * (1 - 0.3 * helped)
    force = hazard + np.log1p(DISCOUNT)
    years = np.exp(-REVIEW * (np.cumsum(force, axis=2) - force)) * -np.expm1(-REVIEW * force) / force

    arm, everyone = rng.permutation(patients) % 2, np.arange(patients)
    by_registry = expit(0.4 + 0.06 * (marker - 30) - 0.3 * severity)
    went_on = rng.random(patients) < {"random": 0.5, "registry": by_registry, "none": 1.0}[design.stopping]
    own = everyone, arm * (1 + went_on)
    waits = rng.exponential(size=(patients, len(_ENDS))) / np.maximum(hazard[own], 1e-12)
    death = np.where(waits < REVIEW, _ENDS - REVIEW + waits, np.inf).min(axis=1)
    leaving = rng.exponential(size=(2, patients)) / np.maximum([[design.censoring], [design.dropout]], 1e-12)
    censored = np.minimum(leaving[0], np.where((own[1] == STOP) & (marker < 32), REVIEW + leaving[1], np.inf))
    time, died = np.minimum(np.minimum(death, censored), HORIZON), death <= np.minimum(censored, HORIZON)
    time = np.where(died, np.ceil(time * 1e4), np.maximum(np.floor(time * 1e4), 1)) / 1e4
    lived = np.clip(time[:, None] - (_ENDS - REVIEW), 0, REVIEW)
    lived = np.where((lived > 0) & (died[:, None] | (lived == REVIEW)), lived, np.nan)
    amounts = {
        "drug_cost": (PRICE * on_drug[0, own[1]] * lived).round(),
        "care_cost": (care[own] * lived * rng.gamma(1.5, 1 / 1.5, lived.shape)).round(),
        "qaly": ((utility[own] + rng.normal(0, 0.1, lived.shape)) * lived).round(4),
    }
    seen = (arm == 1) & (time > REVIEW)
    columns = {"id": everyone + 1, **baseline, "arm": np.array(["Usual care", "Drug"])[arm]}
    columns |= {"response": np.where(seen, marker, np.nan)}
    if design.stopping != "none":
        columns["continued"] = np.where(seen, np.array(["no", "yes"])[1 * went_on], None)
    columns |= {"follow_up_years": time, "died": 1 * died}
    for name, each in amounts.items():
        columns |= {f"{name}_{12 * end:g}m": column for end, column in zip(_ENDS, each.T, strict=True)}
    effect, cost = (utility * years).sum(axis=2), ((care + PRICE * on_drug) * years).sum(axis=2)
    return Trial(
        pd.DataFrame(columns),
        pd.DataFrame({"id": everyone + 1, **baseline, "response": marker}),
        effect,
        cost,
        1 * went_on,
    )

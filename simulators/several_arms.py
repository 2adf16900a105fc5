"""Known-truth cohorts with more than two arms."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from ceitr_core.simulation.synthetic import Synthetic
from ceitr_core.simulation.trials import follow

ARMS = ("Usual care", "Drug", "Exercise", "Combined")


def four_arms(
    patients: int, rng: np.random.Generator, strength: float = 1.0, confounded: bool = False, tied: bool = False
) -> Synthetic:
    """A drug, exercise, both or neither, with eight covariates, of which two modify the effects.

    The drug works better the higher the biomarker. Exercise helps, unless the patient is frail, whom it harms.

    Args:
        strength: Multiplies every log hazard ratio.
        confounded: The old get less exercise, and those with a high biomarker more of the drug.
        tied: 'Combined' is exercise under another name, and the drug is dearer, so that the two best arms tie.
    """
    age, biomarker = np.clip(rng.normal(66, 9, patients), 40, 92).round(), rng.standard_normal(patients).round(2)
    frail = rng.random(patients) < 0.3
    covariates = pd.DataFrame(
        {
            "age": age.astype(int),
            "sex": rng.choice(["F", "M"], patients),
            "biomarker": biomarker,
            "frail": np.where(frail, "Yes", "No"),
            "bmi": np.clip(rng.normal(28, 4.5, patients), 17, 48).round(1),
            "systolic_bp": rng.normal(138, 16, patients).round().astype(int),
            "smoking": rng.choice(["Never", "Former", "Current"], patients, p=[0.45, 0.4, 0.15]),
            "region": rng.choice(["North", "South", "East", "West"], patients),
        }
    )
    has_drug, has_exercise = np.array([0, 1, 0, not tied]), np.array([0, 0, 1, 1])
    drug, exercise = -0.25 - 0.55 * np.clip(biomarker, -2, 2), np.where(frail, 0.45, -0.6)
    log_ratio = strength * (drug[:, None] * has_drug + exercise[:, None] * has_exercise)
    usual = 0.09 * np.exp(0.03 * (age - 66) + 0.3 * frail + 0.3 * (covariates["smoking"] == "Current").to_numpy())
    hospital = 2500 * np.exp(0.015 * (age - 66) + 0.3 * frail)
    yearly = hospital[:, None] + (6000 if tied else 3000) * has_drug + 900 * has_exercise
    leaning = confounded * (0.4 * biomarker[:, None] * has_drug - 0.05 * (age[:, None] - 66) * has_exercise)
    censoring = np.minimum(rng.uniform(6, 16, patients), rng.exponential(60, patients))
    chances = softmax(leaning, axis=1)[:, 1:]
    return replace(follow(rng, covariates, chances, usual[:, None] * np.exp(log_ratio), yearly, censoring), labels=ARMS)

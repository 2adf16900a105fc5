"""An observational cohort with no censoring, in which a confounder can be hidden."""

import numpy as np
import pandas as pd
from scipy.special import expit

TRUE_EFFECT = 0.5


def confounded(patients: int, rng: np.random.Generator) -> pd.DataFrame:
    """Treatment adds `TRUE_EFFECT` QALYs and costs nothing. `hidden` and `x1` each raise its chance, and QALYs."""
    frame = pd.DataFrame(rng.standard_normal((patients, 4)), columns=["x1", "x2", "x3", "hidden"])
    arm = rng.random(patients) < expit(frame @ np.array([0.6, -0.2, 0, 0.6]))
    qaly = 5 + frame @ np.array([0.5, 0.3, 0.4, 0.5]) + TRUE_EFFECT * arm + rng.standard_normal(patients)
    return frame.assign(arm=arm.astype(int), cost=100.0, qaly=qaly)

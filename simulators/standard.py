"""The standard analysis of a trial, as a yardstick. It shares no code with the scores."""

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from simulators.untidy import COSTS, UTILITIES, Drawn


def standard_analysis(drawn: Drawn) -> Array:
    """The incremental effect and cost, or NaN for a trial with deaths, which it does not cover.

    Each visit is filled by regression on baseline and the earlier visits, within arm. The totals are then
    regressed on the arm and baseline by least squares. Blank totals are left out.
    """
    frame = drawn.frame
    if "died" in frame:
        return np.full(2, np.nan)
    others = ["id", "arm", "site", "cost", "qaly", *UTILITIES[1:], *COSTS]
    covariates = pd.get_dummies(frame.drop(columns=others, errors="ignore"), drop_first=True).astype(float)
    baseline = np.column_stack([np.ones(len(frame)), covariates.fillna(covariates.mean())])
    arm = frame["arm"].to_numpy()
    if "qaly" in frame:
        totals = [frame["qaly"].to_numpy(), frame["cost"].to_numpy()]
    else:
        first = covariates[UTILITIES[0]].fillna(covariates[UTILITIES[0]].mean())
        utility = np.column_stack([first, _filled(frame[UTILITIES[1:]].to_numpy(), baseline, arm)])
        costs = _filled(frame[COSTS].to_numpy(), baseline, arm)
        totals = [(utility[:, :-1] + utility[:, 1:]).sum(axis=1) / 8, costs.sum(axis=1)]
    x = np.column_stack([arm, baseline])
    return np.array([np.linalg.lstsq(x[~np.isnan(y)], y[~np.isnan(y)])[0][0] for y in totals])


def _filled(visits: Array, baseline: Array, arm: Array) -> Array:
    visits = visits.copy()
    for visit in range(visits.shape[1]):
        x, blank = np.column_stack([baseline, visits[:, :visit]]), np.isnan(visits[:, visit])
        for rows in (arm == 0, arm == 1):
            slopes = np.linalg.lstsq(x[rows & ~blank], visits[rows & ~blank, visit])[0]
            visits[rows & blank, visit] = x[rows & blank] @ slopes
    return visits

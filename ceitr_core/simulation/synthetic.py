"""A synthetic cohort: the potential outcomes of every patient, and what a study would have seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.loading import load_cohort


@dataclass(frozen=True, eq=False)
class Synthetic:
    """A last axis holds the arms, the reference first.

    Attributes:
        survival: Potential times of death, (patients, arms).
        costs: Potential costs, (patients, periods, arms), in periods of `period` years up to the horizon.
        expected_years, expected_cost: Their means given the covariates, (patients, arms).
        labels: The arms' names, if there are more than two.
    """

    covariates: pd.DataFrame
    arm: Array
    survival: Array
    censoring: Array
    costs: Array
    period: float
    expected_years: Array
    expected_cost: Array
    labels: tuple[str, ...] = ()

    @property
    def horizon(self) -> float:
        return self.period * self.costs.shape[1]

    def drawn_nmb(self, wtp: float) -> Array:
        return wtp * np.minimum(self.survival, self.horizon) - self.costs.sum(axis=1)

    def expected_nmb(self, wtp: float) -> Array:
        return wtp * self.expected_years - self.expected_cost

    def true_benefit(self, wtp: float) -> Array:
        """The expected incremental net benefit of the first treatment, given the covariates."""
        return np.diff(self.expected_nmb(wtp))[:, 0]

    def _observed(self) -> tuple[pd.DataFrame, Array, Array]:
        """The patient columns, the costs (NaN where unobserved), and which periods began within follow-up."""
        patient = np.arange(len(self.arm))
        death = self.survival[patient, self.arm]
        time = np.minimum(np.minimum(death, self.censoring), self.horizon)
        died = death <= time
        ends = self.period * np.arange(1, self.costs.shape[1] + 1)
        begun = time[:, None] > ends - self.period
        seen = begun & (died[:, None] | (time[:, None] >= ends))
        arm = {"arm": np.array(self.labels)[self.arm]} if self.labels else {"treated": self.arm}
        outcomes = {**arm, "follow_up_years": time, "died": died.astype(int)}
        frame = pd.concat([pd.DataFrame({"id": patient + 1}), self.covariates, pd.DataFrame(outcomes)], axis=1)
        return frame, np.where(seen, self.costs[patient, :, self.arm], np.nan), begun

    def wide(self) -> pd.DataFrame:
        frame, costs, _ = self._observed()
        names = [f"cost_{period + 1}" for period in range(costs.shape[1])]
        return pd.concat([frame, pd.DataFrame(costs, columns=names)], axis=1)

    def long(self) -> pd.DataFrame:
        frame, costs, begun = self._observed()
        patient, period = np.nonzero(begun)
        rows = frame.iloc[patient].reset_index(drop=True)
        return rows.assign(interval_end=self.period * (period + 1), cost=costs[patient, period])

    def cohort(self, **roles: Any) -> Cohort:
        """The observed data as a cohort, whose patients are in the same order as here."""
        known: dict[str, Any] = {"period": self.period, "covariates": [*self.covariates], "missing_codes": ""}
        if self.labels:
            known["arms"] = self.labels
        return load_cohort(self.wide(), **known | roles)

    def followed_for_life(self, cohort: Cohort) -> Cohort:
        """`cohort` with follow-up that goes on past the horizon, to death or censoring, as in the paper."""
        death = self.survival[np.arange(len(self.arm)), self.arm]
        return replace(cohort, time=np.minimum(death, self.censoring), died=death <= self.censoring)

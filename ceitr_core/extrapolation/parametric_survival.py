"""Parametric survival, fitted to all the follow-up: each arm has its own level and shapes."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array, InputError, counted
from ceitr_core.extrapolation.distributions import FAMILIES, Distribution
from ceitr_core.extrapolation.maximum_likelihood import Fitted, Problem, Terms
from ceitr_core.parallel import map_threads
from ceitr_core.scores.predictors import Predictors

FEWEST_DEATHS = 5


@dataclass(frozen=True, eq=False)
class SurvivalFit:
    """Times enter the distribution in units of `unit` years, which keeps the parameters near 1."""

    name: str
    distribution: Distribution
    fitted: Fitted
    unit: float
    log_likelihood: Array  # by arm, for times in years
    patients: float

    @property
    def aic(self) -> float:
        return float(2 * self.fitted.degrees - 2 * self.log_likelihood.sum())

    @property
    def bic(self) -> float:
        return float(np.log(self.patients) * self.fitted.degrees - 2 * self.log_likelihood.sum())

    def cumulative_hazard(
        self, arm: int, years: Array, rows: Array | slice = slice(None), shift: Array | None = None
    ) -> Array:
        """Shape (rows, years). `shift` is added to the location and to each shape."""
        location, shapes = self.fitted.at(arm, rows)
        if shift is not None:
            location, shapes = location + shift[0], shapes + shift[1:]
        with np.errstate(all="ignore"):
            hazard = self.distribution.cumulative_hazard(
                np.maximum(years / self.unit, 1e-12), location[:, None], *shapes
            )
        return np.minimum(np.nan_to_num(hazard, nan=np.inf), 1e6)


def fit_survival(cohort: Cohort, predictors: Predictors, jobs: int | None) -> list[SurvivalFit]:
    """Every distribution, by maximum likelihood: `Σ w_i (died_i × log h(t_i) − H(t_i))`."""
    deaths = np.bincount(cohort.arm, predictors.weight * cohort.died)
    for label, count in zip(cohort.arm_labels, np.bincount(cohort.arm, cohort.died).astype(int), strict=True):
        if count < FEWEST_DEATHS:
            raise InputError(
                f"Arm '{label}' has {counted(count, 'death')} in column '{cohort.roles.event}', too few to fit a "
                f"survival curve: --extrapolate needs at least {FEWEST_DEATHS} in each arm. Keep to the observed years."
            )
    unit = float(cohort.time.max())
    time = np.maximum(cohort.time, cohort.time[cohort.time > 0].min() / 2) / unit
    level = float(np.log(predictors.weight @ time / deaths.sum()))

    def problem(distribution: Distribution, terms: Terms) -> Problem:
        def log_likelihood(rows: Array, location: Array, *shapes: float) -> Array:
            values, died = -distribution.cumulative_hazard(time[rows], location, *shapes), cohort.died[rows]
            values[died] += distribution.log_hazard(time[rows][died], location[died], *shapes)
            return values

        return Problem(log_likelihood, terms, cohort.arm, predictors.weight, (level, *distribution.start))

    plain = problem(FAMILIES["weibull"], Terms.of(predictors, by_arm=False))
    full = replace(plain, terms=Terms.of(predictors, by_arm=True))
    terms = full.terms if full.differs_by_arm(plain.fit()) else plain.terms

    def fit(name: str) -> SurvivalFit:
        fitted = problem(FAMILIES[name], terms).fit()
        in_years = fitted.log_likelihood - deaths * np.log(unit)
        return SurvivalFit(name, FAMILIES[name], fitted, unit, in_years, predictors.weight.sum())

    return map_threads(fit, list(FAMILIES)[::-1], jobs)[::-1]  # the slowest first

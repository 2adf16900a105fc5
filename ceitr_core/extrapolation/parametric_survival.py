"""Parametric survival, fitted to all the follow-up. With `η` the benefit model's log hazard ratio `r(x) + s m(x)`:

    hazard(t | x, arm) = the general population's hazard + h₀(t; the arm's own parameters) × exp(η(x, arm))

So with a life table, the distributions describe the *excess* hazard. Without one, the first term is zero.

If the treatment's effect changes after an early period, they are fitted only to those who outlived it (left
truncation). Otherwise the early deaths would bend their tails.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.common import Array, InputError, counted
from ceitr_core.extrapolation.distributions import FAMILIES, NO_EXCESS, Distribution, spline
from ceitr_core.extrapolation.maximum_likelihood import Fitted, fit
from ceitr_core.parallel import map_threads
from ceitr_core.settings import LIFE_TABLE

FEWEST_DEATHS = 5
_MOST_HAZARD = 1e4
_INFORMATION_STEPS = 10
_FEWEST_FOR_THREADS = 6000  # patients; threads slow the fits of 3,000, and speed those of 9,000
# Prior precisions. The data seldom fix the generalised gamma's second shape, a cure fraction or a tiny excess.
_FREE, _EXCESS, _SECOND_SHAPE = 1e-4, 0.02, {"gengamma": 0.25, "cure": 0.05}


@dataclass(frozen=True, eq=False)
class FollowUp:
    """What is fitted. Times enter a distribution in units of the longest, which keeps its parameters near 1.

    Attributes:
        weight: Each patient's, in the likelihood.
        ratio: `exp(η)`, shape (patients, arms).
        start: The end of any early period, in years. Nothing before it is fitted.
    """

    cohort: Cohort
    weight: Array
    ratio: Array
    unit: float
    start: float = 0.0

    @cached_property
    def died(self) -> Array:
        return self.cohort.died & (self.cohort.time > self.start if self.start else True)

    def early(self, years: Array) -> Array:
        """Breslow's cumulative hazard over the early period, shape (arms, years)."""
        found, cohort = np.zeros((self.cohort.arm_count, len(years))), self.cohort
        for arm, (rows, _) in enumerate(self.rows if self.start else ()):
            rows = rows[np.argsort(cohort.time[rows], kind="stable")]
            at_risk = np.cumsum((self.weight * self.ratio[:, arm])[rows][::-1])[::-1]
            steps = np.cumsum((self.weight * (cohort.died & ~self.died))[rows] / at_risk)
            found[arm] = np.append(0.0, steps)[np.searchsorted(cohort.time[rows], years, side="right")]
        return found

    @cached_property
    def time(self) -> Array:
        years = self.cohort.time
        return np.maximum(years, max(years[years > 0].min() / 2, self.start))

    def population(self, years: Array) -> Array:
        """The general population's cumulative hazard from `start`, shape (patients, years)."""
        mortality = self.cohort.mortality
        if mortality is None:
            return np.zeros((len(self.cohort), years.shape[-1]))
        return mortality.cumulative_hazard(np.maximum(years, self.start)) - mortality.cumulative_hazard(
            np.full(1, self.start)
        )

    @cached_property
    def _population_at_exit(self) -> tuple[Array, Array]:
        """Its cumulative hazard and its hazard, at the end of each patient's follow-up."""
        so_far, later = self.population(self.time[:, None] + [0, 1e-4]).T
        return so_far, (later - so_far) / 1e-4

    def since_start(self, family: Distribution, parameters: Array, times: Array) -> Array:
        """`H₀` from `start` to `times`, which are in the fit's own unit."""
        if not self.start:
            return family.cumulative_hazard(times, *parameters)
        cumulative = family.cumulative_hazard(np.maximum(np.append(times, 0), self.start / self.unit), *parameters)
        return cumulative[:-1] - cumulative[-1]

    def terms(self, family: Distribution, parameters: Array, arm: int) -> tuple[Array, Array, Array]:
        """In one arm: the excess cumulative hazard and, for those who died, the log excess and log total hazard."""
        (rows, dead), (times, place) = self.rows[arm], self._distinct_times[arm]
        cumulative = self.since_start(family, parameters, times)[place] * self.ratio[rows, arm]
        log_excess = family.log_hazard(self.time[dead] / self.unit, *parameters) + np.log(
            self.ratio[dead, arm] / self.unit
        )
        if self.cohort.mortality is None:
            return cumulative, log_excess, log_excess
        return cumulative, log_excess, np.logaddexp(log_excess, np.log(self._population_at_exit[1][dead] + 1e-12))

    @cached_property
    def rows(self) -> list[tuple[Array, Array]]:
        """Each arm's patients, and those of them who died."""
        arms = [self.cohort.arm == arm for arm in range(self.cohort.arm_count)]
        return [(np.flatnonzero(inside), np.flatnonzero(inside & self.died)) for inside in arms]

    @cached_property
    def _distinct_times(self) -> list[tuple[Array, Array]]:
        """In each arm, and each patient's place among them. Many share a time, and some distributions are slow."""
        return [np.unique(self.time[rows] / self.unit, return_inverse=True) for rows, _ in self.rows]

    def log_likelihoods(self, family: Distribution, parameters: Array, arm: int) -> Array:
        """`died × log h(t) − H(t)`, for each of an arm's patients."""
        rows, (cumulative, _, log_total) = self.rows[arm][0], self.terms(family, parameters, arm)
        values = -cumulative - self._population_at_exit[0][rows]
        values[self.died[rows]] += log_total
        return values

    def residuals(self, family: Distribution, parameters: Array, arm: int) -> Array:
        """The martingale residual: the slope of each log-likelihood in the patient's own log hazard ratio."""
        cumulative, log_excess, log_total = self.terms(family, parameters, arm)
        values = -cumulative
        values[self.died[self.rows[arm][0]]] += np.exp(log_excess - log_total)
        return values


@dataclass(frozen=True, eq=False)
class SurvivalFit:
    """One distribution, with its fit in each arm."""

    name: str
    distribution: Distribution
    data: FollowUp
    arms: tuple[Fitted, ...]

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.arms)

    @property
    def log_likelihood(self) -> Array:
        """By arm, for times in years."""
        return np.array([each.log_likelihood for each in self.arms])

    @property
    def parameters(self) -> Array:
        return np.array([each.parameters for each in self.arms])

    @property
    def aic(self) -> float:
        return float(2 * self.parameters.size - 2 * self.log_likelihood.sum())

    @property
    def bic(self) -> float:
        return float(np.log(self.data.weight.sum()) * self.parameters.size - 2 * self.log_likelihood.sum())

    @property
    def excess_deaths(self) -> Array:
        """By arm: the deaths that the fit does not put down to the general population's hazard."""
        with np.errstate(all="ignore"):
            terms = [self.data.terms(self.distribution, own, arm) for arm, own in enumerate(self.parameters)]
            return np.array([np.exp(log_excess - log_total).sum() for _, log_excess, log_total in terms])

    def baseline(self, years: Array, shift: Array | float = 0.0) -> Array:
        """`H₀`, shape (arms, years), with `shift` added to each arm's parameters."""
        times = np.maximum(years / self.data.unit, 1e-12)
        with np.errstate(all="ignore"):
            curves = [self.data.since_start(self.distribution, own, times) for own in self.parameters + shift]
        curves = np.minimum(np.nan_to_num(curves, nan=np.inf), _MOST_HAZARD)
        return np.maximum.accumulate(curves, axis=1) + self.data.early(years)

    def excess(self, years: Array) -> Array:
        """The cumulative excess hazard, shape (arms, patients, years)."""
        return self.data.ratio.T[:, :, None] * self.baseline(years)[:, None, :]

    def survival(self, years: Array) -> Array:
        """In the same shape."""
        return np.exp(-self.excess(years) - self.data.population(years))

    def residuals(self, data: FollowUp, shift: Array | float = 0.0) -> Array:
        """`FollowUp.residuals` of every patient, in this or another imputation's `data`."""
        values = np.zeros(len(data.cohort))
        with np.errstate(all="ignore"):
            for arm, own in enumerate(self.parameters + shift):
                values[data.rows[arm][0]] = data.residuals(self.distribution, own, arm)
        return np.nan_to_num(values)

    @cached_property
    def information(self) -> Array:
        """The expected information on each patient's log hazard ratio under each arm, shape (patients, arms).

        It is their probability of being seen to die, times the square of the excess hazard's share in that.
        """
        cohort, years = self.data.cohort, np.linspace(self.data.start, self.data.unit, _INFORMATION_STEPS + 1)
        excess, population = np.diff(self.excess(years)), np.diff(self.data.population(years))
        by_step = -np.diff(self.survival(years)) * (excess / (excess + population + 1e-12)) ** 2
        found = np.empty(self.data.ratio.shape)
        for arm, (rows, _) in enumerate(self.data.rows):
            uncensored = KaplanMeier.of(cohort.time[rows], ~cohort.died[rows], others_first=True)
            middles = np.searchsorted(uncensored.times, (years[:-1] + years[1:]) / 2)
            found[:, arm] = by_step[arm] @ np.append(1.0, uncensored.survival)[middles]
        return found


def fit_survival(
    cohort: Cohort, weight: Array, log_ratio: Array, jobs: int | None, early: float = 0.0
) -> list[SurvivalFit]:
    """Every distribution, by maximum likelihood.

    `log_ratio` has shape (patients, arms); each arm's level is refitted. `early` is the end of any early period. It is
    fitted too, if some arm has too few deaths after it.
    """
    for label, count in zip(cohort.arm_labels, np.bincount(cohort.arm, cohort.died).astype(int), strict=True):
        if count < FEWEST_DEATHS:
            raise InputError(
                f"Arm '{label}' has {counted(count, 'event')} in column '{cohort.roles.event}', too few to fit a "
                f"survival curve: --extrapolate needs at least {FEWEST_DEATHS} in each arm. Keep to the observed "
                "years, or extrapolate by the life table."
            )
    centres = [
        np.average(log_ratio[cohort.arm == arm, arm], weights=weight[cohort.arm == arm])
        for arm in range(cohort.arm_count)
    ]
    early *= bool(np.bincount(cohort.arm, cohort.died & (cohort.time > early)).min() >= FEWEST_DEATHS)
    data = FollowUp(cohort, weight, np.exp(np.clip(log_ratio - centres, -6, 6)), float(cohort.time.max()), early)
    log_deaths = np.log(data.time[data.died] / data.unit)
    knots = [np.unique(np.quantile(log_deaths, np.linspace(0, 1, count + 2))) for count in (1, 2)]
    families = [(name, family) for name, family in FAMILIES.items() if name != "spline"]
    families += [("spline", spline(each) if len(each) > 1 else FAMILIES["spline"]) for each in knots]
    threads = jobs if len(cohort) >= _FEWEST_FOR_THREADS else 1
    *others, one_knot, two_knots = map_threads(lambda pair: _fit_family(data, *pair), families, threads)
    return [*others, min(one_knot, two_knots, key=lambda each: (not each.converged, each.aic))]


def life_table_alone(cohort: Cohort, weight: Array) -> SurvivalFit:
    """No excess hazard in any arm. It has no parameter and no likelihood, since it says nothing of follow-up."""
    data = FollowUp(cohort, weight, np.ones((len(cohort), cohort.arm_count)), float(cohort.time.max()))
    arms = tuple(Fitted(np.zeros(0), np.zeros((len(rows), 0)), np.nan, True) for rows, _ in data.rows)
    return SurvivalFit(LIFE_TABLE, NO_EXCESS, data, arms)


def _fit_family(data: FollowUp, name: str, family: Distribution) -> SurvivalFit:
    penalty = np.full(1 + len(family.start), _FREE if data.cohort.mortality is None else _EXCESS)
    if name in _SECOND_SHAPE:
        penalty[-1] = _SECOND_SHAPE[name]
    elif name == "spline":
        penalty[2:] = _FREE

    def fit_arm(arm: int) -> Fitted:
        rows, dead = data.rows[arm]
        exposure = data.weight[rows] @ ((data.time[rows] - data.start) * data.ratio[rows, arm]) / data.unit
        start = np.array([np.log(exposure / data.weight[dead].sum()), *family.start])
        return fit(lambda parameters: data.log_likelihoods(family, parameters, arm), data.weight[rows], start, penalty)

    return SurvivalFit(name, family, data, tuple(map(fit_arm, range(data.cohort.arm_count))))

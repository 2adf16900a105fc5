"""The three kinds of outcome, each as the working response of a weighted regression.

Given the linear predictor `η` under each patient's own arm, `working` returns the response and its precision.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array

_LARGEST = 30.0  # beyond this, exp(η) means nothing more
_LEAST_INFORMATION = 1e-9
_LEAST_NOISE = 0.003  # of an amount's variance, so that the fit ends where covariates fix it, as weight fixes a dose


class Likelihood(Protocol):
    @property
    def is_linear(self) -> bool:
        """Whether `η` is the outcome's mean itself, and not a log hazard or log odds."""

    def working(self, eta: Array, risk: Array) -> tuple[Array, Array]: ...

    def value(self, eta: Array) -> float:
        """The log-likelihood, by which a step that overshoots is shortened."""


@dataclass(frozen=True, eq=False)
class Hazard:
    """Proportional hazards with a piecewise-constant baseline: `hazard = baseline[piece] × exp(η)`.

    Attributes:
        deaths, exposure: Each patient's deaths (0 or 1) and years at risk, shape (patients, pieces).
    """

    deaths: Array
    exposure: Array
    weight: Array
    is_linear: bool = False

    @cached_property
    def _died(self) -> Array:
        return self.deaths.sum(axis=1)

    def baseline(self, eta: Array) -> Array:
        """Breslow's estimate, in deaths a year, shape (pieces,)."""
        at_risk = (self.weight * np.exp(np.clip(eta, -_LARGEST, _LARGEST))) @ self.exposure
        return self.weight @ self.deaths / np.where(at_risk > 0, at_risk, np.inf)

    def working(self, eta: Array, risk: Array) -> tuple[Array, Array]:
        expected = self.exposure @ self.baseline(eta) * np.exp(np.clip(eta, -_LARGEST, _LARGEST))
        expected = np.maximum(expected, _LEAST_INFORMATION)
        return eta + (self._died - expected) / expected, self.weight * expected

    def value(self, eta: Array) -> float:
        log_baseline = np.log(np.maximum(self.baseline(eta), 1e-300))
        return float(self.weight @ (self.deaths @ log_baseline + self._died * eta))


@dataclass(frozen=True, eq=False)
class YesNo:
    """Logistic regression. An `outcome` that stands in for missing ones may lie outside 0 to 1, and is noisier."""

    outcome: Array
    weight: Array
    is_linear: bool = False

    def working(self, eta: Array, risk: Array) -> tuple[Array, Array]:
        probability = expit(eta)
        variance, residual = np.maximum(probability * (1 - probability), _LEAST_INFORMATION), self.outcome - probability
        dispersion = max(self.weight @ residual**2 / (self.weight @ variance), 1.0)
        return eta + residual / variance, self.weight * variance / dispersion

    def value(self, eta: Array) -> float:
        return float(self.weight @ (self.outcome * eta - np.logaddexp(0.0, eta)))


@dataclass(frozen=True, eq=False)
class Amount:
    """QALYs or a cost: `amount = years × (rate[arm, band] + η) + terminal × died`, in each band of follow-up.

    It is linear, because a drug's price adds to a patient's other costs and does not multiply them.

    Attributes:
        amounts, years, deaths: Discounted, shape (patients, bands).
        between_imputations: The variance of a patient's total between imputations, in the same units.
    """

    amounts: Array
    years: Array
    deaths: Array
    arm: Array
    arms: int
    weight: Array
    between_imputations: float = 0.0
    is_linear: bool = True

    @cached_property
    def _totals(self) -> Array:
        """Each patient's years, deaths and amount over all the bands."""
        return np.array([self.years, self.deaths, self.amounts]).sum(axis=2)

    @cached_property
    def _by_arm(self) -> tuple[Array, ...]:
        """The weights of each arm's patients; and by arm and band, the years, the deaths and their product."""
        in_arm = np.eye(self.arms)[:, self.arm] * self.weight
        return in_arm, in_arm @ self.years, in_arm @ self.deaths, in_arm @ (self.deaths * self.years)

    def rates(self, eta: Array) -> tuple[Array, float]:
        """`rate`, shape (arms, bands), and `terminal`. A band that nobody in an arm reached repeats the one before."""
        in_arm, years, deaths, died_in = self._by_arm
        at_risk = np.where(years > 0, years, np.inf)

        def beyond_rate(with_deaths: float, sums: Array) -> float:
            """How much of an amount falls where patients die, beyond what their years explain."""
            return float(with_deaths - (died_in * sums / at_risk).sum())

        left = self.amounts - self.years * eta[:, None]
        sums, weighted = in_arm @ left, self.weight[:, None] * self.deaths
        of_deaths = beyond_rate(np.vdot(weighted, self.deaths), deaths)
        terminal = beyond_rate(np.vdot(weighted, left), sums) / of_deaths if of_deaths > 0.5 else 0.0
        last_reached = np.maximum.accumulate((years > 0) * np.arange(years.shape[1]), axis=1)
        return np.take_along_axis((sums - terminal * deaths) / at_risk, last_reached, axis=1), terminal

    def _residuals(self, eta: Array) -> Array:
        (rate, terminal), (years, deaths, amount) = self.rates(eta), self._totals
        return amount - np.einsum("pb,pb->p", self.years, rate.take(self.arm, axis=0)) - years * eta - terminal * deaths

    def spread(self) -> float:
        """The standard deviation of a patient's yearly amount, or 0 if it is only rounding error.

        The fit takes amounts in this unit, so that its priors mean the same in any currency.
        """
        residuals, years = self._residuals(np.zeros(len(self.arm))), self._totals[0]
        if np.abs(residuals).max() <= 1e-9 * np.abs(self.amounts).max():
            return 0.0
        return float(np.sqrt(self.weight @ residuals**2 / (self.weight @ years**2)))

    def working(self, eta: Array, risk: Array) -> tuple[Array, Array]:
        residual, years = self._residuals(eta), self._totals[0]
        followed = years > 0
        response, precision = eta.copy(), np.zeros(len(eta))
        response[followed] += residual[followed] / years[followed]
        variance = self._variance(residual, risk, followed)
        precision[followed] = (self.weight * years**2)[followed] / variance
        return response, precision

    def value(self, eta: Array) -> float:
        return 0.0  # least squares never overshoots

    def _variance(self, residual: Array, risk: Array, rows: Array) -> Array:
        """Each total's variance, by gamma regression of its square on the arm, risk, follow-up and death.

        Costly patients vary most. Counting them for less is what makes a proportional saving visible.
        """
        years, weight = self._totals[0][rows], self.weight[rows]
        squares = residual[rows] ** 2 + _LEAST_NOISE * np.mean(years**2)
        usual = np.average(squares, weights=weight)
        in_arm = self.arm[rows] == np.arange(self.arms)[:, None]
        x = np.vstack([in_arm, risk[rows], np.log(years), self._totals[1][rows] > 0])
        x = np.clip((x - x.mean(axis=1, keepdims=True)) / np.maximum(x.std(axis=1, keepdims=True), 1e-6), -2.5, 2.5).T
        # The penalty counts as 30 patients who all have the same variance.
        solver = np.linalg.inv((x.T * weight) @ x + 30 * np.eye(x.shape[1])) @ (x.T * weight)
        variance, slopes = np.full(len(squares), usual), np.zeros(x.shape[1])
        for _ in range(3):
            slopes = solver @ (x @ slopes + np.minimum(squares / variance, 10.0) - 1)
            variance = np.exp(np.clip(x @ slopes, -2.0, 2.0))
            variance *= np.average(squares / variance, weights=weight)
        # A mean over imputations varies less than a real value would, and tells less.
        return variance * (1 + self.between_imputations / usual) ** 2

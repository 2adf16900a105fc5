"""The three kinds of outcome, each as the working response of a weighted regression.

Given the linear predictor `η` under each patient's own arm, `working` returns the response and its precision.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from ceitr_core.common import Array

_LARGEST = 30.0  # beyond this, exp(η) means nothing more
_LEAST_INFORMATION = 1e-9
_LEAST_NOISE = (
    0.003  # of an amount's variance. Where covariates fix it exactly, as weight fixes a dose, the fit still ends
)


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

    def baseline(self, eta: Array) -> Array:
        """Breslow's estimate, in deaths a year, shape (pieces,)."""
        at_risk = (self.weight * np.exp(np.clip(eta, -_LARGEST, _LARGEST))) @ self.exposure
        return self.weight @ self.deaths / np.where(at_risk > 0, at_risk, np.inf)

    def working(self, eta: Array, risk: Array) -> tuple[Array, Array]:
        expected = self.exposure @ self.baseline(eta) * np.exp(np.clip(eta, -_LARGEST, _LARGEST))
        expected = np.maximum(expected, _LEAST_INFORMATION)
        return eta + (self.deaths.sum(axis=1) - expected) / expected, self.weight * expected

    def value(self, eta: Array) -> float:
        log_baseline = np.log(np.maximum(self.baseline(eta), 1e-300))
        return float(self.weight @ (self.deaths @ log_baseline + self.deaths.sum(axis=1) * eta))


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

    def rates(self, eta: Array) -> tuple[Array, float]:
        """`rate`, shape (arms, bands), and `terminal`. A band that nobody in an arm reached repeats the one before."""
        in_arm = np.eye(self.arms)[:, self.arm] * self.weight
        years = in_arm @ self.years

        def per_year(cells: Array) -> Array:
            return in_arm @ cells / np.where(years > 0, years, np.inf)

        def beyond_rate(cells: Array) -> float:
            """How much of `cells` falls where patients die, beyond what their years explain."""
            return float(self.weight @ (self.deaths * (cells - self.years * per_year(cells)[self.arm])).sum(axis=1))

        left, of_deaths = self.amounts - self.years * eta[:, None], beyond_rate(self.deaths)
        terminal = beyond_rate(left) / of_deaths if of_deaths > 0.5 else 0.0
        last_reached = np.maximum.accumulate((years > 0) * np.arange(years.shape[1]), axis=1)
        return np.take_along_axis(per_year(left - terminal * self.deaths), last_reached, axis=1), terminal

    def _residuals(self, eta: Array) -> Array:
        rate, terminal = self.rates(eta)
        return (self.amounts - self.years * (rate[self.arm] + eta[:, None]) - terminal * self.deaths).sum(axis=1)

    def spread(self) -> float:
        """The standard deviation of a patient's yearly amount, or 0 if it is only rounding error.

        The fit takes amounts in this unit, so that its priors mean the same in any currency.
        """
        residuals, years = self._residuals(np.zeros(len(self.arm))), self.years.sum(axis=1)
        if np.abs(residuals).max() <= 1e-9 * np.abs(self.amounts).max():
            return 0.0
        return float(np.sqrt(self.weight @ residuals**2 / (self.weight @ years**2)))

    def working(self, eta: Array, risk: Array) -> tuple[Array, Array]:
        residual, years = self._residuals(eta), self.years.sum(axis=1)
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
        years, weight = self.years[rows].sum(axis=1), self.weight[rows]
        squares = residual[rows] ** 2 + _LEAST_NOISE * np.mean(years**2)
        usual = np.average(squares, weights=weight)
        x = np.column_stack(
            [np.eye(self.arms)[self.arm[rows]], risk[rows], np.log(years), self.deaths[rows].any(axis=1)]
        )
        x = np.clip((x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-6), -2.5, 2.5)
        # The penalty counts as 30 patients who all have the same variance.
        solver = np.linalg.solve((x.T * weight) @ x + 30 * np.eye(x.shape[1]), x.T * weight)
        variance, slopes = np.full(len(squares), usual), np.zeros(x.shape[1])
        for _ in range(3):
            slopes = solver @ (x @ slopes + np.minimum(squares / variance, 10.0) - 1)
            variance = np.exp(np.clip(x @ slopes, -2.0, 2.0))
            variance *= np.average(squares / variance, weights=weight)
        # A mean over imputations varies less than a real value would, and tells less.
        return variance * (1 + self.between_imputations / usual) ** 2

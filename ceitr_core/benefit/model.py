"""The benefit model: from covariates to each arm's expected effect and cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.predictor import Predictor
from ceitr_core.benefit.terms import Terms
from ceitr_core.common import Array

_CELLS_AT_ONCE = 400_000


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The model's three parts, each None where the data have no use for it, such as an effect that is life-years."""

    hazard: Predictor | None
    effect: Predictor | None
    cost: Predictor | None

    def __iter__(self) -> Iterator[Predictor | None]:
        return iter((self.hazard, self.effect, self.cost))

    def take(self, draws: slice) -> "Coefficients":
        return Coefficients(*(part and part.take(draws) for part in self))

    def __len__(self) -> int:
        """The number of draws."""
        return max((len(part.level) for part in self if part is not None), default=1)


@dataclass(frozen=True, eq=False)
class BenefitModel:
    """`effect = years alive × utility`, and `cost = years alive × yearly cost + deaths × terminal cost`.

    Attributes:
        mean: The coefficients' posterior means.
        errors: For hazard, effect and cost, the standard error of the difference between arms in its predictor.
        units: The same three's predictors are in these units.
        yes_no: If the effect is yes or no, its two values; its predictor is then the log odds of the second.
        observed, beyond: Within follow-up, and past it if there is an extrapolation.
        lasting: The share of the extrapolated years in which the treatment's effect has not waned.
        shift: The calibration, shape (arms − 1, 2): how many of their own standard errors each patient is moved by.
    """

    terms: Terms
    mean: Coefficients
    errors: Array
    units: Array
    yes_no: Array | None
    observed: Course
    beyond: Course | None
    lasting: float
    shift: Array

    @property
    def arms(self) -> int:
        return len(self.shift) + 1

    def etas(self, values: Array, coefficients: Coefficients) -> list[Array]:
        """Hazard's, effect's and cost's, each of shape (patients, draws, arms)."""
        columns, nothing = self.terms.columns(values), np.zeros((len(values), len(coefficients), self.arms))
        return [nothing if part is None else part.eta(*columns) for part in coefficients]

    def log_hazard_ratios(self, values: Array) -> Array:
        """The posterior mean, shape (patients, arms)."""
        return np.concatenate([self.etas(block, self.mean)[0][:, 0] for block in self._blocks(values)])

    def weighted(self, weight: float) -> "BenefitModel":
        """With every effect multiplied by a weight."""

        def course(own: Course) -> Course:
            return replace(own, effect=weight * own.effect, terminal=own.terminal * [weight, 1])

        yes_no = None if self.yes_no is None else weight * self.yes_no
        beyond = self.beyond and course(self.beyond)
        return replace(
            self, units=self.units * [1, weight, 1], yes_no=yes_no, observed=course(self.observed), beyond=beyond
        )

    def _outcomes(self, log_ratio: Array, effect: Array, cost: Array) -> Array:
        """Effect, cost and the probability of living through follow-up, on a new last axis."""
        rates = effect * self.units[1], cost * self.units[2]
        outcomes = self.observed.expected(log_ratio, *rates)
        if self.beyond is not None:
            waned = log_ratio[..., :1] + self.lasting * (log_ratio - log_ratio[..., :1])
            outcomes[..., :2] += outcomes[..., 2:] * self.beyond.expected(waned, *rates)[..., :2]
        if self.yes_no is not None:
            outcomes[..., 0] = self.yes_no[0] + (self.yes_no[1] - self.yes_no[0]) * expit(effect)
        return outcomes

    def _blocks(self, values: Array, draws: int = 1) -> list[Array]:
        step = max(_CELLS_AT_ONCE // max(draws * self.arms, len(self.terms.source) // 4), 1)
        return [values[first : first + step] for first in range(0, max(len(values), 1), step)]

    def uncalibrated(self, values: Array) -> tuple[Array, Array]:
        """Each arm's incremental effect and cost, and their standard errors. Both have shape (patients, arms − 1, 2).

        The standard error is the part that the arms' own levels give, by the delta method.
        """
        contrasts, errors = [], []
        for block in self._blocks(values):
            etas = [eta[:, 0] for eta in self.etas(block, self.mean)]
            outcomes = self._outcomes(*etas)[..., :2]
            variance = np.zeros(outcomes.shape)
            for part in np.flatnonzero(self.errors):
                moved = [eta + (k == part) * self.errors[part] for k, eta in enumerate(etas)]
                variance += (self._outcomes(*moved)[..., :2] - outcomes) ** 2
            contrasts.append(outcomes[:, 1:] - outcomes[:, :1])
            errors.append(np.sqrt((variance[:, 1:] + variance[:, :1]) / 2))
        known_exactly = ~np.array([self.errors[:2].any(), self.errors[::2].any()])  # then all are moved alike
        return np.concatenate(contrasts), np.concatenate(errors) + np.where(known_exactly, 1.0, 1e-12)

    def contrasts(self, values: Array) -> Array:
        """Each arm's incremental effect and cost over the reference, shape (patients, arms − 1, 2)."""
        contrasts, errors = self.uncalibrated(values)
        return contrasts + self.shift * errors

    def calibrated(self, values: Array, weights: Array, increments: Array) -> "BenefitModel":
        """The model shifted so that its mean over these patients is `increments`, the AIPW-P estimates."""
        contrasts, errors = (np.average(each, axis=0, weights=weights) for each in self.uncalibrated(values))
        return replace(self, shift=(increments - contrasts) / errors)

    def drawn(self, values: Array, draws: Coefficients) -> Array:
        """Contrasts in each draw, before calibration. Shape (patients, draws, arms − 1, 2)."""
        blocks = (self._outcomes(*self.etas(block, draws)) for block in self._blocks(values, len(draws)))
        return np.concatenate([block[..., 1:, :2] - block[..., :1, :2] for block in blocks])

    def untreated(self, values: Array) -> Array:
        """Under the reference arm: effect, cost and the probability of living through follow-up; (patients, 3)."""
        return np.concatenate([self._outcomes(*self.etas(block, self.mean))[:, 0, 0] for block in self._blocks(values)])

"""The benefit model: from covariates to each arm's expected effect and cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.predictor import Predictor
from ceitr_core.benefit.terms import Terms
from ceitr_core.common import Array
from ceitr_core.compiling import kernel

_COLUMNS_AT_ONCE = 200_000  # patients × candidates
_DRAWN_AT_ONCE = 20_000  # patients × draws × arms; so few stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The model's three parts, each None where the data have no use for it, such as an effect that is life-years."""

    hazard: Predictor | None
    effect: Predictor | None
    cost: Predictor | None

    def __iter__(self) -> Iterator[Predictor | None]:
        return iter((self.hazard, self.effect, self.cost))

    def take(self, draws: slice | Array) -> "Coefficients":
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

    def _etas(self, values: Array, coefficients: Coefficients) -> Iterator[list[Array]]:
        """Hazard's, effect's and cost's, each of shape (patients, draws, arms), for a few patients at a time."""
        many = max(_COLUMNS_AT_ONCE // max(len(self.terms.source), 1), 1)
        few = max(_DRAWN_AT_ONCE // (len(coefficients) * self.arms), 1)
        for block in range(0, max(len(values), 1), many):
            main, candidates = self.terms.columns(values[block : block + many])
            for first in range(0, max(len(main), 1), few):
                columns = main[first : first + few], candidates[first : first + few]
                shape = len(columns[0]), len(coefficients), self.arms
                yield [np.zeros(shape) if part is None else part.eta(*columns) for part in coefficients]

    def mean_etas(self, values: Array) -> Array:
        """The same at the posterior mean, shape (3, patients, arms)."""
        return np.concatenate([np.array(etas)[:, :, 0] for etas in self._etas(values, self.mean)], axis=1)

    def priced(self, yearly: Array, until: Array) -> "BenefitModel":
        """With a yearly price in each arm, which stops at `until` years."""
        beyond = self.beyond and self.beyond.priced(yearly, until)
        return replace(self, observed=self.observed.priced(yearly, until), beyond=beyond)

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

    def uncalibrated(self, etas: Array) -> tuple[Array, Array]:
        """Each arm's incremental effect and cost, and their standard errors. Both have shape (patients, arms − 1, 2).

        The standard error is the part that the arms' own levels give, by the delta method. `etas` are `mean_etas`.
        """
        outcomes = self._outcomes(*etas)[..., :2]
        variance = np.zeros(outcomes.shape)
        for part in np.flatnonzero(self.errors):
            moved = [eta + self.errors[part] if k == part else eta for k, eta in enumerate(etas)]
            variance += (self._outcomes(*moved)[..., :2] - outcomes) ** 2
        known_exactly = ~np.array([self.errors[:2].any(), self.errors[::2].any()])  # then all are moved alike
        errors = np.sqrt((variance[:, 1:] + variance[:, :1]) / 2) + np.where(known_exactly, 1.0, 1e-12)
        return outcomes[:, 1:] - outcomes[:, :1], errors

    def contrasts(self, values: Array) -> Array:
        """Each arm's incremental effect and cost over the reference, shape (patients, arms − 1, 2)."""
        contrasts, errors = self.uncalibrated(self.mean_etas(values))
        return contrasts + self.shift * errors

    def drawn(self, values: Array, draws: Coefficients) -> Array:
        """Contrasts in each draw, before calibration. Shape (patients, draws, arms − 1, 2)."""
        found, done = np.empty((len(values), len(draws), self.arms - 1, 2), dtype=np.float32), 0
        for etas in self._etas(values, draws):
            _less_reference(self._outcomes(*etas), found[done:])
            done += len(etas[0])
        return found

    def untreated(self, values: Array) -> Array:
        """Under the reference arm: effect, cost and the probability of living through follow-up; (patients, 3)."""
        return self._outcomes(*self.mean_etas(values))[:, 0]


@kernel()
def _less_reference(outcomes: Array, contrasts: Array) -> None:
    """Fill the first rows of `contrasts`. NumPy is slow over such short last axes."""
    for patient, draw, arm in np.ndindex(len(outcomes), contrasts.shape[1], contrasts.shape[2]):
        for outcome in range(2):
            own = outcomes[patient, draw]
            contrasts[patient, draw, arm, outcome] = own[arm + 1, outcome] - own[0, outcome]

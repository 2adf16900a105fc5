"""A model of the tail, fitted with each patient's influence on it.

Every model has a *location* for each patient and arm: the arm's own level, plus shrunk effects of the covariates,
plus their interactions with the arm if those beat chance. A survival model also has *shapes* for each arm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.design import arm_coding, interactions
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import FREE, LIGHT, beyond_chance, fit_with_penalty, maximise, starting_penalty

_STEP = 1e-3
_CLEARLY = 0.2  # the significance that interactions need
_SPARED = 2.0  # standard errors

LogLikelihood = Callable[..., Array]
"""(one arm's rows, their locations, *that arm's shapes) → each one's log-likelihood."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of a location. `covariates` has shape (patients, columns), and `modifies` marks some of them."""

    covariates: Array
    modifies: Array
    arms: int

    @classmethod
    def of(cls, predictors: Predictors, by_arm: bool) -> "Terms":
        plain = ~predictors.design.is_square
        return cls(predictors.matrix[:, plain], predictors.design.modifies[plain] & by_arm, predictors.arms)

    def columns(self, arm: int, rows: Array | slice) -> Array:
        x = self.covariates[rows]
        levels = np.tile(np.eye(self.arms)[arm], (len(x), 1))
        return np.hstack([levels, x, interactions(x[:, self.modifies], arm_coding(self.arms)[[arm]])])

    @property
    def groups(self) -> Array:
        return np.repeat([FREE, 0, 1], [self.arms, len(self.modifies), self.modifies.sum() * (self.arms - 1)])


@dataclass(frozen=True, eq=False)
class Fitted:
    """Attributes:
    parameters: The location's coefficients, and then each arm's shapes.
    influence: `I⁻¹ s_i`, how far counting the patient once more would move the parameters. A row each.
    log_likelihood: By arm.
    degrees: The effective number of parameters, in which a shrunk one counts for less.
    """

    terms: Terms
    parameters: Array
    influence: Array
    log_likelihood: Array
    degrees: float
    converged: bool

    def at(self, arm: int, rows: Array | slice = slice(None), parameters: Array | None = None) -> tuple[Array, Array]:
        """Patients' locations under an arm, and its shapes. `parameters` may have several columns."""
        return _split(self.terms, self.parameters if parameters is None else parameters, arm, rows)


def _split(terms: Terms, parameters: Array, arm: int, rows: Array | slice) -> tuple[Array, Array]:
    coefficients, shapes = np.split(parameters, [len(terms.groups)])
    return terms.columns(arm, rows) @ coefficients, np.split(shapes, terms.arms)[arm]


def _derivatives(own: Callable[[Array], Array], count: int) -> tuple[Array, Array, Array]:
    """A function of `count` shifts, with its slopes and curvatures at zero, by central differences."""
    steps = _STEP * np.eye(count)
    value = own(np.zeros(count))
    up = np.array([own(s) for s in steps])
    down = np.array([own(-s) for s in steps])
    curvature = np.zeros((count, *up.shape))
    curvature[np.diag_indices(count)] = (up + down - 2 * value) / _STEP**2
    for a, b in combinations(range(count), 2):
        together = (own(steps[a] + steps[b]) + own(-steps[a] - steps[b]) - 2 * value) / _STEP**2
        curvature[a, b] = curvature[b, a] = (together - curvature[a, a] - curvature[b, b]) / 2
    return value, (up - down) / (2 * _STEP), curvature


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted. `weight` is each patient's in the likelihood; `start` holds a level and the shapes."""

    log_likelihood: LogLikelihood
    terms: Terms
    arm: Array
    weight: Array
    start: tuple[float, ...]

    def _by_patient(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Each patient's log-likelihood and its gradient, and the weighted information matrix."""
        size, shapes = len(self.terms.groups), len(self.start) - 1
        values, gradients = np.zeros(len(self.arm)), np.zeros((len(self.arm), len(parameters)))
        information = np.zeros((len(parameters), len(parameters)))
        for arm in range(self.terms.arms):
            rows = np.flatnonzero((self.arm == arm) & (self.weight > 0))
            location, shape = _split(self.terms, parameters, arm, rows)

            def shifted(by: Array, rows: Array = rows, location: Array = location, shape: Array = shape) -> Array:
                return self.log_likelihood(rows, location + by[0], *(shape + by[1:]))

            values[rows], slopes, curvature = _derivatives(shifted, 1 + shapes)
            x = np.hstack([self.terms.columns(arm, rows), np.ones((len(rows), shapes))])
            moves = np.append(np.zeros(size, dtype=int), 1 + np.arange(shapes))  # which shift each column makes
            places = np.append(np.arange(size), size + shapes * arm + np.arange(shapes))
            gradients[np.ix_(rows, places)] = x * slopes[moves].T
            for shift in range(1 + shapes):
                block = (x[:, moves == shift].T * self.weight[rows]) @ (x * curvature[shift, moves].T)
                information[np.ix_(places[moves == shift], places)] -= block
        return values, gradients, information

    def likelihood(self, parameters: Array) -> tuple[float, Array, Array]:
        values, gradients, information = self._by_patient(parameters)
        if not (np.isfinite(gradients).all() and np.isfinite(information).all()):
            return -np.inf, np.zeros(len(parameters)), np.eye(len(parameters))
        sizes, directions = np.linalg.eigh(information)  # far from the maximum, the surface may curve the wrong way
        return float(self.weight @ values), self.weight @ gradients, (directions * np.abs(sizes)) @ directions.T

    def _first_guess(self) -> tuple[Array, Array]:
        """The parameters and their shrinkage groups. A second shape is held lightly, since the data seldom fix it."""
        groups, (level, *shapes) = self.terms.groups, self.start
        start = np.append(level * (groups == FREE), np.tile(shapes, self.terms.arms))
        return start, np.append(groups, np.tile([FREE, LIGHT][: len(shapes)], self.terms.arms)).astype(int)

    def _clear_effects_spared(self) -> tuple[Array, Array]:
        """`_first_guess`, improved. A projection magnifies any shrinking of a real effect, so clear ones get none."""
        start, groups = self._first_guess()
        penalty = starting_penalty(groups)
        parameters, information = maximise(self.likelihood, start, penalty)
        errors = np.sqrt(np.diag(np.linalg.inv(information + np.diag(penalty))))
        return parameters, np.where((groups >= 0) & (np.abs(parameters) > _SPARED * errors), LIGHT, groups)

    def fit(self) -> Fitted:
        with np.errstate(all="ignore"):
            start, groups = self._clear_effects_spared()
            parameters, penalty = fit_with_penalty(self.likelihood, groups, start)
            values, gradients, _ = self._by_patient(parameters)
            value, slope, information = self.likelihood(parameters)
        inverse, slope = np.linalg.inv(information + np.diag(penalty)), slope - penalty * parameters
        influence = (gradients * self.weight[:, None]) @ inverse
        by_arm = np.bincount(self.arm, self.weight * values)
        converged = bool(np.isfinite(value) and slope @ inverse @ slope < 0.01)
        return Fitted(self.terms, parameters, influence, by_arm, float(np.trace(inverse @ information)), converged)

    def differs_by_arm(self, without: Fitted) -> bool:
        """Whether these terms' interactions add to a fit `without` them."""
        groups, size = self._first_guess()[1], len(without.terms.groups)
        start = np.insert(without.parameters, size, np.zeros((groups == 1).sum()))
        penalty = starting_penalty(groups) * (groups != 1)

        def steadied(parameters: Array) -> tuple[float, Array, Array]:
            value, gradient, information = self.likelihood(parameters)
            return value, gradient, information + np.diag(penalty)

        with np.errstate(all="ignore"):
            return beyond_chance(steadied, start, np.where(groups == 1, 0, FREE), _CLEARLY)

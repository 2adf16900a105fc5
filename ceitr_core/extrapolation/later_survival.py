"""Survival past follow-up, how each patient's own record corrects it, and how uncertain it is. No input changes it.

The fits are to everyone, and may miss how patients differ. So each patient's score also gets a *one-step correction*:
their own residual, times what that would change in the projection. The mean score of any subgroup then reflects its
own data, with its own noise, and to first order not the fits' error.

What the corrections do not carry is the uncertainty of each distribution's shape. That is kept as a few *directions*:
changes to every patient's projection, each with the patients' influence on it, so that a resample says how far to move.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array
from ceitr_core.extrapolation.model_averaging import Choice
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.parallel import map_threads

_MOST_DIRECTIONS, _SAMPLED = 10, 200
_SHIFT = 1e-4
_RATIOS_KEPT = 48  # three for each state, and the one-way analysis's
# A patient's residual is divided by their information, but by no less than these shares of their arm's mean
# information and of its deaths. Otherwise one death at a very low risk would outweigh the trial.
_LEAST_INFORMATION, _LEAST_OF_DEATHS = 0.3, 0.1


def informed_by(arm: Array, own: Array, reference: Array) -> Array:
    """What the patients of `arm` say of each arm's tail: of their own arm's and, from the reference, of all."""
    in_arm = arm[:, None] == np.arange(own.shape[1])
    return own * in_arm[..., None] + reference * in_arm[:, :1, None]


@dataclass(frozen=True, eq=False)
class LaterSurvival:
    """Attributes:
    reaching: Each patient's probability of living to the start under each arm, if the fits do not give it.
    leavers: If the projector has patients `leaving`: each one's influence on that rate's logarithm, by arm.
    """

    projector: Projector
    fits: Sequence[SurvivalFit]
    choice: Choice
    reaching: Array | None = None
    leavers: Array | None = None
    _by_ratio: Cache = field(default_factory=lambda: Cache(_RATIOS_KEPT), init=False)

    @cached_property
    def _used(self) -> list[tuple[float, SurvivalFit]]:
        return [(weight, fit) for weight, fit in zip(self.choice.weights, self.fits, strict=True) if weight]

    @cached_property
    def _projections(self) -> list[Array]:
        return map_threads(self.projector.project, [fit for _, fit in self._used], self.projector.settings.jobs)

    def _average(self, by_fit: Sequence[Array]) -> Array:
        return np.tensordot([weight for weight, _ in self._used], by_fit, 1)

    @cached_property
    def projection(self) -> Array:
        """Averaged over the fits, shape (patients, arms, 5)."""
        return self._average(self._projections)

    def at_ratio(self, smr: float) -> Array:
        """The `projection` with the general population's hazard multiplied by a standardised mortality ratio."""
        return self._by_ratio.get(smr, lambda: replace(self, projector=self.projector.at_ratio(smr)).projection)

    @cached_property
    def hazards(self) -> Array:
        """Over each step, such that survival is the average of the fits'. Shape (arms, patients, steps)."""
        survival = sum(weight * np.exp(-np.cumsum(self.projector.hazards(fit), axis=-1)) for weight, fit in self._used)
        return np.diff(-np.log(np.maximum(survival, 1e-200)), prepend=0.0)

    @cached_property
    def surviving(self) -> Array:
        """The fitted probability of living to the start of the tail, shape (patients, arms)."""
        if self.reaching is not None:
            return self.reaching
        return self._average([fit.survival(self.projector.years[:1])[..., 0].T for _, fit in self._used])

    @property
    def _is_fitted(self) -> bool:
        return bool(self.fits[0].parameters.size)

    @cached_property
    def disagreement(self) -> tuple[Array, Array]:
        """Each averaged fit's departure from `projection`, shape (fits, patients, arms, 5), and its weight."""
        return np.array(self._projections) - self.projection, np.array([weight for weight, _ in self._used])

    @cached_property
    def _slopes(self) -> list[tuple[Array, Array]]:
        """`Projector.slopes` of each fit that is used."""
        return map_threads(self.projector.slopes, [fit for _, fit in self._used], self.projector.settings.jobs)

    def _divisors(self, fit: SurvivalFit) -> Array:
        arm = self.projector.cohort.arm
        deaths = np.bincount(arm, fit.data.died) / np.bincount(arm)
        least = np.maximum(_LEAST_INFORMATION * fit.information.mean(axis=0), _LEAST_OF_DEATHS * deaths)
        return np.maximum(fit.information, least)

    @cached_property
    def corrections(self) -> Array:
        """`S(τ | x) × ∂projection/∂η × martingale residual / information`, shape (imputations, patients, arms, 5)."""
        cohort = self.projector.cohort
        found = np.zeros((max(len(cohort.imputations), 1), *self.surviving.shape, 5))
        for (weight, fit), (own, reference) in zip(self._used, self._slopes, strict=True) if self._is_fitted else ():
            divisors = np.maximum(self._divisors(fit)[np.arange(len(cohort)), cohort.arm], 1e-300)
            slopes = weight * informed_by(cohort.arm, own[0], reference[0]) * self.surviving[..., None]
            for copy, data in enumerate([replace(fit.data, cohort=each) for each in cohort.imputations] or [fit.data]):
                found[copy] += slopes * (fit.residuals(data) / divisors)[:, None, None]
        return found

    def _parameter_changes(self) -> tuple[Array, Array]:
        """For each parameter of each arm and fit: the change in the projection after correction, and the influence."""
        cohort, changes, influences = self.projector.cohort, [], []
        for (weight, fit), (own, reference) in zip(self._used, self._slopes, strict=True):
            residuals, corrected = fit.residuals(fit.data), fit.information / self._divisors(fit)
            for place, shift in enumerate(_SHIFT * np.eye(fit.parameters.shape[1])):
                moved = (residuals - fit.residuals(fit.data, shift)) / _SHIFT
                for arm, (rows, _) in enumerate(fit.data.rows):
                    # The parameter raises the fitted log hazard by this much, which the residuals then take back.
                    rise = np.average(moved[rows], weights=cohort.weights[rows]) / max(
                        cohort.mean(fit.information[:, arm], rows), 1e-12
                    )
                    taken_back = rise * corrected[:, arm, None, None]
                    left = (each[1 + place] - taken_back * each[0] for each in (own, reference))
                    changes.append((weight * informed_by(np.full(len(cohort), arm), *left)).astype(np.float32))
                    influences.append(np.bincount(rows, fit.arms[arm].influence[:, place], len(cohort)))
        return np.array(changes), np.transpose(influences)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """The changes, shape (directions, patients, arms, 5), and each patient's influence on each."""
        changes, influence = self._of_shapes()
        if self.leavers is None or self.projector.leaving is None:
            return changes, influence
        faster = replace(self, projector=replace(self.projector, leaving=self.projector.leaving * (1 + _SHIFT)))
        by_arm = (faster.projection - self.projection) / _SHIFT * np.eye(self.leavers.shape[1])[:, None, :, None]
        return np.concatenate([changes, by_arm]), np.hstack([influence, self.leavers])

    def _of_shapes(self) -> tuple[Array, Array]:
        """Of all the ways in which the parameters can move, those that move the projection most, and the arms' means
        above all: the leading singular vectors of the changes that one standard error along each would make.
        """
        if not self._is_fitted:
            return np.zeros((0, *self.surviving.shape, 5)), np.zeros((len(self.surviving), 0))
        changes, influence = self._parameter_changes()
        scale = np.maximum(np.linalg.norm(influence, axis=0), 1e-300)
        variances, axes = np.linalg.eigh((influence / scale).T @ (influence / scale))
        real = variances > 1e-10 * variances.max()
        axes, errors = axes[:, real], np.sqrt(variances[real])
        ways = scale[:, None] * axes * errors
        sampled = np.tensordot(ways.T, changes[:, :: -(-len(influence) // _SAMPLED)], 1)
        sampled /= np.maximum(sampled.std(axis=(0, 1, 2)), 1e-300)
        means = 5 * np.sqrt(sampled.shape[1]) * sampled.mean(axis=1, keepdims=True)
        singular = np.linalg.svd(np.hstack([means, sampled]).reshape(len(sampled), -1), full_matrices=False)[0]
        kept = singular[:, : max(_MOST_DIRECTIONS, 3 * changes.shape[2])]
        return np.tensordot((ways @ kept).T, changes, 1), (influence / scale) @ (axes / errors) @ kept

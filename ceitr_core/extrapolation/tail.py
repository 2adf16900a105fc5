"""What a survivor can expect past follow-up, and how far another study would move that.

    effect = utility × years, with the reference's utility for the part of the years that has waned
    cost   = yearly cost × years + cost of a death × deaths

The models' parameters are uncertain. That is carried as a few *directions*: changes to every patient's tail, each with
the patients' influence on it, so that a resample of the patients says how far to move along each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.extrapolation.late_rates import Rate
from ceitr_core.extrapolation.model_averaging import Choice
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.extrapolation.projection import COSTED_YEARS, DEATHS, OWN_YEARS, WANED_YEARS, Projector
from ceitr_core.parallel import map_threads

EFFECT, COST, YEARS = range(3)
"""The last axis of a tail. Its years are discounted as costs are, for a price per year."""

_MOST_DIRECTIONS, _SAMPLED = 20, 200


@dataclass(frozen=True, eq=False)
class Tail:
    """`utility`, `yearly` and `terminal` are those of `late_rates`."""

    projector: Projector
    fits: Sequence[SurvivalFit]
    choice: Choice
    utility: Rate
    yearly: Rate
    terminal: Rate

    @cached_property
    def _projections(self) -> Array:
        return np.array(map_threads(self.projector.project, self.fits, self.projector.settings.jobs))

    @cached_property
    def _used(self) -> list[int]:
        return np.flatnonzero(self.choice.weights).tolist()

    @cached_property
    def projection(self) -> Array:
        """Averaged over the fits, shape (patients, arms, 4)."""
        return np.tensordot(self.choice.weights[self._used], self._projections[self._used], 1)

    @cached_property
    def sampled_hazards(self) -> tuple[Array, Array]:
        """Some of the patients, and their hazard over each step, averaged over the fits: (arms, patients, steps)."""
        rows = np.arange(len(self.projection))[:: -(-len(self.projection) // (5 * _SAMPLED))]
        hazards = [self.projector.hazards(self.fits[k])[:, rows] for k in self._used]
        return rows, np.tensordot(self.choice.weights[self._used], hazards, 1)

    @cached_property
    def rates(self) -> list[Array]:
        """The utility before and after waning, the yearly cost and the cost of a death; each (patients, arms)."""
        utility, yearly, terminal = (
            rate.values(len(self.projection)) for rate in (self.utility, self.yearly, self.terminal)
        )
        return [utility, np.where(self._wanes, utility[:, :1], utility), yearly, terminal]

    @property
    def _wanes(self) -> Array:
        """A utility that the user stated for an arm stays as stated."""
        return np.isnan(self.utility.stated) | (not self.projector.settings.tail_utility)

    @cached_property
    def expected(self) -> Array:
        """For a patient alive at the end of follow-up, shape (patients, arms, 3)."""
        return _valued(self.projection, self.rates)

    def under(self, fit: int) -> Array:
        """`expected`, by one of the `fits` alone."""
        return _valued(self._projections[fit], self.rates)

    @cached_property
    def disagreement(self) -> tuple[Array, Array]:
        """Each averaged fit's departure from `expected`, shape (fits, patients, arms, 3), and its weight."""
        return np.array([self.under(fit) - self.expected for fit in self._used]), self.choice.weights[self._used]

    @cached_property
    def _slopes(self) -> list[tuple[Array, Array]]:
        return map_threads(self.projector.slopes, [self.fits[k] for k in self._used], self.projector.settings.jobs)

    @cached_property
    def _influences(self) -> list[Array]:
        """Each model's: the survival fits that are used, and then the three rates."""
        fitted = [
            *(self.fits[k].fitted for k in self._used),
            self.utility.fitted,
            self.yearly.fitted,
            self.terminal.fitted,
        ]
        return [np.zeros((len(self.projection), 0)) if each is None else each.influence for each in fitted]

    def _change(self, directions: Array, rows: Array) -> Array:
        """How `expected` moves along each column of `directions`, shape (directions, rows, arms, 3)."""
        *for_fits, utility, yearly, terminal = np.split(
            directions, np.cumsum([each.shape[1] for each in self._influences])[:-1]
        )
        arms = range(self.projection.shape[1])
        moved = np.zeros((directions.shape[1], *self.projection[rows].shape))
        for k, (own, reference), direction in zip(self._used, self._slopes, for_fits, strict=True):
            by_arm = [self.fits[k].fitted.at(arm, rows, direction) for arm in arms]
            shifts = np.array([[location, *np.broadcast_arrays(location, *shapes)[1:]] for location, shapes in by_arm])
            moved += self.choice.weights[k] * np.einsum("asrd,srak->drak", shifts, own[:, rows])
            moved += self.choice.weights[k] * np.einsum("srd,srak->drak", shifts[0], reference[:, rows])
        pairs = ((self.utility, utility), (self.yearly, yearly), (self.terminal, terminal))
        own_utility, *costs = (np.transpose([rate.change(way, arm, rows) for arm in arms]) for rate, way in pairs)
        waned_utility = np.where(self._wanes, own_utility[..., :1], own_utility)
        through_rates = _valued(self.projection[rows], [own_utility, waned_utility, *costs])
        through_rates[..., YEARS] = 0
        return _valued(moved, [rate[rows] for rate in self.rates]) + through_rates

    def directions(self) -> tuple[Array, Array]:
        """The changes, shape (directions, patients, arms, 3), and each patient's influence on each.

        Of all the ways in which the parameters can move, those are kept that move the tail most, and the arms' means
        above all: the leading singular vectors of the changes that one standard error along each would make.
        """
        influence = np.hstack(self._influences)
        scale = np.maximum(np.linalg.norm(influence, axis=0), 1e-300)
        variances, axes = np.linalg.eigh((influence / scale).T @ (influence / scale))
        real = variances > 1e-10 * variances.max()
        axes, errors = axes[:, real], np.sqrt(variances[real])
        ways, everyone = scale[:, None] * axes * errors, np.arange(len(influence))
        sampled = self._change(ways, everyone[:: -(-len(everyone) // _SAMPLED)])
        sampled /= np.maximum(sampled.std(axis=(0, 1, 2)), 1e-300)
        means = 5 * np.sqrt(sampled.shape[1]) * sampled.mean(axis=1, keepdims=True)
        kept = np.linalg.svd(np.hstack([means, sampled]).reshape(len(sampled), -1), full_matrices=False)[0][
            :, :_MOST_DIRECTIONS
        ]
        return self._change(ways @ kept, everyone), (influence / scale) @ (axes / errors) @ kept


def _valued(projection: Array, rates: Sequence[Array]) -> Array:
    own_utility, waned_utility, yearly, terminal = rates
    effect = own_utility * projection[..., OWN_YEARS] + waned_utility * projection[..., WANED_YEARS]
    cost = yearly * projection[..., COSTED_YEARS] + terminal * projection[..., DEATHS]
    return np.stack(np.broadcast_arrays(effect, cost, projection[..., COSTED_YEARS]), axis=-1)

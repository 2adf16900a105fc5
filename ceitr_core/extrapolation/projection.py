"""The years and the deaths that a patient who is alive at the end of follow-up can expect, up to the horizon."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.settings import Settings

OWN_YEARS, WANED_YEARS, COSTED_YEARS, DEATHS = range(4)
"""A projection's last axis. Years are discounted as effects are, split by how far the treatment's effect has waned,
and again as costs are. Deaths are discounted as costs are."""

_STEPS, _SHIFT = 28, 1e-4


@dataclass(frozen=True, eq=False)
class Projector:
    """From `start` to `horizon`, in steps within which the hazard is taken to be constant."""

    cohort: Cohort
    settings: Settings
    start: float
    horizon: float

    @cached_property
    def years(self) -> Array:
        """The steps' ends. They are closer together early on, and while the effect wanes."""
        steps = self.start + (self.horizon - self.start) * np.linspace(0, 1, _STEPS + 1) ** 1.5
        begins, ends = self.settings.waning or (0.0, 0.0)
        waning = np.linspace(begins, ends, 7)
        return np.union1d(steps, np.clip(waning, self.start, self.horizon))

    @cached_property
    def waned(self) -> Array:
        """In each step, how much of the treatment's effect has gone: from 0 to 1."""
        middles = (self.years[:-1] + self.years[1:]) / 2
        start, end = self.settings.waning or (np.inf, np.inf)
        return np.clip((middles - start) / (end - start), 0, 1) if end > start else 1.0 * (middles > start)

    @cached_property
    def _floor(self) -> Array | float:
        mortality = self.cohort.mortality
        return np.diff(mortality.cumulative_hazard(self.years)) if mortality else 0.0

    def _fitted_hazards(self, fit: SurvivalFit, shift: Array | None = None) -> Array:
        """The model's hazard, summed over each step. Shape (arms, patients, steps)."""
        cumulative = np.array(
            [fit.cumulative_hazard(arm, self.years, shift=shift) for arm in range(self.cohort.arm_count)]
        )
        return np.where(cumulative[..., 1:] < 500, np.diff(cumulative), 50.0)  # past that, nobody is left

    def hazards(self, fit: SurvivalFit) -> Array:
        """Those that are used: after waning to the reference arm's, and never below the life table's."""
        fitted = self._fitted_hazards(fit)
        return self._waned_and_floored(fitted, fitted[0])

    def _waned_and_floored(self, own: Array, reference: Array) -> Array:
        return np.maximum(own + self.waned * (reference - own), self._floor)

    def _expected(self, hazards: Array) -> Array:
        """`Σ S(start of step) × ∫ exp(−(hazard + discounting) u) du` over the steps. Shape (patients, arms, 4)."""
        alive, length = np.exp(hazards - np.cumsum(hazards, axis=-1)), np.diff(self.years)
        shares = {}
        for rate in {self.settings.discount_effect, self.settings.discount_cost}:
            force = np.log1p(rate)
            decay = hazards + (force * length + 1e-12)
            shares[rate] = alive * -np.exp(-force * self.years[:-1]) * np.expm1(-decay) / decay
        for_effect, for_cost = shares[self.settings.discount_effect], shares[self.settings.discount_cost]
        sums = [for_effect @ (length * (1 - self.waned)), for_effect @ (length * self.waned), for_cost @ length]
        return np.stack([*sums, (for_cost * hazards).sum(axis=-1)], axis=-1).swapaxes(0, 1)

    def project(self, fit: SurvivalFit) -> Array:
        return self._expected(self.hazards(fit))

    def slopes(self, fit: SurvivalFit) -> tuple[Array, Array]:
        """How `project` moves with an arm's own location and shapes, and through waning with the reference's.

        Each has shape (1 + shapes, patients, arms, 4).
        """
        fitted = self._fitted_hazards(fit)
        base, own, reference = self._expected(self._waned_and_floored(fitted, fitted[0])), [], []
        for shift in _SHIFT * np.eye(1 + len(fit.distribution.start)):
            moved = self._fitted_hazards(fit, shift)
            own.append(self._expected(self._waned_and_floored(moved, fitted[0])) - base)
            through = self._expected(self._waned_and_floored(fitted, moved[0])) if self.waned.any() else base
            reference.append(through - base)
        return np.array(own) / _SHIFT, np.array(reference) / _SHIFT

"""The years and the deaths that a patient who is alive at the end of follow-up can expect, up to the horizon."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.settings import Settings

OWN_YEARS, WANED_YEARS, TREATED_YEARS, LATER_YEARS, DEATHS = range(5)
"""A projection's last axis. The first two are years discounted as effects are, and weighted for ageing, split by how
far the treatment's effect has waned. The next two are years discounted as costs are, before and after treatment
stops. Deaths are discounted as costs are."""

_STEPS, _SHIFT = 28, 1e-4
_NOBODY_LEFT = 50.0  # a step's hazard


@dataclass(frozen=True, eq=False)
class Projector:
    """From `start` to `horizon`, in steps within which the hazard is taken to be constant.

    Attributes:
        least: The least that the hazard may add up to by the end of each step, shape (arms, patients, steps). It keeps
            progression-free survival below overall survival.
        smr: What the general population's hazard is multiplied by.
        leaving: Each arm's yearly rate of leaving in another way than by death, as by stopping treatment.
        frailty: What each arm's fitted hazard is multiplied by, for those who have not left.
    """

    cohort: Cohort
    settings: Settings
    start: float
    horizon: float
    least: Array | None = None
    smr: float = 1.0
    leaving: Array | None = None
    frailty: Array | None = None

    def at_ratio(self, smr: float) -> "Projector":
        other = replace(self, smr=smr)
        vars(other).update(ageing=self.ageing, population=self.population)  # slow, and the same for any ratio
        return other

    @property
    def waning(self) -> tuple[float, float] | None:
        """The years over which the effect wanes. What was observed stands, so none is before `start`."""
        years = self.settings.waning
        return years and (max(years[0], self.start), max(years[1], self.start))

    @cached_property
    def years(self) -> Array:
        """The steps' ends. They are closer together early on, and while the effect wanes."""
        steps = self.start + (self.horizon - self.start) * np.linspace(0, 1, _STEPS + 1) ** 1.5
        changes = np.append(np.linspace(*(self.waning or (0.0, 0.0)), 7), treatment_years(self.cohort, self.settings))
        return np.union1d(steps.round(9), np.clip(changes, self.start, self.horizon).round(9))

    @cached_property
    def _middles(self) -> Array:
        return (self.years[:-1] + self.years[1:]) / 2

    @cached_property
    def waned(self) -> Array:
        """In each step, how much of the treatment's effect has gone: from 0 to 1."""
        start, end = self.waning or (np.inf, np.inf)
        return np.clip((self._middles - start) / (end - start), 0, 1) if end > start else 1.0 * (self._middles > start)

    @cached_property
    def treated(self) -> Array:
        """Whether treatment goes on in each step, shape (arms, steps)."""
        return self._middles < treatment_years(self.cohort, self.settings)[:, None]

    @cached_property
    def ageing(self) -> Array:
        """Utility in each step, over that at `start`. Shape (patients, steps), or (1, steps) if it does not fall."""
        if not self.settings.age_utility or self.cohort.effect is None:
            return np.ones((1, len(self._middles)))
        if self.cohort.people is None:
            raise InputError("--age-utility needs each patient's age in years. Name its column with --age.")
        return self.cohort.people.utility(self._middles) / self.cohort.people.utility(self.years[:1])

    @cached_property
    def population(self) -> Array | float:
        """The life table's hazard in each step, shape (patients, steps)."""
        mortality = self.cohort.mortality
        return np.diff(mortality.cumulative_hazard(self.years)) if mortality else 0.0

    def _excess(self, fit: SurvivalFit, shift: Array | float = 0.0) -> Array:
        """The fit's hazard, summed over each step. Shape (arms, patients, steps)."""
        cumulative = fit.baseline(self.years, shift)
        steps = np.where(cumulative[:, 1:] < 500, np.diff(cumulative), _NOBODY_LEFT)
        steps = steps if self.frailty is None else steps * self.frailty[:, None]
        return np.minimum(fit.data.ratio.T[:, :, None] * steps[:, None, :], _NOBODY_LEFT)

    def hazards(self, fit: SurvivalFit) -> Array:
        """Those that are used: after waning to the reference arm's, and with the general population's added."""
        excess = self._excess(fit)
        return self._whole(excess, excess[0])

    def _whole(self, own: Array, reference: Array) -> Array:
        hazards = (own + self.waned * (reference - own) if self.waning else own) + self.smr * self.population
        if self.leaving is not None:
            hazards = hazards + self.leaving[:, None, None] * np.diff(self.years)
        if self.least is None:
            return hazards
        return np.diff(np.maximum(np.cumsum(hazards, axis=-1), self.least), prepend=0.0)

    def _expected(self, hazards: Array) -> Array:
        """`Σ S(start of step) × ∫ exp(−(hazard + discounting) u) du` over the steps. Shape (patients, arms, 5)."""
        alive, length = np.exp(hazards - np.cumsum(hazards, axis=-1)), np.diff(self.years)
        shares = {}
        for rate in {self.settings.discount_effect, self.settings.discount_cost}:
            force = np.log1p(rate)
            decay = hazards + (force * length + 1e-12)
            shares[rate] = alive * -np.exp(-force * self.years[:-1]) * np.expm1(-decay) / decay
        for_effect, for_cost = shares[self.settings.discount_effect] * self.ageing, shares[self.settings.discount_cost]
        sums = [
            for_effect @ (length * (1 - self.waned)),
            for_effect @ (length * self.waned),
            np.einsum("aps,as->ap", for_cost, length * self.treated),
            np.einsum("aps,as->ap", for_cost, length * ~self.treated),
            np.einsum("aps,aps->ap", for_cost, hazards),
        ]
        return np.stack(sums, axis=-1).swapaxes(0, 1)

    def project(self, fit: SurvivalFit) -> Array:
        return self._expected(self.hazards(fit))

    def slopes(self, fit: SurvivalFit) -> tuple[Array, Array]:
        """How `project` moves with the log hazard ratio and then each parameter: an arm's own, and the reference's.

        The reference's matter through waning. Each has shape (1 + parameters, patients, arms, 5).
        """
        excess = self._excess(fit)
        shifted = (self._excess(fit, shift) for shift in _SHIFT * np.eye(fit.parameters.shape[1]))
        base, own, reference = self._expected(self._whole(excess, excess[0])), [], []
        for moved in (excess * (1 + _SHIFT), *shifted):
            own.append(self._expected(self._whole(moved, excess[0])) - base)
            reference.append((self._expected(self._whole(excess, moved[0])) if self.waning else base) - base)
        return np.array(own) / _SHIFT, np.array(reference) / _SHIFT

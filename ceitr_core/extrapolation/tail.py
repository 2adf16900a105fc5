"""What a survivor can expect past follow-up, how each patient's own record corrects that, and how uncertain it is.

    effect = utility × years, with the reference's utility for the part of the years that has waned
    cost   = yearly cost × years + cost of a death × deaths

The models behind these are fitted on everyone, and may miss how patients differ. So each patient's score also gets a
*one-step correction*: their own residual in survival, utility and cost, times what that would change in the tail. The
mean score of any subgroup then reflects its own data, with its own noise, and to first order not the models' error.

What the corrections do not carry is the uncertainty of each distribution's shape. That is kept as a few *directions*:
changes to every patient's tail, each with the patients' influence on it, so that a resample says how far to move.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.extrapolation.late_rates import LateRates, Rate
from ceitr_core.extrapolation.model_averaging import Choice
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.extrapolation.projection import DEATHS, LATER_YEARS, OWN_YEARS, TREATED_YEARS, WANED_YEARS, Projector
from ceitr_core.parallel import map_threads

"""A tail's last axis. It goes on as a projection's does: `TREATED_YEARS`, `LATER_YEARS` and `DEATHS`."""

_MOST_DIRECTIONS, _SAMPLED = 10, 200
_SHIFT = 1e-4
# A patient's residual is divided by their information, but by no less than these shares of their arm's mean
# information and of its deaths. Otherwise one death at a very low risk would outweigh the trial.
_LEAST_INFORMATION, _LEAST_OF_DEATHS = 0.3, 0.1


@dataclass(frozen=True, eq=False)
class Tail:
    """`reaching` is each patient's probability of living to the start under each arm, if the fits do not give it."""

    projector: Projector
    fits: Sequence[SurvivalFit]
    choice: Choice
    rates: LateRates
    reaching: Array | None = None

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

    def valued(self, projection: Array) -> Array:
        """From a projection, or a change in one, to the tail's outcomes."""
        utility, yearly, terminal = self.rates.utility.values, self.rates.yearly.values, self.rates.terminal.values
        later = self.rates.after_treatment(yearly)
        outcomes = projection.copy()
        outcomes[..., EFFECT] = utility * projection[..., OWN_YEARS] + utility[:, :1] * projection[..., WANED_YEARS]
        outcomes[..., COST] = (
            yearly * projection[..., TREATED_YEARS]
            + later * projection[..., LATER_YEARS]
            + terminal * projection[..., DEATHS]
        )
        return outcomes

    @cached_property
    def expected(self) -> Array:
        """For a patient alive at the end of follow-up, shape (patients, arms, 5)."""
        return self.valued(self.projection)

    @cached_property
    def disagreement(self) -> tuple[Array, Array]:
        """Each averaged fit's departure from `expected`, shape (fits, patients, arms, 5), and its weight."""
        departures = [self.valued(projection) - self.expected for projection in self._projections]
        return np.array(departures), np.array([weight for weight, _ in self._used])

    @cached_property
    def _slopes(self) -> list[tuple[Array, Array]]:
        """`Projector.slopes` of each fit that is used, valued."""

        def slopes(fit: SurvivalFit) -> tuple[Array, Array]:
            own, reference = self.projector.slopes(fit)
            return self.valued(own), self.valued(reference)

        return map_threads(slopes, [fit for _, fit in self._used], self.projector.settings.jobs)

    def _informed_by(self, arm: Array, own: Array, reference: Array) -> Array:
        """What the patients of `arm` say of each arm's tail: of their own arm's and, from the reference, of all."""
        in_arm = arm[:, None] == np.arange(own.shape[1])
        return own * in_arm[..., None] + reference * in_arm[:, :1, None]

    def _divisors(self, fit: SurvivalFit) -> Array:
        cohort = self.projector.cohort
        deaths = np.bincount(cohort.arm, cohort.died) / np.bincount(cohort.arm)
        least = np.maximum(_LEAST_INFORMATION * fit.information.mean(axis=0), _LEAST_OF_DEATHS * deaths)
        return np.maximum(fit.information, least)

    def through_rate(self, outcome: int) -> Array:
        """What each arm's tail gains for a unit of one patient's `Rate.residuals`, shape (patients, arms)."""
        years = self.projector.cohort.mean(self.surviving)[:, None] * self.projection
        own, reference = years[..., OWN_YEARS], years[..., WANED_YEARS]
        if outcome == COST:
            reference = years[..., LATER_YEARS] * self.rates.reverts
            own = years[..., TREATED_YEARS] + years[..., LATER_YEARS] - reference
        return self._informed_by(self.projector.cohort.arm, own[..., None], reference[..., None])[..., 0]

    def corrections(self, copy: int) -> Array:
        """Each patient's one-step correction to each arm's tail in one imputation, shape (patients, arms, 5).

        For survival it is `S(τ | x) × ∂tail/∂η × martingale residual / information`.
        """
        cohort = self.projector.cohort
        own_arm, by_fit = (np.arange(len(cohort)), cohort.arm), []
        for (_, fit), (own, reference) in zip(self._used, self._slopes, strict=True):
            data = replace(fit.data, cohort=cohort.imputations[copy]) if cohort.imputations else fit.data
            step = fit.residuals(data) / np.maximum(self._divisors(fit)[own_arm], 1e-300)
            by_fit.append(self._informed_by(cohort.arm, own[0], reference[0]) * step[:, None, None])
        found = self._average(by_fit) * self.surviving[..., None]

        def residuals(rate: Rate) -> Array:
            return rate.residuals[copy % len(rate.residuals)]

        found[..., EFFECT] += self.through_rate(EFFECT) * residuals(self.rates.utility)[:, None]
        found[..., COST] += self.through_rate(COST) * residuals(self.rates.yearly)[:, None]
        deaths = cohort.mean(self.surviving * self.projection[..., DEATHS])
        found[(*own_arm, COST)] += deaths[cohort.arm] * residuals(self.rates.terminal)
        return found

    def _parameter_changes(self) -> tuple[Array, Array]:
        """For each parameter of each arm and fit: the change in the tail after correction, and the influence."""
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
                    changes.append((weight * self._informed_by(np.full(len(cohort), arm), *left)).astype(np.float32))
                    influences.append(np.bincount(rows, fit.arms[arm].influence[:, place], len(cohort)))
        return np.array(changes), np.transpose(influences)

    def directions(self) -> tuple[Array, Array]:
        """The changes, shape (directions, patients, arms, 5), and each patient's influence on each.

        Of all the ways in which the parameters can move, those are kept that move the tail most, and the arms' means
        above all: the leading singular vectors of the changes that one standard error along each would make.
        """
        if not self.fits[0].parameters.size:
            return np.zeros((0, *self.expected.shape)), np.zeros((len(self.expected), 0))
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

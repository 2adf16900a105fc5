"""The benefit model for an analysis: at its prices, over its horizon, and calibrated to its AIPW-P increments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.benefit.beyond import Outlook, extended
from ceitr_core.benefit.fitter import BenefitFitter, Fitted, Part
from ceitr_core.benefit.model import BenefitModel, Coefficients
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.common import Array, InputError
from ceitr_core.files.table import quoted
from ceitr_core.fitting.prices import Prices
from ceitr_core.fitting.pricing import scaled_amounts, years_off_treatment
from ceitr_core.fitting.scoring import ScoredCohort


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A model whose mean over its training patients is their AIPW-P estimate, and what it says of the whole cohort.

    Attributes:
        values: The covariates that it predicts from.
        uncalibrated, errors: As `BenefitModel.uncalibrated` gives them.
    """

    model: BenefitModel
    draws: Coefficients
    values: Array
    uncalibrated: Array
    errors: Array

    @classmethod
    def of(cls, fitted: Fitted, values: Array, weights: Array, increments: Array) -> "Calibrated":
        """Each patient is moved by the same number of their own standard errors."""
        contrasts, errors = fitted.model.uncalibrated(fitted.etas)
        share = np.bincount(fitted.rows, weights[fitted.rows] / weights[fitted.rows].sum(), len(weights))
        shift = (increments - np.tensordot(share, contrasts, 1)) / np.tensordot(share, errors, 1)
        return cls(replace(fitted.model, shift=shift), fitted.draws, values, contrasts, errors)

    @cached_property
    def predicted(self) -> Array:
        """Each patient's contrasts, shape (patients, arms − 1, 2)."""
        return self.uncalibrated + self.model.shift * self.errors


@dataclass(frozen=True, eq=False)
class Modeller:
    """The models of each of `ScoredCohort.training_rows`. They hold no one-off charge, so nor may `scored`.

    Attributes:
        allowed, likely: The covariates that a model may predict from, and the modifiers that were named in advance.
        every_level: Whether the models tell rare levels apart, as the working models do and the rule does not.
    """

    scored: ScoredCohort
    allowed: tuple[str, ...]
    likely: tuple[str, ...] = ()
    every_level: bool = False

    @cached_property
    def _inputs(self) -> tuple[tuple[str, ...], tuple[str, ...], bool]:
        """Those of its `BenefitFitter`. Where pooling changes nothing, both kinds of model are the same one."""
        return self.allowed, self.likely, not (self.every_level and Pooling.for_rule(self.scored.cohort).merges)

    @cached_property
    def _fitter(self) -> BenefitFitter:
        observed = self.scored.observed
        if unknown := [name for name in self.likely if name not in observed.cohort.covariates.names]:
            known = quoted(observed.cohort.covariates.names, 30) or "none"
            raise InputError(f"--likely-modifiers names '{unknown[0]}', but the covariates are {known}.")
        return observed.kept_for_outcomes(
            ("fitter", *self._inputs), lambda: BenefitFitter(observed.working, *self._inputs)
        )

    def within_follow_up(self, index: int, prices: Prices | None = None) -> Fitted:
        """No extrapolation changes it, nor a charge that all who are alive pay. Other `prices` change its last part."""
        observed, scaled = self.scored.observed, prices.scaled if prices else ()
        roles = observed.cohort.roles
        ends_early = prices and any(prices.yearly) and (roles.treatment_until or roles.continued)
        key = scaled, (prices and ends_early and (prices.yearly, prices.until)) or None

        def extra_cost() -> Array | float:
            if not (prices and ends_early):
                return scaled_amounts(observed, scaled)
            unpaid = np.array(prices.yearly)[observed.cohort.arm, None] * years_off_treatment(observed, prices.until)
            return scaled_amounts(observed, scaled) - unpaid

        def fit() -> Fitted:
            rows = observed.training_rows[index]
            if any(key):
                return self._fitter.fit(rows, self.within_follow_up(index), observed.kept_for_outcomes(key, extra_cost))
            return self._fitter.fit(rows)

        return observed.kept_for_outcomes(("fitted", *self._inputs, index, key), fit)

    def fitted(self, index: int) -> Fitted:
        return self.within_follow_up(index, self.scored.prices)

    def _end_state(self, index: int, outlook: Outlook) -> Part | None:
        """The model of which state survivors end in. Only the states' order is in it, so few inputs change it."""
        recorded, ranks = self.scored.recorded, outlook.ranks
        if not ranks.any():
            return None
        return recorded.kept_for_outcomes(
            ("end state", *self._inputs, index, *ranks),
            lambda: self._fitter.end_state(recorded.training_rows[index], ranks),
        )

    def calibrated(self, index: int) -> Calibrated:
        """A fold's is calibrated to its training patients' scores, and the final one to the reported increments."""
        return self.scored.kept(("model", *self._inputs, index), lambda: self._calibrated(index))

    def _calibrated(self, index: int) -> Calibrated:
        scored, prices, weights = self.scored, self.scored.prices, self.scored.cohort.weights
        fitted = self.fitted(index)
        if scored.outlook:
            fitted = extended(
                fitted, scored.outlook, self._fitter.values, weights, self._end_state(index, scored.outlook)
            )
        model = fitted.model
        if prices:
            model = model.priced(np.array(prices.yearly), np.array(prices.until))

        rows, contrasts = scored.observed.training_rows[index], scored.scores.contrasts
        if len(rows) < len(weights):
            contrasts = scored.observed_training[index] + (0.0 if scored.added is None else scored.added[rows])
        increments = np.average(contrasts, axis=0, weights=weights[rows])
        fitted = replace(fitted, model=model.weighted(scored.severity))
        return Calibrated.of(fitted, self._fitter.values, weights, increments)

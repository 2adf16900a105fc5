"""The benefit model for an analysis: at its prices, over its horizon, and calibrated to its AIPW-P increments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.benefit.beyond import extended
from ceitr_core.benefit.fitter import BenefitFitter, Fitted
from ceitr_core.benefit.model import BenefitModel, Coefficients
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.common import Array, InputError
from ceitr_core.files.table import quoted
from ceitr_core.fitting.pricing import scaled_amounts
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

    def within_follow_up(self, index: int, scaled: tuple[tuple[str, float], ...] = ()) -> Fitted:
        """No charge and no extrapolation changes it. A `scaled` cost category changes only its last part."""
        observed = self.scored.observed

        def fit() -> Fitted:
            like = self.within_follow_up(index) if scaled else None
            extra_cost = observed.kept_for_outcomes(
                ("scaled amounts", scaled), lambda: scaled_amounts(observed, scaled)
            )
            return self._fitter.fit(observed.training_rows[index], like, extra_cost)

        return observed.kept_for_outcomes(("fitted", *self._inputs, index, scaled), fit)

    def fitted(self, index: int) -> Fitted:
        return self.within_follow_up(index, self._scaled)

    @property
    def _scaled(self) -> tuple[tuple[str, float], ...]:
        return self.scored.prices.scaled if self.scored.prices else ()

    def calibrated(self, index: int) -> Calibrated:
        """A fold's is calibrated to its training patients' scores, and the final one to the reported increments."""
        return self.scored.kept(("model", *self._inputs, index), lambda: self._calibrated(index))

    def _calibrated(self, index: int) -> Calibrated:
        scored, prices, weights = self.scored, self.scored.prices, self.scored.cohort.weights
        fitted = self.fitted(index)
        if scored.outlook:
            fitted = extended(fitted, scored.outlook, self._fitter.values, weights)
        model = fitted.model
        if prices:
            model = model.priced(np.array(prices.yearly), np.array(prices.until))

        rows, contrasts = scored.observed.training_rows[index], scored.scores.contrasts
        if len(rows) < len(weights):
            contrasts = scored.observed_training[index] + (0.0 if scored.added is None else scored.added[rows])
        increments = np.average(contrasts, axis=0, weights=weights[rows])
        fitted = replace(fitted, model=model.weighted(scored.severity))
        return Calibrated.of(fitted, self._fitter.values, weights, increments)

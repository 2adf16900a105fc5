"""The benefit model for an analysis: at its prices, over its horizon, and calibrated to its AIPW-P increments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ceitr_core.benefit.beyond import Outlook, course_beyond
from ceitr_core.benefit.fitter import COST_PART, BenefitFitter, Fitted
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.common import Array, InputError
from ceitr_core.files.table import quoted
from ceitr_core.fitting.pricing import charges, scaled_amounts, scaled_categories
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Modeller:
    """`allowed` are the covariates that the model may predict from."""

    scored: ScoredCohort
    settings: Settings
    allowed: Sequence[str]

    @cached_property
    def fitter(self) -> BenefitFitter:
        observed, likely = self.scored.observed, self.settings.likely_modifiers
        if unknown := [name for name in likely if name not in observed.cohort.covariates.names]:
            known = quoted(observed.cohort.covariates.names, 30) or "none"
            raise InputError(f"--likely-modifiers names '{unknown[0]}', but the covariates are {known}.")
        key = "fitter", tuple(self.allowed), likely
        return observed.models.get(
            key, lambda: BenefitFitter(observed.working, self.allowed, likely, self.settings.seed)
        )

    def within_follow_up(self, index: int) -> Fitted:
        """Within follow-up. No charge and no extrapolation changes it, so it is kept with the observed scores."""
        fitter, observed, rows = self.fitter, self.scored.observed, self.scored.training_rows[index]
        scaled = self.settings.scale_cost

        def fit() -> Fitted:
            unscaled = replace(self, settings=replace(self.settings, scale_cost=()))
            known = unscaled.within_follow_up(index).parts[:COST_PART] if scaled else ()
            return fitter.fit(rows, known, self._scaled_amounts)

        return observed.models.get((fitter, index, scaled), fit)

    @cached_property
    def _scaled_amounts(self) -> Array | float:
        return scaled_amounts(self.scored.observed, self.settings)

    @cached_property
    def _outlook(self) -> Outlook:
        assert self.scored.lifetime is not None
        tails = [curve.tail for curve in self.scored.lifetime.curves]
        return Outlook.of(tails, scaled_categories(self.scored.cohort, self.settings))

    def fit(self, index: int, increments: Array) -> Fitted:
        """The model of one of `ScoredCohort.training_rows`, whose mean over those patients is `increments`."""
        fitted, cohort, values = self.within_follow_up(index), self.scored.cohort, self.fitter.values
        price = charges(cohort, self.settings, "extra_cost_per_year"), treatment_years(cohort, self.settings)
        model = replace(fitted.model, observed=fitted.model.observed.priced(*price))
        if self.scored.lifetime:
            beyond, lasting = course_beyond(model, self._outlook, values, cohort.weights)
            model = replace(model, beyond=beyond.priced(*price), lasting=lasting)
        model = model.weighted(self.settings.severity_weight)
        return replace(fitted, model=model.calibrated(values[fitted.rows], cohort.weights[fitted.rows], increments))

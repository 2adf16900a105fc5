"""The benefit model for an analysis: at its prices, over its horizon, and anchored to its AIPW-P increments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ceitr_core.benefit.beyond import extrapolated
from ceitr_core.benefit.fitter import COST, BenefitFitter, Fitted
from ceitr_core.common import Array, InputError
from ceitr_core.files.table import quoted
from ceitr_core.fitting.pricing import charges, scaled_amounts
from ceitr_core.fitting.scoring import Scoring
from ceitr_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Modeller:
    """Attributes:
    allowed: The covariates that the model may predict from.
    guide: The modeller of nearly the same outcomes. If given, its coefficients are taken in place of new ones.
    """

    scoring: Scoring
    settings: Settings
    allowed: Sequence[str]
    guide: "Modeller | None" = None

    @cached_property
    def fitter(self) -> BenefitFitter:
        observed, likely = self.scoring.observed, self.settings.likely_modifiers
        if unknown := [name for name in likely if name not in observed.cohort.covariates.names]:
            known = quoted(observed.cohort.covariates.names, 30) or "none"
            raise InputError(f"--likely-modifiers names '{unknown[0]}', but the covariates are {known}.")
        key = "fitter", tuple(self.allowed), likely
        return observed.models.get(
            key, lambda: BenefitFitter(observed.scorer, self.allowed, likely, self.settings.seed)
        )

    def _observed(self, index: int) -> Fitted:
        """Within follow-up. No charge and no extrapolation changes it, so it is kept with the observed scores."""
        fitter, observed, rows = self.fitter, self.scoring.observed, self.scoring.training_rows[index]
        guide, scaled = self.guide, self.settings.scale_cost

        def fit() -> Fitted:
            if guide is None:
                unscaled = replace(self, settings=replace(self.settings, scale_cost=()))
                known = unscaled._observed(index).parts[:COST] if scaled else ()
                return fitter.fit(rows, known, self._scaled_amounts)
            known, everyone = guide._observed(index).parts, self.scoring.training_rows[-1]
            if len(rows) == len(everyone) and guide.settings.scale_cost != scaled:
                known = known[:COST]
            return fitter.fit(rows, known, self._scaled_amounts, filled_from=everyone)

        return observed.models.get((fitter, index, scaled, guide), fit)

    @cached_property
    def _scaled_amounts(self) -> Array | float:
        return scaled_amounts(self.scoring.observed, self.settings)

    def fit(self, index: int, increments: Array) -> Fitted:
        """The model of one of `Scoring.training_rows`, whose mean over those patients is `increments`."""
        fitted, cohort, values = self._observed(index), self.scoring.cohort, self.fitter.values
        price = charges(cohort, self.settings, "extra_cost_per_year")
        model = replace(fitted.model, observed=replace(fitted.model.observed, price=price))
        if self.scoring.lifetime:
            model = extrapolated(model, self.scoring.lifetime.tail, values, cohort.weights)
        return replace(fitted, model=model.anchored(values[fitted.rows], cohort.weights[fitted.rows], increments))

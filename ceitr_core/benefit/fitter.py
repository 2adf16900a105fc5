"""Fitting the benefit model to the outcomes that the scores use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.likelihoods import Amount, Hazard, Likelihood, YesNo
from ceitr_core.benefit.model import BenefitModel, Coefficients
from ceitr_core.benefit.predictor import Fit, NotConverged, Sample, fit_predictor
from ceitr_core.benefit.terms import make_terms
from ceitr_core.common import Array
from ceitr_core.parallel import Stream, generator
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.scores.outcomes import by_band, hazard_pieces, interval_bands
from ceitr_core.scores.partition import discounted_length, partition

HAZARD_PART, EFFECT_PART, COST_PART = range(3)
OUTCOMES = ("deaths", "effect", "cost")
DRAWS, DRAWS_IN_FOLD = 1000, 50
FEWEST_EVENTS, FEWEST_IN_ARM = 10, 15
TOO_FEW_PATIENTS, TOO_FEW_EVENTS, NOT_CONVERGED = "patients", "events", "convergence"
_MOST_PATIENTS, _MOST_IN_FOLD = 30_000, 12_000  # a fold's model serves only the held-out check


@dataclass(frozen=True, eq=False)
class Part:
    """One outcome's fitted predictor, which is in multiples of `unit`.

    `fallback` says why it holds no covariates, if it does not.
    """

    fit: Fit
    unit: float
    fallback: str


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model before its calibration, its `parts` (None where an outcome needs none), and its training patients.

    `etas` are the whole cohort's, as `BenefitModel.mean_etas` gives them. No price changes them.
    """

    model: BenefitModel
    parts: tuple[Part | None, ...]
    rows: Array
    etas: Array

    @property
    def draws(self) -> Coefficients:
        return Coefficients(*(part.fit.draws if part else None for part in self.parts))


class BenefitFitter:
    """Fits the model on any of a cohort's patients.

    Args:
        allowed: The covariates that the model may predict from. The others only adjust it.
        likely: The effect modifiers that were named in advance.
    """

    def __init__(self, working: WorkingModels, allowed: Sequence[str], likely: Sequence[str], seed: int) -> None:
        self.working, self.cohort, self.seed = working, working.cohort, seed
        self._allowed = np.isin(self.cohort.covariates.names, allowed)
        covariates = self.cohort.covariates.only(self._allowed)
        self.values = covariates.values
        self.terms, self._prior = make_terms(covariates, self.cohort.modifiers, likely)

    def fit(self, train: Array, known: Sequence[Part | None] = (), extra_cost: Array | float = 0.0) -> Fitted:
        """The model of the `train` patients, or of a sample of them if they are very many.

        Args:
            known: The first parts, if they were fitted to the same patients and nearly the same outcomes.
            extra_cost: Added to each patient's cost in each band of follow-up.
        """
        most, draws = (_MOST_PATIENTS, DRAWS) if len(train) == len(self.cohort) else (_MOST_IN_FOLD, DRAWS_IN_FOLD)
        rows, follow = train[:: -(-len(train) // most)], self.working.parts
        effect, cost = self.working.banded(train)
        knots, deaths, exposure = hazard_pieces(follow.time[rows], follow.died[rows], follow.edges[-1])
        likelihoods: list[Likelihood | None] = [
            Hazard(deaths, exposure, self._weight[rows]) if deaths.any() else None,
            self._effect(effect[rows], rows),
            self._amount(COST_PART, (cost + extra_cost)[rows], rows),
        ]
        parts, sample = list(known), None
        for outcome in range(len(parts), len(likelihoods)):
            sample = sample or self._sample(rows)
            rng = generator(self.seed, Stream.POSTERIOR, outcome)
            parts.append(_fit_part(sample, likelihoods[outcome], draws, rng))
        model = BenefitModel(
            self.terms,
            mean=Coefficients(*(part.fit.mean if part else None for part in parts)),
            errors=np.array([part.fit.error if part else 0.0 for part in parts]),
            units=np.array([part.unit if part else 0.0 for part in parts]),
            yes_no=self._two_values,
            observed=self._course(knots, likelihoods, parts),
            beyond=None,
            lasting=1.0,
            shift=np.zeros((self.cohort.arm_count - 1, 2)),
        )
        return Fitted(model, tuple(parts), train, model.mean_etas(self.values))

    @cached_property
    def _weight(self) -> Array:
        """Sampling weights times overlap weights (Li and Li, 2019), so that a wrong `r(x)` leaves no confounding."""
        weight, arm = self.working.predictors.weight, self.cohort.arm
        chances, shares = self.working.clipped(self.working.propensity), np.bincount(arm, weight) / weight.sum()
        weight = weight * (shares / chances)[np.arange(len(arm)), arm] / (shares**2 / chances).sum(axis=1)
        return weight * weight.sum() / (weight @ weight)

    def _sample(self, rows: Array) -> Sample:
        cohort, predictors = self.cohort, self.working.predictors
        main, candidates = self.terms.columns(self.values[rows])
        others = predictors.matrix[rows][:, ~self._allowed[predictors.design.source]]
        if others.size:
            explaining = np.column_stack([np.ones(len(rows)), main])
            others = others - explaining @ np.linalg.lstsq(explaining, others)[0]
        cluster = None
        if cohort.cluster is not None:
            cluster = np.unique(cohort.units[rows] * cohort.arm_count + cohort.arm[rows], return_inverse=True)[1]
        groups = self.terms.design.groups
        return Sample(main, groups, others, candidates, self._prior, cohort.arm[rows], cohort.arm_count, cluster)

    @cached_property
    def _two_values(self) -> Array | None:
        """The values of an effect that is yes or no."""
        follow = self.working.parts
        if follow.effect_is_years or follow.censored.any():
            return None
        totals = follow.effect.sum(axis=1)
        distinct = np.unique(totals[~np.isnan(totals)].round(9))
        return distinct if len(distinct) == 2 else None

    def _effect(self, amounts: Array, rows: Array) -> Likelihood | None:
        if self.working.parts.effect_is_years:
            return None
        if self._two_values is None:
            return self._amount(EFFECT_PART, amounts, rows)
        no, yes = self._two_values
        return YesNo((amounts.sum(axis=1) - no) / (yes - no), self._weight[rows])

    def _amount(self, outcome: int, amounts: Array, rows: Array) -> Amount:
        years, deaths, between = self._exposures[outcome]
        cohort = self.cohort
        return Amount(
            amounts, years[rows], deaths[rows], cohort.arm[rows], cohort.arm_count, self._weight[rows], between
        )

    @property
    def _up_front(self) -> bool:
        """Whether the first interval is short enough for its cost to count as paid in full on entry."""
        edges = self.working.parts.edges
        return bool(edges[1] <= edges[-1] / 4)

    @cached_property
    def _exposures(self) -> dict[int, tuple[Array, Array, float]]:
        """For effect and cost: discounted years and deaths by band, and the variance between imputations."""
        follow, found = self.working.parts, {}
        rates = follow.discount_cost, follow.discount_effect
        copies = [partition(copy, follow.edges, *rates) for copy in self.cohort.imputations]
        for outcome, rate in ((COST_PART, follow.discount_cost), (EFFECT_PART, follow.discount_effect)):
            years, deaths = follow.lived(rate), follow.dies * (1 + rate) ** -follow.time[:, None]
            if outcome == COST_PART and self._up_front:
                years[:, 0] = follow.seen[:, 0] * discounted_length(0.0, follow.edges[1], rate)
            totals = [np.nansum(getattr(copy, OUTCOMES[outcome]), axis=1) for copy in copies]
            between = float(np.var(totals, axis=0, ddof=1).mean()) if len(totals) > 1 else 0.0
            found[outcome] = by_band(years), by_band(deaths), between
        return found

    def _course(self, knots: Array, likelihoods: Sequence[Likelihood | None], parts: Sequence[Part | None]) -> Course:
        """The average patient's hazard and rates over follow-up, given the fitted predictors."""
        follow, arms = self.working.parts, self.cohort.arm_count
        bands = interval_bands(len(follow.edges) - 1)
        band_starts = follow.edges[np.unique(bands, return_index=True)[1]]
        times = np.union1d(knots, band_starts)
        piece, band = (np.searchsorted(starts, times[:-1], side="right") - 1 for starts in (knots, band_starts))

        by_step, terminal = np.zeros((3, arms, len(band))), np.zeros((3, arms))
        by_step[EFFECT_PART] = 1.0  # a life-year for each year alive
        for outcome, (likelihood, part) in enumerate(zip(likelihoods, parts, strict=True)):
            own = part.fit.own * part.unit if part else 0.0
            if isinstance(likelihood, Hazard):
                by_step[outcome] = likelihood.baseline(np.broadcast_to(own, len(likelihood.weight)))[piece]
            elif isinstance(likelihood, Amount):
                rates, terminal[outcome] = likelihood.rates(np.broadcast_to(own, len(likelihood.weight)))
                by_step[outcome] = rates[:, band]
        return Course(
            times,
            hazard=by_step[HAZARD_PART],
            effect=by_step[EFFECT_PART],
            cost=by_step[COST_PART],
            in_full=(band == 0) & self._up_front,
            price=np.zeros(arms),
            terminal=terminal[EFFECT_PART:].T,
            varies=np.ones(2),
            discount=np.array([follow.discount_effect, follow.discount_cost]),
        )


def _fit_part(sample: Sample, likelihood: Likelihood | None, draws: int, rng: np.random.Generator) -> Part | None:
    """None for an outcome that the arm and the years alive already fix."""
    if likelihood is None:
        return None
    unit, events = 1.0, np.inf
    if isinstance(likelihood, Amount):
        unit = likelihood.spread()
        if not unit:
            return None
        between = likelihood.between_imputations / unit**2
        likelihood = replace(likelihood, amounts=likelihood.amounts / unit, between_imputations=between)
    elif isinstance(likelihood, Hazard):
        events = likelihood.deaths.sum()
    elif isinstance(likelihood, YesNo):
        events = min(likelihood.outcome.sum(), (1 - likelihood.outcome).sum())

    fallback = TOO_FEW_EVENTS if events < FEWEST_EVENTS else ""
    if np.bincount(sample.arm, minlength=sample.arms).min() < FEWEST_IN_ARM:
        fallback = TOO_FEW_PATIENTS
    if not fallback:
        try:
            return Part(fit_predictor(sample, likelihood, draws, rng), unit, "")
        except (NotConverged, np.linalg.LinAlgError):
            fallback = NOT_CONVERGED
    return Part(fit_predictor(sample.without_covariates(), likelihood, draws, rng), unit, fallback)

"""Fitting the benefit model to the outcomes that the scores use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.likelihoods import Amount, Hazard, Likelihood, YesNo
from ceitr_core.benefit.model import COST_PART, EFFECT_PART, BenefitModel, Coefficients
from ceitr_core.benefit.predictor import Fit, NotConverged, Sample, fit_predictor
from ceitr_core.benefit.risks import Risk, by_cause, early_period
from ceitr_core.benefit.terms import make_terms
from ceitr_core.cohort.pooling import Pooling
from ceitr_core.common import Array
from ceitr_core.parallel import ANY_SEED, Stream, generator
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.scores.design import arm_coding
from ceitr_core.scores.outcomes import by_band, hazard_knots, hazard_pieces, interval_bands
from ceitr_core.scores.partition import discounted_length, partition

DRAWS, DRAWS_IN_FOLD = 1000, 50
FEWEST_EVENTS, FEWEST_IN_ARM = 10, 15
TOO_FEW_PATIENTS, TOO_FEW_EVENTS, NOT_CONVERGED = "patients", "events", "convergence"
_SIGN_LEVEL = 0.1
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

    The first parts are those of the `risks`.
    `etas` are the whole cohort's, as `BenefitModel.mean_etas` gives them. No price changes them.
    """

    model: BenefitModel
    risks: tuple[Risk, ...]
    parts: tuple[Part | None, ...]
    rows: Array
    etas: Array
    draws: Coefficients

    @property
    def finds_effect(self) -> bool:
        """Whether some outcome of health shows a modifier, or a ratio at the 10% level, by Bonferroni's correction."""
        fits = [part.fit for part in self.parts[:COST_PART] if part]
        ratios = [fit.ratio_p for fit in fits if fit.ratio_p < 1]
        return any(fit.modified for fit in fits) or any(p * len(ratios) < _SIGN_LEVEL for p in ratios)

    @property
    def covariates_p(self) -> float:
        """The p-value for the covariates predicting no outcome, of health or cost, by Bonferroni's correction."""
        tests = [part.fit.covariates_p for part in self.parts if part and not part.fallback]
        return min([1.0, *(len(tests) * p for p in tests)])

    def fell_back(self, reason: str) -> list[str]:
        """The outcomes that have no covariates in some part, for this reason."""
        names = ["deaths"] * len(self.risks) + ["effect", "cost"]
        failed = (name for name, part in zip(names, self.parts, strict=True) if part and part.fallback == reason)
        return list(dict.fromkeys(failed))


class BenefitFitter:
    """Fits the model on any of a cohort's patients.

    Args:
        allowed: The covariates that the model may predict from. The others only adjust it.
        likely: The effect modifiers that were named in advance.
        pooled: Whether it sees rare levels as the rule does.
    """

    def __init__(
        self, working: WorkingModels, allowed: Sequence[str], likely: Sequence[str], pooled: bool = True
    ) -> None:
        self.working, self.cohort = working, working.cohort
        self._allowed = np.isin(self.cohort.covariates.names, allowed)
        seen = Pooling.for_rule(self.cohort).covariates if pooled else self.cohort.covariates
        covariates = seen.only(self._allowed)
        self.values = covariates.values
        self.terms, self._prior = make_terms(covariates, self.cohort.modifiers, likely)

    def fit(self, train: Array, like: Fitted | None = None, extra_cost: Array | float = 0.0) -> Fitted:
        """The model of the `train` patients, or of a sample of them if they are very many.

        Args:
            like: A model of the same patients and other costs. Its other parts are kept.
            extra_cost: Added to each patient's cost in each band of follow-up.
        """
        (rows, draws), (effect, cost) = self._rows_and_draws(train), self.working.banded(train)
        amounts = self._effect(effect[rows], rows), self._amount(COST_PART, (cost + extra_cost)[rows], rows)
        sample = cache(partial(self._sample, rows))

        def fit_part(likelihood: Likelihood | None, stream: int) -> Part | None:
            return _fit_part(sample(), likelihood, draws, generator(ANY_SEED, Stream.POSTERIOR, 100 + stream))

        if like:
            risks, parts = like.risks, [*like.parts[:COST_PART], fit_part(amounts[1], 2)]
        else:
            by_risk = self._fit_risks(rows, sample(), fit_part)
            risks, parts = tuple(by_risk), [*by_risk.values(), fit_part(amounts[0], 1), fit_part(amounts[1], 2)]
        model = BenefitModel(
            self.terms,
            mean=Coefficients.of([part.fit.mean if part else None for part in parts]),
            errors=np.array([part.fit.errors if part else np.zeros(self.cohort.arm_count) for part in parts]),
            units=np.array([part.unit if part else 0.0 for part in parts]),
            yes_no=self._two_values,
            observed=self._courses(rows, risks, amounts, parts),
            beyond=None,
            lasting=1.0,
            shift=np.zeros((self.cohort.arm_count - 1, 2)),
        )
        drawn = Coefficients.of([part.fit.draws if part else None for part in parts])
        return Fitted(model, risks, tuple(parts), train, model.mean_etas(self.values), drawn)

    def _rows_and_draws(self, train: Array) -> tuple[Array, int]:
        most, draws = (_MOST_PATIENTS, DRAWS) if len(train) == len(self.cohort) else (_MOST_IN_FOLD, DRAWS_IN_FOLD)
        return train[:: -(-len(train) // most)], draws

    def end_state(self, train: Array, ranks: Array) -> Part | None:
        """A linear model of the rank of the state that each survivor ends in. `ranks` has each state's."""
        (rows, draws), cohort = self._rows_and_draws(train), self.cohort
        assert cohort.states is not None
        state = cohort.states.of_patient[rows, None]
        known = 1.0 * (state >= 0) * (self.working.parts.seen & ~self.working.parts.dies)[rows, -1:]
        if known.sum() < FEWEST_EVENTS:
            return None
        rank = Amount(known * ranks[state], known, 0 * known, cohort.arm[rows], cohort.arm_count, self._weight[rows])
        return _fit_part(self._sample(rows), rank, draws, generator(ANY_SEED, Stream.POSTERIOR, 99))

    def _fit_risks(
        self, rows: Array, sample: Sample, fit_part: Callable[[Likelihood | None, int], Part | None]
    ) -> dict[Risk, Part | None]:
        """A part for each cause of death or, if its hazard ratio changes, for each of its two periods."""
        time, died, cause = self.working.parts.time[rows], self.working.parts.died[rows], self.cohort.cause[rows]
        parts: dict[Risk, Part | None] = {}
        for number, risk in enumerate(by_cause(cause[died])):
            whole = fit_part(self._hazard(rows, risk, self._knots(rows)), 10 * number)
            deaths, codes = died & risk.counts(cause), sample.coding[sample.arm]
            if whole and (cut := early_period(time, deaths, codes, self._weight[rows], whole.fit.own)):
                for stream, period in enumerate(risk.split(cut), start=10 * number + 3):
                    parts[period] = fit_part(self._hazard(rows, period, self._knots(rows, [period])), stream)
            else:
                parts[risk] = whole
        return parts

    def _knots(self, rows: Array, risks: Sequence[Risk] = ()) -> Array:
        """The times in years between which the baseline hazards are constant."""
        follow = self.working.parts
        cuts = [end for risk in risks for end in (risk.start, risk.stop) if np.isfinite(end)]
        return np.union1d(hazard_knots(follow.time[rows], follow.died[rows], follow.edges[-1]), cuts)

    def _hazard(self, rows: Array, risk: Risk, knots: Array) -> Hazard | None:
        follow, during = self.working.parts, risk.during(knots[1:])
        died = follow.died[rows] & risk.counts(self.cohort.cause[rows])
        deaths, exposure = hazard_pieces(follow.time[rows], died, knots)
        return Hazard(deaths * during, exposure * during, self._weight[rows]) if deaths.any() else None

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
        source, lines = self.terms.source, self.terms.lines
        shares = np.bincount(source, self._prior[1:])[source[lines]] / np.bincount(source[lines])[source[lines]]
        modifiers, coding = (candidates, self._prior, lines, shares), arm_coding(cohort.arm_count, cohort.arm_ranks)
        return Sample(main, self.terms.design.groups, others, *modifiers, cohort.arm[rows], coding, cluster)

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
            totals = [np.nansum(copy.cost if outcome == COST_PART else copy.effect, axis=1) for copy in copies]
            between = float(np.var(totals, axis=0, ddof=1).mean()) if len(totals) > 1 else 0.0
            found[outcome] = by_band(years), by_band(deaths), between
        return found

    def _courses(
        self, rows: Array, risks: Sequence[Risk], amounts: Sequence[Likelihood | None], parts: Sequence[Part | None]
    ) -> tuple[Course, ...]:
        """The average patient's hazard and rates over follow-up, given the fitted predictors."""
        follow, arms, knots = self.working.parts, self.cohort.arm_count, self._knots(rows, risks)
        bands = interval_bands(len(follow.edges) - 1)
        band_starts = follow.edges[np.unique(bands, return_index=True)[1]]
        times = np.union1d(knots, band_starts)
        piece, band = (np.searchsorted(starts, times[:-1], side="right") - 1 for starts in (knots, band_starts))
        own = [part.fit.own * part.unit if part else np.zeros(len(rows)) for part in parts]

        hazards = np.zeros((len(risks), len(band)))
        for number, risk in enumerate(risks):
            if hazard := self._hazard(rows, risk, knots):
                hazards[number] = hazard.baseline(own[number])[piece]
        rates, terminal = np.zeros((2, arms, len(band))), np.zeros((2, arms))
        rates[EFFECT_PART] = 1.0  # a life-year for each year alive
        for outcome in (EFFECT_PART, COST_PART):
            if isinstance(amount := amounts[outcome], Amount):
                yearly, terminal[outcome] = amount.rates(own[outcome])
                rates[outcome] = yearly[:, band]

        at_risk = np.array([risk.during(times[1:]) for risk in risks])
        shares = np.where(hazards.any(axis=0), hazards, at_risk)
        shares = shares / shares.sum(axis=0)
        ends = [0, *np.flatnonzero(np.diff(shares).any(axis=0)) + 1, len(band)]
        return tuple(
            Course(
                times[first : last + 1],
                hazard=np.tile(hazards[:, first:last].sum(axis=0), (arms, 1)),
                effect=rates[EFFECT_PART, :, first:last],
                cost=rates[COST_PART, :, first:last],
                in_full=(band[first:last] == 0) & self._up_front,
                price=np.zeros(arms),
                terminal=terminal.T,
                varies=np.ones(2),
                discount=np.array([follow.discount_effect, follow.discount_cost]),
                shares=shares[:, first] if len(risks) > 1 else None,
            )
            for first, last in pairwise(ends)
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
            return Part(fit_predictor(sample, likelihood, draws, rng, tested=draws == DRAWS), unit, "")
        except (NotConverged, np.linalg.LinAlgError):
            fallback = NOT_CONVERGED
    return Part(fit_predictor(sample.without_covariates(), likelihood, draws, rng), unit, fallback)

"""The survival-and-rate models: what a patient who is alive at the start of an interval can expect from it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import exprel

from ceitr_core.common import Array
from ceitr_core.scores.design import Design
from ceitr_core.scores.partition import Partition, discounted_length
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.rates import Rates, fit_rates

_DEATHS_PER_PIECE = 40
_MAX_PIECES = 6
_LATER_BANDS = 4  # intervals 2, 3–4, 5–8 and 9 on


@dataclass(frozen=True, eq=False)
class AmountModel:
    """An amount per year of exposure, as gains less losses: a log link takes no refunds or negative QALYs."""

    gains: Rates
    losses: Rates

    def predict(self, x: Array, arm: int, intervals: int) -> tuple[Array, Array]:
        """The rate in each interval for those who survive it, and for those who die in it."""
        rates = self.gains.predict(x, arm) - self.losses.predict(x, arm)
        surviving, dying, _ = _kinds(intervals)
        return rates.T[surviving].T, rates.T[dying].T


@dataclass(frozen=True, eq=False)
class OutcomeModels:
    """Piecewise-exponential survival, and log-link means for cost and (unless it is life-years) effect."""

    design: Design
    edges: Array
    discount_cost: float
    discount_effect: float
    knots: Array
    hazard: Rates
    cost: AmountModel
    effect: AmountModel | None

    def expected(self, matrix: Array, arm: int) -> tuple[Array, Array]:
        """The effect and the cost from each interval on under `arm`, for the rows of a `Design.matrix`.

        Each has shape (patients, intervals + 1), with a last column of zeros.
        """
        x, intervals = self.design.with_treatment(matrix, arm, len(self.hazard.base)), len(self.edges) - 1
        survives, years = self._survival(self.hazard.predict(x, arm))
        whole = discounted_length(self.edges[:-1], self.edges[1:], self.discount_effect)
        before_death = np.where(
            survives < 1 - 1e-6, (years - survives * whole) / np.maximum(1 - survives, 1e-6), whole / 2
        )
        ones = np.ones_like(survives)
        alive, dying = (ones, ones) if self.effect is None else self.effect.predict(x, arm, intervals)
        effect = _accumulate(survives, alive * whole, dying * before_death)
        length = discounted_length(self.edges[:-1], self.edges[1:], self.discount_cost)
        alive, dying = self.cost.predict(x, arm, intervals)
        return effect, _accumulate(survives, alive * length, dying * _death_exposure(self.edges, length))

    def contrasts(self, matrix: Array) -> Array:
        """`Q_1(a) − Q_1(0)` for effect and cost, shape (patients, arms − 1, 2)."""
        by_arm = [self.expected(matrix, arm) for arm in range(len(self.hazard.base))]
        whole = np.stack([np.column_stack([effect[:, 0], cost[:, 0]]) for effect, cost in by_arm], axis=1)
        return whole[:, 1:] - whole[:, :1]

    def _survival(self, hazards: Array) -> tuple[Array, Array]:
        """The chance of surviving each interval, and the discounted years expected in it."""
        force = np.log1p(self.discount_effect)
        survives = np.ones((len(self.edges) - 1, len(hazards)))
        years = np.zeros_like(survives)
        grid = np.union1d(self.edges, self.knots)
        intervals, pieces = (np.searchsorted(ends, grid[:-1], side="right") - 1 for ends in (self.edges, self.knots))

        @cache
        def step(piece: int, length: float) -> tuple[Array, Array]:
            """The chance of living through a step, and its years. Most steps repeat the one before."""
            return np.exp(-hazards[:, piece] * length), length * exprel(-(hazards[:, piece] + force) * length)

        for j, piece, start, length in zip(intervals, pieces, grid, np.diff(grid).round(12), strict=False):
            chance, lived = step(piece, length)
            years[j] += survives[j] * np.exp(-force * start) * lived
            survives[j] *= chance
        return survives.T, years.T


@dataclass(frozen=True, eq=False)
class SurvivalModel:
    """The survival of `OutcomeModels`, alone."""

    design: Design
    edges: Array
    knots: Array
    hazard: Rates

    def expected(self, matrix: Array, arm: int) -> tuple[Array]:
        """The chance of living from each edge to the last, shape (patients, intervals + 1)."""
        x = self.design.with_treatment(matrix, arm, len(self.hazard.base))
        years_left = np.diff(np.maximum(self.knots, self.edges[:, None]))  # in each piece, from each edge
        return (np.exp(-self.hazard.predict(x, arm) @ years_left.T),)


class RateFitter:
    """Fits log-link rates on the `train` patients."""

    def __init__(self, predictors: Predictors, train: Array, boosted: bool = False) -> None:
        self._design, self._train, self._boosted = predictors.design, train, boosted
        self._arm, self._weight = predictors.arm[train], predictors.weight[train, None]
        self._x, self._groups = predictors.with_own_arm[train], predictors.groups_with_arm
        each_column, arms = np.eye(len(self._design.source)), predictors.arms
        self._expansions = [self._design.with_treatment(each_column, own, arms) for own in range(arms)]

    def fit(self, totals: Array, exposure: Array, terms: Array, counts: bool) -> Rates:
        x, arm, totals, exposure = self._x, self._arm, self._weight * totals, self._weight * exposure
        rates = fit_rates(x, self._groups, arm, totals, exposure, terms, counts, self._expansions, self._design.ranks)
        return rates.boosted(x, arm, totals, exposure) if self._boosted else rates

    def survival(self, parts: Partition) -> SurvivalModel:
        time, died = parts.time[self._train], parts.died[self._train]
        knots = hazard_knots(time, died, parts.edges[-1])
        steps = np.tri(len(knots) - 1)  # each piece is a step from the last
        hazard = self.fit(*hazard_pieces(time, died, knots), steps, counts=True)
        return SurvivalModel(self._design, parts.edges, knots, hazard)


def fit_outcomes(predictors: Predictors, parts: Partition, train: Array, boosted: bool = False) -> OutcomeModels:
    """Fit the models on the `train` rows of a partition that has no blanks."""
    fitter, seen, dies = RateFitter(predictors, train, boosted), parts.seen[train], parts.dies[train]
    surviving, dying, terms = _kinds(len(parts.edges) - 1)
    kinds = np.eye(len(terms))

    def by_kind(cells: Array, counted: Array) -> Array:
        return (
            np.where(counted & ~dies, cells, 0.0) @ kinds[surviving]
            + np.where(counted & dies, cells, 0.0) @ kinds[dying]
        )

    def fit_amount(amounts: Array, exposure: Array) -> AmountModel:
        usable = seen & (exposure > 0)
        exposed, totals = by_kind(exposure, usable), by_kind(amounts, usable)
        gains, losses = (fitter.fit(np.maximum(sign * totals, 0), exposed, terms, counts=False) for sign in (1, -1))
        return AmountModel(gains, losses)

    length = discounted_length(parts.edges[:-1], parts.edges[1:], parts.discount_cost)
    cost = fit_amount(parts.cost[train], np.where(dies, _death_exposure(parts.edges, length), length))
    effect = None if parts.effect_is_years else fit_amount(parts.effect[train], parts.years[train])
    survival, discounts = fitter.survival(parts), (parts.discount_cost, parts.discount_effect)
    return OutcomeModels(predictors.design, parts.edges, *discounts, survival.knots, survival.hazard, cost, effect)


def hazard_knots(time: Array, died: Array, horizon: float) -> Array:
    """Times from 0 to the horizon, with equal numbers of deaths between them."""
    pieces = int(np.clip(died.sum() // _DEATHS_PER_PIECE, 1, _MAX_PIECES))
    inner = np.quantile(time[died], np.arange(1, pieces) / pieces) if pieces > 1 else np.zeros(0)
    return np.unique(np.concatenate([[0.0], inner, [horizon]]))


def hazard_pieces(time: Array, died: Array, knots: Array) -> tuple[Array, Array]:
    """Each patient's deaths and exposure between each pair of knots."""
    time = np.maximum(time, knots[1] * 1e-3)  # a death at time 0 still needs some exposure
    exposure = np.clip(time[:, None], knots[:-1], knots[1:]) - knots[:-1]
    deaths = (died[:, None] & (time[:, None] > knots[:-1]) & (time[:, None] <= knots[1:])).astype(float)
    return deaths, exposure


def interval_bands(intervals: int) -> Array:
    """Each interval's band, within which a rate is constant: interval 1, then 2, 3–4, 5–8 and 9 on."""
    return np.minimum(np.ceil(np.log2(np.arange(1, intervals + 1))), _LATER_BANDS).astype(np.int64)


def by_band(cells: Array) -> Array:
    """Sums over each band's intervals: shape (patients, intervals) becomes (patients, bands)."""
    bands = interval_bands(cells.shape[1])
    return cells @ np.eye(bands[-1] + 1)[bands]


def _kinds(intervals: int) -> tuple[Array, Array, Array]:
    """Sort intervals into kinds that share a rate: by how late they are, and by whether the patient dies in them.

    The survived kinds are the bands, of which the first has the up-front costs. After them come a death in
    interval 1 and, if there are more intervals, a later death.

    Returns:
        Each interval's kind if it is survived, and if it is died in, both shape (intervals,); and the kinds' terms
        in the model, shape (kinds, kinds).
    """
    number = np.arange(1, intervals + 1)
    if_survived = interval_bands(intervals)
    bands = if_survived[-1] + 1
    early_death, later_death = bands, bands + 1
    if_died = np.where(number == 1, early_death, later_death)

    terms = np.eye(if_died[-1] + 1)
    terms[:, 0] = 1  # the intercept
    terms[:bands, :bands] = np.tri(bands)  # a band is a step from the one before, so one nobody reached repeats it
    if intervals > 1:
        terms[later_death, [1, early_death]] = 1  # a later death is both later and a death
    return if_survived, if_died, terms


def _death_exposure(edges: Array, length: Array) -> Array:
    """Dying costs the same in a short interval as in a long one: only its discounting differs."""
    return length / np.diff(edges) * edges[1]


def _accumulate(survives: Array, if_survives: Array, if_dies: Array) -> Array:
    within = survives * if_survives + (1 - survives) * if_dies
    onward = np.zeros((within.shape[0], within.shape[1] + 1), order="F")
    for j in reversed(range(within.shape[1])):
        onward[:, j] = within[:, j] + survives[:, j] * onward[:, j + 1]
    return onward

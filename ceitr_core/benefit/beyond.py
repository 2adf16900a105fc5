"""The benefit model past follow-up: the extrapolation's course, with the model's own differences between patients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.fitter import Fitted, Part
from ceitr_core.benefit.model import COST_PART, EFFECT_PART
from ceitr_core.benefit.predictor import Predictor
from ceitr_core.common import EFFECT, Array
from ceitr_core.extrapolation.projection import LATER_YEARS, OWN_YEARS, TREATED_YEARS, WANED_YEARS
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.input_rows import SMR, UTILITY, YEARLY_COST
from ceitr_core.scores.stated_years import STATED_COSTS
from ceitr_core.settings import LIFE_TABLE, WHOLE_COST

_MOST_PATIENTS = 1000


@dataclass(frozen=True, eq=False)
class Outlook:
    """The extrapolation for a sample of patients, `rows`.

    Survivors' mean `utility` and `yearly` cost are (arms, steps).
    """

    tail: Tail
    rows: Array
    utility: Array
    yearly: Array
    terminal: Array

    @classmethod
    def of(cls, tails: Sequence[Tail], scaled: Mapping[str, float]) -> "Outlook":
        """`tails` are overall and any progression-free survival's. `scaled` is the change in each cost category."""
        tail, *others = tails
        projector, rates = tail.projector, tail.rates
        rows = np.arange(len(projector.cohort))[:: -(-len(projector.cohort) // _MOST_PATIENTS)]
        survivors = _alive(tail, rows)

        def mean(by_arm: Array) -> Array:
            return np.average(by_arm[rows].T, axis=1, weights=survivors[..., 0])

        own, running = mean(rates.utility.values), mean(rates.yearly.values)
        whole = np.array([running, rates.after_treatment(running), mean(rates.terminal.values)])
        parts = {STATED_COSTS: whole - sum(rates.categories.values()), **rates.categories, WHOLE_COST: whole}
        on_treatment, later, terminal = whole + sum(change * parts.get(name, 0.0) for name, change in scaled.items())
        utility = own[:, None] + np.outer(own[0] - own, projector.waned)
        yearly = np.where(projector.treated, on_treatment[:, None], later[:, None])
        for free in others:
            share = _share(_alive(free, rows), survivors)
            utility, yearly = (
                utility + share * free.rates.utility.values[0, 0],
                yearly + share * free.rates.yearly.values[0, 0],
            )
        for state in range(len(tail.shares)) if len(tail.shares) > 1 else ():  # the mix changes as its frailest die
            share = tail.shares[state, :, None] * _alive(tail, rows, state).sum(axis=1) / survivors.sum(axis=1)
            utility = utility + share * tail.apart(UTILITY)[state, :, None]
            yearly = yearly + share * tail.apart(YEARLY_COST)[state, :, None]
        ageing = np.broadcast_to(projector.ageing, tail.hazards.shape[1:])[rows]
        return cls(tail, rows, utility * (survivors * ageing).sum(axis=1) / survivors.sum(axis=1), yearly, terminal)

    def paid_only_while(self, on_treatment: Tail, price: Array) -> "Outlook":
        """The model charges a yearly `price` to all who are alive, so those who are off treatment get it back."""
        off = 1 - _share(_alive(on_treatment, self.rows), _alive(self.tail, self.rows))
        return replace(self, yearly=self.yearly - price[:, None] * off * self.tail.projector.treated)

    @cached_property
    def _by_state(self) -> Array:
        """Each state's log mortality ratio, utility and yearly cost, shape (states, 3). Any not stated is 0."""
        ratio, utility, yearly = (self.tail.stated(kind).mean(axis=1) for kind in (SMR, UTILITY, YEARLY_COST))
        return np.column_stack([np.log(np.where(ratio > 0, ratio, 1.0)), utility, yearly])

    @cached_property
    def ranks(self) -> Array:
        """The states' order, from the worst. Those that the inputs do not tell apart share a rank."""
        return np.unique(self._by_state[:, [1, 2, 0]] * [1, -1, -1], axis=0, return_inverse=True)[1].ravel()

    @property
    def by_rank(self) -> Array:
        """The slope of each of those three on the rank, among survivors."""
        shares = self.tail.shares.mean(axis=1)
        centred = self.ranks - shares @ self.ranks
        return (shares * centred) @ self._by_state / (shares @ centred**2)


def _alive(tail: Tail, rows: Array, state: int | None = None) -> Array:
    """In the middle of each step, shape (arms, rows, steps); or as if all survivors had been in one `state`."""
    hazards = (tail.hazards if state is None else tail.hazards_in(state))[:, rows]
    start, ends = tail.survival.surviving[rows].T * tail.projector.cohort.weights[rows], np.cumsum(hazards, axis=-1)
    return start[..., None] * np.exp(hazards / 2 - ends) + 1e-200


def _share(some: Array, survivors: Array) -> Array:
    return np.minimum(some.sum(axis=1) / survivors.sum(axis=1), 1.0)


def extended(fitted: Fitted, outlook: Outlook, values: Array, weights: Array, end_state: Part | None) -> Fitted:
    """The model over the whole horizon. `values` and `weights` are those of the whole cohort.

    `end_state` predicts the rank of a survivor's state, so that a patient who is spared a worse one is seen to gain.
    """
    by_state = np.zeros((3, len(outlook.rows), fitted.model.arms))
    if end_state:
        terms, loadings = fitted.model.terms, outlook.by_rank * end_state.unit
        eta = end_state.fit.mean.eta(*terms.columns(values), terms.lines)[:, 0]
        by_state = np.multiply.outer(loadings, eta[outlook.rows])
    if outlook.tail.projector.settings.extrapolate == LIFE_TABLE:
        fitted = _by_life_table(fitted, outlook, values, weights, by_state)
    else:
        log_ratio = fitted.model.late_log_ratio(fitted.etas[:, outlook.rows])
        beyond, lasting = _course_beyond(fitted, outlook, log_ratio, weights, by_state)
        fitted = replace(fitted, model=replace(fitted.model, beyond=beyond, lasting=lasting))
    if not end_state:
        return fitted
    fitted = _with_predictor(fitted, end_state.fit.mean, end_state.fit.draws, eta, end_state.fit.errors)
    return replace(fitted, model=replace(fitted.model, by_state=loadings))


def _with_predictor(fitted: Fitted, mean: Predictor, draws: Predictor, eta: Array, errors: Array | float) -> Fitted:
    """One more after the hazards, which has no share in any of the risks so far."""
    model, risks = fitted.model, len(fitted.model.mean.hazards)

    def without_it(course: Course) -> Course:
        return replace(course, shares=np.append(1.0 if course.shares is None else course.shares, 0.0))

    model = replace(
        model,
        mean=replace(model.mean, hazards=(*model.mean.hazards, mean)),
        errors=np.insert(model.errors, risks, errors, axis=0),
        units=np.insert(model.units, risks, 1.0),
        observed=tuple(map(without_it, model.observed)),
        beyond=without_it(model.beyond) if model.beyond and model.beyond.shares is not None else model.beyond,
    )
    drawn = replace(fitted.draws, hazards=(*fitted.draws.hazards, draws))
    return replace(fitted, model=model, etas=np.insert(fitted.etas, risks, eta, axis=0), draws=drawn)


def _by_life_table(fitted: Fitted, outlook: Outlook, values: Array, weights: Array, by_state: Array) -> Fitted:
    """Survivors then die by their age and sex, whatever their risk in the trial, so that is a risk of its own.

    Each patient's log hazard ratio is the one that gives them their life table's years. It is regressed on the
    covariates, so that a saved rule can give it to a new patient.
    """
    model, tail, rows = fitted.model, outlook.tail, outlook.rows
    first = np.log(tail.hazards[:, rows, 0].T + 1e-12)
    first = np.tile(first[:, :1], model.arms) - first[:, 0].mean()  # the arms differ only by their states
    course, _ = _course_beyond(fitted, outlook, np.clip(first, -6, 6), weights, by_state)
    usual = by_state[0, :, 0].mean()
    grid, zeros = np.linspace(10, -10, 401), np.zeros((401, model.arms))
    in_years = replace(course, effect=np.ones(course.effect.shape), discount=course.discount[[1, 1]])
    years = in_years.expected(zeros + grid[:, None], zeros, zeros)[:, 0, EFFECT]
    wanted = tail.projection[rows, 0, TREATED_YEARS] + tail.projection[rows, 0, LATER_YEARS]
    main = model.terms.columns(values)[0]
    main = np.column_stack([np.ones(len(main)), main])
    slopes = np.linalg.lstsq(main[rows], np.interp(wanted, years, grid) - usual)[0]

    def predictor(draws: int) -> Predictor:
        no_modifiers = np.zeros((draws, model.arms)), np.zeros((draws, 0), int), np.zeros((draws, 0, model.arms))
        return Predictor(np.full((draws, model.arms), slopes[0]), np.tile(slopes[1:], (draws, 1)), *no_modifiers)

    risks = len(model.mean.hazards)
    fitted = _with_predictor(fitted, predictor(1), predictor(len(fitted.draws)), (main @ slopes)[:, None], 0.0)
    return replace(fitted, model=replace(fitted.model, beyond=replace(course, shares=np.eye(risks + 1)[risks])))


def _course_beyond(
    fitted: Fitted, outlook: Outlook, log_ratio: Array, weights: Array, by_state: Array
) -> tuple[Course, float]:
    """The course, in which survivors' mean hazard and rates are the extrapolation's; and `BenefitModel.lasting`.

    `log_ratio` has shape (`outlook.rows`, arms). `by_state` is what their states add to it and to the two rates.
    """
    model, etas = fitted.model, fitted.etas
    tail, rows = outlook.tail, outlook.rows
    projector, hazards, weights = tail.projector, tail.hazards[:, rows], weights[rows]
    effect, cost = etas[EFFECT_PART:, rows]
    survivors = (weights[:, None] * model.in_follow_up(etas[:, rows])[..., 2] + 1e-12).T
    years = weights @ tail.projection[rows, 0]
    lasting = float(years[OWN_YEARS] / (years[OWN_YEARS] + years[WANED_YEARS] + 1e-12)) * _excess_share(tail, rows)
    ratio = np.exp(log_ratio[:, :1] + lasting * (log_ratio - log_ratio[:, :1]) + by_state[0]).T

    # Breslow's estimate, with the deaths that the extrapolation expects in place of observed ones.
    baseline, alive = np.empty(hazards[:, 0].shape), survivors
    for step in range(hazards.shape[-1]):
        baseline[:, step] = (alive * hazards[..., step]).sum(axis=1) / (alive * ratio).sum(axis=1)
        alive = alive * np.exp(-np.minimum(hazards[..., step], 20.0)) + 1e-200

    def among_survivors(by_arm: Array) -> Array:
        return np.average(by_arm.T, axis=1, weights=survivors)[:, None]

    varies = np.array([tail.rates.utility.counts.any(), tail.rates.yearly.counts.any()], dtype=float)
    course = Course(
        projector.years,
        hazard=baseline / np.diff(projector.years),
        effect=outlook.utility - among_survivors(varies[0] * model.units[EFFECT_PART] * effect + by_state[1]),
        cost=outlook.yearly - among_survivors(varies[1] * model.units[COST_PART] * cost + by_state[2]),
        in_full=np.zeros(len(projector.waned), dtype=bool),
        price=np.zeros(model.arms),
        terminal=np.column_stack([np.zeros(model.arms), outlook.terminal]),
        varies=varies,
        discount=model.observed[-1].discount,
    )
    return course, lasting


def _excess_share(tail: Tail, rows: Array) -> float:
    """The share of the reference arm's loss of life that is not general mortality, and that treatment can act on.

    It is relative to that share of the study's own deaths, which has already diluted the hazard ratio.
    """
    projector, hazards = tail.projector, tail.hazards[0, rows]
    cohort, population = projector.cohort, projector.population
    if cohort.mortality is None:
        return 1.0
    years = np.exp(-np.cumsum(hazards, axis=-1)) * np.diff(projector.years)
    at_stake = tail.survival.surviving[rows, :1] * np.cumsum(years[:, ::-1], axis=1)[:, ::-1]
    later = 1 - (at_stake * np.asarray(population)[rows]).sum() / ((at_stake * hazards).sum() + 1e-300)
    expected = np.diff(cohort.mortality.cumulative_hazard(np.outer(cohort.time, [0, 1])))[:, 0]
    so_far = 1 - cohort.mean(expected, cohort.arm == 0) / max(cohort.mean(cohort.died, cohort.arm == 0), 1e-9)
    return float(np.clip(later / max(so_far, 0.5), 0, 1))

"""The benefit model past follow-up: the extrapolation's course, with the model's own differences between patients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.fitter import Fitted
from ceitr_core.benefit.model import COST_PART, EFFECT_PART
from ceitr_core.benefit.predictor import Predictor
from ceitr_core.common import EFFECT, Array
from ceitr_core.extrapolation.projection import OWN_YEARS, WANED_YEARS
from ceitr_core.extrapolation.tail import Tail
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

        def alive(own: Tail) -> Array:
            """In the middle of each step, shape (arms, rows, steps)."""
            hazards, start = own.hazards[:, rows], own.surviving[rows].T * projector.cohort.weights[rows]
            return start[..., None] * np.exp(hazards / 2 - np.cumsum(hazards, axis=-1)) + 1e-200

        survivors = alive(tail)

        def mean(by_arm: Array) -> Array:
            return np.average(by_arm[rows].T, axis=1, weights=survivors[..., 0])

        own, running = mean(rates.utility.values), mean(rates.yearly.values)
        whole = np.array([running, rates.after_treatment(running), mean(rates.terminal.values)])
        parts = rates.categories | {WHOLE_COST: whole}
        on_treatment, later, terminal = whole + sum(change * parts.get(name, 0.0) for name, change in scaled.items())
        utility = own[:, None] + np.outer(own[0] - own, projector.waned)
        yearly = np.where(projector.treated, on_treatment[:, None], later[:, None])
        for free in others:
            share = np.minimum(alive(free).sum(axis=1) / survivors.sum(axis=1), 1.0)
            utility, yearly = (
                utility + share * free.rates.utility.values[0, 0],
                yearly + share * free.rates.yearly.values[0, 0],
            )
        ageing = np.broadcast_to(projector.ageing, tail.hazards.shape[1:])[rows]
        return cls(tail, rows, utility * (survivors * ageing).sum(axis=1) / survivors.sum(axis=1), yearly, terminal)


def extended(fitted: Fitted, outlook: Outlook, values: Array, weights: Array) -> Fitted:
    """The model over the whole horizon. `values` and `weights` are those of the whole cohort."""
    if outlook.tail.projector.settings.extrapolate == LIFE_TABLE:
        return _by_life_table(fitted, outlook, values, weights)
    log_ratio = fitted.model.late_log_ratio(fitted.etas[:, outlook.rows])
    beyond, lasting = _course_beyond(fitted, outlook, log_ratio, weights)
    return replace(fitted, model=replace(fitted.model, beyond=beyond, lasting=lasting))


def _by_life_table(fitted: Fitted, outlook: Outlook, values: Array, weights: Array) -> Fitted:
    """Survivors then die by their age and sex, whatever their risk in the trial, so that is a risk of its own.

    Each patient's log hazard ratio is the one that gives them their life table's years. It is regressed on the
    covariates, so that a saved rule can give it to a new patient.
    """
    model, tail, rows = fitted.model, outlook.tail, outlook.rows
    first = np.log(tail.hazards[:, rows, 0].T + 1e-12)
    course, _ = _course_beyond(fitted, outlook, np.clip(first - first.mean(), -6, 6), weights)
    wanted = (tail.projection[rows, 0, OWN_YEARS] + tail.projection[rows, 0, WANED_YEARS]) * outlook.utility[0, 0]
    grid, zeros = np.linspace(10, -10, 401), np.zeros((401, model.arms))
    years = replace(course, effect=outlook.utility).expected(zeros + grid[:, None], zeros, zeros)[:, 0, EFFECT]
    main = model.terms.columns(values)[0]
    main = np.column_stack([np.ones(len(main)), main])
    slopes = np.linalg.lstsq(main[rows], np.interp(np.abs(wanted), np.abs(years), grid))[0]

    def predictor(draws: int) -> Predictor:
        no_modifiers = np.zeros((draws, model.arms)), np.zeros((draws, 0), int), np.zeros((draws, 0, model.arms))
        return Predictor(np.full((draws, model.arms), slopes[0]), np.tile(slopes[1:], (draws, 1)), *no_modifiers)

    risks = len(model.mean.hazards)
    model = replace(
        model,
        mean=replace(model.mean, hazards=(*model.mean.hazards, predictor(1))),
        errors=np.insert(model.errors, risks, 0.0, axis=0),
        units=np.insert(model.units, risks, 1.0),
        observed=tuple(
            replace(each, shares=np.append(1.0 if each.shares is None else each.shares, 0.0)) for each in model.observed
        ),
        beyond=replace(course, shares=np.eye(risks + 1)[risks]),
    )
    etas = np.insert(fitted.etas, risks, (main @ slopes)[:, None], axis=0)
    draws = replace(fitted.draws, hazards=(*fitted.draws.hazards, predictor(len(fitted.draws))))
    return replace(fitted, model=model, etas=etas, draws=draws)


def _course_beyond(fitted: Fitted, outlook: Outlook, log_ratio: Array, weights: Array) -> tuple[Course, float]:
    """The course, in which survivors' mean hazard and rates are the extrapolation's; and `BenefitModel.lasting`.

    `log_ratio` has shape (`outlook.rows`, arms).
    """
    model, etas = fitted.model, fitted.etas
    tail, rows = outlook.tail, outlook.rows
    projector, hazards, weights = tail.projector, tail.hazards[:, rows], weights[rows]
    effect, cost = etas[EFFECT_PART:, rows]
    survivors = (weights[:, None] * model.in_follow_up(etas[:, rows])[..., 2] + 1e-12).T
    years = weights @ tail.projection[rows, 0]
    lasting = float(years[OWN_YEARS] / (years[OWN_YEARS] + years[WANED_YEARS] + 1e-12)) * _excess_share(tail, rows)
    ratio = np.exp(log_ratio[:, :1] + lasting * (log_ratio - log_ratio[:, :1])).T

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
        effect=outlook.utility - varies[0] * model.units[EFFECT_PART] * among_survivors(effect),
        cost=outlook.yearly - varies[1] * model.units[COST_PART] * among_survivors(cost),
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
    at_stake = tail.surviving[rows, :1] * np.cumsum(years[:, ::-1], axis=1)[:, ::-1]
    later = 1 - (at_stake * np.asarray(population)[rows]).sum() / ((at_stake * hazards).sum() + 1e-300)
    expected = np.diff(cohort.mortality.cumulative_hazard(np.outer(cohort.time, [0, 1])))[:, 0]
    so_far = 1 - cohort.mean(expected, cohort.arm == 0) / max(cohort.mean(cohort.died, cohort.arm == 0), 1e-9)
    return float(np.clip(later / max(so_far, 0.5), 0, 1))

"""The benefit model past follow-up: the extrapolation's course, with the model's own differences between patients."""

from dataclasses import replace

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.model import BenefitModel
from ceitr_core.common import Array
from ceitr_core.extrapolation.projection import OWN_YEARS, WANED_YEARS
from ceitr_core.extrapolation.tail import Tail


def extrapolated(model: BenefitModel, tail: Tail, values: Array, weights: Array) -> BenefitModel:
    """In each step and arm, the baseline hazard and the rates are set so that survivors' means are the `tail`'s.

    `values` and `weights` are those of the whole cohort.
    """
    projector, (rows, hazards) = tail.projector, tail.sampled_hazards
    settings, weights = projector.settings, weights[rows]
    log_ratio, effect, cost = (eta[:, 0] for eta in model.etas(values[rows], model.mean))
    survivors = (weights[:, None] * model.observed.expected(log_ratio, effect, cost)[..., 2] + 1e-12).T
    years = weights @ tail.projection[rows, 0]
    lasting = float(years[OWN_YEARS] / (years[OWN_YEARS] + years[WANED_YEARS] + 1e-12))
    ratio = np.exp(log_ratio[:, :1] + lasting * (log_ratio - log_ratio[:, :1])).T

    # Breslow's estimate, with the deaths that the extrapolation expects in place of observed ones.
    baseline, alive = np.empty(hazards[:, 0].shape), survivors
    for step in range(hazards.shape[-1]):
        baseline[:, step] = (alive * hazards[..., step]).sum(axis=1) / (alive * ratio).sum(axis=1)
        alive = alive * np.exp(-np.minimum(hazards[..., step], 20.0)) + 1e-200

    def among_survivors(by_arm: Array) -> Array:
        return np.average(by_arm.T, axis=1, weights=survivors)

    own_utility, waned_utility, yearly, terminal = (among_survivors(rate[rows]) for rate in tail.rates)
    varies = np.array([not settings.tail_utility, not settings.tail_cost], dtype=float)
    utility = own_utility[:, None] + np.outer(waned_utility - own_utility, projector.waned)
    utility -= varies[0] * model.units[1] * among_survivors(effect)[:, None]
    yearly = yearly - varies[1] * model.units[2] * among_survivors(cost)
    beyond = Course(
        projector.years,
        hazard=baseline / np.diff(projector.years),
        effect=utility,
        cost=np.outer(yearly, np.ones(len(projector.waned))),
        in_full=np.zeros(len(projector.waned), dtype=bool),
        price=model.observed.price,
        terminal=np.column_stack([np.zeros(len(terminal)), terminal]),
        varies=varies,
        discount=model.observed.discount,
    )
    return replace(model, beyond=beyond, lasting=lasting)

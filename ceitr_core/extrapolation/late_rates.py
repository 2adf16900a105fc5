"""What a year of life costs and is worth past follow-up, and what dying costs, judged by late follow-up."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.cohort.timeline import SHORT_TRIAL, records_later_costs, treatment_years
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.stable_costs import RateChange, late_intervals, stable_intervals
from ceitr_core.input_rows import DYING, UTILITY, YEARLY_COST
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.scores.partition import partition
from ceitr_core.scores.sequential_regression import FEWEST_FOLLOWED
from ceitr_core.scores.shrinkage import FREE, learn_penalty, starting_penalty
from ceitr_core.settings import Settings

_RARELY = 0.1  # a category belongs to a treatment if the reference arm spends under this share as much on it

Weighted = tuple[Array, Array, Array]
"""`WorkingModels.weighted_outcomes`."""


@dataclass(frozen=True, eq=False)
class Rate:
    """An amount for each patient and arm, which is stated or else `Σ amounts / Σ exposure`.

    Attributes:
        values: Shape (patients, arms).
        counts: What an amount in each of a patient's intervals adds to their arm's rate, times the arm's size. It is 0
            outside the late intervals, and in an arm whose rate is stated. Shape (patients, intervals).
        residuals: The same for each patient's departure from `values`, shape (imputations, patients).
    """

    values: Array
    counts: Array
    residuals: Array

    @classmethod
    def stated(cls, by_arm: Array, patients: int) -> "Rate":
        return cls(np.tile(by_arm, (patients, 1)), np.zeros((patients, 1)), np.zeros((1, patients)))


@dataclass(frozen=True, eq=False)
class LateRates:
    """Attributes:
    utility, yearly, terminal: The effect of a year alive, its cost, and the further cost of a death. The last is
        the same in every arm: nearly everyone dies, so a chance difference would be a charge on them all.
    reverts: By arm, whether the yearly cost becomes the reference's when treatment stops.
    stopping: Where it does not: what the yearly cost then falls by, which is that of the treatment's own categories.
    categories: Each cost category's yearly cost on treatment and after it, and its cost of a death; shape (3, arms).
        What they leave of the whole is stated.
    """

    utility: Rate
    yearly: Rate
    terminal: Rate
    reverts: Array
    stopping: Array
    categories: dict[str, Array]
    changes: list[RateChange]

    def after_treatment(self, yearly: Array) -> Array:
        """From yearly costs on treatment, whose last axis is the arms."""
        return np.where(self.reverts, yearly[..., :1], yearly - self.stopping)

    @classmethod
    def stated(cls, utility: float, yearly: float, arms: int, patients: int) -> "LateRates":
        worth, cost, dying = (Rate.stated(np.full(arms, value), patients) for value in (utility, yearly, 0.0))
        return cls(worth, cost, dying, np.zeros(arms, dtype=bool), np.zeros(arms), {}, [])


def late_rates(working: WorkingModels, weighted: list[Weighted], settings: Settings, inputs: Inputs) -> LateRates:
    """`working` is of the data as they were read. `weighted` has an entry for each imputation.

    With progression states, the rates are those after progression; `fitting/lifetime_scores.py` adds the difference.
    """
    cohort, parts = working.cohort, working.parts
    weight, lived = weighted[0][0], parts.lived(parts.discount_cost)
    stated_cost, stops = _stated(working, inputs, YEARLY_COST), treatment_years(cohort, settings)
    is_recorded = records_later_costs(cohort, parts.edges[-1])
    if not (is_recorded or (cohort.roles.unquestioned and parts.edges[-1] >= SHORT_TRIAL)):
        stated_cost = np.nan_to_num(stated_cost)  # the user has been asked for it, if the data have costs at all
    by_state = bool(np.ptp(np.nan_to_num(inputs.stated(YEARLY_COST)), axis=0).any())
    costs = np.array([cost for _, _, cost in weighted])
    by_category = {name: category_cost(working, name) for name, _ in cohort.category_ledgers if is_recorded}

    surviving = weight * ~parts.dies
    counted = cohort.weights[:, None] * surviving
    spent = {name: counted * amounts for name, amounts in (by_category | {"": costs.mean(axis=0)}).items()}
    windows, changes = stable_intervals(cohort, parts.edges, spent, counted * lived, stops)
    late = surviving * windows[cohort.arm]
    yearly = _rate(working, late, costs, lived, stated_cost, "--tail-cost")
    if pair := inputs.progression(YEARLY_COST):
        yearly = replace(yearly, values=yearly.values + pair[1].value)

    whole = _arm_rates(working, late, costs.mean(axis=0), lived)
    scale = np.where(np.isnan(stated_cost), 1.0, stated_cost / np.where(whole, whole, np.inf) * (not by_state))
    running = {name: scale * _arm_rates(working, late, cost, lived) for name, cost in by_category.items()}
    seen_without = (parts.edges[windows.argmax(axis=1)] >= stops - TIME_TOLERANCE) & is_recorded
    falls = ~seen_without & (np.isnan(stated_cost) | (stops > parts.edges[-1])) & (not by_state)
    own = {name: falls & (rate[0] < _RARELY * rate) for name, rate in running.items()}
    stopping = np.sum([np.zeros(len(falls)), *(own[name] * (rate - rate[0]) for name, rate in running.items())], axis=0)
    reverts = falls & (stopping == 0)

    terminal, of_dying = _cost_of_dying(working, weight * is_recorded, costs, by_category, inputs)
    categories = {
        name: np.array(
            [rate, np.where(reverts | own[name], rate[0], rate), np.full(len(rate), of_dying.get(name, 0.0))]
        )
        for name, rate in running.items()
    }
    changes = [change for change in changes if np.isnan(stated_cost[change.arm])]
    return LateRates(_utility(working, weighted, inputs), yearly, terminal, reverts, stopping, categories, changes)


def _cost_of_dying(
    working: WorkingModels, weight: Array, costs: Array, by_category: dict[str, Array], inputs: Inputs
) -> tuple[Rate, dict[str, float]]:
    """What the interval of a late death cost, beyond what survivors of the same arm cost then; and by category.

    An early death's cost is that of the acute illness. A category that only some arms use is a treatment's own.
    """
    cohort, parts, stated = working.cohort, working.parts, inputs.named(DYING)
    dying, lived = weight * parts.dies * late_intervals(parts.edges), parts.lived(parts.discount_cost)
    if stated or np.count_nonzero(dying) < 2:
        return Rate.stated(np.full(cohort.arm_count, stated.value if stated else 0.0), len(cohort)), {}
    in_arm, counted = np.eye(cohort.arm_count)[:, cohort.arm], cohort.weights[:, None] * weight * ~parts.dies

    def beyond_survivors(cost: Array) -> Array:
        rate = in_arm @ (counted * cost) / np.maximum(in_arm @ (counted * lived), 1e-300)
        return (dying * (cost - rate[cohort.arm] * lived)).sum(axis=1)

    usual = {name: _arm_means(working, np.abs(cost).sum(axis=1)) for name, cost in by_category.items()}
    shared = {name: by_category[name] for name, means in usual.items() if means.min() >= _RARELY * means.max()}
    treatments = sum(cost for name, cost in by_category.items() if name not in shared)
    amounts = np.array([beyond_survivors(cost - treatments) for cost in costs])
    deaths = dying.sum(axis=1) * (1 + parts.discount_cost) ** -parts.time
    exposure = _arm_means(working, deaths).sum()
    value = _arm_means(working, amounts.mean(axis=0)).sum() / exposure
    rate = Rate(
        np.full((len(cohort), cohort.arm_count), value), dying / exposure, (amounts - value * deaths) / exposure
    )
    return rate, {name: _arm_means(working, beyond_survivors(cost)).sum() / exposure for name, cost in shared.items()}


def _utility(working: WorkingModels, weighted: list[Weighted], inputs: Inputs) -> Rate:
    parts, stated = working.parts, _stated(working, inputs, UTILITY)
    if parts.effect_is_years:
        return Rate.stated(np.nan_to_num(stated, nan=1.0), len(working.cohort))
    late, effects = weighted[0][0] * late_intervals(parts.edges), np.array([effect for _, effect, _ in weighted])
    return _rate(working, late, effects, parts.years, stated, "--tail-utility")


def category_cost(working: WorkingModels, name: str) -> Array:
    """By interval. A blank takes its arm's mean for the interval."""
    cohort, parts = working.cohort, working.parts
    own = replace(cohort, cost=dict(cohort.category_ledgers)[name], effect=None)
    cost = partition(own, parts.edges, parts.discount_cost, parts.discount_effect).cost
    in_arm = np.eye(cohort.arm_count)[:, cohort.arm]
    usual = in_arm @ np.nan_to_num(cost) / np.maximum(in_arm @ (parts.seen & ~np.isnan(cost)), 1)
    return np.where(np.isnan(cost), usual[cohort.arm], cost)


def _stated(working: WorkingModels, inputs: Inputs, kind: str) -> Array:
    """For each arm's mix of states; NaN where it is not stated."""
    values = inputs.stated(kind)
    if (lacking := np.isnan(values) & ~np.isnan(values).all(axis=0)).any():
        name = f"{kind}:{inputs.states[lacking.any(axis=1).argmax()]}"
        raise InputError(f"The other states have a {kind}, so add the row '{name}' to --inputs too.")
    return (working.cohort.state_shares * values).sum(axis=0)


def _arm_means(working: WorkingModels, values: Array) -> Array:
    """As if everyone had been in the arm."""
    cohort = working.cohort
    weight = cohort.weights / working.clipped(working.propensity)[np.arange(len(cohort)), cohort.arm]
    return np.bincount(cohort.arm, weight * values) / np.bincount(cohort.arm, weight)


def _arm_rates(working: WorkingModels, weight: Array, amounts: Array, exposures: Array) -> Array:
    amount, exposure = (_arm_means(working, (weight * each).sum(axis=1)) for each in (amounts, exposures))
    return amount / np.where(exposure > 0, exposure, np.inf)


def _rate(working: WorkingModels, weight: Array, amounts: Array, exposures: Array, stated: Array, option: str) -> Rate:
    """On the arm and baseline.

    Args:
        amounts: Shape (imputations, patients, intervals).
        stated: By arm; NaN where it is to be estimated.
    """
    cohort, estimated = working.cohort, np.isnan(stated)
    if not estimated.any():
        return Rate.stated(stated, len(cohort))
    amount, exposure = (weight * amounts).sum(axis=-1), (weight * exposures).sum(axis=1)
    too_few = estimated & (np.bincount(cohort.arm, exposure > 0) < FEWEST_FOLLOWED)
    if too_few.any():
        raise InputError(
            f"Arm '{cohort.arm_labels[too_few.argmax()]}' has too little late follow-up, apart from the first "
            f"interval, to say what later years are like. State it with {option}, or choose a narrower --width."
        )
    values = np.tile(_arm_rates(working, weight, amounts.mean(axis=0), exposures), (len(cohort), 1))
    values = _by_baseline(working, values, amount.mean(axis=0), exposure)
    per_exposure = (estimated / np.maximum(_arm_means(working, exposure), 1e-300))[cohort.arm]
    residuals = per_exposure * (amount - values[np.arange(len(cohort)), cohort.arm] * exposure)
    return Rate(np.where(estimated, values, stated), per_exposure[:, None] * weight, residuals)


def _by_baseline(working: WorkingModels, by_arm: Array, amount: Array, exposure: Array) -> Array:
    """Weighted least squares of each patient's own rate on the arm and the covariates' shrunk main effects."""
    predictors, seen = working.predictors, exposure > 0
    arm, rate = predictors.arm[seen], amount[seen] / exposure[seen]
    weight = predictors.weight[seen] * exposure[seen] / exposure[seen].mean()
    scale = np.sqrt(np.average((rate - by_arm[0, arm]) ** 2, weights=weight))
    if scale <= 1e-9 * np.abs(by_arm).max() or not predictors.matrix.size:
        return by_arm
    x = np.hstack([np.eye(predictors.arms)[arm], predictors.matrix[seen]])
    groups = np.append(np.full(predictors.arms, FREE), predictors.design.groups)
    information, target = (x.T * weight) @ x, x.T @ (weight * (rate - by_arm[0, arm]) / scale)
    penalty = learn_penalty(information, target, groups, starting_penalty(groups))
    levels, slopes = np.split(np.linalg.solve(information + np.diag(penalty), target), [predictors.arms])
    return np.clip(by_arm + scale * (levels + (predictors.matrix @ slopes)[:, None]), rate.min(), rate.max())

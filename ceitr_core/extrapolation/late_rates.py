"""What a year of life costs and is worth past follow-up, and what dying costs, judged by late follow-up."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.arms import by_arm
from ceitr_core.cohort.cohort import TIME_TOLERANCE
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.columns.roles import flag
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.stable_costs import RateChange, late_intervals, stable_intervals
from ceitr_core.scores.aipw import WorkingModels
from ceitr_core.scores.partition import partition
from ceitr_core.scores.sequential_regression import FEWEST_FOLLOWED
from ceitr_core.scores.shrinkage import FREE, learn_penalty, starting_penalty
from ceitr_core.settings import LIFE_TABLE, Settings

SHORT_TRIAL = 0.5
"""Years. A shorter trial records acute care, whose costs say nothing of later years or of later deaths."""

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
    utility, yearly, terminal: The effect of a year alive, its cost, and the further cost of a death.
    reverts: By arm, whether the yearly cost becomes the reference's when treatment stops.
    stopping: Where it does not: what the yearly cost then falls by, which is that of the treatment's own categories.
    categories: Each cost category's yearly cost on treatment and after it, and its cost of a death; shape (3, arms).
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
    def stated(cls, utility: float, yearly: float, patients: int, arms: int) -> "LateRates":
        worth, cost, dying = (Rate.stated(np.full(arms, value), patients) for value in (utility, yearly, 0.0))
        return cls(worth, cost, dying, np.zeros(arms, dtype=bool), np.zeros(arms), {}, [])


def late_rates(working: WorkingModels, weighted: list[Weighted], settings: Settings) -> LateRates:
    """`working` is of the data as they were read. `weighted` has an entry for each imputation.

    With progression states, the rates are those after progression; `fitting/lifetime_scores.py` adds the difference.
    """
    cohort, parts = working.cohort, working.parts
    weight, lived = weighted[0][0], parts.lived(parts.discount_cost)
    stated_cost, stops = _stated(working, settings, "tail_cost"), treatment_years(cohort, settings)
    acute = settings.extrapolate == LIFE_TABLE and parts.edges[-1] < SHORT_TRIAL
    if acute:  # chance differences between the arms, times decades, would outweigh all else
        stated_cost = np.nan_to_num(stated_cost)
    costs = np.array([cost for _, _, cost in weighted])
    by_category = {name: category_cost(working, name) for name, _ in cohort.category_ledgers}

    surviving = weight * ~parts.dies
    counted = cohort.weights[:, None] * surviving
    spent = {name: counted * amounts for name, amounts in (by_category | {"": costs.mean(axis=0)}).items()}
    windows, changes = stable_intervals(cohort, parts.edges, spent, counted * lived, stops)
    late = surviving * windows[cohort.arm]
    yearly = _rate(working, late, costs, lived, stated_cost, "--tail-cost")
    dying, discounted = (
        weight * parts.dies * (parts.edges[:-1] > 0) * (not acute),
        (1 + parts.discount_cost) ** -parts.time[:, None],
    )
    no_estimate = np.where(np.bincount(cohort.arm, dying.any(axis=1)) > 1, np.nan, 0.0)

    def beyond_survivors(cost: Array) -> Array:
        """Less what survivors of the same arm cost in the same interval, for the time lived."""
        in_arm = np.eye(cohort.arm_count)[:, cohort.arm]
        rate = in_arm @ (counted * cost) / np.maximum(in_arm @ (counted * lived), 1e-300)
        return cost - rate[cohort.arm] * lived

    terminal = _rate(working, dying, np.array([*map(beyond_survivors, costs)]), discounted, no_estimate)
    whole = _arm_rates(working, late, costs.mean(axis=0), lived)
    scale = np.where(np.isnan(stated_cost), 1.0, stated_cost / np.where(whole, whole, np.inf))
    running = {name: scale * _arm_rates(working, late, cost, lived) for name, cost in by_category.items()}
    if settings.state_costs:
        yearly = replace(yearly, values=yearly.values + settings.state_costs[1])
    first_late = parts.edges[windows.argmax(axis=1)]
    seen_without = (first_late >= stops - TIME_TOLERANCE) & (cohort.cost.kind != "total")
    falls = ~seen_without & (np.isnan(stated_cost) | (stops > parts.edges[-1]))
    own = {name: falls & (rate[0] < _RARELY * rate) for name, rate in running.items()}
    stopping = np.sum([np.zeros(len(falls)), *(own[name] * (rate - rate[0]) for name, rate in running.items())], axis=0)
    reverts = falls & (stopping == 0)
    categories = {}
    for name, rate in running.items():
        of_dying = _arm_rates(working, dying, beyond_survivors(by_category[name]), discounted)
        categories[name] = np.array([rate, np.where(reverts | own[name], rate[0], rate), of_dying])
    changes = [change for change in changes if np.isnan(stated_cost[change.arm])]
    return LateRates(_utility(working, weighted, settings), yearly, terminal, reverts, stopping, categories, changes)


def _utility(working: WorkingModels, weighted: list[Weighted], settings: Settings) -> Rate:
    parts, stated = working.parts, _stated(working, settings, "tail_utility")
    if not parts.effect_is_years:
        late, effects = weighted[0][0] * late_intervals(parts.edges), np.array([effect for _, effect, _ in weighted])
        return _rate(working, late, effects, parts.years, stated, "--tail-utility")
    if settings.tail_utility:
        reason = "--state-utilities give the utility" if settings.state_utilities else "Life-years have no utility"
        raise InputError(f"{reason} past follow-up, so --tail-utility does not apply. Drop it, or name the QALYs.")
    return Rate.stated(np.full(len(stated), (settings.state_utilities or (1.0, 1.0))[1]), len(working.cohort))


def category_cost(working: WorkingModels, name: str) -> Array:
    """By interval. A blank takes its arm's mean for the interval."""
    cohort, parts = working.cohort, working.parts
    own = replace(cohort, cost=dict(cohort.category_ledgers)[name], effect=None)
    cost = partition(own, parts.edges, parts.discount_cost, parts.discount_effect).cost
    in_arm = np.eye(cohort.arm_count)[:, cohort.arm]
    usual = in_arm @ np.nan_to_num(cost) / np.maximum(in_arm @ (parts.seen & ~np.isnan(cost)), 1)
    return np.where(np.isnan(cost), usual[cohort.arm], cost)


def _stated(working: WorkingModels, settings: Settings, name: str) -> Array:
    given = by_arm(getattr(settings, name), working.cohort.arm_labels, flag(name))
    return np.array([given.get(arm, given.get(None, np.nan)) for arm in range(working.cohort.arm_count)])


def _arm_means(working: WorkingModels, values: Array) -> Array:
    """As if everyone had been in the arm."""
    cohort = working.cohort
    weight = cohort.weights / working.clipped(working.propensity)[np.arange(len(cohort)), cohort.arm]
    return np.bincount(cohort.arm, weight * values) / np.bincount(cohort.arm, weight)


def _arm_rates(working: WorkingModels, weight: Array, amounts: Array, exposures: Array) -> Array:
    amount, exposure = (_arm_means(working, (weight * each).sum(axis=1)) for each in (amounts, exposures))
    return amount / np.where(exposure > 0, exposure, np.inf)


def _rate(
    working: WorkingModels, weight: Array, amounts: Array, exposures: Array, stated: Array, option: str = ""
) -> Rate:
    """On the arm and baseline or, with no `option` to override it by, on the arm alone.

    Args:
        amounts: Shape (imputations, patients, intervals).
        stated: By arm; NaN where it is to be estimated.
    """
    cohort, estimated = working.cohort, np.isnan(stated)
    if not estimated.any():
        return Rate.stated(stated, len(cohort))
    amount, exposure = (weight * amounts).sum(axis=-1), (weight * exposures).sum(axis=1)
    too_few = estimated & (np.bincount(cohort.arm, exposure > 0) < FEWEST_FOLLOWED)
    if option and too_few.any():
        raise InputError(
            f"Arm '{cohort.arm_labels[too_few.argmax()]}' has too little late follow-up, apart from the first "
            f"interval, to say what later years are like. State it with {option}, or choose a narrower --width."
        )
    values = np.tile(_arm_rates(working, weight, amounts.mean(axis=0), exposures), (len(cohort), 1))
    if option:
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

"""What a year of life costs and is worth past follow-up, judged by the second half of follow-up."""

from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.arms import by_arm
from ceitr_core.columns.roles import flag
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.maximum_likelihood import Fitted, Problem, Terms
from ceitr_core.scores.aipw import Scorer
from ceitr_core.scores.sequential_regression import FEWEST_FOLLOWED
from ceitr_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Rate:
    """An amount for each patient and arm: `stated` where the user or the data fix it, and otherwise estimated.

    Attributes:
        stated: By arm; NaN where it is estimated.
        fitted, scale, limits: The linear model, the unit of its outcome, and the range that predictions keep to.
    """

    stated: Array
    fitted: Fitted | None = None
    scale: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)

    def values(self, patients: int) -> Array:
        """Shape (patients, arms)."""
        values = np.tile(self.stated, (patients, 1))
        for arm in np.flatnonzero(np.isnan(self.stated)).tolist() if self.fitted else ():
            values[:, arm] = np.clip(self.scale * self.fitted.at(arm)[0], *self.limits)  # type: ignore[union-attr]
        return values

    def change(self, directions: Array, arm: int, rows: Array) -> Array:
        """How `values` moves along each column of `directions` in the parameters, shape (rows, directions)."""
        if self.fitted is None or not np.isnan(self.stated[arm]):
            return np.zeros((len(rows), directions.shape[1]))
        return self.scale * self.fitted.at(arm, rows, directions)[0]


def late_intervals(edges: Array) -> Array:
    """Those that end in the second half, but never the first, which holds the up-front costs."""
    return (edges[1:] > edges[-1] / 2 * (1 + 1e-9)) & (edges[:-1] > 0)


def late_rates(scorer: Scorer, weighted: tuple[Array, Array, Array], settings: Settings) -> tuple[Rate, Rate, Rate]:
    """The effect of a year alive, its cost, and the further cost of a death.

    The first two are each patient's amount over their years, regressed on the arm and baseline. A stated yearly cost
    is taken to include the cost of dying.

    Args:
        weighted: From `Scorer.weighted_outcomes`.
    """
    cohort, parts, (weight, effect, cost) = scorer.cohort, scorer.parts, weighted
    late, lived = weight * late_intervals(parts.edges), parts.lived(parts.discount_cost)
    stated_utility, stated_cost = (_stated(scorer, settings, name) for name in ("tail_utility", "tail_cost"))
    if parts.effect_is_years and settings.tail_utility:
        raise InputError("The effect is life-years, which have no utility. Name the QALYs, or drop --tail-utility.")
    utility = Rate(np.ones(cohort.arm_count))
    if not parts.effect_is_years:
        utility = _rate(scorer, late * effect, late * parts.years, stated_utility, "--tail-utility")
    yearly = _rate(scorer, late * ~parts.dies * cost, late * ~parts.dies * lived, stated_cost, "--tail-cost")

    dying = weight * parts.dies * (parts.edges[:-1] > 0)
    beyond_yearly = cost - yearly.values(len(cohort))[np.arange(len(cohort)), cohort.arm, None] * lived
    at_death = dying * (1 + parts.discount_cost) ** -parts.time[:, None]
    estimable = np.isnan(stated_cost) & (np.bincount(cohort.arm, dying.any(axis=1)) > 1)
    return utility, yearly, _rate(scorer, dying * beyond_yearly, at_death, np.where(estimable, np.nan, 0.0))


def _stated(scorer: Scorer, settings: Settings, name: str) -> Array:
    given = by_arm(getattr(settings, name), scorer.cohort.arm_labels, flag(name))
    return np.array([given.get(arm, given.get(None, np.nan)) for arm in range(scorer.cohort.arm_count)])


def _rate(scorer: Scorer, amounts: Array, exposures: Array, stated: Array, option: str | None = None) -> Rate:
    """Weighted least squares of `Σ amounts / Σ exposures`. With no `option` to override it by, on the arm alone."""
    cohort, predictors = scorer.cohort, scorer.predictors
    exposure = exposures.sum(axis=1)
    seen = exposure > 0
    if not np.isnan(stated).any():
        return Rate(stated)
    too_few = np.isnan(stated) & (np.bincount(cohort.arm, seen) < FEWEST_FOLLOWED)
    if option and too_few.any():
        raise InputError(
            f"Arm '{cohort.arm_labels[too_few.argmax()]}' has too little late follow-up, apart from the first "
            f"interval, to say what later years are like. State it with {option}, or choose a narrower --width."
        )
    rate = np.divide(amounts.sum(axis=1), exposure, np.zeros(len(seen)), where=seen)
    weight = predictors.weight * exposure / exposure[seen].mean()
    by_arm_mean = np.bincount(cohort.arm, weight * rate) / np.maximum(np.bincount(cohort.arm, weight), 1e-12)
    scale = float(np.sqrt(np.average((rate - by_arm_mean[cohort.arm]) ** 2, weights=weight)))
    if scale <= 1e-9 * np.abs(by_arm_mean).max():
        return Rate(np.where(np.isnan(stated), by_arm_mean, stated))
    centre = np.average(rate, weights=weight) / scale

    def log_likelihood(rows: Array, location: Array) -> Array:
        return -((rate[rows] / scale - location) ** 2) / 2

    terms = (
        Terms.of(predictors, by_arm=False)
        if option
        else Terms(np.zeros((len(seen), 0)), np.zeros(0, bool), cohort.arm_count)
    )
    problem = Problem(log_likelihood, terms, cohort.arm, weight, (centre,))
    fitted, full = problem.fit(), replace(problem, terms=Terms.of(predictors, by_arm=True))
    if option and full.differs_by_arm(fitted):
        fitted = full.fit()
    return Rate(stated, fitted, scale, (rate[seen].min(), rate[seen].max()))

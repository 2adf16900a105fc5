"""The scores under a changed price. A price is linear in them, so no working model is refitted.

cost + extra cost + extra cost per year × years alive and on treatment + Σ percentage × category's cost
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.common import Array
from ceitr_core.extrapolation.projection import DEATHS, LATER_YEARS, TREATED_YEARS
from ceitr_core.fitting.prices import Prices
from ceitr_core.fitting.scoring import ScoredCohort, score_nearby
from ceitr_core.scores.outcomes import by_band
from ceitr_core.scores.partition import discounted_length, partition
from ceitr_core.settings import WHOLE_COST


def with_prices(scored: ScoredCohort, prices: Prices, jobs: int | None) -> ScoredCohort:
    """`scored` is at the recorded prices."""
    if prices == prices.as_recorded:
        return scored
    cost = scored.by_imputation.with_residual("cost") + np.append(prices.once, 0.0)
    if any(prices.yearly):
        cost += _by_patient(np.array(prices.yearly), scored.cohort.arm) * years_treated(scored, prices, jobs)
    for category, change in prices.scaled:
        cost += change * _category_cost(scored, category, jobs)
    return scored.with_scores(scored.by_imputation.replaced(cost=cost), prices, prices=prices)


def with_severity(scored: ScoredCohort, weight: float) -> ScoredCohort:
    """With every effect multiplied by the severity weight."""
    if weight == 1:
        return scored
    effect = weight * scored.by_imputation.with_residual("effect")
    return scored.with_scores(scored.by_imputation.replaced(effect=effect), weight, severity=weight)


def years_treated(scored: ScoredCohort, prices: Prices, jobs: int | None) -> Array:
    """The scores of the years alive and on treatment, as `Scores.with_residual` gives them, discounted as costs are."""
    observed, lifetime = scored.observed, scored.lifetime
    stops = np.minimum(prices.until, observed.parts.edges[-1])
    years = observed.kept_for_outcomes(("years", *stops), lambda: _observed_years(observed, stops, jobs))
    return years if lifetime is None else lifetime.stacked(years) + lifetime.scores(TREATED_YEARS)


def _observed_years(observed: ScoredCohort, stops: Array, jobs: int | None) -> Array:
    parts, effect = observed.parts, observed.by_imputation.with_residual("effect")
    if not parts.died.any():
        return np.broadcast_to(np.append(discounted_length(0.0, stops, parts.discount_cost), 0.0), effect.shape)
    throughout = (stops == parts.edges[-1]).all()
    if throughout and parts.effect_is_years and parts.discount_cost == parts.discount_effect:
        return effect

    def counting_years(cohort: Cohort) -> Cohort:
        years = np.minimum(cohort.time, stops[cohort.arm])
        ledger = None if throughout else Ledger("records", np.arange(len(years)), np.zeros(len(years)), years, years)
        return replace(cohort, effect=ledger, imputations=tuple(map(counting_years, cohort.imputations)))

    working = observed.working.of(counting_years(observed.cohort), discount_effect=parts.discount_cost)
    return score_nearby(observed, working, jobs).by_imputation.with_residual("effect")


def _category_cost(scored: ScoredCohort, category: str, jobs: int | None) -> Array:
    """One category's scores. In a tail, it goes on at its own late rate, with its own part of the cost of dying."""
    if category == WHOLE_COST:
        return scored.by_imputation.with_residual("cost")
    observed, lifetime = scored.observed, scored.lifetime
    own = observed.kept_for_outcomes("categories", lambda: _observed_categories(observed, jobs))[category]
    if lifetime is None:
        return own
    rates, arm = lifetime.tail.rates, observed.cohort.arm
    if category not in rates.categories:  # the progression states' stated costs are all that the others leave
        others = sum(_category_cost(scored, other, jobs) for other in rates.categories)
        return scored.by_imputation.with_residual("cost") - others
    amounts = dict(zip((TREATED_YEARS, LATER_YEARS, DEATHS), rates.categories[category], strict=True))
    return lifetime.stacked(own) + sum(_by_patient(each, arm) * lifetime.scores(k) for k, each in amounts.items())


def _by_patient(by_arm: Array, arm: Array) -> Array:
    """To multiply scores as `Scores.with_residual` gives them."""
    return np.column_stack([np.tile(by_arm, (len(arm), 1)), by_arm[arm]])


def scaled_amounts(observed: ScoredCohort, scaled: Sequence[tuple[str, float]]) -> Array | float:
    """What `Prices.scaled` adds to each patient's recorded cost, shape (patients, bands)."""
    cohort, parts, added = observed.cohort, observed.parts, []
    for category, change in scaled:
        if category == WHOLE_COST:
            added.append(change * observed.working.banded(np.arange(len(cohort)))[1])
        else:
            own = partition(_with_cost(cohort, category), parts.edges, parts.discount_cost, parts.discount_effect)
            blank = np.isnan(own.cost)
            usual = np.nansum(own.cost, axis=0) / np.maximum((own.seen & ~blank).sum(axis=0), 1)
            added.append(change * by_band(np.where(blank, usual, own.cost)))
    return np.sum(added, axis=0) if added else 0.0


def _with_cost(cohort: Cohort, category: str) -> Cohort:
    ledger: Ledger = dict(cohort.category_ledgers)[category]
    return replace(cohort, cost=ledger, imputations=tuple(_with_cost(copy, category) for copy in cohort.imputations))


def _observed_categories(observed: ScoredCohort, jobs: int | None) -> dict[str, Array]:
    """Each is scored as the cost is. What they then miss of the whole is shared out, so that they add up to it."""
    whole, by_category = observed.by_imputation.with_residual("cost"), {}
    for name, _ in observed.cohort.category_ledgers:
        working = observed.working.of(_with_cost(observed.cohort, name))
        by_category[name] = score_nearby(observed, working, jobs).by_imputation.with_residual("cost")
    gap = whole - np.sum(list(by_category.values()), axis=0)
    variances = {name: scores.var(axis=1).sum() for name, scores in by_category.items()}
    return {
        name: scores + gap * variances[name] / (sum(variances.values()) or np.inf)
        for name, scores in by_category.items()
    }

"""The scores under a changed price. A price is linear in them, so no working model is refitted.

cost + extra cost + extra cost per year × years alive and on treatment + Σ percentage × category's cost
"""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.arms import for_treated_arms
from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.cohort.timeline import treatment_years
from ceitr_core.columns.roles import flag
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.projection import DEATHS, LATER_YEARS, TREATED_YEARS
from ceitr_core.files.table import quoted
from ceitr_core.fitting.scoring import ScoredCohort, score_nearby
from ceitr_core.scores.outcomes import by_band
from ceitr_core.scores.partition import discounted_length, partition
from ceitr_core.settings import WHOLE_COST, Settings


def charges(cohort: Cohort, settings: Settings, name: str) -> Array:
    """The setting "extra_cost" or "extra_cost_per_year", by arm."""
    return for_treated_arms(getattr(settings, name), cohort.arm_labels, flag(name), 0.0)


def scaled_categories(cohort: Cohort, settings: Settings) -> dict[str, float]:
    """The change in each category, as a share of it."""
    known, found = [*dict(cohort.category_ledgers), WHOLE_COST], {}
    for name, percent in settings.scale_cost:
        same = [each for each in known if spaced(each) == spaced(name or WHOLE_COST)]
        same = same or [
            each for each in known if {*spaced(each).split()} - {"cost", "costs"} == {*spaced(name).split()}
        ]
        if not same:
            more = (
                "" if known[1:] else " To have categories, name the columns that add up to the cost with --cost-parts."
            )
            raise InputError(f"--scale-cost names '{name}', but it can take only {quoted(known, 20)}.{more}")
        found[same[0]] = percent / 100
    return found


def can_charge_yearly(cohort: Cohort, settings: Settings) -> bool:
    """Totals with no follow-up say nothing of time, unless the horizon states what they cover."""
    return not cohort.untimed or settings.horizon is not None


def years_treated(scored: ScoredCohort, settings: Settings) -> Array:
    """The scores of the years alive and on treatment, as `Scores.with_residual` gives them, discounted as costs are."""
    observed, lifetime = scored.observed, scored.lifetime
    stops = np.minimum(treatment_years(observed.cohort, settings), observed.parts.edges[-1])
    years = observed.cache.get(("years", *stops), lambda: _observed_years(observed, stops, settings.jobs))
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


def category_cost(scored: ScoredCohort, settings: Settings, category: str) -> Array:
    """One category's scores. In a tail, it goes on at its own late rate, with its own part of the cost of dying."""
    if category == WHOLE_COST:
        return scored.by_imputation.with_residual("cost")
    observed, lifetime = scored.observed, scored.lifetime
    own = observed.cache.get("categories", lambda: _observed_categories(observed, settings.jobs))[category]
    if lifetime is None:
        return own
    rates, arm = lifetime.tail.rates, observed.cohort.arm
    if category not in rates.categories:  # the progression states' stated costs are all that the others leave
        return scored.by_imputation.with_residual("cost") - sum(
            category_cost(scored, settings, c) for c in rates.categories
        )
    amounts = dict(zip((TREATED_YEARS, LATER_YEARS, DEATHS), rates.categories[category], strict=True))
    return lifetime.stacked(own) + sum(_by_patient(each, arm) * lifetime.scores(k) for k, each in amounts.items())


def _by_patient(by_arm: Array, arm: Array) -> Array:
    """To multiply scores as `Scores.with_residual` gives them."""
    return np.column_stack([np.tile(by_arm, (len(arm), 1)), by_arm[arm]])


def scaled_amounts(observed: ScoredCohort, settings: Settings) -> Array | float:
    """What `scale_cost` adds to each patient's recorded cost, shape (patients, bands)."""
    cohort, parts, added = observed.cohort, observed.parts, []
    for category, change in scaled_categories(cohort, settings).items():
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


def with_varying_price(scored: ScoredCohort, settings: Settings) -> ScoredCohort:
    """With the changes that differ from one patient to the next: the yearly charge, and the categories."""
    cohort = scored.cohort
    yearly, scaled = charges(cohort, settings, "extra_cost_per_year"), scaled_categories(cohort, settings)
    if not (yearly.any() or scaled):
        return scored
    cost = scored.by_imputation.with_residual("cost")
    if yearly.any():
        if not can_charge_yearly(cohort, settings):
            raise InputError(
                "--extra-cost-per-year needs each patient's years alive, and there is no follow-up time. Name it with "
                "--time and --event, or give the years that the totals cover with --horizon."
            )
        cost = cost + _by_patient(yearly, cohort.arm) * years_treated(scored, settings)
    for category, change in scaled.items():
        cost = cost + change * category_cost(scored, settings, category)
    return scored.with_scores(scored.by_imputation.replaced(cost=cost), scored.lifetime)


def with_one_off(scored: ScoredCohort, once: Array) -> ScoredCohort:
    scores = replace(scored.by_imputation, cost=scored.by_imputation.cost + once)
    return scored.with_scores(scores, scored.lifetime) if once.any() else scored


def with_severity(scored: ScoredCohort, settings: Settings) -> ScoredCohort:
    """With every effect multiplied by the severity weight."""
    if settings.severity_weight == 1:
        return scored
    effect = settings.severity_weight * scored.by_imputation.with_residual("effect")
    return scored.with_scores(scored.by_imputation.replaced(effect=effect), scored.lifetime)

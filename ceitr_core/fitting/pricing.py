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
from ceitr_core.fitting.year_scores import years_until
from ceitr_core.input_rows import UNIT_COST
from ceitr_core.scores.outcomes import by_band
from ceitr_core.scores.partition import discounted_length, partition
from ceitr_core.settings import WHOLE_COST


def with_prices(scored: ScoredCohort, prices: Prices, jobs: int | None) -> ScoredCohort:
    """`scored` is at the recorded prices. A unit cost that is drawn gets its steps here."""
    drawn = [each for each in scored.directions.inputs if each.kind == UNIT_COST]
    if prices == prices.as_recorded and not drawn:
        return scored
    cost = scored.by_imputation.with_residual("cost") + np.append(prices.once, 0.0)
    if any(prices.yearly):
        cost += _by_patient(np.array(prices.yearly), scored.cohort.arm) * years_treated(scored, prices, jobs)
    for category, change in prices.scaled:
        cost += change * category_scores(scored, category, jobs)
    for each in drawn:
        per_unit = (1 + dict(prices.scaled).get(each.whose, 0.0)) / each.value
        step = per_unit * category_scores(scored, each.whose, jobs)[: scored.copies].mean(axis=0)
        cost[scored.copies + scored.directions.places[each.name, 0]] += step
    return scored.with_scores(scored.by_imputation.replaced(cost=cost), prices, prices=prices)


def with_severity(scored: ScoredCohort, weight: float) -> ScoredCohort:
    """With every effect multiplied by the severity weight."""
    if weight == 1:
        return scored
    effect = weight * scored.by_imputation.with_residual("effect")
    return scored.with_scores(scored.by_imputation.replaced(effect=effect), weight, severity=weight)


def years_treated(scored: ScoredCohort, prices: Prices, jobs: int | None) -> Array:
    """The scores of the years alive and on treatment, as `Scores.with_residual` gives them, discounted as costs are."""
    years = scored.directions.stacked(years_until(scored.recorded, np.array(prices.until), jobs))
    return years + (scored.lifetime.years_priced(scored.directions) if scored.lifetime else 0.0)


def category_scores(scored: ScoredCohort, category: str, jobs: int | None) -> Array:
    """One category's scores. In a tail, it goes on at its own late rate, with its own part of the cost of dying."""
    whole, lifetime = scored.by_imputation.with_residual("cost"), scored.lifetime
    if category == WHOLE_COST:
        return whole
    observed = observed_categories(scored.recorded, jobs)
    if category not in observed:  # the stated costs are all that the others leave
        return whole - sum(category_scores(scored, other, jobs) for other in observed)
    found = scored.directions.stacked(observed[category])
    if lifetime is None or category not in lifetime.tail.rates.categories:
        return found
    for outcome, rate in zip(
        (TREATED_YEARS, LATER_YEARS, DEATHS), lifetime.tail.rates.categories[category], strict=True
    ):
        found = found + _by_patient(rate, scored.cohort.arm) * lifetime.scores(outcome, scored.directions)
    return found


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


def years_off_treatment(observed: ScoredCohort, until: Sequence[float]) -> Array:
    """The discounted years that each patient lived off treatment before `until` their arm stops: (patients, bands)."""
    cohort, parts = observed.cohort, observed.parts
    start, stop = (
        np.clip(each[:, None], parts.edges[:-1], parts.edges[1:])
        for each in (cohort.treated_until, np.minimum(parts.time, np.array(until)[cohort.arm]))
    )
    return by_band(parts.seen * discounted_length(start, np.maximum(start, stop), parts.discount_cost))


def _with_cost(cohort: Cohort, category: str) -> Cohort:
    ledger: Ledger = dict(cohort.category_ledgers)[category]
    return replace(cohort, cost=ledger, imputations=tuple(_with_cost(copy, category) for copy in cohort.imputations))


def observed_categories(recorded: ScoredCohort, jobs: int | None) -> dict[str, Array]:
    """Each is scored as the cost is, but is exactly 0 in an arm that never uses it.

    What they then miss of the whole is shared out, so that they add up to it.
    """

    def score() -> dict[str, Array]:
        cohort, by_category, variances = recorded.cohort, {}, {}
        for name, ledger in cohort.category_ledgers:
            used = np.bincount(cohort.arm[ledger.patient], np.abs(np.nan_to_num(ledger.amount)), cohort.arm_count) > 0
            scores = score_nearby(recorded, recorded.working.of(_with_cost(cohort, name)), jobs).by_imputation
            by_category[name] = scores.with_residual("cost") * _by_patient(used, cohort.arm)
            variances[name] = (by_category[name].var(axis=1).sum() + 1e-200) * _by_patient(used, cohort.arm)
        gap = recorded.by_imputation.with_residual("cost") - sum(by_category.values())
        in_all = np.maximum(sum(variances.values()), 1e-300)
        return {name: scores + gap * (variances[name] / in_all) for name, scores in by_category.items()}

    return recorded.kept_for_outcomes("categories", score)

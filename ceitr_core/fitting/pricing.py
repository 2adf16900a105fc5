"""The scores under a changed price. A price is linear in them, so no working model is refitted.

cost + extra cost + extra cost per year × years alive + Σ percentage × category's cost
"""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.arms import by_arm
from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.columns.roles import flag
from ceitr_core.columns.vocabulary import spaced
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.late_rates import late_intervals
from ceitr_core.extrapolation.tail import COST, YEARS
from ceitr_core.files.table import quoted
from ceitr_core.fitting.scoring import Scoring, score_nearby
from ceitr_core.scores.outcomes import by_band
from ceitr_core.scores.partition import discounted_length, partition
from ceitr_core.settings import Settings

WHOLE_COST = "all"


def charges(cohort: Cohort, settings: Settings, name: str) -> Array:
    """The setting "extra_cost" or "extra_cost_per_year", by arm. Of two arms, a bare amount is the treated one's."""
    option = flag(name)
    given = by_arm(getattr(settings, name), cohort.arm_labels, option)
    if None in given and cohort.arm_count > 2:
        raise InputError(
            f"With several arms, {option} must name one, such as '{cohort.arm_labels[1]}={given[None]:g}'."
        )
    return np.array([given.get(arm, 0.0) + (arm == 1) * given.get(None, 0.0) for arm in range(cohort.arm_count)])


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


def years_alive(scoring: Scoring, settings: Settings) -> Array:
    """The scores of the years alive, as `Scores.with_residual` gives them, discounted as costs are."""
    observed, lifetime = scoring.observed, scoring.lifetime
    years = observed.memo.get("years", lambda: _observed_years(observed, settings))
    return years if lifetime is None else lifetime.stacked(years) + lifetime.scores(YEARS)


def _observed_years(observed: Scoring, settings: Settings) -> Array:
    parts, effect = observed.parts, observed.by_imputation.with_residual("effect")
    if not parts.died.any():
        whole = discounted_length(0.0, parts.edges[-1], parts.discount_cost)
        return np.broadcast_to(np.append(np.full(observed.cohort.arm_count, whole), 0.0), effect.shape)
    if parts.effect_is_years and parts.discount_cost == parts.discount_effect:
        return effect
    copies = tuple(replace(copy, effect=None) for copy in observed.cohort.imputations)
    cohort = replace(observed.cohort, effect=None, imputations=copies)
    settings = replace(_same_partition(observed, settings), discount_effect=parts.discount_cost)
    return score_nearby(observed, settings, cohort=cohort).by_imputation.with_residual("effect")


def _same_partition(observed: Scoring, settings: Settings) -> Settings:
    """The default horizon follows the outcomes, so it is stated before those are changed."""
    return settings if observed.cohort.untimed else replace(settings, horizon=float(observed.parts.edges[-1]))


def category_cost(scoring: Scoring, settings: Settings, category: str) -> Array:
    """One category's scores. In a tail, it keeps the share of each arm's cost that it had in late follow-up."""
    if category == WHOLE_COST:
        return scoring.by_imputation.with_residual("cost")
    observed, lifetime = scoring.observed, scoring.lifetime
    own = observed.memo.get("categories", lambda: _observed_categories(observed, settings))[category]
    if lifetime is None:
        return own
    cohort, parts = observed.cohort, observed.parts
    costs = partition(_with_cost(cohort, category), parts.edges, parts.discount_cost, parts.discount_effect).cost
    late = cohort.weights[:, None] * late_intervals(parts.edges)
    part, whole = (np.bincount(cohort.arm, np.nansum(late * each, axis=1)) for each in (costs, parts.cost))
    share = part / np.where(whole, whole, np.inf)
    shares = np.column_stack([np.tile(share, (len(cohort), 1)), share[cohort.arm]])
    return lifetime.stacked(own) + shares * lifetime.scores(COST)


def scaled_amounts(observed: Scoring, settings: Settings) -> Array | float:
    """What `scale_cost` adds to each patient's recorded cost, shape (patients, bands)."""
    cohort, parts, added = observed.cohort, observed.parts, []
    for category, change in scaled_categories(cohort, settings).items():
        if category == WHOLE_COST:
            added.append(change * observed.scorer.banded(np.arange(len(cohort)))[1])
        else:
            own = partition(_with_cost(cohort, category), parts.edges, parts.discount_cost, parts.discount_effect)
            blank = np.isnan(own.cost)
            usual = np.nansum(own.cost, axis=0) / np.maximum((own.seen & ~blank).sum(axis=0), 1)
            added.append(change * by_band(np.where(blank, usual, own.cost)))
    return np.sum(added, axis=0) if added else 0.0


def _with_cost(cohort: Cohort, category: str) -> Cohort:
    ledger: Ledger = dict(cohort.category_ledgers)[category]
    return replace(cohort, cost=ledger, imputations=tuple(_with_cost(copy, category) for copy in cohort.imputations))


def _observed_categories(observed: Scoring, settings: Settings) -> dict[str, Array]:
    """Each is scored as the cost is. What they then miss of the whole is shared out, so that they add up to it."""
    settings, whole = _same_partition(observed, settings), observed.by_imputation.with_residual("cost")
    scored = {
        name: score_nearby(observed, settings, cohort=_with_cost(observed.cohort, name)).by_imputation.with_residual(
            "cost"
        )
        for name, _ in observed.cohort.category_ledgers
    }
    gap = whole - np.sum(list(scored.values()), axis=0)
    variances = {name: scores.var(axis=1).sum() for name, scores in scored.items()}
    return {
        name: scores + gap * variances[name] / (sum(variances.values()) or np.inf) for name, scores in scored.items()
    }


def with_varying_price(scoring: Scoring, settings: Settings) -> Scoring:
    """With the changes that differ from one patient to the next: the yearly charge, and the categories."""
    cohort = scoring.cohort
    yearly, scaled = charges(cohort, settings, "extra_cost_per_year"), scaled_categories(cohort, settings)
    if not (yearly.any() or scaled):
        return scoring
    cost = scoring.by_imputation.with_residual("cost")
    if yearly.any():
        if not can_charge_yearly(cohort, settings):
            raise InputError(
                "--extra-cost-per-year needs each patient's years alive, and there is no follow-up time. Name it with "
                "--time and --event, or give the years that the totals cover with --horizon."
            )
        by_patient = np.column_stack([np.tile(yearly, (len(cohort), 1)), yearly[cohort.arm]])
        cost = cost + by_patient * years_alive(scoring, settings)
    for category, change in scaled.items():
        cost = cost + change * category_cost(scoring, settings, category)
    return scoring.with_scores(scoring.by_imputation.replaced(cost=cost), scoring.lifetime)


def with_one_off(scoring: Scoring, once: Array) -> Scoring:
    scores = replace(scoring.by_imputation, cost=scoring.by_imputation.cost + once)
    return scoring.with_scores(scores, scoring.lifetime) if once.any() else scoring

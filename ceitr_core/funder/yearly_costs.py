"""What an option adds to costs in each of the first years after a patient starts, undiscounted and by category.

Within follow-up this is the partitioned estimator (Bang and Tsiatis, 2000), among the patients whom the option treats:
each interval's mean cost in an arm, weighted for the arm and for censoring. Later years come from the extrapolation.
"""

from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.cohort.timeline import recorded_boundaries
from ceitr_core.common import COST, Array
from ceitr_core.evaluation.diagnostics import treatment_weights
from ceitr_core.extrapolation.late_rates import category_cost
from ceitr_core.extrapolation.projection import DEATHS, LATER_YEARS, TREATED_YEARS
from ceitr_core.fitting.crossfit import CrossFit
from ceitr_core.fitting.lifetime_scores import undiscounted_until
from ceitr_core.fitting.prices import Prices
from ceitr_core.fitting.pricing import with_prices
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.fitting.tail_scores import Lifetime
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.scores.partition import partition
from ceitr_core.scores.stated_inputs import STATE_COSTS
from ceitr_core.settings import BUDGET_YEARS, WHOLE_COST

RECORDED, PRICE, RULE_COST = "recorded costs", "change of price", "applying the rule"
_YEAR_ENDS = np.arange(1.0, BUDGET_YEARS + 1)


@dataclass(frozen=True, eq=False)
class Spending:
    """The costs at the analysis's prices, undiscounted. Matrices have shape (patients, intervals) unless they say.

    Attributes:
        known: The weight of each amount: for the patient's arm and for censoring. After a death, it stays as it was.
        amounts: By category.
        in_year: The share of each interval that falls in each year, shape (intervals, years).
        discounting: What the analysis's discounting multiplies each arm's costs by, shape (arms, intervals).
        later: By category, the scores of the cost past follow-up, shape (patients, arms, years).
        rest: The scores of all the analysis's cost that is not in `amounts`, as `Bootstrap.means` takes them.
    """

    cohort: Cohort
    known: Array
    amounts: dict[str, Array]
    in_year: Array
    discounting: Array
    later: dict[str, Array]
    rest: Array

    @classmethod
    def of(cls, crossfit: CrossFit) -> "Spending":
        observed, cohort, prices = crossfit.scored.observed, crossfit.cohort, crossfit.prices
        edges, rates = _with_year_ends(cohort, observed.parts.edges), observed.parts
        kept_rate = cohort.cost.discounted_at * cohort.untimed  # with no timing, that cannot be taken back out
        working = observed.working.on(partition(cohort, edges, kept_rate, rates.discount_effect))
        parts, (weight, _, whole) = working.parts, working.weighted_outcomes()
        at_death = weight * parts.dies
        known = treatment_weights(observed)[:, None] * (weight + np.cumsum(at_death, axis=1) - at_death)

        recorded = {name: category_cost(working, name) for name, _ in cohort.category_ledgers}
        amounts = _priced(_adding_up(recorded, whole), prices)
        if any(prices.yearly):
            until = np.minimum(parts.time, np.array(prices.until)[cohort.arm])[:, None]
            on_treatment = parts.seen * np.clip(until - edges[:-1], 0, np.diff(edges))
            amounts[PRICE] = np.array(prices.yearly)[cohort.arm, None] * on_treatment

        in_arm = np.eye(cohort.arm_count)[:, cohort.arm]
        discounted = partition(cohort, edges, rates.discount_cost, rates.discount_effect)
        with_rate, without = (in_arm @ np.abs(np.nan_to_num(each.cost)) for each in (discounted, parts))
        usual = np.tile((1 + rates.discount_cost) ** -((edges[:-1] + edges[1:]) / 2), (cohort.arm_count, 1))
        in_year = np.diff(np.clip((np.append(0, _YEAR_ENDS) - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1))
        within = with_prices(observed, prices.without_one_off, crossfit.settings.jobs).scores.cost
        rest = crossfit.scored.by_imputation.cost - within
        return cls(
            cohort,
            known,
            amounts,
            in_year,
            np.divide(with_rate, without, usual, where=without > 0),
            _later(crossfit),
            rest,
        )

    def under(self, arm: int, group: Array) -> tuple[dict[str, Array], Array]:
        """Scores whose means in a group are its costs if given an arm. `group` is each patient's weight in it.

        Returns each category's by year, shape (patients, years), and those of the discounted cost within follow-up.
        """
        known = self.known * (self.cohort.arm == arm)[:, None]
        followed = group @ known / group.sum()
        # Where nobody in the group was followed, the whole arm stands in for it.
        counted = known * np.where(followed > 0, group[:, None], self.cohort.weights[:, None])
        by_year, whole = {}, np.zeros(len(group))
        for name, amounts in self.amounts.items():
            mean = (counted * amounts).sum(axis=0) / np.maximum(counted.sum(axis=0), 1e-300)
            scores = mean + known * (amounts - mean) / np.where(followed > 0, followed, np.inf)
            by_year[name] = scores @ self.in_year + (self.later[name][:, arm] if self.later else 0.0)
            whole += scores @ self.discounting[arm]
        return by_year, whole


def yearly_costs(crossfit: CrossFit, options: Options, option: int, bootstrap: Bootstrap) -> dict[str, Array]:
    """By category: the option's incremental cost per eligible patient, shape (1 + resamples, years).

    Each figure is then moved by its regression on the same method's cost over the whole horizon, until that equals the
    cost in `options`. So the years add up to what the other views say, and gain from their adjustment for covariates.
    """
    spending, strategy = crossfit.scored.kept("spending", lambda: Spending.of(crossfit)), options.strategies[option]
    weights = np.ones(len(crossfit.cohort)) if bootstrap.weights is None else bootstrap.weights
    by_year = np.zeros((len(weights), len(spending.amounts) * BUDGET_YEARS))
    whole = np.zeros((*spending.rest.shape[:2], 1))
    for arm in (1 + np.flatnonzero(strategy.shares[1:])).tolist():
        inside = strategy.given == arm if (strategy.given == arm).any() else np.ones(len(weights), dtype=bool)
        group, share = weights * inside, strategy.shares[arm]
        (treated, total), (untreated, without) = (spending.under(each, group) for each in (arm, REFERENCE))
        by_year += share * _of_group(np.hstack([treated[name] - untreated[name] for name in treated]), inside, weights)
        rest = spending.rest[..., arm] - spending.rest[..., REFERENCE]
        whole += share * _of_group((total - without + rest)[..., None], inside, weights)

    rule_cost = crossfit.settings.rule_cost * bool(np.ptp(strategy.given))
    means, own = bootstrap.means(by_year), bootstrap.means(whole)[:, 0] + rule_cost
    if (spread := own[1:].std()) > 1e-9 * np.abs(options.cost[0]).max():
        slopes = (own[1:] - own[0]) @ (means[1:] - means[0]) / (len(own) - 1) / spread**2
        means += np.outer(options.cost[:, option] - options.cost[:, REFERENCE] - own, slopes)
    found = dict(zip(spending.amounts, np.hsplit(means, len(spending.amounts)), strict=True))
    for name, once in ((PRICE, strategy.shares[1:] @ crossfit.one_off[:, COST]), (RULE_COST, rule_cost)):
        if once:
            found[name] = found.get(name, np.zeros((len(means), BUDGET_YEARS))) + once * (_YEAR_ENDS == 1)
    return found


def _of_group(scores: Array, inside: Array, weights: Array) -> Array:
    """Columns whose mean over everyone is that of `scores` in a group, whatever its size in a resample."""
    mean = np.average(scores, axis=-2, weights=weights * inside, keepdims=True)
    return mean + (inside / np.average(inside, weights=weights))[:, None] * (scores - mean)


def _with_year_ends(cohort: Cohort, edges: Array) -> Array:
    """The partition, cut at each year's end or, if the records cannot be, at their boundaries on either side."""
    cuts, boundaries = _YEAR_ENDS[: 0 if cohort.untimed else None], recorded_boundaries(cohort)
    if boundaries is not None:
        after = np.searchsorted(boundaries, cuts - TIME_TOLERANCE)
        before = np.searchsorted(boundaries, cuts + TIME_TOLERANCE) - 1
        cuts = boundaries[np.minimum(np.append(before, after), len(boundaries) - 1)]
    return np.union1d(edges, cuts[(cuts < edges[-1]) & (np.abs(cuts[:, None] - edges).min(axis=1) > 1e-3)])


def _adding_up(categories: dict[str, Array], whole: Array) -> dict[str, Array]:
    """What the categories miss of the whole, which comes from predicting blanks, is shared out by their sizes."""
    sizes = np.array([np.abs(each).mean(axis=0) + 1e-300 for each in categories.values()])
    missed = whole - sum(categories.values())
    shared = {
        name: each + missed * size / sizes.sum(axis=0)
        for (name, each), size in zip(categories.items(), sizes, strict=True)
    }
    return shared or {RECORDED: whole}


def _priced(categories: dict[str, Array], prices: Prices) -> dict[str, Array]:
    scaled = dict(prices.scaled)
    return {name: (1 + scaled.get(WHOLE_COST, 0.0) + scaled.get(name, 0.0)) * each for name, each in categories.items()}


def _later(crossfit: CrossFit) -> dict[str, Array]:
    """`Spending.later`: the cost up to each year's end, less that up to the one before."""
    observed, lifetime = crossfit.scored.observed, crossfit.scored.lifetime
    if lifetime is None or lifetime.tail.projector.start >= BUDGET_YEARS:
        return {}
    projector = lifetime.tail.projector
    ends = np.minimum(_YEAR_ENDS, projector.horizon)
    so_far = {
        end: _tail_costs(crossfit, undiscounted_until(observed, lifetime, end))
        for end in {*ends[ends > projector.start + TIME_TOLERANCE].tolist(), ends[-1]}
    }
    return {
        name: np.diff(np.dstack([so_far[end][name] if end in so_far else 0 * last for end in ends]), prepend=0.0)
        for name, last in so_far[ends[-1]].items()
    }


def _tail_costs(crossfit: CrossFit, lifetime: Lifetime) -> dict[str, Array]:
    """By category, the scores of the cost past follow-up, shape (patients, arms)."""
    scores = {k: lifetime.scores(k).mean(axis=0)[:, :-1] for k in (COST, TREATED_YEARS, LATER_YEARS, DEATHS)}
    categories = {
        name: on_treatment * scores[TREATED_YEARS] + after * scores[LATER_YEARS] + dying * scores[DEATHS]
        for name, (on_treatment, after, dying) in lifetime.tail.rates.categories.items()
    }
    if STATE_COSTS in dict(crossfit.cohort.category_ledgers):
        categories[STATE_COSTS] = scores[COST] - sum(categories.values())
    found = _priced(_adding_up(categories, scores[COST]), crossfit.prices)
    return found | {PRICE: np.array(crossfit.prices.yearly) * scores[TREATED_YEARS]}

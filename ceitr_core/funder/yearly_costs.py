"""What an option adds to costs in each of the first years after a patient starts, undiscounted and by category.

For the whole study, this is the partitioned estimator (Bang and Tsiatis, 2000): each interval's mean cost in an arm,
weighted for the arm and for censoring. Later years come from the extrapolation. A group or a target differs from that
by what its fitted survival and rates say, because its own yearly means would be mostly noise.
"""

from dataclasses import dataclass, replace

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
from ceitr_core.fitting.review_scores import AtReview, Plan
from ceitr_core.fitting.tail_scores import Lifetime
from ceitr_core.input_rows import DYING, YEARLY_COST
from ceitr_core.policy.options import Options
from ceitr_core.policy.population import Population
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.scores.partition import partition
from ceitr_core.scores.stated_years import STATED_COSTS
from ceitr_core.settings import BUDGET_YEARS, WHOLE_COST

RECORDED, PRICE, RULE_COST = "recorded costs", "change of price", "applying the rule"
_YEAR_ENDS = np.arange(1.0, BUDGET_YEARS + 1)


@dataclass(frozen=True, eq=False)
class Spending:
    """The costs at the analysis's prices, undiscounted. Matrices have shape (patients, intervals) unless they say.

    Attributes:
        edges: The intervals' cut points, in years.
        known: The weight of each amount: for the patient's arm and for censoring. After a death, it stays as it was.
        amounts: By category.
        on_treatment: The years alive and on treatment.
        in_year: The share of each interval that falls in each year, shape (intervals, years).
        discounting: What the analysis's discounting multiplies each arm's costs by, shape (arms, intervals).
        later: By category, the stacked scores of the cost past follow-up, shape (…, patients, arms, years).
        rest: The stacked scores of all the analysis's cost that is not in `amounts` or a one-off charge.
    """

    cohort: Cohort
    edges: Array
    known: Array
    amounts: dict[str, Array]
    on_treatment: Array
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
        in_arm, later = np.eye(cohort.arm_count)[:, cohort.arm], _later(crossfit)
        sizes = {name: (in_arm @ np.abs(each))[cohort.arm] for name, each in recorded.items()}
        amounts = _priced(_adding_up(recorded, whole, sizes), prices)
        until = np.min([parts.time, np.array(prices.until)[cohort.arm], cohort.treated_until], axis=0)[:, None]
        on_treatment = parts.seen * np.clip(until - edges[:-1], 0, np.diff(edges))
        if any(prices.yearly):
            amounts[PRICE] = np.array(prices.yearly)[cohort.arm, None] * on_treatment
        amounts |= {name: 0 * whole for name in later if name not in amounts}

        discounted = partition(cohort, edges, rates.discount_cost, rates.discount_effect)
        with_rate, without = (in_arm @ np.abs(np.nan_to_num(each.cost)) for each in (discounted, parts))
        usual = np.tile((1 + rates.discount_cost) ** -((edges[:-1] + edges[1:]) / 2), (cohort.arm_count, 1))
        in_year = np.diff(np.clip((np.append(0, _YEAR_ENDS) - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1))
        within = with_prices(observed, prices.without_one_off, crossfit.settings.jobs).scores.cost
        rest = crossfit.priced.by_imputation.cost - within
        return cls(
            cohort,
            edges,
            known,
            amounts,
            on_treatment,
            in_year,
            np.divide(with_rate, without, usual, where=without > 0),
            later,
            rest,
        )

    def following(self, plan: Plan, at_review: AtReview) -> "Spending":
        """With treatment stopped by a plan: by weighting those who followed it or, if nobody stopped, as assumed."""
        after = np.clip((self.edges[1:] - at_review.review.years) / np.diff(self.edges), 0, 1)
        if plan.benefit_lost is None:
            return replace(self, known=self.known * np.where(after > 0, at_review.following(plan)[:, None], 1.0))
        is_control = self.cohort.arm == REFERENCE
        share = plan.stopped_share * np.where(is_control, at_review.survival_ratio, 1.0)
        stops = share * is_control
        stops[at_review.rows] = ~plan.goes_on
        own, other = 1 - np.outer(stops, after), 1 - plan.benefit_lost * np.outer(share, after)
        saved = *plan.own_costs, PRICE
        amounts = {name: each * (own if name in saved else other) for name, each in self.amounts.items()}
        if plan.own_price:  # it is taken to be in the largest recorded category
            largest = max(amounts, key=lambda name: (name != PRICE, self.amounts[name][~is_control].sum()))
            amounts[largest] += plan.own_price * self.on_treatment * ~is_control[:, None] * (own - other)
        return replace(self, amounts=amounts)

    def under(self, arm: int) -> tuple[Array, Array]:
        """Scores whose means are the study's costs if all were given an arm, stacked as `Bootstrap.means` takes them.

        Returns those of each category and year, shape (…, patients, categories × years), and of the discounted whole.
        """
        known, weights = self.known * (self.cohort.arm == arm)[:, None], self.cohort.weights
        followed = np.maximum(self.cohort.mean(known), 1e-300)
        by_year, whole = [], self.rest[..., arm]
        for name, amounts in self.amounts.items():
            mean = weights @ (known * amounts) / weights.sum() / followed
            scores = mean + known * (amounts - mean) / followed
            later = self.later[name][:, :, arm] if name in self.later else np.zeros((len(whole), 1, 1))
            by_year.append(scores @ self.in_year + later)
            whole = whole + scores @ self.discounting[arm]
        return np.concatenate(by_year, axis=-1), whole


def yearly_costs(population: Population, options: Options, option: int) -> dict[str, Array]:
    """By category: the option's incremental cost per eligible patient, shape (1 + draws, years).

    Each figure is last moved by its regression on the same method's cost over the whole horizon, until that equals the
    cost in `options`. So the years add up to what the other views say, and gain from their adjustment for covariates.
    """
    held_out, strategy = population.held_out, options.strategies[option]
    crossfit, (values, weights, given) = held_out.crossfit, population.patients(strategy)
    spending = crossfit.scored.kept("spending", lambda: Spending.of(crossfit))
    assessing, plan = crossfit.settings.rule_cost * strategy.tailors * (_YEAR_ENDS == 1), strategy.review
    rule_cost = assessing.sum()
    if plan:
        at_review = AtReview.of(held_out)
        spending = spending.following(plan, at_review)
        assessed = strategy.treated_share * at_review.assessed(plan)
        assessing += crossfit.settings.rule_cost * assessed * (np.ceil(at_review.review.years) == _YEAR_ENDS)
        rule_cost += at_review.cost_of_assessing * assessed

    def in_study(arm: int) -> list[Array]:
        def resampled() -> list[Array]:
            by_year, whole = spending.under(arm)
            means = held_out.bootstrap.means(np.concatenate([by_year, whole[..., None]], axis=-1))
            return [means[:, :-1].reshape(len(means), -1, BUDGET_YEARS), means[:, -1]]

        return crossfit.scored.kept(("spending", arm, plan and plan.key, held_out.settings.bootstrap), resampled)

    discount = (1 + crossfit.settings.discount_cost) ** (0.5 - _YEAR_ENDS)
    means, own = 0 * in_study(REFERENCE)[0], np.full(len(options.cost), rule_cost)
    for arm in (1 + np.flatnonzero(strategy.shares[1:])).tolist():
        apart = _Apart.of(population, values, weights * (given == arm))
        for each, share in ((arm, strategy.shares[arm]), (REFERENCE, -strategy.shares[arm])):
            by_year, whole = in_study(each)
            if apart:
                moved = apart.applied(by_year, each, list(spending.amounts)) - by_year
                by_year, whole = by_year + moved, whole + apart.whole[each] + (moved - moved[0]).sum(axis=1) @ discount
            means, own = means + share * by_year, own + share * whole
    if (spread := own[1:].std()) > 1e-9 * np.abs(options.cost[0]).max():
        slopes = np.tensordot(own[1:] - own[0], means[1:] - means[0], 1) / (len(own) - 1) / spread**2
        means += np.multiply.outer(
            options.cost[:, option]
            - options.cost[:, REFERENCE]
            - own
            - strategy.shares[1:] @ crossfit.one_off[:, COST],
            slopes,
        )
    found = dict(zip(spending.amounts, means.swapaxes(0, 1), strict=True))
    for name, once in (
        (PRICE, strategy.shares[1:] @ crossfit.one_off[:, COST] * (_YEAR_ENDS == 1)),
        (RULE_COST, assessing),
    ):
        if once.any():
            found[name] = found.get(name, np.zeros((len(means), BUDGET_YEARS))) + once
    return found


@dataclass(frozen=True, eq=False)
class _Apart:
    """How the benefit model has some patients differ from the whole study, under each arm.

    Attributes:
        alive, cost: In each year: their years alive as a ratio, and their cost as a difference. Shape (arms, years).
        whole: The difference in their discounted cost over the horizon.
    """

    alive: Array
    cost: Array
    whole: Array

    @classmethod
    def of(cls, population: Population, values: Array, weights: Array) -> "_Apart | None":
        """None if they are the study's own patients, or nobody."""
        study, everyone = population.expectation.drawn.calibrated, population.expectation.cohort.weights
        if not weights.any() or (values is study.values and np.array_equal(weights, everyone)):
            return None
        (alive, cost, whole), (usual_alive, usual_cost, usual) = (
            study.model.by_year(rows, shares, _YEAR_ENDS)
            for rows, shares in ((values, weights), (study.values, everyone))
        )
        return cls(
            np.divide(alive, usual_alive, np.ones(alive.shape), where=usual_alive > 0), cost - usual_cost, whole - usual
        )

    def applied(self, by_year: Array, arm: int, categories: list[str]) -> Array:
        """To the study's costs, shape (1 + draws, categories, years).

        Costs go with the years alive, apart from the first year's recorded ones, which are mostly up front. What the
        model expects beyond that is put in the categories that vary.
        """
        is_price = np.equal(categories, PRICE)[:, None]
        scaled = by_year * np.where(is_price | (_YEAR_ENDS > 1), self.alive[arm], 1.0)
        varies = (by_year[1:].var(axis=0) + 1e-12 * by_year[0] ** 2) * ~is_price
        left = self.cost[arm] - (scaled - by_year)[0].sum(axis=0)
        return scaled + left * varies / np.maximum(varies.sum(axis=0), 1e-300)


def _with_year_ends(cohort: Cohort, edges: Array) -> Array:
    """The partition, cut at each year's end or, if the records cannot be, at their boundaries on either side."""
    cuts, boundaries = _YEAR_ENDS[: 0 if cohort.untimed else None], recorded_boundaries(cohort)
    if boundaries is not None:
        after = np.searchsorted(boundaries, cuts - TIME_TOLERANCE)
        before = np.searchsorted(boundaries, cuts + TIME_TOLERANCE) - 1
        cuts = boundaries[np.minimum(np.append(before, after), len(boundaries) - 1)]
    return np.union1d(edges, cuts[(cuts < edges[-1]) & (np.abs(cuts[:, None] - edges).min(axis=1) > 1e-3)])


def _adding_up(categories: dict[str, Array], whole: Array, sizes: dict[str, Array]) -> dict[str, Array]:
    """What the categories miss of the whole, as from predicting blanks, is shared out by their `sizes`."""
    missed, in_all = whole - sum(categories.values()), np.maximum(sum(sizes.values()), 1e-300)
    return {name: each + missed * sizes[name] / in_all for name, each in categories.items()} or {RECORDED: whole}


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
        end: _tail_costs(crossfit, undiscounted_until(observed, crossfit.settings, lifetime, end))
        for end in {*ends[ends > projector.start + TIME_TOLERANCE].tolist(), ends[-1]}
    }
    return {
        name: np.diff(np.stack([so_far[end][name] if end in so_far else 0 * last for end in ends], -1), prepend=0.0)
        for name, last in so_far[ends[-1]].items()
        if np.abs(last).max() > 1e-9 * max(np.abs(each).max() for each in so_far[ends[-1]].values())
    }


def _tail_costs(crossfit: CrossFit, lifetime: Lifetime) -> dict[str, Array]:
    """By category, the scores of the cost past follow-up, stacked; shape (…, patients, arms)."""
    directions, rates = crossfit.scored.directions, lifetime.tail.rates.categories
    whole, *years = (lifetime.scores(k, directions)[..., :-1] for k in (COST, TREATED_YEARS, LATER_YEARS, DEATHS))
    categories = {name: np.einsum("ka,k...a->...a", own, years) for name, own in rates.items()}
    if any(each.kind in (YEARLY_COST, DYING) for each in lifetime.tail.inputs):
        categories[STATED_COSTS] = whole - sum(categories.values())
    else:
        categories = _adding_up(categories, whole, {name: np.abs(own).sum(axis=0) for name, own in rates.items()})
    price = np.array(crossfit.prices.yearly) * lifetime.years_priced(directions)[..., :-1]
    return _priced(categories, crossfit.prices) | {PRICE: price}

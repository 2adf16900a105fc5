"""The patients for whom the decision is made, cut into groups. Every view of the decision is arithmetic on these.

    option's mean = the reference arm's mean + Σ_g share_g × increment[g, the arm that it gives g]

This is stratified cost-effectiveness analysis (Coyle, Buxton and O'Brien, 2003), with strata that are learned.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.evaluation.estimates import without_rounding
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.resampling import Bootstrap, centred
from ceitr_core.fitting.review_scores import AtReview
from ceitr_core.policy.options import Options, expected, with_review
from ceitr_core.policy.strategies import CRITERIA, REFERENCE, Grouping, Strategy, each_arm
from ceitr_core.rules.benefits import for_every_arm, nmb_of

FEWEST_DRAWN = 15
"""Of a group's patients. Far fewer serve than for a lone subgroup, because the groups are made to add up."""


class Population:
    """The study's own patients. Its options are at the `expectation`'s willingness to pay, which changes nothing else.

    Attributes:
        weights, bootstrap: How much each of the study's patients counts for this population, and their resamples.
        by_review: What a review is predicted to add to each patient's contrasts, if treatment includes one.
    """

    def __init__(self, expectation: Expectation) -> None:
        self.expectation, self.held_out = expectation, expectation.held_out
        self.weights: Array = expectation.cohort.weights
        self.bootstrap: Bootstrap = self.held_out.bootstrap
        self.by_review: Array = np.zeros((len(self.weights), 1, 1))

    @cached_property
    def arms(self) -> Options:
        """Each arm for everyone."""
        return Options(self.held_out.settings.wtp, each_arm(self.held_out.cohort), *self.held_out.arm_means)

    @property
    def increments(self) -> Array:
        """The `arms`' effect and cost over the reference, shape (1 + draws, arms, 2)."""
        arms = np.stack([self.arms.effect, self.arms.cost], axis=-1)
        return arms - arms[:, [REFERENCE]]

    def grouping(self, count: int, study: Array, of_values: Callable[[Array], Array]) -> Grouping:
        """`of_values` gives any patients' groups, from their values of every covariate."""
        return Grouping(count, study, study)

    def groups(self, grouping: Grouping) -> "Groups":
        """The model's means, all moved alike in each draw so that they add up to the arms' own increments."""
        shares, means = self.shares_and_means(grouping)
        means = for_every_arm(means)
        means += (self.increments - np.einsum("dg,dgak->dak", shares, means))[:, None]
        return Groups(self, grouping, shares, without_rounding(centred(means), self.held_out.outcome_sizes))

    def shares_and_means(self, grouping: Grouping) -> tuple[Array, Array]:
        """Shapes (1 + draws, groups) and (1 + draws, groups, arms − 1, 2)."""
        members, expectation = np.eye(grouping.count)[grouping.study], self.expectation
        means = [
            expectation.mean_of(weights if weights.any() else expectation.weights, fewest=FEWEST_DRAWN)
            for weights in members[expectation.rows].T * self.weights[expectation.rows]
        ]
        return self.bootstrap.means(members), np.stack(means, axis=1)

    def added(self, rule: Strategy, of_values: Callable[[Array], Array]) -> Options:
        """The arms and a rule that was not learned here. `of_values` gives any patients' arms."""
        return self.valued(rule)

    def valued(self, rule: Strategy) -> Options:
        """The arms and a rule, which may come from another analysis of the same study."""
        if rule.review:
            return with_review(self.held_out, rule)
        if rule.grouping and rule.kind == CRITERIA:
            return self.groups(replace(rule.grouping, made=rule.grouping.study)).option(np.array(rule.choice), rule)
        return expected(self.expectation, rule)

    def revalued(self, options: Options) -> Options:
        """The same strategies, held fixed."""
        return self.arms.with_rules_of(map(self.valued, options.rules))

    def patients(self, strategy: Strategy) -> tuple[Array, Array, Array]:
        """Its patients' covariates, as the model takes them; their weights; and the arms that they start on."""
        return self.expectation.drawn.calibrated.values, self.weights, strategy.starts

    def input_slopes(self, options: Options) -> Array:
        """How each option's mean effect and cost move along the inputs' directions: (those, options, 2)."""
        steps, patients = self.held_out.crossfit.scored.input_steps, np.arange(len(self.weights))

        def own(strategy: Strategy) -> Array:
            if not (strategy.review and len(steps)):
                return steps[:, patients, strategy.starts]
            scores = AtReview.of(self.held_out).scores(strategy.review)
            return np.where(strategy.starts[:, None], scores[1:] - scores[0], steps[:, :, REFERENCE])

        return np.einsum("odpk,p->dok", [*map(own, options.strategies)], self.weights / self.weights.sum())

    def at_means(self, options: Options) -> Options:
        """With every input at its mean, so that the draws differ only by what the trial leaves uncertain."""
        if not self.held_out.input_moves.size:
            return options
        moved = np.tensordot(self.held_out.input_moves, self.input_slopes(options), 1)
        return replace(options, effect=options.effect - moved[..., EFFECT], cost=options.cost - moved[..., COST])

    def checked(self, held_out: Options) -> Options:
        """Options on the study's held-out patients, as a check for this population."""
        return held_out


@dataclass(frozen=True, eq=False)
class Groups:
    """Attributes:
    shares: Of the population, shape (1 + draws, groups). A target may have nobody in a group.
    means: Each arm's effect and cost over the reference, per member; shape (1 + draws, groups, arms, 2).
    """

    population: Population
    grouping: Grouping
    shares: Array
    means: Array

    @cached_property
    def totals(self) -> Array:
        """The same per patient of the whole population. They add up to the arms' increments."""
        totals = self.shares[..., None, None] * self.means
        missed = self.population.increments - totals.sum(axis=1)  # by centring
        return centred(totals + self.shares[0, :, None, None] * missed[:, None])

    def to_choose_by(self, wtp: float) -> Array:
        """Each group's expected total NMB, shape (groups, arms). An empty group counts a little, to break ties."""
        return np.maximum(self.shares[0], 1e-9)[:, None] * nmb_of(self.means[0], wtp)

    def arm_shares(self, choices: Array) -> Array:
        """From shape (..., groups) to the share who get each arm, (..., arms)."""
        shares = self.shares[0] @ np.eye(self.means.shape[2])[choices]
        return shares / shares.sum(axis=-1, keepdims=True)

    def cost_of_applying(self, choices: Array) -> Array:
        return self.population.held_out.settings.rule_cost * (np.count_nonzero(self.arm_shares(choices), axis=-1) > 1)

    def option(self, choice: Array, like: Strategy | None = None) -> Options:
        """The arms, and giving each group its arm in `choice`. It is the advice, unless it is `like` another rule."""
        arms, given, shares = self.population.arms, choice[self.grouping.study], self.arm_shares(choice)
        rule = replace(like or Strategy("rule", CRITERIA, given, shares), starts=given, shares=shares)
        rule = replace(rule, grouping=self.grouping, choice=tuple(choice.tolist()))
        extra = self.totals[:, np.arange(len(choice)), choice].sum(axis=1)
        effect, cost = arms.effect[:, REFERENCE] + extra[:, EFFECT], arms.cost[:, REFERENCE] + extra[:, COST]
        effect, cost = np.column_stack([arms.effect, effect]), np.column_stack([arms.cost, cost])
        cost[:, -1] += self.cost_of_applying(choice)
        return Options(arms.wtp, (*arms.strategies, rule), effect, cost)

    def together(self, members: Array) -> Array:
        """The `means` of some groups taken as one, shape (1 + draws, arms, 2)."""
        shares = self.shares[0] * members
        return np.einsum("g,dgak->dak", shares / shares.sum(), self.means)

"""What each arm adds for a set of patients. Every subgroup's figures come from here, however the set was chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.evaluation.estimates import Estimate, chance_of_best, wald_p, without_rounding
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.economics import increment_row
from ceitr_core.rules.benefits import with_reference


@dataclass(frozen=True, eq=False)
class Group:
    """The `members` of the study. `expectation` must know the covariates that define them (`Expectation.knowing`).

    `expected` and `held_out` hold the mean "cost", "effect" and "nmb" per member over the reference, each of shape
    (1 + draws, arms). Weighted by their shares, a group's estimates and the other patients' add up to everyone's.
    """

    expectation: Expectation
    members: Array

    @property
    def share(self) -> float:
        return float(self.expectation.cohort.mean(self.members))

    @cached_property
    def held_out(self) -> dict[str, Array]:
        """From the held-out scores, which assume no model."""
        return self._by_measure(scored(self.expectation.held_out, self.members))

    @cached_property
    def expected(self) -> dict[str, Array]:
        """Under the posterior.

        Its draws are of a sample of the patients, so two sides would add up only nearly. The larger side's estimate is
        therefore what the smaller leaves of the whole, as it is in a rule's value (`Expectation.total`).
        """
        members, held_out, weights = self.members, self.expectation.held_out, self.expectation.cohort.weights
        means, inside, outside = self._modelled(members), weights @ members, weights @ ~members
        is_larger = inside > outside or (inside == outside and members[0])  # of equal sides, the first patient's
        if is_larger:
            others = 0.0 if members.all() else (1 - self.share) * self._modelled(~members)[0]
            means = means + ((held_out.increments[0] - others) / self.share - means[0])
        return self._by_measure(without_rounding(means, held_out.outcome_sizes))

    def _modelled(self, members: Array) -> Array:
        """The sample of a large cohort can miss a rare group, which then has only its scores."""
        means = self.expectation.within(members)
        return scored(self.expectation.held_out, members) if np.isnan(means).all() else means

    def _by_measure(self, contrasts: Array) -> dict[str, Array]:
        cost, effect = with_reference(contrasts[..., COST]), with_reference(contrasts[..., EFFECT])
        return {"cost": cost, "effect": effect, "nmb": self.expectation.held_out.settings.wtp * effect - cost}

    @property
    def probabilities(self) -> Array:
        """That each arm is the best for the group as a whole, shape (arms,)."""
        return chance_of_best(self.expected["nmb"][1:])

    @cached_property
    def others(self) -> "Group":
        return replace(self, members=~self.members)

    def interaction(self, measure: str, arm: int) -> float:
        """The p-value of the difference between its held-out increment and the other patients'."""
        gap = self.held_out[measure][:, arm] - self.others.held_out[measure][:, arm]
        return wald_p(gap[0], np.nanstd(gap[1:]))

    def lead(self, arm: int, against: int) -> Estimate:
        """One arm's expected NMB over another's."""
        return Estimate.of(self.expected["nmb"][:, arm] - self.expected["nmb"][:, against])

    def row(self, arm: int) -> dict[str, object]:
        """An arm's expected increments as the columns of a table, and the same after `held_out_`."""
        row: dict[str, object] = {"arm": self.expectation.cohort.arm_labels[arm], "patients": int(self.members.sum())}
        for prefix, means in (("", self.expected), ("held_out_", self.held_out)):
            figures = increment_row(*(Estimate.of(each[:, arm]) for each in means.values()))
            row |= {prefix + name: value for name, value in figures.items()}
        return row


GroupOf = Callable[[Expectation, Array], Group]
"""Makes a `Group`, or one whose figures count a review."""


def scored(held_out: HeldOut, members: Array) -> Array:
    """The members' mean contrasts, shape (1 + resamples, arms − 1, 2)."""
    contrasts = held_out.each_scores.contrasts
    means = held_out.bootstrap.within(contrasts.reshape(*contrasts.shape[:2], -1), members, held_out.cohort.arm)
    return without_rounding(means.reshape(-1, *contrasts.shape[2:]), held_out.outcome_sizes)

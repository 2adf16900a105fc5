"""Any group's figures, if treatment includes a review."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.review_scores import AtReview, Plan, Reviewed
from ceitr_core.policy.groups import Group, scored
from ceitr_core.policy.population import Population
from ceitr_core.policy.strategies import Grouping


class UnderPlan(Population):
    """The study's patients, for whom being treated means starting and then following a plan."""

    def __init__(self, study: Population, plan: Plan) -> None:
        super().__init__(study.expectation)
        self._study, self.held_out = study, Reviewed.of(study.held_out, plan)
        self.by_review = AtReview.of(study.held_out).predicted_change(plan)[:, None]

    def shares_and_means(self, grouping: Grouping) -> tuple[Array, Array]:
        key = "groups before a review", self._study, grouping.study.tobytes()
        shares, means = self.held_out.crossfit.kept(key, lambda: self._study.shares_and_means(grouping))
        members = np.eye(grouping.count)[grouping.study]
        changes = [self.bootstrap.ratios(members * each[:, None], members) for each in self.by_review[:, 0].T]
        return shares, means + _filled(np.stack(changes, axis=-1))[:, :, None]


@dataclass(frozen=True, eq=False)
class GroupUnderPlan(Group):
    """A subgroup, whose `expectation` is of treatment as it was given. The `reviewed` scores are under the plan."""

    reviewed: HeldOut

    @cached_property
    def held_out(self) -> dict[str, Array]:
        return self._by_measure(scored(self.reviewed, self.members))

    @cached_property
    def expected(self) -> dict[str, Array]:
        """As it was given, plus what the plan changes in the members' own scores."""
        given = Group(self.expectation, self.members)
        changes = {name: own - given.held_out[name] for name, own in self.held_out.items()}
        return {name: given.expected[name] + _filled(change) for name, change in changes.items()}


def _filled(draws: Array) -> Array:
    """A resample that has none of a group takes its estimate."""
    return np.nan_to_num(np.where(np.isnan(draws), draws[0], draws))

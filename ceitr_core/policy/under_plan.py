"""Any group's figures, if treatment includes a review."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import Array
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
        changes = [np.nan_to_num(np.where(np.isnan(each), each[0], each)) for each in changes]
        return shares, means + np.stack(changes, axis=-1)[:, :, None]


@dataclass(frozen=True, eq=False)
class GroupUnderPlan(Group):
    """A subgroup, whose `expectation` is of treatment as it was given."""

    population: UnderPlan

    @cached_property
    def held_out(self) -> dict[str, Array]:
        return self._by_measure(scored(self.population.held_out, self.members))

    @cached_property
    def expected(self) -> dict[str, Array]:
        """As it was given, plus what the plan changes in the members' own scores."""
        given = Group(self.expectation, self.members)
        return {name: given.expected[name] + own - given.held_out[name] for name, own in self.held_out.items()}

"""Start, then review: whom to stop, by the second cohort's criteria; and then whom it is worth starting.

Each of the two is chosen by an `Adviser`, and so passes the same gate. The option is valued on held-out patients, so
criteria are used only if they gain there too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.common import Array
from ceitr_core.evaluation.diagnostics import propensity_varies
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.prices import as_written_at
from ceitr_core.fitting.review_scores import AtReview, Plan
from ceitr_core.policy.advice import Adviser
from ceitr_core.policy.options import Options, with_review
from ceitr_core.policy.population import Groups, Population
from ceitr_core.policy.strategies import NEVER_STOP, REVIEW, RULE, TREAT_ALL, Strategy
from ceitr_core.policy.under_plan import UnderPlan
from ceitr_core.policy.written import ENOUGH, Written, ready_to_advise, written
from ceitr_core.rules.benefits import nmb_of
from ceitr_core.rules.criteria import questions_of

_PLANS_KEPT = 64
_SHORT = 3  # conditions. Longer criteria that were written at another price may be needlessly so


@dataclass(frozen=True, eq=False)
class Regime:
    """Attributes:
    adviser: Of whom to start, if they then follow the plan.
    starts, goes_on: 1 for each group of the first criteria that starts, and for each of the second that goes on.
    options: The arms, and last this one.
    later: The second criteria.
    """

    adviser: Adviser
    starts: Array
    goes_on: Array
    options: Options
    later: Written

    @property
    def stops_by_criteria(self) -> bool:
        return bool(np.ptp(self.goes_on))

    @property
    def strategy(self) -> Strategy:
        return self.options.strategies[RULE]

    @cached_property
    def groups(self) -> Groups:
        """The first criteria's. Those that start are moved alike, so that they add up to the option's held-out value.

        The others are moved the other way, so that all still add up to starting everyone.
        """
        groups = self.adviser.groups
        if not self.strategy.tailors:
            return groups
        expected, share = groups.option(self.starts), self.strategy.treated_share
        gaps = np.stack([self.options.effect - expected.effect, self.options.cost - expected.cost], axis=-1)[:, RULE]
        means = groups.means.copy()
        means[:, :, TREAT_ALL] += np.where(self.starts, 1 / share, -1 / (1 - share))[:, None] * gaps[:, None]
        return replace(groups, means=means)


class Reviewer:
    """Nothing in it depends on the willingness to pay.

    Attributes:
        later: Of whom to stop.
    """

    def __init__(self, first: Adviser) -> None:
        self._first, self._held_out, self._kept = first, first.population.held_out, Cache(_PLANS_KEPT)
        self.at_review = AtReview.of(self._held_out)
        second = self.at_review.second
        held_out = ready_to_advise(second)
        criteria = written(held_out)
        serve = criteria.share_kept_at(held_out) >= ENOUGH and len(questions_of(criteria.criteria)) <= _SHORT
        if criteria.crossfit.prices != second.prices and not serve:
            at_price = replace(second.settings, written_at=as_written_at(second.settings))
            held_out = ready_to_advise(replace(second, settings=at_price))
            criteria = written(held_out)
        self.later = Adviser(criteria, Population(Expectation(held_out)))

    @classmethod
    def of(cls, first: Adviser) -> "Reviewer":
        return first.population.held_out.crossfit.kept(("reviewer", first), lambda: cls(first))

    @property
    def written(self) -> Written:
        return self.later.written

    @property
    def looks_randomised(self) -> bool:
        """Whether nothing that is known at the review predicts who went on."""
        return not propensity_varies(self.at_review.second.scored)

    def _for_all(self, arm: int) -> Plan:
        return Plan(np.full(len(self.at_review.rows), bool(arm)), 1.0 - arm)

    @cached_property
    def never_stopping(self) -> Options:
        return with_review(self._held_out, Strategy.reviewing(self._held_out.cohort, NEVER_STOP, self._for_all(1)))

    def plan(self, wtp: float) -> tuple[Array, Plan]:
        """The best of never stopping, stopping everyone, and any criteria that pass the gate."""
        later, at_review, advised = self.later, self.at_review, self.later.advised(wtp)
        plans = [(np.full(len(advised), arm), self._for_all(arm)) for arm in (1, 0)]
        if np.ptp(advised):
            goes_on, in_common = later.check.given(later.check.choices(wtp))
            stopped = at_review.share(advised[later.written.group] == 0)
            plans.append((advised, Plan(goes_on == 1, stopped, in_common=in_common)))
        return max(plans, key=lambda each: nmb_of(at_review.cohort.mean(at_review.scores(each[1])[0]), wtp))

    def at(self, wtp: float) -> Regime:
        """If starting is worth it for nobody, this starts everyone, so that the table shows what that would lose."""
        (goes_on, plan), first, held_out = self.plan(wtp), self._first, self._held_out
        adviser = self._kept.get(plan.key, lambda: Adviser(first.written, UnderPlan(first.population, plan)))
        starts, strategy = adviser.advised(wtp), Strategy.reviewing(held_out.cohort, REVIEW, plan)
        if np.ptp(starts):
            choices, applying = adviser.check.choices(wtp), adviser.groups.cost_of_applying(starts)
            if adviser.check.gain(choices, wtp, TREAT_ALL) > applying:
                given, in_common = adviser.check.given(choices)
                if np.ptp(given):
                    stops = goes_on[self.written.group] == 0
                    started = starts[first.written.group][self.at_review.rows]
                    plan = replace(plan, stopped_share=self.at_review.share(stops, started + 1e-12))
                    shares = adviser.groups.arm_shares(starts)
                    strategy = replace(strategy, starts=given, shares=shares, review=plan, in_common=in_common)
        starts = starts if strategy.tailors else np.ones_like(starts)
        key = plan.key, strategy.starts.tobytes(), starts.tobytes(), goes_on.tobytes()
        options = self._kept.get(key, lambda: with_review(held_out, strategy))
        return Regime(adviser, starts, goes_on, replace(options, wtp=wtp), self.written)

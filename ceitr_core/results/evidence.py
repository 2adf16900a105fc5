"""All that a decision rests on but the willingness to pay: its population, criteria and added rules."""

from functools import cached_property, partial

from ceitr_core.common import ChoiceNeeded
from ceitr_core.detect.review_questions import review_questions
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.review_scores import AtReview
from ceitr_core.policy.advice import Adviser
from ceitr_core.policy.conditions import withheld
from ceitr_core.policy.options import Options
from ceitr_core.policy.own_rules import OwnRule, own_rules
from ceitr_core.policy.population import Population
from ceitr_core.policy.recommender import Recommender
from ceitr_core.policy.reviewer import Reviewer
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.stopping_rule import stopping_rule
from ceitr_core.policy.target import Target
from ceitr_core.policy.target_population import population_of
from ceitr_core.policy.written import written


class Evidence:
    """Attributes:
    withheld: Why no advice can be given, if none can.
    own, saved, stopping: The rules that the user added. They are read now, so that a faulty one is refused at once.
    """

    def __init__(self, held_out: HeldOut, target: Target | None, saved_rule: Recommender | None = None) -> None:
        self.held_out, self.target, self.withheld = held_out, target, withheld(held_out)
        self.own, self.saved = own_rules(held_out), SavedAdvice.of(saved_rule, held_out) if saved_rule else None
        if doubts := review_questions(held_out.cohort, held_out.settings):
            raise ChoiceNeeded.about(doubts)
        self.at_review = AtReview.of(held_out) if held_out.cohort.review else None
        self.stopping = stopping_rule(held_out) if held_out.settings.stop_if else None
        self.added: list[SavedAdvice | OwnRule] = [rule for rule in (self.stopping, self.saved, *self.own) if rule]

    def _population(self, target: Target | None) -> Population:
        settings = self.held_out.settings
        key = "population", target, settings.criteria_wtp, settings.bootstrap, settings.rule_cost
        there = self.held_out.at(settings.criteria_wtp)
        return there.crossfit.kept(key, lambda: population_of(Expectation(there), target))

    @cached_property
    def study(self) -> Population:
        return self._population(None)

    @cached_property
    def population(self) -> Population:
        """The target's patients, or else the study's."""
        return self._population(self.target)

    @cached_property
    def adviser(self) -> Adviser:
        return Adviser.of(written(self.held_out), self.population)

    @cached_property
    def reviewer(self) -> Reviewer | None:
        """None unless some patients stopped at a review."""
        return Reviewer.of(self.adviser) if self.held_out.cohort.roles.continued else None

    @cached_property
    def valued(self) -> list[Options]:
        """The arms and each added rule."""
        return [self.population.added(rule.strategy, partial(rule.arms_for, self.held_out)) for rule in self.added]

"""What to do, at one willingness to pay and price: the options, their draws and the advice."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ceitr_core.cache import Kept
from ceitr_core.cohort.arms import charges
from ceitr_core.common import Array
from ceitr_core.policy.advice import FIRM, Adviser, Appraisal
from ceitr_core.policy.budget import Allocation, Budget, allocate
from ceitr_core.policy.criteria_groups import EVERYONE, group_names, groups_table, inside_and_outside
from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.fairness import Fairness, fairness, protected_among
from ceitr_core.policy.option_tables import options_table
from ceitr_core.policy.options import Options, compare_given
from ceitr_core.policy.own_rules import OwnRule
from ceitr_core.policy.population import Groups
from ceitr_core.policy.reviewer import Regime
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.strategies import ARM, CRITERIA, REFERENCE, RULE, Strategy
from ceitr_core.policy.written import Written
from ceitr_core.results.evidence import Evidence
from ceitr_core.rules.criteria import deciding
from ceitr_core.settings import calculation


@dataclass(frozen=True, eq=False)
class Decision:
    """It is arithmetic on the criteria's groups, so it is quick to make again `at` any other willingness to pay."""

    evidence: Evidence
    wtp: float

    def at(self, wtp: float) -> "Decision":
        return Decision(self.evidence, wtp)

    @cached_property
    def kept(self) -> Kept:
        """The results that depend on the options too. An added rule counts by the arms that it gives."""
        held_out, added = self.evidence.held_out, (rule.strategy for rule in self.evidence.added)
        rules = ((each.name, each.asks, each.starts.tobytes(), each.review and each.review.key) for each in added)
        return held_out.crossfit.scored.kept.under(
            calculation(held_out.settings), self.wtp, self.evidence.target, *rules
        )

    @property
    def withheld(self) -> str:
        return self.evidence.withheld

    @property
    def written(self) -> Written:
        """The criteria, whether or not they are advised."""
        return self.evidence.adviser.written

    @cached_property
    def arms(self) -> Options:
        """Each arm for everyone."""
        return replace(self.evidence.population.arms, wtp=self.wtp)

    @cached_property
    def regime(self) -> Regime | None:
        """Start, then review; None unless some patients stopped at one."""
        return self.evidence.reviewer.at(self.wtp) if self.evidence.reviewer else None

    @cached_property
    def _as_studied(self) -> Array:
        """The advice, were there no review. Stopping at random is no policy, so then it treats no one."""
        adviser, reviewer = self.evidence.adviser, self.evidence.reviewer
        if self.withheld or (reviewer and reviewer.looks_randomised):
            return np.full(adviser.groups.grouping.count, self.arms.best_arm if self.withheld else REFERENCE)
        return adviser.advised(self.wtp)

    @cached_property
    def reviews(self) -> bool:
        """Whether the advice is the `regime`. Like that, criteria that compete with it count on held-out patients."""
        if self.regime is None or self.withheld:
            return False
        choice, own = self._as_studied, self.regime.options.nmb[0, RULE]
        if not np.ptp(choice):
            return bool(own > self.arms.nmb[0, choice[0]])
        rival = self.evidence.adviser.appraised(choice, self.wtp)
        return bool(own > max(self.arms.nmb[0].max(), min(rival.expected.nmb[0, RULE], rival.held_out.nmb[0, RULE])))

    @property
    def adviser(self) -> Adviser:
        """If the advice has a review, its groups' figures are with that."""
        return self.regime.adviser if self.regime and self.reviews else self.evidence.adviser

    @property
    def choice(self) -> Array:
        """The arm that each of the criteria's groups is advised to start on; the best arm, if advice is withheld."""
        return self.regime.starts if self.regime and self.reviews else self._as_studied

    @property
    def tailors(self) -> bool:
        return bool(np.ptp(self.choice))

    @property
    def form(self) -> str:
        """Whether patients start on one arm or by the written criteria."""
        return CRITERIA if self.tailors else ARM

    @cached_property
    def cut_off(self) -> Array:
        """The `choice` if it tailors. Otherwise the criteria's best, which is not advised."""
        return self.choice if self.tailors else self.adviser.best(self.wtp)

    @cached_property
    def appraisal(self) -> Appraisal | None:
        """Of the `cut_off`; None if that gives everyone the same arm, or if the advice has a review."""
        is_one_arm = np.count_nonzero(self.adviser.groups.arm_shares(self.cut_off)) < 2
        return None if is_one_arm or self.reviews else self.adviser.appraised(self.cut_off, self.wtp)

    @property
    def asks(self) -> list[str]:
        """The covariates that the advice depends on."""
        criteria, names = self.written.criteria, self.written.covariates.names
        return [names[feature] for feature in deciding(criteria, self.choice)] if self.tailors else []

    @cached_property
    def _without_added(self) -> Options:
        learned = [self.adviser.groups.option(self.choice)] if self.tailors and not self.reviews else []
        if self.regime and self.evidence.reviewer:
            never = self.evidence.reviewer.never_stopping
            learned += [self.regime.options, *[never] * (not never.strategies[RULE].agrees_with(self.regime.strategy))]
        return self.arms.with_rules_of(learned)

    @cached_property
    def _distinct(self) -> tuple[Options, list[int]]:
        """The options, and the one that stands for each added rule.

        A rule that gives every patient the same arm as an earlier option is left out: it would halve its probability.
        """
        options, places = self._without_added, []
        for valued in self.evidence.valued:
            places.append([*map(valued.strategies[RULE].agrees_with, options.strategies), True].index(True))
            options = options.with_rules_of([valued] * (places[-1] == len(options.strategies)))
        return options, places

    @property
    def options(self) -> Options:
        """Each arm for everyone, then any criteria that are advised, any review, and the rules that were added."""
        return self._distinct[0]

    def option_of(self, rule: SavedAdvice | OwnRule) -> int:
        """The option that stands for a rule: its own, or an earlier one that gives every patient the same arm."""
        return self._distinct[1][self.evidence.added.index(rule)]

    @cached_property
    def held_out_options(self) -> Options:
        """The same on held-out patients. The criteria are then the folds' own."""
        evidence = self.evidence
        advice = [self.appraisal.held_out] if self.tailors and self.appraisal else []
        added = (compare_given(evidence.held_out, rule) for rule in self.options.rules[len(advice) :])
        checked = evidence.population.checked(replace(evidence.study.arms, wtp=self.wtp).with_rules_of(added))
        others = (checked.only([*checked.arms, rule]) for rule in range(len(checked.arms), len(checked.names)))
        return checked.arms_alone.with_rules_of([*advice, *others])

    @cached_property
    def in_study(self) -> Options:
        """The same options for the study's own patients."""
        if not self.evidence.target:
            return self.options
        return replace(self.evidence.study.revalued(self.options), wtp=self.wtp)

    @property
    def leading(self) -> int:
        """The option that views lead with: the advice or, if that is withheld, the best arm."""
        return len(self.arms.names) if self.tailors or self.reviews else int(self.choice[0])

    @property
    def advice(self) -> Strategy | None:
        return None if self.withheld else self.options.strategies[self.leading]

    @property
    def treatment(self) -> int:
        """The arm that a question about "the treatment" means: the advice's commonest, or else the best to try."""
        return self.options.strategies[self.leading].main_arm or self.arms.contest[0]

    @property
    def _advice_and_arms(self) -> Options:
        return self.options.only([*self.arms.arms, self.leading])

    @property
    def probability_of_gain(self) -> float:
        """That a rule beats the best single arm; or that an arm beats every other."""
        is_arm = self.leading in self.arms.arms
        return float(acceptability(self.arms)[self.leading]) if is_arm else self._advice_and_arms.probability

    @property
    def is_weak(self) -> bool:
        """Whether the advice is too likely to be beaten by an option that the user did not add."""
        return bool(acceptability(self._without_added)[self.leading] < FIRM)

    def table(self) -> pd.DataFrame:
        at_review, stopped = self.evidence.at_review, None
        if at_review and any(rule.review for rule in self.options.rules):
            stopped = at_review.share(at_review.review.stopped[at_review.rows])
        return options_table(self.options, self.held_out_options, self.advice, stopped)

    def table_in_study(self) -> pd.DataFrame:
        """The same for the study's own patients."""
        held_out, options = self.evidence.held_out, self.in_study
        checked = options.arms_alone.with_rules_of(
            compare_given(held_out, rule) for rule in self.held_out_options.rules
        )
        return options_table(options, checked, self.advice and options.strategies[self.leading])

    def table_in_full(self) -> pd.DataFrame:
        """With the added rules that each option stands for."""
        rows, own = [], (*self.evidence.own, self.evidence.stopping)
        for option, strategy in enumerate(self.options.strategies):
            names = [rule.strategy.name for rule in self.evidence.added if self.option_of(rule) == option]
            undecided = next((rule.undecided for rule in own if rule and rule.strategy.name == strategy.name), 0)
            rows.append({"same_as": tuple(name for name in names if name != strategy.name), "undecided": undecided})
        return self.table().join(pd.DataFrame(rows))

    @property
    def shows_groups(self) -> bool:
        """Groups that may be made of noise are not shown, unless the advice rests on them."""
        return self.tailors or (self.evidence.adviser.covariates_matter and not self.withheld)

    @property
    def _criteria_groups(self) -> Groups:
        return self.regime.groups if self.regime and self.reviews else self.adviser.groups

    @property
    def groups(self) -> Groups:
        """The criteria's if they are shown, and otherwise one of everyone."""
        return self._criteria_groups if self.shows_groups else self.adviser.everyone

    @cached_property
    def group_names(self) -> list[str]:
        return group_names(self.written.criteria, self.written.covariates) if self.shows_groups else [EVERYONE]

    def groups_table(self, as_one: bool = False) -> pd.DataFrame:
        held_out = self.evidence.held_out
        charged = charges(held_out.cohort, held_out.settings, "extra_cost")
        if as_one:
            return groups_table(self.adviser.everyone, [EVERYONE], None, self.wtp, charged)
        return groups_table(self.groups, self.group_names, None if self.withheld else self.choice, self.wtp, charged)

    def advice_groups(self) -> pd.DataFrame:
        """Empty unless the advice tailors."""
        if not self.tailors:
            return pd.DataFrame()
        return inside_and_outside(self.groups, self.choice, self.wtp, self.arms.rival_arm(REFERENCE))

    @cached_property
    def fairness(self) -> Fairness | None:
        """None if the advice uses no protected covariate."""
        used = protected_among(self.evidence.held_out, self.asks)
        return fairness(self.evidence.held_out, self.adviser, self.choice, self.wtp, used) if used else None

    def allocation(self, budget: Budget) -> Allocation:
        check = self.held_out_options.only([*self.arms.arms, self.leading])
        if self.reviews:
            check = replace(self.adviser.population.arms, wtp=self.wtp).with_rules_of([check])
        return self.kept(
            ("budget", budget),
            lambda: allocate(self.adviser, self._criteria_groups, self.choice, check, budget, self.shows_groups),
        )

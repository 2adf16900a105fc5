"""What to do, at one willingness to pay and price: the options, their draws and the advice."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ceitr_core.cache import Kept
from ceitr_core.common import Array
from ceitr_core.fitting.prices import charges
from ceitr_core.policy.advice import FIRM, Appraisal
from ceitr_core.policy.budget import Allocation, Budget, allocate
from ceitr_core.policy.criteria_groups import EVERYONE, group_names, groups_table, inside_and_outside
from ceitr_core.policy.economics import acceptability
from ceitr_core.policy.fairness import Fairness, fairness, protected_among
from ceitr_core.policy.option_tables import options_table
from ceitr_core.policy.options import Options, compare_given
from ceitr_core.policy.own_rules import OwnRule
from ceitr_core.policy.population import Groups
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
        rules = ((each.name, each.asks, each.given.tobytes()) for each in added)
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
    def choice(self) -> Array:
        """The arm that is advised for each of the criteria's groups; the best arm, if advice is withheld."""
        adviser = self.evidence.adviser
        return (
            np.full(adviser.groups.grouping.count, self.arms.best_arm) if self.withheld else adviser.advised(self.wtp)
        )

    @property
    def tailors(self) -> bool:
        return bool(np.ptp(self.choice))

    @property
    def form(self) -> str:
        """Whether the leading option is one arm or the written criteria."""
        return CRITERIA if self.tailors else ARM

    @cached_property
    def cut_off(self) -> Array:
        """The `choice` if it tailors. Otherwise the criteria's best, which is not advised."""
        return self.choice if self.tailors else self.evidence.adviser.best(self.wtp)

    @cached_property
    def appraisal(self) -> Appraisal | None:
        """Of the `cut_off`; None if that gives everyone the same arm."""
        adviser = self.evidence.adviser
        is_one_arm = np.count_nonzero(adviser.groups.arm_shares(self.cut_off)) < 2
        return None if is_one_arm else adviser.appraised(self.cut_off, self.wtp)

    @property
    def asks(self) -> list[str]:
        """The covariates that the advice depends on."""
        criteria, names = self.written.criteria, self.written.covariates.names
        return [names[feature] for feature in deciding(criteria, self.choice)] if self.tailors else []

    @cached_property
    def _distinct(self) -> tuple[Options, list[int]]:
        """The options, and the one that stands for each added rule.

        A rule that gives every patient the same arm as an earlier option is left out: it would halve its probability.
        """
        options, places = self.arms, []
        if self.tailors:
            options = options.with_rules_of([self.evidence.adviser.groups.option(self.choice)])
        for valued in self.evidence.valued:
            places.append([*map(valued.strategies[RULE].agrees_with, options.strategies), True].index(True))
            options = options.with_rules_of([valued] * (places[-1] == len(options.strategies)))
        return options, places

    @property
    def options(self) -> Options:
        """Each arm for everyone, then the advice if it tailors, then any saved advice and the user's own rules."""
        return self._distinct[0]

    def option_of(self, rule: SavedAdvice | OwnRule) -> int:
        """The option that stands for a rule: its own, or an earlier one that gives every patient the same arm."""
        return self._distinct[1][self.evidence.added.index(rule)]

    @cached_property
    def held_out_options(self) -> Options:
        """The same on held-out patients. The criteria are then the folds' own."""
        evidence, first = self.evidence, len(self.arms.names) + self.tailors
        added = (compare_given(evidence.held_out, rule) for rule in self.options.strategies[first:])
        checked = evidence.population.checked(replace(evidence.study.arms, wtp=self.wtp).with_rules_of(added))
        advice = [self.appraisal.held_out] if self.tailors and self.appraisal else []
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
        return len(self.arms.names) if self.tailors else int(self.choice[0])

    @property
    def advice(self) -> Strategy | None:
        return None if self.withheld else self.options.strategies[self.leading]

    @property
    def treatment(self) -> int:
        """The arm that a question about "the treatment" means: the advice's commonest, or else the best to try."""
        return self.options.strategies[self.leading].main_arm or self.arms.contest[0]

    @cached_property
    def _without_added(self) -> Options:
        return self.options.only(range(len(self.arms.names) + self.tailors))

    @property
    def probability_of_gain(self) -> float:
        """That the criteria beat the best single arm; or that an arm beats every other."""
        return self._without_added.probability if self.tailors else float(acceptability(self.arms)[self.leading])

    @property
    def is_weak(self) -> bool:
        """Whether the advice is too likely to be beaten by some arm for everyone."""
        return bool(acceptability(self._without_added)[self.leading] < FIRM)

    def table(self) -> pd.DataFrame:
        return options_table(self.options, self.held_out_options, self.advice)

    def table_in_study(self) -> pd.DataFrame:
        """The same for the study's own patients."""
        held_out, options = self.evidence.held_out, self.in_study
        checked = options.arms_alone.with_rules_of(
            compare_given(held_out, rule) for rule in self.held_out_options.rules
        )
        return options_table(options, checked, self.advice and options.strategies[self.leading])

    def table_in_full(self) -> pd.DataFrame:
        """With the added rules that each option stands for."""
        rows = []
        for option, strategy in enumerate(self.options.strategies):
            names = [rule.strategy.name for rule in self.evidence.added if self.option_of(rule) == option]
            undecided = next((rule.undecided for rule in self.evidence.own if rule.strategy.name == strategy.name), 0)
            rows.append({"same_as": tuple(name for name in names if name != strategy.name), "undecided": undecided})
        return self.table().join(pd.DataFrame(rows))

    @property
    def shows_groups(self) -> bool:
        """Groups that may be made of noise are not shown, unless the advice rests on them."""
        return self.tailors or (self.evidence.adviser.covariates_matter and not self.withheld)

    @property
    def groups(self) -> Groups:
        """The criteria's if they are shown, and otherwise one of everyone."""
        return self.evidence.adviser.groups if self.shows_groups else self.evidence.everyone

    @cached_property
    def group_names(self) -> list[str]:
        return group_names(self.written.criteria, self.written.covariates) if self.shows_groups else [EVERYONE]

    def groups_table(self, as_one: bool = False) -> pd.DataFrame:
        held_out = self.evidence.held_out
        charged = charges(held_out.cohort, held_out.settings, "extra_cost")
        if as_one:
            return groups_table(self.evidence.everyone, [EVERYONE], None, self.wtp, charged)
        return groups_table(self.groups, self.group_names, None if self.withheld else self.choice, self.wtp, charged)

    def advice_groups(self) -> pd.DataFrame:
        """Empty unless the advice tailors."""
        if not self.tailors:
            return pd.DataFrame()
        return inside_and_outside(self.groups, self.choice, self.wtp, self.arms.rival_arm(REFERENCE))

    @property
    def switches(self) -> list[tuple[float, Array]]:
        """`Adviser.switches`; none if advice is withheld."""
        return [] if self.withheld else self.evidence.adviser.switches

    @cached_property
    def fairness(self) -> Fairness | None:
        """None if the advice uses no protected covariate."""
        used = protected_among(self.evidence.held_out, self.asks)
        return fairness(self.evidence.held_out, self.evidence.adviser, self._without_added, used) if used else None

    def allocation(self, budget: Budget) -> Allocation:
        check = self.held_out_options.only([*self.arms.arms, self.leading])
        return self.kept(
            ("budget", budget), lambda: allocate(self.evidence.adviser, self.choice, check, budget, self.shows_groups)
        )

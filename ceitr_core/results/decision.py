"""What to do, at one willingness to pay and price: the options, their draws and the advice."""

from functools import cached_property

import pandas as pd

from ceitr_core.cache import Kept
from ceitr_core.common import Array
from ceitr_core.policy.advice import Appraisal
from ceitr_core.policy.budget import Allocation, Budget, allocate
from ceitr_core.policy.conditions import withheld
from ceitr_core.policy.criteria_groups import advice_groups
from ceitr_core.policy.economics import acceptability, over_wtp
from ceitr_core.policy.fairness import Fairness, fairness
from ceitr_core.policy.option_tables import options_table
from ceitr_core.policy.options import Options
from ceitr_core.policy.own_rules import OwnRule, own_rules
from ceitr_core.policy.price import break_even
from ceitr_core.policy.recommender import Recommender
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.strategies import ARM, RULE, Strategy
from ceitr_core.policy.sweep import wtps_between
from ceitr_core.policy.written import Written, advised_rule, criteria_check, firmness, folds_criteria, written
from ceitr_core.results.full_rule import FullRule
from ceitr_core.rules.drafting import Criteria


class Decision:
    """The criteria are written from the full rule, the advice is chosen, and it joins the arms as an option.

    Attributes:
        arms: Each arm for everyone.
        withheld: Why no advice can be given, if none can.
        own, saved: The rules that the user added. They are read at once, so that a fault in one is refused at once.
    """

    def __init__(self, full_rule: FullRule, saved_rule: Recommender | None = None) -> None:
        self._full_rule, self._expectation, self._held_out = full_rule, full_rule.expectation, full_rule.held_out
        self.arms = full_rule.comparison.arms_alone
        self.withheld = withheld(self._held_out)
        self.own = own_rules(self._expectation)
        self.saved = SavedAdvice.of(saved_rule, self._expectation) if saved_rule else None

    @cached_property
    def kept(self) -> Kept:
        """The results that depend on the options too. An added rule counts by the arms that it gives."""
        added = (rule.expected.strategies[RULE] for rule in self.added)
        return self._full_rule.kept.under(*((each.name, each.asks, each.given.tobytes()) for each in added))

    @cached_property
    def written(self) -> Written:
        """The criteria, whether or not they are advised."""
        return written(self._held_out, self._expectation)

    @cached_property
    def _folds_criteria(self) -> list[Criteria]:
        return folds_criteria(self._held_out, self.written.barred)

    def criteria_check(self) -> Options:
        return self._full_rule.kept("criteria check", lambda: criteria_check(self._held_out, self._folds_criteria))

    def criteria_items(self) -> pd.DataFrame:
        return firmness(self.written, self._folds_criteria)

    @cached_property
    def tailored(self) -> Appraisal | None:
        """The criteria or the full rule, whichever is advised. None if it is one arm, or if advice is withheld."""
        return None if self.withheld else advised_rule(self._full_rule.appraisal, self.written, self.criteria_check)

    @property
    def form(self) -> str:
        """Whether the leading option is one arm, the written criteria or the full rule."""
        return self.tailored.expected.strategies[RULE].kind if self.tailored else ARM

    @property
    def added(self) -> list[SavedAdvice | OwnRule]:
        return [rule for rule in (self.saved, *self.own) if rule]

    @cached_property
    def _rules(self) -> list[Appraisal | SavedAdvice | OwnRule]:
        """Without any that gives every patient the same arm as an earlier option, whose probability it would halve."""
        distinct, strategies = [], list(self.arms.strategies)
        for rule in filter(None, (self.tailored, *self.added)):
            if not any(map(rule.expected.strategies[RULE].agrees_with, strategies)):
                distinct.append(rule)
                strategies.append(rule.expected.strategies[RULE])
        return distinct

    @cached_property
    def options(self) -> Options:
        """Each arm for everyone, then the advice if it tailors, then any saved advice and the user's own rules."""
        return self.arms.with_rules_of(rule.expected for rule in self._rules)

    @cached_property
    def held_out_options(self) -> Options:
        """The same on held-out patients. Learned rules are then the folds' own."""
        return self.arms.with_rules_of(rule.held_out for rule in self._rules)

    def option_of(self, rule: SavedAdvice | OwnRule) -> int:
        """The option that stands for a rule: its own, or an earlier one that gives every patient the same arm."""
        return [*map(rule.expected.strategies[RULE].agrees_with, self.options.strategies)].index(True)

    @property
    def leading(self) -> int:
        """The option that views lead with: the advice or, if that is withheld, the best arm."""
        return len(self.arms.names) if self.tailored else self.arms.best_arm

    @property
    def advice(self) -> Strategy | None:
        return None if self.withheld else self.options.strategies[self.leading]

    @property
    def treatment(self) -> int:
        """The arm that a question about "the treatment" means: the advice's commonest, or else the best to try."""
        return self.options.strategies[self.leading].main_arm or self.arms.contest[0]

    @property
    def probability_of_gain(self) -> float:
        """That a rule beats the best single arm; or that an arm beats every other."""
        return self.tailored.expected.probability if self.tailored else float(acceptability(self.arms)[self.leading])

    @property
    def groups_shown(self) -> Array:
        """Each patient's arm by the advice if it tailors, or else by the written criteria."""
        return self.options.strategies[self.leading].given if self.tailored else self.written.given

    def table(self) -> pd.DataFrame:
        return options_table(self.options, self.held_out_options, self.advice)

    def table_in_full(self) -> pd.DataFrame:
        """With each option's break-even price, and the added rules that it stands for."""
        rows = []
        for option, strategy in enumerate(self.options.strategies):
            priced = break_even(self._held_out, self.options, option, strategy.main_arm)
            row = {"break_even_arm": priced.pop("arm")} | {
                name: each for name, each in priced.items() if name != "rival"
            }
            names = [rule.expected.names[RULE] for rule in self.added if self.option_of(rule) == option]
            row["same_as"] = tuple(name for name in names if name != strategy.name)
            row["undecided"] = next((rule.undecided for rule in self.own if rule.expected.rules[0] is strategy), 0)
            rows.append(row)
        return self.table().join(pd.DataFrame(rows))

    def over_wtp(self, low: float | None, high: float | None) -> pd.DataFrame:
        return over_wtp(self.options, wtps_between(low, high, self.options.wtp))

    def advice_groups(self) -> pd.DataFrame:
        """Empty unless the advice tailors."""
        if not self.tailored:
            return pd.DataFrame()
        return advice_groups(self._expectation, self.options.strategies[self.leading], self.arms)

    @cached_property
    def fairness(self) -> Fairness | None:
        return fairness(self._expectation, self.written, self.form, self._full_rule.importance)

    def allocation(self, budget: Budget) -> Allocation:
        check = self.held_out_options.only([*self.arms.arms, self.leading])
        advised = self.options.strategies[self.leading].given
        return self.kept(("budget", budget), lambda: allocate(self._expectation, advised, check, budget))

"""The user's own rules, valued on the same scores and draws as the learned one."""

from dataclasses import dataclass

from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.policy.options import Options, compare_given, expected
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.strategies import OWN, Strategy, strategy_keys


@dataclass(frozen=True, eq=False)
class OwnRule:
    """`undecided` counts the patients for whom a blank left it open."""

    text: str
    expected: Options
    held_out: Options
    undecided: int


def own_rules(expectation: Expectation) -> list[OwnRule]:
    held_out, cohort, found = expectation.held_out, expectation.cohort, []
    for text in dict.fromkeys(held_out.settings.own_rule):
        given, undecided, used = arms_given(text, cohort, held_out.settings)
        name = f"{text} (own rule)" if text in strategy_keys(cohort.arm_labels) else text
        rule = Strategy.of(cohort, given, OWN, name, used)
        found.append(OwnRule(text, expected(expectation, rule), compare_given(held_out, rule), int(undecided.sum())))
    return found

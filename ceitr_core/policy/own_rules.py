"""The user's own rules, as strategies."""

from dataclasses import dataclass

from ceitr_core.common import Array
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.strategies import OWN, Strategy, strategy_keys


@dataclass(frozen=True, eq=False)
class OwnRule:
    """`undecided` counts the study's patients for whom a blank left it open."""

    text: str
    strategy: Strategy
    undecided: int

    def arms_for(self, held_out: HeldOut, values: Array) -> Array:
        """For other patients, from their values of every covariate."""
        return arms_given(self.text, held_out.cohort, held_out.settings, values)[0]


def own_rules(held_out: HeldOut) -> list[OwnRule]:
    cohort, found = held_out.cohort, []
    for text in dict.fromkeys(held_out.settings.own_rule):
        given, undecided, used = arms_given(text, cohort, held_out.settings)
        name = f"{text} (own rule)" if text in strategy_keys(cohort.arm_labels) else text
        found.append(OwnRule(text, Strategy.of(cohort, given, OWN, name, used), int(undecided.sum())))
    return found

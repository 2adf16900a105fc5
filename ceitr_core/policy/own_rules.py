"""The user's own rules, valued on the same scores and draws as the learned one."""

from dataclasses import dataclass

import pandas as pd

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.options import MEASURES, Options, compare_given, expected
from ceitr_core.policy.own_criteria import arms_given
from ceitr_core.policy.strategies import OWN, RULE, Strategy, strategy_keys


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
        rule = Strategy.of(cohort, given, OWN, name, uses_barred=not used <= set(cohort.tailor))
        found.append(OwnRule(text, expected(expectation, rule), compare_given(held_out, rule), int(undecided.sum())))
    return found


def own_rules_table(rules: list[OwnRule], held_out: HeldOut, learned: Options) -> pd.DataFrame:
    """A row per rule (`Analysis.own_rules` lists the columns)."""
    rows = []
    for rule in rules:
        own, treated = rule.held_out, 1.0 * (rule.held_out.strategies[RULE].given > 0)
        share = Estimate.of(held_out.bootstrap.means(treated[:, None]).clip(0, 1))
        row: dict[str, object] = {"rule": rule.text, **share.named("treated_share")}
        for measure in MEASURES:
            row |= own.mean(measure, RULE).named(measure)
        row |= Estimate.of(own.nmb[:, RULE] - learned.nmb[:, RULE]).named("over_learned")
        row |= own.gain.named("gain") | {"undecided": rule.undecided}
        rows.append(row | rule.expected.lead(RULE).named("expected_gain") | {"probability": rule.expected.probability})
    return pd.DataFrame(rows, columns=None if rows else ["rule"])

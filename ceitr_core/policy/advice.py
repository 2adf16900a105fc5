"""The advice: the strategy with the highest expected NMB (Claxton, 1999), checked on held-out patients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.policy.economics import acceptability, increment_row
from ceitr_core.policy.options import Options, compare, expected
from ceitr_core.policy.strategies import REFERENCE, RULE

WORTH_TAILORING = 2 / 3
"""Treating people differently needs a reason: the rule must beat the best single arm with this probability."""

FIRM = 0.9
"""Advice with a lower probability is tentative."""

_BEYOND_CHANCE = 1.96  # standard errors


def expected_to_gain(expected: Options) -> bool:
    return bool(expected.probability >= WORTH_TAILORING and expected.gains_over_best[0] > 0)


@dataclass(frozen=True, eq=False)
class Appraisal:
    """A learned rule beside the arms, valued in two ways. The arms have the same figures in both.

    Attributes:
        expected: With the final rule, valued under the posterior.
        held_out: With the folds' rules, valued by the scores of patients whom they never saw. It assumes no model.
    """

    expected: Options
    held_out: Options

    @cached_property
    def check_agrees(self) -> bool:
        """False if the held-out gain is beyond chance from the expected one, or clearly favours the other choice."""
        by_model, held_out = self.expected.gains_over_best, self.held_out.gains_over_best
        error = np.hypot(by_model[1:].std(), held_out[1:].std())
        against = -1 if self.expected.probability >= WORTH_TAILORING else 1
        return bool(abs(held_out[0] - by_model[0]) <= _BEYOND_CHANCE * error and self.held_out.gain.sign != against)

    @property
    def tailors(self) -> bool:
        """Whether the rule is advised. Where the check disagrees, the check decides."""
        if self.expected.is_one_arm:
            return False
        if self.check_agrees:
            return expected_to_gain(self.expected)
        return self.held_out.probability >= WORTH_TAILORING

    @property
    def strategy(self) -> int:
        return RULE if self.tailors else self.expected.best_arm

    @property
    def gain(self) -> Estimate:
        """The final rule's expected gain over the best single arm."""
        return Estimate.of(self.expected.gains_over_best)


def appraise(expectation: Expectation) -> Appraisal:
    """The full rule."""
    held_out = expectation.held_out
    return Appraisal(expected(expectation, held_out.final_arm), compare(held_out))


def advice_row(appraisal: Appraisal, strategy: int) -> dict[str, object]:
    """One strategy's figures, as `Analysis.advice` lists them."""
    expected = appraisal.expected
    gain = expected.lead(strategy)
    if strategy == RULE:
        share, chance, checked = expected.treated_share, expected.probability, appraisal.held_out.gain
    else:
        share, chance, checked = float(strategy != REFERENCE), acceptability(expected.arms_alone)[strategy], gain
    return {
        "treated_share": share,
        **increment_row(*(expected.difference(measure, strategy, REFERENCE) for measure in ("cost", "effect", "nmb"))),
        **gain.named("gain"),
        "probability": chance,
        **checked.named("held_out_gain"),
    }

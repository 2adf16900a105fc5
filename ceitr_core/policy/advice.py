"""The advice: the strategy with the highest expected NMB (Claxton, 1999), checked on held-out patients."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from ceitr_core.common import EFFECT
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.policy.options import Options, compare, expected
from ceitr_core.policy.strategies import RULE

WORTH_TAILORING, WITHOUT_SIGN = 0.55, 0.75
"""Treating people differently needs a reason: the rule must beat the best single arm with the first probability. If
the data show no sign that treatment does anything, it needs the second."""

FIRM = 0.9
"""Advice with a lower probability is tentative."""

_BEYOND_CHANCE = 1.96  # standard errors


def sign_of_effect(held_out: HeldOut) -> bool:
    """Whether two arms' mean effects clearly differ, or the benefit model finds some effect on health.

    The model's draws all take it that treatment does something. Where it does nothing, chance alone would let a rule
    pass a gate as low as `WORTH_TAILORING` in about a third of trials.
    """
    effects, crossfit = held_out.arm_means[EFFECT], held_out.crossfit
    differences = np.array([effects[:, a] - effects[:, b] for a, b in combinations(range(effects.shape[1]), 2)])
    if (np.abs(differences[:, 0]) > ndtri(1 - 0.025 / len(differences)) * differences[:, 1:].std(axis=1)).any():
        return True
    return crossfit.trainer.can_tailor and crossfit.modeller().fitted(crossfit.final).finds_effect


def expected_to_gain(expected: Options, sign: bool) -> bool:
    """`sign` is `sign_of_effect`."""
    return bool(expected.probability >= (WORTH_TAILORING if sign else WITHOUT_SIGN) and expected.gains_over_best[0] > 0)


@dataclass(frozen=True, eq=False)
class Appraisal:
    """A learned rule beside the arms, valued in two ways. The arms have the same figures in both.

    Attributes:
        expected: With the final rule, valued under the posterior.
        held_out: With the folds' rules, valued by the scores of patients whom they never saw. It assumes no model.
        sign: `sign_of_effect`.
    """

    expected: Options
    held_out: Options
    sign: bool = True

    @cached_property
    def check_agrees(self) -> bool:
        """False if the held-out gain is beyond chance from the expected one, or clearly favours the other choice."""
        by_model, held_out = self.expected.gains_over_best, self.held_out.gains_over_best
        error = np.hypot(by_model[1:].std(), held_out[1:].std())
        against = -1 if expected_to_gain(self.expected, self.sign) else 1
        return bool(abs(held_out[0] - by_model[0]) <= _BEYOND_CHANCE * error and self.held_out.gain.sign != against)

    @property
    def tailors(self) -> bool:
        """Whether the rule is advised. Where the check disagrees, the check decides."""
        if self.expected.is_one_arm:
            return False
        if self.check_agrees:
            return expected_to_gain(self.expected, self.sign)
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
    return Appraisal(expected(expectation, held_out.final_arm), compare(held_out), sign_of_effect(held_out))

"""Which of a rule's recommendations are clear, and which are too close to call."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.benefits import best_arm, under
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import Trees

TOO_CLOSE = -1
"""A call is the arm that is clearly best, or this."""


def class_names(arms: Sequence[str]) -> Array:
    """The words for each call, indexed by it."""
    if len(arms) == 2:
        return np.array(["clearly not worth treating", "clearly worth treating", "too close to call"], dtype=object)
    return np.array([*(f"clearly {label}" for label in arms), "too close to call"], dtype=object)


@dataclass(frozen=True, eq=False)
class Certainty:
    """A recommendation is clear if it passes two tests.

    Attributes:
        opinions: Small forests, each learned from a random half of the patients. All must give the same arm.
        margins: The predicted net benefit by which arm a must lead arm b, at [a, b], in money. It guards against a
            group that does differently, but that the study was too small for any forest to find.
    """

    opinions: tuple[Trees, ...]
    margins: Array

    def calls(self, rule: Rule, values: Array, benefits: Array) -> Array:
        """Each patient's call. `benefits` are the rule's for `values`, shape (patients, arms)."""
        arm = benefits.argmax(axis=1)
        leads = under(benefits, arm)[:, None] - benefits
        clear = ((leads > self.margins[arm]) | (arm[:, None] == np.arange(len(self.margins)))).all(axis=1)
        for forest in self.opinions:
            clear[clear] = best_arm(forest.contrasts(values[clear]), rule.wtp) == arm[clear]
        return np.where(clear, arm, TOO_CLOSE)

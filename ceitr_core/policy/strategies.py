"""A strategy is a fixed way of choosing each patient's arm: one arm for everyone, or a rule that tailors.

Strategies are numbered like the arms that they give to everyone, and the rules follow.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.fitting.review_scores import Plan

REFERENCE, RULE = 0, -1
TREAT_NONE, TREAT_ALL = 0, 1
ARM, CRITERIA, FULL, OWN, SAVED = "arm", "criteria", "full", "own", "saved"
REVIEW, NEVER_STOP, STOP_IF = "review", "never_stop", "stop_if"
"""The names of the options that have a review. The first is also their kind."""
FULL_RULE = "full_rule"
"""Its name in the saved tables, where "rule" is the advice."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """The group, numbered up to `count`, of each patient of the `study` and of each for whom the decision is `made`."""

    count: int
    study: Array
    made: Array


@dataclass(frozen=True, eq=False)
class Strategy:
    """Attributes:
    name: What tables call it.
    kind: One arm for everyone, the written criteria, the full rule, the user's own rule, saved advice or a review.
    starts: The arm that each of the study's patients starts on.
    shares: The share of the population that gets each arm.
    asks: The covariates that it asks about, if it was not learned here and so may use any.
    grouping, choice: If it is valued group by group: the groups, and the arm of each.
    review, in_common: If treatment may be stopped: whom to stop, and how far the folds agree on who `starts`.
    """

    name: str
    kind: str
    starts: Array
    shares: Array
    asks: frozenset[str] = frozenset()
    grouping: Grouping | None = None
    choice: tuple[int, ...] = ()
    review: Plan | None = None
    in_common: Array | None = None

    @classmethod
    def of(
        cls, cohort: Cohort, given: Array, kind: str = FULL, name: str = "rule", asks: Iterable[str] = ()
    ) -> "Strategy":
        weights = np.bincount(given, cohort.weights, cohort.arm_count)
        return cls(name, kind, given, weights / weights.sum(), frozenset(asks))

    @classmethod
    def reviewing(cls, cohort: Cohort, name: str, plan: Plan) -> "Strategy":
        """Start everyone, and then follow a plan."""
        return replace(cls.of(cohort, np.full(len(cohort), TREAT_ALL), REVIEW, name), review=plan)

    @property
    def given(self) -> Array:
        """Each patient's arm throughout. A review has none, so that nothing can value it as treating all who start."""
        if self.review:
            raise TypeError(f"'{self.name}' may stop treatment, so it is not one arm for each patient.")
        return self.starts

    @property
    def as_written(self) -> "Strategy":
        """Without the noise of having learned it."""
        return replace(self, in_common=None, review=self.review and replace(self.review, in_common=None))

    def agrees_with(self, other: "Strategy") -> bool:
        """Whether the two do the same to each patient for whom the decision is made."""
        if (self.review and self.review.key) != (other.review and other.review.key):
            return False
        return bool(np.array_equal(self.shares > 0, other.shares > 0)) and (
            not self.tailors or np.array_equal(self._decided, other._decided)
        )

    @property
    def _decided(self) -> Array:
        return np.take(self.choice, self.grouping.made) if self.grouping else self.starts

    @property
    def tailors(self) -> bool:
        return bool(np.count_nonzero(self.shares) > 1)

    @property
    def treated_share(self) -> float:
        """The share given any arm but the reference."""
        return float(self.shares[1:].sum())

    @property
    def main_arm(self) -> int:
        """The arm that it gives most often. That is the reference only if it gives no other."""
        return int(1 + self.shares[1:].argmax()) if self.treated_share else REFERENCE


def each_arm(cohort: Cohort) -> tuple[Strategy, ...]:
    """Each arm for everyone."""
    return tuple(
        Strategy(name, ARM, np.broadcast_to(arm, len(cohort)), np.eye(cohort.arm_count)[arm])
        for arm, name in enumerate(strategy_keys(cohort.arm_labels)[:RULE])
    )


def strategy_keys(arms: Sequence[str]) -> tuple[str, ...]:
    """What tables call each strategy. Two arms are treating none and all; more go by their labels."""
    if len(arms) == 2:
        return "treat_none", "treat_all", "rule"
    return *(f"{label} (arm)" if label in ("rule", "best_arm") else label for label in arms), "rule"


def arms_in_order(arms: int) -> list[int]:
    """As tables list them: a treatment before its control, but a reference before its several rivals."""
    return [TREAT_ALL, TREAT_NONE] if arms == 2 else list(range(arms))


def arms_with_shares(arms: int) -> range:
    """Those whose share needs stating. Of two, one share tells the other."""
    return range(1, 2) if arms == 2 else range(arms)

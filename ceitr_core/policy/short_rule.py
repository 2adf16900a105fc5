"""A short rule that people can read, and what it gives up against the full one."""

from dataclasses import dataclass, field

import pandas as pd

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array, InputError
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.stability import learning_noise
from ceitr_core.policy.clauses import Path, conditions, leaves_of
from ceitr_core.policy.options import compare_given
from ceitr_core.policy.strategies import RULE
from ceitr_core.policy.subgroups import best_probabilities
from ceitr_core.policy.written import folds_criteria, held_out_arms, write_criteria
from ceitr_core.rules.benefits import net_benefits
from ceitr_core.rules.certainty import classify
from ceitr_core.rules.points import Points
from ceitr_core.rules.questions import ShortTree

DEPTHS = (1, 2, 3)


@dataclass(frozen=True)
class Leaf:
    """One group of the short rule. Its figures are mean held-out scores, in money per patient.

    Attributes:
        arm: What the group is given.
        runner_up: Of the other arms, the one with the group's highest net benefit.
        lead: The net benefit of `arm` over `runner_up`.
        benefit: The net benefit over the reference of `arm` or, if that is the reference, of `runner_up`. With
            two arms, it is always the extra net benefit of treating.
        expected: The same under the posterior; or, with several arms, the lead of `arm` over the next best.
        probability: That `arm` is the best for the group as a whole.
    """

    path: Path
    arm: int
    patients: int
    runner_up: int
    lead: Estimate
    benefit: Estimate
    expected: Estimate
    probability: float
    members: Array = field(repr=False, compare=False)


@dataclass(frozen=True)
class ShortRule:
    """`tree` and its `leaves` come from everyone. `given_up` and `gain` come from each fold's own short rule.

    Attributes:
        covariates: Those that the tree's questions refer to.
        given_up: Net benefit per patient, against the full rule.
        gain: Net benefit per patient, over the best single arm.
    """

    tree: ShortTree
    covariates: Covariates
    leaves: list[Leaf]
    given_up: Estimate
    gain: Estimate

    def describe(self, leaf: Leaf) -> str:
        return " and ".join(map(str, conditions(leaf.path, self.covariates))) or "Everyone"

    def table(self, labels: tuple[str, ...]) -> pd.DataFrame:
        rows = [
            {"group": self.describe(leaf), "recommend": leaf.arm, "patients": leaf.patients}
            | leaf.benefit.named("nmb")
            | {"arm": labels[leaf.arm], "runner_up": labels[leaf.runner_up]}
            | leaf.lead.named("lead")
            | {"class": classify(leaf.arm, leaf.probability, labels), "probability": leaf.probability}
            for leaf in self.leaves
        ]
        return pd.DataFrame(rows)


def short_rule(expectation: Expectation, depth: int) -> ShortRule:
    """The best tree of at most `depth` questions in a row."""
    if depth not in DEPTHS:
        raise InputError(f"A short rule asks 1, 2 or 3 questions; --depth is {depth}.")
    held_out, trainer = expectation.held_out, expectation.held_out.crossfit.trainer
    tree = write_criteria(held_out, held_out.crossfit.final, depth)
    assert not isinstance(tree, Points)
    return ShortRule(tree, trainer.covariates, leaves(expectation, tree), *_held_out_value(held_out, depth))


def leaves(expectation: Expectation, tree: ShortTree) -> list[Leaf]:
    return [_leaf(expectation, *group) for group in leaves_of(tree, expectation.held_out.crossfit.trainer.values)]


def _held_out_value(held_out: HeldOut, depth: int) -> tuple[Estimate, Estimate]:
    """What the folds' short rules give up against their full ones, and gain over the best single arm."""
    given, in_common = held_out_arms(held_out, folds_criteria(held_out, depth))
    full, short = compare_given(held_out, held_out.arm), compare_given(held_out, given)
    given_up = full.nmb[:, RULE] - short.nmb[:, RULE]
    if (given != held_out.arm).any():
        given_up = given_up + learning_noise(full.nmb[:, :RULE], held_out.given_in_common - in_common)
    return Estimate.of(given_up), compare_given(held_out, given, in_common).gain


def _leaf(expectation: Expectation, path: Path, arm: int, members: Array) -> Leaf:
    by_arm, probability = expectation.held_out.by_arm(members), best_probabilities(expectation, members)[arm]
    runner_up = max((other for other in range(by_arm.shape[1]) if other != arm), key=lambda other: by_arm[0, other])
    lead, benefit = Estimate.of(by_arm[:, arm] - by_arm[:, runner_up]), Estimate.of(by_arm[:, arm or runner_up])
    nmb = net_benefits(expectation.within(members), expectation.held_out.settings.wtp)
    next_best = max((other for other in range(nmb.shape[1]) if other != arm), key=lambda other: nmb[0, other])
    expected = Estimate.of(nmb[:, arm] - nmb[:, next_best] if nmb.shape[1] > 2 else nmb[:, 1])
    return Leaf(path, arm, int(members.sum()), runner_up, lead, benefit, expected, float(probability), members)

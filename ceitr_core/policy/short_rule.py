"""A short rule that people can read, and what it gives up against the full one."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array, InputError
from ceitr_core.evaluation.calls import EVERYONE_MARGIN, FOUND_GROUP_MARGIN, call_group
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate, smallest_of
from ceitr_core.evaluation.stability import learning_noise, probe_rows
from ceitr_core.parallel import map_threads
from ceitr_core.policy.criteria import Path, conditions
from ceitr_core.rules.benefits import under
from ceitr_core.rules.certainty import class_names
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.short import ShortTree, decide, imitate

DEPTHS = (1, 2, 3)
_MOST_ROWS = 5000


@dataclass(frozen=True)
class Leaf:
    """One group of the short rule. Its figures are mean held-out scores, in money per patient.

    Attributes:
        arm: What the group is given.
        runner_up: Of the other arms, the one with the group's highest net benefit.
        lead: The net benefit of `arm` over `runner_up`.
        benefit: The net benefit over the reference of `arm` or, if that is the reference, of `runner_up`. With
            two arms, it is always the extra net benefit of treating.
        call: The arm that is clearly best for the group, or `TOO_CLOSE`. The bar is higher than for a subgroup,
            because the group was picked to stand out.
    """

    path: Path
    arm: int
    patients: int
    runner_up: int
    lead: Estimate
    benefit: Estimate
    call: int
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
            | {"class": class_names(labels)[leaf.call]}
            for leaf in self.leaves
        ]
        return pd.DataFrame(rows)


def short_rule(held_out: HeldOut, final: Rule, depth: int) -> ShortRule:
    """Imitate each fold's rule, and the `final` one, by a tree of at most `depth` questions."""
    if depth not in DEPTHS:
        raise InputError(f"A short rule asks 1, 2 or 3 questions; --depth is {depth}.")
    crossfit, cohort = held_out.crossfit, held_out.cohort
    values, rules = crossfit.trainer.values, [*held_out.rules, final]

    def shorten(index: int) -> ShortTree:
        rows = crossfit.scoring.training_rows[index]
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        benefits = cohort.weights[rows, None] * rules[index].benefits(values[rows])
        return imitate(values[rows], crossfit.trainer.binned.take(rows), benefits, depth)

    *trees, tree = map_threads(shorten, range(len(rules)), held_out.settings.jobs)
    groups = _groups(tree, values, np.ones(len(values), dtype=bool), ())
    leaves = [_leaf(held_out, *group) for group in groups]
    return ShortRule(tree, crossfit.trainer.covariates, leaves, *_held_out_value(held_out, trees))


def _held_out_value(held_out: HeldOut, trees: list[ShortTree]) -> tuple[Estimate, Estimate]:
    """What the folds' short rules give up against their full ones, and gain over the best single arm."""
    crossfit, realised = held_out.crossfit, held_out.each_realised
    values = crossfit.trainer.values
    given = np.empty(len(values), dtype=int)
    for fold, tree in enumerate(trees):
        given[crossfit.held_out(fold)] = decide(tree, values[crossfit.held_out(fold)])
    probed = held_out.indicators(np.array([decide(tree, values[probe_rows(len(values))]) for tree in trees]))

    short = under(realised, given)[..., None]
    means = held_out.bootstrap.means(np.dstack([short - realised, under(realised, held_out.arm)[..., None] - short]))
    gains, given_up = means[:, :-1], means[:, -1]
    by_arm = -gains  # up to a term that all arms share
    if (given != held_out.arm).any():
        given_up = given_up + learning_noise(by_arm, held_out.probe_given - probed)
    if (given != given[0]).any():
        gains = gains + learning_noise(by_arm, probed)[:, None]
    return Estimate.of(given_up), smallest_of(gains)


def _leaf(held_out: HeldOut, path: Path, arm: int, members: Array) -> Leaf:
    by_arm = held_out.by_arm(members)
    call = call_group(by_arm, FOUND_GROUP_MARGIN if path else EVERYONE_MARGIN)
    runner_up = max((other for other in range(by_arm.shape[1]) if other != arm), key=lambda other: by_arm[0, other])
    lead, benefit = by_arm[:, arm] - by_arm[:, runner_up], by_arm[:, arm or runner_up]
    return Leaf(path, arm, int(members.sum()), runner_up, Estimate.of(lead), Estimate.of(benefit), call, members)


def _groups(tree: ShortTree, values: Array, members: Array, path: Path) -> list[tuple[Path, int, Array]]:
    """Each leaf's path, arm and members."""
    if isinstance(tree, int):
        return [(path, tree, members)]
    left = tree.goes_left(values)
    return [
        *_groups(tree.left, values, members & left, (*path, (tree, True))),
        *_groups(tree.right, values, members & ~left, (*path, (tree, False))),
    ]

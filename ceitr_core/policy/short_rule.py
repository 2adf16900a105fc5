"""A short rule that people can read, and what it gives up against the full one."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.stability import learning_noise, probe_rows
from ceitr_core.parallel import map_threads
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.short import ShortTree, Split, decide, imitate

Path = tuple[tuple[Split, bool], ...]
"""The questions on the way to a leaf, and whether each was answered by going left."""

_MOST_ROWS = 5000


@dataclass(frozen=True)
class Leaf:
    path: Path
    treat: bool
    patients: int
    benefit: Estimate


@dataclass(frozen=True)
class ShortRule:
    """`tree` and its `leaves` come from everyone. `given_up` and `gain` come from each fold's own short rule.

    Attributes:
        given_up: Net benefit per patient, against the full rule.
        gain: Net benefit per patient, over the better uniform strategy.
    """

    tree: ShortTree
    leaves: list[Leaf]
    given_up: Estimate
    gain: Estimate


def short_rule(held_out: HeldOut, final: Rule, depth: int) -> ShortRule:
    crossfit, cohort, realised = held_out.crossfit, held_out.cohort, held_out.each_realised
    values, rules = crossfit.trainer.values, [*held_out.rules, final]

    def shorten(index: int) -> ShortTree:
        rows = crossfit.scoring.training_rows[index]
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        benefit = cohort.weights[rows] * rules[index].benefit(values[rows])
        return imitate(values[rows], crossfit.trainer.binned.take(rows), benefit, depth)

    *trees, tree = map_threads(shorten, range(len(rules)), held_out.settings.jobs)
    treated = np.empty(len(values))
    for fold in crossfit.folds:
        treated[crossfit.held_out(fold)] = decide(trees[fold], values[crossfit.held_out(fold)])
    differences = np.column_stack([held_out.treated - treated, treated - (cohort.mean(held_out.realised) > 0)])
    columns = np.column_stack([differences, np.ones(len(values))]) * realised[..., None]
    given_up, gain, increments = held_out.bootstrap.means(columns).T
    probed = np.array([decide(each, values[probe_rows(len(values))]) for each in trees], dtype=float)
    given_up += learning_noise(increments, held_out.probe_treated - probed) * differences[:, 0].any()
    gain += learning_noise(increments, probed) * differences[:, 1].any()

    found = _leaves(tree, values, np.ones(len(values), dtype=bool), ())
    means = held_out.bootstrap.group_means(realised, np.column_stack([members for _, _, members in found]))
    leaves = [
        Leaf(path, treat, int(members.sum()), Estimate.of(mean))
        for (path, treat, members), mean in zip(found, means.T, strict=True)
    ]
    return ShortRule(tree, leaves, Estimate.of(given_up), Estimate.of(gain))


def _leaves(tree: ShortTree, values: Array, members: Array, path: Path) -> list[tuple[Path, bool, Array]]:
    if isinstance(tree, bool):
        return [(path, tree, members)]
    left = tree.goes_left(values)
    return [
        *_leaves(tree.left, values, members & left, (*path, (tree, True))),
        *_leaves(tree.right, values, members & ~left, (*path, (tree, False))),
    ]

"""Permutation importance: the NMB that a rule loses when a covariate is scrambled."""

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.rules.benefits import best_arm
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import LEAF, child

_CORRELATED = 0.2
_MOST_DONORS = 1000
_MOST_TREES = 100
_VALUES_AT_ONCE = 200_000


def decisions_lost(rule: Rule, values: Array, donors: Array, repeats: int, rng: np.random.Generator) -> Array:
    """How each patient's probability of each arm falls when a covariate is swapped for a random donor's.

    Shape (patients, covariates, arms). Times the patient's net benefits, summed over arms, it is the money lost.
    """
    contrasts = rule.contrasts(values)
    from_trees, given = contrasts - rule.without_trees(values), np.eye(contrasts.shape[1] + 1)
    decided, lost = given[best_arm(contrasts, rule.wtp)], np.zeros((*values.shape, len(given)))
    used, repeated = np.flatnonzero(rule.uses(values.shape[1])), np.tile(values, (repeats, 1))
    donated = repeated.copy()
    for column in used:
        donated[:, column] = donors[rng.integers(len(donors), size=len(donated)), column]
    swapped = np.tile(from_trees[:, None], (repeats, values.shape[1], 1, 1))
    for trees, weight in rule.forests:
        changes = _changes_on_swapping(trees.nodes, trees.starts, trees.flat_means, repeated, donated)
        swapped += weight / len(trees) * changes.reshape(swapped.shape)
    arms = _arms_when_swapped(rule, swapped[:, used].swapaxes(0, 1), repeated, used, donated[:, used].T)
    lost[:, used] = decided[:, None] - given[arms.reshape(len(used), repeats, len(values))].mean(axis=1).swapaxes(0, 1)
    return lost


def _arms_when_swapped(rule: Rule, from_trees: Array, values: Array, columns: Array, donated: Array) -> Array:
    """Each patient's arm as each of `columns` in turn takes its `donated` values. Both have shape (columns, patients).

    `from_trees` is the trees' part of those contrasts.
    """
    arms, step = np.empty(donated.shape, dtype=np.int64), max(_VALUES_AT_ONCE // max(values.size, 1), 1)
    for some in (slice(first, first + step) for first in range(0, len(columns), step)):
        scrambled = np.tile(values, (len(columns[some]), 1, 1))
        scrambled[np.arange(len(scrambled)), :, columns[some]] = donated[some]
        contrasts = from_trees[some].reshape(-1, *from_trees.shape[2:])
        contrasts = contrasts + rule.without_trees(scrambled.reshape(len(contrasts), -1))
        arms[some] = best_arm(contrasts, rule.wtp).reshape(-1, len(values))
    return arms


def _ranked(values: Array, level_counts: Array) -> tuple[Array, Array]:
    """A centred row of unit length for each covariate's ranks, or each level of a factor; and each row's covariate."""
    ranks, source, rows = pd.DataFrame(values).rank(pct=True).fillna(0.5).to_numpy(), [], []
    for index, levels in enumerate(level_counts):
        parts = [values[:, index] == level for level in range(levels)] if levels > 2 else [ranks[:, index]]
        rows += parts
        source += [index] * len(parts)
    centred = np.array(rows, dtype=float).reshape(len(source), len(values))
    centred -= centred.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12), np.array(source, dtype=np.int64)


def correlated(values: Array, level_counts: Array) -> Array:
    """Which covariates go together, by rank correlation (of any one level, for a factor). Square, boolean."""
    centred, source = _ranked(values, level_counts)
    strong = np.abs(centred @ centred.T) > max(_CORRELATED, 3 / np.sqrt(len(values)))
    member = np.eye(len(level_counts))[source]
    return (member.T @ strong @ member > 0) & ~np.eye(len(level_counts), dtype=bool)


def decisions_lost_conditionally(
    rule: Rule,
    values: Array,
    donors: Array,
    partners: Array,
    level_counts: Array,
    repeats: int,
    rng: np.random.Generator,
) -> Array:
    """Like `decisions_lost`, but donors share the patient's cell in a grid (Strobl and others, 2008).

    Each tree's grid is made by its own cuts on the covariate's `partners`. A patient draws one quantile, used
    in every tree, so that the trees agree on the swap as far as their grids allow. Covariates with no partner
    get zeros: for them the plain form is the same thing. The benefit model has no cuts, so its grid is the tenths of
    the covariate's regression on its partners.
    """
    (trees, weight), wtp = rule.some_trees(_MOST_TREES), rule.wtp
    donors = donors[rng.permutation(len(donors))[:_MOST_DONORS]]
    given = np.eye(trees.means.shape[1] + 1)
    decided = given[best_arm(weight * trees.contrasts(values) + rule.without_trees(values), wtp)]
    lost, (ranks, source) = np.zeros((*values.shape, len(given))), _ranked(np.vstack([donors, values]), level_counts)
    columns, repeated = np.flatnonzero(partners.any(axis=1)), np.tile(values, (repeats, 1))
    swapped, donated = (
        np.empty((len(columns), len(repeated), len(given) - 1, 2)),
        np.empty((len(columns), len(repeated))),
    )
    for k, column in enumerate(columns.tolist()):
        order = np.argsort(donors[:, column], kind="stable")
        everyone, quantiles = np.vstack([donors[order], values]), rng.random((repeats, len(values)))
        forest = trees.nodes, trees.starts, trees.flat_means
        swapped[k] = _swap_within_cells(*forest, everyone, column, partners[column], quantiles).reshape(
            swapped.shape[1:]
        )
        tenth = _tenths(ranks[partners[column][source]].T, ranks[source == column].T, len(donors))
        donated[k] = _swap_within(everyone[:, column], tenth[order], tenth[len(donors) :], quantiles).ravel()
    arms = _arms_when_swapped(rule, weight * swapped, repeated, columns, donated).reshape(-1, repeats, len(values))
    lost[:, columns] = decided[:, None] - given[arms].mean(axis=1).swapaxes(0, 1)
    return lost


def _tenths(explaining: Array, own: Array, donors: int) -> Array:
    """Each row's tenth of the regression of `own` on `explaining`, which is fitted to the first rows, the donors."""
    fitted = explaining @ np.linalg.lstsq(explaining[:donors], own[:donors])[0]
    expected = (fitted @ np.linalg.svd(fitted, full_matrices=False)[2][0]).round(12)  # a factor has several columns
    return np.searchsorted(np.quantile(expected[:donors], np.arange(1, 10) / 10, method="lower"), expected)


def _swap_within(values: Array, donors: Array, patients: Array, quantiles: Array) -> Array:
    """The donated values, shaped like `quantiles`. `values` are the donors', sorted, and then the patients'.

    `donors` and `patients` hold their tenths.
    """
    pool, sizes = values[np.argsort(donors, kind="stable")], np.bincount(donors, minlength=10)
    picks = (np.cumsum(sizes) - sizes)[patients] + (quantiles * sizes[patients]).astype(np.int64)
    return np.where(sizes[patients] > 0, pool[np.minimum(picks, len(donors) - 1)], values[len(donors) :])


@kernel()
def _cells(tree: Array, values: Array, partners: Array) -> Array:
    """Number the cells of the grid that the tree's cuts on `partners` make."""
    cell = np.zeros(len(values), dtype=np.int64)
    count = 1
    for node in tree:
        if node["feature"] != LEAF and partners[node["feature"]]:
            number, count = np.full(2 * count, -1), 0
            for row in range(len(values)):
                half = 2 * cell[row] + child(node, values[row, node["feature"]]) - node["left"]
                if number[half] < 0:
                    number[half] = count
                    count += 1
                cell[row] = number[half]
    return cell


@kernel(inline="always")
def _leaf_with(tree: Array, at: int, patient: Array, column: int, swapped: float) -> int:
    """The leaf that a patient would reach from node `at` if their value in `column` were `swapped`."""
    while tree[at]["feature"] != LEAF:
        feature = tree[at]["feature"]
        at = child(tree[at], swapped if feature == column else patient[feature])
    return at


@kernel()
def _changes_on_swapping(nodes: Array, starts: Array, means: Array, values: Array, donated: Array) -> Array:
    """The change in the trees' summed prediction when each covariate alone takes its `donated` value.

    A swap matters only from the first node on the patient's path that it would send the other way, so one pass
    serves every covariate. Shape (patients, covariates, width of `means`).
    """
    changes = np.zeros((len(values), values.shape[1], means.shape[1]))
    last_visit = np.full(values.shape[1], -1)  # in which each covariate's swap left the path
    columns, turns = np.empty(values.shape[1] + 1, np.int64), np.empty(values.shape[1] + 1, np.int64)
    for index in range(len(starts) - 1):
        tree, root = nodes[starts[index] : starts[index + 1]], starts[index]
        for row in range(len(values)):
            visit, at, count = index * len(values) + row, 0, 0
            while tree[at]["feature"] != LEAF:
                columns[count] = column = tree[at]["feature"]
                turns[count], at = child(tree[at], donated[row, column]), child(tree[at], values[row, column])
                leaves_path = (turns[count] != at) & (last_visit[column] != visit)
                last_visit[column] = visit if leaves_path else last_visit[column]
                count += leaves_path
            for k in range(count):
                other = _leaf_with(tree, turns[k], values[row], columns[k], donated[row, columns[k]])
                for place in range(means.shape[1]):
                    changes[row, columns[k], place] += means[root + other, place] - means[root + at, place]
    return changes


@kernel()
def _swap_within_cells(
    nodes: Array, starts: Array, means: Array, values: Array, column: int, partners: Array, quantiles: Array
) -> Array:
    """`values` holds the donors, sorted by `column`, and then the patients."""
    repeats, patients = quantiles.shape
    donors = len(values) - patients
    width = means.shape[1]
    total, pool = np.zeros((repeats, patients, width)), np.empty(donors)
    for index in range(len(starts) - 1):
        tree = nodes[starts[index] : starts[index + 1]]
        cell = _cells(tree, values, partners)
        size, end = np.zeros(len(values), dtype=np.int64), np.zeros(len(values), dtype=np.int64)
        for row in range(donors):
            size[cell[row]] += 1
        for k in range(1, len(end)):
            end[k] = end[k - 1] + size[k - 1]
        for row in range(donors):
            pool[end[cell[row]]] = values[row, column]
            end[cell[row]] += 1
        for patient in range(patients):
            row = donors + patient
            available = size[cell[row]]
            for repeat in range(repeats):
                pick = end[cell[row]] - available + int(quantiles[repeat, patient] * available)
                swapped = pool[pick] if available else values[row, column]
                leaf = starts[index] + _leaf_with(tree, 0, values[row], column, swapped)
                for place in range(width):
                    total[repeat, patient, place] += means[leaf, place]
    return total

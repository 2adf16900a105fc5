"""Growing conditional inference trees."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array, renumbered
from ceitr_core.compiling import kernel
from ceitr_core.parallel import map_threads, thread_count
from ceitr_core.rules.binning import MISSING_CODE, Binned
from ceitr_core.rules.inference import TIE, best_cut, factor_test, log_p_value, new_bins, numeric_test
from ceitr_core.rules.influence import fill_influence
from ceitr_core.rules.trees import LEAF, NODE, Trees, join_trees

SUBSAMPLE = 0.632
_NO_DEPTH_LIMIT = 10_000


@dataclass(frozen=True)
class Growth:
    """How far trees grow.

    Attributes:
        tried: Covariates drawn at each node (`mtry`).
        min_leaf: The fewest patients in a leaf.
        alpha: The significance needed to split, Bonferroni-adjusted over those tried; 1 always splits.
        floor: Above 0, a node whose patients all favour one arm can still be split (influence.py).
    """

    tried: int
    min_leaf: int
    alpha: float = 1.0
    max_depth: int | None = None
    min_split: int = 2
    floor: float = 0.0


def draw_bags(units: Array, trees: int, rng: np.random.Generator, share: float = SUBSAMPLE) -> Array:
    """Which patients each tree sees: whole units, drawn without replacement. Shape (trees, patients)."""
    member = renumbered(units)
    count = int(member.max()) + 1
    return _draw(member, count, max(1, round(share * count)), _seeds(rng, trees))


def grow(
    binned: Binned,
    class_weight: Array,
    predicted: Array,
    bags: Array,
    growth: Growth,
    rng: np.random.Generator,
    jobs: int | None = 1,
    weights: Array | None = None,
) -> Trees:
    """Grow a tree on each bag, to tell apart the patients for whom different arms are best.

    Args:
        class_weight: Each arm's net benefit over the reference, shape (patients, arms − 1). Its unit does not matter.
            With two arms, the tree classifies `W > 0` with weight `|W|`.
        predicted: What the nodes keep the means of, with a first axis of patients; for a rule, contrasts.
        bags: From `draw_bags`.
        weights: How much each patient counts in those means. None: equally.
    """
    unit_free = np.ascontiguousarray(class_weight.T / (np.abs(class_weight).mean() or 1.0))
    weights = np.ones(len(class_weight)) if weights is None else weights
    weighted = np.column_stack([predicted.reshape(len(class_weight), -1) * weights[:, None], weights])
    weighted = np.array(weighted, dtype=np.float64, order="C")
    seeds = _seeds(rng, len(bags))
    limits = np.array([growth.tried, growth.min_leaf, growth.min_split, growth.max_depth or _NO_DEPTH_LIMIT])
    data = (binned.codes, binned.tested, binned.cuts, binned.is_factor, binned.curved, unit_free, weighted)

    def grow_some(chunk: slice) -> Trees:
        nodes, starts, means = grow_trees(*data, bags[chunk], seeds[chunk], limits, np.log(growth.alpha), growth.floor)
        return Trees(nodes, starts, means.reshape(len(nodes), *predicted.shape[1:]))

    if thread_count(jobs) == 1:
        return grow_some(slice(None))
    size = -(-len(bags) // (2 * thread_count(jobs)))
    return join_trees(map_threads(grow_some, [slice(k, k + size) for k in range(0, len(bags), size)], jobs))


def _seeds(rng: np.random.Generator, trees: int) -> Array:
    return rng.integers(0, 2**64, trees, dtype=np.uint64)


@kernel(inline="always")
def _random_below(state: np.uint64, limit: int) -> tuple[np.uint64, int]:
    """SplitMix64. Each tree has a stream of its own, so threads cannot change it."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, int(np.int64((bits >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32)))


@kernel()
def _draw(member: Array, units: int, wanted: int, seeds: Array) -> Array:
    bags = np.empty((len(seeds), len(member)), dtype=np.bool_)
    chosen = np.empty(units, dtype=np.bool_)
    for tree in range(len(seeds)):
        state, needed = seeds[tree], wanted
        for unit in range(units):
            state, draw = _random_below(state, units - unit)
            chosen[unit] = draw < needed
            needed -= draw < needed
        for row in range(len(member)):
            bags[tree, row] = chosen[member[row]]
    return bags


@kernel()
def _send_left(codes: Array, is_factor: bool, cut: int, missing_left: bool, rows: Array, spare: Array) -> int:
    """Move the rows that go left to the front, keeping their order, and count them."""
    left = right = 0
    for row in rows:
        code = np.int64(codes[row])
        goes_left = (cut >> (code & 63)) & 1 == 1 if is_factor else code <= cut
        step = 1 if (missing_left if code == MISSING_CODE else goes_left) else 0
        rows[left] = spare[right] = row
        left += step
        right += 1 - step
    for k in range(right):
        rows[left + k] = spare[k]
    return left


@kernel()
def _fill_means(nodes: Array, first_row: Array, rows: Array, weighted: Array, means: Array) -> None:
    """`weighted` holds each patient's values times their weight, and last that weight. Children come first."""
    width = means.shape[1]
    sums = np.zeros((len(nodes), width + 1))
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        for column in range(width + 1):
            total = 0.0
            if node["feature"] == LEAF:
                for k in range(first_row[index], first_row[index] + node["size"]):
                    total += weighted[rows[k], column]
            else:
                total = sums[node["left"], column] + sums[node["left"] + 1, column]
            sums[index, column] = total
        for column in range(width):
            means[index, column] = sums[index, column] / sums[index, width]


@kernel()
def _doubled(forest: Array, means: Array) -> tuple[Array, Array]:
    """The same nodes and means, with as much room again."""
    larger, more = np.zeros(2 * len(forest), dtype=NODE), np.empty((2 * len(forest), means.shape[1]))
    for k in range(len(forest)):
        larger[k] = forest[k]
        for column in range(means.shape[1]):
            more[k, column] = means[k, column]
    return larger, more


@kernel()
def grow_trees(
    codes: Array,
    tested: Array,
    cuts: Array,
    is_factor: Array,
    curved: bool,
    class_weight: Array,
    weighted: Array,
    bags: Array,
    seeds: Array,
    limits: Array,
    log_alpha: float,
    floor: float,
) -> tuple[Array, Array, Array]:
    """The fields of `Trees`. Each node tests `tried` covariates drawn at random, and cuts the most significant."""
    tried, min_leaf, min_split, max_depth = limits[0], limits[1], limits[2], limits[3]
    features, patients = codes.shape
    most = 2 * (patients // min_leaf) + 1
    forest, means = np.zeros(most, dtype=NODE), np.empty((most, weighted.shape[1] - 1))
    starts = np.zeros(len(seeds) + 1, dtype=np.int64)
    first_row, depth = np.zeros(most, dtype=np.int64), np.zeros(most, dtype=np.int64)
    bag, spare = np.empty(patients + 1, dtype=np.uint32), np.empty(patients + 1, dtype=np.uint32)
    influences, gathered = np.empty(class_weight.shape), np.zeros((len(class_weight) + 1, patients))
    buffer, bins = np.empty(patients), new_bins(len(class_weight))
    order, candidates, log_p = np.arange(features), np.arange(features), np.empty(features)

    for tree in range(len(seeds)):
        if len(forest) < starts[tree] + most:
            forest, means = _doubled(forest, means)
        nodes, state = forest[starts[tree] :], seeds[tree]
        for k in range(features):
            order[k] = k
        size = 0
        for row in range(patients):
            bag[size] = row
            size += bags[tree, row]
        nodes[0]["size"] = size
        index, count = -1, 1
        while index + 1 < count:
            index += 1
            node = nodes[index]
            node["feature"] = LEAF
            rows = bag[first_row[index] : first_row[index] + node["size"]]
            if depth[index] >= max_depth or len(rows) < max(min_split, 2 * min_leaf):
                continue
            influence = influences[: fill_influence(class_weight, rows, influences, gathered, floor)]
            if not len(influence):
                continue

            found = 0  # a covariate that is constant in the node does not use up a try
            for k in range(features):
                state, pick = _random_below(state, features - k)
                order[k], order[k + pick] = order[k + pick], order[k]
                if is_factor[order[k]]:
                    statistic, df = factor_test(codes[order[k]], rows, influence, bins)
                else:
                    statistic, df = numeric_test(tested[order[k]], rows, influence, curved, buffer)
                if df > 0:
                    candidates[found], log_p[found] = order[k], log_p_value(statistic, df)
                    found += 1
                    if found == tried:
                        break

            for _ in range(found):  # the runner-up gets its turn if the winner has no allowed cut
                best = 0
                for k in range(1, found):
                    if log_p[k] < log_p[best] * (1 + TIE) - TIE:
                        best = k
                adjusted, feature = min(log_p[best] + np.log(found), 0.0), candidates[best]
                if adjusted > log_alpha:
                    break
                log_p[best] = 1.0
                cut, missing_left = best_cut(codes[feature], is_factor[feature], rows, influence, min_leaf, bins)
                if cut < 0:
                    continue
                left = _send_left(codes[feature], is_factor[feature], cut, missing_left, rows, spare)
                node["feature"], node["left"] = feature, count
                node["missing_left"], node["log_p"] = missing_left, adjusted
                if is_factor[feature]:
                    node["levels"] = cut
                else:
                    node["threshold"] = cuts[feature, cut]
                nodes[count]["size"], nodes[count + 1]["size"] = left, len(rows) - left
                first_row[count], first_row[count + 1] = first_row[index], first_row[index] + left
                depth[count] = depth[count + 1] = depth[index] + 1
                count += 2
                break
        _fill_means(nodes[:count], first_row, bag, weighted, means[starts[tree] :])
        starts[tree + 1] = starts[tree] + count
    return forest[: starts[-1]].copy(), starts, means[: starts[-1]].copy()

"""The additive index behind a points score: `Σ f_j(x_j)`, fitted so that its sign is that of the incremental NMB.

It is a logistic regression on soft labels, `expit(NMB / softness)`. So it attends to the patients near the threshold,
where the order matters, and a small change in their predictions changes it only a little.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.rules.questions import quantile_cuts

_SOFTNESS = 0.1  # of the standard deviation of the incremental NMB
_TOWARDS_LINE = 1.0  # the prior precision of a cell's log odds about its term's line
_SURE = 7.0  # log odds, beyond which a label says no more
_PATIENTS_IN_CELL, _FEWEST_CELLS, _MOST_CELLS = 25, 12, 40
_MOST_SCREENED, _SWEEPS = 16, 12
_NO_WEIGHT = 1e-9  # of a cell that has no patients
_CLEAR_U = 0.05  # of the index's variance: what a turn must explain, beyond points that run one way


@dataclass(frozen=True, eq=False)
class Term:
    """One covariate's `f`, which is constant within cells: a factor's levels, or the bands between a number's `cuts`.

    Attributes:
        usual: The cell of the median or the commonest level. A missing value counts as in it.
        heights, weights: Each cell's `f`, and how much its patients count in the fit.
    """

    feature: int
    cuts: Array | None
    usual: int
    heights: Array
    weights: Array

    def cells(self, values: Array) -> Array:
        column = values[:, self.feature]
        found = column if self.cuts is None else np.searchsorted(self.cuts, column)
        return np.where(np.isnan(column), self.usual, found).astype(np.int64)

    @property
    def variance(self) -> float:
        return self.distance(self._mean(self.heights))

    def distance(self, other: Array | float) -> float:
        """The mean squared difference from other heights."""
        return self._mean((self.heights - other) ** 2)

    def _mean(self, by_cell: Array) -> float:
        return float(by_cell @ self.weights / self.weights.sum())  # `np.average` spends far longer on its checks


class AdditiveFit:
    """`lead` is each patient's incremental NMB. They count by its size, which is what a wrong decision would lose."""

    def __init__(self, values: Array, level_counts: Array, weights: Array, lead: Array) -> None:
        log_odds = lead / (_SOFTNESS * lead.std())
        at_stake = weights * (1 + np.abs(log_odds))
        self._weights, self._labels = at_stake / at_stake.mean(), expit(np.clip(log_odds, -_SURE, _SURE))
        cells = int(np.clip(len(values) // _PATIENTS_IN_CELL, _FEWEST_CELLS, _MOST_CELLS))
        found = (_flat(feature, column, level_counts[feature], cells) for feature, column in enumerate(values.T))
        self._flat = {term.feature: (term, term.cells(values)) for term in found if term}

    def every_term(self) -> list[Term]:
        """From the largest. Of very many covariates, those that tell least on their own are left out."""
        labels = self._labels - self._labels.mean()

        def explained(feature: int) -> float:
            term, cells = self._flat[feature]
            by_cell = np.bincount(cells, labels) ** 2 / np.maximum(np.bincount(cells), 1)
            return by_cell.sum() - (len(term.heights) - 1) * labels.var()

        features = sorted(self._flat, key=explained, reverse=True)[:_MOST_SCREENED]
        return self.refitted([self._flat[feature][0] for feature in features])

    def _places(self, term: Term) -> Array:
        """Each cell's normal score, which no unit changes. A factor's levels have no order."""
        if term.cuts is None:
            return np.zeros(len(term.heights))
        counts = np.bincount(self._flat[term.feature][1])
        return ndtri((np.cumsum(counts) - counts / 2) / counts.sum())

    def refitted(self, terms: list[Term]) -> list[Term]:
        """These terms without the others, from the largest. Each starts from its present heights."""
        if not terms:
            return []
        ends = np.cumsum([0, *(len(term.heights) for term in terms)])
        cells = np.array([self._flat[term.feature][1] for term in terms])
        heights = np.concatenate([term.heights for term in terms])
        places = np.concatenate([self._places(term) for term in terms])
        weights = _backfit(cells, ends, places, heights, self._labels, self._weights)
        fitted = [
            replace(term, heights=heights[first:last], weights=weights[first:last])
            for term, first, last in zip(terms, ends, ends[1:], strict=False)
        ]
        least = _CLEAR_U * sum(term.variance for term in fitted)
        return sorted((_shaped(term, least) for term in fitted), key=lambda term: -term.variance)


def _flat(feature: int, column: Array, levels: int, cells: int) -> Term | None:
    present = np.sort(column[~np.isnan(column)])
    if not len(present) or present[0] == present[-1]:
        return None
    if levels > 2:
        return Term(feature, None, int(np.bincount(present.astype(np.int64)).argmax()), *np.zeros((2, levels)))
    cuts = quantile_cuts(present, cells)
    usual = int(np.searchsorted(cuts, present[(len(present) - 1) // 2]))
    return Term(feature, cuts, usual, *np.zeros((2, len(cuts) + 1)))


def _shaped(term: Term, least: float) -> Term:
    """A number's heights run one way, unless a single turn fits better by `least`. Unseen levels are like the usual."""
    heights, weights = term.heights, term.weights
    if term.cuts is None:
        return replace(term, heights=np.where(weights > _NO_WEIGHT, heights, heights[term.usual]))

    def valley(sign: float, turn: int) -> Array:
        own = sign * heights
        return sign * np.append(-_rising(-own[:turn], weights[:turn]), _rising(own[turn:], weights[turn:]))

    one_way = min(valley(1.0, 0), valley(-1.0, 0), key=term.distance)
    if term.distance(one_way) <= least:
        return replace(term, heights=one_way)
    turned = min((valley(sign, turn) for sign in (1.0, -1.0) for turn in range(1, len(heights))), key=term.distance)
    return replace(term, heights=turned if term.distance(one_way) - term.distance(turned) > least else one_way)


@kernel()
def _rising(heights: Array, weights: Array) -> Array:
    """Isotonic regression, by pooling adjacent violators. SciPy's would add its optimisers to every start."""
    means, totals, starts, pools = heights.copy(), weights.copy(), np.arange(len(heights) + 1), 0
    for cell in range(len(heights)):
        means[pools], totals[pools], starts[pools] = heights[cell], weights[cell], cell
        while pools > 0 and means[pools - 1] > means[pools]:
            pools -= 1
            total = totals[pools] + totals[pools + 1]
            means[pools] += (means[pools + 1] - means[pools]) * totals[pools + 1] / total
            totals[pools] = total
        pools += 1
    found, starts[pools] = np.empty(len(heights)), len(heights)
    for pool in range(pools):
        for cell in range(starts[pool], starts[pool + 1]):
            found[cell] = means[pool]
    return found


@kernel()
def _backfit(cells: Array, ends: Array, places: Array, heights: Array, labels: Array, weights: Array) -> Array:
    """Fit `heights` in place, by a Newton step for each term in turn. Returns each cell's information.

    `cells` has shape (terms, patients), and term j's heights lie from `ends[j]` to `ends[j + 1]`.
    """
    patients, information, step = len(labels), np.empty(len(heights)), np.empty(len(heights))
    index, score, precision = np.zeros(patients), np.empty(patients), np.empty(patients)
    for term in range(len(cells)):
        for row in range(patients):
            index[row] += heights[ends[term] + cells[term, row]]
    for _ in range(_SWEEPS):
        for row in range(patients):
            fitted = 1 / (1 + np.exp(-index[row]))
            score[row] = weights[row] * (labels[row] - fitted)
            # Never less than the misfit, so that a patient who is far on the wrong side cannot throw a cell too far.
            precision[row] = max(weights[row] * fitted * (1 - fitted), abs(score[row]) / 2)
        information[:], step[:] = _NO_WEIGHT, 0.0
        for term in range(len(cells)):
            own, first, last = cells[term], ends[term], ends[term + 1]
            for row in range(patients):
                step[first + own[row]] += score[row]
                information[first + own[row]] += precision[row]
            _move(heights[first:last], step[first:last], information[first:last], places[first:last])
            for row in range(patients):
                index[row] += step[first + own[row]]
                score[row] -= precision[row] * step[first + own[row]]
    return information


@kernel()
def _move(heights: Array, step: Array, information: Array, places: Array) -> None:
    """Take one Newton step, and leave it in `step`, which holds the scores. Heights are shrunk towards a line."""
    total = at = height = squares = products = 0.0
    for cell in range(len(heights)):
        step[cell] = heights[cell] + step[cell] / information[cell]
        weight = information[cell] / (information[cell] + _TOWARDS_LINE)
        total, at, height = total + weight, at + weight * places[cell], height + weight * step[cell]
        squares, products = squares + weight * places[cell] ** 2, products + weight * places[cell] * step[cell]
    slope = (products - at * height / total) / (squares - at * at / total + _NO_WEIGHT)
    for cell in range(len(heights)):
        line = height / total + slope * (places[cell] - at / total)
        fitted = line + (step[cell] - line) * information[cell] / (information[cell] + _TOWARDS_LINE)
        step[cell], heights[cell] = fitted - heights[cell], fitted

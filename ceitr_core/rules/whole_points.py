"""From an additive index to a points score.

Each term is rounded to whole points, so a number's bands end where it has gained one more. The largest number is
rounded last, once the threshold is known: its cuts then fall where the decision changes, and rounding it loses nothing.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ceitr_core.common import Array
from ceitr_core.rules.additive import AdditiveFit, Term
from ceitr_core.rules.points import Points
from ceitr_core.rules.questions import FEW_VALUES, Split

_RUNGS = ((10, 0.13), (6, 0.24))  # the most items; and one point, as a share of the sum of the terms' SDs
_LEAST_SPREAD = 0.3  # points. Rounding adds an error with an SD of 0.29, so a smaller term would bring only noise
_PARTS = 8  # of a point, at which the threshold is tried
_SMOOTHING = np.array([1, 2, 3, 4, 3, 2, 1]) / 16  # over those parts, so that a few patients cannot move it far
_PER_END_BAND = 0.0005  # of the gain: what an item's highest or lowest band must earn


@dataclass(frozen=True, eq=False)
class OpenScore:
    """A score without its threshold. The `terms` are in points, which are whole for all but the largest number."""

    terms: tuple[Term, ...]
    below: int
    above: int

    def totals(self, values: Array) -> Array:
        return np.sum([term.heights[term.cells(values)] for term in self.terms], axis=0)

    def with_threshold(self, values: Array, weighted_nmb: Array) -> Points:
        """At the threshold with the highest NMB, by `weighted_nmb` of shape (patients, arms)."""
        threshold = _best_threshold(self.totals(values), weighted_nmb[:, self.above] - weighted_nmb[:, self.below])
        needed, steps = int(np.ceil(threshold)), list[Split]()
        for term in self.terms:
            points = np.floor(term.heights + (-threshold % 1)).astype(np.int64)
            own, start = _steps(term, points)
            steps, needed = steps + own, needed - start
        return Points(tuple(steps), needed, self.below, self.above)


def _best_threshold(totals: Array, lead: Array) -> float:
    """Never a whole number of parts, so that no total lies on it."""
    parts = np.rint(totals * _PARTS).astype(np.int64)
    first = parts.min() - _PARTS
    by_part = np.convolve(np.bincount(parts - first, lead, np.ptp(parts) + 2 * _PARTS + 1), _SMOOTHING, "same")
    lost = np.cumsum(by_part)  # by leaving out everyone up to each part
    best = np.flatnonzero(lost <= lost.min() + 1e-9 * np.abs(lead).sum())
    return float(first + best[len(best) // 2] + 0.5) / _PARTS


def _steps(term: Term, points: Array) -> tuple[list[Split], int]:
    """The questions that give each cell its `points`, less a constant; and that constant."""
    if term.cuts is None:
        found, distinct = [], np.unique(points).tolist()
        for lower, higher in pairwise(distinct):
            levels = sum(1 << int(level) for level in np.flatnonzero(points <= lower))
            found.append(Split(term.feature, 0.0, levels, bool(levels >> term.usual & 1), 0, higher - lower))
        return found, distinct[0]
    found = [
        Split(term.feature, float(term.cuts[cell]), 0, term.usual <= cell, max(-rise, 0), max(rise, 0))
        for cell, rise in enumerate(np.diff(points).tolist())
        if rise
    ]
    return found, int(points[0] + np.minimum(np.diff(points), 0).sum())


def open_scores(values: Array, level_counts: Array, weights: Array, nmb: Array, gain: float) -> list[OpenScore]:
    """A short score and a long one. They choose between the two arms that are most often best.

    Args:
        nmb: Predicted, shape (patients, values of willingness to pay, arms).
        gain: What the best arm for each would gain in all.
    """
    counts = np.bincount(nmb.argmax(axis=-1).ravel(), minlength=nmb.shape[-1])
    below, above = sorted(np.argsort(-counts, kind="stable")[:2].tolist())
    leads, centre = nmb[..., above] - nmb[..., below], nmb.shape[1] // 2
    if not (counts[below] and counts[above] and leads[:, centre].std()):
        return []
    fit, found = AdditiveFit(values, level_counts, weights, leads[:, centre]), list[OpenScore]()
    terms = fit.every_term()
    for items, fineness in _RUNGS:
        point = fineness * sum(np.sqrt(term.variance) for term in terms)
        terms = fit.refitted([term for term in terms[:items] if term.variance > (_LEAST_SPREAD * point) ** 2])
        if terms:
            in_points = _in_points(terms, point)
            found.insert(0, OpenScore(_capped(in_points, values, weights[:, None] * leads, gain), below, above))
    return found


def _in_points(terms: list[Term], point: float) -> list[Term]:
    """The usual patient scores 0 in each."""
    last = next((term for term in terms if term.cuts is not None and len(term.cuts) >= FEW_VALUES), None)
    scaled = [(term.heights - term.heights[term.usual]) / point for term in terms]
    return [
        replace(term, heights=own if term is last else np.rint(own)) for term, own in zip(terms, scaled, strict=True)
    ]


def _capped(terms: list[Term], values: Array, leads: Array, gain: float) -> tuple[Term, ...]:
    """Cap each term's points where those beyond would change almost no decision."""
    points = [term.heights[term.cells(values)] for term in terms]
    totals, found = np.sum(points, axis=0), []
    thresholds = np.array([_best_threshold(totals, lead) for lead in leads.T])
    for term, own in zip(terms, points, strict=True):
        caps = []
        for sign in (-1, 1):
            cap = np.ceil((sign * own).max())
            while cap > 0:
                rows = np.flatnonzero(sign * own > cap - 1)
                before, after = totals[rows, None], (totals - own)[rows, None] + sign * (cap - 1)
                lost = np.vdot(leads[rows], (before > thresholds) * 1.0 - (after > thresholds)) / len(thresholds)
                if lost > _PER_END_BAND * gain:
                    break
                cap -= 1
            caps.append(sign * cap)
        totals = totals - own + np.clip(own, *caps)
        found.append(replace(term, heights=np.clip(term.heights, *caps)))
    return tuple(found)

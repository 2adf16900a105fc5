"""Finding a checklist: a few yes/no conditions of 1 to 3 points, whose best cut-off gains the most.

`leads` are the patients' weighted, predicted NMBs of one arm over another, shape (patients, decisions). One list serves
all those decisions, each with a cut-off of its own. Its value is `Σ_decisions max_cut Σ_{score ≥ cut} lead`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.parallel import ANY_SEED, Stream, generator
from ceitr_core.rules.questions import Questions, Split
from ceitr_core.settings import MOST_CONDITIONS

_MOST_POINTS = 3
_SCALES = (2.0, 2.5, 3.0, 3.45)  # the points that the largest regression coefficient is tried at
_MOST_SWEEPS = 3
_RESTARTS, _DROPPED = 10, 3  # of the longest list, each without this many of its conditions
_NEARLY_ALL = 0.98  # of the most that any score could gain; past this, no restart is worth its time
_TIE = 1e-9  # of the leads' size. Rounding, which a change of currency alters, never decides a tie

Item = tuple[int, int]
"""A question's place, and its points: for going left if they are positive, and otherwise for going right."""


@dataclass(frozen=True, eq=False)
class Search:
    """`aim` is what the start is fitted to, by least squares with these `weights`; both have shape (patients,)."""

    questions: Questions
    leads: Array
    aim: Array
    weights: Array

    def shortest_to_longest(self) -> list[list[Item]]:
        """A list of each length. Each starts from the regression or from the last, whichever is better."""
        found: list[list[Item]] = [[]]
        for length in range(1, min(MOST_CONDITIONS, len(self.questions.splits)) + 1):
            longer = [*found[-1], self._best_beside(found[-1])[0]]
            found.append(self._ascended(max(longer, self._start(length), key=self._value)))
        return found[1:]

    def of_length(self, length: int) -> list[Item]:
        return self._ascended(self._start(length))

    def longest(self) -> list[Item]:
        """Most advice needs it, so it is searched for harder."""
        return self._restarted(self.of_length(MOST_CONDITIONS))

    def steps(self, items: list[Item]) -> tuple[Split, ...]:
        return tuple(
            replace(self.questions.splits[place], left=max(points, 0), right=max(-points, 0)) for place, points in items
        )

    @cached_property
    def _left(self) -> Callable[[int], Array]:
        """From a question's place to 1 for each patient who goes left at it."""
        questions = self.questions  # a cache that held `self` would keep every patient's arrays after the search
        return cache(lambda place: questions.left([place])[:, 0].astype(np.int8))

    @cached_property
    def _margin(self) -> float:
        return _TIE * float(np.abs(self.leads).sum())

    @cached_property
    def _forward(self) -> list[tuple[list[int], Array]]:
        """Forward selection: the questions after each step, and their coefficients."""
        weights = self.weights / self.weights.sum()
        columns = np.column_stack([weights, weights * (self.aim - weights @ self.aim)])
        pairs, (shares, aims) = self.questions.pair_sums(weights[:, None])[..., 0], self.questions.sums(columns).T
        covariance, chosen, steps = pairs - np.outer(shares, shares), list[int](), []
        unexplained, left_of_aim = np.diag(covariance), aims
        while len(chosen) < MOST_CONDITIONS and (unexplained > _TIE).any():
            explains = np.where(unexplained > _TIE, left_of_aim**2 / np.maximum(unexplained, _TIE), -1.0)
            chosen = [*chosen, int((explains >= explains.max() * (1 - _TIE)).argmax())]
            slopes = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen])
            unexplained = np.diag(covariance) - (slopes * covariance[chosen]).sum(axis=0)
            left_of_aim = aims - aims[chosen] @ slopes
            steps.append((chosen, np.linalg.solve(covariance[np.ix_(chosen, chosen)], aims[chosen])))
        return steps

    def _start(self, length: int) -> list[Item]:
        """The regression's coefficients as whole points."""
        places, coefficients = self._forward[:length][-1]
        sizes, signs = np.abs(coefficients) / (np.abs(coefficients).max() or 1.0), np.where(coefficients < 0, -1, 1)
        tried = (signs * np.maximum(np.rint(scale * sizes + _TIE), 1).astype(int) for scale in _SCALES)
        return max(([*zip(places, points.tolist(), strict=True)] for points in tried), key=self._value)

    def _scores(self, items: list[Item]) -> Array:
        scores = np.zeros(len(self.leads), dtype=np.int8)
        for place, points in items:
            scores += points * self._left(place) + max(-points, 0)
        return scores

    def _value(self, items: list[Item]) -> int:
        """In units of the margin, so that near ties are exact."""
        scores = self._scores(items)
        from_top = np.cumsum([np.bincount(scores, lead)[::-1] for lead in self.leads.T], axis=1)
        return round(from_top.max(axis=1, initial=0.0).sum() / (self._margin or 1.0))

    def _best_beside(self, items: list[Item]) -> tuple[Item, float]:
        """The best condition to add, and the value with it."""
        asked, taken = self.questions, np.zeros(len(self.questions.splits), dtype=np.bool_)
        taken[[place for place, _ in items]] = True
        place, points, value = _best_item(
            asked.cells, self._changes, len(asked.answers), self.leads, self._scores(items), taken, self._margin
        )
        return (int(place), int(points)), value

    @cached_property
    def _changes(self) -> Array:
        """Rows of a question, a cell, and 1 or −1 where the cell joins or leaves those that go left."""
        changes = np.diff(self.questions.answers.T, axis=0, prepend=0.0).astype(np.int64)
        return np.column_stack([*np.nonzero(changes), changes[changes != 0]])

    def _restarted(self, items: list[Item]) -> list[Item]:
        """One change at a time can get stuck, so drop a few conditions, or nudge the points, and ascend again."""
        rng = generator(ANY_SEED, Stream.CRITERIA)
        floor, most = np.maximum(self.leads.sum(axis=0), 0).sum(), np.maximum(self.leads, 0).sum()
        for restart in range(_RESTARTS):
            if self._value(items) * self._margin - floor >= _NEARLY_ALL * (most - floor):
                break
            kept = [items[slot] for slot in rng.permutation(len(items))[_DROPPED:]]
            if restart % 3 == 2:
                sizes = np.clip([abs(points) + rng.integers(-1, 2) for _, points in kept], 1, _MOST_POINTS).tolist()
                kept = [(place, size if was > 0 else -size) for (place, was), size in zip(kept, sizes, strict=True)]
            while len(kept) < len(items):
                kept.append(self._best_beside(kept)[0])
            if set(kept) != set(items):
                items = max(items, self._ascended(kept), key=self._value)
        return items

    def _ascended(self, items: list[Item]) -> list[Item]:
        """Replace one condition at a time by the best there is, until none changes."""
        items, value, unchanged = list(items), self._value(items) * self._margin, 0
        for turn in range(_MOST_SWEEPS * len(items)):
            slot = turn % len(items)
            item, found = self._best_beside(items[:slot] + items[slot + 1 :])
            if found > value + 2 * self._margin:
                items[slot], value, unchanged = item, found, 0
            if (unchanged := unchanged + 1) >= len(items):
                break
        return items


@kernel(fastmath={"nnan", "nsz"})
def _best_item(
    cells: Array, changes: Array, cell_count: int, leads: Array, scores: Array, taken: Array, margin: float
) -> tuple[int, int, float]:
    """Every question is tried with every number of points, for either answer."""
    decisions, pad = leads.shape[1], _MOST_POINTS
    size = pad + scores.max() + pad + 2
    # Each cell's lead at each score; and everyone's, among those who reach each cut-off. Both start `pad` below zero.
    by_score, whole = np.zeros((cell_count, size, decisions)), np.zeros((decisions, size))
    for row in range(len(cells)):
        at, lead = np.uint64(pad + scores[row]), leads[row]
        for decision in range(decisions):
            whole[decision, at] += lead[decision]
        for column in range(cells.shape[1]):
            sums = by_score[np.uint64(cells[row, column]), at]
            for decision in range(decisions):
                sums[decision] += lead[decision]
    for cut in range(size - 2, -1, -1):
        for decision in range(decisions):
            whole[decision, cut] += whole[decision, cut + 1]

    best, left, change = (0, 1, -np.inf), np.zeros((decisions, size)), 0
    for place in range(len(taken)):
        while change < len(changes) and changes[change, 0] == place:
            cell, sign = by_score[changes[change, 1]], changes[change, 2]
            for decision in range(decisions):
                tail = 0.0
                for cut in range(size - 1, -1, -1):
                    tail += sign * cell[cut, decision]
                    left[decision, cut] += tail
            change += 1
        if taken[place]:
            continue
        for points in range(1, pad + 1):
            if_left, if_right = 0.0, 0.0
            for decision in range(decisions):
                own, everyone, most_left, most_right = left[decision], whole[decision], 0.0, 0.0
                for cut in range(np.uint64(pad), np.uint64(size)):
                    lower = cut - np.uint64(points)
                    moved = own[lower] - own[cut]
                    most_left = max(most_left, everyone[cut] + moved)
                    most_right = max(most_right, everyone[lower] - moved)
                if_left, if_right = if_left + most_left, if_right + most_right
            if if_left > best[2] + margin:
                best = place, points, if_left
            if if_right > best[2] + margin:
                best = place, -points, if_right
    return best

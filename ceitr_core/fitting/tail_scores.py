"""The extrapolation's part in the scores, and in their resamples."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, Array
from ceitr_core.extrapolation.projection import TREATED_YEARS
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.fitting.directions import Directions, Steps
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.parallel import Stream, generator
from ceitr_core.rules.benefits import under


@dataclass(frozen=True, eq=False)
class Curve:
    """Staying alive, progression-free or on treatment, past follow-up.

    Attributes:
        in_state: The scores of reaching the end of follow-up so, and in each of the tail's states. For each, they are
            by imputation, as `Scores.with_residual` gives them.
        chance: Each patient's probability of the arm that they got.
    """

    name: str
    tail: Tail
    in_state: Array
    chance: Array

    @cached_property
    def alive(self) -> Array:
        """The same in any state."""
        return self.in_state.sum(axis=0)

    @cached_property
    def _changes(self) -> Array:
        """The directions of the curve's uncertainty, and then each averaged fit's disagreement."""
        survival = self.tail.survival
        return self.tail.valued(np.concatenate([survival.directions[0], survival.disagreement[0]]))

    @property
    def directions(self) -> list[Hashable]:
        return [(self.name, number) for number in range(len(self._changes))]

    def _with_own(self, by_arm: Array) -> Array:
        return np.concatenate([by_arm, under(by_arm, self.tail.projector.cohort.arm)[..., None]], axis=-1)

    def by_state(self, outcome: int) -> Array:
        """`score of being alive in a state × its tail`, by state and imputation. The corrections are shared out."""
        corrections, shares = self._with_own(self.tail.corrections[..., outcome]), self.tail.shares.mean(axis=1)
        corrections[..., :-1] /= self.chance[:, None]
        expected = self._with_own(self.tail.expected[..., outcome])
        return self.in_state * expected[:, None] + np.multiply.outer(shares, corrections)

    def steps(self, outcome: int, of_shapes: bool) -> Steps:
        found: dict[Hashable, Array] = {}
        if of_shapes:
            moved = self.alive.mean(axis=0) * self._with_own(self._changes[..., outcome])
            found = dict(zip(self.directions, moved, strict=True))
        for key, state, change in self._by_input:
            found[key] = found.get(key, 0.0) + self.in_state[state].mean(axis=0) * self._with_own(change[..., outcome])
        return found

    @cached_property
    def _by_input(self) -> list[tuple[Hashable, int, Array]]:
        return list(self.tail.by_input())

    def moves(self, bootstrap: Bootstrap, number: int) -> Array:
        """How far each resample moves along its `directions`: by its patients' influence, and to one fit at random."""
        weights, survival = self.tail.projector.cohort.weights[:, None], self.tail.survival
        means = bootstrap.means(survival.directions[1] * len(weights) / weights)
        chances = survival.disagreement[1]
        picked = generator(bootstrap.seed, Stream.FITS, number).choice(len(chances), bootstrap.draws, p=chances)
        return np.hstack([means[1:] - means[0], np.eye(len(chances))[picked]])


@dataclass(frozen=True, eq=False)
class Lifetime:
    """Attributes:
    free: The progression-free curve, which adds what such a year is worth beyond a year after progression.
    on_treatment: If a yearly price ends before death. It may be `free` itself.
    of_shapes: Whether the scores carry the doubt about the curves' shapes, which is slow and serves only intervals.
    """

    overall: Curve
    free: Curve | None = None
    on_treatment: Curve | None = None
    of_shapes: bool = True

    @property
    def tail(self) -> Tail:
        return self.overall.tail

    @property
    def valued(self) -> list[Curve]:
        """The curves that have an effect and a cost."""
        return [self.overall, *filter(None, [self.free])]

    @property
    def _drawn(self) -> list[Curve]:
        return list(dict.fromkeys([*self.valued, self.on_treatment or self.overall])) * self.of_shapes

    @property
    def directions(self) -> tuple[Hashable, ...]:
        return tuple(key for curve in self._drawn for key in curve.directions)

    def _scores(self, curves: list[Curve], outcome: int, directions: Directions) -> Array:
        by_imputation = np.sum([curve.by_state(outcome).sum(axis=0) for curve in curves], axis=0)
        steps = (curve.steps(outcome, self.of_shapes) for curve in curves if directions.places)
        return directions.stacked(by_imputation, *steps)

    def scores(self, outcome: int, directions: Directions) -> Array:
        """The tail's part in the scores of one of its outcomes, stacked. Years and deaths are overall survival's."""
        return self._scores(self.valued if outcome <= COST else [self.overall], outcome, directions)

    def years_priced(self, directions: Directions) -> Array:
        """The same for the years in which a yearly price is paid."""
        return self._scores([self.on_treatment or self.overall], TREATED_YEARS, directions)

    def moves(self, bootstrap: Bootstrap) -> list[Array]:
        return [curve.moves(bootstrap, number) for number, curve in enumerate(self._drawn)]

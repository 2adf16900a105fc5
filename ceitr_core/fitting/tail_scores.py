"""The extrapolation's part in the scores, and in their resamples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceitr_core.common import COST, Array
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.parallel import Stream, generator
from ceitr_core.rules.benefits import under


@dataclass(frozen=True, eq=False)
class Curve:
    """Overall or progression-free survival, past follow-up.

    Attributes:
        alive: The scores of reaching the end of follow-up, by imputation, as `Scores.with_residual` gives them.
        chance: Each patient's probability of the arm that they got.
    """

    tail: Tail
    alive: Array
    chance: Array

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        return self.tail.directions()

    @cached_property
    def changes(self) -> Array:
        """The directions of the tail's uncertainty, and then each averaged fit's disagreement."""
        return np.concatenate([self._directions[0], self.tail.disagreement[0]])

    @cached_property
    def _corrections(self) -> Array:
        return np.array([self.tail.corrections(copy) for copy in range(len(self.alive))])

    def _with_own(self, by_arm: Array) -> Array:
        return np.concatenate([by_arm, under(by_arm, self.tail.projector.cohort.arm)[..., None]], axis=-1)

    def scores(self, outcome: int) -> Array:
        """`score of being alive × tail + correction / probability of the arm`, by imputation."""
        corrections = self._with_own(self._corrections[..., outcome])
        corrections[..., :-1] /= self.chance[:, None]
        return self.alive * self._with_own(self.tail.expected[..., outcome]) + corrections

    def steps(self, outcome: int) -> Array:
        """How the scores move along each of `changes`."""
        return self.alive.mean(axis=0) * self._with_own(self.changes[..., outcome])

    def moves(self, bootstrap: Bootstrap, number: int) -> Array:
        """How far each resample moves along each of `changes`: by its patients' influence, and to one fit at random."""
        weights = self.tail.projector.cohort.weights[:, None]
        means = bootstrap.means(self._directions[1] * len(weights) / weights)
        chances = self.tail.disagreement[1]
        picked = generator(bootstrap.seed, Stream.FITS, number).choice(len(chances), bootstrap.draws, p=chances)
        return np.hstack([means[1:] - means[0], np.eye(len(chances))[picked]])


@dataclass(frozen=True, eq=False)
class Lifetime:
    """Overall survival's curve and, with progression states, then the progression-free one.

    If it is for `estimates_only`, its scores leave out the curves' changes, which are slow and serve only intervals.
    """

    curves: tuple[Curve, ...]
    estimates_only: bool = False

    @property
    def tail(self) -> Tail:
        return self.curves[0].tail

    def stacked(self, by_imputation: Array) -> Array:
        """An observed quantity, followed by its mean once for each of the curves' changes."""
        count = 0 if self.estimates_only else sum(len(curve.changes) for curve in self.curves)
        return np.concatenate([by_imputation, np.repeat(by_imputation.mean(axis=0)[None], count, axis=0)])

    def scores(self, outcome: int) -> Array:
        """The tail's part in the scores of one of its outcomes, stacked, as `Scores.with_residual` gives them."""
        overall, *others = self.curves
        counts = outcome <= COST  # years and deaths are overall survival's alone
        by_imputation = overall.scores(outcome) + sum(curve.scores(outcome) for curve in others if counts)
        if self.estimates_only:
            return by_imputation
        steps = np.concatenate([overall.steps(outcome), *(counts * curve.steps(outcome) for curve in others)])
        return np.concatenate([by_imputation, by_imputation.mean(axis=0) + steps])

    def moves(self, bootstrap: Bootstrap) -> Array:
        return np.hstack([curve.moves(bootstrap, number) for number, curve in enumerate(self.curves)])

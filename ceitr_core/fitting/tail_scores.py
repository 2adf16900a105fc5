"""The extrapolation's part in the scores, and in their resamples."""

from dataclasses import dataclass

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.fitting.resampling import Bootstrap
from ceitr_core.parallel import Stream, generator
from ceitr_core.rules.benefits import under
from ceitr_core.scores.aipw import Scores


@dataclass(frozen=True, eq=False)
class Lifetime:
    """Attributes:
    observed: The scores within follow-up, by imputation.
    changes: The directions of the tail's uncertainty, and then each averaged fit's disagreement.
    influence: Each patient's on the directions.
    """

    tail: Tail
    cohort: Cohort
    observed: Scores
    changes: Array
    influence: Array

    def stacked(self, by_imputation: Array) -> Array:
        """An observed quantity, followed by its mean once for each of `changes`."""
        return np.concatenate([by_imputation, np.repeat(by_imputation.mean(axis=0)[None], len(self.changes), axis=0)])

    def scores(self, outcome: int) -> Array:
        """The tail's part in the scores of one of its outcomes, stacked, as `Scores.with_residual` gives them."""
        expected = self.tail.expected[..., outcome]
        tails = np.concatenate(
            [np.repeat(expected[None], len(self.observed.effect), axis=0), expected + self.changes[..., outcome]]
        )
        own = under(tails, self.cohort.arm)[..., None]
        return self.stacked(self.observed.with_residual("alive")) * np.concatenate([tails, own], axis=-1)

    def moves(self, bootstrap: Bootstrap) -> Array:
        """How far each resample moves along each of `changes`: by its patients' influence, and to one fit at random."""
        weights = self.cohort.weights[:, None]
        means = bootstrap.means(self.influence * len(weights) / weights)
        chances = self.tail.disagreement[1]
        picked = generator(bootstrap.seed, Stream.FITS).choice(len(chances), bootstrap.draws, p=chances)
        return np.hstack([means[1:] - means[0], np.eye(len(chances))[picked]])

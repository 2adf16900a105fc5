"""Folds and bootstrap resamples. Both keep a cluster's patients together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array, renumbered
from ceitr_core.compiling import kernel
from ceitr_core.parallel import Stream, generator
from ceitr_core.settings import Settings

_CELLS_AT_ONCE = 500_000
_CELLS_KEPT = 100_000_000
_FEWEST_DEGREES = 3  # with fewer, a t variable has no variance


def assign_folds(units: Array, arm: Array, folds: int, rng: np.random.Generator) -> Array:
    """Each patient's fold. Units are shuffled within arm and dealt out in turn."""
    unit = renumbered(units)
    stratum = np.bincount(unit, arm) / np.bincount(unit)  # the arm itself, unless a cluster spans several
    shuffled, fold = np.argsort(rng.random(len(stratum))), np.empty(len(stratum), dtype=np.int64)
    fold[shuffled[np.argsort(stratum[shuffled], kind="stable")]] = np.arange(len(fold)) % folds
    return fold[unit]


def small_sample_factor(units: Array, arm: Array, weight: Array) -> float:
    """How much wider than the normal's a 95% interval must be: Student's t, on Welch's degrees of freedom.

    Each arm counts its effective number of units, `(Σ size)² / Σ size²`, so one large cluster counts for little.
    The two smallest arms decide, because theirs is the least certain difference.
    """

    def effective(rows: Array) -> float:
        sizes = np.bincount(units[rows], weight[rows])
        return max(sizes.sum() ** 2 / (sizes @ sizes), 2.0)

    counts = np.sort([effective(arm == value) for value in np.unique(arm)])[:2]
    welch = (1 / counts).sum() ** 2 / (1 / (counts**2 * (counts - 1))).sum()
    degrees = min(welch, effective(np.ones(len(arm), dtype=bool)) - 1)
    return float(stdtrit(max(degrees, _FEWEST_DEGREES), 0.975) / ndtri(0.975))


def _draws(units: int, draws: int, seed: int) -> Iterator[Array]:
    """How often each resample draws each unit, in blocks of shape (some resamples, units)."""
    rng, step = generator(seed, Stream.BOOTSTRAP), max(1, _CELLS_AT_ONCE // units)
    for done in range(0, draws, step):
        yield _counted(rng.integers(units, size=(min(step, draws - done), units), dtype=np.int32))


@kernel()
def _counted(picks: Array) -> Array:
    counts = np.zeros(picks.shape, dtype=np.uint8)
    for draw in range(len(picks)):
        for unit in picks[draw]:
            counts[draw, unit] += 1
    return counts


def centred(means: Array) -> Array:
    """Shift the resamples of each column so that their mean is the estimate in row 0.

    They miss it only by Monte Carlo error, which would give a reader of the draws other ICERs than ours. A column
    with gaps, from a group that some resamples lack, is left as it is.
    """
    gap = np.nan_to_num((means[1:] - means[0]).mean(axis=0))
    return np.concatenate([means[:1], means[1:] - gap])


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Resamples of units. Every call draws the same ones, so all comparisons are paired.

    A resample draws as many units (patients, or clusters) as there are, with replacement. Its mean of a column `y`
    is `Σ m_i w_i y_i / Σ m_i w_i`, where `m_i` is how often patient i's unit was drawn and `w_i` is their weight.
    No model is refitted: the scores are built so that the models' error hardly reaches their mean.

    Attributes:
        weights: How much each patient counts in a mean. None: equally.
        widening: Each resample's distance from the estimate is multiplied by this.
        moves: How far each resample moves along each of the scores' `Directions`, shape
            (draws, directions). Columns then go on, after the imputations, with their values a step along each.
        counts: How often each resample draws each unit, if there is room to keep that.
    """

    units: Array
    draws: int
    seed: int
    weights: Array | None = None
    widening: float = 1.0
    moves: Array | None = None
    counts: list[Array] | None = None

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "Bootstrap":
        widening = small_sample_factor(cohort.units, cohort.arm, cohort.weights)
        units, draws = int(cohort.units.max() + 1), settings.bootstrap
        counts = list(_draws(units, draws, settings.seed)) if units * draws <= _CELLS_KEPT else None
        return cls(cohort.units, draws, settings.seed, cohort.sampling_weights, widening, counts=counts)

    def means(self, columns: Array) -> Array:
        """The means of `columns`: in row 0 for the data, then a row for each resample.

        `columns` has shape (patients, k), or (imputations, patients, k) to add the variance between those.
        The result has shape (1 + draws, k), in the columns' own units.
        """
        return self._statistic(columns, lambda means: means)

    def ratios(self, above: Array, below: Array) -> Array:
        """Like `means`, for the mean of each column of `above` over that of `below`; NaN where the latter is 0."""

        def ratio(means: Array) -> Array:
            top, bottom = np.hsplit(means, 2)
            return top / np.where(bottom > 0, bottom, np.nan)

        return self._statistic(np.concatenate(np.broadcast_arrays(above, below), axis=-1), ratio)

    def within(self, values: Array, group: Array, arm: Array) -> Array:
        """Like `means`, among the patients of a `group`, widened for its own size. NaN where a resample has none."""
        weights = np.ones(len(group)) if self.weights is None else self.weights
        units = len(np.unique(self.units[group]))
        widening = small_sample_factor(self.units[group], arm[group], weights[group]) * np.sqrt(
            units / max(units - 1, 1)
        )
        return replace(self, widening=widening).ratios(group[:, None] * values, group[:, None])

    def _statistic(self, columns: Array, of_means: Callable[[Array], Array]) -> Array:
        """Rubin's rules, by resampling: the imputations take turns to be resampled, and their spread is added."""
        copies = columns if columns.ndim == 3 else columns[None]
        steps = 0 if self.moves is None or columns.ndim < 3 else self.moves.shape[1]
        copies, stepped = np.split(copies, [len(copies) - steps])
        by_copy, resampled = (of_means(means) for means in self._copy_means(copies))
        estimate, copy_resampled = by_copy.mean(axis=0), np.arange(self.draws) % len(copies)
        deviations = self.widening * (resampled - by_copy[copy_resampled])
        if len(copies) > 1:
            deviations += self._between_imputations(by_copy - estimate)
        if stepped.size:
            deviations += self.moves @ (of_means(np.average(stepped, axis=1, weights=self.weights)) - estimate)
        return centred(np.vstack([estimate, estimate + deviations]))

    def _between_imputations(self, spread: Array) -> Array:
        """Draws of Student's t with variance `(1 + 1/m) B`, where `B` is the variance between the m imputations."""
        count, rng = len(spread), generator(self.seed, Stream.IMPUTATIONS)
        degrees = max(count - 1, _FEWEST_DEGREES)
        normal = rng.standard_normal((self.draws, count))
        student = normal / np.sqrt(rng.chisquare(degrees, (self.draws, 1)) / degrees)
        return np.sqrt((1 + 1 / count) / (count - 1)) * student @ spread

    def _copy_means(self, copies: Array) -> tuple[Array, Array]:
        """Each copy's means, shape (copies, k), and each resample's, shape (draws, k), from the copies in turn."""
        weights = np.ones(len(self.units)) if self.weights is None else self.weights
        sums = _by_unit(np.array(self.units), np.array(weights, dtype=float), np.array(copies, dtype=float, order="C"))
        totals, done = np.empty((self.draws, sums.shape[1])), 0
        for times_drawn in self.counts or _draws(sums.shape[2], self.draws, self.seed):
            _resampled_sums(times_drawn, sums, done, totals)
            done += len(times_drawn)
        whole = sums.sum(axis=2)
        return whole[:, :-1] / whole[:, -1:], totals[:, :-1] / totals[:, -1:]


@kernel()
def _by_unit(units: Array, weights: Array, copies: Array) -> Array:
    """Each unit's weighted sum of each column and, last, its weight. Shape (copies, k + 1, units)."""
    sums = np.zeros((len(copies), copies.shape[2] + 1, units.max() + 1))
    for copy in range(len(copies)):
        for row, unit in enumerate(units):
            sums[copy, -1, unit] += weights[row]
            for column in range(copies.shape[2]):
                sums[copy, column, unit] += weights[row] * copies[copy, row, column]
    return sums


@kernel(fastmath={"reassoc", "contract"})
def _resampled_sums(times_drawn: Array, sums: Array, first: int, totals: Array) -> None:
    """Fill `totals` from resample `first` on. It reads each count as one byte, which a matrix product cannot."""
    for draw in range(len(times_drawn)):
        counts, copy = times_drawn[draw], sums[(first + draw) % len(sums)]
        for column in range(len(copy)):
            total, values = 0.0, copy[column]
            for unit in range(len(counts)):
                total += counts[unit] * values[unit]
            totals[first + draw, column] = total

"""Least squares that learns how far to shrink everything but the arm's own effect.

With clear predictors it is ordinary least squares. With noise, rare levels or more columns than patients it
falls back to the arms' means. scikit-learn's Bayesian ridge has one penalty for all columns, the arm's included.
"""

from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.evidence import by_evidence
from ceitr_core.scores.predictors import Predictors
from ceitr_core.scores.shrinkage import FREE, beyond_chance

_PATIENTS_PER_COLUMN = 3  # with fewer, squares and interactions with the arm are left out
_UPDATES = 12
_CLEARLY = 0.005  # strict, because it is asked of each outcome in each interval
_FREE_PENALTY = 1e-4  # only so that collinear columns have a solution
_FURTHER = 2  # the first shrinkage group that `Design.groups` does not use


@dataclass(frozen=True, eq=False)
class LinearModel:
    """`prediction = level[arm] + x · slopes[arm]`, in the outcome's unit, held within the outcomes fitted to.

    Attributes:
        level: Shape (arms,).
        slopes: Shape (arms, columns), for the baseline columns and then the further ones.
        low, high: The range of the training outcomes.
    """

    level: Array
    slopes: Array
    low: float
    high: float

    def by_arm(self, x: Array, own: Array | None = None) -> Array:
        """Predictions under every arm, shape (patients, arms).

        `own` is each patient's own outcome, or NaN. The range is widened to take it in, so that a patient who
        is as extreme as their covariates said is predicted as least squares would predict them.
        """
        low, high = (self.low, self.high) if own is None else (np.fmin(self.low, own), np.fmax(self.high, own))
        return np.minimum(np.maximum(self.level[:, None] + self.slopes @ x.T, low), high).T

    def predict(self, x: Array, arm: Array, own: Array | None = None) -> Array:
        """Predictions under each patient's own arm, shape (patients,)."""
        return self.by_arm(x, own).T.take(arm * len(arm) + np.arange(len(arm)))


class Regression:
    """Outcomes regressed on the arm, baseline covariates and further columns, among some of the patients.

    Args:
        rows: The patients to fit to.
        further: Columns known for everyone beyond baseline, each of shape (patients,). NaN counts as average.
        baseline: Which of the design's columns to use. Default: all.
        among: The patients to predict, if not everyone. `rows`, `further` and outcomes then refer to these alone.
    """

    def __init__(
        self,
        predictors: Predictors,
        rows: Array,
        further: list[Array] | None = None,
        baseline: Array | None = None,
        among: Array | slice = slice(None),
    ) -> None:
        design, further = predictors.design, further or []
        self.predictors, self.rows, self.further, self._arm = predictors, rows, len(further), predictors.arm[among]
        used = np.ones(len(design.source), dtype=bool) if baseline is None else baseline
        supported = len(rows) >= _PATIENTS_PER_COLUMN * predictors.arms * used.sum()
        if not supported:
            used = used & ~design.is_square
        # Each column is kept in one piece, as a row, because nearly every step works down the patients.
        self._baseline = predictors.linear.T[used][:, among]
        self._centre, self._scale = centre_and_scale(self._stacked(further).take(rows, axis=1).T)
        self.x = self.columns_with(further)
        self._modifies = np.concatenate([design.modifies[used] & supported, np.ones(len(further), dtype=bool)])
        main = np.concatenate([design.groups[used], np.full(len(further), _FURTHER)])
        self._coding = predictors.coding
        by_arm = np.tile(main[self._modifies] + _FURTHER + 1, predictors.arms - 1)
        self._groups = np.concatenate([np.full(predictors.arms, FREE), main, by_arm])

        self._root_weight = np.sqrt(predictors.weight[among][rows])
        x, codes = self.x.T.take(rows, axis=1) * self._root_weight, self._coding.T.take(self._arm[rows], axis=1)
        modifying = x[self._modifies]
        self._columns = np.vstack([self._root_weight, codes * self._root_weight, x, *(modifying * c for c in codes)]).T
        self._gram = self._columns.T @ self._columns

    def _stacked(self, further: list[Array]) -> Array:
        return np.reshape(further, (len(further), len(self._arm)))

    def columns_with(self, further: list[Array]) -> Array:
        """Every patient's columns, were the further ones to hold these values."""
        columns = np.empty((len(self._baseline) + len(further), len(self._arm)))
        columns[: len(self._baseline)] = self._baseline
        columns[len(self._baseline) :] = standardised(self._stacked(further).T, self._centre, self._scale).T
        return columns.T

    def fit(self, outcome: Array) -> LinearModel:
        """`outcome` has a value for every patient; only those of `rows` are read."""
        y, arms, width = outcome[self.rows], self.predictors.arms, self.x.shape[1]
        slopes = np.zeros((arms, width))
        if not len(y) or np.ptp(y) <= 1e-12 * np.abs(y).max():
            only = float(y[0]) if len(y) else 0.0
            return LinearModel(np.full(arms, only), slopes, only, only)
        weight = self._root_weight**2
        centre = np.average(y, weights=weight)
        spread = np.sqrt(np.average((y - centre) ** 2, weights=weight))
        moments = self._columns.T @ (self._root_weight * (y - centre) / spread)
        beta = spread * _shrunk_solution(self._gram, moments, weight.sum(), self._groups)
        level, main, by_arm = np.split(beta, [arms, arms + width])
        slopes += main
        slopes[:, self._modifies] += self._coding @ by_arm.reshape(arms - 1, -1)
        return LinearModel(centre + level[0] + self._coding @ level[1:], slopes, y.min(), y.max())

    def improves_on(self, residual: Array) -> bool:
        """Whether these columns, the arm among them, clearly predict what another model got wrong."""
        scaled, one_group = self._root_weight * residual[self.rows], np.zeros(len(self._gram))
        spread = np.sqrt(scaled @ scaled / max(self._gram[0, 0], 1.0))
        if not spread > 0:
            return False
        slope = self._columns.T @ scaled / spread
        if not beyond_chance(slope, self._gram, one_group, _CLEARLY):
            return False
        # The slower test, which holds when some patients' outcomes vary far more than others'.
        terms = self._columns * (scaled / spread)[:, None]
        return beyond_chance(slope, terms.T @ terms, one_group, _CLEARLY)

    def fitted(self, outcome: Array) -> tuple[Array, Array]:
        """Every patient's prediction under their own arm, and its slopes on the further columns in their units.

        Shapes (patients,) and (patients, further columns). `outcome` is NaN for patients who have none.
        """
        model, arm = self.fit(outcome), self._arm
        further_slopes = model.slopes[:, self.x.shape[1] - self.further :] / self._scale
        return model.predict(self.x, arm, outcome), further_slopes.take(arm, axis=0)


def centre_and_scale(columns: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation, leaving out NaN. A constant column's scale is infinite."""
    blank = np.isnan(columns)
    count, filled = np.maximum(len(columns) - blank.sum(axis=0), 1), np.where(blank, 0.0, columns)
    centre = filled.sum(axis=0) / count
    filled -= centre
    np.copyto(filled, 0.0, where=blank)
    scale = np.sqrt(np.einsum("pc,pc->c", filled, filled) / count)
    return centre, np.where(scale > 1e-9 * np.abs(centre), scale, np.inf)


def standardised(columns: Array, centre: Array, scale: Array) -> Array:
    """NaN sits at the centre."""
    standard = columns - centre
    standard /= scale
    np.copyto(standard, 0.0, where=np.isnan(columns))
    return standard


def _shrunk_solution(gram: Array, moments: Array, patients: float, groups: Array) -> Array:
    """Ridge coefficients for an outcome of unit variance. The noise and the penalties are learned in turn."""
    shrunk = np.count_nonzero(groups >= 0)
    # At first, the columns share half of the variance between them, and the rest is noise.
    penalty = np.where(groups >= 0, shrunk, _FREE_PENALTY)
    if not shrunk:
        return np.linalg.solve(gram + np.diag(penalty), moments)
    return by_evidence(gram, moments, groups, penalty, 1 / shrunk, _UPDATES, patients)[0]

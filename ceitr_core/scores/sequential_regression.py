"""`Q_j(H_j)`: the outcome that a patient can expect from each interval on, given their history. Fitted backwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceitr_core.common import Array
from ceitr_core.scores.linear import Regression
from ceitr_core.scores.partition import Partition
from ceitr_core.scores.predictors import Predictors

FEWEST_FOLLOWED = 5
"""With fewer of an arm's patients seen through an interval, no regression is trusted there."""

_FEWEST_DEATHS = 50
# Beyond these, for speed, later intervals learn of baseline through the survival-and-rate models alone.
_MOST_BASELINE_COLUMNS, _MOST_PATIENTS = 30, 2000


@dataclass(frozen=True, eq=False)
class SequentialRegression:
    """One outcome's expectations.

    Attributes:
        start: `Q(a, X)` from baseline covariates alone, shape (patients, arms).
        later: `Q_j(H_j)` under the patient's own arm, shape (patients, intervals). It is 0 once follow-up has
            ended, and in an interval in which nobody is censored, where it cancels out of the score.
    """

    start: Array
    later: Array


def followed_by_arm(parts: Partition, predictors: Predictors, train: Array) -> Array:
    """The training patients of each arm who were seen through each interval, shape (arms, intervals)."""
    return np.eye(predictors.arms)[predictors.arm[train]].T @ parts.seen[train].astype(float)


def many_die(parts: Partition, train: Array) -> bool:
    return bool(parts.died[train].sum() >= _FEWEST_DEATHS)


def fit_sequential(
    amounts: Sequence[Array],
    parts: Partition,
    history: Sequence[Array],
    by_rates: tuple[SequentialRegression, ...],
    predictors: Predictors,
    train: Array,
) -> list[SequentialRegression]:
    """Regress what each patient went on to accrue on what was known of them, from the last interval to the first.

    What a patient went on to accrue is `Y_j + Y_{j+1} + …` as far as they were followed, and then the
    expectation, already fitted, for the interval in which they were censored.

    Args:
        amounts: For each outcome, `Y`, shape (patients, intervals), with no blanks.
        history: The columns of `H`, each shape (patients, intervals).
        by_rates: The survival-and-rate models' expectations of each outcome, or none. They enter as regressors.
            Where too few patients were followed, they stand alone. Where many die, they know the shape that
            survival gives and a line does not, so the regression only corrects them, and only if it clearly can.
    """
    lost, arm = parts.lost, predictors.arm
    too_few = followed_by_arm(parts, predictors, train) < FEWEST_FOLLOWED
    preferred = bool(by_rates) and many_die(parts, train)
    baseline = _later_baseline(predictors) if by_rates else None
    remaining = [np.zeros(len(arm)) for _ in amounts]
    later = [np.zeros(lost.shape, order="F") for _ in amounts]
    is_training = np.bincount(train, minlength=len(arm)) > 0
    for j in reversed(range(lost.shape[1])):
        for total, amount in zip(remaining, amounts, strict=True):
            total += amount[:, j]
        if not lost[:, j].any():
            continue
        at_risk = np.flatnonzero(parts.seen[:, j] | lost[:, j])
        seen, from_rates = parts.seen[at_risk, j], [each.later[:, j][at_risk] for each in by_rates]
        further = [*(column[:, j][at_risk] for column in history), *from_rates]
        regression = Regression(predictors, np.flatnonzero(seen & is_training[at_risk]), further, baseline, at_risk)
        for k, total in enumerate(remaining):
            offset, expected = from_rates[k] if preferred else 0.0, np.zeros(len(at_risk))
            left = total[at_risk] - offset
            if not preferred or regression.improves_on(left):
                expected, _ = regression.fitted(np.where(seen, left, np.nan))
            if by_rates:
                expected = np.where(too_few[:, j][arm[at_risk]], from_rates[k], offset + expected)
            later[k][:, j][at_risk], total[at_risk[~seen]] = expected, expected[~seen]
        del regression  # or its columns would be held while the next one's are made
    starts = [
        _from_baseline(total, [each.start for each in by_rates[k : k + 1]], preferred, predictors, train)
        for k, total in enumerate(remaining)
    ]
    return [SequentialRegression(*pair) for pair in zip(starts, later, strict=True)]


def _later_baseline(predictors: Predictors) -> Array:
    plain = ~predictors.design.is_square
    return plain & (plain.sum() <= _MOST_BASELINE_COLUMNS and len(predictors) <= _MOST_PATIENTS)


def _from_baseline(total: Array, by_rates: list[Array], preferred: bool, predictors: Predictors, train: Array) -> Array:
    """`Q(a, X)` for every arm, from each patient's whole outcome. `by_rates` is empty, or holds another model's."""
    own = [each[np.arange(len(total)), predictors.arm] for each in by_rates]
    regression = Regression(predictors, train, own)
    offset = np.zeros((len(total), predictors.arms))
    if preferred:
        offset, total = by_rates[0], total - own[0]
        if not regression.improves_on(total):
            return offset
    model = regression.fit(total)
    under_each = [
        model.by_arm(regression.columns_with([each[:, arm] for each in by_rates]), total)[:, arm]
        for arm in range(predictors.arms)
    ]
    return offset + np.column_stack(under_each)

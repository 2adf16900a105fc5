"""The benefit model's columns: the covariates' main effects, and the candidates for effect modification."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array
from ceitr_core.compiling import kernel
from ceitr_core.scores.design import LINEAR, Design, make_design

_NO_LINE = -1
_UNBOUNDED = float(np.finfo(float).max)  # finite, so that a saved rule can hold it
_SKEWED = 1.0  # a covariate with more skewness than this is logged
_MOST_STEPS = 400  # bands × covariates
_PATIENTS_IN_BAND = 250
_LINE, _STEPS, _SQUARE, _TAILS = 0.4, 0.45, 0.075, 0.075  # how a numeric covariate's prior probability is shared
_RISK = 2.0  # baseline risk has the prior weight of this many covariates


@dataclass(frozen=True, eq=False)
class Terms:
    """A recipe for the columns. It reads no outcome, so every fold shares it.

    Attributes:
        design: The main effects, of the covariates after any logarithm.
        log_from, log_unit: For each covariate. Where the unit is not 0, it enters as `log(1 + (x − from) / unit)`.
        source: For each candidate, its covariate.
        line: For a candidate that is a straight line or a square, its column in `design`; otherwise −1.
        low, high, share: Any other candidate is `1{low < x ≤ high} − share`, and 0 where `x` is missing.
    """

    design: Design
    log_from: Array
    log_unit: Array
    source: Array
    line: Array
    low: Array
    high: Array
    share: Array

    @cached_property
    def lines(self) -> Array:
        """The candidates that are a number's straight line, a yes/no covariate, or a level of a factor."""
        curved = np.isin(self.line, np.flatnonzero(self.design.is_square))
        numbers = self.source[self.line != _NO_LINE]
        return np.flatnonzero(np.where(np.isin(self.source, numbers), (self.line != _NO_LINE) & ~curved, True))

    def columns(self, values: Array) -> tuple[Array, Array]:
        """The main effects, shape (patients, columns), and the candidates, shape (patients, candidates).

        A line is divided by two standard deviations, which puts it on the same scale as a step.
        """
        main = self.design.matrix(_logged(values, self.log_from, self.log_unit))
        recipe = (np.array(each) for each in (self.source, self.line, self.low, self.high, self.share))
        return main, _candidate_columns(
            np.array(values.T, dtype=float, order="C"), np.array(main.T, order="C"), *recipe
        ).T


@kernel()
def _candidate_columns(
    values: Array, main: Array, source: Array, line: Array, low: Array, high: Array, share: Array
) -> Array:
    """The first two and the result have a row for each column."""
    found = np.empty((len(source), values.shape[1]), dtype=np.float32)
    for k, column in enumerate(found):
        own, usual = values[source[k]], np.float32(share[k])
        for row in range(len(own)):
            if line[k] != _NO_LINE:
                column[row] = main[line[k], row] / 2
            else:
                inside = np.float32((own[row] > low[k]) & (own[row] <= high[k]))
                column[row] = 0.0 if np.isnan(own[row]) else inside - usual
    return found


def make_terms(covariates: Covariates, modifiers: Sequence[str], likely: Sequence[str]) -> tuple[Terms, Array]:
    """The terms, and the prior probability of baseline risk and then of each candidate, given that one is present.

    Args:
        modifiers: The covariates that may modify the treatment's effect.
        likely: Those named in advance. They share half of the prior, unless they would have more anyway.
    """
    log_from, log_unit = _logarithms(covariates)
    design = make_design(replace(covariates, values=_logged(covariates.values, log_from, log_unit)), ())
    bands = _bands(*covariates.values.shape)
    rows = [
        (index, *candidate)
        for index, name in enumerate(covariates.names)
        if name in modifiers or name in likely
        for candidate in _candidates(covariates, index, design, bands)
    ]
    source, line, low, high, share, weight = np.reshape(rows, (-1, 6)).T
    source = source.astype(np.int64)
    weight = weight / np.bincount(source, weight)[source]  # each covariate counts once

    is_likely = np.isin(source, [index for index, name in enumerate(covariates.names) if name in likely])
    if is_likely.any():
        others = _RISK + weight[~is_likely].sum()
        weight[is_likely] *= max(others / weight[is_likely].sum(), 1.0)
    prior = np.append(_RISK, weight)
    return Terms(design, log_from, log_unit, source, line.astype(np.int64), low, high, share), prior / prior.sum()


def _bands(patients: int, covariates: int) -> int:
    """Steps are tried at the deciles; at the quartiles, if the covariates are many; and more finely in a large study.

    A step between two cuts is smeared over the band, which a large study would show as a bias towards the average.
    """
    suits = (bands for bands in (40, 20) if patients >= bands * _PATIENTS_IN_BAND)
    return next((bands for bands in (*suits, 10) if bands * covariates <= _MOST_STEPS), 4)


def _candidates(covariates: Covariates, index: int, design: Design, bands: int) -> Iterator[tuple[float, ...]]:
    """One covariate's candidates, each as its line, low, high, share and prior weight."""
    column = covariates.values[:, index]
    column = column[~np.isnan(column)]
    distinct = np.unique(column)

    def between(low: float, high: float, weight: float) -> tuple[float, ...]:
        return _NO_LINE, low, high, ((column > low) & (column <= high)).mean(), weight

    if len(distinct) < 2:
        return
    if len(distinct) == 2:
        yield between(-_UNBOUNDED, distinct.mean(), 1.0)
        return
    if covariates.levels[index]:
        yield from (between(level - 0.5, level + 0.5, 1.0) for level in distinct)
        return

    [line] = np.flatnonzero((design.source == index) & (design.kind == LINEAR))
    yield int(line), 0.0, 0.0, 0.0, _LINE
    for square in np.flatnonzero((design.source == index) & design.is_square):
        yield int(square), 0.0, 0.0, 0.0, _SQUARE
    cuts = np.unique(np.quantile(column, np.arange(1, bands) / bands, method="lower"))
    cuts = cuts[cuts < distinct[-1]]
    yield from (between(-_UNBOUNDED, cut, _STEPS / len(cuts)) for cut in cuts)
    # The middle against both tails, at each pair of cuts that mirror one another.
    pairs = range(len(cuts) // 2)
    yield from (between(cuts[k], cuts[-1 - k], _TAILS / len(pairs)) for k in pairs)


def _logarithms(covariates: Covariates) -> tuple[Array, Array]:
    """`Terms.log_from` and `Terms.log_unit`. The unit is half the distance from the lowest value to the median."""
    log_from, log_unit = np.zeros((2, len(covariates.names)))
    for index, column in enumerate(covariates.values.T):
        column = column[~np.isnan(column)]
        if covariates.levels[index] or len(np.unique(column)) < 10:
            continue
        if np.mean((column - column.mean()) ** 3) > _SKEWED * column.std() ** 3:
            lowest = column.min()
            log_from[index], log_unit[index] = lowest, (np.median(column[column > lowest]) - lowest) / 2
    return log_from, log_unit


def _logged(values: Array, log_from: Array, log_unit: Array) -> Array:
    values, skewed = np.array(values, dtype=float), log_unit > 0
    values[:, skewed] = np.log1p(np.maximum(values[:, skewed] - log_from[skewed], 0.0) / log_unit[skewed])
    return values

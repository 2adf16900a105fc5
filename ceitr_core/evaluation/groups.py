"""Groups of patients, by their covariates."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.cohort.held_values import HeldValues
from ceitr_core.cohort.pooling import Pool, Pooling, is_pooled
from ceitr_core.common import SMALLEST_GROUP, Array

_MOST_CODES = 8
MISSING_LABEL = "(missing)"


def bands(covariates: Covariates, name: str, most: int, pooled: bool = True) -> tuple[Array, list[str]]:
    """Each patient's group, and the groups' labels: levels, values, or up to `most` ranges of equal size.

    Rare levels and values make one group, unless they are not to be `pooled`.
    """
    [index] = covariates.positions([name])
    column, levels = covariates.values[:, index], covariates.levels[index]
    present = ~np.isnan(column)
    distinct = np.unique(column[present])
    if levels or len(distinct) <= most + 2:
        group = np.searchsorted(distinct, column)
        labels = [levels[int(value)] if levels else f"{value:,.10g}" for value in distinct]
        if pooled:
            pool = Pool.of(labels, codes := np.where(present, group, np.nan))
            group, labels = np.nan_to_num(pool.recoded(codes)).astype(int), list(pool.labels)
    else:
        exact = np.unique(np.quantile(column[present], np.arange(1, most) / most, method="lower"))
        exact = exact[exact < distinct[-1]] if exact[0] < distinct[-1] else distinct[-2:-1]
        cuts = next(
            rounded
            for digits in range(3, 18)
            if _separate(rounded := np.array([float(f"{cut:.{digits}g}") for cut in exact]), distinct)
        )
        cuts = np.array([*map(HeldValues.of(column).shown_cut, cuts.tolist())])
        group, texts = np.searchsorted(cuts, column), [f"{cut:,.15g}".replace("-", "−") for cut in cuts]
        between = [f">{low} to {high}" for low, high in pairwise(texts)]
        labels = [f"≤{texts[0]}", *between, f">{texts[-1]}"]
    if present.all():
        return group, labels
    return np.where(present, group, len(labels)), [*labels, MISSING_LABEL]


def _separate(cuts: Array, distinct: Array) -> bool:
    """Whether every range between the cuts holds a value."""
    return len(np.unique(np.searchsorted(cuts, distinct))) == len(cuts) + 1


def is_sparse(column: Array) -> bool:
    """Whether blanks leave so few patients with a value that a mean would be their own."""
    return int(np.count_nonzero(~np.isnan(column))) < min(SMALLEST_GROUP, len(column))


def compare_groups(covariates: Covariates, treated: Array, weight: Array) -> pd.DataFrame:
    """Weighted means of each covariate (and level) in two groups, and their standardised difference.

    Pool the levels first. A pooled level that is still rare has no row, nor has a covariate that few have a value of.
    """
    rows = []
    for name, levels, column in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        sides = [side & ~np.isnan(column) for side in (treated, ~treated)]
        if not all(side.any() for side in sides) or is_sparse(column):
            continue
        indicators: list[tuple[str | None, Array]] = [(level, 1.0 * (column == k)) for k, level in enumerate(levels)]
        rare = [level for level, x in indicators if is_pooled(level or "") and x.sum() < SMALLEST_GROUP]
        for level, x in indicators[len(levels) == 2 :] or [(None, column)]:
            if level in rare or (rare and len(levels) == 2):
                continue
            first, second = (np.average(x[side], weights=weight[side]) for side in sides)
            spread = np.sqrt(np.mean([x[side].var() for side in sides])) or np.nanstd(x)
            rows.append((name, level, first, second, (first - second) / spread if spread > 0 else 0.0))
    return pd.DataFrame(rows, columns=["covariate", "level", "treated", "others", "difference"])


def compare_arms(cohort: Cohort, weight: Array) -> pd.DataFrame:
    """`compare_groups` for every pair of arms: a row per pair, covariate and level. `treated` is the later arm."""
    pairs, pooled = {}, Pooling.of(cohort.covariates).covariates
    for earlier, later in combinations(range(cohort.arm_count), 2):
        rows = np.isin(cohort.arm, (earlier, later))
        covariates = replace(pooled, values=pooled.values[rows])
        pairs[earlier, later] = compare_groups(covariates, cohort.arm[rows] == later, weight[rows])
    return pd.concat(pairs, names=["earlier", "later", None]).reset_index(["earlier", "later"]).reset_index(drop=True)


def codes_as_levels(covariates: Covariates) -> Covariates:
    """For describing patients. A number with a few whole values is probably a code, whose mean would say nothing.

    Rare levels and codes are pooled.
    """
    values, levels = covariates.values.copy(), list(covariates.levels)
    for index, column in enumerate(covariates.values.T):
        distinct = np.unique(column[~np.isnan(column)])
        if not levels[index] and len(distinct) <= _MOST_CODES and not (distinct % 1).any():
            values[:, index] = np.where(np.isnan(column), np.nan, np.searchsorted(distinct, column))
            levels[index] = tuple(f"{code:g}" for code in distinct)
    return Pooling.of(Covariates(covariates.names, tuple(levels), values)).covariates

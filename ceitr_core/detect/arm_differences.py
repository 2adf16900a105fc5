"""The second and third tests of a covariate: does it differ between the arms, and does that move the answer?"""

from collections.abc import Collection, Iterable
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array

_TOGETHER, _ALONE, _CONTRIBUTES = 3.0, 3.8, 2.5  # z-scores
_MODIFIES = 4.0  # a z-score
_MATERIAL = 0.3  # standard errors of the unadjusted increment


def balance(values: Array, arm: Array, is_factor: bool, independent: float) -> float:
    """The p-value that a covariate is spread alike in the arms: Pearson's test of levels, or Kruskal–Wallis of ranks.

    Args:
        independent: The independent patients for each real one: under 1 in a cluster trial.
    """
    known = ~np.isnan(values)
    values, arm = values[known], arm[known]
    if len(np.unique(values)) < 2 or len(np.unique(arm)) < 2:
        return 1.0
    in_arm = _indicators(arm)
    if is_factor:
        levels = _indicators(values)
        observed, expected = levels.T @ in_arm, np.outer(levels.sum(axis=0), in_arm.mean(axis=0))
        statistic, degrees = ((observed - expected) ** 2 / expected).sum(), levels.shape[1] - 1
    else:
        ranks = pd.Series(values).rank().to_numpy()
        between_arms = ((ranks - ranks.mean()) @ in_arm) ** 2 / in_arm.sum(axis=0)
        statistic, degrees = between_arms.sum() / ranks.var(), 1
    return float(chdtrc(degrees * (in_arm.shape[1] - 1), statistic * independent))


def _indicators(values: Array) -> Array:
    return 1.0 * (values[:, None] == np.unique(values))


def like_a_dose(values: Array, arm: Array) -> bool:
    """Whether the covariate is fixed by the arm, or blank in one, as a measure of the treatment received would be.

    A yes/no covariate that is constant in only one of several arms is more likely a reason not to give that arm.
    """
    known = ~np.isnan(values)
    counts = np.array([len(np.unique(values[known & (arm == k)])) for k in np.unique(arm)])
    if len(np.unique(values[known])) == 2 and counts.all():
        return bool((counts == 1).sum() >= len(counts) - 1)
    return bool((counts <= 1).any())


def is_the_arm(values: Array, arm: Array) -> bool:
    """Whether the covariate is the arm in another spelling: one value in each arm, but for 1% of stray entries."""
    cells = pd.DataFrame({"arm": arm, "value": values}).value_counts(dropna=False)
    usual = cells.groupby("arm").nlargest(1)
    return bool(usual.sum() >= 0.99 * len(arm) and usual.index.get_level_values("value").nunique(dropna=False) > 1)


def modifies(values: Array, is_factor: bool, arm: Array, outcome: Array) -> bool:
    """Whether the covariate's link with the outcome differs between two arms, far beyond chance."""
    known = ~np.isnan(values + outcome)
    columns = _indicators(values[known]) if is_factor else values[known, None]
    slopes, variances = [], []
    for inside in _indicators(arm[known]).T > 0:
        x, y = (each[inside] - each[inside].mean(axis=0) for each in (columns, outcome[known]))
        spread = np.maximum((x**2).sum(axis=0), 1e-300)
        slopes.append(y @ x / spread)
        variances.append(y.var() / spread)
    pairs = combinations(range(len(slopes)), 2)
    return any(((slopes[a] - slopes[b]) ** 2 > _MODIFIES**2 * (variances[a] + variances[b])).any() for a, b in pairs)


def crude_increments(covariates: Covariates, arm: Array, outcomes: Iterable[Array]) -> Array:
    """Each arm's means over the reference, shape (outcomes, arms), by least squares on the covariates.

    Censoring is ignored.
    """
    others = 1.0 * (arm[:, None] == np.arange(1, arm.max() + 1))
    adjusted_for = [_model_columns(covariates)[0]] if covariates.names else []
    design, increments = np.column_stack([others, np.ones(len(arm)), *adjusted_for]), []
    for outcome in outcomes:
        x, y = design[~np.isnan(outcome)], outcome[~np.isnan(outcome)]
        increments.append([0.0, *np.linalg.lstsq(x.T @ x, x.T @ y, rcond=1e-10)[0][: arm.max()]])
    return np.array(increments)


def movers(
    covariates: Covariates, suspects: Collection[str], arm: Array, units: Array, outcomes: list[Array]
) -> list[str]:
    """Those of `suspects` whose adjustment moves an increment by more than chance would: a Hausman test.

    Least squares of an outcome on the arm and the covariates gives each covariate j a fitted part `f_j`. Adjusting
    for it moves the increment by the difference between the arms' means of `f_j`, which randomisation makes zero
    but for its standard error.
    """
    columns, source = _model_columns(covariates)
    tested = np.flatnonzero(np.isin(covariates.names, list(suspects)))
    found = np.zeros(len(tested), dtype=bool)
    for outcome in outcomes if len(tested) else ():
        known = ~np.isnan(outcome)
        arms = _indicators(arm[known])
        if arms.shape[1] <= arm.max() or known.sum() < 2 * (len(source) + arms.shape[1]) or np.ptp(outcome[known]) == 0:
            continue
        x = np.column_stack([columns[known], arms])
        slopes = np.linalg.lstsq(x.T @ x, x.T @ outcome[known], rcond=1e-10)[0][: len(source)]
        parts = (columns[known] * slopes) @ (source[:, None] == tested)
        for other in range(1, arms.shape[1]):
            contrast = arms[:, other] / arms[:, other].sum() - arms[:, 0] / arms[:, 0].sum()
            everything = np.column_stack([parts, parts.sum(axis=1), outcome[known]])
            shift, error = _difference(everything, contrast, units[known])
            z = np.abs(shift) / error
            material = np.abs(shift) > _MATERIAL * error[-1]
            least = _CONTRIBUTES if z[-2] > _TOGETHER and material[-2] else _ALONE
            found |= ((z > least) & material)[:-2]
    return [covariates.names[index] for index in tested[found]]


def _difference(values: Array, contrast: Array, units: Array) -> tuple[Array, Array]:
    """Each column's difference between two arms, and its standard error were the arms alike, robust to clusters."""
    terms = contrast[:, None] * (values - values[contrast != 0].mean(axis=0))
    by_unit = pd.DataFrame(terms).groupby(units).sum().to_numpy()
    return terms.sum(axis=0), np.maximum(np.sqrt((by_unit**2).sum(axis=0)), 1e-300)


def _model_columns(covariates: Covariates) -> tuple[Array, Array]:
    """Standardised numbers, and indicators of levels and of blanks; and the covariate that each column comes from."""
    blocks = []
    for levels, values in zip(covariates.levels, covariates.values.T, strict=True):
        blank = np.isnan(values)
        if levels or blank.all():
            own = _indicators(np.nan_to_num(values, nan=-1.0))
        else:
            own = np.nan_to_num((values - np.nanmean(values)) / (np.nanstd(values) or 1.0))[:, None]
            own = np.column_stack([own, blank]) if blank.any() else own
        blocks.append(own)
    return np.hstack(blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])

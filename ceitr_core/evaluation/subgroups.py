"""Held-out results within groups of patients defined by covariates."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.common import Array
from ceitr_core.evaluation.crossfit import HeldOut
from ceitr_core.evaluation.resampling import intervals
from ceitr_core.evaluation.share import Relearned

SMALLEST_GROUP = 10
"""Smaller groups get no figures: they would be noise, and could show an individual."""

MISSING_LABEL = "(missing)"


def bands(covariates: Covariates, name: str, most: int) -> tuple[Array, list[str]]:
    """Each patient's group, and the groups' labels: levels, values, or up to `most` ranges of equal size."""
    [index] = covariates.positions([name])
    column, levels = covariates.values[:, index], covariates.levels[index]
    present = ~np.isnan(column)
    distinct = np.unique(column[present])
    if levels or len(distinct) <= most + 2:
        group = np.searchsorted(distinct, column)
        labels = [levels[int(value)] if levels else f"{value:,.10g}" for value in distinct]
    else:
        exact = np.unique(np.quantile(column[present], np.arange(1, most) / most, method="lower"))
        exact = exact[exact < distinct[-1]] if exact[0] < distinct[-1] else distinct[-2:-1]
        cuts = next(
            rounded
            for digits in range(3, 18)
            if _separate(rounded := np.array([float(f"{cut:.{digits}g}") for cut in exact]), distinct)
        )
        group, texts = np.searchsorted(cuts, column), [f"{cut:,.15g}".replace("-", "−") for cut in cuts]
        between = [f">{low} to {high}" for low, high in pairwise(texts)]
        labels = [f"≤{texts[0]}", *between, f">{texts[-1]}"]
    if present.all():
        return group, labels
    return np.where(present, group, len(labels)), [*labels, MISSING_LABEL]


def _separate(cuts: Array, distinct: Array) -> bool:
    """Whether every range between the cuts holds a value."""
    return len(np.unique(np.searchsorted(cuts, distinct))) == len(cuts) + 1


def subgroups(held_out: HeldOut, name: str, relearned: Relearned) -> pd.DataFrame:
    """A row per group: patients, the share that the rule treats, and the incremental net benefit of treating."""
    cohort = held_out.crossfit.cohort
    group, labels = bands(cohort.covariates, name, 4)
    members = group[:, None] == np.arange(len(labels))
    table = pd.DataFrame({"group": labels, "patients": members.sum(axis=0)})
    units = np.array([len(np.unique(cohort.units[inside])) for inside in members.T])
    large = np.flatnonzero((table["patients"] >= SMALLEST_GROUP) & (units > 1))
    shares = pd.DataFrame(
        [
            relearned.interval(float(cohort.mean(held_out.treated, members[:, k])), members[:, k]).named("share")
            for k in large
        ],
        index=large,
        columns=["share", "share_low", "share_high"],
        dtype=float,
    )
    benefit = intervals(held_out.bootstrap.group_means(held_out.each_realised, members[:, large]))
    return table.join(shares).join(benefit.set_axis(large))


def decision_map(held_out: HeldOut, across: str, up: str) -> pd.DataFrame:
    """A row per cell of a grid over two covariates: patients, the share treated, the mean predicted benefit."""
    covariates = held_out.crossfit.cohort.covariates
    most = int(np.clip(np.sqrt(len(held_out.benefit) / (3 * SMALLEST_GROUP)), 2, 8))
    weight = held_out.cohort.weights
    cells = pd.DataFrame({"share": weight * held_out.treated, "benefit": weight * held_out.benefit, "weight": weight})
    for axis, name in (("across", across), ("up", up)):
        group, labels = bands(covariates, name, most)
        cells[axis] = pd.Categorical.from_codes(group, pd.Index(labels))
    grouped = cells.groupby(["up", "across"], observed=False)
    sums = grouped.sum()
    table = sums[["share", "benefit"]].div(sums["weight"], axis=0).assign(patients=grouped.size())
    table.loc[table["patients"] < SMALLEST_GROUP, ["share", "benefit"]] = np.nan
    return table.reset_index()


def profile(cohort: Cohort, treated: Array, most: int = 4) -> pd.DataFrame:
    """The characteristics that most set the treated apart: each one's mean, or share, in the two groups."""
    columns = ["covariate", "level", "treated", "others"]
    if min(treated.sum(), (~treated).sum()) < SMALLEST_GROUP:
        return pd.DataFrame(columns=columns)
    table = compare_groups(cohort.covariates, treated, cohort.weights)
    table = table.sort_values("difference", key=np.abs, ascending=False, kind="stable")
    return table.drop_duplicates("covariate").head(most)[columns]


def compare_groups(covariates: Covariates, treated: Array, weight: Array) -> pd.DataFrame:
    """Weighted means of each covariate (and level) in two groups, and their standardised difference."""
    rows = []
    for name, levels, column in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        sides = [side & ~np.isnan(column) for side in (treated, ~treated)]
        if not all(side.any() for side in sides):
            continue
        indicators: list[tuple[str | None, Array]] = [(level, 1.0 * (column == k)) for k, level in enumerate(levels)]
        for level, x in indicators[len(levels) == 2 :] or [(None, column)]:
            first, second = (np.average(x[side], weights=weight[side]) for side in sides)
            spread = np.sqrt(np.mean([x[side].var() for side in sides])) or np.nanstd(x)
            rows.append((name, level, first, second, (first - second) / spread if spread > 0 else 0.0))
    return pd.DataFrame(rows, columns=["covariate", "level", "treated", "others", "difference"])

"""Our arm means beside those of the simple analyses that an analyst would do in a spreadsheet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.common import Array
from ceitr_core.evaluation.diagnostics import treatment_weights
from ceitr_core.fitting.crossfit import CrossFit
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.scores.partition import Partition, discounted_length
from ceitr_core.scores.predictors import Predictors

AS_RECORDED = "as_recorded"
COMPLETE = "complete_cases"
LEAST_SQUARES = "least_squares"
KAPLAN_MEIER = "kaplan_meier"
OURS = "ceitr"
_MARGIN = 3.0  # standard errors of the arm's raw mean


@dataclass(frozen=True, eq=False)
class Agreement:
    """One outcome, by each analysis.

    Attributes:
        means: A row per analysis and a column per arm. NaN if it cannot be done.
        patients: The patients that each analysis uses.
        mover: The covariate whose imbalance moves a least-squares difference most, if there is one.
        supported: For each arm, the lowest and highest mean that the observed outcomes could support.
    """

    means: pd.DataFrame
    patients: pd.Series
    mover: str | None
    supported: Array

    @property
    def ours(self) -> Array:
        return self.means.loc[OURS].to_numpy()

    @property
    def unsupported(self) -> Array:
        """The arms whose mean is outside `supported`."""
        slack = 1e-6 * np.abs(self.supported).max()
        return np.flatnonzero((self.ours < self.supported[:, 0] - slack) | (self.ours > self.supported[:, 1] + slack))


def agreement(crossfit: CrossFit) -> dict[str, Agreement]:
    """By outcome: "effect" and "cost"."""
    observed = crossfit.scored.observed
    return observed.kept("agreement", lambda: {name: _agreement(observed, name) for name in ("effect", "cost")})


def _agreement(scored: ScoredCohort, outcome: str) -> Agreement:
    cohort, parts = scored.cohort, scored.parts
    total = getattr(parts, outcome).sum(axis=1)
    complete = ~parts.censored & ~np.isnan(total)
    rows, ledger = {}, getattr(cohort, outcome)
    if ledger is not None and ledger.kind == "total" and not np.allclose(ledger.amount, total, equal_nan=True):
        known = ~np.isnan(ledger.amount)
        rows[AS_RECORDED] = known.sum(), *arm_means(cohort, ledger.amount, known * cohort.weights)
    raw = arm_means(cohort, total, complete * cohort.weights)
    rows[COMPLETE] = complete.sum(), *raw
    if ledger is None:
        rows[KAPLAN_MEIER] = (
            len(cohort),
            *(kaplan_meier_years(parts, (cohort.arm == k) * cohort.weights) for k in range(cohort.arm_count)),
        )
    adjusted, moved_by = least_squares(scored.working.predictors, total, complete)
    if ledger is not None or complete.all():
        rows[LEAST_SQUARES] = complete.sum(), *adjusted
    rows[OURS] = len(cohort), *cohort.mean(getattr(scored.scores, outcome))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["patients", *range(cohort.arm_count)])

    reweighted = arm_means(cohort, total, complete * cohort.weights * treatment_weights(scored))
    shifts = np.nan_to_num([raw - raw, adjusted - raw, reweighted - raw])
    supported = np.array([_supported(cohort, parts, outcome, arm, shifts[:, arm]) for arm in range(cohort.arm_count)])
    mover = cohort.covariates.names[np.abs(moved_by).max(axis=0).argmax()] if moved_by.any() else None
    return Agreement(table.drop(columns="patients"), table["patients"], mover, supported)


def arm_means(cohort: Cohort, values: Array, weight: Array) -> Array:
    """Each arm's weighted mean; NaN for an arm with no weight. Values with no weight may be NaN."""
    sums, weights = (np.bincount(cohort.arm, column) for column in (weight * np.nan_to_num(values), weight))
    return sums / np.where(weights > 0, weights, np.nan)


def least_squares(predictors: Predictors, total: Array, complete: Array) -> tuple[Array, Array]:
    """`total ~ arm + covariates` among the complete cases, with no shrinkage.

    Returns each arm's mean prediction over all the patients (NaN if the cases are too few), and how far each
    covariate's imbalance moves each arm's difference from the reference, shape (arms − 1, covariates).
    """
    plain, arm, weight = ~predictors.design.is_square, predictors.arm[complete], predictors.weight[complete]
    arms = predictors.arms
    moved_by = np.zeros((arms - 1, predictors.values.shape[1]))
    if len(np.unique(arm)) < arms or complete.sum() <= plain.sum() + arms:
        return np.full(arms, np.nan), moved_by
    baseline = predictors.linear[:, plain]
    # Centred on the cases, a column that never varies among them cannot take any of the arms' level.
    baseline = baseline - np.average(baseline[complete], axis=0, weights=weight)
    everyone, baseline = np.average(baseline, axis=0, weights=predictors.weight), baseline[complete]
    x = np.column_stack([np.eye(arms)[arm], baseline])
    beta = np.linalg.lstsq((x.T * weight) @ x, x.T @ (weight * total[complete]), rcond=1e-10)[0]
    levels, slopes = beta[:arms], beta[arms:]
    reference, *others = (np.average(baseline[arm == k], axis=0, weights=weight[arm == k]) for k in range(arms))
    for moved, other in zip(moved_by, others, strict=True):
        np.add.at(moved, predictors.design.source[plain], slopes * (reference - other))
    return levels + everyone @ slopes, moved_by


def kaplan_meier_years(parts: Partition, weight: Array) -> float:
    """The discounted area under the Kaplan–Meier curve, to the horizon, of the patients who have weight."""
    curve = KaplanMeier.of(parts.time, parts.died, weight)
    starts, ends = np.append(0.0, curve.times), np.append(curve.times, parts.edges[-1])
    return float(np.append(1.0, curve.survival) @ discounted_length(starts, ends, parts.discount_effect))


def _supported(cohort: Cohort, parts: Partition, outcome: str, arm: int, shifts: Array) -> tuple[float, float]:
    """The arm's mean with every unknown amount at the lowest and then the highest seen, with room to adjust.

    The room is what least squares or weighting would move the mean by (`shifts`), and its sampling error. No
    room lets the mean pass the outcome of every patient in the study.
    """
    amounts = getattr(parts, outcome)
    known = np.where(parts.seen, ~np.isnan(amounts), ~parts.censored[:, None])
    recorded, inside = np.where(known & parts.seen, amounts, np.nan), cohort.arm == arm
    lowest, highest = np.fmin.reduce(recorded, axis=0), np.fmax.reduce(recorded, axis=0)
    lowest, highest = np.nan_to_num(lowest, nan=np.nanmin(lowest)), np.nan_to_num(highest, nan=np.nanmax(highest))
    lowest = np.where(parts.seen, lowest, np.minimum(lowest, 0.0))  # the censored may have died
    worst, best = (np.where(known, amounts, extreme).sum(axis=1) for extreme in (lowest, highest))
    share = cohort.weights[inside] / cohort.weights[inside].sum()
    low, high = share @ worst[inside], share @ best[inside]
    by_unit = np.bincount(cohort.units[inside], share * (worst[inside] - low))
    margin = _MARGIN * np.sqrt(by_unit @ by_unit)
    return max(low + shifts.min() - margin, worst.min()), min(high + shifts.max() + margin, best.max())

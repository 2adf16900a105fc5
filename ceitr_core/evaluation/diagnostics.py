"""Tables for checking the working models and the data behind them."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.cohort.held_values import shown_time, shown_times
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.common import Array
from ceitr_core.evaluation.estimates import intervals
from ceitr_core.evaluation.groups import compare_arms
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.scoring import ScoredCohort

_MOST_TIMES = 40


def treatment_weights(scored: ScoredCohort) -> Array:
    """One over each patient's chance of the arm that they got."""
    arm = scored.cohort.arm
    return 1 / scored.working.clipped(scored.scores.propensity)[np.arange(len(arm)), arm]


def propensity_varies(scored: ScoredCohort) -> bool:
    return bool(np.ptp(scored.scores.propensity, axis=0).any())


def _censoring_weights(scored: ScoredCohort) -> Array:
    return 1 / np.maximum(scored.scores.least_uncensored, scored.working.floor)


def _histogram(values: Array, cohort: Cohort, edges: Array) -> pd.DataFrame:
    """A row per bin: its ends, and then a column of counts for each arm."""
    counts = [np.histogram(values[cohort.arm == arm], edges)[0] for arm in range(cohort.arm_count)]
    ends = pd.DataFrame({"low": edges[:-1], "high": edges[1:]})
    return pd.concat([ends, pd.DataFrame(np.transpose(counts), columns=list(cohort.arm_keys))], axis=1)


def overlap(scored: ScoredCohort) -> pd.DataFrame:
    """Patients of each arm, by their probability of treatment or, with more arms, of their least likely one."""
    cohort, chances = scored.cohort, scored.scores.propensity
    if cohort.arm_count == 2:
        return _histogram(chances[:, 1], cohort, np.linspace(0, 1, 26))
    return _histogram(chances.min(axis=1), cohort, np.linspace(0, 1.01 / cohort.arm_count, 26))


def censoring_weights(scored: ScoredCohort) -> pd.DataFrame:
    """Patients of each arm, by the largest censoring weight on any of their intervals."""
    weights = _censoring_weights(scored)
    return _histogram(weights, scored.cohort, np.linspace(1, max(2.0, np.ceil(weights.max())), 21))


def balance(scored: ScoredCohort) -> pd.DataFrame:
    """The largest standardised difference between any two arms, `before` and `after` weighting by the propensity."""
    cohort = scored.cohort
    before, after = (compare_arms(cohort, cohort.weights * weight) for weight in (1, treatment_weights(scored)))
    pairs = before[["covariate", "level"]].assign(before=before["difference"], after=after["difference"])
    if pairs.empty:
        return pairs
    largest = pairs.groupby(["covariate", "level"], dropna=False, sort=False).agg(lambda each: max(each, key=abs))
    return largest.reset_index()


def effective_size(weights: Array) -> float:
    """Kish's: the number of equally weighted patients that would be as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def effective_sizes(scored: ScoredCohort) -> pd.DataFrame:
    """A row per arm: patients, and their effective number at the start and at the horizon."""
    cohort, parts = scored.cohort, scored.parts
    start = cohort.weights * treatment_weights(scored)
    dropped_out = np.any([(record.due & ~record.reporting).any(axis=1) for record in parts.records], axis=0)
    end = start * _censoring_weights(scored) * ~(parts.censored | dropped_out)
    rows = [
        (
            label,
            (inside := cohort.arm == arm).sum(),
            effective_size(start[inside]),
            effective_size(end[inside]),
        )
        for arm, label in enumerate(cohort.arm_labels)
    ]
    return pd.DataFrame(rows, columns=["arm", "patients", "weighted_for_treatment", "weighted_for_censoring_too"])


def survival(scored: ScoredCohort) -> pd.DataFrame:
    """Each arm's `survival_curve`, not adjusted for differences between the arms."""
    cohort = scored.cohort
    members = {arm: np.flatnonzero(cohort.arm == arm) for arm in range(cohort.arm_count)}
    curves = {arm: survival_curve(scored, rows, cohort.weights[rows]) for arm, rows in members.items()}
    return pd.concat(curves, names=["arm"]).reset_index("arm").reset_index(drop=True)


def survival_curve(scored: ScoredCohort, rows: Array, weight: Array) -> pd.DataFrame:
    """Some patients' Kaplan–Meier curve on an even grid of times, with the numbers at risk."""
    follow = scored.parts
    times, time = np.linspace(0, follow.edges[-1], 121), follow.time[rows]
    fit = KaplanMeier.of(time, follow.died[rows], weight * weight.sum() / (weight @ weight))
    at = np.searchsorted(fit.times, times + TIME_TOLERANCE)
    estimate, low, high = (np.append(1.0, each)[at] for each in (fit.survival, *fit.band))
    at_risk = len(time) - np.searchsorted(np.sort(time), times - TIME_TOLERANCE)
    years = np.linspace(0, shown_time(scored.cohort, times[-1]), len(times))
    curve = pd.DataFrame({"years": years, "estimate": estimate, "low": low, "high": high, "at_risk": at_risk})
    return curve[(at_risk > 0) | (estimate == 0)]


def cumulative_cost(held_out: HeldOut) -> pd.DataFrame:
    """Mean discounted cost up to each time, by weighting for the arm and censoring: a check on `Q`, which it omits."""
    scored = held_out.crossfit.scored.observed
    arm, edges = scored.cohort.arm, scored.parts.edges
    shown = np.unique(np.linspace(0, len(edges) - 2, _MOST_TIMES).round().astype(int))
    uncensoring, _, costs = scored.weighted_outcomes
    totals = np.cumsum(uncensoring * costs, axis=1)[:, shown]
    totals = np.column_stack([np.zeros(len(arm)), totals])
    tables, years = [], shown_times(scored.cohort, np.append(0.0, edges[shown + 1]))
    for value in range(scored.cohort.arm_count):
        weight = (treatment_weights(scored) * (arm == value))[:, None]
        ratio = held_out.bootstrap.ratios(weight * totals, weight)
        tables.append(intervals(ratio).assign(arm=value, years=years))
    return pd.concat(tables, ignore_index=True)[["arm", "years", "estimate", "low", "high"]]

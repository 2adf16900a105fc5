"""Survival as a trial reports it: hazard ratios, and the proportion alive at round times."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ceitr_core.cohort.cohort import TIME_TOLERANCE, Cohort
from ceitr_core.cohort.held_values import shown_time
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.common import Array
from ceitr_core.evaluation.diagnostics import treatment_weights
from ceitr_core.extrapolation.proportional_hazards import CoxModel
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.fitting.tail_scores import Curve
from ceitr_core.scores.stated_years import counting_years

OVERALL, PROGRESSION_FREE = "overall", "progression-free"
HAZARD_RATIO, OBSERVED, EXTRAPOLATED = "hazard ratio", "observed", "extrapolated"
_ROUND_YEARS = np.array([0.25, 0.5, 1, 2, 3, 5, 10, 20, 30])
_MOST_TIMES = 3  # within follow-up, and past it


def landmarks(scored: ScoredCohort) -> pd.DataFrame:
    """A row per `endpoint`, `measure`, time and `arm` (`Analysis.landmarks` lists the columns)."""
    cohort, lifetime, end = scored.cohort, scored.lifetime, float(scored.parts.edges[-1])
    weight, rows = cohort.weights * treatment_weights(scored), []
    endpoints = {OVERALL: (cohort, lifetime.overall if lifetime else None)}
    if cohort.progression:
        endpoints[PROGRESSION_FREE] = counting_years(cohort, to_progression=True), lifetime.free if lifetime else None
    for name, (own, curve) in endpoints.items():
        rows += [(name, *row) for row in (*_hazard_ratios(own, weight), *_survival(own, weight, end, curve))]
    table = pd.DataFrame(rows, columns=["endpoint", "measure", "years", "arm", "estimate", "low", "high"])
    return table.assign(arm=np.array(cohort.arm_labels)[table["arm"]])


def _hazard_ratios(cohort: Cohort, weight: Array) -> Iterator[tuple]:
    """Over all of follow-up. There is none unless every arm has an event."""
    if np.bincount(cohort.arm, cohort.died).all():
        model = CoxModel(cohort, weight)
        for arm, (log_ratio, error) in enumerate(zip(model.log_ratios, model.errors, strict=True), start=1):
            yield HAZARD_RATIO, np.nan, arm, *np.exp(log_ratio + ndtri([0.5, 0.025, 0.975]) * error)


def _survival(cohort: Cohort, weight: Array, end: float, curve: Curve | None) -> Iterator[tuple]:
    """By Kaplan and Meier, and from there on by the extrapolation."""
    times = np.append(_ROUND_YEARS[0.98 * end > _ROUND_YEARS][1 - _MOST_TIMES :], end)
    for arm in range(cohort.arm_count):
        rows = cohort.arm == arm
        fit = KaplanMeier.of(
            cohort.time[rows], cohort.died[rows], weight[rows] * weight[rows].sum() / (weight[rows] @ weight[rows])
        )
        at = np.searchsorted(fit.times, times + TIME_TOLERANCE)
        seen = np.array([np.append(1.0, each)[at] for each in (fit.survival, *fit.band)]).T
        shown = [*times[:-1], shown_time(cohort, end)]
        yield from ((OBSERVED, years, arm, *figures) for years, figures in zip(shown, seen, strict=True))
        if curve is None:
            continue
        steps, reaching = curve.tail.projector.years, cohort.weights * curve.tail.survival.surviving[:, arm] + 1e-300
        onward = np.average(np.exp(-np.cumsum(curve.tail.hazards[arm], axis=1)), axis=0, weights=reaching)
        later = _ROUND_YEARS[(max(1.02 * end, 4) < _ROUND_YEARS) & (steps[-1] >= _ROUND_YEARS)][:_MOST_TIMES]
        for years in later.tolist() or [float(steps[-1])]:
            log_share = np.interp(years, steps, np.log(np.append(1.0, onward) + 1e-300))
            yield EXTRAPOLATED, years, arm, seen[-1, 0] * np.exp(log_share), np.nan, np.nan

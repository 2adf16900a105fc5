"""What each arm did to the patients inside and outside a rule: survival, and deaths by period or cause.

Patients are weighted by the inverse of their chance of their own arm. No outcome model is used.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ceitr_core.benefit.risks import Risk
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import shown_time
from ceitr_core.cohort.kaplan_meier import KaplanMeier
from ceitr_core.cohort.pooling import Pool
from ceitr_core.common import SMALLEST_GROUP, Array
from ceitr_core.evaluation.diagnostics import survival_curve
from ceitr_core.fitting.scoring import ScoredCohort


def _cells(scored: ScoredCohort, given: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """The arm that the rule gives, the arm that was had, those patients and their weights; unless they are too few."""
    cohort = scored.cohort
    weight = cohort.weights / scored.working.clipped(scored.scores.propensity)[np.arange(len(cohort)), cohort.arm]
    for advised in [*range(1, cohort.arm_count), 0]:
        for arm in range(cohort.arm_count):
            if len(rows := np.flatnonzero((given == advised) & (cohort.arm == arm))) >= SMALLEST_GROUP:
                yield advised, arm, rows, weight[rows]


def survival_by_advice(scored: ScoredCohort, given: Array) -> pd.DataFrame:
    """Kaplan–Meier curves of each `arm`, among the patients who are `advised` each. Empty if all are too few."""
    curves = [
        survival_curve(scored, rows, weight).assign(advised=advised, arm=arm)
        for advised, arm, rows, weight in _cells(scored, given)
    ]
    columns = ["advised", "arm", "years", "estimate", "low", "high", "at_risk"]
    return pd.concat(curves, ignore_index=True)[columns] if curves else pd.DataFrame(columns=columns)


def _described(cohort: Cohort, risk: Risk, end: float) -> tuple[str, float, float]:
    """Its causes, with the rare ones pooled, and the years at which it starts and stops."""
    causes = ""
    if cohort.causes:
        pool = Pool.of(cohort.causes.labels, cohort.cause[cohort.cause >= 0])
        causes = ", ".join(dict.fromkeys(pool.labels[pool.codes[cause]] for cause in risk.causes))
    return causes, shown_time(cohort, max(risk.start, 0.0)), shown_time(cohort, min(risk.stop, end))


def deaths_by_risk(scored: ScoredCohort, given: Array, risks: Sequence[Risk]) -> pd.DataFrame:
    """Each risk's `deaths`, and their cumulative `incidence` by the end of follow-up (Aalen and Johansen).

    It is `Σ survival just before t × deaths from the risk at t / at risk at t`, so the risks add up to all deaths.
    """
    follow, cohort, found = scored.parts, scored.cohort, []
    described = {risk: _described(cohort, risk, follow.edges[-1]) for risk in risks}
    for advised, arm, rows, weight in _cells(scored, given):
        time, died = follow.time[rows], follow.died[rows]
        curve = KaplanMeier.of(time, died, weight)
        before = np.append(1.0, curve.survival)[:-1] / np.where(curve.at_risk > 0, curve.at_risk, np.inf)
        of_death = weight * before[np.searchsorted(curve.times, time)]
        for risk in risks:
            own = died & risk.during(time) & risk.counts(cohort.cause[rows])
            found.append((advised, *described[risk], arm, len(rows), int(own.sum()), of_death @ own))
    columns = ["advised", "cause", "from_years", "to_years", "arm", "patients", "deaths", "incidence"]
    return pd.DataFrame(found, columns=columns)

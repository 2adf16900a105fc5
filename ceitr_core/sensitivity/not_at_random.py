"""What if those who went unobserved were doing worse than their records suggest?

The main result fills in what was not seen as if it were missing at random. If it was instead lower by `d` a year in
effect and higher by a share `p` in cost, an arm's net benefit changes by

    − wtp × d × (years alive and unobserved) − p × (cost that was filled in)

Unobserved means blank, or after dropout or censoring, within the observed horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.evaluation.diagnostics import treatment_weights
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.scoring import Scoring
from ceitr_core.policy.price import round_step
from ceitr_core.policy.strategies import RULE, Comparison
from ceitr_core.scores.partition import before_leaving

_CELLS = 11


def unobserved(scoring: Scoring) -> tuple[Array, Array]:
    """Each patient's years and cost that were filled in, for them or, by their weight, for the censored like them."""
    parts, (weight, _, cost) = scoring.parts, scoring.weighted_outcomes
    blank_years = parts.years * np.isnan(parts.effect)
    if (ledger := scoring.cohort.effect) is not None and ledger.utilities is not None:  # a visit's share of the area
        record = parts.records[0]
        blank_years = record.to_intervals(1.0 * record.blank) - record.to_intervals(0.0 * record.blank)
    recorded = parts.records[-1].to_intervals(np.nan_to_num(parts.records[-1].values))
    years = weight * parts.years - (parts.years - blank_years)
    last_years, last_cost = before_leaving(scoring.cohort, parts)
    return years.sum(axis=1) - last_years, (weight * cost - recorded).sum(axis=1) - last_cost


@dataclass(frozen=True, eq=False)
class Departures:
    """Attributes:
    losses: For "effect" and "cost": what one unit of `d`, or one per cent of `p`, in each arm takes from giving that
        arm to everyone, and then from the rule. Shape (1 + resamples, 2, arms), in money per patient.
    usual: For each, a departure that many would think plausible.
    """

    comparison: Comparison
    labels: tuple[str, ...]
    losses: dict[str, Array]
    usual: dict[str, float]

    def tipping_point(self, outcome: str) -> tuple[int, float]:
        """The arm that leads the contest, and the departure in it alone that would undo its lead."""
        arm, rival = sorted(self.comparison.contest, key=self.comparison.ranked_arms.index)
        loss, nmb = self.losses[outcome][0, 0, arm], self.comparison.nmb[0]
        return arm, (nmb[arm] - nmb[rival]) / loss if loss > 0 else np.inf

    def table(self, outcome: str, shifts: Sequence[float] | None = None) -> pd.DataFrame:
        """A row per pair of departures (`Analysis.missing_not_at_random` lists the columns)."""
        (arm, rival), nmb, rows = self.comparison.contest, self.comparison.nmb, []
        if shifts is None:
            reach = np.clip(1.2 * self.tipping_point(outcome)[1], self.usual[outcome], 5 * self.usual[outcome])
            shifts = (round_step(reach / (_CELLS - 1)) * np.arange(_CELLS)).round(12).tolist()
        for own, other in product(shifts, repeat=2):
            by_arm = np.zeros(len(self.labels))
            by_arm[[arm, rival]] = own, other
            lost = self.losses[outcome] * by_arm
            arms, rule = nmb[:, :RULE] - lost[:, 0], nmb[0, RULE] - lost[0, 1].sum()
            row = {"outcome": outcome, "arm": self.labels[arm], "shift": own, "against": self.labels[rival]}
            row |= {"shift_against": other, **Estimate.of(arms[:, arm] - arms[:, rival]).named("incremental_nmb")}
            rows.append(row | {"gain": rule - arms[0].max()})
        return pd.DataFrame(rows)


def departures(held_out: HeldOut, comparison: Comparison) -> Departures | None:
    """None if nothing went unobserved."""
    cohort, scoring = held_out.cohort, held_out.crossfit.scoring.observed
    if not (scoring.parts.has_blanks or scoring.parts.censored.any()):
        return None
    in_arm = held_out.indicators(cohort.arm) * treatment_weights(scoring)[:, None]
    years, cost = unobserved(scoring)
    losses = {}
    for outcome, per_unit in (("effect", comparison.wtp * years), ("cost", cost / 100)):
        if per_unit.any():
            own = in_arm * per_unit[:, None]
            means = held_out.bootstrap.ratios(
                np.hstack([own, own * held_out.indicators(held_out.arm)]), np.tile(in_arm, 2)
            )
            losses[outcome] = means.reshape(len(means), 2, -1)
    per_year = np.abs(cohort.mean(scoring.scores.effect)).max() / scoring.parts.edges[-1]
    usual = {"effect": 0.2 if cohort.effect_unit in ("QALY", "life-year") else per_year / 4 or 1.0, "cost": 50.0}
    return Departures(comparison, cohort.arm_labels, losses, usual) if losses else None

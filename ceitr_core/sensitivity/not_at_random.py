"""What if those who went unobserved were doing worse than their records suggest?

The main result fills in what was not seen as if it were missing at random. If it was instead lower by `d` a year in
effect and higher by a share `p` in cost, an arm's net benefit changes by

    − wtp × d × (years alive and unobserved) − p × (cost that was filled in)

Unobserved means blank, or after dropout or censoring. An extrapolation carries the late utility and cost forward, and
with them their share of the departure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ceitr_core.common import COST, EFFECT, Array, InputError
from ceitr_core.evaluation.diagnostics import treatment_weights
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.review_scores import AtReview
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.policy.options import Options
from ceitr_core.policy.price import round_step
from ceitr_core.policy.strategies import Strategy
from ceitr_core.results.findings import Findings
from ceitr_core.rules.benefits import under
from ceitr_core.scores.partition import before_leaving

_CELLS = 11


def unobserved(scored: ScoredCohort) -> tuple[Array, Array]:
    """The years and cost that were filled in, for a patient or, by their weight, for the censored like them.

    Each has shape (patients, intervals).
    """
    parts, (weight, _, cost) = scored.parts, scored.weighted_outcomes
    blank_years = parts.years * np.isnan(parts.effect)
    if (ledger := scored.cohort.effect) is not None and ledger.utilities is not None:  # a visit's share of the area
        record = parts.records[0]
        blank_years = record.to_intervals(1.0 * record.blank) - record.to_intervals(0.0 * record.blank)
    recorded = parts.records[-1].to_intervals(np.nan_to_num(parts.records[-1].values))
    years = weight * parts.years - (parts.years - blank_years)
    last_years, last_cost = before_leaving(scored.cohort, parts)
    return years - parts.lost * last_years[:, None], weight * cost - recorded - parts.lost * last_cost[:, None]


@dataclass(frozen=True, eq=False)
class Departures:
    """Attributes:
    options: Those of the decision.
    leading: The option that is advised.
    losses: For "effect" and "cost": what one unit of `d`, or one per cent of `p`, in each arm takes from each
        of those. Shape (1 + resamples, strategies, arms), in money per patient.
    usual: For each, a departure that many would think plausible.
    """

    options: Options
    leading: int
    labels: tuple[str, ...]
    losses: dict[str, Array]
    usual: dict[str, float]

    def tipping_point(self, outcome: str) -> tuple[int, int, float]:
        """An arm, an option, and the least departure in that arm alone at which that option overtakes the advice."""
        nmb, losses = self.options.nmb[0], self.losses[outcome][0]
        lead, loss = (nmb[self.leading] - nmb)[:, None], losses[self.leading] - losses
        sizes = np.divide(lead, loss, np.full(loss.shape, np.inf), where=(loss > 0) & (lead >= 0))
        rival, arm = np.unravel_index(sizes.argmin(), sizes.shape)
        return int(arm), int(rival), float(sizes.min())

    def table(self, outcome: str, shifts: Sequence[float] | None = None) -> pd.DataFrame:
        """A row per pair of departures (`Analysis.missing_not_at_random` lists the columns)."""
        (arm, rival), nmb, rows = self.options.contest, self.options.nmb, []
        if shifts is None:
            reach = np.clip(1.2 * self.tipping_point(outcome)[2], self.usual[outcome], 5 * self.usual[outcome])
            shifts = (round_step(reach / (_CELLS - 1)) * np.arange(_CELLS)).round(12).tolist()
        for own, other in product(shifts, repeat=2):
            by_arm = np.zeros(len(self.labels))
            by_arm[[arm, rival]] = own, other
            left = nmb - self.losses[outcome] @ by_arm
            options = left[0]
            row = {"outcome": outcome, "arm": self.labels[arm], "shift": own, "against": self.labels[rival]}
            row |= {"shift_against": other, **Estimate.of(left[:, arm] - left[:, rival]).named("incremental_nmb")}
            row["advice_lead"] = options[self.leading] - np.delete(options, self.leading).max()
            rows.append(row | {"best": self.options.names[options.argmax()]})
        return pd.DataFrame(rows)


def departures(findings: Findings) -> Departures | None:
    """None if nothing went unobserved."""
    return findings.decision.kept("departures", lambda: _departures(findings))


def missing_not_at_random(findings: Findings, outcome: str, shifts: Sequence[float] | None = None) -> pd.DataFrame:
    found = departures(findings)
    if found is None or outcome not in found.losses:
        raise InputError(f"No {outcome} went unobserved. The outcome is 'effect' or 'cost'.")
    return found.table(outcome, shifts)


def _departures(findings: Findings) -> Departures | None:
    held_out, options = findings.held_out, findings.decision.options
    # A rule under an assumed loss of benefit has no patients of its own, whose outcomes could have gone unobserved.
    options = options.only(
        [k for k, each in enumerate(options.strategies) if not (each.review and each.review.benefit_lost is not None)]
    )
    cohort, scored = held_out.cohort, held_out.crossfit.scored.observed
    if not (scored.parts.has_blanks or scored.parts.censored.any()):
        return None
    in_arm = held_out.indicators(cohort.arm) * treatment_weights(scored)[:, None]
    settings, lifetime, losses = held_out.settings, held_out.crossfit.scored.lifetime, {}
    worth = options.wtp * settings.severity_weight, 1 / 100
    for outcome, amounts, unit in zip((EFFECT, COST), unobserved(scored), worth, strict=True):
        if not amounts.any() or (outcome == COST and not cohort.roles.has_costs):
            continue
        by_strategy = held_out.indicators(cohort.arm) * amounts.sum(axis=1, keepdims=True)
        if lifetime:
            rate = (lifetime.tail.rates.utility, lifetime.tail.rates.yearly)[outcome]
            late = _late_share(scored, rate.counts, amounts)
            by_strategy = by_strategy + lifetime.tail.through_rate(outcome) * late[:, None]
        by_strategy = unit * np.column_stack(
            [by_strategy, *(_under(held_out, by_strategy, rule) for rule in options.rules)]
        )
        own = (by_strategy[:, :, None] * in_arm[:, None, :]).reshape(len(cohort), -1)
        means = findings.evidence.population.bootstrap.ratios(own, np.tile(in_arm, by_strategy.shape[1]))
        losses[("effect", "cost")[outcome]] = means.reshape(len(means), -1, cohort.arm_count)
    per_year = np.abs(cohort.mean(scored.scores.effect)).max() / scored.parts.edges[-1]
    usual = {"effect": 0.2 if cohort.effect_unit in ("QALY", "life-year") else per_year / 4 or 1.0, "cost": 50.0}
    return Departures(options, findings.decision.leading, cohort.arm_labels, losses, usual) if losses else None


def _under(held_out: HeldOut, by_arm: Array, rule: Strategy) -> Array:
    return under(by_arm, rule.starts) * (AtReview.of(held_out).following(rule.review) if rule.review else 1.0)


def _late_share(scored: ScoredCohort, counts: Array, amounts: Array) -> Array:
    """What each patient's unobserved `amounts` add to their arm's late rate.

    They already hold the censoring weights.
    """
    weight = scored.weighted_outcomes[0]
    plain = counts / np.where(weight > 0, weight, np.inf)
    by_interval = np.array([plain[scored.cohort.arm == arm].max(axis=0) for arm in range(scored.cohort.arm_count)])
    return (np.where(scored.parts.lost, by_interval[scored.cohort.arm], plain) * amounts).sum(axis=1)

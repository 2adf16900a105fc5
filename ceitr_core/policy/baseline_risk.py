"""Benefit against baseline risk, as the PATH statement recommends (Kent and others, 2020)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import EFFECT, SMALLEST_GROUP, Array
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.expectation import Expectation
from ceitr_core.rules.benefits import net_benefits

DEATH, UNTREATED_EFFECT = "death", "effect"
_BANDS, _QUARTERS = 12, 4


@dataclass(frozen=True, eq=False)
class ByRisk:
    """Attributes:
    measure: `DEATH`, if risk is the probability of dying within follow-up under the reference arm. Otherwise
        `UNTREATED_EFFECT`: it is the effect expected under that arm, of which less is worse.
    table: As `Analysis.baseline_risk` gives it.
    break_even: The risk at which the expected incremental NMB of `arm` changes sign, if it does so exactly once.
    pays_above: Whether that NMB is positive above this value, rather than below it.
    """

    measure: str
    table: pd.DataFrame
    arm: int
    break_even: float | None
    pays_above: bool


def by_risk(expectation: Expectation, values: Array, arm: int) -> ByRisk | None:
    """None if no covariate predicts the outcome. `values` are the covariates of the expectation's model."""
    held_out, cohort, model = expectation.held_out, expectation.cohort, expectation.drawn.calibrated.model
    untreated, wtp = model.untreated(values), held_out.settings.wtp
    measure = DEATH if np.ptp(untreated[:, 2]) > 1e-6 else UNTREATED_EFFECT
    risk = 1 - untreated[:, 2] if measure == DEATH else untreated[:, EFFECT]
    if not np.ptp(risk) > 1e-6 * np.abs(risk).max():
        return None
    rows = []
    for kind, count in (("expected", _BANDS), ("held out", _QUARTERS)):
        for inside in _bands(risk, min(count, len(risk) // (2 * SMALLEST_GROUP))):
            by_arm = net_benefits(expectation.within(inside), wtp) if kind == "expected" else held_out.by_arm(inside)
            band = {"kind": kind, "risk": float(cohort.mean(risk, inside)), "patients": int(inside.sum())}
            rows += [
                band | {"arm": cohort.arm_labels[each]} | Estimate.of(by_arm[:, each]).named("nmb")
                for each in range(1, cohort.arm_count)
            ]
    if not rows:
        return None
    table = pd.DataFrame(rows)
    curve = table[(table["kind"] == "expected") & (table["arm"] == cohort.arm_labels[arm])]
    risks, nmb = curve["risk"].to_numpy(), curve["nmb"].to_numpy()
    crossings, break_even = np.flatnonzero(np.diff(nmb > 0)), None
    if len(crossings) == 1:
        at = crossings[0]
        break_even = float(risks[at] - nmb[at] * (risks[at + 1] - risks[at]) / (nmb[at + 1] - nmb[at]))
    return ByRisk(measure, table, arm, break_even, bool(nmb[-1] > 0))


def _bands(risk: Array, count: int) -> list[Array]:
    """Groups of about equal size. Patients of equal risk stay together."""
    band = np.searchsorted(np.quantile(risk, np.arange(1, count) / max(count, 1), method="lower"), risk)
    return [band == number for number in np.unique(band) if (band == number).sum() >= SMALLEST_GROUP]

"""Did it hold anywhere else? Saved advice on this study's patients, beside what its own study promised."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, listed
from ceitr_core.evaluation.estimates import Estimate, wald_p
from ceitr_core.policy.recommender import Recommender
from ceitr_core.policy.strategies import RULE
from ceitr_core.results.findings import Findings


def promise_kept(findings: Findings) -> pd.DataFrame:
    """One row (`Analysis.saved_rule` lists the columns)."""
    if (saved := findings.decision.saved) is None:
        raise InputError("There is no saved rule to check. Give another study's rule.json with --saved-rule.")
    promise = saved.rule.promise
    wtp = saved.rule.rule.wtp if promise else findings.settings.wtp
    expected, held_out = (replace(each, wtp=wtp) for each in (saved.expected, saved.held_out))
    against = int(saved.arms[promise.against]) if promise else expected.best_arm
    found = held_out.nmb[:, RULE] - held_out.nmb[:, against]
    row = {"wtp": wtp, "against": findings.cohort.arm_labels[against]}
    row |= {"patients": len(findings.cohort), "treated_share": expected.treated_share}
    row |= expected.difference("nmb", RULE, against).named("gain") | Estimate.of(found).named("held_out_gain")
    row |= {
        "promised_patients": promise and promise.patients,
        "promised_treated_share": promise and promise.treated_share,
    }
    row |= (promise.gain if promise else Estimate(np.nan)).named("promised_gain")
    differs, p_value = _differences(findings, saved.rule), np.nan
    if promise and not differs:
        error = np.hypot(found[1:].std(), ((promise.gain.high or 0) - (promise.gain.low or 0)) / 3.92)
        p_value = wald_p(found[0] - promise.gain.estimate, error)
    return pd.DataFrame([row | {"difference_p": p_value, "differs_in": differs}])


def _differences(findings: Findings, rule: Recommender) -> str:
    """What the two analyses count differently, so that their gains cannot be compared."""
    if (promise := rule.promise) is None:
        return ""
    settings = findings.settings
    differs = {
        "horizon": not np.isclose(promise.horizon or 0, settings.horizon or 0, rtol=0.05),
        "discount rates": promise.discount != (settings.discount_cost, settings.discount_effect),
        "severity weight": promise.severity_weight != settings.severity_weight,
        "currency": rule.currency != settings.currency.strip(),
        "unit of effect": rule.effect_unit != settings.effect_unit,
    }
    return listed(name for name, different in differs.items() if different)

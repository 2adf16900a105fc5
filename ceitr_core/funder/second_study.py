"""Did it hold anywhere else? Saved advice on this study's patients, beside what its own study promised."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.common import InputError, listed
from ceitr_core.evaluation.estimates import Estimate, wald_p
from ceitr_core.policy.conditions import PRICE_CHANGED
from ceitr_core.policy.options import Options, compare_given
from ceitr_core.policy.recommender import Promise
from ceitr_core.policy.saved_advice import SavedAdvice
from ceitr_core.policy.strategies import REFERENCE, RULE
from ceitr_core.results.findings import Findings

_CLEARLY, _OTHER_COST = 0.001, 0.25  # a p-value, and a share of the larger incremental cost
_OTHER_SCALE = 3.0  # a ratio of mean effects that no difference between patients would explain
_OTHER_MIX = 0.25  # a difference in the treated proportion


def promise_kept(findings: Findings) -> pd.DataFrame:
    """One row (`Analysis.saved_rule` lists the columns). It is about the study's patients, whatever the target."""
    if (saved := findings.evidence.saved) is None:
        raise InputError("There is no saved rule to check. Give another study's rule.json with --saved-rule.")
    promise, labels = saved.rule.promise, findings.cohort.arm_labels
    wtp = saved.rule.rule.wtp if promise else findings.settings.wtp
    valued = findings.evidence.study.valued(saved.strategy), compare_given(findings.held_out, saved.strategy)
    expected, held_out = (replace(each, wtp=wtp) for each in valued)
    against = expected.best_arm if saved.strategy.tailors else expected.rival_arm(saved.strategy.main_arm)
    found = held_out.nmb[:, RULE] - held_out.nmb[:, against]
    row = {"wtp": wtp, "against": labels[against]}
    row |= {"patients": len(findings.cohort), "treated_share": expected.treated_share}
    row |= expected.difference("nmb", RULE, against).named("gain") | Estimate.of(found).named("held_out_gain")
    row |= {
        "promised_patients": promise and promise.patients,
        "promised_treated_share": promise and promise.treated_share,
        "promised_against": promise and labels[saved.arms[promise.against]],
    }
    row |= (promise.gain if promise else Estimate(np.nan)).named("promised_gain")
    differs = listed(_differences(findings, saved, promise, expected)) if promise else ""
    same_data = bool(promise and findings.cohort.has_fingerprint(promise.fingerprint))
    p_value = np.nan
    if promise and not (differs or same_data) and row["promised_against"] == row["against"]:
        p_value = wald_p(found[0] - promise.gain.estimate, np.hypot(found[1:].std(), _error(promise.gain)))
    return pd.DataFrame([row | {"difference_p": p_value, "differs_in": differs, "same_data": same_data}])


def _error(figure: Estimate) -> float:
    return ((figure.high or 0) - (figure.low or 0)) / 3.92


def _differences(findings: Findings, saved: SavedAdvice, promise: Promise, here: Options) -> Iterator[str]:
    """What is not as the rule expects, so that the two gains cannot be compared."""
    settings, rule = findings.settings, saved.rule
    prices = [
        [each.message for each in own if each.code == PRICE_CHANGED] for own in (findings.conditions, rule.conditions)
    ]
    ratio = here.effect[0, saved.arms[REFERENCE]] / promise.mean_effect if promise.mean_effect else 1.0
    differs = {
        "horizon": not np.isclose(promise.horizon or 0, settings.horizon or 0, rtol=0.05),
        "discount rates": promise.discount != (settings.discount_cost, settings.discount_effect),
        "severity weight": promise.severity_weight != settings.severity_weight,
        "currency": rule.currency != settings.currency.strip(),
        "unit of effect": rule.effect_unit != settings.effect_unit or not 1 / _OTHER_SCALE < abs(ratio) < _OTHER_SCALE,
        "price": prices[0] != prices[1],
    }
    yield from (name for name, different in differs.items() if different)
    costs = [here.difference("cost", arm, saved.arms[REFERENCE]) for arm in saved.arms]
    if not any(differs.values()) and any(map(_cost_differs, costs, promise.extra_costs)):
        yield "recorded cost of treatment"
    if saved.far_outside > _OTHER_MIX:
        yield "range or unit of the covariates"
    elif abs(here.treated_share - promise.treated_share) > _OTHER_MIX and saved.arms[REFERENCE] == REFERENCE:
        yield "mix of patients"


def _cost_differs(here: Estimate, there: Estimate) -> bool:
    apart, error = abs(here.estimate - there.estimate), float(np.hypot(_error(here), _error(there)))
    return apart > _OTHER_COST * max(abs(here.estimate), abs(there.estimate)) and wald_p(apart, error) < _CLEARLY

"""The user's own stopping rule; and, where nobody stopped, the loss of benefit at which it breaks even."""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.second_cohort import second_cohort
from ceitr_core.common import Array, InputError
from ceitr_core.detect.review_questions import own_categories
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.review_scores import AtReview, Plan
from ceitr_core.policy.options import with_review
from ceitr_core.policy.own_criteria import members
from ceitr_core.policy.own_rules import OwnRule
from ceitr_core.policy.strategies import REVIEW, RULE, STOP_IF, TREAT_ALL, Strategy
from ceitr_core.settings import Settings


def stopped_by(cohort: Cohort, settings: Settings) -> tuple[Array, Array]:
    """Who at the review meets the rule; and whom a blank leaves open, who go on."""
    stops, undecided, _ = members(settings.stop_if, second_cohort(cohort), settings, "stop-if")
    if not stops.any():
        raise InputError(f"No treated patient at the review meets the stopping rule '{settings.stop_if}' (--stop-if).")
    return stops, undecided


def stopping_rule(held_out: HeldOut) -> OwnRule:
    """It starts everyone."""
    cohort, settings = held_out.cohort, held_out.settings
    stops, undecided = stopped_by(cohort, settings)
    plan = Plan(~stops, AtReview.of(held_out).share(stops), settings.stop_if)
    if not cohort.roles.continued:
        categories, price = own_categories(cohort, settings), settings.recorded_price or 0.0
        plan = replace(plan, benefit_lost=settings.benefit_lost, own_costs=categories, own_price=price)
    strategy = Strategy.reviewing(cohort, STOP_IF if cohort.roles.continued else REVIEW, plan)
    return OwnRule(settings.stop_if, strategy, int(undecided.sum()))


def saving_and_loss(held_out: HeldOut, rule: Strategy) -> tuple[Array, Array]:
    """Per patient who starts: the cost that stopping saves, and `q B`, the NMB that it loses at `κ = 1`.

    Each has shape (1 + draws,).
    """
    assert rule.review is not None
    none_lost, all_lost = (
        with_review(held_out, replace(rule, review=replace(rule.review, benefit_lost=share))).nmb
        for share in (0.0, 1.0)
    )
    return none_lost[:, RULE] - none_lost[:, TREAT_ALL], none_lost[:, RULE] - all_lost[:, RULE]


def break_even(saving: Array, loss: Array) -> Estimate | None:
    """`κ = saving / (q B)`. None if the treatment has no later benefit; its interval is open if it may have none."""
    if loss[0] <= 0:
        return None
    shares = np.divide(saving, loss, np.full(len(loss), np.inf), where=loss > 0)
    ends = np.quantile(shares[1:], [0.025, 0.975], method="nearest")
    return Estimate(float(shares[0]), *(float(end) if np.isfinite(end) else None for end in ends))

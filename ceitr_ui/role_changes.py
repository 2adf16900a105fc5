"""Changing the roles that the user has set, and forgetting what no longer applies."""

from dataclasses import replace
from typing import Any

import streamlit as st

from ceitr_core.columns.roles import COVARIATE_LISTS, DATE_ROLES, EFFECT_ROLES, Roles
from ceitr_core.common import InputError
from ceitr_ui.session import loaded_work, session
from ceitr_ui.text import in_app_terms
from ceitr_ui.user_input import OF_COVARIATES

NONE = ""
# What the user said of a column's values lapses when another column takes its role.
_READ_FROM = {
    "treatment": ("treated", "control", "arms", "randomised", "confirm_baseline", "trial_period"),
    "cluster": ("trial_period",),
    **dict.fromkeys(("effect", "effect_total"), ("auxiliary", "higher_is_better", "lower_is_better")),
    "event": ("died",),
    "continued": ("went_on",),
    "cost": ("costs_in",),
    "sex": ("male",),
    "time": ("time_unit",),
    "interval_end": ("interval_unit",),
    "stop": ("interval_unit",),
}
# Giving one of these replaces the other ways of saying the same thing.
_REPLACES = {
    "arms": ("treated", "control"),
    "treated": ("arms",),
    "control": ("arms",),
    "time": ("last_date", "death_date"),
    "cost": ("cost_parts",),
    "cost_columns": ("cost_parts",),
    "cost_parts": ("cost", "cost_columns"),
    "unit_costs": ("cost", "cost_columns"),
    "value_set": EFFECT_ROLES,
    **dict.fromkeys(DATE_ROLES[1:], ("time", "time_unit")),
}


def set_roles(**changes: Any) -> None:
    state = session()
    if "treatment" in changes:  # the design was confirmed for other arms
        state.confirmed = False
        state.choices.pop("covariate reasons", None)
        state.set(arm_label=())
    try:
        changes = _lapsed(state.roles, changes) | changes | {"guessed": ()}
        state.roles = _without_taken_covariates(replace(state.roles, **changes))
    except InputError as error:
        st.toast(in_app_terms(error))


def _lapsed(roles: Roles, changes: dict[str, Any]) -> dict[str, Any]:
    lapsed: dict[str, Any] = {name: None for role in changes for name in _READ_FROM.get(role, ())}
    lapsed |= {name: None for role, value in changes.items() if value for name in _REPLACES.get(role, ())}
    if "review" in changes and not changes["review"]:
        lapsed |= dict.fromkeys(("review_covariates", "continued", "went_on"))
    if changes.get("time") == NONE:
        lapsed["event"] = NONE
    elif changes.get("time"):
        lapsed["event"] = roles.event or None
    return lapsed


def _without_taken_covariates(roles: Roles) -> Roles:
    taken = set(roles.structural_columns()) - {roles.cluster, *(roles.utility_columns or ())[:1]}
    taken |= {*(roles.review_covariates or ())}
    lists: dict[str, Any] = {
        name: [column for column in columns if column not in taken]
        for name in COVARIATE_LISTS
        if (columns := getattr(roles, name)) is not None
    }
    return replace(roles, **lists)


def present_covariates(drawn: Roles) -> tuple[str, ...]:
    """Those that were `drawn`, unless the user has changed them since."""
    stated = session().roles.covariates
    return (drawn.covariates or ()) if stated is None else stated


def set_covariates(roles: Roles, covariates: list[str], barred: list[str] | None = None) -> None:
    """`barred` are kept out of the rule; by default, those that were before. `roles` includes the guesses."""
    loaded_work().visit[OF_COVARIATES] = True
    if barred is None:
        barred = [name for name in roles.covariates or () if roles.tailor is not None and name not in roles.tailor]
    tailor = [name for name in covariates if name not in barred]
    modifiers = roles.modifiers and [name for name in roles.modifiers if name in covariates]
    set_roles(
        covariates=covariates,
        tailor=None if tailor == covariates else tailor,
        modifiers=modifiers,
        missing_codes=roles.missing_codes,
        confirm_baseline=roles.confirm_baseline,
    )

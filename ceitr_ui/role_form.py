"""Correcting the columns' roles."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import streamlit as st

from ceitr_core.cohort.layouts import baseline_covariates
from ceitr_core.columns.dates import is_date
from ceitr_core.columns.roles import (
    ALL_ARMS,
    CHOICES,
    DATE_ROLES,
    EFFECT_ROLES,
    OUTCOME_FAMILIES,
    PROGRESSION,
    SINGLE_COLUMNS,
    YEARS_PER_UNIT,
)
from ceitr_ui import widgets
from ceitr_ui.change_notices import dropped_here
from ceitr_ui.costing_form import costing_form, eq5d_form
from ceitr_ui.label_form import label_form
from ceitr_ui.loading import Loaded
from ceitr_ui.role_changes import NONE, set_covariates, set_roles
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, plain

_MOST_VALUES = 30
_SELDOM = ("blank_costs", "costs_in", "cumulative", "followed_until", "leave_out_blanks", "strata")
# Each layout by the role that marks it: its name, and all the roles that it needs.
_LAYOUTS = {
    "interval_end": ("A row per patient and interval", ("cost", "interval_end", "interval_unit")),
    "cost_columns": ("A column per period", ("cost_columns", "period")),
    "stop": ("Billing records, with a start and an end", ("cost", "start", "stop", "interval_unit")),
    "visit": ("A row per patient and visit", ("cost", "visit", "visit_times")),
    "cost": ("One total per patient", ("cost",)),
}
_EFFECTS = {
    "life-years": ("Life-years, from follow-up", ()),
    "effect": ("A column laid out like the cost", ("effect",)),
    "effect_columns": ("A column per period", ("effect_columns", "period")),
    "effect_total": ("One total per patient", ("effect_total",)),
    "utility_columns": ("QALYs, from a utility column per visit", ("utility_columns", "visit_times")),
    "utility": ("QALYs, from a utility in each visit's row", ("utility", "visit", "visit_times")),
}
_HELP = {
    "time": "From the start to death or the last contact. Leave it empty if everyone's outcomes are complete.",
    "review": "The time of a visit at which treatment may be stopped, such as 0.5 for six months.",
    "continued": "A column, from a second randomisation or a registry. Leave it empty if nobody stopped.",
    "review_covariates": "Such as the response. These may decide who stops, but never who starts.",
    "period": "1 for yearly columns, 0.25 for quarterly ones.",
    "visit_times": "Starting at baseline, such as 0, 0.5, 1.",
    "cluster": "The site or practice, if whole sites were randomised.",
    "missing_codes": "Values that mean missing: -99 for any column, or smoker=9 for one.",
    "real_values": "Values that look like such codes but are not, such as a tariff of 9999.",
    "weights": "Survey weights: how many people each patient stands for.",
    "strata": "Sites or blocks whose allocation differs, if they are too many to be a covariate.",
    "imputation": "If the file stacks several imputations of the same patients, the column that numbers them.",
    "covariates": "Characteristics known before treatment. The analysis adjusts for all of them.",
    "categorical": "Covariates such as a region coded 1 to 5.",
}


def role_form(loaded: Loaded) -> None:
    people, outcomes, covariates, design, rows, labels = st.tabs(
        ["Arms and follow-up", "Costs and effects", "Covariates", "Design", "Rows and missing data", "Labels"]
    )
    with people:
        _arms(loaded)
        _row(loaded, "time", "time_unit", "event", "died")
        if _has_dates(loaded):
            _row(loaded, *DATE_ROLES, "date_order")
        if loaded.roles.time:
            is_used = loaded.roles.progression_time or loaded.roles.state or loaded.roles.treatment_until
            with st.expander("Progression, states and time on treatment", expanded=bool(is_used)):
                _row(loaded, "progression_time", "progression_event")
                _row(loaded, "state", "treatment_until")
        if loaded.roles.review or not (loaded.cohort and loaded.cohort.arm_count > 2):
            with widgets.stays_open("A review visit", bool(loaded.roles.review)):
                _review(loaded)
    with outcomes:
        _outcomes(loaded)
    with covariates:
        _covariates(loaded)
    with design:
        _design(loaded)
    with rows:
        _rows_and_blanks(loaded)
    with labels:
        if loaded.cohort:
            label_form(loaded.cohort)
    _answers(loaded)
    if session().roles != session().source.roles:
        widgets.button("Guess again", lambda: session().guess_again(), help="Undo all your corrections to the roles.")


def _answers(loaded: Loaded) -> None:
    """These roles have a control only once a heading or a question has set them, so that they can be changed."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        for role in (role for role in _SELDOM if getattr(loaded.roles, role) is not None):
            value = getattr(loaded.roles, role)

            def save(new: Any, role: str = role) -> None:
                set_roles(**{role: new})

            if role in CHOICES:
                widgets.one_of(LABELS[role], value, save, CHOICES[role], width=240)
            elif role == "cumulative":
                widgets.some_of(LABELS[role], value, save, ("cost", "effect"), width=240)
            elif role == "followed_until":
                widgets.number(LABELS[role], value, save, min_value=0.001, max_value=120.0, width=240)
            elif role == "leave_out_blanks":
                widgets.switch(LABELS[role], value, save)
            else:
                control(role, loaded, LABELS[role])


def _review(loaded: Loaded) -> None:
    roles = loaded.roles
    _row(loaded, "review", *(("continued", "went_on") if roles.continued else ("continued",) * bool(roles.review)))
    if roles.review:
        widgets.some_of(
            LABELS["review_covariates"],
            roles.review_covariates or (),
            lambda names: set_roles(review_covariates=names or None),
            loaded.columns,
            help=_HELP["review_covariates"],
        )


def arm_values(loaded: Loaded) -> list[str]:
    return _values(loaded, loaded.roles.treatment)


def _arms(loaded: Loaded) -> None:
    """A file with more than two arms gets a list to choose from, as well as the pair."""
    values, cohort = arm_values(loaded), loaded.cohort
    several = cohort.arm_count > 2 if cohort else bool(loaded.roles.arms)
    _row(loaded, "id", "treatment", *(() if several else ("treated", "control")))
    first, *factors = (loaded.roles.treatment or "").split(",")
    if first in loaded.own_columns:
        with st.expander("Factorial trial", expanded=bool(factors)):
            widgets.some_of(
                "Further randomised factors",
                factors,
                lambda names: set_roles(treatment=[first, *names], arms=ALL_ARMS if names else None),
                [column for column in loaded.own_columns if column != first],
            )
    if len(values) > 2:
        widgets.some_of(
            LABELS["arms"],
            cohort.arm_labels if cohort else loaded.roles.arms or (),
            lambda names: set_roles(arms=names or None),
            values,
            help="The first is the reference, such as usual care. Increments and budgets are measured from it.",
        )


def _has_dates(loaded: Loaded) -> bool:
    """Dates that have lost their format are plain numbers, so a name is enough."""
    named = any(re.search(r"date|dt$", column, re.IGNORECASE) for column in loaded.own_columns)
    return named or any(is_date(table, column) for table in loaded.tables for column in table.columns)


def _rows_and_blanks(loaded: Loaded) -> None:
    roles = loaded.roles
    widgets.text(
        LABELS["where"],
        "; ".join(roles.where or ()),
        lambda text: set_roles(where=[part for part in text.split(";") if part.strip()] or None),
        placeholder="All rows",
        help="Such as PARAMCD=OS; ITTFL=Y. Write != to drop rows instead.",
    )
    for column, role in zip(st.columns(2), ("missing_codes", "real_values"), strict=True):
        with column:
            widgets.text(
                LABELS[role],
                ", ".join(getattr(roles, role) or ()),
                lambda text, role=role: set_roles(**{role: text.strip() or None}),  # type: ignore[misc]
                help=_HELP[role],
            )
    if (cohort := loaded.cohort) and any(
        each.kind == "total" and np.isnan(each.amount).any() for each in cohort.ledgers
    ):
        widgets.some_of(
            LABELS["auxiliary"],
            roles.auxiliary or (),
            lambda names: set_roles(auxiliary=names),
            [name for name in loaded.columns if name in (*cohort.unused_columns, *(roles.auxiliary or ()))],
            help="Measures made after baseline, in order of time. They only help to predict blank outcomes.",
        )


def _row(loaded: Loaded, *roles: str) -> None:
    for column, role in zip(st.columns(len(roles)), roles, strict=True):
        with column:
            control(role, loaded, LABELS[role])


def control(role: str, loaded: Loaded, label: str) -> None:
    value, meaning = getattr(loaded.roles, role), _HELP.get(role)

    def save(new: Any) -> None:
        set_roles(**{role: new})

    if role in (*SINGLE_COLUMNS, *DATE_ROLES, "age", "sex"):
        choices = [NONE, *loaded.columns]
        widgets.one_of(label, value or NONE, save, choices, format_func=lambda name: name or "(none)", help=meaning)
    elif role == "treatment_until":
        ends = {
            NONE: "Death",
            **({PROGRESSION: "Progression"} if loaded.roles.progression_time or value == PROGRESSION else {}),
        }
        choices = [*ends, *(column for column in loaded.columns if column != PROGRESSION)]
        meaning = "Or at each patient's own time, in a column whose unit is that of follow-up."
        widgets.one_of(label, value or NONE, save, choices, format_func=lambda name: ends.get(name, name), help=meaning)
    elif role in OUTCOME_FAMILIES:
        widgets.some_of(label, value or (), save, loaded.columns, help="In order of time.")
    elif role.endswith("_unit"):
        unknown = loaded.roles.time if role == "time_unit" else loaded.roles.interval_end or loaded.roles.stop
        widgets.one_of(label, value or (None if unknown else "years"), save, list(YEARS_PER_UNIT))
    elif role == "date_order":
        orders = {"dmy": "Day first", "mdy": "Month first"}
        widgets.one_of(label, value, save, list(orders), format_func=orders.get, placeholder="Plain from the dates")
    elif role == "review":
        widgets.number(label, value, save, clearable=True, min_value=0.001, max_value=120.0, step=0.25, help=meaning)
    elif role == "period":
        widgets.number(label, value, save, min_value=0.001, max_value=100.0, step=0.25, help=meaning)
    elif role == "visit_times":
        widgets.text(label, ", ".join(f"{time:g}" for time in value or ()), save, help=meaning)
    else:
        _value_control(role, loaded, label)


def _value_control(role: str, loaded: Loaded, label: str) -> None:
    """Which of a column's values means treated, control, died, male or went on."""
    is_arm = role in ("treated", "control")
    values = _values(
        loaded, getattr(loaded.roles, {"died": "event", "male": "sex", "went_on": "continued"}.get(role, "treatment"))
    )
    value = loaded.cohort.arm_labels[role == "treated"] if loaded.cohort and is_arm else getattr(loaded.roles, role)
    # With two arms, naming one names the other.
    others: dict[str, str | None] = {}
    if is_arm and len(values) == 2:
        others = dict.fromkeys(("treated", "control"))
    elif is_arm and loaded.cohort:
        others = dict(zip(("control", "treated"), loaded.cohort.arm_labels, strict=False))
    if role == "died" and len(values) > 2:
        widgets.some_of(label, (value or "").split(","), lambda new: set_roles(died=new or None), values)
        return
    placeholder = "Plain from the coding" if loaded.cohort and values else "Choose"
    widgets.one_of(
        label,
        value,
        lambda new: set_roles(**others | {role: new}),
        values,
        placeholder=placeholder,
        disabled=not values,
    )


def _values(loaded: Loaded, column: str | None) -> list[str]:
    texts = next(
        (table.text(column)[1] for table in loaded.prepared or loaded.tables if column and column in table.columns), []
    )
    preferred = [label for label in (loaded.cohort.arm_labels if loaded.cohort else ()) if label in texts]
    return sorted({text.casefold(): text for text in [*texts[:_MOST_VALUES], *preferred]}.values())


def _outcomes(loaded: Loaded) -> None:
    for_costs = _choose_kind(loaded, "layout", "Costs are laid out as", _LAYOUTS, (*_LAYOUTS, "start"), "cost")
    _rows(loaded, for_costs)
    costing_form(loaded)
    for_effect = _choose_kind(loaded, "effect kind", "The effect is", _EFFECTS, EFFECT_ROLES, "life-years")
    _rows(loaded, [role for role in for_effect if role not in for_costs])
    if loaded.roles.lower_is_better or any(role.startswith("effect") for role in for_effect):
        widgets.switch(
            LABELS["lower_is_better"],
            bool(loaded.roles.lower_is_better),
            lambda on: set_roles(lower_is_better=on, higher_is_better=not on),
            help="The effect is a harm or a symptom score.",
        )
    eq5d_form(loaded)


def _choose_kind(
    loaded: Loaded,
    name: str,
    label: str,
    kinds: Mapping[str, tuple[str, Sequence[str]]],
    exclusive: Sequence[str],
    fallback: str,
) -> Sequence[str]:
    """Returns the roles that the chosen kind needs. Choosing one clears the rest of `exclusive`."""

    def save(kind: str) -> None:
        session().choices[name] = kind
        set_roles(**{role: None if role in kinds[kind][1] else NONE for role in exclusive})

    found = next((role for role in kinds if getattr(loaded.roles, role, None)), fallback)
    kind = session().choices.get(name, found)
    widgets.one_of(label, kind, save, list(kinds), format_func=lambda each: kinds[each][0], width=420)
    return kinds[kind][1]


def _rows(loaded: Loaded, roles: Sequence[str]) -> None:
    """A family of columns is wide, so it gets a row of its own."""
    for group in ([r for r in roles if r in OUTCOME_FAMILIES], [r for r in roles if r not in OUTCOME_FAMILIES]):
        if group:
            _row(loaded, *group)


def _covariates(loaded: Loaded) -> None:
    roles = loaded.cohort.roles if loaded.cohort else loaded.roles
    chosen = roles.covariates or ()
    barred = [name for name in chosen if roles.tailor is not None and name not in roles.tailor]
    taken = set(roles.structural_columns()) - {*chosen, *(roles.utility_columns or ())[:1]}
    taken |= {*(roles.review_covariates or ())}
    free = [column for column in loaded.columns if column not in taken] + baseline_covariates(roles)

    widgets.some_of(
        LABELS["covariates"], chosen, lambda names: set_covariates(roles, names), free, help=_HELP["covariates"]
    )
    if session().confirmed:
        dropped_here()
    if loaded.passed_over:
        reasons = [f"{column} ({reason})" for column, reason in loaded.passed_over.items()]
        st.caption(plain(f"Not taken as covariates: {'; '.join(reasons[:20])}{'; …' * (len(reasons) > 20)}."))
    if loaded.cohort and loaded.cohort.doubted:
        doubted, confirmed = list(dict(loaded.cohort.doubted)), roles.confirm_baseline or ()
        widgets.some_of(
            LABELS["confirm_baseline"], [], lambda names: set_roles(confirm_baseline=[*confirmed, *names]), doubted
        )
    left, right = st.columns(2)
    with left:
        widgets.some_of(
            "Adjust for, but keep out of the rule",
            barred,
            lambda names: set_covariates(roles, list(chosen), names),
            chosen,
            help="For characteristics, such as race, that may not decide who is treated.",
        )
    with right:
        categorical = roles.categorical or ()
        widgets.some_of(
            LABELS["categorical"], categorical, lambda n: set_roles(categorical=n), chosen, help=_HELP["categorical"]
        )


def _known_chance(loaded: Loaded) -> None:
    known = loaded.roles.propensity
    if len(loaded.roles.stated_chances) > 1 or (loaded.cohort and loaded.cohort.arm_count > 2):
        widgets.text(
            LABELS["propensity"],
            ", ".join(map(str, loaded.roles.stated_chances)),
            lambda text: set_roles(propensity=text.strip() or None),
            placeholder="Estimated",
            help="A number or a column for each arm, in the order of the arms, such as 0.5, 0.25, 0.25.",
        )
        return
    number, column = st.columns(2)
    with number:
        widgets.number(
            LABELS["propensity"],
            known if isinstance(known, float) else None,
            lambda chance: set_roles(propensity=chance),
            min_value=0.0,
            max_value=1.0,
            step=0.05,
            placeholder="Estimated",
            clearable=True,
            help="In a trial, the randomisation probability, such as 0.5.",
        )
    with column:
        widgets.one_of(
            "Or a column that holds it",
            known if isinstance(known, str) else NONE,
            lambda name: set_roles(propensity=name or None),
            [NONE, *loaded.columns],
            format_func=lambda name: name or "(none)",
        )


def _design(loaded: Loaded) -> None:
    roles = loaded.roles
    widgets.switch(
        LABELS["randomised"],
        bool(roles.randomised),
        lambda on: set_roles(randomised=on, propensity=None),
        help="Everyone had the same probability of each arm, so it need not be estimated from the covariates.",
    )
    if not roles.randomised:
        _known_chance(loaded)
    _row(loaded, "cluster", *(["trial_period"] if roles.cluster else []), "weights", "imputation")
    widgets.some_of(
        LABELS["modifiers"],
        roles.modifiers or (),
        lambda names: set_roles(covariates=roles.covariates, modifiers=names or None),
        roles.covariates or (),
        placeholder="All covariates",
        help="The covariates that interact with treatment in the outcome models.",
    )

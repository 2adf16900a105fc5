"""Correcting the columns' roles, and answering the questions that a file raises."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from ceitr_core.cohort.guess import baseline_covariates
from ceitr_core.cohort.roles import (
    COVARIATE_LISTS,
    EFFECT_ROLES,
    OUTCOME_FAMILIES,
    SINGLE_COLUMNS,
    YEARS_PER_UNIT,
    Roles,
)
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_ui import widgets
from ceitr_ui.file_form import read_with
from ceitr_ui.loading import Loaded
from ceitr_ui.session import READING_OPTIONS, session
from ceitr_ui.text import LABELS, in_app_terms, plain

_NONE = ""
_MOST_VALUES = 30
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
_READ_FROM = {
    "treatment": ("treated", "control"),
    "event": ("died",),
    "time": ("time_unit",),
    "interval_end": ("interval_unit",),
    "stop": ("interval_unit",),
}
_HELP = {
    "time": "From the start to death or the last contact. Leave it empty if everyone's outcomes are complete.",
    "period": "1 for yearly columns, 0.25 for quarterly ones.",
    "visit_times": "Starting at baseline, such as 0, 0.5, 1.",
    "cluster": "The site or practice, if whole sites were randomised.",
    "weights": "Survey weights: how many people each patient stands for.",
    "imputation": "If the file stacks several imputations of the same patients, the column that numbers them.",
    "covariates": "Characteristics known before treatment. The analysis adjusts for all of them.",
    "categorical": "Covariates such as a region coded 1 to 5.",
}


def set_roles(**changes: Any) -> None:
    """Change roles, and forget what the user said of the columns that had them."""
    state = session()
    if changes.get("time") == _NONE:
        changes["event"] = _NONE
    lapsed = {name: None for role in changes for name in _READ_FROM.get(role, ())}
    if changes.get("time"):
        lapsed["event"] = state.roles.event or None  # type: ignore[assignment]
    try:
        roles = replace(state.roles, **lapsed | changes)
    except InputError as error:
        st.toast(in_app_terms(error))
        return
    taken = set(roles.structural_columns()) - {roles.cluster, *(roles.utility_columns or ())[:1]}
    lists: dict[str, Any] = {
        name: [column for column in columns if column not in taken]
        for name in COVARIATE_LISTS
        if (columns := getattr(roles, name)) is not None
    }
    state.roles = replace(roles, **lists)


def ask(question: ChoiceNeeded, loaded: Loaded) -> None:
    """A control, with nothing chosen, for the option that settles the question."""
    role = question.option
    if role in OUTCOME_FAMILIES:  # these are too wide to repeat
        return
    label = f"Your answer: {LABELS[role].lower()}"
    with st.container(width=420):
        if role in READING_OPTIONS:
            widgets.one_of(label, None, lambda value: read_with(**{role: value}), question.choices)
        elif question.choices:
            widgets.one_of(label, None, lambda value: set_roles(**{role: value}), question.choices)
        else:
            _control(role, loaded, label)


def role_form(loaded: Loaded) -> None:
    people, outcomes, covariates, design = st.tabs(["Arms and follow-up", "Costs and effects", "Covariates", "Design"])
    with people:
        _row(loaded, "id", "treatment", "treated", "control")
        _row(loaded, "time", "time_unit", "event", "died")
    with outcomes:
        _outcomes(loaded)
    with covariates:
        _covariates(loaded)
    with design:
        _design(loaded)
    if session().roles != Roles():
        st.button("Guess again", on_click=lambda: session().use(session().source), help="Undo all your corrections.")


def _row(loaded: Loaded, *roles: str) -> None:
    for column, role in zip(st.columns(len(roles)), roles, strict=True):
        with column:
            _control(role, loaded, LABELS[role])


def _control(role: str, loaded: Loaded, label: str) -> None:
    value, meaning = getattr(loaded.roles, role), _HELP.get(role)

    def save(new: Any) -> None:
        set_roles(**{role: new})

    if role in SINGLE_COLUMNS:
        choices = [_NONE, *loaded.columns]
        widgets.one_of(label, value or _NONE, save, choices, format_func=lambda name: name or "(none)", help=meaning)
    elif role in OUTCOME_FAMILIES:
        widgets.some_of(label, value or (), save, loaded.columns, help="In order of time.")
    elif role.endswith("_unit"):
        widgets.one_of(label, value or "years", save, list(YEARS_PER_UNIT))
    elif role == "period":
        widgets.number(label, value, save, min_value=0.001, max_value=100.0, step=0.25, help=meaning)
    elif role == "visit_times":
        widgets.text(label, ", ".join(f"{time:g}" for time in value or ()), save, help=meaning)
    else:
        _value_control(role, loaded, label)


def _value_control(role: str, loaded: Loaded, label: str) -> None:
    """Which of a column's values means treated, control or died."""
    is_arm = role != "died"
    values = _values(loaded, loaded.roles.treatment if is_arm else loaded.roles.event)
    value = loaded.cohort.arm_labels[role == "treated"] if loaded.cohort and is_arm else getattr(loaded.roles, role)
    # With two arms, naming one names the other.
    cleared = dict.fromkeys(("treated", "control")) if is_arm and len(values) == 2 else {}
    placeholder = "Plain from the coding" if loaded.cohort and values else "Choose"
    widgets.one_of(
        label,
        value,
        lambda new: set_roles(**cleared | {role: new}),
        values,
        placeholder=placeholder,
        disabled=not values,
    )


def _values(loaded: Loaded, column: str | None) -> list[str]:
    texts = next((table.text(column)[1] for table in loaded.tables if column and column in table.columns), [])
    preferred = [label for label in (loaded.cohort.arm_labels if loaded.cohort else ()) if label in texts]
    return sorted({text.casefold(): text for text in [*texts[:_MOST_VALUES], *preferred]}.values())


def _outcomes(loaded: Loaded) -> None:
    for_costs = _choose_kind(loaded, "layout", "Costs are laid out as", _LAYOUTS, (*_LAYOUTS, "start"), "cost")
    _rows(loaded, for_costs)
    for_effect = _choose_kind(loaded, "effect kind", "The effect is", _EFFECTS, EFFECT_ROLES, "life-years")
    _rows(loaded, [role for role in for_effect if role not in for_costs])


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
        set_roles(**{role: None if role in kinds[kind][1] else _NONE for role in exclusive})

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
    free = [column for column in loaded.columns if column not in taken] + baseline_covariates(roles)

    def save(covariates: list[str], barred: list[str]) -> None:
        tailor = [name for name in covariates if name not in barred]
        modifiers = roles.modifiers and [name for name in roles.modifiers if name in covariates]
        set_roles(covariates=covariates, tailor=None if tailor == covariates else tailor, modifiers=modifiers)

    widgets.some_of(LABELS["covariates"], chosen, lambda names: save(names, barred), free, help=_HELP["covariates"])
    if loaded.passed_over:
        reasons = [f"{column} ({reason})" for column, reason in loaded.passed_over.items()]
        st.caption(plain(f"Not taken as covariates: {'; '.join(reasons[:20])}{'; …' * (len(reasons) > 20)}."))
    left, right = st.columns(2)
    with left:
        widgets.some_of(
            "Adjust for, but keep out of the rule",
            barred,
            lambda names: save(list(chosen), names),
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
            known if isinstance(known, str) else _NONE,
            lambda name: set_roles(propensity=name or None),
            [_NONE, *loaded.columns],
            format_func=lambda name: name or "(none)",
        )


def _design(loaded: Loaded) -> None:
    roles = loaded.roles
    widgets.switch(
        LABELS["randomised"],
        bool(roles.randomised),
        lambda on: set_roles(randomised=on, propensity=None),
        help="Everyone had the same chance of each arm, so it need not be estimated from the covariates.",
    )
    if not roles.randomised:
        _known_chance(loaded)
    _row(loaded, "cluster", "weights", "imputation")
    widgets.some_of(
        LABELS["modifiers"],
        roles.modifiers or (),
        lambda names: set_roles(covariates=roles.covariates, modifiers=names or None),
        roles.covariates or (),
        placeholder="All covariates",
        help="The covariates that interact with treatment in the outcome models.",
    )

"""Answering the questions that a file raises."""

from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.columns.roles import ALL_ARMS, OUTCOME_FAMILIES
from ceitr_core.common import TYPED, Answer, ChoiceNeeded
from ceitr_core.files.data_files import LOOKUPS, READING_OPTIONS
from ceitr_core.files.limits import MAX_ARMS
from ceitr_core.settings import DECLARED, MAX_WTP, NO_TABLE
from ceitr_ui import widgets
from ceitr_ui.extrapolation_form import any_life_table
from ceitr_ui.file_form import read_with
from ceitr_ui.loading import Loaded
from ceitr_ui.role_changes import set_roles
from ceitr_ui.role_form import arm_values, control
from ceitr_ui.session import session
from ceitr_ui.side_files import upload_lookup
from ceitr_ui.text import COMPARE_ALL, LABELS, as_label, as_question, in_app_terms

_LOOKUP_COLUMNS = {
    "value_set": "Two columns: state, such as 11213, and utility.",
    "unit_costs": "Two columns: item and unit_cost. Or type them under Costs and effects.",
}
_SPELLED_OUT = {"dmy": "Day first (dmy)", "mdy": "Month first (mdy)"}


def ask(problem: ChoiceNeeded, loaded: Loaded) -> None:
    for number, question in enumerate(problem.questions):
        st.warning(as_question(question) if question.answers else in_app_terms(question))
        if question.answers:
            with st.container(horizontal=True, vertical_alignment="bottom"):
                for answer in question.answers:
                    _offer(answer, f"answer {number} {question.code} {answer.label}")
        elif question.option:
            _control(question, loaded)


def _offer(answer: Answer, key: str) -> None:
    """A button, or an empty control for the one value that the user must give."""
    typed = next((name for name, value in answer.options.items() if value is TYPED), None)
    if typed is None:
        widgets.button(as_label(answer.label), partial(_give, **answer.options), name=key)
    elif typed in LOOKUPS:
        with st.container(width=520):
            upload_lookup(typed, f"Your answer: {answer.label.lower()}", _LOOKUP_COLUMNS[typed])
    else:
        least = {"followed_until": 0.001, "tail_utility": -1.0}.get(typed, 0.0)

        def save(value: float | None) -> None:
            _give(**answer.options | {typed: value} if value is not None else {})

        widgets.number(as_label(answer.label), None, save, name=key, min_value=least, max_value=MAX_WTP, width=360)


def _give(**options: Any) -> None:
    if options.get("life_table", NO_TABLE) != NO_TABLE:  # the one on offer is no choice of the user's
        options["life_table"] = any_life_table()
    session().set(**{name: value for name, value in options.items() if name in DECLARED})
    if roles := {name: value for name, value in options.items() if name not in DECLARED}:
        set_roles(**roles)


def _control(question: ChoiceNeeded, loaded: Loaded) -> None:
    """A control, with nothing chosen, for the option that settles the question."""
    role, choices, given = question.option, question.choices, session().roles
    if role in (*OUTCOME_FAMILIES, "eq5d_columns"):  # these are too wide to repeat
        return
    label = f"Your answer: {LABELS[role].lower()}"
    with st.container(width=520):
        if role == "continued":
            _role_button("Nobody stopped", role, "")
        if role in READING_OPTIONS:
            widgets.one_of(label, None, lambda value: read_with(**{role: value}), choices)
        elif role == "missing_codes":
            _codes(choices)
        elif role == "cost_parts":
            _parts(choices)
        elif role == "review_covariates":
            _measures(choices)
        elif role == "value_set":
            upload_lookup(role, label, _LOOKUP_COLUMNS[role])
        elif role == "where":
            widgets.one_of(label, None, lambda value: set_roles(where=(*(given.where or ()), value)), choices)
        elif role == "cluster" and question.answer:
            with st.container(horizontal=True):
                _role_button(as_label(f"{question.answer[0]} is the cluster"), role, question.answer[0])
                _role_button("There are no clusters", role, "")
        elif role == "died" and question.answer:
            _role_button("A blank means alive", role, question.answer)
        elif role == "died" and len(choices) > 2:
            _deaths(choices)
        elif choices:
            if role == "cost":
                _role_button("The file has no costs", role, "")
            if role in ("treated", "control") and 2 < len(arm_values(loaded)) <= MAX_ARMS:
                _role_button(COMPARE_ALL, "arms", ALL_ARMS, type="primary")
            widgets.one_of(
                label,
                None,
                lambda value: set_roles(**{role: value}),
                choices,
                format_func=lambda c: _SPELLED_OUT.get(c, c),
            )
        else:
            control(role, loaded, label)


def _role_button(label: str, role: str, value: Any, **options: Any) -> None:
    widgets.button(label, partial(set_roles, **{role: value}), **options)


def _codes(codes: tuple[str, ...]) -> None:
    with st.container(horizontal=True):
        for role, answer in (("missing_codes", "They mean blank"), ("real_values", "They are real values")):
            _role_button(answer, role, (*(getattr(session().roles, role) or ()), *codes))


def _deaths(values: tuple[str, ...]) -> None:
    with st.form("values for death", border=False):
        chosen = st.multiselect("Your answer: every value that means died", values, wrap=True)
        if st.form_submit_button("Use these values") and chosen:
            set_roles(died=chosen)
            st.rerun()


def _measures(columns: tuple[str, ...]) -> None:
    with st.form("measures at the review", border=False):
        chosen = st.multiselect("Your answer: measured at the review", columns, placeholder="Nothing", wrap=True)
        if st.form_submit_button("Use these measures"):
            set_roles(review_covariates=chosen)
            st.rerun()


def _parts(columns: tuple[str, ...]) -> None:
    with st.form("cost parts", border=False):
        chosen = st.multiselect("Your answer: the cost, or the columns that add up to it", columns, wrap=True)
        if st.form_submit_button("Use these") and (chosen or session().roles.unit_costs):
            alone = len(chosen) == 1 and not session().roles.unit_costs
            set_roles(**{"cost": chosen[0]} if alone else {"cost_parts": chosen})
            st.rerun()

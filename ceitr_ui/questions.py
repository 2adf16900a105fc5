"""Answering the questions that a file raises."""

import streamlit as st

from ceitr_core.columns.roles import ALL_ARMS, OUTCOME_FAMILIES
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.data_files import READING_OPTIONS
from ceitr_core.files.limits import MAX_ARMS
from ceitr_ui import widgets
from ceitr_ui.file_form import read_with
from ceitr_ui.loading import Loaded
from ceitr_ui.role_changes import set_roles
from ceitr_ui.role_form import arm_values, control
from ceitr_ui.session import session
from ceitr_ui.side_files import upload_lookup
from ceitr_ui.text import COMPARE_ALL, LABELS, as_label, in_app_terms

_SPELLED_OUT = {"dmy": "Day first (dmy)", "mdy": "Month first (mdy)"}


def ask(problem: ChoiceNeeded, loaded: Loaded) -> None:
    for question in problem.questions:
        st.warning(in_app_terms(question))
        _control(question, loaded)


def _control(question: ChoiceNeeded, loaded: Loaded) -> None:
    """A control, with nothing chosen, for the option that settles the question."""
    role, choices, given = question.option, question.choices, session().roles
    if role in (*OUTCOME_FAMILIES, "eq5d_columns"):  # these are too wide to repeat
        return
    label = f"Your answer: {LABELS[role].lower()}"
    with st.container(width=520):
        if role in READING_OPTIONS:
            widgets.one_of(label, None, lambda value: read_with(**{role: value}), choices)
        elif role == "missing_codes":
            _codes(choices)
        elif role == "cost_parts":
            _parts(choices)
        elif role == "value_set":
            upload_lookup(role, label, "Two columns: state, such as 11213, and utility.")
        elif role == "where":
            widgets.one_of(label, None, lambda value: set_roles(where=(*(given.where or ()), value)), choices)
        elif role == "cluster" and question.answer:
            with st.container(horizontal=True):
                st.button(
                    as_label(f"{question.answer[0]} is the cluster"),
                    on_click=set_roles,
                    kwargs={role: question.answer[0]},
                )
                st.button("There are no clusters", on_click=set_roles, kwargs={role: ""})
        elif role == "died" and question.answer:
            st.button("A blank means alive", on_click=set_roles, kwargs={role: question.answer})
        elif role == "died" and len(choices) > 2:
            _deaths(choices)
        elif choices:
            if role == "cost":
                st.button("The file has no costs", on_click=set_roles, kwargs={role: ""})
            if role in ("treated", "control") and 2 < len(arm_values(loaded)) <= MAX_ARMS:
                st.button(COMPARE_ALL, type="primary", on_click=set_roles, kwargs={"arms": ALL_ARMS})
            widgets.one_of(
                label,
                None,
                lambda value: set_roles(**{role: value}),
                choices,
                format_func=lambda c: _SPELLED_OUT.get(c, c),
            )
        else:
            control(role, loaded, label)


def _codes(codes: tuple[str, ...]) -> None:
    with st.container(horizontal=True):
        for role, answer in (("missing_codes", "They mean blank"), ("real_values", "They are real values")):
            st.button(answer, on_click=set_roles, kwargs={role: (*(getattr(session().roles, role) or ()), *codes)})


def _deaths(values: tuple[str, ...]) -> None:
    with st.form("values for death", border=False):
        chosen = st.multiselect("Your answer: every value that means died", values, wrap=True)
        if st.form_submit_button("Use these values") and chosen:
            set_roles(died=chosen)
            st.rerun()


def _parts(columns: tuple[str, ...]) -> None:
    with st.form("cost parts", border=False):
        chosen = st.multiselect("Your answer: the cost, or the columns that add up to it", columns, wrap=True)
        if st.form_submit_button("Use these") and (chosen or session().roles.unit_costs):
            alone = len(chosen) == 1 and not session().roles.unit_costs
            set_roles(**{"cost": chosen[0]} if alone else {"cost_parts": chosen})
            st.rerun()

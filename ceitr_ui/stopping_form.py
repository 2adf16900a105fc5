"""A stopping rule of one's own, for a study with a review."""

from dataclasses import replace

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import InputError
from ceitr_core.detect.review_questions import own_categories
from ceitr_core.policy.own_criteria import as_written
from ceitr_core.policy.stopping_rule import stopped_by
from ceitr_core.settings import MAX_WTP
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, in_app_terms


def stopping_form(cohort: Cohort) -> None:
    state = session()
    assert cohort.review is not None
    measures = cohort.review.measures
    example = f"{as_written(measures.names[0])} {'= no' if measures.levels[0] else '< 30'}" if measures.names else ""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        widgets.text(
            LABELS["stop_if"],
            state.choices.get("refused stopping rule") or state.settings.stop_if,
            lambda text: _save(cohort, text.strip()),
            placeholder=f"A rule of your own, such as {example or 'age > 80'}",
            help="Comparisons joined by and, or, not and brackets, of what is known at the review.",
        )
        if state.settings.stop_if and not cohort.roles.continued:
            widgets.number(
                f"{LABELS['benefit_lost']} (%)",
                100 * state.settings.benefit_lost,
                lambda percent: session().set(benefit_lost=percent / 100),
                min_value=0.0,
                max_value=200.0,
                step=10.0,
                width=230,
                help="Of the average later benefit. At 100%, the response says nothing of who benefits.",
            )
            if state.settings.recorded_price is not None:
                widgets.number(
                    LABELS["recorded_price"],
                    state.settings.recorded_price,
                    lambda price: session().set(recorded_price=price),
                    clearable=True,
                    min_value=0.0,
                    max_value=MAX_WTP,
                    step=100.0,
                )
            elif categories := list(dict(cohort.category_ledgers)):
                own = own_categories(cohort, state.settings)
                widgets.some_of(
                    LABELS["treatment_cost"], own, lambda new: session().set(treatment_cost=new), categories
                )
    if state.choices.get("refused stopping rule"):
        st.error(in_app_terms(state.choices["stopping problem"]))


def _save(cohort: Cohort, text: str) -> None:
    """A rule that cannot be read stays in its box, to be corrected, and is not valued."""
    state, refused = session(), ""
    try:
        if text:
            stopped_by(cohort, replace(state.settings, stop_if=text))
    except InputError as error:
        text, refused, state.choices["stopping problem"] = "", text, str(error)
    state.choices["refused stopping rule"] = refused
    state.set(stop_if=text)

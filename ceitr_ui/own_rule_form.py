"""Building a rule of one's own by clicking, or writing it."""

import numpy as np
import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import InputError
from ceitr_core.policy.own_criteria import arms_given, as_written
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, in_app_terms, plain

_OF_NUMBERS = {">=": "is at least", ">": "is over", "<": "is under", "<=": "is at most", "=": "is", "!=": "is not"}
_OF_LEVELS = {"=": "is", "!=": "is not"}


def own_rule_form(cohort: Cohort) -> None:
    state = session()
    draft, save = widgets.choice("draft rule", "")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        arm, criterion = _criterion(cohort, Names.of(cohort, state.settings))
        if not draft.strip():
            st.button("Start the rule with this", on_click=save, args=(arm + criterion,))
        else:
            for word in ("and", "or"):
                st.button(f"Add with “{word}”", on_click=save, args=(_joined(draft, word, criterion),))
            if arm:
                st.button("Add for this arm", on_click=save, args=(f"{draft}; {arm}{criterion}",))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        meaning = "Comparisons joined by and (&), or, not and brackets. Use the columns' names or their labels."
        widgets.text(LABELS["own_rule"], draft, save, placeholder="Build it above, or write it here", help=meaning)
        widgets.button("Value this rule", lambda: _add(cohort), type="primary")
    if problem := state.choices.pop("draft problem", ""):
        st.error(in_app_terms(problem))
    for rule in state.settings.own_rule:
        others = [other for other in state.settings.own_rule if other != rule]
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(plain(rule), width="content")
            st.button("Remove", key=f"remove rule {rule}", on_click=state.set, kwargs={"own_rule": others})


def _criterion(cohort: Cohort, names: Names) -> tuple[str, str]:
    """As they are written: the arm, if there are several, and one comparison."""
    covariates, arm = cohort.covariates, ""
    if names.several:
        held = widgets.choice("rule arm", names.keys[1], names.keys)
        arm = as_written(widgets.one_of("Give", *held, names.keys, format_func=names.label, width=170)) + " if "
    held = widgets.choice("rule column", covariates.names[0], covariates.names)
    name = widgets.one_of("To those whose", *held, covariates.names, format_func=names.column, width=260)
    levels, values = covariates.levels[covariates.names.index(name)], covariates.values[:, covariates.names.index(name)]
    signs = _OF_LEVELS if levels else _OF_NUMBERS
    held = widgets.choice("rule sign", next(iter(signs)), list(signs))
    sign = widgets.one_of("Comparison", *held, list(signs), format_func=signs.get, width=140)
    if levels:
        value = as_written(
            widgets.one_of("Value", *widgets.choice("rule level", levels[-1], levels), levels, width=150)
        )
    else:
        middle = float(f"{np.nanmedian(values):.2g}") if not np.isnan(values).all() else 0.0
        value = f"{widgets.number('Value', *widgets.choice(f'rule value {name}', middle), step=1.0, width=150):.12g}"
    return arm, f"{as_written(name)} {sign} {value}"


def _joined(draft: str, word: str, criterion: str) -> str:
    """Clicks read from left to right, so 'and' takes in all the alternatives before it."""
    before, mark, last = draft.rpartition(" if ")
    return f"{before}{mark}{f'({last})' if word == 'and' and ' or ' in last else last} {word} {criterion}"


def _add(cohort: Cohort) -> None:
    state = session()
    draft = state.choices.get("draft rule", "")
    try:
        arms_given(draft, cohort, state.settings)
    except InputError as error:
        state.choices["draft problem"] = str(error)
        return
    state.set(own_rule=[*state.settings.own_rule, draft])
    state.choices["draft rule"] = ""

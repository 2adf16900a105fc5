"""Building a rule of one's own by clicking, or writing it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import InputError
from ceitr_core.policy.own_criteria import arms_given, as_written
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, in_app_terms

_OF_NUMBERS = {">=": "is at least", ">": "is over", "<": "is under", "<=": "is at most", "=": "is", "!=": "is not"}
_OF_LEVELS = {"=": "is", "!=": "is not"}


def own_rule_form(cohort: Cohort) -> None:
    state, names = session(), Names.of(cohort, session().settings)
    draft, save = widgets.choice("draft rule", "")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        _criterion_form(cohort, names)
        ways = {"Add with “and”": "and", "Add with “or”": "or", **({"Add for this arm": ""} if names.several else {})}
        for label, word in ways.items() if draft.strip() else [("Start the rule with this", "")]:
            widgets.button(label, partial(_extend, cohort, names, word))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        meaning = "Comparisons joined by and (&), or, not and brackets. Use the columns' names or their labels."
        widgets.text(LABELS["own_rule"], draft, save, placeholder="Build it above, or write it here", help=meaning)
        widgets.button("Value this rule", lambda: _add(cohort), type="primary")
    if problem := state.choices.pop("draft problem", ""):
        st.error(in_app_terms(problem))
    for rule in state.settings.own_rule:
        widgets.removable(rule, f"rule {rule}", partial(widgets.remove_item, "own_rule", rule))


@dataclass(frozen=True)
class _Criterion:
    """The builder's controls as they stand, each as its value and its `save`. `levels` are those of the column."""

    arm: tuple[str, widgets.Save]
    column: tuple[str, widgets.Save]
    sign: tuple[str, widgets.Save]
    value: tuple[Any, widgets.Save]
    levels: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort, names: Names) -> "_Criterion":
        covariates = cohort.covariates
        column = widgets.choice("rule column", covariates.names[0], covariates.names)
        [place] = covariates.positions([column[0]])
        levels, values = covariates.levels[place], covariates.values[:, place]
        signs = list(_OF_LEVELS if levels else _OF_NUMBERS)
        middle = float(f"{np.nanmedian(values):.2g}") if not np.isnan(values).all() else 0.0
        value = widgets.choice(f"rule value {column[0]}", levels[-1] if levels else middle, levels or None)
        arm = widgets.choice("rule arm", names.keys[1], names.keys)
        return cls(arm, column, widgets.choice("rule sign", signs[0], signs), value, levels)

    @property
    def written(self) -> str:
        value = as_written(self.value[0]) if self.levels else f"{self.value[0]:.12g}"
        return f"{as_written(self.column[0])} {self.sign[0]} {value}"


def _criterion_form(cohort: Cohort, names: Names) -> None:
    held = _Criterion.of(cohort, names)
    if names.several:
        widgets.one_of("Give", *held.arm, names.keys, format_func=names.label, width=170)
    widgets.one_of("To those whose", *held.column, cohort.covariates.names, format_func=names.column, width=260)
    signs = _OF_LEVELS if held.levels else _OF_NUMBERS
    widgets.one_of("Comparison", *held.sign, list(signs), format_func=signs.get, width=140)
    if held.levels:
        widgets.one_of("Value", *held.value, held.levels, width=150)
    else:
        widgets.number("Value", *held.value, step=1.0, width=150)


def _extend(cohort: Cohort, names: Names, word: str) -> None:
    """Join the criterion by a `word` to the chosen arm's last clause. With no word or no such clause, begin one."""
    (draft, save), held = widgets.choice("draft rule", ""), _Criterion.of(cohort, names)
    start = f"{as_written(held.arm[0])} if " * names.several
    clauses = [clause.strip() for clause in draft.split(";") if clause.strip()]
    own = [place for place, clause in enumerate(clauses) if word and clause.startswith(start)]
    if own:
        so_far = clauses[own[-1]].removeprefix(start)
        # Clicks read from left to right, so 'and' takes in all the alternatives before it.
        so_far = f"({so_far})" if word == "and" and " or " in so_far else so_far
        clauses[own[-1]] = f"{start}{so_far} {word} {held.written}"
    else:
        clauses.append(start + held.written)
    save("; ".join(clauses))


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

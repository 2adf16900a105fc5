"""The choices that pages make and the report follows."""

from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.common import InputError
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.sweep import default_range, grid
from ceitr_core.reporting.cheers import FIELDS
from ceitr_core.reporting.contents import Contents
from ceitr_core.settings import DECLARED, MAX_WTP
from ceitr_core.wording.formats import Units
from ceitr_ui import widgets
from ceitr_ui.session import Session, session
from ceitr_ui.sidebar import setting
from ceitr_ui.text import LABELS, as_label

_SPENDING, _SHARE = "Spending", "Treated proportion"


def _typed_range() -> tuple[float, float]:
    choices, (low, high) = session().choices, default_range(session().settings.wtp)
    return choices.get("lowest", low), choices.get("highest", high)


def wtp_range_problem() -> str:
    """Why the range that was typed cannot be drawn; empty if it can."""
    try:
        grid(*_typed_range(), current=0)
    except InputError as error:
        return str(error)
    return ""


def _wtp_range() -> tuple[float, float]:
    return default_range(session().settings.wtp) if wtp_range_problem() else _typed_range()


def wtp_range_form(units: Units) -> tuple[float, float]:
    ends = _typed_range()
    for name, label, value in zip(("lowest", "highest"), ("From", "To"), ends, strict=True):
        widgets.number(
            as_label(f"{label} ({units.currency} per {units.effect})"),
            value,
            widgets.choice(name, value)[1],
            min_value=0.0,
            max_value=10 * MAX_WTP,
            step=default_range(session().settings.wtp)[1] / 10,
            width=220,
        )
    return _wtp_range()


def patients_form(name: str = "population", default: int | None = None) -> int:
    """For the setting "population" or "incidence"."""
    value, save = setting(name)
    limits: dict[str, Any] = {"min_value": 1, "max_value": 10**12, "step": 1000, "width": 220}
    limits |= {"placeholder": "Not stated", "help": DECLARED[name].help}
    return widgets.number(LABELS[name], round(value or 0) or default, save, clearable=default is None, **limits)


def budget_form(units: Units) -> Budget:
    """It starts from an example, which the report leaves out until the user has changed it."""
    first, second, third = st.columns(3)
    with first:
        population = patients_form(default=10_000)
    with second:
        limit = widgets.buttons("Limit on", *widgets.choice("limit", _SHARE), [_SHARE, _SPENDING])
    with third:
        if limit == _SHARE:
            held = widgets.choice("cap", 25)
            percent = widgets.number("At most (% of patients)", *held, min_value=0, max_value=100, step=5)
            budget = Budget(population, share=percent / 100)
        else:
            start = 500 * session().settings.wtp
            spending = widgets.number(
                as_label(units.axis("Extra spending, in all")),
                *widgets.choice("spending", start),
                min_value=0.0,
                step=start / 5 or 1.0,
                help="Over the whole horizon, beyond the cost of treating no one.",
            )
            budget = Budget(population, spending=spending)
    if {"cap", "spending"} & set(session().choices):
        session().choices["budget"] = budget
        session().set(population=population)
    return budget


def contents() -> Contents:
    choices = session().choices
    return Contents(
        _wtp_range(),
        choices.get("depth", Contents.depth),
        choices.get("budget"),
        choices.get("compare", False),
        tuple(session().pinned.items()),
        choices.get("word", False),
    ).for_population(session().settings.population)


def restore(state: Session, saved: Contents) -> None:
    """The reverse of `contents`."""
    choices = state.choices
    choices |= {"depth": saved.depth, "compare": saved.compare_methods, "word": saved.word}
    if saved.wtp_range and saved.wtp_range != default_range(state.settings.wtp):
        choices["lowest"], choices["highest"] = saved.wtp_range
    if budget := saved.budget:
        choices["budget"] = budget
        if budget.spending is None:
            choices["cap"] = round(100 * (budget.share or 0))
        else:
            choices |= {"limit": _SPENDING, "spending": float(budget.spending)}


def cheers_form() -> None:
    answers = dict(session().settings.cheers)
    st.caption("CHEERS 2022 asks for these, and only you can answer them. The report fills in the rest.")
    for item, label in FIELDS.items():
        widgets.text(label, answers.get(item, ""), partial(_answer, item))


def _answer(item: str, text: str) -> None:
    session().set(cheers=dict(session().settings.cheers) | {item: text})

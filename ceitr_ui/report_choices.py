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


def chosen(name: str, default: Any = None) -> tuple[Any, widgets.Save]:
    """The `value` and `save` of a widget for one of them."""
    return session().report.get(name, default), lambda new: session().report.update({name: new})


def _typed_range() -> tuple[float, float]:
    low, high = default_range(session().settings.wtp)
    return chosen("lowest", low)[0], chosen("highest", high)[0]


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
            chosen(name)[1],
            min_value=0.0,
            max_value=10 * MAX_WTP,
            step=default_range(session().settings.wtp)[1] / 10,
            width=220,
        )
    return _wtp_range()


def patients_form(name: str = "population") -> int | None:
    """For the setting "population" or "incidence"."""
    value, save = setting(name)
    limits: dict[str, Any] = {"min_value": 0, "max_value": 10**12, "step": 1000, "width": 220}
    limits |= {"placeholder": "Not stated", "help": DECLARED[name].help}
    return widgets.number(LABELS[name], None if value is None else round(value), save, clearable=True, **limits)


def budget_form(units: Units) -> Budget | None:
    """None until the user has given both the patients and the limit."""
    options: dict[str, Any] = {"clearable": True, "min_value": 0.0, "placeholder": "Not stated", "width": 260}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        patients_form()
        if widgets.buttons("Limit on", *chosen("limit", _SHARE), [_SHARE, _SPENDING]) == _SHARE:
            widgets.number("At most (% of patients)", *chosen("cap"), max_value=100.0, step=5.0, **options)
        else:
            widgets.number(
                as_label(units.axis("Extra spending, in all")),
                *chosen("spending"),
                step=100 * session().settings.wtp or 1.0,
                help="Over the whole horizon, beyond the cost of treating no one.",
                **options,
            )
    if (budget := _budget()) is None:
        st.markdown("Give the number of eligible patients, and the limit, to see whom to treat within it.")
    return budget


def _budget() -> Budget | None:
    report, population = session().report, session().settings.population or 0
    by_share = report.get("limit", _SHARE) == _SHARE
    if population < 1 or (limit := report.get("cap" if by_share else "spending")) is None:
        return None
    return Budget(population, share=limit / 100) if by_share else Budget(population, spending=limit)


def contents() -> Contents:
    report = session().report
    return Contents(
        _wtp_range() if {"lowest", "highest"} & set(report) else None,
        _budget(),
        report.get("compare", False),
        tuple(session().pinned.items()),
        report.get("word", False),
    )


def restore(state: Session, saved: Contents) -> None:
    """The reverse of `contents`."""
    report = state.report
    report |= {"compare": saved.compare_methods, "word": saved.word}
    if saved.wtp_range and saved.wtp_range != default_range(state.settings.wtp):
        report["lowest"], report["highest"] = saved.wtp_range
    if budget := saved.budget:
        state.set(population=budget.population)
        if budget.spending is None:
            report["cap"] = round(100.0 * (budget.share or 0), 10)
        else:
            report |= {"limit": _SPENDING, "spending": float(budget.spending)}


def cheers_form() -> None:
    answers = dict(session().settings.cheers)
    st.caption("CHEERS 2022 asks for these, and only you can answer them. The report fills in the rest.")
    for item, label in FIELDS.items():
        widgets.text(label, answers.get(item, ""), partial(_answer, item))


def _answer(item: str, text: str) -> None:
    session().set(cheers=dict(session().settings.cheers) | {item: text})

"""The table of inputs, to edit. It appears only where something is stated or extrapolated, or there are states."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.inputs import Input, Inputs, as_rows, as_stated
from ceitr_core.cohort.timeline import records_later_costs, supported_horizon
from ceitr_core.common import InputError, exact
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.detect.past_follow_up import NO_STATE_VALUES, past_follow_up
from ceitr_core.files.reading import Upload
from ceitr_core.input_rows import DYING, OF_ARM, OF_STATE, PROGRESSION_STATES, SMR, UNIT_COST, UTILITY, YEARLY_COST, Row
from ceitr_core.prepare.input_table import with_inputs_read
from ceitr_core.settings import LIFE_TABLE, Settings
from ceitr_core.wording.inputs import title
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.session import session
from ceitr_ui.text import LABELS, as_label, plain

_WIDTHS = (5, 4, 5, 6)
_STEPS = {UTILITY: 0.05, SMR: 0.25}


def inputs_form(cohort: Cohort) -> None:
    settings, stated = session().settings, dict[str, Input]()
    with suppress(InputError):  # the page says what is wrong
        stated = {each.name: each for each in as_stated(cohort, settings)}
    if not (stated or settings.extrapolate or cohort.progression):
        return
    visit = session().visit  # once a question has opened it, it stays so until the user closes it or leaves the page
    visit["inputs"] = visit.get("inputs") or _needs_answers(cohort, settings)
    with st.expander(LABELS["inputs"], expanded=visit["inputs"]):
        by_arm, save = widgets.choice("inputs by arm", False)
        names = Names.of(cohort, settings)
        for column, heading in zip(st.columns(_WIDTHS), ("Input", "Value", "Standard error", "Source"), strict=True):
            column.markdown(f"**{heading}**")
        for name in dict.fromkeys([*_offered(cohort, settings, by_arm), *stated]):
            _row(cohort, name, title(name, names), stated.get(name))
        st.caption(
            "Each input is drawn from its distribution, so the intervals include it. A standard error of 0 fixes it."
        )
        if settings.extrapolate and not cohort.states:
            widgets.switch("A later utility and cost for each arm", by_arm, save)
        meaning = "The columns are input, value, se and source. It replaces this table."
        widgets.upload("Or upload the table", partial(_take, cohort), help=meaning)


def _needs_answers(cohort: Cohort, settings: Settings) -> bool:
    try:
        is_empty = cohort.progression and not Inputs.of(cohort, settings).used and cohort.effect is None
        return bool(is_empty) or any(each.code == NO_STATE_VALUES for each in past_follow_up(cohort, settings))
    except InputError:
        return True


def _offered(cohort: Cohort, settings: Settings, by_arm: bool) -> Iterator[str]:
    """The inputs that these data and settings can use."""
    if cohort.progression and not cohort.states:
        yield from (kind + OF_STATE + state for kind in (UTILITY, YEARLY_COST) for state in PROGRESSION_STATES)
    for kind in (UTILITY, YEARLY_COST, SMR)[: 2 + (settings.extrapolate == LIFE_TABLE)] if settings.extrapolate else ():
        if cohort.states:
            yield from (kind + OF_STATE + state for state in cohort.states.labels)
        elif not settings.by_progression(kind):
            yield from (kind + OF_ARM + arm for arm in cohort.arm_labels) if by_arm and kind != SMR else [kind]
    if settings.extrapolate or not cohort.roles.has_costs:
        yield DYING
    yield from (UNIT_COST + OF_STATE + item for item, _ in cohort.roles.unit_costs or ())


def _if_blank(cohort: Cohort, name: str) -> str:
    """What stands in for a value that is not stated."""
    kind, join, whose = Row(name, 0.0).parts
    if kind == UNIT_COST:
        return exact(dict(cohort.roles.unit_costs or ()).get(whose, 0.0))
    if kind == SMR or join == OF_STATE:
        return "1" if kind == SMR else "Not stated"
    if kind == UTILITY:
        return "Not stated" if cohort.effect is None else "As in the study"
    return "As in the study" if records_later_costs(cohort, supported_horizon(cohort) or 0.0) else "Not stated"


def _row(cohort: Cohort, name: str, called: str, stated: Input | None) -> None:
    label, value, se, source = st.columns(_WIDTHS, vertical_alignment="center")
    step, row = _STEPS.get(Row(name, 0.0).parts[0], 100.0), stated.row if stated else None
    label.markdown(plain(called))

    def cell(column: str, heading: str) -> dict[str, Any]:
        about = {"label": as_label(f"{called}: {heading}"), "label_visibility": "collapsed"}
        return about | {"value": getattr(row, column, None), "save": partial(_edit, cohort, name, column)}

    with value:
        widgets.number(**cell("value", "value"), clearable=True, step=step, placeholder=_if_blank(cohort, name))
    with se:
        assumed = f"{exact(stated.se)} (assumed)" if stated and stated.assumed else "0" if stated else ""
        widgets.number(
            **cell("se", "standard error"), clearable=True, step=step / 5, placeholder=assumed, disabled=not row
        )
    with source:
        text = cell("source", "source")
        widgets.text(text.pop("label"), text.pop("value") or "", **text, disabled=not row, max_chars=300)


def _edit(cohort: Cohort, name: str, column: str, new: Any) -> None:
    """A row with no value is no row."""
    settings = as_rows(cohort, session().stated)
    rows = {row.input: row for row in settings.inputs}
    if column == "value" and new is None:
        rows.pop(name, None)
    elif column == "value" or name in rows:
        rows[name] = rows.get(name, Row(name, 0.0))._replace(**{column: new})
    _keep(cohort, replace(settings, inputs=list(rows.values())))


def _take(cohort: Cohort, file: Upload) -> None:
    settings = with_inputs_read(replace(as_rows(cohort, session().stated), inputs=file))
    with_defaults(settings, cohort)  # refuses amounts in another currency
    _keep(cohort, settings)


def _keep(cohort: Cohort, settings: Settings) -> None:
    """Unless a row is refused."""
    session().stated = as_rows(cohort, settings)

"""What to call the columns and the arms."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.cohort.arms import check_arm_names
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import InputError
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.following import drop_misfits
from ceitr_ui.session import session
from ceitr_ui.text import as_label, plain

_ACROSS, _MOST = 3, 90


def label_form(cohort: Cohort) -> None:
    st.caption("Charts, sentences and the report use these. Put a unit in brackets, such as Weight (kg).")
    settings, own = session().settings, Names.given(cohort.arm_labels, label=cohort.column_labels)
    boxes = [("arm_label", arm, f"Label for arm {arm}", arm) for arm in cohort.arm_labels]
    columns = [*cohort.covariates.names[:_MOST], *dict(cohort.category_ledgers)]
    boxes += [("label", name, f"Label for {name}", own.column(name)) for name in dict.fromkeys(columns)]
    for start in range(0, len(boxes), _ACROSS):
        for column, (setting, name, title, usual) in zip(st.columns(_ACROSS), boxes[start:], strict=False):
            with column:
                label = dict(getattr(settings, setting)).get(name, "")
                widgets.text(
                    as_label(title), label, partial(save_label, setting, name), placeholder=usual, max_chars=80
                )


def save_label(setting: str, name: str, label: str) -> None:
    state = session()
    changed: dict[str, Any] = {setting: dict(getattr(state.stated, setting)) | {name: label}}
    settings = replace(state.stated, **changed)
    try:
        check_arm_names(state.cohort.arm_labels if state.cohort and setting == "arm_label" else (), settings.arm_label)
    except InputError:
        st.toast(plain(f"Two arms cannot share a name, so arm {name} keeps the one that it had."), duration="long")
        return
    state.stated = settings
    drop_misfits(state)  # a rule may have been written with the old label

"""Recommending for patients who were not in the study."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import streamlit as st

from ceitr_core.cohort.new_patients import RuleInput
from ceitr_core.common import InputError
from ceitr_core.files.reading import Upload
from ceitr_core.policy.recommender import Recommender
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.results import Findings
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, probability
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.display import download, notices, result
from ceitr_ui.session import session
from ceitr_ui.text import in_app_terms, plain

_PER_ROW = 4
_ROWS_SHOWN = 1000


def choose_rule(findings: Findings) -> Recommender | None:
    """The analysis's own rule, or a saved one; None until that has been uploaded."""
    if widgets.buttons("Rule", *widgets.choice("which rule"), ["This analysis", "A saved rule"]) == "This analysis":
        return findings.recommender()
    file, save = widgets.choice("rule file")
    widgets.upload("Upload rule.json", partial(_if_readable, read_rule, save))
    if not isinstance(file, Upload):
        return None
    saved = session().last("rule").get(file, lambda: read_rule(file))
    price = Units(saved.currency, saved.effect_unit).price(saved.rule.wtp)
    st.info(plain(f"Using {file.name}: {saved.method} at {price}. The sidebar does not change it."))
    notices(saved.conditions, name="rule-conditions", expanded=True)
    return saved


def _if_readable(read: Callable[[Upload], object], save: widgets.Save, file: Upload) -> None:
    """A file that is refused leaves the earlier one in place."""
    try:
        read(file)
    except InputError as error:
        st.toast(in_app_terms(error), duration="infinite")
    else:
        save(file)


def _wording(saved: Recommender) -> tuple[Names, Units]:
    return Names.given(saved.arms, saved.arm_label, saved.label), Units(saved.currency, saved.effect_unit)


def _enter(wanted: RuleInput, names: Names) -> float:
    label, held = plain(names.column(wanted.name)), widgets.choice(f"patient {wanted.name} {wanted.levels}")
    if wanted.levels:
        level = widgets.one_of(
            label, *held, wanted.levels, clearable=True, name=f"patient {wanted.name}", placeholder="Unknown"
        )
        return np.nan if level is None else wanted.levels.index(level)
    value = widgets.number(label, *held, clearable=True, name=f"patient {wanted.name}", step=1.0, placeholder="Unknown")
    return np.nan if value is None else value


def one_patient(saved: Recommender, ranked: Sequence[str]) -> None:
    """`ranked` lists covariates by importance. Those that matter most are asked for first."""
    place = {name: rank for rank, name in enumerate(ranked)}
    used = sorted(np.flatnonzero(saved.uses), key=lambda k: place.get(saved.inputs[k].name, 0))
    values, first, answer = np.full((1, len(saved.inputs)), np.nan), st.container(), result("patient")
    others = st.expander("The other characteristics") if len(used) > _PER_ROW else first
    for start in range(0, len(used), _PER_ROW):
        columns = (others if start else first).columns(_PER_ROW)
        for column, index in zip(columns, used[start : start + _PER_ROW], strict=False):
            with column:
                values[0, index] = _enter(saved.inputs[index], _wording(saved)[0])
    with answer:
        blank = int(np.isnan(values[0, used]).sum())
        if blank and blank == len(used):
            st.markdown("Enter what is known of the patient.")
        else:
            row = saved.recommend(values).iloc[0]
            decision, *details = sentences.patient(row, saved.rule.wtp, *_wording(saved), blank)
            st.subheader(plain(decision), anchor=False)
            st.markdown(plain(" ".join(details)))
        unreliable = (
            "" if saved.reliable else " The analysis advised one arm for everyone: this rule showed no reliable gain."
        )
        st.caption(f"This is evidence for policy, not clinical advice.{unreliable}")


def many_patients(saved: Recommender) -> None:
    file, save = widgets.choice("new patients")
    meaning = "Only the columns that the rule uses are needed, in any order."
    widgets.upload("Upload new patients", partial(_if_readable, saved.apply, save), help=meaning)
    if not isinstance(file, Upload):
        return
    table, found = saved.apply(file)
    notices([notice for notice in found if notice not in saved.conditions], expanded=True)
    with result("recommendations"):
        shown, (names, units) = table.head(_ROWS_SHOWN), _wording(saved)
        st.subheader(plain(sentences.recommended(table["recommend"], names)), anchor=False)
        st.caption(plain(f"From {file.name}. The table shows up to {_ROWS_SHOWN:,}; the download holds all."))
        columns = {
            "Id": shown["id"].astype(str),
            "Recommendation": np.array(names.decisions)[shown["recommend"]],
            names.benefit: shown["benefit"].map(units.money),
            "At another willingness to pay": [
                sentences.change_of_advice(row, saved.rule.wtp, names, units) for _, row in shown.iterrows()
            ],
        }
        if "probability" in shown:
            columns["Probability it is best"] = shown["probability"].map(probability)
            columns["By the written criteria"] = np.array(names.decisions)[shown["recommend_criteria"]]
        elif "class" in shown:
            columns["How sure"] = shown["class"].map(names.called).map(sentences.capitalised)
        st.dataframe(pd.DataFrame(columns), hide_index=True, height=280)
        download("Recommendations (CSV)", as_csv(table), "recommendations.csv")

"""The advice for patients who were not in the study."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from ceitr_core.cohort.new_patients import RuleInput
from ceitr_core.common import Array, InputError, counted, exact, listed
from ceitr_core.files.reading import Upload
from ceitr_core.policy.recommender import Recommender, ReviewRule, beside
from ceitr_core.policy.strategies import CRITERIA, FULL
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.results.findings import Findings
from ceitr_core.results.patients import recommender
from ceitr_core.saved.rule_file import read_rule
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import Units, duration, probability
from ceitr_core.wording.names import Names
from ceitr_ui import widgets
from ceitr_ui.display import notices, result
from ceitr_ui.downloads import download
from ceitr_ui.session import session
from ceitr_ui.text import as_label, in_app_terms, plain

_PER_ROW = 4
_ROWS_SHOWN = 1000
_DECISIONS = ("Start or not", "Continue or stop")


def choose_rule(findings: Findings) -> Recommender | None:
    """The analysis's own rule, or a saved one; None until that has been uploaded."""
    if widgets.buttons("Rule", *widgets.choice("which rule"), ["This analysis", "A saved rule"]) == "This analysis":
        return recommender(findings)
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
    label, held = as_label(names.column(wanted.name)), widgets.choice(f"patient {wanted.name} {wanted.levels}")
    if wanted.levels:
        level = widgets.one_of(
            label, *held, wanted.levels, clearable=True, name=f"patient {wanted.name}", placeholder="Unknown"
        )
        return np.nan if level is None else wanted.levels.index(level)
    value = widgets.number(label, *held, clearable=True, name=f"patient {wanted.name}", step=1.0, placeholder="Unknown")
    return np.nan if value is None else value


def _enter_each(wanted: Sequence[RuleInput], names: Names) -> list[float]:
    values = []
    for start in range(0, len(wanted), _PER_ROW):
        for column, each in zip(st.columns(_PER_ROW), wanted[start : start + _PER_ROW], strict=False):
            with column:
                values.append(_enter(each, names))
    return values


def shows_full_rule(saved: Recommender) -> bool:
    """It is shown on request, unless it is the advice."""
    if saved.form == FULL or not saved.uses.any():
        return bool(saved.uses.any())
    meaning = "It weighs every characteristic, and is not what the analysis advises."
    return bool(widgets.switch("Show the full rule too", *widgets.choice("full rule", False), help=meaning))


def one_patient(saved: Recommender, ranked: Sequence[str], full_rule: bool) -> None:
    """`ranked` lists covariates by importance. The advice's own are asked for first, and then by rank."""
    if saved.review and widgets.buttons("Decision", *widgets.choice("which decision"), _DECISIONS) == _DECISIONS[1]:
        _at_review(saved.review, *_wording(saved))
        return
    place, (names, units) = {name: rank for rank, name in enumerate(ranked)}, _wording(saved)
    asked = np.flatnonzero(saved.needs | (saved.uses & full_rule))
    used = sorted(asked, key=lambda k: (not saved.needs[k], place.get(saved.inputs[k].name, 0)))
    values, first, answer = np.full((1, len(saved.inputs)), np.nan), st.container(), result("patient")
    in_sight = max(_PER_ROW, saved.needs.sum() * (saved.form == CRITERIA))
    others = st.expander("The other characteristics") if len(used) > in_sight else first
    for group, container in ((used[:in_sight], first), (used[in_sight:], others)):
        with container:
            values[0, group] = _enter_each([saved.inputs[index] for index in group], names)
    with answer:
        blank = int(np.isnan(values[0, used]).sum())
        if saved.form in (CRITERIA, FULL) and blank == len(used):
            st.markdown("Enter what is known of the patient.")
        else:
            _advice(saved, values)
        if full_rule and blank < len(used):
            unknown = f" It decides without the {counted(blank, 'value')} left unknown." * bool(blank)
            st.markdown(
                plain(sentences.patient(saved.by_full_rule(values).iloc[0], saved.rule.wtp, names, units) + unknown)
            )
        said = ["This is evidence for policy, not clinical advice.", *(notice.text for notice in saved.limits)]
        st.caption(in_app_terms(" ".join(said)))


def _advice(saved: Recommender, values: Array) -> None:
    (names, units), row = _wording(saved), saved.advise(values).iloc[0]
    if pd.notna(row["advice"]):
        st.subheader(plain(f"{sentences.order(row['advice'], names)} at {units.price(saved.rule.wtp)}"), anchor=False)
        if saved.form == CRITERIA:
            group = f" The patient's group is: {row['group']}." * pd.notna(row["group"])
            st.markdown(plain(f"This follows the written criteria.{group}"))
        elif saved.form != FULL:
            st.markdown("The advice is the same for every patient.")
    elif saved.form:
        _still_unknown(saved, values, names)
    else:
        st.subheader("No advice can be given", anchor=False)
    _far_outside(saved, values, names)


def _at_review(review: ReviewRule, names: Names, units: Units) -> None:
    rule, values = review.rule, np.full((1, len(review.rule.inputs)), np.nan)
    values[0, rule.needs] = _enter_each([*compress(rule.inputs, rule.needs)], names)
    with result("patient"):
        if rule.needs.any() and np.isnan(values).all():
            st.markdown(f"Enter what is known of the patient at {duration(review.years)}.")
        elif pd.isna(advice := rule.advise(values)["advice_arm"][0]):
            _still_unknown(rule, values, names)
        else:
            st.subheader(plain(f"{advice.capitalize()} treatment at {units.price(rule.rule.wtp)}"), anchor=False)
        _far_outside(rule, values, names)
        st.caption(
            " ".join(["This is evidence for policy, not clinical advice.", *(each.text for each in review.limits)])
        )


def _still_unknown(saved: Recommender, values: Array, names: Names) -> None:
    unknown = (names.column(saved.inputs[k].name) for k in np.flatnonzero(saved.needs & np.isnan(values[0])))
    st.markdown(plain(f"The advice depends on what is still unknown: {listed(unknown)}."))


def _far_outside(saved: Recommender, values: Array, names: Names) -> None:
    for each, value in zip(saved.inputs, values[0], strict=True):
        if each.far_outside(value):
            extent = " to ".join(map(exact, each.extent))
            said = f"{exact(value)} is far outside the study's range (about {extent})"
            st.warning(plain(f"{names.column(each.name)}: {said}."))


def many_patients(saved: Recommender, full_rule: bool) -> None:
    file, save = widgets.choice("new patients")
    meaning = "Only the columns that the advice uses are needed, by their names or labels. Your other columns are kept."
    download("Template (CSV)", lambda: as_csv(saved.template(full_rule)), "new_patients.csv")
    widgets.upload("Upload new patients", partial(_if_readable, saved.apply, save), help=meaning)
    if not isinstance(file, Upload):
        return
    table, own, found = saved.apply(file)
    said = [*saved.conditions, *saved.limits]
    notices([each for each in found if each not in said and (full_rule or each.code != "no_full_rule")], expanded=True)
    with result("recommendations"):
        shown, names = table.head(_ROWS_SHOWN), _wording(saved)[0]
        st.subheader(plain(sentences.advised(table, names)), anchor=False)
        st.caption(plain(f"From {file.name}. The table shows up to {_ROWS_SHOWN:,}; the download holds all."))
        decisions = np.array([*names.decisions, "No advice"])
        columns = {"Id": shown["id"].astype(str), "Advice": decisions[shown["advice"].to_numpy(int, na_value=-1)]}
        if shown["group"].nunique() > 1:
            columns["Group"] = shown["group"]
        flags = {"Far outside the study's range": shown["outside_range"], "Missing": shown["missing"]}
        if "review_advice" in shown:
            columns["At the review"] = shown["review_advice"].str.capitalize().fillna("No advice")
            flags |= {"Far outside at the review": shown["review_outside_range"]}
            flags |= {"Missing at the review": shown["review_missing"]}
        columns |= {title: flagged for title, flagged in flags.items() if flagged.ne("").any()}
        if full_rule and shown["full_rule"].notna().all():
            columns |= _of_full_rule(saved, shown)
        st.dataframe(beside(pd.DataFrame(columns), own.head(_ROWS_SHOWN).astype("string")), hide_index=True, height=280)
        saved_columns = table if full_rule else table.filter(regex="^(?!full_rule)")
        download("Recommendations (CSV)", lambda: as_csv(beside(saved_columns, own)), "recommendations.csv")


def _of_full_rule(saved: Recommender, shown: pd.DataFrame) -> dict[str, Any]:
    names, units = _wording(saved)
    columns: dict[str, Any] = {} if saved.form == FULL else {"Full rule": np.array(names.decisions)[shown["full_rule"]]}
    columns[names.benefit] = shown["full_rule_benefit"].map(units.money)
    columns["At another willingness to pay"] = [
        sentences.change_of_advice(row, saved.rule.wtp, names, units) for _, row in shown.iterrows()
    ]
    if "full_rule_probability" in shown:
        if saved.form != CRITERIA:
            columns["By the written criteria"] = np.array(names.decisions)[shown["full_rule_criteria"]]
        columns["Probability it is best"] = shown["full_rule_probability"].map(probability, na_action="ignore")
    return columns

"""Which patients gain, and who is left out."""

import streamlit as st

from ceitr_core.reporting.panels.panel import wording
from ceitr_core.reporting.views import CRITERIA, IMPORTANCE, OWN_RULE, SECOND_STUDY, SUBGROUPS
from ceitr_ui import funder_forms, new_patients, widgets
from ceitr_ui.display import progress_bar, result, show_section
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.own_rule_form import own_rule_form

NEW_PATIENTS = "New patients"

findings = analysed("Who benefits")
names, label = findings.cohort.covariates.names, wording(findings)[0].column
offered = {CRITERIA: findings.can_tailor, SUBGROUPS: names, IMPORTANCE: findings.can_tailor, OWN_RULE: names}
section = widgets.section(
    "Who benefits", [*(title for title, applies in offered.items() if applies), NEW_PATIENTS, SECOND_STUDY]
)
with result("caution"):
    if not findings.can_tailor:
        st.info("There is nothing to tailor on. Choose covariates on the Data page to see who benefits.")
    elif not findings.decision.tailors and section in (CRITERIA, SUBGROUPS, IMPORTANCE):
        st.info("The advice is one arm for everyone, so the patterns here may be due to chance.")
if section in (SUBGROUPS, IMPORTANCE, NEW_PATIENTS):
    with progress_bar() as progress:
        ranked = list(dict.fromkeys([*findings.importance_table(progress=progress)["covariate"], *names]))


def covariate(title: str, choices: list[str]) -> str:
    return widgets.one_of(title, *widgets.choice(title, choices[0], choices), choices, format_func=label, width=260)


with refusals():
    if section == SUBGROUPS:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            chosen = covariate("Characteristic", ranked)
            funder_forms.subgroup_form(findings, chosen)
        funder_forms.chosen_subgroups()
        show_section(findings, section, covariate=chosen)
    elif section == IMPORTANCE and len(names) > 1:
        with st.container(horizontal=True):
            across = covariate("Decision map: across", ranked)
            up = covariate("Decision map: up", [name for name in ranked if name != across])
        show_section(findings, section, across=across, up=up)
    elif section == NEW_PATIENTS:
        if saved := new_patients.choose_rule(findings):
            full_rule = new_patients.shows_full_rule(saved)
            new_patients.one_patient(saved, ranked, full_rule)
            new_patients.many_patients(saved, full_rule)
    else:
        if section == OWN_RULE:
            own_rule_form(findings.cohort)
        elif section == SECOND_STUDY:
            funder_forms.saved_rule_form(findings)
        show_section(findings, section)

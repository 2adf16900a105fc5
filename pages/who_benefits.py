"""Which patients gain, and who is left out."""

import streamlit as st

from ceitr_core.reporting.panels import advice, benefit, decision
from ceitr_core.reporting.panels.panel import wording
from ceitr_ui import new_patients, widgets
from ceitr_ui.display import progress_bar, result, show, side_by_side
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.report_choices import depth_form

findings = analysed("Who benefits")
names, label = findings.cohort.covariates.names, wording(findings)[0].column
sections = ["Criteria", "Baseline risk", "Short tree", "What matters", "Does benefit vary?"] * findings.can_tailor
section = widgets.section("Who benefits", [*sections, *["Subgroups"] * bool(names), "One patient", "New patients"])
with result("caution"):
    if not findings.can_tailor:
        st.info("There is nothing to tailor on. Choose covariates on the Data page to see who benefits.")
    elif not findings.advice.tailors and not section.endswith(("patient", "patients")):
        st.warning("The advice is one arm for everyone, so the patterns here may be chance.")

if section in ("What matters", "Subgroups", "One patient"):
    with progress_bar() as progress:
        importance = findings.importance_table(progress=progress)
    ranked = list(dict.fromkeys([*importance["covariate"], *names]))

if section == "Criteria":
    show(advice.criteria(findings))
    show(benefit.classes(findings))
elif section == "Baseline risk":
    if by_risk := advice.baseline_risk(findings):
        show(by_risk)
    else:
        st.info("No covariate predicts death or the effect, so all patients have the same baseline risk.")
elif section == "Short tree":
    depth = depth_form()
    show(benefit.short_rule(findings, depth))
    show(benefit.short_rule_groups(findings, depth))
elif section == "What matters":
    plain_kind, conditional_kind = st.columns(2, gap="medium")
    with plain_kind:
        show(decision.importance(findings))
    if len(names) > 1:
        with st.container(horizontal=True):
            across = widgets.one_of(
                "Across", *widgets.choice("across", ranked[0], ranked), ranked, format_func=label, width=260
            )
            others = [name for name in ranked if name != across]
            up = widgets.one_of("Up", *widgets.choice("up", others[0], others), others, format_func=label, width=260)
        show(benefit.map_of(findings, across, up))
    with conditional_kind, progress_bar() as progress:
        if findings.settings.grows_trees:
            show(decision.importance(findings, conditional=True, progress=progress))
elif section == "Does benefit vary?":
    side_by_side(benefit.predicted(findings), benefit.realised(findings))
elif section == "Subgroups":
    name = widgets.one_of(
        "Characteristic", *widgets.choice("subgroup", ranked[0], ranked), ranked, format_func=label, width=260
    )
    with progress_bar() as progress:
        groups = benefit.subgroups(findings, name, progress)
    show(groups)
else:
    with refusals():
        saved = new_patients.choose_rule(findings)
        if saved is not None and section == "One patient":
            new_patients.one_patient(saved, ranked)
        elif saved is not None:
            new_patients.many_patients(saved)

"""The top of the Decision page, which fits a projector: the advice, its criteria and one table."""

import streamlit as st

from ceitr_core.reporting.panels import advice
from ceitr_core.results import Findings
from ceitr_core.wording import headline
from ceitr_core.wording.glossary import explain
from ceitr_ui.display import gravest_warning, notices, result, table
from ceitr_ui.role_changes import set_roles
from ceitr_ui.text import plain


def advice_card(findings: Findings) -> None:
    cohort, others = findings.cohort, [notice for notice in findings.warnings if notice not in findings.conditions]
    grave = gravest_warning(others, cohort)
    heading, gain = headline.decision(findings)
    with result("headline"):
        st.header(plain(heading), anchor=False, help=explain("NMB", "Expected gain", "95% CI"))
        st.markdown(plain(gain))
        if assumed := headline.assumptions(findings):
            st.caption(plain(assumed))
    with result("who"):
        if who := advice.in_brief(findings):
            st.subheader(plain(who.lead), anchor=False, help=plain(who.note))
            if who.table is not None:
                st.markdown(" · ".join(f"**{plain(item)}:** {plain(points)}" for item, points in who.table.to_numpy()))
    strategies = advice.strategies(findings, checked=False)
    with result("advice"):
        table(strategies.table)
        st.caption(plain(strategies.note), help=explain("ICER"))
    with result("qualifications"):
        st.markdown(plain(headline.qualifications(findings)))
        if grave and grave.code == "doubtful_covariate":
            confirmed = [*(cohort.roles.confirm_baseline or ()), *dict(cohort.doubted)]
            st.button(
                "The covariates in doubt were known before treatment",
                on_click=set_roles,
                kwargs={"confirm_baseline": confirmed},
            )
    notices([notice for notice in others if notice is not grave], cohort)

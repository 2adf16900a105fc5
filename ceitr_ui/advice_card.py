"""The top of the Decision page. Its first screen fits a projector: the advice, three figures, a card and a chart."""

import streamlit as st

from ceitr_core.reporting.panels import advice, options
from ceitr_core.reporting.views import NAMED
from ceitr_core.results.findings import Findings
from ceitr_core.wording import headline, review, warnings
from ceitr_core.wording.glossary import explain
from ceitr_ui.criteria_form import offer_to_rewrite
from ceitr_ui.display import figure, limits_of_evidence, notices, result, show, table
from ceitr_ui.stopping_form import stopping_form
from ceitr_ui.text import plain

_LONGEST_LEAD = 130  # characters. A longer sentence says no more than the table under it


def advice_card(findings: Findings) -> None:
    with result("headline"):
        st.header(plain(headline.decision(findings)[0]), anchor=False, help=explain("NMB", "Expected gain", "95% CI"))
        _large_figures(findings)
        if doubts := headline.doubts(findings):
            st.markdown(f"**{plain(doubts)}**" if findings.decision.is_weak else plain(doubts))
        if said := review.worth(findings):
            st.markdown(plain(said))
        if assumed := headline.assumptions(findings):
            st.caption(plain(assumed))
    limits_of_evidence(findings.cautions, findings.cohort)
    offer_to_rewrite(findings)
    if findings.decision.tailors or not findings.cohort.review:
        _criteria_and_groups(findings)
    if findings.cohort.review:
        show(NAMED["review"].of(findings))
        stopping_form(findings.cohort)
    compared = options.table(findings)
    with result("advice"):
        st.subheader(compared.title, anchor=False)
        table(compared.table)
        st.caption(plain(compared.note), help=explain("Options", "ICER", "Frontier", "Net health benefit"))
    with result("qualifications"):
        said = headline.qualifications(findings)
        if not findings.decision.shows_groups:  # the card has said it
            said = said.replace(headline.why_not_tailor(findings), "")
        st.markdown(plain(said))
    with result("check"):
        st.markdown(plain(compared.verdict))
    notices(warnings.notes(findings.cautions), findings.cohort)


def _large_figures(findings: Findings) -> None:
    with st.container(key="figures"):
        for column, (label, value, beside) in zip(st.columns([2, 5, 2.4]), headline.figures(findings), strict=True):
            column.markdown(f"{plain(label)}  \n**{plain(value)}** {plain(beside)}")


def _criteria_and_groups(findings: Findings) -> None:
    left, right = st.columns([5, 6], gap="medium")
    with left, result("who"), st.container(border=True, gap="xsmall"):
        if findings.decision.shows_groups:
            lead, cells = advice.card(findings)
            lead = lead if len(lead) <= _LONGEST_LEAD else "Find the patient's group."
            st.subheader(plain(lead), anchor=False, help=plain(advice.what_they_keep(findings)))
            if not findings.decision.tailors:
                st.caption("Choosing by these criteria is not advised at this willingness to pay and price.")
            table(cells.rename(columns={"Condition": "Add the points of each that applies"}))
        else:
            st.subheader("The advice is the same for every patient.", anchor=False)
            st.markdown(plain(headline.why_not_tailor(findings)))
    with right, result("first-groups"):
        if panel := NAMED["groups"].of(findings, lettered=True):
            figure(panel, panel.name)

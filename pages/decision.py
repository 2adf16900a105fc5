"""Whom to treat, what that is worth, and what drives it."""

import streamlit as st

from ceitr_core.policy.written import CRITERIA
from ceitr_core.reporting.panels import advice, decision, economics
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.settings import Settings
from ceitr_core.wording import headline
from ceitr_core.wording.glossary import explain
from ceitr_ui.display import notices, progress_bar, result, show, side_by_side, table
from ceitr_ui.frame import analysed
from ceitr_ui.session import session
from ceitr_ui.text import plain

FULL_BOOTSTRAP = 1000

findings = analysed("Who to treat")
heading, qualification = headline.decision(findings)
with result("headline"):
    st.header(plain(heading), anchor=False, help=explain("NMB", "Expected gain", "95% CI"))
    st.markdown(plain(qualification))
with result("who"):
    if who := advice.in_brief(findings):
        st.subheader(plain(who.lead), anchor=False)
        if who.table is not None:
            table(who.table)
        st.caption(plain(who.note))
with (advised := st.empty()):
    show(advice.strategies(findings, checked=False), draft=True)
notices([notice for notice in findings.warnings if notice not in findings.conditions])

means, relearning = st.empty(), st.empty()
with means:
    show(decision.strategies(findings, share_intervals=False), draft=True)
show(economics.frontier(findings))
with advised:
    show(advice.strategies(findings))

categories = decision.cost_categories(findings)
if not findings.can_tailor:
    show(economics.increments(findings))
    side_by_side(decision.mean_uncertainty(findings), economics.plane(findings))
    show(categories)
    st.stop()

if who and findings.form == CRITERIA:
    side_by_side(Panel("who-figure", "Benefit by the criteria", figure=who.figure), advice.baseline_risk(findings))
side_by_side(decision.mean_uncertainty(findings), decision.gain_uncertainty(findings))
with progress_bar() as progress:
    importance = decision.importance(findings, progress=progress)
show(importance)
show(categories)

refits = findings.settings.refits
with relearning.container(horizontal=True, vertical_alignment="center"), progress_bar() as progress:
    if refits > Settings.refits:
        st.button("Cancel", on_click=lambda: session().set(refits=Settings.refits))
    strategies = decision.strategies(findings, progress=progress)
with means:
    show(strategies)
with relearning.container(horizontal=True, vertical_alignment="center"):
    st.caption(
        f"The treated proportion's interval comes from {refits:,} relearned rules." * bool(refits), width="content"
    )
    if refits < FULL_BOOTSTRAP:
        st.button(f"Run the full bootstrap ({FULL_BOOTSTRAP:,})", on_click=lambda: session().set(refits=FULL_BOOTSTRAP))

"""Whom to treat, what that is worth, and what drives it."""

import streamlit as st

from ceitr_core.api import findings_of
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

analysis = analysed("Who to treat")
findings = findings_of(analysis)
heading, qualification = headline.decision(findings)
with result("headline"):
    st.header(plain(heading), anchor=False, help=explain("NMB", "Expected gain", "95% CI"))
    st.markdown(plain(qualification))
with result("who"):
    if who := advice.in_brief(analysis):
        st.subheader(plain(who.lead), anchor=False)
        if who.table is not None:
            table(who.table)
        st.caption(plain(who.note))
with (advised := st.empty()):
    show(advice.strategies(analysis, checked=False), draft=True)
notices([notice for notice in findings.warnings if notice not in findings.conditions])

means, relearning = st.empty(), st.empty()
with means:
    show(decision.strategies(analysis, share_intervals=False), draft=True)
show(economics.frontier(analysis))
with advised:
    show(advice.strategies(analysis))

categories = decision.cost_categories(analysis)
if not findings.can_tailor:
    show(economics.increments(analysis))
    side_by_side(decision.mean_uncertainty(analysis), economics.plane(analysis))
    show(categories)
    st.stop()

if who and findings.form == CRITERIA:
    side_by_side(Panel("who-figure", "Benefit by the criteria", figure=who.figure), advice.baseline_risk(analysis))
side_by_side(decision.mean_uncertainty(analysis), decision.gain_uncertainty(analysis))
with progress_bar() as progress:
    importance = decision.importance(analysis, progress=progress)
show(importance)
show(categories)

refits = analysis.settings.refits
with relearning.container(horizontal=True, vertical_alignment="center"), progress_bar() as progress:
    if refits > Settings.refits:
        st.button("Cancel", on_click=lambda: session().set(refits=Settings.refits))
    strategies = decision.strategies(analysis, progress=progress)
with means:
    show(strategies)
with relearning.container(horizontal=True, vertical_alignment="center"):
    st.caption(
        f"The treated proportion's interval comes from {refits:,} relearned rules." * bool(refits), width="content"
    )
    if refits < FULL_BOOTSTRAP:
        st.button(f"Run the full bootstrap ({FULL_BOOTSTRAP:,})", on_click=lambda: session().set(refits=FULL_BOOTSTRAP))

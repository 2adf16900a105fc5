"""Whom to treat, what that is worth, and what drives it."""

import streamlit as st

from ceitr_core.analysis import findings_of
from ceitr_core.reporting import sentences
from ceitr_core.reporting.glossary import explain
from ceitr_core.reporting.panels import benefit, decision, economics
from ceitr_core.settings import Settings
from ceitr_ui.display import figure, notices, progress_bar, result, show, side_by_side
from ceitr_ui.frame import analysed
from ceitr_ui.session import session
from ceitr_ui.text import plain

FULL_BOOTSTRAP = 1000

analysis = analysed("Who to treat")
findings = findings_of(analysis)
headline, qualification = sentences.decision(findings)
with result("headline"):
    st.header(plain(headline), anchor=False, help=explain("Net benefit", "95% CI"))
    if qualification:
        st.markdown(plain(qualification))
with st.container():
    if who := benefit.in_brief(analysis, session().choices.get("depth", 2)):
        words, picture = st.columns([2, 3], gap="medium")
        with words, result("who"):
            st.subheader(plain(who.lead), anchor=False)
            st.markdown(plain(who.note))
            sureness = st.empty()
        with picture, result("who-figure"):
            if who.figure is not None:
                figure(who, "who")
        sureness.markdown(plain(benefit.classes(analysis).lead), help=explain("Clear cases"))
notices([notice for notice in findings.warnings if notice not in findings.conditions])

table, relearning = st.empty(), st.empty()
with table:
    show(decision.strategies(analysis, share_intervals=False), draft=True)
show(economics.frontier(analysis))

categories = decision.cost_categories(analysis)
if not findings.can_tailor:
    show(economics.increments(analysis))
    side_by_side(decision.mean_uncertainty(analysis), economics.plane(analysis))
    show(categories)
    st.stop()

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
with table:
    show(strategies)
with relearning.container(horizontal=True, vertical_alignment="center"):
    st.caption(f"The share's interval comes from {refits:,} relearned rules." * bool(refits), width="content")
    if refits < FULL_BOOTSTRAP:
        st.button(f"Run the full bootstrap ({FULL_BOOTSTRAP:,})", on_click=lambda: session().set(refits=FULL_BOOTSTRAP))

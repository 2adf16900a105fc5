"""Whom to treat, what that is worth, and what drives it."""

import streamlit as st

from ceitr_core.analysis import findings_of
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.reporting import sentences
from ceitr_core.reporting.formats import Units
from ceitr_core.reporting.glossary import explain
from ceitr_core.reporting.panels import decision, economics
from ceitr_core.settings import Settings
from ceitr_ui.display import notices, progress_bar, result, show, side_by_side
from ceitr_ui.frame import analysed
from ceitr_ui.session import session
from ceitr_ui.text import plain

FULL_BOOTSTRAP = 1000

findings = findings_of(analysed("Who to treat"))
headline, qualification = sentences.decision(findings)
with result("headline"):
    st.header(plain(headline), anchor=False, help=explain("Net benefit", "95% CI"))
    if qualification:
        st.markdown(plain(qualification))
notices(findings.warnings)

table, relearning = st.empty(), st.empty()
with table:
    show(decision.strategies(findings, Estimate(findings.comparison.treated_share)), draft=True)

categories = decision.cost_categories(findings.cohort, Units.of(findings.settings))
if not findings.can_tailor:
    show(economics.increments(findings))
    side_by_side(decision.mean_uncertainty(findings), economics.plane(findings))
    show(categories)
    st.stop()

side_by_side(decision.mean_uncertainty(findings), decision.gain_uncertainty(findings))
with progress_bar() as progress:
    importance = findings.importance(progress)
show(decision.importance(findings, importance))
show(categories)

refits = findings.settings.refits
with relearning.container(horizontal=True, vertical_alignment="center"), progress_bar() as progress:
    if refits > Settings.refits:
        st.button("Cancel", on_click=lambda: session().set(refits=Settings.refits))
    share = findings.treated_share(progress)
with table:
    show(decision.strategies(findings, share))
with relearning.container(horizontal=True, vertical_alignment="center"):
    st.caption(f"The share's interval comes from {refits:,} relearned rules." * bool(refits), width="content")
    if refits < FULL_BOOTSTRAP:
        st.button(f"Run the full bootstrap ({FULL_BOOTSTRAP:,})", on_click=lambda: session().set(refits=FULL_BOOTSTRAP))

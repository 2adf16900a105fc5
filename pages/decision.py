"""Whom to treat, what that is worth, and what drives it."""

import streamlit as st

from ceitr_core.reporting.views import NAMED
from ceitr_core.settings import Settings
from ceitr_ui import widgets
from ceitr_ui.advice_card import advice_card
from ceitr_ui.display import progress_bar, show, side_by_side
from ceitr_ui.frame import analysed
from ceitr_ui.session import session

FULL_BOOTSTRAP = 1000

findings = analysed("Who to treat", advice_follows=True)
advice_card(findings)
show(NAMED["advice_groups"].of(findings))
with progress_bar() as progress:
    figures = [NAMED[name].of(findings, progress=progress) for name in ("plane", "importance")]
side_by_side(*figures)
means, relearning = st.empty(), st.empty()
with means:
    show(NAMED["strategies"].of(findings, share_intervals=False), draft=True)
show(NAMED["observed_means"].of(findings))
show(NAMED["cost_categories"].of(findings))
if not findings.can_tailor:
    st.stop()

refits = findings.settings.refits
with relearning.container(), progress_bar() as progress:
    if refits > Settings.refits:
        with (cancel := st.empty()):
            widgets.button("Cancel", lambda: session().unset("refits"), name="cancel the bootstrap")
    strategies = NAMED["strategies"].of(findings, progress=progress)
    if refits > Settings.refits:
        cancel.empty()
with means:
    show(strategies)
with relearning.container(horizontal=True, vertical_alignment="center"):
    if refits:
        source = "posterior draws" if findings.settings.guided else "relearned rules"
        st.caption(f"The treated proportion's interval comes from {refits:,} {source}.", width="content")
    if refits < FULL_BOOTSTRAP:
        widgets.button(f"Run the full bootstrap ({FULL_BOOTSTRAP:,})", lambda: session().set(refits=FULL_BOOTSTRAP))

"""Whom to treat and what that is worth; and then the paper's results for the full rule."""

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
show(NAMED["review_groups"].of(findings))
if findings.decision.shows_groups:
    show(NAMED["groups"].of(findings), with_figure=False)
side_by_side(NAMED["plane"].of(findings), NAMED["criteria_lengths"].of(findings))
show(NAMED["observed_means"].of(findings))
show(NAMED["cost_categories"].of(findings))
show(NAMED["breakdown"].of(findings))
if not findings.can_tailor:
    show(NAMED["strategies"].of(findings))
    st.stop()

with st.container(key="paper", gap="xsmall"):
    st.subheader("The paper's three results", anchor=False, divider="gray")
    st.caption("They are for the full rule, which weighs every characteristic. It is a yardstick, not the advice.")
share, ranked = st.columns(2, gap="medium")
treated, means, relearning = share.empty(), st.empty(), st.empty()
with progress_bar() as progress:
    importance = NAMED["importance"].of(findings, progress=progress)
with ranked:
    show(importance)
for place, name in ((treated, "treated_proportion"), (means, "strategies")):
    with place:
        show(NAMED[name].of(findings, share_intervals=False), draft=True)

refits = findings.settings.refits
with relearning.container(), progress_bar() as progress:
    if refits > Settings.refits:
        with (cancel := st.empty()):
            widgets.button("Cancel", lambda: session().unset("refits"), name="cancel the bootstrap")
    with_intervals = [NAMED[name].of(findings, progress=progress) for name in ("treated_proportion", "strategies")]
    if refits > Settings.refits:
        cancel.empty()
for place, panel in zip((treated, means), with_intervals, strict=True):
    with place:
        show(panel)
with relearning.container(horizontal=True, vertical_alignment="center"):
    if refits:
        source = "posterior draws" if findings.settings.guided else "relearned rules"
        st.caption(f"The treated proportion's interval comes from {refits:,} {source}.", width="content")
    if refits < FULL_BOOTSTRAP:
        widgets.button(f"Run the full bootstrap ({FULL_BOOTSTRAP:,})", lambda: session().set(refits=FULL_BOOTSTRAP))

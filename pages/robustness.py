"""Whether the result can be trusted."""

from functools import partial

import streamlit as st

from ceitr_core.reporting.panels import agreement, alternatives, assumptions, lifetime, robustness
from ceitr_ui import widgets
from ceitr_ui.display import notices, progress_bar, show, show_as_they_come, side_by_side
from ceitr_ui.frame import analysed

findings = analysed("Robustness")
sections = ["Data checks", *["Past follow-up"] * bool(findings.lifetime), "Assumptions", "Other settings"]
section = widgets.section("Robustness", [*sections, *["Other methods"] * findings.can_tailor])

if section == "Data checks":
    notices(findings.warnings, fold_minor=False)
    show(agreement.does_it_agree(findings))
    show(agreement.who_is_missing(findings))
    side_by_side(*robustness.data_checks(findings))
elif section == "Assumptions":
    side_by_side(*(assumptions.not_at_random(findings, outcome) for outcome in ("effect", "cost")))
    if findings.departures() is None:
        st.markdown("Nothing went unobserved, so the result assumes nothing about those who left.")
    if (hidden := assumptions.confounding(findings)) is None:
        st.markdown("The chance of each arm is known, so there is no hidden confounding to fear.")
    show(hidden)
else:
    if section == "Past follow-up":
        show(lifetime.projection(findings))
        show(lifetime.fits(findings))
    try_each, panel = {
        "Past follow-up": (findings.other_distributions, alternatives.other_distributions),
        "Other settings": (findings.other_settings, alternatives.other_settings),
        "Other methods": (findings.other_methods, alternatives.other_methods),
    }[section]
    table = st.empty()
    with progress_bar() as progress:
        show_as_they_come(try_each(progress), partial(panel, findings), table)

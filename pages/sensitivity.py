"""What would change the decision, and whether the data can bear it."""

import streamlit as st

from ceitr_core.reporting.views import ASSUMPTIONS, CHECKS, EXTRAPOLATION, METHODS, NAMED, SENSITIVITY
from ceitr_core.sensitivity.not_at_random import departures
from ceitr_ui import widgets
from ceitr_ui.display import notices, progress_bar, show, show_section
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.scenario_form import scenario_form
from ceitr_ui.session import session

findings = analysed("What would change the decision?")
cohort = findings.cohort
sections = [SENSITIVITY, *([EXTRAPOLATION] if findings.lifetime else []), ASSUMPTIONS, CHECKS, METHODS]
section = widgets.section("Sensitivity", sections)

with refusals():
    if section == SENSITIVITY:
        one_way = st.container()
        st.subheader("Scenarios", anchor=False)
        scenario_form(cohort)
        with progress_bar() as progress:
            show(NAMED["scenarios"].of(findings, pinned=session().pinned or None, progress=progress))
        with one_way, progress_bar() as progress:
            show(NAMED["tornado"].of(findings, progress=progress))
    elif section == METHODS:
        from ceitr_ui.simulation_form import simulation_form  # few users need the simulations loaded

        if (
            widgets.buttons(
                "Compare the methods on", *widgets.choice("simulation data"), ["These data", "Simulated cohorts"]
            )
            == "These data"
        ):
            show_section(findings, section)
        else:
            simulation_form()
    else:
        if section == CHECKS:
            notices(findings.warnings, cohort, expanded=True)
        show_section(findings, section)
        if section == ASSUMPTIONS and departures(findings) is None:
            st.markdown("No outcome is missing or censored, so the result assumes nothing about missing data.")

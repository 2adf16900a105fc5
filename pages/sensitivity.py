"""What would change the decision, and whether the data can bear it."""

import streamlit as st

from ceitr_core.reporting.views import ASSUMPTIONS, CHECKS, EXTRAPOLATION, INPUTS, METHODS, NAMED, SENSITIVITY
from ceitr_core.results.inputs import inputs_table
from ceitr_core.sensitivity.not_at_random import departures
from ceitr_ui import widgets
from ceitr_ui.display import notices, progress_bar, show, show_section
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.scenario_form import scenario_form
from ceitr_ui.session import session

findings = analysed("What would change the decision?")
cohort = findings.cohort
has = {INPUTS: len(inputs_table(findings.decision)), EXTRAPOLATION: findings.lifetime or cohort.progression}
sections = [each for each in (SENSITIVITY, INPUTS, EXTRAPOLATION, ASSUMPTIONS, CHECKS, METHODS) if has.get(each, True)]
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

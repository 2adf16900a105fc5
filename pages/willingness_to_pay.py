"""How the decision moves with willingness to pay, and with a budget."""

import streamlit as st

from ceitr_core.analysis import findings_of
from ceitr_core.policy.budget import allocate
from ceitr_core.reporting.formats import Units
from ceitr_core.reporting.panels import economics
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_ui import widgets
from ceitr_ui.display import download, progress_bar, result, show, side_by_side
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.report_choices import budget_form, wtp_range_form

findings = findings_of(analysed("Willingness to pay"))
units = Units.of(findings.settings)
section = widgets.section("Willingness to pay", ["Over a range", "Cost-effectiveness", "Budget"])

with refusals():
    if section == "Over a range":
        low, high = wtp_range_form(units)
        with progress_bar() as progress:
            sweep = findings.sweep(low, high, False, progress)
            left, right = st.columns(2, gap="medium")
            with (share := left.empty()):
                show(economics.share_curve(findings, sweep), draft=True)
            with right:
                show(economics.gain_curves(findings, sweep) if findings.can_tailor else None)
            side_by_side(economics.acceptability(findings, sweep), economics.value_of_information(findings, sweep))
            sweep = findings.sweep(low, high, True, progress)
        with share:
            show(economics.share_curve(findings, sweep))
    elif section == "Cost-effectiveness":
        show(economics.plane(findings))
        show(economics.increments(findings))
    else:
        allocation = allocate(findings.held_out, budget_form(units))
        show(economics.budget(findings, allocation))
        show(economics.budget_profile(findings, allocation))
        with result("budget-patients"):
            chosen = as_csv(findings.by_patient(treated_within_budget=allocation.treated.astype(int)))
            download("The study's patients who are treated (CSV)", chosen, "budget_patients.csv")

"""How the decision moves with willingness to pay, and with a budget."""

import streamlit as st

from ceitr_core.reporting.panels import advice, budget, curves, economics
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.wording.formats import Units
from ceitr_ui import widgets
from ceitr_ui.display import download, progress_bar, result, show, side_by_side
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.report_choices import budget_form, population_form, wtp_range_form

findings = analysed("Willingness to pay")
units = Units.of(findings.settings)
section = widgets.section("Willingness to pay", ["Over a range", "Cost-effectiveness", "Budget"])

with refusals():
    if section == "Over a range":
        with st.container(horizontal=True):
            (low, high), population = wtp_range_form(units), population_form()
        with (meanwhile := st.empty()):
            show(advice.strategies(findings, checked=False), draft=True)
        with progress_bar() as progress:
            sweep = findings.sweep(low, high, share_intervals=False, progress=progress)
            meanwhile.empty()
            left, right = st.columns(2, gap="medium")
            with (share := left.empty()):
                show(curves.shares(findings, sweep), draft=True)
            with right:
                show(curves.gains(findings, sweep) if findings.can_tailor else None)
            with_rule = findings.can_tailor and widgets.switch(
                "Count the tailored rule as an option", *widgets.choice("with rule", False)
            )
            side_by_side(
                curves.acceptability(findings, sweep, with_rule),
                curves.value_of_information(findings, sweep, population, with_rule),
            )
            sweep = findings.sweep(low, high, progress=progress)
        with share:
            show(curves.shares(findings, sweep))
    elif section == "Cost-effectiveness":
        show(economics.plane(findings))
        show(economics.frontier(findings))
        show(economics.increments(findings))
    else:
        limit = budget_form(units)
        show(budget.purchases(findings, limit))
        show(budget.who_is_treated(findings, limit))
        with result("budget-patients"):
            chosen = as_csv(findings.patients_within(limit))
            download("The study's patients who are treated (CSV)", chosen, "budget_patients.csv")

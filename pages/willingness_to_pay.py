"""How the decision moves with willingness to pay, and with a budget."""

import streamlit as st

from ceitr_core.api import findings_of
from ceitr_core.reporting.panels import advice, budget, curves, economics
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.wording.formats import Units
from ceitr_ui import widgets
from ceitr_ui.display import download, progress_bar, result, show, side_by_side
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.report_choices import budget_form, population_form, wtp_range_form

analysis = analysed("Willingness to pay")
findings, units = findings_of(analysis), Units.of(analysis.settings)
section = widgets.section("Willingness to pay", ["Over a range", "Cost-effectiveness", "Budget"])

with refusals():
    if section == "Over a range":
        with st.container(horizontal=True):
            (low, high), population = wtp_range_form(units), population_form()
        with (meanwhile := st.empty()):
            show(advice.strategies(analysis, checked=False), draft=True)
        with progress_bar() as progress:
            sweep = analysis.sweep(low, high, share_intervals=False, progress=progress)
            meanwhile.empty()
            left, right = st.columns(2, gap="medium")
            with (share := left.empty()):
                show(curves.shares(analysis, sweep), draft=True)
            with right:
                show(curves.gains(analysis, sweep) if findings.can_tailor else None)
            with_rule = findings.can_tailor and widgets.switch(
                "Count the tailored rule as an option", *widgets.choice("with rule", False)
            )
            side_by_side(
                curves.acceptability(analysis, sweep, with_rule),
                curves.value_of_information(analysis, sweep, population, with_rule),
            )
            sweep = analysis.sweep(low, high, progress=progress)
        with share:
            show(curves.shares(analysis, sweep))
    elif section == "Cost-effectiveness":
        show(economics.plane(analysis))
        show(economics.frontier(analysis))
        show(economics.increments(analysis))
    else:
        limit = budget_form(units)
        show(budget.purchases(analysis, limit))
        show(budget.who_is_treated(analysis, limit))
        with result("budget-patients"):
            chosen = as_csv(findings.patients_within(limit))
            download("The study's patients who are treated (CSV)", chosen, "budget_patients.csv")

"""How the decision moves with willingness to pay, with the price, and with a budget."""

import streamlit as st

from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.reporting.views import BUDGET, CURVES, NAMED, PRICE
from ceitr_core.wording.formats import Units
from ceitr_ui import widgets
from ceitr_ui.display import download, progress_bar, result, show, show_section
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.report_choices import budget_form, population_form, wtp_range_form
from ceitr_ui.session import session

findings = analysed("Willingness to pay")
cohort, units = findings.cohort, Units.of(findings.settings)
section = widgets.section("Willingness to pay", [CURVES, PRICE, BUDGET])

with refusals():
    if section == CURVES:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            (low, high), population = wtp_range_form(units), population_form()
            with_rule = findings.can_tailor and widgets.switch(
                "Count the rule in the CEAC", *widgets.choice("with rule", False)
            )
        with progress_bar() as progress:
            options = {"low": low, "high": high, "population": population, "with_rule": with_rule, "progress": progress}
            findings.sweep(low, high, share_intervals=False, progress=progress)
            names = ("acceptability", "willingness_to_pay", "value_of_information", "gain_curves")
            places = [column.empty() for _ in range(2) for column in st.columns(2, gap="medium")]
            for name, place in zip(names, places, strict=True):
                with place:
                    show(NAMED[name].of(findings, share_intervals=False, **options), draft=name == "willingness_to_pay")
            with_bands = NAMED["willingness_to_pay"].of(findings, share_intervals=cohort.arm_count == 2, **options)
        with places[1]:
            show(with_bands)
    elif section == PRICE:
        show_section(
            findings, section, arm=cohort.arm_labels[min(session().choices.get("priced arm", 1), cohort.arm_count - 1)]
        )
    else:
        limit = budget_form(units)
        show_section(findings, section, budget=limit)
        with result("budget-patients"):
            chosen = as_csv(findings.patients_within(limit))
            download("The study's patients who are treated (CSV)", chosen, "budget_patients.csv")

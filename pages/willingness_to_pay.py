"""How the decision moves with willingness to pay, the price and a budget; and the funder's further questions."""

from functools import partial

import streamlit as st

from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.reporting.views import BUDGET, CURVES, IMPACT, NAMED, PRICE, TARGET, TRIAL
from ceitr_core.results.patients import within_budget
from ceitr_core.wording.formats import Units
from ceitr_ui import funder_forms, widgets
from ceitr_ui.criteria_form import offer_to_rewrite
from ceitr_ui.display import progress_bar, show, show_section, side_by_side
from ceitr_ui.downloads import download
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.report_choices import budget_form, patients_form, wtp_range_form, wtp_range_problem

findings = analysed("Willingness to pay")
cohort, units = findings.cohort, Units.of(findings.settings)
sections = [CURVES, PRICE, BUDGET, IMPACT, *[TARGET] * bool(cohort.covariates.names), TRIAL]
section = widgets.section("Willingness to pay", sections)

offer_to_rewrite(findings)
with refusals():
    if section == CURVES:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            low, high = wtp_range_form(units)
            patients_form()
        options = {"low": low, "high": high}
        if wtp_range_problem():
            st.warning(f"{wtp_range_problem()} The usual range is shown instead.")
        side_by_side(*(NAMED[name].of(findings, **options) for name in ("acceptability", "value_of_information")))
        show(NAMED["switches"].of(findings, **options))
        show(NAMED["thresholds"].of(findings))
        shares, gains = (column.empty() for column in st.columns(2, gap="medium"))
        with progress_bar() as progress:
            relearned = partial(NAMED["willingness_to_pay"].of, findings, progress=progress, **options)
            without_bands = relearned(share_intervals=False)
            with shares:
                show(without_bands, draft=True)
            with gains:
                show(NAMED["gain_curves"].of(findings, **options))
            with_bands = relearned()
        with shares:
            show(with_bands)
    elif section == PRICE:
        show_section(findings, section)
    elif section == TARGET:
        funder_forms.target_form(findings)
        show_section(findings, section)
    elif section in (IMPACT, TRIAL):
        if funder_forms.impact_form() if section == IMPACT else funder_forms.trial_form(findings):
            show_section(findings, section)
    elif limit := budget_form(units):
        show_section(findings, section, budget=limit)
        treated = partial(within_budget, findings, limit)
        download("The study's patients who are treated (CSV)", lambda: as_csv(treated()), "budget_patients.csv")

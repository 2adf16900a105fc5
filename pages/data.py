"""Upload a file, and check how it was understood."""

import streamlit as st

from ceitr_core.cohort.timeline import supported_horizon
from ceitr_core.common import ChoiceNeeded
from ceitr_core.files.table import quoted
from ceitr_core.reporting.panels import decision
from ceitr_core.wording import sentences
from ceitr_core.wording.names import Names
from ceitr_ui.confirmation import confirmation
from ceitr_ui.display import notices, result, show
from ceitr_ui.file_form import choose_file, reading_options, templates
from ceitr_ui.frame import begin
from ceitr_ui.navigation import page
from ceitr_ui.questions import ask
from ceitr_ui.role_form import role_form
from ceitr_ui.session import session
from ceitr_ui.text import in_app_terms, plain

PREVIEW_ROWS, PREVIEW_COLUMNS = 50, 100

loaded = begin("Data", is_data_page=True)
choose_file()
with st.expander("More files, sheets and text formats"):
    reading_options(loaded)
title, cohort = session().source.title, loaded.cohort
with st.container():
    with result("status"):
        if cohort is not None and not session().waiting:
            st.success(plain(f"{title}: {sentences.understood(cohort)}"))
            if session().confirmed:
                if names := cohort.covariates.names:
                    st.caption(plain(f"Covariates: {quoted(names, 30)}."))
                st.page_link(page("decision"), label="See who to treat", icon=":material/arrow_forward:")
        elif loaded.problem and not isinstance(loaded.problem, ChoiceNeeded) and not session().source.awaited:
            st.error(in_app_terms(loaded.problem))
    if isinstance(loaded.problem, ChoiceNeeded):
        ask(loaded.problem, loaded)
    if cohort is not None and not (session().confirmed or session().waiting) and confirmation(loaded, cohort):
        st.switch_page(page("decision"))
    notices(cohort.notices if cohort else (), cohort, expanded=True)

with st.container():
    if loaded.tables:
        st.subheader("Column roles", anchor=False, help="Guessed from names and values. Correct any that is wrong.")
        role_form(loaded)
with st.container():
    if cohort is not None:
        settings = session().settings
        years = None if settings.extrapolate else settings.horizon
        show(decision.arms(cohort, Names.of(cohort, settings), years or supported_horizon(cohort)))
        if cohort.left_out:
            with st.expander("Patients left out"):
                st.dataframe([{"Id": patient, "Reason": reason} for patient, reason in cohort.left_out])
with result("preview"):
    for table in loaded.tables:
        st.subheader(plain(f"First rows of {table.name}"), anchor=False)
        st.dataframe(table.preview(PREVIEW_ROWS, PREVIEW_COLUMNS), height=230)

with st.expander("Templates"):
    templates()

"""What every page begins with."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from ceitr_core.api.analysis import findings_of
from ceitr_core.common import ChoiceNeeded, InputError
from ceitr_core.reporting.panels.panel import context
from ceitr_core.results.findings import Findings
from ceitr_core.wording import headline
from ceitr_ui.analyses import current_analysis
from ceitr_ui.change_notices import change_notices
from ceitr_ui.closed_tabs import kept_for
from ceitr_ui.confirmation import confirmation
from ceitr_ui.display import result, waiting
from ceitr_ui.inputs_form import inputs_form
from ceitr_ui.loading import Loaded, load
from ceitr_ui.navigation import ensure_navigation, page
from ceitr_ui.questions import ask
from ceitr_ui.session import ON_SUCCESSOR, loaded_work, session, working_on
from ceitr_ui.sidebar import sidebar
from ceitr_ui.successor import load_latest
from ceitr_ui.text import in_app_terms, plain
from ceitr_ui.user_input import act_on_input


def begin(title: str, is_data_page: bool = False) -> Loaded:
    ensure_navigation()
    act_on_input()
    st.title(title, anchor=False)
    work = loaded_work()
    if work.page != title:
        work.page, work.visit, work.dropped = title, {}, work.dropped if work.kept_from else ()
    ON_SUCCESSOR.set(is_data_page)
    with waiting("Reading the data"):
        loaded = load_latest()
    if work.expired:
        st.warning(
            f"Your data were freed, which happens {kept_for()} after a tab closes or when the app stops. This page "
            "shows a sample. Upload your file again."
        )
    with working_on(work):
        sidebar(load(work))
    session().context = ""
    with st.container():
        change_notices(loaded)
    return loaded


@contextmanager
def refusals() -> Iterator[None]:
    """Show bad input as a message, and go on with the page."""
    try:
        yield
    except InputError as error:
        st.error(in_app_terms(error))
    except MemoryError:
        st.error("This computer ran out of memory. Choose a wider partition, or fewer trees.")


def _withheld(findings: Findings) -> None:
    with result("headline"):
        heading, reason = headline.decision(findings)
        st.header(plain(heading), anchor=False)
        st.markdown(in_app_terms(reason))
    st.stop()


def analysed(title: str, advice_follows: bool = False) -> Findings:
    """Begin a page that shows results. It ends here if the data or the settings allow none."""
    loaded = begin(title)
    if loaded.cohort is None:
        st.warning(f"{plain(session().source.title)} is not ready. {in_app_terms(loaded.problem)}")
        st.page_link(page("data"), label="Settle it on the Data page", icon=":material/arrow_forward:")
        st.stop()
    if not session().confirmed:
        if confirmation(loaded, loaded.cohort):
            st.rerun()
        st.page_link(page("data"), label="Correct it on the Data page", icon=":material/arrow_forward:")
        st.stop()
    inputs_form(loaded.cohort)
    with refusals():
        try:
            findings = findings_of(current_analysis(loaded.cohort))
        except ChoiceNeeded as question:
            ask(question, loaded)
            st.stop()
        session().context = f"{session().source.title} · {context(findings)}"
        with result("context"):
            st.caption(plain(f"{session().source.title} · {context(findings, priced=not advice_follows)}"))
        if findings.decision.withheld:
            _withheld(findings)
        return findings
    st.stop()

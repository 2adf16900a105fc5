"""What every page begins with."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from ceitr_core.analysis import Analysis
from ceitr_core.common import InputError
from ceitr_core.reporting.formats import Units, duration
from ceitr_ui.analyses import current_analysis
from ceitr_ui.confirmation import confirmation
from ceitr_ui.display import result
from ceitr_ui.loading import Loaded, load
from ceitr_ui.navigation import ensure_navigation, page
from ceitr_ui.session import session
from ceitr_ui.sidebar import sidebar
from ceitr_ui.text import in_app_terms, plain


def begin(title: str) -> Loaded:
    ensure_navigation()
    st.title(title, anchor=False)
    with st.empty(), st.spinner("Reading the data…"):
        loaded = load()
    sidebar(loaded.cohort)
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


def analysed(title: str) -> Analysis:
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
    with refusals():
        analysis = current_analysis(loaded.cohort)
        with result("context"):
            st.caption(plain(_context(analysis)))
        return analysis
    st.stop()


def _context(analysis: Analysis) -> str:
    """What produced the results below it, for an audience that cannot see the sidebar."""
    settings = analysis.settings
    rates = f"{100 * settings.discount_cost:g}% and {100 * settings.discount_effect:g}%"
    parts = [
        session().source.title,
        f"{len(analysis.cohort):,} patients",
        Units.of(settings).price(settings.wtp),
        settings.horizon and f"over {duration(settings.horizon)}",
        (settings.discount_cost or settings.discount_effect) and f"costs and effects discounted at {rates}",
        settings.method + " as published" * settings.as_published,
    ]
    return " · ".join(str(part) for part in parts if part)

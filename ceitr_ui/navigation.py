"""The pages and their frame."""

from pathlib import Path

import streamlit as st

from ceitr_core.locations import APP_FOLDER
from ceitr_core.reporting.figures.style import FIGURE_DOWNLOADS
from ceitr_ui.closed_tabs import cookie_script

PAGES = {
    "data": "Data",
    "decision": "Decision",
    "who_benefits": "Who benefits",
    "willingness_to_pay": "Willingness to pay",
    "sensitivity": "Sensitivity",
    "report": "Report",
}
# Drawn here, because a named icon would be fetched from another host.
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    '<circle cx="8" cy="8" r="8" fill="#2B83C6"/><path d="M8 8V0a8 8 0 0 1 8 8z" fill="#E08A00"/></svg>'
)


def _script(name: str) -> Path:
    return APP_FOLDER / "pages" / f"{name}.py"


def page(name: str) -> st.Page:
    home = name == "decision"
    return st.Page(_script(name), title=PAGES[name], url_path="home" if home else name, default=home)


def navigation() -> st.Page:
    """Set up the frame, and return the page that was asked for."""
    st.session_state["navigation"] = True
    alias = st.Page(_script("decision"), title="Decision", visibility="hidden")  # the default page has only "/"
    current = st.navigation([*map(page, PAGES), alias], position="top")
    st.set_page_config(f"{current.title} · CEITR", _ICON, layout="wide")
    st.html(Path(__file__).with_name("style.css"))
    with st.container(key="hidden-scripts"):
        scripts = (path.read_text("utf-8") for path in (FIGURE_DOWNLOADS, Path(__file__).with_name("clicks.js")))
        st.html(f"<script>{''.join(scripts)}{cookie_script()}</script>", unsafe_allow_javascript=True)
    return current


def ensure_navigation() -> None:
    """A freshly started server runs a page without app.py, until `st.navigation` has been called once."""
    if "navigation" not in st.session_state:
        navigation()
        st.rerun()

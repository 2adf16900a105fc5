"""Showing panels, warnings and progress."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Notice, Progress, counted
from ceitr_core.reporting import views
from ceitr_core.reporting.figures.style import PLOT_CONFIG
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.results.findings import Findings
from ceitr_core.wording.glossary import explain
from ceitr_core.wording.names import Names
from ceitr_core.wording.warnings import limits
from ceitr_ui.downloads import figure_downloads
from ceitr_ui.session import session
from ceitr_ui.text import in_app_terms, plain

_SECONDS_BETWEEN_UPDATES = 0.1
_WIDE = (
    "survival_by_advice",
    "projection",
    "progression_free",
    "evppi",
    "criteria",
    "criteria_lengths",
    "baseline_risk",
    "classes",
)


def result(name: str) -> DeltaGenerator:
    """A container whose content is hidden as soon as it is out of date (style.css)."""
    return st.container(key=f"result-{name}", gap="xsmall")


def show(panel: Panel | None, draft: int = 0, with_figure: bool = True) -> None:
    """A `draft` will be replaced in the same run, so each is numbered, to have keys of its own."""
    if panel is None:
        return
    name = f"{panel.name}-draft-{draft:d}" if draft else panel.name
    with result(name):
        st.subheader(plain(panel.title), anchor=False, help=explain(*panel.terms) or None)
        if panel.lead:
            st.markdown(plain(panel.lead))
        if with_figure and panel.figure is not None:
            figure(panel, name)
        if panel.table is not None:
            table(panel.table)
        if panel.note:
            st.caption(in_app_terms(panel.note))
        if panel.verdict:
            st.markdown(plain(panel.verdict))


def table(cells: pd.DataFrame) -> None:
    st.table(cells.map(plain).rename(columns=plain), border="horizontal", hide_index=True)


def figure(panel: Panel, key: str) -> None:
    st.plotly_chart(panel.figure, key=f"figure-{key}", config=PLOT_CONFIG, alt=panel.title)
    figure_downloads(panel, key)


def _one_by_one(panels: Iterable[Panel]) -> Iterator[Panel]:
    remaining = iter(panels)
    while True:
        with waiting():
            panel = next(remaining, None)
        if panel is None:
            return
        yield panel


def show_all(panels: Iterable[Panel]) -> None:
    """Each as soon as it is ready. Figures with no table go two abreast."""
    beside = None
    for panel in _one_by_one(panels):
        if panel.draw is None or panel.table is not None or panel.name in _WIDE:
            show(panel)
            beside = None
            continue
        place, beside = (beside, None) if beside else st.columns(2, gap="medium")
        with place:
            show(panel)


def show_section(findings: Findings, title: str, **options: Any) -> None:
    with progress_bar() as progress:
        show_all(views.section(findings, title, progress=progress, **options))


def side_by_side(*panels: Panel | None, across: int = 2) -> None:
    present = [panel for panel in panels if panel is not None]
    for start in range(0, len(present), across):
        for column, panel in zip(st.columns(across, gap="medium"), present[start : start + across], strict=False):
            with column:
                show(panel)


def _in_words(notice: Notice, cohort: Cohort | None) -> str:
    return in_app_terms(Names.of(cohort, session().settings).relabelled(notice.text) if cohort else notice.text)


def limits_of_evidence(found: Sequence[Notice], cohort: Cohort) -> None:
    if shown := limits(found):
        with result("warning"):
            st.warning("\n".join(f"{'- ' * (len(shown) > 1)}{_in_words(notice, cohort)}" for notice in shown))


def notices(
    found: Sequence[Notice], cohort: Cohort | None = None, name: str = "notices", expanded: bool = False
) -> None:
    """Folded into one line."""
    with result(name):
        if found:
            with st.expander(f"{counted(len(found), 'note')} on the data and the analysis", expanded=expanded):
                st.markdown("\n".join(f"- {_in_words(notice, cohort)}" for notice in found))


@contextmanager
def waiting(step: str = "Computing") -> Iterator[None]:
    """A spinner, if work that reports no progress lasts over half a second. Nothing may be drawn inside it."""
    with st.empty(), st.spinner(f"{step}…"):
        yield


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Streamlit raises from an update if the user has since changed anything, which cancels the work."""
    bar, updated = st.empty(), time.monotonic()

    def update(fraction: float, step: str) -> None:
        nonlocal updated
        if fraction == 0 or time.monotonic() - updated > _SECONDS_BETWEEN_UPDATES:
            updated = time.monotonic()
            bar.progress(min(fraction, 1.0), f"{step}…")

    try:
        yield update
    except Exception:  # not Streamlit's own signals, after which nothing may be drawn
        bar.empty()
        raise
    bar.empty()

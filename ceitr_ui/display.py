"""Showing panels, warnings and progress."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from ceitr_core.common import Notice, Progress, counted
from ceitr_core.reporting.figures.style import PLOT_CONFIG, download_buttons
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.wording.glossary import explain
from ceitr_ui.session import session
from ceitr_ui.text import in_app_terms, plain

_SECONDS_BETWEEN_UPDATES = 0.1
_MINOR = {
    *("sheet_chosen", "encoding_assumed", "inclusive_dates", "visit_order", "constant_covariate"),
    *("missing_covariates", "propensity_clipped", "horizon_within_period", "width_unused", "rows_ignored"),
    *("imputations", "imputed_covariates", "baseline_added", "visit_window"),
    *("id_matched", "rows_filtered", "joined", "codes_blanked", "costs_added", "lower_is_better"),
    *("units_row", "totals_row", "merged_cells", "row_names", "declared_missing", "labelled_number"),
}


def result(name: str) -> DeltaGenerator:
    """A container whose content is hidden as soon as it is out of date (style.css)."""
    return st.container(key=f"result-{name}", gap="xsmall")


def show(panel: Panel | None, draft: int = 0) -> None:
    """A `draft` will be replaced in the same run, so each is numbered, to have keys of its own."""
    if panel is None:
        return
    name = panel.name + f"-draft-{draft:d}" * bool(draft)
    with result(name):
        st.subheader(plain(panel.title), anchor=False, help=explain(*panel.terms) or None)
        if panel.lead:
            st.markdown(plain(panel.lead))
        if panel.figure is not None:
            figure(panel, name)
        if panel.table is not None:
            table(panel.table)
        if panel.note:
            st.caption(in_app_terms(panel.note))
        if panel.verdict:
            st.markdown(f"**{plain(panel.verdict)}**")


def table(cells: pd.DataFrame) -> None:
    st.table(cells.map(plain).rename(columns=plain), border="horizontal", hide_index=True)


def figure(panel: Panel, key: str) -> None:
    st.html(download_buttons(panel.name, panel.title, session().context))
    st.plotly_chart(panel.figure, key=f"figure-{key}", config=PLOT_CONFIG, alt=panel.title)


def show_as_they_come(rows: Iterator[Any], panel: Callable[[list[Any], bool], Panel], place: DeltaGenerator) -> None:
    """`panel` takes the rows so far, and whether they are all."""
    so_far = []
    for row in rows:
        so_far.append(row)
        with place:
            show(panel(so_far, False), draft=len(so_far))
    with place:
        show(panel(so_far, True))


def side_by_side(*panels: Panel | None, across: int = 2) -> None:
    present = [panel for panel in panels if panel is not None]
    for start in range(0, len(present), across):
        for column, panel in zip(st.columns(across, gap="medium"), present[start : start + across], strict=False):
            with column:
                show(panel)


def notices(found: Sequence[Notice], fold_minor: bool = True, name: str = "notices") -> None:
    minor = [notice for notice in found if fold_minor and notice.code in _MINOR]
    with result(name):
        for notice in found:
            if notice not in minor:
                st.warning(in_app_terms(notice.text))
        if minor:
            with st.expander(f"{counted(len(minor), 'note')} on the data"):
                st.markdown("\n".join(f"- {in_app_terms(notice.text)}" for notice in minor))


def download(label: str, content: Any, name: str, **options: Any) -> None:
    st.download_button(label, content, name, on_click="ignore", icon=":material/download:", **options)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Streamlit raises from an update if the user has since changed anything, which cancels the work."""
    bar, updated = st.empty(), time.monotonic()

    def update(fraction: float, step: str) -> None:
        nonlocal updated
        if fraction == 0 or time.monotonic() - updated > _SECONDS_BETWEEN_UPDATES:
            updated = time.monotonic()
            bar.progress(min(fraction, 1.0), f"{step}…")

    yield update
    bar.empty()

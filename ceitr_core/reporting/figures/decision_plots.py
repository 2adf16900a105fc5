"""The paper's three results for the full rule."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names

_MOST_COVARIATES = 10


def _with_intervals(labels: Sequence[str], figures: Sequence[Estimate], across: str, **axis: Any) -> go.Figure:
    layout = {"xaxis": axis, "yaxis": style.rows(labels, 18), "margin": {"t": 10}}
    figure = style.figure(across, "", 110 + 36 * len(labels), **layout)
    middle, low, high = np.array([astuple(each) for each in figures], dtype=float).T
    marks = {
        "mode": "markers",
        "marker": {"size": 12, "color": style.BLUE},
        "hovertemplate": "%{x:,.3r}<extra></extra>",
    }
    return figure.add_scatter(x=middle, y=np.arange(len(labels)), error_x=style.whiskers(middle, low, high), **marks)


def shares(labels: Sequence[str], figures: Sequence[Estimate]) -> go.Figure:
    return _with_intervals(labels, figures, "Proportion of patients", range=[-0.02, 1.02], tickformat=".0%")


def mean_nmb(labels: Sequence[str], figures: Sequence[Estimate], units: Units) -> go.Figure:
    return _with_intervals(labels, figures, units.axis("Mean NMB per patient"))


def importance(table: pd.DataFrame, names: Names, units: Units) -> go.Figure:
    top = table[(np.arange(len(table)) < _MOST_COVARIATES) | table["in_criteria"]]
    rows = style.rows(list(np.where(top["in_criteria"], "★ ", "") + top["covariate"].map(names.column)))
    figure = style.figure(
        units.axis("NMB lost per patient"), "", style.rows_height(len(top)), yaxis=rows, margin={"t": 10}
    )
    figure.add_bar(
        x=top["estimate"],
        y=np.arange(len(top)),
        orientation="h",
        marker_color=style.faint(style.BLUE, 0.45),
        error_x=style.whiskers(top["estimate"], top["low"], top["high"]),
        hovertemplate="%{x:,.3r}<extra></extra>",
    )
    style.reference_line(figure, "x")
    return figure

"""The decision: its uncertainty, and what drives it."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import RULE, arms_in_order
from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names

_MOST_COVARIATES = 10


def mean_distributions(comparison: Options, names: Names, units: Units, with_rule: bool) -> go.Figure:
    across = units.axis("Mean NMB per patient")
    figure = style.figure(across, "Resamples", barmode="overlay", legend={"traceorder": "reversed"})
    edges = np.histogram_bin_edges(comparison.nmb[1:], 50)
    for strategy in [*comparison.arms, *[RULE] * with_rule]:
        counts = np.histogram(comparison.nmb[1:, strategy], edges)[0]
        style.bars_between(figure, edges, counts, style.COLOURS[strategy], names.strategies[strategy])
    return figure


def gain_distributions(comparison: Options, names: Names, units: Units) -> go.Figure:
    figure = style.figure(units.axis("The full rule's gain per patient"), "Draws", barmode="overlay")
    gains = comparison.nmb[1:, [RULE]] - comparison.nmb[1:]
    edges = np.histogram_bin_edges(gains, 50)
    for arm in arms_in_order(len(comparison.arms)):
        style.bars_between(figure, edges, np.histogram(gains[:, arm], edges)[0], style.COLOURS[arm], names.over(arm))
    style.reference_line(figure, "x")
    return figure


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

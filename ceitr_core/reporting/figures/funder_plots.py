"""The budget impact, and the value of further information."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Mapping, Sequence

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units


def budget_impact(totals: pd.DataFrame, looks: Mapping[str, tuple[str, str]], units: Units) -> go.Figure:
    """`looks` has each option's title and colour."""
    figure = style.figure(
        "Year", units.axis("Extra spending"), 300, xaxis={"dtick": 1, "showgrid": False}, showlegend=True
    )
    for option, own in totals.groupby("option", sort=False):
        title, colour = looks[str(option)]
        figure.add_bar(
            x=own["year"],
            y=own["cost"],
            name=style.plain(title, 40),
            marker_color=style.faint(colour, 0.55),
            error_y=style.whiskers(own["cost"], own["cost_low"], own["cost_high"], colour),
            hovertemplate="%{y:,.3r}<extra></extra>",
        )
    style.reference_line(figure, "y")
    return figure


def partial_information(titles: Sequence[str], worth: pd.Series, evpi: float, units: Units) -> go.Figure:
    layout = {"yaxis": style.rows(titles, 36), "xaxis": {"rangemode": "tozero"}, "showlegend": True}
    figure = style.figure(units.axis("Value per patient"), "", style.rows_height(len(titles)) + 30, **layout)
    bars = {"orientation": "h", "marker_color": style.BLUE, "hovertemplate": "%{x:,.3r}<extra></extra>"}
    figure.add_bar(x=worth, y=list(range(len(titles))), showlegend=False, **bars)
    line = {"color": style.GREY, "dash": "dot"}
    return figure.add_scatter(
        x=[evpi] * 2, y=[-0.5, len(titles) - 0.5], mode="lines", line=line, name="Everything (EVPI)"
    )


def further_trial(sizes: pd.DataFrame, units: Units) -> go.Figure:
    """Per patient; or, if the trial's costs are known, for all who would gain."""
    curves = {"evsi": ("Value of the trial (EVSI)", "solid"), "evpi": ("Perfect information (EVPI)", "dot")}
    up, layout = "Value per patient", {"rangemode": "tozero"}
    if "enbs" in sizes:
        curves = {
            "enbs": ("Net benefit (ENBS)", "solid"),
            "population_evsi": ("Value of the trial (EVSI)", "dot"),
            "trial_cost": ("Its cost", "dash"),
        }
        up = "In all"
    figure = style.figure("Patients in the further trial", units.axis(up), 320, xaxis={"tickformat": ","}, yaxis=layout)
    for (column, (name, dash)), colour in zip(curves.items(), (style.BLUE, style.GREY, style.ORANGE), strict=False):
        line = {"color": colour, "width": 3, "dash": dash}
        figure.add_scatter(x=sizes["patients"], y=sizes[column], name=name, mode="lines", line=line)
    if "enbs" in sizes:
        best, marker = sizes[sizes["best"]], {"color": style.BLUE, "size": 12}
        figure.add_scatter(x=best["patients"], y=best["enbs"], name="Best size", mode="markers", marker=marker)
        style.reference_line(figure, "y")
    return figure

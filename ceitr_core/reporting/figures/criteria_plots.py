"""The criteria's groups, and what their length buys."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names


def by_group(
    table: pd.DataFrame, ticks: Sequence[str], across: str, has_cut_off: bool, names: Names, units: Units
) -> go.Figure:
    """A bar for each group and arm, from `Analysis.groups`. One that is not advised for its group is faint."""
    groups = table.drop_duplicates("group")
    axis = {"tickvals": list(range(len(ticks))), "ticktext": list(ticks), "showgrid": False, "tickangle": 0}
    axis |= {"range": [-0.6, len(ticks) - 0.4], "tickfont": {"size": 12}}
    up = "Incremental NMB per patient" if names.several else names.benefit
    figure = style.figure(
        across, units.axis(up), 320, xaxis=axis, yaxis={"nticks": 7}, barmode="overlay", showlegend=True
    )
    arms, bars = range(1, len(names.keys)), []
    width = min(0.8, 0.15 * len(ticks) + 0.15) / len(arms)
    for arm in arms:
        own = table[table["arm"] == names.keys[arm]]
        places, advised = np.arange(len(own)) + (arm - (1 + len(arms)) / 2) * width, own["advised"] == own["arm"]
        other = style.faint(style.COLOURS[arm], 0.25) if names.several else style.COLOURS[0]
        for shown, colour, name in ((advised, style.COLOURS[arm], arm), (~advised, other, 0)):
            rows = own[shown]
            in_legend = not names.several or bool(name) == bool(advised.any())
            bar = {"x": places[shown], "y": rows["nmb"], "width": width, "marker": {"color": colour}}
            bar |= {"name": style.plain(names.decisions[arm if names.several else name]), "showlegend": in_legend}
            whiskers = style.whiskers(rows["nmb"], rows["nmb_low"], rows["nmb_high"])
            bars.append(bar | {"type": "bar", "error_y": whiskers, "hovertemplate": "%{y:,.3r}<extra></extra>"})
    figure.add_traces([bar for bar in bars if len(bar["x"])])
    style.reference_line(figure, "y")
    for last in (
        np.flatnonzero(groups["advised"].to_numpy()[1:] != groups["advised"].to_numpy()[:-1]) if has_cut_off else ()
    ):
        style.reference_line(figure, "x", last + 0.5, "dash")
        figure.add_annotation(x=last + 0.5, y=1, yref="paper", text="cut-off ", showarrow=False, xanchor="right")
    return figure


def by_length(table: pd.DataFrame) -> go.Figure:
    """From `Analysis.criteria_lengths`. The chosen length stands out."""
    axes = {"xaxis": {"dtick": 1, "showgrid": False}, "yaxis": {"range": [0, 1.1], "tickformat": ".0%", "dtick": 0.25}}
    figure = style.figure("Conditions", "Share of the full rule's gain", 280, margin={"t": 10}, **axes)
    colours = np.where(table["chosen"], style.BLUE, style.faint(style.BLUE, 0.3))
    labels = {"texttemplate": "%{y:.0%}", "textposition": "outside", "hoverinfo": "skip"}
    return figure.add_bar(x=table["conditions"], y=table["share_kept"], marker_color=colours, **labels)

"""The map of the advice's lead over two departures from missing at random."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units


def tipping_map(cells: pd.DataFrame, titles: tuple[str, str], units: Units) -> go.Figure:
    """Orange and blue meet sharply at zero, so that the line between them is where the decision tips."""
    grid = cells.pivot(columns="shift", index="shift_against", values="advice_lead")
    reach, below, above = float(cells["advice_lead"].abs().max()) or 1.0, style.ORANGE, style.BLUE
    figure = style.figure(*titles, 380, xaxis={"showgrid": False}, yaxis={"showgrid": False}, margin={"t": 10})
    return figure.add_heatmap(
        x=grid.columns,
        y=grid.index,
        z=grid.to_numpy(),
        hovertext=grid.map(lambda lead: style.plain(units.money(lead))).to_numpy(),
        hoverinfo="text",
        xgap=1,
        ygap=1,
        colorscale=[[0, below], [0.5, style.faint(below, 0.25)], [0.5, style.faint(above, 0.25)], [1, above]],
        zmin=-reach,
        zmax=reach,
        colorbar={"title": style.plain(units.axis("Lead in NMB"), 12), "thickness": 12},
    )

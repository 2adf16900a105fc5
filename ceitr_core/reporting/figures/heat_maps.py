"""Maps of a result over two inputs."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Callable

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units, percent


def _map(cells: pd.DataFrame, titles: tuple[str, str], write: Callable[[float], str], **scale: object) -> go.Figure:
    """`cells` has the columns across, up and value, in that order."""
    grid = cells.pivot(columns=cells.columns[0], index=cells.columns[1], values=cells.columns[2])
    figure = style.figure(*titles, 380, xaxis={"showgrid": False}, yaxis={"showgrid": False}, margin={"t": 10})
    notes = grid.map(lambda value: style.plain(write(value))).to_numpy()
    return figure.add_heatmap(
        x=grid.columns, y=grid.index, z=grid.to_numpy(), hovertext=notes, hoverinfo="text", xgap=1, ygap=1, **scale
    )


def _either_side(values: pd.Series, below: str, title: str) -> dict[str, object]:
    """A colour and blue, which meet sharply at zero, so that the line between them is where the sign changes."""
    reach = float(values.abs().max()) or 1.0
    steps = [[0, below], [0.5, style.faint(below, 0.25)], [0.5, style.faint(style.BLUE, 0.25)], [1, style.BLUE]]
    return {
        "colorscale": steps,
        "zmin": -reach,
        "zmax": reach,
        "colorbar": {"title": style.plain(title, 12), "thickness": 12},
    }


def price_map(cells: pd.DataFrame, column: str, arm: int, wtp: float, units: Units) -> go.Figure:
    titles = f"Willingness to pay ({units.currency} per {units.effect})", units.axis("Further one-off charge")
    cells = cells[["wtp", "extra_cost", column]]
    if column == "share":
        shades = [[0, style.faint(style.GREY)], [1, style.COLOURS[arm]]]
        figure = _map(cells, titles, percent, colorscale=shades, **style.TREATED_KEY)
    else:
        figure = _map(cells, titles, units.money, **_either_side(cells[column], style.GREY, units.axis("Gain")))
    here = {"symbol": "circle", "size": 13, "color": "white", "line": {"color": "black", "width": 2}}
    return figure.add_scatter(
        x=[wtp], y=[0], mode="markers", marker=here, hovertext="Now", hoverinfo="text", showlegend=False
    )


def tipping_map(cells: pd.DataFrame, titles: tuple[str, str], units: Units) -> go.Figure:
    scale = _either_side(cells["advice_lead"], style.ORANGE, units.axis("Lead in NMB"))
    return _map(cells[["shift", "shift_against", "advice_lead"]], titles, units.money, **scale)

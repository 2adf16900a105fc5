"""What if: maps over two inputs, and the tornado."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units, percent


def _map(cells: pd.DataFrame, titles: tuple[str, str], write: Callable[[float], str], **scale: object) -> go.Figure:
    """`cells` has the columns across, up and value, in that order."""
    grid = cells.pivot(columns=cells.columns[0], index=cells.columns[1], values=cells.columns[2])
    figure = style.figure(*titles, 380)
    notes = grid.map(lambda value: style.plain(write(value))).to_numpy()
    figure.add_heatmap(
        x=grid.columns, y=grid.index, z=grid.to_numpy(), hovertext=notes, hoverinfo="text", xgap=1, ygap=1, **scale
    )
    return figure.update_layout(margin_t=10).update_xaxes(showgrid=False).update_yaxes(showgrid=False)


def _either_side(values: pd.Series, below: str, above: str, title: str) -> dict[str, object]:
    """Two colours that meet sharply at zero, so that the line between them is where the sign changes."""
    reach = float(values.abs().max()) or 1.0
    steps = [[0, below], [0.5, style.faint(below, 0.25)], [0.5, style.faint(above, 0.25)], [1, above]]
    return {
        "colorscale": steps,
        "zmin": -reach,
        "zmax": reach,
        "colorbar": {"title": style.plain(title, 12), "thickness": 12},
    }


def price_map(cells: pd.DataFrame, column: str, arm: int, wtp: float, units: Units) -> go.Figure:
    titles = f"Willingness to pay ({units.currency} per {units.effect})", units.axis("Further one-off charge")
    write, scale = units.money, _either_side(cells[column], style.GREY, style.BLUE, units.axis("Gain"))
    if column == "share":
        bar = {"title": "Share", "tickformat": ".0%", "thickness": 12}
        scale = {
            "colorscale": [[0, style.faint(style.GREY)], [1, style.COLOURS[arm]]],
            "zmin": 0,
            "zmax": 1,
            "colorbar": bar,
        }
    figure = _map(cells[["wtp", "extra_cost", column]], titles, percent if column == "share" else write, **scale)
    here = {"symbol": "circle", "size": 13, "color": "white", "line": {"color": "black", "width": 2}}
    return figure.add_scatter(
        x=[wtp], y=[0], mode="markers", marker=here, hovertext="Now", hoverinfo="text", showlegend=False
    )


def tipping_map(cells: pd.DataFrame, titles: tuple[str, str], arms: tuple[int, int], units: Units) -> go.Figure:
    colours = style.COLOURS[arms[1]], style.COLOURS[arms[0]]
    scale = _either_side(cells["incremental_nmb"], *colours, units.axis("Extra net benefit"))
    return _map(cells[["shift", "shift_against", "incremental_nmb"]], titles, units.money, **scale)


def tornado(table: pd.DataFrame, labels: Sequence[str], titles: dict[str, str]) -> go.Figure:
    """A panel for each column of `titles`. `table` has the analysis itself first; `labels` go with its other inputs."""
    now, inputs = table.iloc[0], table.iloc[1:].groupby("input", sort=False)["value"]
    lowest, highest = (table.loc[rows].reset_index(drop=True) for rows in (inputs.idxmin(), inputs.idxmax()))
    swings = np.ptp(
        [lowest["incremental_nmb"], highest["incremental_nmb"], np.full(len(labels), now["incremental_nmb"])], axis=0
    )
    order = np.argsort(-swings, kind="stable")
    base = make_subplots(
        cols=len(titles), shared_yaxes=True, horizontal_spacing=0.05, figure=go.Figure(layout={"template": "none"})
    )
    figure = style.figure("", "", 150 + 46 * len(labels), base)
    ends = {"Lowest value tried": (lowest, style.faint(style.BLUE, 0.45)), "Highest": (highest, style.BLUE)}
    for place, (column, title) in enumerate(titles.items(), start=1):
        for name, (end, colour) in ends.items():
            values = end[column].to_numpy()[order]
            figure.add_bar(
                x=values - now[column],
                base=now[column],
                y=np.arange(len(values)),
                orientation="h",
                marker_color=colour,
                name=name,
                offsetgroup=name,
                showlegend=place == 1,
                customdata=values,
                hovertemplate="%{customdata:,.3r}<extra></extra>",
                row=1,
                col=place,
            )
        figure.add_vline(now[column], line={"color": style.GREY, "width": 1.5}, row=1, col=place)
        figure.update_xaxes(title=style.plain(title, 26), col=place)
    style.label_rows(figure, [labels[k] for k in order], 34)
    return figure.update_layout(barmode="group")

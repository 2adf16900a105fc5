"""The cost-effectiveness plane, and curves over willingness to pay.

`sweep` is the table of `Analysis.sweep`, and `curves` that of `Analysis.acceptability`.
"""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import Array
from ceitr_core.policy.frontier import efficient
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import REFERENCE, RULE
from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names

_MOST_POINTS = 2000


def _over_wtp(sweep: pd.DataFrame, wtp: float, units: Units, up: str, **layout: Any) -> go.Figure:
    across = f"Willingness to pay ({units.currency} per {units.effect})"
    figure = style.figure(across, up, hovermode="x unified", legend={"y": 1.1, "traceorder": "normal"}, **layout)
    if sweep["wtp"].min() <= wtp <= sweep["wtp"].max():
        style.reference_line(figure, "x", wtp, "dash")
        figure.add_annotation(x=wtp, y=1, yref="paper", text="as analysed", showarrow=False, yanchor="bottom")
    return figure


def _curve(sweep: pd.DataFrame, names: Names, strategy: int) -> pd.DataFrame:
    return sweep[sweep["strategy"].map(names.number) == strategy]


def _banded(figure: go.Figure, curve: pd.DataFrame, column: str, name: str, strategy: int, dash: str) -> None:
    low, high = curve[f"{column}_low"], curve[f"{column}_high"]
    style.line_with_band(figure, curve["wtp"], curve[column], low, high, name, style.COLOURS[strategy], dash=dash)


def share_curves(sweep: pd.DataFrame, advised: pd.DataFrame, wtp: float, names: Names, units: Units) -> go.Figure:
    """`advised` has the advice's `share` from each `wtp` on, as `sweep` has the full rule's."""
    up = "Proportion of patients" if names.several else "Treated proportion"
    figure = _over_wtp(sweep, wtp, units, up, yaxis={"range": [-0.02, 1.02], "tickformat": ".0%"}, showlegend=True)
    for strategy, name in (dict(enumerate(names.labels)) if names.several else {RULE: "The advice"}).items():
        curve, line = _curve(advised, names, strategy), {"color": style.COLOURS[strategy], "width": 3, "shape": "hv"}
        figure.add_scatter(x=curve["wtp"], y=curve["share"], name=style.plain(name), mode="lines", line=line)
        _banded(
            figure,
            _curve(sweep, names, strategy),
            "share",
            f"{name}, full rule" if names.several else "Full rule",
            strategy,
            "dot",
        )
    if names.several:
        figure.update_traces(showlegend=False, selector={"line_dash": "dot"})
    return figure


def gain_curves(sweep: pd.DataFrame, wtp: float, names: Names, units: Units) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, units.axis("The full rule's gain per patient"), showlegend=True)
    curve = _curve(sweep, names, RULE)
    _banded(figure, curve, "expected_gain", "Expected", RULE, "solid")
    line = {"color": style.GREY, "width": 2, "dash": "dot"}
    figure.add_scatter(x=curve["wtp"], y=curve["gain"], name="Held-out check", mode="lines", line=line)
    style.reference_line(figure, "y")
    return figure


def _legend(options: Options, option: int, names: Names) -> str:
    return style.plain(textwrap.shorten(names.title(options.strategies[option]), 45, placeholder="…"))


def acceptability(curves: pd.DataFrame, options: Options, names: Names, units: Units) -> go.Figure:
    """Dots mark the advice. `options` are all those of the curves; each has a gap where it is not an option."""
    chances = {"range": [-0.04, 1.04], "tickformat": ".0%"}
    figure = _over_wtp(curves, options.wtp, units, "Probability of being the best", yaxis=chances)
    for option, (colour, dash, _) in enumerate(style.looks(options)):
        curve = curves[curves["option"] == options.names[option]].set_index("wtp").reindex(curves["wtp"].unique())
        figure.add_scatter(
            x=curve.index,
            y=curve["probability"],
            name=_legend(options, option, names),
            mode="lines+markers",
            line={"color": colour, "width": 3, "dash": dash},
            marker={
                "size": 9 * curve["advised"].eq(True).astype(int),
                "color": colour,
                "opacity": 1,
                "line": {"width": 0},
            },
        )
    return figure


def value_of_information(curves: pd.DataFrame, wtp: float, units: Units) -> go.Figure:
    figure = _over_wtp(curves, wtp, units, units.axis("EVPI per patient"), yaxis={"rangemode": "tozero"})
    curve, line = curves.drop_duplicates("wtp"), {"color": style.BLUE, "width": 3}
    return figure.add_scatter(x=curve["wtp"], y=curve["evpi"], name="EVPI", mode="lines", line=line)


def _padded(values: Array) -> list[float]:
    room = 0.08 * np.ptp(values) or 1.0
    return [values.min() - room, values.max() + room]


def plane(options: Options, names: Names, units: Units) -> go.Figure:
    """Each option against the reference, with a cloud of its draws."""
    shown = slice(1 + _MOST_POINTS // len(options.names))
    effect, cost = ((means - means[:, [REFERENCE]])[shown] for means in (options.effect, options.cost))
    across, up = _padded(effect), _padded(cost)
    titles = f"Incremental {units.effects} per patient", units.axis("Incremental cost per patient")
    figure = style.figure(*titles, 420, xaxis={"range": across}, yaxis={"range": up})
    looks = [{"color": colour, "symbol": symbol} for colour, _, symbol in style.looks(options)]
    for option, look in enumerate(looks[1:], start=1):
        cloud = {"marker": look | {"size": 5, "opacity": 0.25}, "showlegend": False, "hoverinfo": "skip"}
        figure.add_scatter(x=effect[1:, option], y=cost[1:, option], mode="markers", **cloud)
    if len(looks) > 2:
        path, line = efficient(effect[0], cost[0])[0], {"color": style.GREY, "width": 2.5}
        figure.add_scatter(
            x=effect[0, path], y=cost[0, path], mode="lines", line=line, name="Frontier", legendrank=1001
        )
    for option, look in enumerate(looks):
        centre, name = look | {"size": 15, "line": {"color": "white", "width": 2}}, _legend(options, option, names)
        figure.add_scatter(x=effect[:1, option], y=cost[:1, option], mode="markers", marker=centre, name=name)
    figure.add_scatter(
        x=across,
        y=[options.wtp * x for x in across],
        mode="lines",
        line={"color": style.GREY, "dash": "dash", "width": 2},
        name=style.plain(units.price(options.wtp)),
        legendrank=1002,
    )
    style.reference_line(figure, "x")
    style.reference_line(figure, "y")
    return figure

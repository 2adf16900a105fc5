"""Survival curves: the fitted ones over the data, and those of the groups that a rule makes."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.reporting.figures import style
from ceitr_core.wording.names import Names

_PLOTS = {"survival": "survival", "hazard": "hazard a year", "log_cumulative": "log cumulative hazard"}


def fits(curves: pd.DataFrame, names: Names) -> go.Figure:
    """A row per arm: survival to the horizon, and the hazard and the log cumulative hazard to twice the follow-up."""
    inside = curves["survival"].where(curves["survival"].between(0, 1, inclusive="neither"))
    curves = curves.assign(log_cumulative=np.log(-np.log(inside)))
    arms, seen = len(names.keys), curves[curves["curve"] == "observed"]
    titles = [style.plain(f"{arm}: {what}", 24) for arm in names.arms for what in _PLOTS.values()]
    legend = {"y": 1, "yref": "container", "yanchor": "top"}
    figure = style.figure("", "", 150 + 240 * arms, legend=legend, margin={"t": 130})
    figure.set_subplots(arms, len(_PLOTS), subplot_titles=titles, vertical_spacing=0.32 / arms)
    looks = {
        name: (family.title, {"color": style.FIT_COLOURS[place], "width": 1.5, "dash": style.DASHES[place]})
        for place, (name, family) in enumerate(FAMILIES.items())
    }
    looks["used"] = "Extrapolation used", {"color": style.BLUE, "width": 4}
    traces = []
    for (key, name), curve in curves.groupby(["arm", "curve"], sort=False):
        arm = names.keys.index(key)
        title, line = looks.get(name, ("Observed", {"color": style.COLOURS[arm], "width": 4}))
        for column, measure in enumerate(_PLOTS):
            plot = arm * len(_PLOTS) + column + 1
            look = {"name": title, "legendgroup": title, "showlegend": plot == 1, "mode": "lines", "line": line}
            traces.append({"x": curve["years"], "y": curve[measure], "xaxis": f"x{plot}", "yaxis": f"y{plot}"} | look)
    figure.add_traces(traces)
    near = min(2 * seen["years"].max(), curves["years"].max())
    logs = [seen["log_cumulative"].min() - 0.3, seen["log_cumulative"].max() + 1.2]
    axes: list[tuple[dict, dict]] = [
        ({}, {"range": [0, 1.02], "tickformat": ".0%"}),
        ({"range": [0, near]}, {"range": [0, 2 * seen["hazard"].max()]}),
        ({"type": "log", "range": np.log10([near / 60, near]), "dtick": 1}, {"range": logs}),
    ]
    for column, (across, up) in enumerate(axes, start=1):
        figure.update_xaxes(style.AXIS | across, col=column).update_yaxes(style.AXIS | up, col=column)
    return figure.update_xaxes(title="Years", row=arms).update_annotations(font_size=14)


def by_group(curves: pd.DataFrame, groups: Mapping[int, str], arms: tuple[str, ...]) -> go.Figure:
    """A plot for each `advised` group, two to a row, with a curve for each `arm`."""
    shown = list(dict.fromkeys(curves["advised"]))
    rows, legend = -(-len(shown) // 2), {"y": 1, "yref": "container", "yanchor": "top", "traceorder": "normal"}
    figure = style.figure("", "", 130 + 250 * rows, legend=legend, margin={"t": 85})
    titles = [style.plain(groups[group], 40) for group in shown]
    figure.set_subplots(
        rows, min(len(shown), 2), subplot_titles=titles, shared_yaxes="all", vertical_spacing=0.3 / rows
    )
    for arm in curves["arm"].unique():
        own = curves[curves["arm"] == arm]
        for place, (group, curve) in enumerate(own.groupby("advised", sort=False)):
            first, plot = len(figure.data), shown.index(group) + 1
            band = curve["years"], curve["estimate"], curve["low"], curve["high"]
            style.line_with_band(figure, *band, arms[arm], style.COLOURS[arm], shape="hv", dash=style.DASHES[arm])
            for trace in figure.data[first:]:
                trace.update(xaxis=f"x{plot}", yaxis=f"y{plot}")
            figure.data[-1].update(showlegend=not place)
    figure.update_xaxes(style.AXIS).update_xaxes(title="Years", row=rows).update_annotations(font_size=14)
    return figure.update_yaxes(style.AXIS | {"tickformat": ".0%"}).update_yaxes(title="Proportion alive", col=1)

"""Checks on the data and the working models."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import Array
from ceitr_core.reporting.figures import style

_MOST_ROWS = 12


def arm_histogram(counts: pd.DataFrame, arms: tuple[str, ...], across: str, digits: str | None = None) -> go.Figure:
    figure = style.figure(
        across, "Patients", xaxis={"tickformat": digits}, barmode="stack" if len(arms) > 2 else "overlay"
    )
    edges = np.append(counts["low"], counts["high"].iloc[-1])
    for arm, name in enumerate(arms):
        style.bars_between(figure, edges, counts.iloc[:, 2 + arm], style.COLOURS[arm], name)
    return figure


def balance(table: pd.DataFrame, label: Callable[[str], str]) -> go.Figure:
    worst = table[["before", "after"]].abs().max(axis=1).sort_values(ascending=False, kind="stable")
    top = table.loc[worst.index[:_MOST_ROWS]]
    names = zip(top["covariate"].map(label), top["level"], strict=True)
    rows = style.rows([name if pd.isna(level) else f"{name}: {level}" for name, level in names], 28)
    height = max(340, style.rows_height(len(top)) - 60)
    figure = style.figure("Standardised difference between arms", "", height, yaxis=rows)
    figure.add_vrect(-0.1, 0.1, fillcolor=style.faint(style.GREY, 0.15), line_width=0)
    for column, colour, symbol in (("before", style.GREY, "circle-open"), ("after", style.BLUE, "circle")):
        marker = {"color": colour, "symbol": symbol, "size": 10, "line": {"width": 2, "color": colour}}
        figure.add_scatter(
            x=top[column],
            y=np.arange(len(top)),
            mode="markers",
            marker=marker,
            name=f"{column.capitalize()} weighting",
        )
    return figure


def survival(table: pd.DataFrame, arms: tuple[str, ...], times: Array) -> go.Figure:
    years, alive = {"tickvals": times, "tickformat": ".3~g"}, {"range": [0, 1.02], "tickformat": ".0%"}
    return arm_curves(table, arms, "Proportion alive", "hv", xaxis=years, yaxis=alive)


def arm_curves(table: pd.DataFrame, arms: tuple[str, ...], up: str, shape: str = "linear", **layout: Any) -> go.Figure:
    figure = style.figure("Years", up, legend={"traceorder": "grouped"}, yaxis_rangemode="tozero", **layout)
    for arm, curve in table.groupby("arm"):
        band = (curve["years"], curve["estimate"], curve["low"], curve["high"])
        style.line_with_band(figure, *band, arms[arm], style.COLOURS[arm], shape=shape, dash=style.DASHES[arm])
    return figure

"""One look for every figure, on light and dark backgrounds alike."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import html
import textwrap
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import OWN, RULE, SAVED
from ceitr_core.wording.formats import printable

# Blue, orange and grey stay distinct under every common colour blindness. Dashes and symbols help the rest.
BLUE, ORANGE, GREY = "#2B83C6", "#E08A00", "#8A8F98"
# By strategy: an arm has the colour of giving it to everyone, wherever it appears, and the rule comes last.
COLOURS = (GREY, ORANGE, "#009E73", "#CC79A7", "#8C62D6", "#D5432F", "#9A6B3F", "#9BB01E", BLUE)
DASHES = (
    "dot",
    "dash",
    "dashdot",
    "longdash",
    "longdashdot",
    "3px,2px",
    "10px,3px,3px,3px,3px,3px",
    "16px,4px",
    "solid",
)
SYMBOLS = ("square", "diamond", "triangle-up", "triangle-down", "star", "cross", "x", "pentagon", "circle")
FIT_COLOURS = (
    "#4FB3BF",
    "#C2528B",
    "#6FA830",
    "#A66DD4",
    "#B58B4C",
    "#E0604E",
    "#3D6B99",
    "#7A7A3A",
)  # survival distributions
TREAT_SCALE = [[0.0, "#6E747D"], [1.0, "#F5A623"]]
TREATED_KEY = {"zmin": 0, "zmax": 1, "colorbar": {"title": "Treated", "tickformat": ".0%", "thickness": 12}}

FIGURE_FORMATS = ("svg", "png")
FIGURE_DOWNLOADS = Path(__file__).with_name("downloads.js")
PLOT_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    "showSendToCloud": False,  # Plotly would otherwise offer to upload the figure
    "modeBarButtons": [["resetScale2d"]],
}


def plain(text: object, wrap: int | None = None) -> str:
    """Text that Plotly shows as it is: no tag, template or formula."""
    lines = textwrap.wrap(printable(text), wrap, max_lines=4, placeholder="…") if wrap else [printable(text)]
    return "<br>".join(html.escape(line, quote=False).replace("%{", "&#37;{").replace("$", "&#36;") for line in lines)


def looks(options: Options) -> list[tuple[str, str, str]]:
    """Each option's colour, dash and symbol. An arm's and the advice's are the same in every figure."""
    found = [(COLOURS[arm], DASHES[arm], SYMBOLS[arm]) for arm in options.arms]
    others = ((FIT_COLOURS[(k + 1) % 8], DASHES[2 + k % 6], SYMBOLS[7 - k % 4]) for k in count())
    learned = next((rule for rule in options.rules if rule.kind not in (OWN, SAVED)), None)
    advice = COLOURS[RULE], DASHES[RULE], SYMBOLS[RULE]
    return found + [advice if rule is learned else next(others) for rule in options.rules]


def faint(colour: str, opacity: float = 0.2) -> str:
    return f"rgba({', '.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))}, {opacity})"


AXIS = {
    "automargin": True,
    "gridcolor": faint(GREY),
    "zeroline": False,
    "tickfont": {"size": 13},
    "exponentformat": "B",
}


def figure(across: str, up: str, height: int = 340, **layout: Any) -> go.Figure:
    """An empty figure with these axis titles. `layout` is Plotly's, and adds to the usual look or overrides it.

    Give all the layout here: Plotly's later updates are slow.
    """
    usual: dict[str, Any] = {
        "template": "none",
        "height": height,
        "margin": {"l": 10, "r": 15, "t": 40, "b": 10},
        "font": {"size": 14},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"size": 14}},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "xaxis": AXIS | {"title": {"text": plain(across, 45), "font": {"size": 14}}},
        "yaxis": AXIS | {"title": {"text": plain(up, 26), "font": {"size": 14}}},
    }
    merged = {part: usual[part] | own for part, own in layout.items() if isinstance(usual.get(part), dict)}
    return go.Figure(layout=usual | layout | merged)


def titled(target: go.Figure, title: str, subtitle: str) -> go.Figure:
    """The figure to stand alone, away from the heading and the background of a page."""
    heading = {
        "text": plain(title),
        "subtitle": {"text": plain(subtitle, 100)},
        "x": 0.01,
        "y": 0.985,
        "yref": "container",
        "yanchor": "top",
        "automargin": True,
    }
    white = {"paper_bgcolor": "white", "plot_bgcolor": "white"}
    layout = target.layout
    return target.update_layout(title=heading, height=layout.height + 70, margin_t=layout.margin.t + 70, **white)


def download_buttons(name: str, title: str, subtitle: str, formats: Sequence[str] = FIGURE_FORMATS) -> str:
    """HTML for the buttons that `FIGURE_DOWNLOADS` brings to life."""
    words = {"name": name, "title": plain(title), "subtitle": plain(subtitle, 110)}
    data = " ".join(f'data-{key}="{html.escape(value)}"' for key, value in words.items())
    buttons = (f'<button data-format="{kind}" title="Download the figure">{kind.upper()}</button>' for kind in formats)
    return f'<div class="figure-downloads" {data}>{"".join(buttons)}</div>'


def reference_line(target: go.Figure, axis: str, at: float = 0.0, dash: str = "solid", panel: str = "") -> None:
    """Across the whole plot, at a value on the "x" or "y" axis. Plotly's own `add_vline` takes ten times as long."""
    other = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{other}0": 0, f"{other}1": 1}
    axes = {f"{axis}ref": axis + panel, f"{other}ref": f"{other}{panel} domain"}
    target.add_shape(type="line", line={"color": GREY, "width": 1.5, "dash": dash}, **ends, **axes)


def ticks(labels: Sequence[object], wrap: int) -> dict[str, Any]:
    """An axis that names the positions 0, 1, …, so that equal or numeric labels cannot merge or reorder."""
    names = [plain(label, wrap) for label in labels]
    return {"tickvals": list(range(len(labels))), "ticktext": names, "showgrid": False}


def rows(labels: Sequence[object], wrap: int = 24) -> dict[str, Any]:
    """A vertical axis that names rows 0, 1, … from the top."""
    return ticks(labels, wrap) | {"range": [len(labels) - 0.5, -0.5]}


def rows_height(count: int) -> int:
    return max(220, 130 + 30 * count)


def whiskers(estimate: Any, low: Any, high: Any, colour: str = BLUE) -> dict[str, Any]:
    return {
        "array": high - estimate,
        "arrayminus": estimate - low,
        "color": colour,
        "thickness": 1.5,
        "width": 3,
    }


def line_with_band(target: go.Figure, x: Any, y: Any, low: Any, high: Any, name: str, colour: str, **line: str) -> None:
    if low.notna().all():
        edge = {"width": 0, "shape": line.get("shape", "linear")}
        hidden = {
            "x": x,
            "mode": "lines",
            "line": edge,
            "hoverinfo": "skip",
            "showlegend": False,
            "legendgroup": name,
        }
        target.add_scatter(y=low, **hidden)
        target.add_scatter(y=high, fill="tonexty", fillcolor=faint(colour), **hidden)
    style = {"color": colour, "width": 3, **line}
    target.add_scatter(x=x, y=y, name=plain(name), legendgroup=name, mode="lines", line=style)


def bars_between(target: go.Figure, edges: Any, heights: Any, colour: Any, name: str) -> None:
    """A histogram from counts, so that no figure holds patients' own values."""
    width = edges[1:] - edges[:-1]
    target.add_bar(x=edges[:-1] + width / 2, y=heights, width=width, name=plain(name), marker_color=colour, opacity=0.7)

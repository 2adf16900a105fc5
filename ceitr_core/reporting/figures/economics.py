"""Cost-effectiveness views, and curves over willingness to pay."""

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.policy.strategies import RULE, STRATEGIES, TREAT_ALL, TREAT_NONE, Comparison
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.formats import STRATEGY_NAMES, STRATEGY_PHRASES, Units

_MOST_POINTS = 1000


def _over_wtp(sweep: pd.DataFrame, wtp: float, units: Units, up: str) -> go.Figure:
    figure = style.figure(f"Willingness to pay ({units.currency} per {units.effect})", up)
    if sweep["wtp"].min() <= wtp <= sweep["wtp"].max():
        figure.add_vline(wtp, line={"color": style.GREY, "dash": "dash", "width": 1.5})
        figure.add_annotation(x=wtp, y=1, yref="paper", text="current", showarrow=False, yanchor="bottom")
    return figure.update_layout(hovermode="x unified", legend_y=1.1)


def _banded(figure: go.Figure, sweep: pd.DataFrame, column: str, name: str, strategy: int) -> None:
    estimate, low, high = (sweep[f"{column}{suffix}"] for suffix in ("", "_low", "_high"))
    colour, dash = style.STRATEGY_COLOURS[strategy], style.STRATEGY_DASHES[strategy]
    style.line_with_band(figure, sweep["wtp"], estimate, low, high, name, colour, dash=dash)


def share_curve(sweep: pd.DataFrame, wtp: float, units: Units) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, "Share of patients treated")
    _banded(figure, sweep, "treated_share", STRATEGY_NAMES[RULE], RULE)
    return figure.update_yaxes(range=[-0.02, 1.02], tickformat=".0%").update_layout(showlegend=True)


def gain_curves(sweep: pd.DataFrame, wtp: float, units: Units) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, units.axis("The rule's gain per patient"))
    for uniform in (TREAT_ALL, TREAT_NONE):
        _banded(figure, sweep, f"gain_over_{STRATEGIES[uniform]}", f"Over {STRATEGY_PHRASES[uniform]}", uniform)
    style.zero_line(figure, "y")
    return figure.update_layout(legend_traceorder="grouped")


def acceptability(sweep: pd.DataFrame, wtp: float, units: Units) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, "Chance of being the best")
    for key, name, colour, dash in zip(
        STRATEGIES, STRATEGY_NAMES, style.STRATEGY_COLOURS, style.STRATEGY_DASHES, strict=True
    ):
        chance, best = sweep[f"chance_{key}"], sweep["frontier"] == key
        marker = {"size": [11 * int(on_frontier) for on_frontier in best], "color": colour, "opacity": 1}
        line = {"color": colour, "width": 3, "dash": dash}
        figure.add_scatter(x=sweep["wtp"], y=chance, name=name, mode="lines+markers", line=line, marker=marker)
    return figure.update_yaxes(range=[-0.04, 1.04], tickformat=".0%")


def value_of_information(sweep: pd.DataFrame, wtp: float, units: Units) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, units.axis("Value per patient"))
    figure.add_scatter(
        x=sweep["wtp"], y=sweep["evpi"], name="EVPI", mode="lines", line={"color": "#009E73", "width": 3}
    )
    return figure.update_yaxes(rangemode="tozero")


def plane(comparison: Comparison, units: Units) -> go.Figure:
    figure = style.figure(f"Extra {units.effects} per patient", units.axis("Extra cost per patient"), 400)
    effect, cost = ((m - m[:, [TREAT_NONE]])[: _MOST_POINTS + 1] for m in (comparison.effect, comparison.cost))
    for strategy, symbol in ((TREAT_ALL, "diamond"), (RULE, "circle")):
        cloud = {"color": style.STRATEGY_COLOURS[strategy], "symbol": symbol, "size": 5, "opacity": 0.3}
        figure.add_scatter(
            x=effect[1:, strategy],
            y=cost[1:, strategy],
            mode="markers",
            marker=cloud,
            showlegend=False,
            hoverinfo="skip",
        )
    for strategy, symbol in ((RULE, "circle"), (TREAT_ALL, "diamond"), (TREAT_NONE, "square")):
        centre = {
            "color": style.STRATEGY_COLOURS[strategy],
            "symbol": symbol,
            "size": 14,
            "line": {"color": "white", "width": 2},
        }
        figure.add_scatter(
            x=effect[:1, strategy],
            y=cost[:1, strategy],
            mode="markers",
            marker=centre,
            name=STRATEGY_NAMES[strategy],
        )
    across, up = ([m.min() - (pad := 0.08 * (m.max() - m.min()) or 1), m.max() + pad] for m in (effect, cost))
    line = {"color": style.GREY, "dash": "dash", "width": 2}
    figure.add_scatter(
        x=across,
        y=[comparison.wtp * x for x in across],
        mode="lines",
        line=line,
        name=style.plain(units.price(comparison.wtp)),
    )
    style.zero_line(figure, "x")
    style.zero_line(figure, "y")
    return figure.update_xaxes(range=across).update_yaxes(range=up)

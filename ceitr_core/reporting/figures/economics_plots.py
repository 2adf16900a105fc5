"""The cost-effectiveness plane, and curves over willingness to pay. `sweep` is the table of `Analysis.sweep`."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import Array
from ceitr_core.policy.frontier import efficient
from ceitr_core.policy.strategies import REFERENCE, RULE, Options, arms_in_order
from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names

_MOST_POINTS = 2000


def _over_wtp(sweep: pd.DataFrame, wtp: float, units: Units, up: str) -> go.Figure:
    figure = style.figure(f"Willingness to pay ({units.currency} per {units.effect})", up)
    if sweep["wtp"].min() <= wtp <= sweep["wtp"].max():
        style.reference_line(figure, "x", wtp, "dash")
        figure.add_annotation(x=wtp, y=1, yref="paper", text="as analysed", showarrow=False, yanchor="bottom")
    return figure.update_layout(hovermode="x unified", legend_y=1.1, legend_traceorder="normal")


def _curve(sweep: pd.DataFrame, names: Names, strategy: int) -> pd.DataFrame:
    return sweep[sweep["strategy"].map(names.number) == strategy]


def _banded(figure: go.Figure, curve: pd.DataFrame, column: str, band: str, name: str, strategy: int) -> None:
    """For the rule, dots mark where it is the advice."""
    colour, dash = style.COLOURS[strategy], style.DASHES[strategy]
    low, high = curve[f"{band}_low"].clip(upper=curve[column]), curve[f"{band}_high"].clip(lower=curve[column])
    style.line_with_band(figure, curve["wtp"], curve[column], low, high, name, colour, dash=dash)
    if strategy == RULE:
        advised, dots = curve[curve["best"]], {"color": colour, "size": 9}
        figure.add_scatter(
            x=advised["wtp"], y=advised[column], mode="markers", marker=dots, showlegend=False, hoverinfo="skip"
        )


def share_curves(sweep: pd.DataFrame, wtp: float, names: Names, units: Units) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, "Proportion of patients" if names.several else "Treated proportion")
    shown = dict(enumerate(names.labels)) if names.several else {RULE: "Full rule"}
    for strategy, name in shown.items():
        curve = _curve(sweep, names, strategy)
        if names.several:  # their bands would hide one another
            curve = curve.assign(share_low=np.nan, share_high=np.nan)
        _banded(figure, curve, "final_share", "share", name, strategy)
    return figure.update_yaxes(range=[-0.02, 1.02], tickformat=".0%").update_layout(showlegend=True)


def gain_curves(sweep: pd.DataFrame, wtp: float, names: Names, units: Units) -> go.Figure:
    figure, curve = _over_wtp(sweep, wtp, units, units.axis("The rule's gain per patient")), _curve(sweep, names, RULE)
    _banded(figure, curve, "expected_gain", "expected_gain", "Expected", RULE)
    line = {"color": style.GREY, "width": 2, "dash": "dot"}
    figure.add_scatter(x=curve["wtp"], y=curve["gain"], name="Held-out check", mode="lines", line=line)
    style.reference_line(figure, "y")
    return figure.update_layout(showlegend=True)


def acceptability(sweep: pd.DataFrame, wtp: float, names: Names, units: Units, with_rule: bool) -> go.Figure:
    figure = _over_wtp(sweep, wtp, units, "Probability of being the best")
    highest = sweep[sweep["strategy"] != "rule"].groupby("wtp")["nmb"].max()
    for strategy in [RULE] * with_rule + arms_in_order(len(names.labels)):
        curve, colour = _curve(sweep, names, strategy), style.COLOURS[strategy]
        marked = curve["best"] if with_rule else curve["nmb"] == curve["wtp"].map(highest)
        figure.add_scatter(
            x=curve["wtp"],
            y=curve["chance_with_rule" if with_rule else "chance"],
            name=style.plain(names.strategies[strategy]),
            mode="lines+markers",
            line={"color": colour, "width": 3, "dash": style.DASHES[strategy]},
            marker={"size": 10 * marked.astype(int), "color": colour, "opacity": 1, "line": {"width": 0}},
        )
    return figure.update_yaxes(range=[-0.04, 1.04], tickformat=".0%")


def value_of_information(sweep: pd.DataFrame, wtp: float, units: Units, with_rule: bool) -> go.Figure:
    figure, curve = _over_wtp(sweep, wtp, units, units.axis("EVPI per patient")), sweep.drop_duplicates("wtp")
    evpi, line = curve["evpi_with_rule" if with_rule else "evpi"], {"color": style.BLUE, "width": 3}
    figure.add_scatter(x=curve["wtp"], y=evpi, name="EVPI", mode="lines", line=line)
    return figure.update_yaxes(rangemode="tozero")


def _padded(values: Array) -> list[float]:
    room = 0.08 * np.ptp(values) or 1.0
    return [values.min() - room, values.max() + room]


def plane(comparison: Options, frontier: pd.DataFrame, names: Names, units: Units) -> go.Figure:
    """Each strategy of the `frontier` table against the reference, with a cloud of its resamples."""
    figure = style.figure(f"Incremental {units.effects} per patient", units.axis("Incremental cost per patient"), 420)
    strategies = frontier["strategy"].map(names.number)
    shown = slice(1 + _MOST_POINTS // len(comparison.arms))
    effect, cost = ((means - means[:, [REFERENCE]])[shown] for means in (comparison.effect, comparison.cost))

    def look(strategy: int) -> dict[str, str]:
        return {"color": style.COLOURS[strategy], "symbol": style.SYMBOLS[strategy]}

    for strategy in strategies[strategies != REFERENCE]:
        cloud = {"marker": look(strategy) | {"size": 5, "opacity": 0.25}, "showlegend": False, "hoverinfo": "skip"}
        figure.add_scatter(x=effect[1:, strategy], y=cost[1:, strategy], mode="markers", **cloud)
    if names.several:
        order = np.sort(strategies.to_numpy() % (len(comparison.arms) + 1))
        path = order[efficient(effect[0, order], cost[0, order])[0]]
        line = {"color": style.GREY, "width": 2.5}
        figure.add_scatter(
            x=effect[0, path], y=cost[0, path], mode="lines", line=line, name="Frontier", legendrank=1001
        )
    for strategy in sorted(strategies):
        centre = look(strategy) | {"size": 15, "line": {"color": "white", "width": 2}}
        name = style.plain(names.strategies[strategy])
        figure.add_scatter(x=effect[:1, strategy], y=cost[:1, strategy], mode="markers", marker=centre, name=name)

    across, up = (_padded(means[:, strategies]) for means in (effect, cost))
    figure.add_scatter(
        x=across,
        y=[comparison.wtp * x for x in across],
        mode="lines",
        line={"color": style.GREY, "dash": "dash", "width": 2},
        name=style.plain(units.price(comparison.wtp)),
        legendrank=1002,
    )
    style.reference_line(figure, "x")
    style.reference_line(figure, "y")
    return figure.update_xaxes(range=across).update_yaxes(range=up)

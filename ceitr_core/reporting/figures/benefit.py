"""Who benefits."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.common import Array
from ceitr_core.policy.short_rule import ShortRule
from ceitr_core.reporting import sentences
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.formats import Units, percent


def tree(rule: ShortRule, covariates: Covariates, units: Units) -> go.Figure:
    """Left to right, with a row per leaf, so that long names have room."""
    figure = style.figure("", "", max(160, 40 + 62 * len(rule.leaves)))
    everyone, depth = sum(leaf.patients for leaf in rule.leaves), max(len(leaf.path) for leaf in rule.leaves)
    step = 0.72 / max(depth, 1)

    def row_of(path: tuple[object, ...]) -> float:
        return float(np.mean([row for row, leaf in enumerate(rule.leaves) if leaf.path[: len(path)] == path]))

    line, label = {"color": style.GREY, "width": 2}, {"showarrow": False, "xanchor": "left", "align": "left"}
    for path in dict.fromkeys(leaf.path[: k + 1] for leaf in rule.leaves for k in range(len(leaf.path))):
        start, row = step * (len(path) - 1), row_of(path)
        end = 0.72 if any(leaf.path == path for leaf in rule.leaves) else start + step
        figure.add_scatter(
            x=[start, start, end], y=[row_of(path[:-1]), row, row], mode="lines", line=line, hoverinfo="skip"
        )
        text = style.plain(sentences.conditions(path[-1:], covariates)[0], 80 // depth)
        figure.add_annotation(x=start, y=row, text=text, yanchor="bottom", xshift=4, **label)
    for row, leaf in enumerate(rule.leaves):
        text = (
            f"<b>{'Treat' if leaf.treat else 'Do not treat'}</b>, {style.plain(percent(leaf.patients / everyone))}<br>"
            f"{style.plain(units.parts(leaf.benefit)[0])} each if treated"
        )
        colour = style.ARM_COLOURS[leaf.treat]
        box = {"bgcolor": style.faint(colour, 0.25), "bordercolor": colour, "borderpad": 5, "borderwidth": 2}
        figure.add_annotation(x=0.72, y=row, text=text, **label, **box)
    figure.update_xaxes(visible=False, range=[-0.01, 1], fixedrange=True)
    figure.update_yaxes(visible=False, range=[len(rule.leaves) - 0.5, -0.7], fixedrange=True)
    return figure.update_layout(showlegend=False, margin_t=5)


def decision_map(cells: pd.DataFrame, across: str, up: str, units: Units) -> go.Figure:
    figure = style.figure(across, up, 400)
    columns, rows = (list(cells[axis].cat.categories) for axis in ("across", "up"))
    notes = [
        f"{count:,} patients"
        + ("" if np.isnan(benefit) else f"<br>Predicted benefit {style.plain(units.money(benefit))}")
        for count, benefit in zip(cells["patients"], cells["benefit"], strict=True)
    ]
    labels = ["" if np.isnan(share) else style.plain(percent(share)) for share in cells["share"]]
    shape = (len(rows), len(columns))
    figure.add_heatmap(
        z=cells["share"].to_numpy().reshape(shape),
        text=np.reshape(labels, shape),
        texttemplate="%{text}",
        hovertext=np.reshape(notes, shape),
        hoverinfo="text",
        colorscale=style.TREAT_SCALE,
        colorbar={"title": "Treated", "tickformat": ".0%", "thickness": 12},
        zmin=0,
        zmax=1,
        xgap=2,
        ygap=2,
    )
    for update, names in ((figure.update_xaxes, columns), (figure.update_yaxes, rows)):
        update(
            tickvals=list(range(len(names))),
            ticktext=[style.plain(name, 16) for name in names],
            showgrid=False,
        )
    return figure.update_layout(margin_t=10)


def predicted_benefit(benefit: Array, units: Units) -> go.Figure:
    figure = style.figure(units.axis("Predicted extra net benefit of treating"), "Patients")
    width = max(benefit.max(), 0) / 30 - min(benefit.min(), 0) / 30 or 1.0
    bin_of = np.ceil(benefit / width).astype(int)  # zero is an edge, so that no bar holds both decisions
    edges = np.arange(bin_of.min() - 1, bin_of.max() + 1) * width
    for treat, name in enumerate(("Not treated", "Treated")):
        counts = np.bincount(bin_of[(benefit > 0) == treat] - bin_of.min(), minlength=len(edges) - 1)
        style.bars_between(figure, edges, counts, style.ARM_COLOURS[treat], name)
    style.zero_line(figure, "x")
    return figure


def realised_benefit(groups: pd.DataFrame, units: Units) -> go.Figure:
    figure = style.figure("Fifth of patients, by predicted benefit", units.axis("Extra net benefit of treating"))
    error = style.whiskers(groups["estimate"], groups["low"], groups["high"])
    points = {"x": groups["fifth"], "mode": "markers"}
    figure.add_scatter(
        y=groups["estimate"],
        error_y=error,
        name="Realised",
        marker={"color": style.BLUE, "size": 11},
        **points,
    )
    cross = {"color": style.GREY, "size": 11, "symbol": "x"}
    figure.add_scatter(y=groups["predicted"], name="Predicted", marker=cross, **points)
    style.zero_line(figure, "y")
    return figure.update_xaxes(
        tickvals=[1, 2, 3, 4, 5], ticktext=["lowest", "2nd", "3rd", "4th", "highest"], range=[0.5, 5.5]
    )


def subgroups(table: pd.DataFrame, units: Units) -> go.Figure:
    base = make_subplots(
        cols=2, shared_yaxes=True, horizontal_spacing=0.06, figure=go.Figure(layout={"template": "none"})
    )
    figure = style.figure("Share treated", "", style.rows_height(len(table)) + 20, base)
    panels = (("share", "share_low", "share_high", ".0%"), ("estimate", "low", "high", ",.3r"))
    for column, (estimate, low, high, digits) in enumerate(panels, start=1):
        figure.add_scatter(
            x=table[estimate],
            y=np.arange(len(table)),
            error_x=style.whiskers(table[estimate], table[low], table[high]),
            mode="markers",
            marker={"color": style.BLUE, "size": 11, "symbol": "square"},
            hovertemplate=f"%{{x:{digits}}}<extra></extra>",
            row=1,
            col=column,
        )
    style.zero_line(figure, "x", row=1, col=2)
    style.label_rows(
        figure,
        [f"{group} ({count:,})" for group, count in zip(table["group"], table["patients"], strict=True)],
    )
    figure.update_xaxes(range=[-0.04, 1.04], tickformat=".0%", col=1)
    figure.update_xaxes(title=style.plain(units.axis("Extra net benefit of treating"), 20), col=2)
    return figure.update_layout(showlegend=False, margin_t=10)

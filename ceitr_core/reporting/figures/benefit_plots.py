"""Who benefits."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.policy.baseline_risk import DEATH, ByRisk
from ceitr_core.reporting.figures import style
from ceitr_core.rules.certainty import TOO_CLOSE, class_names
from ceitr_core.wording.formats import Units, duration, percent
from ceitr_core.wording.names import Names
from ceitr_core.wording.sentences import capitalised

_STACKED: dict[str, Any] = {"barmode": "stack", "legend": {"traceorder": "normal"}}


def by_risk(found: ByRisk, years: float, names: Names, units: Units) -> go.Figure:
    across, digits = f"{capitalised(units.effects)} expected under '{names.labels[0]}'", None
    if found.measure == DEATH:
        across, digits = f"Risk of death within {duration(years)} under '{names.labels[0]}'", ".0%"
    figure = style.figure(across, units.axis(names.benefit), 400, xaxis={"tickformat": digits})
    for own, _, marker in _by_arm(found.table, names):
        label = names.label(own["arm"].iloc[0]) if names.several else ""
        curve, quarters = (own[own["kind"] == kind] for kind in ("expected", "held out"))
        in_focus = own["arm"].iloc[0] == names.keys[found.arm]  # more bands would hide one another
        low, high = (curve[end] if in_focus else np.nan * curve[end] for end in ("nmb_low", "nmb_high"))
        style.line_with_band(figure, curve["risk"], curve["nmb"], low, high, label or "Expected", marker["color"])
        if not in_focus:
            continue
        figure.add_scatter(
            x=quarters["risk"],
            y=quarters["nmb"],
            error_y=style.whiskers(quarters["nmb"], quarters["nmb_low"], quarters["nmb_high"], marker["color"]),
            name="Held out, by quarter of risk",
            mode="markers",
            marker=marker,
        )
    style.reference_line(figure, "y")
    if found.break_even is not None:
        style.reference_line(figure, "x", found.break_even, "dash")
        figure.add_annotation(x=found.break_even, y=1, yref="paper", text="break-even", showarrow=False, xanchor="left")
    return figure


def classes(table: pd.DataFrame, names: Names) -> go.Figure:
    """One bar, in which each clear class has its arm's colour."""
    hidden, calls = {"visible": False, "fixedrange": True}, list(class_names(names.keys))
    axes = {"xaxis": hidden | {"range": [0, 1]}, "yaxis": hidden}
    figure = style.figure("", "", 130 + 30 * names.several, **axes, **_STACKED)
    hatched = {
        "color": style.faint(style.GREY, 0.1),
        "pattern": {"shape": "/", "fgcolor": style.faint(style.GREY, 0.5)},
    }
    for name, share in zip(table["class"], table["share"], strict=True):
        figure.add_bar(
            x=[share],
            y=[0],
            orientation="h",
            name=style.plain(capitalised(names.called(name))),
            marker=hatched if name == calls[TOO_CLOSE] else {"color": style.COLOURS[calls.index(name)]},
            text=[style.plain(percent(share)) if share > 0.03 else ""],
            textposition="inside",
            insidetextanchor="middle",
            hoverinfo="name+text",
        )
    return figure


def decision_map(cells: pd.DataFrame, across: str, up: str, names: Names, units: Units) -> go.Figure:
    """Two arms are shaded by the treated proportion. With more, a cell has the colour of its commonest arm."""
    columns, rows = (list(cells[axis].cat.categories) for axis in ("across", "up"))
    axes = {"xaxis": style.ticks(columns, 16), "yaxis": style.ticks(rows, 16)}
    figure = style.figure(names.column(across), names.column(up), 400, **axes, margin={"t": 10})
    notes = [
        f"{count:,} patients"
        + ("" if np.isnan(benefit) else f"<br>Predicted benefit {style.plain(units.money(benefit))}")
        for count, benefit in zip(cells["patients"], cells["benefit"], strict=True)
    ]
    if names.several:
        shares = cells["arm_share"]
        z = cells["arm"].map(names.keys.index, na_action="ignore")
        count = len(names.labels)
        steps = [[(arm + end) / count, style.COLOURS[arm]] for arm in range(count) for end in (0, 1)]
        key = {"tickvals": list(range(count)), "ticktext": [style.plain(label, 14) for label in names.labels]}
        scale = {"colorscale": steps, "colorbar": key | {"thickness": 12}, "zmin": -0.5, "zmax": count - 0.5}
    else:
        shares = z = cells["share"]
        scale = {"colorscale": style.TREAT_SCALE, **style.TREATED_KEY}
    shape = (len(rows), len(columns))
    return figure.add_heatmap(
        z=z.to_numpy(float).reshape(shape),
        text=np.reshape(["" if np.isnan(share) else style.plain(percent(share)) for share in shares], shape),
        texttemplate="%{text}",
        hovertext=np.reshape(notes, shape),
        hoverinfo="text",
        xgap=2,
        ygap=2,
        **scale,
    )


def _by_arm(table: pd.DataFrame, names: Names) -> Iterator[tuple[pd.DataFrame, float, dict[str, Any]]]:
    """Each arm's rows, how far to shift them so that the arms sit side by side, and their marker."""
    present = table["arm"].unique()
    for place, label in enumerate(present):
        arm, shift = names.keys.index(label), 0.7 * (place - (len(present) - 1) / 2) / len(present)
        marker = {"color": style.COLOURS[arm], "symbol": style.SYMBOLS[arm], "size": 11}
        yield table[table["arm"] == label], shift, marker


def realised_benefit(groups: pd.DataFrame, names: Names, units: Units) -> go.Figure:
    fifths = {"tickvals": [1, 2, 3, 4, 5], "ticktext": ["lowest", "2nd", "3rd", "4th", "highest"], "range": [0.5, 5.5]}
    figure = style.figure("Fifth of patients, by predicted benefit", units.axis(names.benefit), xaxis=fifths)
    places = []
    for own, shift, marker in _by_arm(groups, names):
        places += list(own["fifth"] + shift)
        figure.add_scatter(
            x=own["fifth"] + shift,
            y=own["estimate"],
            error_y=style.whiskers(own["estimate"], own["low"], own["high"], marker["color"]),
            name=style.plain(names.label(own["arm"].iloc[0])) if names.several else "Realised",
            mode="markers",
            marker=marker,
        )
    dash = {"size": 12, "symbol": "x-thin", "line": {"color": style.BLUE, "width": 2}}
    figure.add_scatter(x=places, y=groups["predicted"], name="Predicted", mode="markers", marker=dash)
    style.reference_line(figure, "y")
    return figure


def subgroups(table: pd.DataFrame, names: Names, units: Units) -> go.Figure:
    """`table` is that of `Analysis.subgroups`, for one covariate."""
    groups = table[table["arm"] == table["arm"].iloc[0]]
    sizes = zip(groups["group"], groups["patients"], strict=True)
    rows = style.rows([f"{group} ({count:,})" for group, count in sizes]) | {"domain": [0, 1]}
    benefit = {"text": style.plain(units.axis(names.benefit), 20)}
    # Two plots side by side, which share their rows. Plotly's own `set_subplots` is slow.
    figure = style.figure(
        "Proportion given each arm" if names.several else "Treated proportion",
        "",
        style.rows_height(round((len(groups) + len(table)) / 2)) + 20 + 30 * names.several,
        xaxis={"anchor": "y", "domain": [0, 0.47], "range": [-0.04, 1.04], "tickformat": ".0%"},
        yaxis=rows | {"anchor": "x"},
        xaxis2=style.AXIS | {"anchor": "y2", "domain": [0.53, 1], "title": benefit},
        yaxis2=style.AXIS | rows | {"anchor": "x2", "matches": "y", "showticklabels": False},
        margin={"t": 40 if names.several else 10},
    )
    plots = (("full_rule_share", ".0%", ""), ("nmb", ",.3r", "2"))
    for own, shift, marker in _by_arm(table, names):
        label = own["arm"].iloc[0]
        for column, digits, panel in plots[: 1 + (label != names.keys[0])]:
            figure.add_scatter(
                x=own[column],
                y=np.arange(len(own)) + shift,
                error_x=style.whiskers(own[column], own[f"{column}_low"], own[f"{column}_high"], marker["color"]),
                mode="markers",
                marker=marker,
                name=style.plain(names.label(label)),
                showlegend=names.several and not panel,
                hovertemplate=f"%{{x:{digits}}}<extra></extra>",
                xaxis=f"x{panel}",
                yaxis=f"y{panel}",
            )
    style.reference_line(figure, "x", panel="2")
    return figure

"""The one-way sensitivity analysis: its tornado diagram and its table."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import Progress, listed, silent
from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.sensitivity import one_way
from ceitr_core.settings import WHOLE_COST
from ceitr_core.wording.formats import Units, duration
from ceitr_core.wording.sentences import capitalised

_TITLES = {
    "price": "Change in price",
    "width": "Partition width",
    "discount": "Discount rates",
    "waning": "Effect lasts",
    "treatment years": "Treatment lasts",
    one_way.CATEGORY + WHOLE_COST: "All costs",
}


def tornado(findings: Findings, progress: Progress = silent) -> Panel:
    table, (names, units) = one_way.tornado(findings, progress), wording(findings)
    arm, rival = findings.comparison.contest
    now, ends, shown, changes = table.iloc[0], [], [], []
    increment = f"NMB of {names.labels[arm]} over {names.labels[rival]}" if names.several else names.benefit
    for name, own in table.iloc[1:].groupby("input", sort=False):
        title = _TITLES.get(str(name)) or capitalised(names.column(str(name).removeprefix(one_way.CATEGORY)))
        # The range includes the base case, which is then one end of it, or lies between them.
        base = [now.to_dict() | {"input": name, "value": own["base"].iloc[0]}] if own["base"].notna().all() else []
        rows = sorted([*own.to_dict("records"), *base], key=lambda row: row["value"])
        label = f"{title}: {' to '.join(dict.fromkeys(_value(row, units) for row in (rows[0], rows[-1])))}"
        ends.append((label, rows[0]["incremental_nmb"], rows[-1]["incremental_nmb"]))
        changed = [row for row in rows if row["preferred"] != now["preferred"]]
        advice = "; ".join(f"{_value(row, units)}: {names.orders[names.number(row['preferred'])]}" for row in changed)
        cells = {"Input": label, increment: _span(rows, "incremental_nmb", units)}
        if findings.can_tailor:
            cells["Expected gain of the full rule"] = _span(rows, "expected_gain", units)
        shown.append(cells | {"Advice": advice or "Unchanged"})
        if changed:
            changes.append(f"{title[0].lower()}{title[1:]} ({listed([_value(row, units) for row in changed], 'or')})")
    widest_first = np.argsort([-np.ptp([*end[1:], now["incremental_nmb"]]) for end in ends], kind="stable")
    return Panel(
        "One-way sensitivity analysis",
        lead=f"The advice changes with: {'; '.join(changes)}."
        if changes
        else "None of these inputs alone changes the advice.",
        note="Per patient, with one input changed at a time. The vertical line is the base case.",
        terms=("NMB", "Horizon", "Discounting", "Partition width"),
        draw=lambda: _diagram([ends[place] for place in widest_first], now["incremental_nmb"], increment, units),
        table=pd.DataFrame([shown[place] for place in widest_first]),
        data=table,
    )


def _value(row: dict, units: Units) -> str:
    name, value = row["input"], float(row["value"])
    if name == "distribution":
        return FAMILIES[row["distribution"]].title if row["distribution"] in FAMILIES else "the average"
    if name == "price" or name.startswith("yearly cost"):
        return ("+" if value > 0 and name == "price" else "") + units.money(value)
    if name == "discount":
        return f"{100 * value:g}%"
    if name.startswith("utility"):
        return f"{value:g}"
    if name in ("horizon", "width", "waning", "treatment years"):
        return duration(value) if np.isfinite(value) else "a lifetime"
    return f"{value:+.3g}%".replace("-", "−")


def _span(rows: list[dict], column: str, units: Units) -> str:
    """At the input's two ends, in their order."""
    return " to ".join(dict.fromkeys(units.money(row[column]) for row in (rows[0], rows[-1])))


def _diagram(ends: list[tuple[str, float, float]], base: float, across: str, units: Units) -> go.Figure:
    """`ends` has each input's label, and the result at its lowest and its highest value."""
    labels, *results = zip(*ends, strict=True)
    figure = style.figure(units.axis(across), "", 120 + 32 * len(labels))
    colours = {"Input at its first value": style.faint(style.BLUE, 0.45), "At its second": style.BLUE}
    for (name, colour), values in zip(colours.items(), results, strict=True):
        figure.add_bar(
            x=np.subtract(values, base),
            base=base,
            y=np.arange(len(labels)),
            orientation="h",
            marker_color=colour,
            name=name,
            customdata=values,
            hovertemplate="%{customdata:,.3r}<extra></extra>",
        )
    style.reference_line(figure, "x", base)
    style.label_rows(figure, labels, 52)
    return figure.update_layout(barmode="group", bargap=0.25)

"""The one-way sensitivity analysis: its tornado diagram and its table."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import Progress, listed, silent
from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity import one_way
from ceitr_core.wording import inputs as input_words
from ceitr_core.wording.formats import Units, duration
from ceitr_core.wording.sentences import capitalised

_TITLES = {
    "price": "Change in price",
    "discount": "Discount rates",
    "waning": "Effect lasts",
    "treatment years": "Treatment lasts",
}


def tornado(findings: Findings, progress: Progress = silent) -> Panel:
    decision = findings.decision
    table, (names, units) = one_way.tornado(findings, progress), wording(findings)
    options, now, ends, shown, changes = decision.options, table.iloc[0], [], [], []
    called = dict(zip(options.names, options.strategies, strict=True))
    gain, leading = "Gain of the advice", options.strategies[decision.leading]
    if not decision.advice:
        gain = "Gain of the best arm"
    for name, own in table.iloc[1:].groupby("input", sort=False):
        title = _TITLES.get(str(name)) or capitalised(names.column(str(name).removeprefix(one_way.CATEGORY)))
        if (stated := one_way.input_named(str(name))) and stated == name:
            title = input_words.title(stated, names)
        if names.several and name in ("price", "treatment years"):
            title += f" ({names.label(now['arm'])})"
        # The range includes the base case, which is then one end of it, or lies between them.
        base = [now.to_dict() | {"input": name, "value": own["base"].iloc[0]}] if own["base"].notna().all() else []
        rows = sorted([*own.to_dict("records"), *base], key=lambda row: row["value"])
        first, last = _extremes(rows)
        label = f"{title}: {' to '.join(dict.fromkeys(_value(row, units) for row in (first, last)))}"
        ends.append((label, first["advice_gain"], last["advice_gain"]))
        changed = [row for row in rows if row["best"] != now["best"]]
        best = "; ".join(f"{_value(row, units)}: {names.title(called[row['best']])}" for row in changed)
        span = " to ".join(dict.fromkeys(map(units.money, ends[-1][1:])))
        shown.append({"Input": label, gain: span, "Best option": best or "The same"})
        if changed:
            changes.append(f"{title[0].lower()}{title[1:]} ({listed([_value(row, units) for row in changed], 'or')})")
    widest_first = np.argsort([-np.ptp([*end[1:], now["advice_gain"]]) for end in ends], kind="stable")
    lead = f"With the options held fixed, the best one changes with: {'; '.join(changes)}."
    if not changes:
        lead = "With the options held fixed, none of these inputs alone changes which is the best."
    return Panel(
        "One-way sensitivity analysis",
        lead=lead,
        note=f"The NMB per patient of {names.phrase(leading)} over the best other single arm, with one input changed "
        f"at a time. As analysed, it is {units.money(now['advice_gain'])}.",
        terms=("NMB", "Options", "Horizon", "Discounting"),
        draw=lambda: _diagram([ends[place] for place in widest_first], now["advice_gain"], gain, units),
        table=pd.DataFrame([shown[place] for place in widest_first]),
        data=table,
    )


def _extremes(rows: list[dict]) -> list[dict]:
    """The two with the least and the most gain, in their order. The gain can peak between an input's ends."""
    gains = [row["advice_gain"] for row in rows]
    if {gains[0], gains[-1]} == {min(gains), max(gains)}:
        return [rows[0], rows[-1]]
    return [rows[place] for place in sorted((np.argmin(gains), np.argmax(gains)))]


def _value(row: dict, units: Units) -> str:
    name, value = row["input"], float(row["value"])
    if name == "distribution":
        return FAMILIES[row["distribution"]].title if row["distribution"] in FAMILIES else "the average"
    if name == "price":
        return "+" * (value > 0) + units.money(value)
    if name == "discount":
        return f"{100 * value:g}%"
    if stated := one_way.input_named(name):
        return input_words.amount(stated, value, units)
    if name in one_way.IN_YEARS:
        return duration(value) if np.isfinite(value) else "a lifetime"
    return f"{value:+.3g}%".replace("-", "−")


def _diagram(ends: list[tuple[str, float, float]], base: float, across: str, units: Units) -> go.Figure:
    """`ends` has each input's label, and the result at the first and the second of the values that it names."""
    labels, *results = zip(*ends, strict=True)
    layout = {"yaxis": style.rows(labels, 52), "barmode": "group", "bargap": 0.25}
    figure = style.figure(units.axis(across), "", 120 + 32 * len(labels), **layout)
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
    return figure

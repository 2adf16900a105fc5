"""The fitted survival curves, over the data."""

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.reporting.figures import style
from ceitr_core.wording.names import Names


def fits(curves: pd.DataFrame, names: Names) -> go.Figure:
    """A row per arm: survival to the horizon, and the hazard to twice the follow-up."""
    arms, seen = len(names.keys), curves[curves["curve"] == "observed"]
    titles = [style.plain(f"{arm}: {what}", 40) for arm in names.arms for what in ("share alive", "deaths a year")]
    base = make_subplots(
        arms, 2, subplot_titles=titles, vertical_spacing=0.28 / arms, figure=go.Figure(layout={"template": "none"})
    )
    figure = style.figure("", "", 110 + 250 * arms, base)
    looks = {
        name: (family.title, {"color": style.FIT_COLOURS[place], "width": 1.5, "dash": style.DASHES[place]})
        for place, (name, family) in enumerate(FAMILIES.items())
    }
    looks["used"] = "Projection used", {"color": style.BLUE, "width": 4}
    for (key, name), curve in curves.groupby(["arm", "curve"], sort=False):
        arm = names.keys.index(key)
        title, line = looks.get(name, ("Observed", {"color": style.COLOURS[arm], "width": 4}))
        for column, measure in enumerate(("survival", "hazard"), start=1):
            legend = {"name": title, "legendgroup": title, "showlegend": arm == 0 and column == 1}
            figure.add_scatter(
                x=curve["years"], y=curve[measure], mode="lines", line=line, row=arm + 1, col=column, **legend
            )
    near = min(2 * seen["years"].max(), curves["years"].max())
    figure.update_yaxes(range=[0, 1.02], tickformat=".0%", col=1).update_xaxes(title="Years", row=arms)
    figure.update_yaxes(range=[0, 2 * seen["hazard"].max()], col=2).update_xaxes(range=[0, near], col=2)
    return figure.update_annotations(font_size=14).update_layout(
        legend={"y": 1, "yref": "container", "yanchor": "top"}, margin_t=90
    )

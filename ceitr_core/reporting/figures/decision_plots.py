"""What drives the full rule."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ceitr_core.reporting.figures import style
from ceitr_core.wording.formats import Units
from ceitr_core.wording.names import Names

_MOST_COVARIATES = 10


def importance(table: pd.DataFrame, names: Names, units: Units) -> go.Figure:
    top = table[(np.arange(len(table)) < _MOST_COVARIATES) | table["in_criteria"]]
    rows = style.rows(list(np.where(top["in_criteria"], "★ ", "") + top["covariate"].map(names.column)))
    figure = style.figure(
        units.axis("NMB lost per patient"), "", style.rows_height(len(top)), yaxis=rows, margin={"t": 10}
    )
    figure.add_bar(
        x=top["estimate"],
        y=np.arange(len(top)),
        orientation="h",
        marker_color=style.faint(style.BLUE, 0.45),
        error_x=style.whiskers(top["estimate"], top["low"], top["high"]),
        hovertemplate="%{x:,.3r}<extra></extra>",
    )
    style.reference_line(figure, "x")
    return figure

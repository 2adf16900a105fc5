"""What a panel is."""

from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.analysis import Analysis
from ceitr_core.reporting.formats import Units
from ceitr_core.reporting.names import Names


@dataclass(frozen=True, eq=False)
class Panel:
    """All text is plain, and may hold users' own words.

    Attributes:
        lead: What the panel found.
        note: How to read it.
        terms: The glossary's entries that it needs.
        table: Formatted for reading.
        data: The same figures unrounded, saved under `name`.
    """

    name: str
    title: str
    lead: str = ""
    note: str = ""
    terms: tuple[str, ...] = ()
    figure: go.Figure | None = None
    table: pd.DataFrame | None = None
    data: pd.DataFrame | None = None


def wording(analysis: Analysis) -> tuple[Names, Units]:
    return Names.of(analysis.cohort), Units.of(analysis.settings)

"""What a panel is: one titled result, which the app and the report show alike."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.policy.conditions import discounting, price_change
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import Units, duration
from ceitr_core.wording.names import Names


@dataclass(frozen=True, eq=False)
class Panel:
    """All text is plain, and may hold users' own words.

    Attributes:
        lead: What the panel found.
        note: How to read it.
        terms: The glossary's entries that it needs.
        verdict: One plain sentence to end on.
        draw: Makes the figure, which is slow, so it is called only if the figure is shown.
        table: Formatted for reading.
        data: The same figures unrounded, saved under `name`, which its view gives it.
    """

    title: str
    lead: str = ""
    note: str = ""
    terms: tuple[str, ...] = ()
    verdict: str = ""
    draw: Callable[[], go.Figure | None] | None = None
    table: pd.DataFrame | None = None
    data: pd.DataFrame | None = None
    name: str = ""

    @cached_property
    def figure(self) -> go.Figure | None:
        return self.draw() if self.draw else None


def wording(findings: Findings) -> tuple[Names, Units]:
    return Names.of(findings.cohort, findings.settings), Units.of(findings.settings)


def context(findings: Findings, priced: bool = True) -> str:
    """What produced a result. The willingness to pay and any change of price are left out unless `priced`."""
    settings, parts = findings.settings, [f"{len(findings.cohort):,} patients"]
    if findings.target:
        parts[0] += " in the study, deciding for your own"
    if priced:
        price = price_change(findings.cohort, settings)
        parts.append(Units.of(settings).price(settings.wtp) + (f", with {price}" if price else ""))
    horizon = f"horizon of {duration(settings.horizon)}" if settings.horizon else "horizon as recorded"
    parts += [f"{horizon}, extrapolated" if findings.lifetime else horizon, discounting(settings)]
    return " · ".join([*parts, f"{settings.method} as published" if settings.as_published else settings.method])

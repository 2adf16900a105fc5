"""What a panel is."""

from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.api import Analysis, findings_of
from ceitr_core.policy.conditions import price_change
from ceitr_core.policy.projected import share_of_effect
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
        table: Formatted for reading.
        data: The same figures unrounded, saved under `name`.
    """

    name: str
    title: str
    lead: str = ""
    note: str = ""
    terms: tuple[str, ...] = ()
    verdict: str = ""
    figure: go.Figure | None = None
    table: pd.DataFrame | None = None
    data: pd.DataFrame | None = None


def wording(analysis: Analysis) -> tuple[Names, Units]:
    return Names.of(analysis.cohort, analysis.settings), Units.of(analysis.settings)


def context(analysis: Analysis) -> str:
    """What produced a result, for those who see it away from its settings."""
    settings, price = analysis.settings, price_change(analysis.cohort, analysis.settings)
    rates = f"{100 * settings.discount_cost:g}% and {100 * settings.discount_effect:g}%"
    parts = [
        f"{len(analysis.cohort):,} patients",
        Units.of(settings).price(settings.wtp),
        price and f"with {price}",
        settings.horizon and f"over {duration(settings.horizon)}",
        _projected(analysis),
        (settings.discount_cost or settings.discount_effect) and f"costs and effects discounted at {rates}",
        settings.method + " as published" * settings.as_published,
    ]
    return " · ".join(str(part) for part in parts if part)


def _projected(analysis: Analysis) -> str:
    findings = findings_of(analysis)
    if findings.lifetime is None:
        return ""
    share = share_of_effect(findings.held_out, findings.comparison) or 0.0
    return f"{share:.0%} of the difference in effect is projected"

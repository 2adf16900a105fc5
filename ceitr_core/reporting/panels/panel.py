"""What a panel is."""

from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.policy.conditions import price_change
from ceitr_core.policy.projected import share_of_effect
from ceitr_core.results import Findings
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


def wording(findings: Findings) -> tuple[Names, Units]:
    return Names.of(findings.cohort, findings.settings), Units.of(findings.settings)


def context(findings: Findings) -> str:
    """What produced a result, for those who see it away from its settings."""
    settings, price = findings.settings, price_change(findings.cohort, findings.settings)
    rates = f"{100 * settings.discount_cost:g}% and {100 * settings.discount_effect:g}%"
    parts = [
        f"{len(findings.cohort):,} patients",
        Units.of(settings).price(settings.wtp),
        price and f"with {price}",
        settings.horizon and f"over {duration(settings.horizon)}",
        _projected(findings),
        (settings.discount_cost or settings.discount_effect) and f"costs and effects discounted at {rates}",
        settings.method + " as published" * settings.as_published,
    ]
    return " · ".join(str(part) for part in parts if part)


def _projected(findings: Findings) -> str:
    if findings.lifetime is None:
        return ""
    share = share_of_effect(findings.held_out, findings.comparison) or 0.0
    return f"{share:.0%} of the difference in effect is projected"

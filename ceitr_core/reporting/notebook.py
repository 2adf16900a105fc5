"""What an `Analysis` shows in a notebook: its headline, and figures by name."""

import html
from typing import Any

import plotly.graph_objects as go

from ceitr_core.common import InputError
from ceitr_core.files.table import quoted
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.panels import advice
from ceitr_core.reporting.panels.options import table as options_table
from ceitr_core.reporting.panels.panel import context
from ceitr_core.reporting.views import VIEWS
from ceitr_core.results.findings import Findings
from ceitr_core.wording import headline, review
from ceitr_core.wording.formats import unbroken

FIGURES = {view.plot: view for view in VIEWS if view.plot}
_INTERNAL = ("progress", "conditional", "share_intervals", "lettered")


def as_html(findings: Findings) -> str:
    heading, qualification = (html.escape(unbroken(text)) for text in headline.decision(findings))
    strategies = options_table(findings).table
    further = (
        headline.assumptions(findings),
        advice.whom(findings),
        review.details(findings),
        headline.qualifications(findings),
    )
    qualification += f" {html.escape(' '.join(further))}"
    table = "" if strategies is None else strategies.to_html(index=False, border=0, justify="left")
    warnings = "".join(f"<li>{html.escape(notice.message)}</li>" for notice in findings.warnings)
    # These classes stop a notebook from setting the text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{heading}</strong> {qualification}</p>'
        f"{table}<ul>{warnings}</ul></div>"
    )


def plot(findings: Findings, name: str, **options: Any) -> go.Figure:
    if name not in FIGURES:
        raise InputError(f"There is no figure '{name}'. Choose from {', '.join(FIGURES)}.")
    allowed = [option for option in FIGURES[name].options if option not in _INTERNAL]
    if unknown := [option for option in options if option not in allowed]:
        raise InputError(f"The figure '{name}' has no option {quoted(unknown)}. It takes {quoted(allowed) or 'none'}.")
    panel = FIGURES[name].panel(findings, **options)
    if panel is None or panel.figure is None:
        reason = panel.lead if panel else "These data do not call for it."
        raise InputError(f"There is nothing to draw for '{name}'. {reason}")
    return style.titled(panel.figure, panel.title, context(findings))

"""What an `Analysis` shows in a notebook: its headline, and figures by name."""

import html
import inspect
from collections.abc import Callable
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import InputError
from ceitr_core.files.table import quoted
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.panels import (
    advice,
    assumptions,
    benefit,
    curves,
    decision,
    economics,
    lifetime,
    robustness,
    what_if,
)
from ceitr_core.reporting.panels.panel import Panel, context
from ceitr_core.results import Findings
from ceitr_core.wording import headline
from ceitr_core.wording.formats import unbroken

Draw = Callable[..., Panel | None]


def as_html(findings: Findings) -> str:
    heading, qualification = (html.escape(unbroken(text)) for text in headline.decision(findings))
    strategies = advice.strategies(findings, checked=False).table
    qualification += f" {html.escape(advice.whom(findings))}"
    table = "" if strategies is None else strategies.to_html(index=False, border=0, justify="left")
    warnings = "".join(f"<li>{html.escape(notice.text)}</li>" for notice in findings.warnings)
    # These classes stop a notebook from setting the text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{heading}</strong> {qualification}</p>'
        f"{table}<ul>{warnings}</ul></div>"
    )


def _curve(panel: Callable[[Findings, pd.DataFrame], Panel]) -> Draw:
    def draw(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
        return panel(findings, findings.sweep(low, high, share_intervals=panel is curves.shares))

    return draw


def _among(panel: Draw) -> Draw:
    """For curves that compare the arms, and may count the rule as an option."""

    def draw(
        findings: Findings, low: float | None = None, high: float | None = None, with_rule: bool = False
    ) -> Panel | None:
        return panel(findings, findings.sweep(low, high, share_intervals=False), with_rule=with_rule)

    return draw


def _check(panel: Callable[[Any], Panel | None]) -> Draw:
    return lambda findings: panel(findings)


def _most_important(findings: Findings, *named: str | None) -> list[str]:
    """The covariates `named`, with the most important of the rest in place of each None."""
    known = findings.cohort.covariates.names
    spare = [name for name in dict.fromkeys([*findings.importance_table()["covariate"], *known]) if name not in named]
    if not {*named} <= {None, *known} or named.count(None) > len(spare):
        raise InputError(f"This figure needs {len(named)} of the covariates, which are: {quoted(known, 30) or 'none'}.")
    return [name or spare.pop(0) for name in named]


def _map(findings: Findings, across: str | None = None, up: str | None = None) -> Panel:
    return benefit.map_of(findings, *_most_important(findings, across, up))


def _subgroups(findings: Findings, covariate: str | None = None) -> Panel:
    return benefit.subgroups(findings, _most_important(findings, covariate)[0])


FIGURES: dict[str, Draw] = {
    "means": decision.mean_uncertainty,
    "gain": decision.gain_uncertainty,
    "plane": economics.plane,
    "shares": _curve(curves.shares),
    "gain_curves": _curve(curves.gains),
    "acceptability": _among(curves.acceptability),
    "value_of_information": _among(curves.value_of_information),
    "short_rule": benefit.short_rule,
    "classes": lambda findings: benefit.classes(findings),
    "importance": lambda findings: decision.importance(findings),
    "conditional_importance": lambda findings: decision.importance(findings, conditional=True),
    "decision_map": _map,
    "subgroups": _subgroups,
    "predicted_benefit": benefit.predicted,
    "realised_benefit": benefit.realised,
    "who": advice.in_brief,
    "criteria": advice.criteria,
    "baseline_risk": advice.baseline_risk,
    "price_shares": lambda findings, arm=None: what_if.price_map(findings, "share", arm),
    "price_gain": lambda findings, arm=None: what_if.price_map(findings, "gain", arm),
    "tornado": lambda findings: what_if.tornado(findings),
    "projection": lifetime.projection,
    "missing_not_at_random": assumptions.not_at_random,
    "overlap": _check(robustness.overlap),
    "balance": _check(robustness.balance),
    "survival": _check(robustness.survival),
    "cumulative_cost": _check(robustness.cumulative_cost),
    "censoring_weights": _check(robustness.censoring),
}


def plot(findings: Findings, name: str, **options: Any) -> go.Figure:
    if name not in FIGURES:
        raise InputError(f"There is no figure '{name}'. Choose from {', '.join(FIGURES)}.")
    allowed = list(inspect.signature(FIGURES[name]).parameters)[1:]
    if unknown := [option for option in options if option not in allowed]:
        raise InputError(f"The figure '{name}' has no option {quoted(unknown)}. It takes {quoted(allowed) or 'none'}.")
    panel = FIGURES[name](findings, **options)
    if panel is None or panel.figure is None:
        reason = panel.lead if panel else "These data do not call for it."
        raise InputError(f"There is nothing to draw for '{name}'. {reason}")
    return style.titled(panel.figure, panel.title, context(findings))

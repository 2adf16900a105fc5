"""The report: one HTML file that needs no network and holds no patient rows."""

from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from ceitr_core.analysis import Analysis, findings_of
from ceitr_core.common import Progress, part_of, silent
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.sweep import grid
from ceitr_core.reporting import sentences
from ceitr_core.reporting.figures.style import PLOT_CONFIG
from ceitr_core.reporting.formats import Units, unbroken
from ceitr_core.reporting.glossary import GLOSSARY
from ceitr_core.reporting.panels import (
    agreement,
    alternatives,
    benefit,
    budget,
    curves,
    decision,
    economics,
    robustness,
)
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.reporting.provenance import Origin, methods_table

Sections = dict[str, list[Panel]]
_MOST_SUBGROUPS = 8


@dataclass(frozen=True)
class Contents:
    """The choices that shape a report but no analysis. `wtp_range` None: zero to about twice the WTP."""

    wtp_range: tuple[float, float] | None = None
    depth: int = 2
    budget: Budget | None = None
    compare_methods: bool = False
    population: float | None = None

    def __post_init__(self) -> None:
        if self.wtp_range is not None:
            grid(*self.wtp_range, current=0)  # refuses a bad range before the analysis starts


def gather(analysis: Analysis, origin: Origin, contents: Contents, progress: Progress = silent) -> Sections:
    """Every panel of the report, by section."""
    findings, (low, high) = findings_of(analysis), contents.wtp_range or (None, None)
    strategies = decision.strategies(analysis, progress=part_of(progress, 0, 0.1))
    sweep = analysis.sweep(low, high, progress=part_of(progress, 0.1, 0.55))
    settings_tried = list(findings.other_settings(part_of(progress, 0.55, 0.85)))
    sections: dict[str, list[Panel | None]] = {
        "The decision": [
            strategies,
            economics.frontier(analysis),
            economics.increments(analysis),
            decision.cost_categories(analysis.cohort, Units.of(analysis.settings)),
            decision.mean_uncertainty(analysis),
        ],
        "Who benefits": [],
        "Willingness to pay": [economics.plane(analysis), curves.shares(analysis, sweep)],
        "Budget": [],
        "Robustness": [
            decision.arms(analysis.cohort, analysis.settings.horizon),
            agreement.does_it_agree(findings),
            agreement.who_is_missing(findings),
            *robustness.data_checks(findings),
            alternatives.other_settings(findings, settings_tried),
        ],
    }
    if findings.can_tailor:
        sections["The decision"].append(decision.gain_uncertainty(analysis))
        sections["Who benefits"] += _who_benefits(analysis, contents.depth)
        sections["Willingness to pay"].append(curves.gains(analysis, sweep))
    sections["Willingness to pay"] += [
        curves.acceptability(analysis, sweep),
        curves.value_of_information(analysis, sweep, contents.population),
    ]
    if contents.budget is not None:
        sections["Budget"] += [panel(analysis, contents.budget) for panel in (budget.purchases, budget.who_is_treated)]
    if contents.compare_methods:
        methods_tried = list(findings.other_methods(part_of(progress, 0.85, 1)))
        sections["Robustness"].append(alternatives.other_methods(findings, methods_tried))
    methods = methods_table(findings, origin)
    sections["Methods"] = [Panel("methods", "Settings for reporting under CHEERS 2022", table=methods, data=methods)]
    return {title: [panel for panel in panels if panel] for title, panels in sections.items() if panels}


def _who_benefits(analysis: Analysis, depth: int) -> list[Panel]:
    ranked = list(analysis.importance()["covariate"])
    panels = [
        benefit.short_rule(analysis, depth),
        benefit.short_rule_groups(analysis, depth),
        benefit.classes(analysis),
        decision.importance(analysis),
    ]
    if analysis.settings.grows_trees:
        panels.append(decision.importance(analysis, conditional=True))
    if len(ranked) > 1:
        panels.append(benefit.map_of(analysis, ranked[0], ranked[1]))
    barred = [name for name in analysis.cohort.covariates.names if name not in ranked]
    subgroups = [benefit.subgroups(analysis, name) for name in (ranked[:3] + barred)[:_MOST_SUBGROUPS]]
    return [*panels, benefit.predicted(analysis), benefit.realised(analysis), *subgroups]


def as_html(findings: Findings, origin: Origin, sections: Sections) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: unbroken(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
    )
    headline, qualification = sentences.decision(findings)
    page = environment.get_template("report.html.jinja").render(
        file=origin.file,
        description=findings.cohort.description,
        headline=headline,
        qualification=qualification,
        warnings=[notice.message for notice in findings.warnings],
        sections=sections,
        glossary=GLOSSARY,
        plotly=get_plotlyjs(),
        config=PLOT_CONFIG | {"displayModeBar": False},
    )
    return page.encode()


def as_tables(findings: Findings, sections: Sections) -> dict[str, pd.DataFrame]:
    """The panels' unrounded figures, by name. Panels of one name share a table."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for panel in (panel for panels in sections.values() for panel in panels):
        if panel.data is not None:
            parts.setdefault(panel.name, []).append(panel.data)
    warnings = pd.DataFrame(
        [(notice.code, notice.message) for notice in findings.warnings], columns=["code", "message"]
    )
    return {name: pd.concat(tables) for name, tables in parts.items()} | {"warnings": warnings}

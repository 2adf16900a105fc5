"""The report: one HTML file that needs no network and holds no patient rows."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from ceitr_core.common import InputError, Progress, part_of, silent
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.short_rule import DEPTHS
from ceitr_core.policy.sweep import grid
from ceitr_core.policy.written import CRITERIA
from ceitr_core.reporting import cheers
from ceitr_core.reporting.figures.style import FIGURE_DOWNLOADS, PLOT_CONFIG, download_buttons
from ceitr_core.reporting.panels import (
    advice,
    agreement,
    alternatives,
    assumptions,
    benefit,
    budget,
    curves,
    decision,
    economics,
    lifetime,
    robustness,
    what_if,
)
from ceitr_core.reporting.panels.panel import Panel, context, wording
from ceitr_core.reporting.provenance import Origin
from ceitr_core.results import Findings
from ceitr_core.saved.project_file import Project
from ceitr_core.saved.stored import understood
from ceitr_core.sensitivity.pinned_scenarios import check_count
from ceitr_core.settings import Settings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import unbroken
from ceitr_core.wording.glossary import GLOSSARY
from ceitr_core.wording.headline import decision as decided

Sections = dict[str, list[Panel]]
SUMMARY = "Summary"
_MOST_SUBGROUPS = 8
_NOT_PRICED = {
    *("agreement", "arms", "balance", "censoring_weights", "cheers", "cost_categories", "cumulative_cost"),
    *("effective_sizes", "methods", "missing", "overlap", "population", "projection", "scenarios", "survival"),
}
"""The tables that a change of price leaves alone, or that state their own."""


@dataclass(frozen=True)
class Contents:
    """The choices that shape a report but no analysis. `wtp_range` None: zero to about twice the WTP."""

    wtp_range: tuple[float, float] | None = None
    depth: int = 2
    budget: Budget | None = None
    compare_methods: bool = False
    population: float | None = None
    scenarios: tuple[tuple[str, Settings], ...] = ()

    def __post_init__(self) -> None:
        if self.wtp_range is not None:
            grid(*self.wtp_range, current=0)  # refuses a bad range before the analysis starts
        if self.depth not in DEPTHS or not 1 <= (self.population or 1) < math.inf:
            raise InputError("A short rule asks 1, 2 or 3 questions (--depth), and a --population is at least 1.")
        check_count(dict(self.scenarios))

    def as_plain(self) -> dict[str, Any]:
        """For a project, which keeps the scenarios apart."""
        budget = self.budget and asdict(self.budget)
        return {name: value for name, value in vars(self).items() if name != "scenarios"} | {"budget": budget}

    @classmethod
    def of(cls, project: Project) -> "Contents":
        with understood("the project", "project"):
            plain = dict(project.report)
            ends, limit = plain.pop("wtp_range", None), plain.pop("budget", None)
            wtp_range, budget = ends and (float(ends[0]), float(ends[1])), limit and Budget(**limit)
            return cls(wtp_range, budget=budget, scenarios=tuple(project.scenarios.items()), **plain)


def gather(findings: Findings, origin: Origin, contents: Contents, progress: Progress = silent) -> Sections:
    """Every panel of the report, by section."""
    names = wording(findings)[0]
    sections: dict[str, list[Panel | None]] = {
        SUMMARY: [
            advice.in_brief(findings),
            advice.strategies(findings),
        ],
        "The decision": [
            decision.strategies(findings, progress=part_of(progress, 0, 0.05)),
            economics.frontier(findings),
            economics.increments(findings),
            decision.cost_categories(findings),
            decision.mean_uncertainty(findings),
            decision.gain_uncertainty(findings) if findings.can_tailor else None,
        ],
        "Who benefits": [*_who_benefits(findings, contents.depth)] if findings.can_tailor else [],
        "Willingness to pay": _willingness_to_pay(findings, contents, part_of(progress, 0.05, 0.35)),
        "What if": [
            what_if.break_even(findings, contents.depth),
            *(what_if.price_map(findings, column) for column in ("share", "gain") if findings.can_tailor),
            what_if.tornado(findings, part_of(progress, 0.35, 0.75)),
            what_if.own_rules(findings),
            what_if.scenarios(findings, dict(contents.scenarios), part_of(progress, 0.75, 0.8)),
        ],
        "Budget": [],
        "Past follow-up": [lifetime.projection(findings), lifetime.fits(findings)],
        "Robustness": [
            decision.arms(findings.cohort, names, None if findings.cohort.untimed else findings.held_out.edges[-1]),
            decision.population(findings),
            agreement.does_it_agree(findings),
            agreement.who_is_missing(findings),
            *robustness.data_checks(findings),
            alternatives.other_settings(findings, list(findings.other_settings())),
            *(assumptions.not_at_random(findings, outcome) for outcome in ("effect", "cost")),
            assumptions.confounding(findings),
        ],
    }
    if contents.budget is not None:
        sections["Budget"] += [panel(findings, contents.budget) for panel in (budget.purchases, budget.who_is_treated)]
    if findings.lifetime:
        tried = list(findings.other_distributions(part_of(progress, 0.8, 0.9)))
        sections["Past follow-up"].append(alternatives.other_distributions(findings, tried))
    if contents.compare_methods:
        tried = list(findings.other_methods(part_of(progress, 0.9, 1)))
        sections["Robustness"].append(alternatives.other_methods(findings, tried))
    present = {title: [panel for panel in panels if panel] for title, panels in sections.items() if any(panels)}
    methods = cheers.methods_table(findings, origin)
    items = cheers.checklist(
        methods, [SUMMARY, "Data checks", *(panel.title for panels in present.values() for panel in panels)]
    )
    return present | {
        "Methods": [Panel("methods", "How the analysis was done", table=methods, data=methods)],
        "CHEERS 2022": [Panel("cheers", "Checklist", table=items, data=items)],
    }


def _willingness_to_pay(findings: Findings, contents: Contents, progress: Progress) -> list[Panel | None]:
    low, high = contents.wtp_range or (None, None)
    sweep = findings.sweep(low, high, progress=progress)
    return [
        economics.plane(findings),
        curves.shares(findings, sweep),
        curves.gains(findings, sweep) if findings.can_tailor else None,
        curves.acceptability(findings, sweep),
        curves.value_of_information(findings, sweep, contents.population),
    ]


def _who_benefits(findings: Findings, depth: int) -> list[Panel | None]:
    ranked = list(findings.importance_table()["covariate"])
    panels = [
        None if findings.form == CRITERIA else replace(advice.criteria(findings), name="criteria"),
        advice.baseline_risk(findings),
        benefit.short_rule(findings, depth),
        benefit.short_rule_groups(findings, depth),
        benefit.classes(findings),
        decision.importance(findings),
    ]
    if findings.settings.grows_trees:
        panels.append(decision.importance(findings, conditional=True))
    if len(ranked) > 1:
        panels.append(benefit.map_of(findings, ranked[0], ranked[1]))
    barred = [name for name in findings.cohort.covariates.names if name not in ranked]
    subgroups = [benefit.subgroups(findings, name) for name in (ranked[:3] + barred)[:_MOST_SUBGROUPS]]
    return [*panels, benefit.predicted(findings), benefit.realised(findings), *subgroups]


def as_html(findings: Findings, origin: Origin, sections: Sections) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: unbroken(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
    )
    headline, qualification = decided(findings)
    page = environment.get_template("report.html.jinja").render(
        title=dict(findings.settings.cheers).get("title", "Who to treat: an economic evaluation"),
        file=origin.file,
        context=context(findings),
        sureness=sentences.classes(findings.classes(), wording(findings)[0]) if findings.advice.tailors else "",
        summary=sections[SUMMARY],
        downloads=FIGURE_DOWNLOADS.read_text("utf-8"),
        headline=headline,
        qualification=qualification,
        warnings=[notice.message for notice in findings.warnings if notice not in findings.conditions],
        sections={title: panels for title, panels in sections.items() if title != SUMMARY},
        buttons=download_buttons,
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

    def marked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return findings.marked(pd.concat(tables))

    warnings = pd.DataFrame(
        [(notice.code, notice.message) for notice in findings.warnings], columns=["code", "message"]
    )
    return {name: (pd.concat if name in _NOT_PRICED else marked)(tables) for name, tables in parts.items()} | {
        "warnings": warnings
    }

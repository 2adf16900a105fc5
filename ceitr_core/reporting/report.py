"""The report: a committee paper and its appendix, in one HTML file that needs no network and holds no patient rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs

from ceitr_core.common import Notice, Progress, listed, part_of, silent
from ceitr_core.evaluation.diagnostics import propensity_varies
from ceitr_core.files.data_files import DataFiles
from ceitr_core.reporting import cheers, views
from ceitr_core.reporting.contents import Contents
from ceitr_core.reporting.dictionary import dictionary
from ceitr_core.reporting.figures.style import FIGURE_DOWNLOADS, PLOT_CONFIG, download_buttons
from ceitr_core.reporting.panels import advice, extrapolation
from ceitr_core.reporting.panels.panel import Panel, context, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording import headline, warnings
from ceitr_core.wording.formats import duration, unbroken
from ceitr_core.wording.glossary import GLOSSARY

_MOST_SUBGROUPS = 8
_HEADINGS = {
    views.STUDY: "The study",
    **dict.fromkeys((views.DECISION, views.REVIEW), "Costs, effects and NMB"),
    **dict.fromkeys((views.CRITERIA, views.SUBGROUPS, views.IMPORTANCE), "Who benefits"),
    **dict.fromkeys((views.CURVES, views.PRICE, views.BUDGET), "Willingness to pay, price and budget"),
    **dict.fromkeys((views.TARGET, views.IMPACT, views.TRIAL, views.SECOND_STUDY), "The funder's further questions"),
    **dict.fromkeys((views.SENSITIVITY, views.OWN_RULE, views.ASSUMPTIONS, views.METHODS), "Sensitivity analyses"),
    **dict.fromkeys((views.INPUTS, views.EXTRAPOLATION), "Inputs and extrapolation"),
    views.CHECKS: "Data checks",
}
# Their shares of the progress bar, beside 1 for any other view.
_SLOWEST = {"willingness_to_pay": 15, "tornado": 30, "partition_widths": 10}


def gather(findings: Findings, source: DataFiles, contents: Contents, progress: Progress = silent) -> list[Panel]:
    """Every view that applies, and then the methods and the checklist."""
    wanted = [view for view in views.VIEWS if contents.compare_methods or view.section != views.METHODS]
    wanted = [view for view in wanted if findings.decision.tailors or not _is_on_tailoring(view)]
    panels, done = list[Panel](), np.cumsum([0, *(_SLOWEST.get(view.name, 1) for view in wanted)])
    for view, (start, end) in zip(wanted, pairwise(done / done[-1]), strict=True):
        progress(start, "Writing the report")
        covariates: list[str] | list[None] = _subgroups(findings) if "covariate" in view.options else [None]
        options = contents.options() | {"progress": part_of(progress, start, end)}
        panels += filter(None, (view.of(findings, covariate=covariate, **options) for covariate in covariates))
    methods = cheers.methods_table(findings, source, contents)
    items = cheers.checklist(methods, ["Summary", "Caveats", *(panel.title for panel in panels)])
    return [
        *panels,
        Panel("How the analysis was done", table=methods, data=methods, name="methods"),
        Panel("Checklist", table=items, data=items, name="cheers"),
    ]


def _is_on_tailoring(view: views.View) -> bool:
    """Where the advice is one arm, these would show a committee patterns that may be due to chance."""
    by_name = view.name in ("subgroups", "realised_benefit", "gain_curves")
    return by_name or view.section in (views.CRITERIA, views.IMPORTANCE)


def _subgroups(findings: Findings) -> list[str]:
    """The three most important covariates, and any that the rule may not use."""
    ranked = list(findings.importance_table()["covariate"])
    barred = [name for name in findings.cohort.covariates.names if name not in ranked]
    return (ranked[:3] + barred)[:_MOST_SUBGROUPS]


def _question(findings: Findings) -> str:
    names, horizon = wording(findings)[0], findings.settings.horizon
    others = listed((f"'{label}'" for label in names.labels[1:]), "or") if names.named else "the treatment"
    against = f", compared with '{names.labels[0]}'" if names.named else ""
    design = "randomised trial" if findings.cohort.roles.randomised else "study"
    return (
        f"For which patients, if any, is {others} worth its "
        f"cost{against}{f', over {duration(horizon)}' if horizon else ''}? "
        f"The evidence is a {design} of {len(findings.cohort):,} patients."
    )


def _paper(findings: Findings, panels: dict[str, Panel]) -> dict[str, list[Panel]]:
    """The committee paper's sections after the advice. They are cut short, to print on four pages.

    Each of the funder's further questions adds a section, if it was asked; so do inputs and an extrapolation.
    """
    if findings.decision.withheld:
        return {}

    def cut(name: str, height: int = 0, **changes: object) -> list[Panel]:
        """A panel with no table and, given a `height`, its figure."""
        if name not in panels:
            return []
        panel = panels[name]
        draw = (
            (lambda: panel.figure and panel.figure.update_layout(height=min(height, panel.figure.layout.height)))
            if height
            else None
        )
        return [replace(panel, **{"draw": draw, "table": None, "name": f"paper-{name}"} | changes)]  # type: ignore[arg-type]

    def whole(name: str) -> list[Panel]:
        return cut(name, table=panels[name].table) if name in panels else []

    is_modelled = bool(findings.lifetime or "inputs" in panels)
    doubts = ["not_at_random_effect", "not_at_random_cost", *["confounding"] * _adjusts_for_confounding(findings)]
    tipping = [panels[name].verdict for name in doubts if name in panels]
    changes = [panels["highest_prices"].lead, *tipping, extrapolation.shortfall(findings)]
    return {
        "Who should go on with treatment?": whole("review"),
        "Whom can we afford to treat?": cut("budget", note=""),
        "Costs and effects": [*whole("options"), *whole("thresholds")],
        "What lies behind these figures?": [*whole("inputs"), *whole("breakdown"), *whole("landmarks")] * is_modelled,
        "Uncertainty": [*cut("plane", 300), *cut("acceptability", 260), *cut("evppi", 360)],
        "Who benefits, and how sure is that?": [
            *(cut("groups", 280) if findings.decision.tailors else []),
            *whole("advice_groups"),
            *([Panel("", panels["deaths_by_risk"].lead)] if "deaths_by_risk" in panels else []),
        ],
        "What would change the decision?": [Panel("", " ".join(filter(None, changes))), *cut("tornado", 440)],
        "What about a particular group?": whole("chosen_subgroups"),
        "Does the advice of another study hold here?": whole("saved_rule"),
        "Our patients beside those of the study": whole("target"),
        "What will it cost each year?": whole("budget_impact"),
        "Decide now, or run another trial?": whole("further_trial") if findings.settings.trial_cost else [],
    }


def _appendix(panels: list[Panel], paper: dict[str, list[Panel]]) -> dict[str, list[Panel]]:
    """What the paper leaves out. A figure or a table that is in the paper is not repeated."""
    shown = {panel.name.removeprefix("paper-"): panel for section in paper.values() for panel in section}
    parts: dict[str, list[Panel]] = {"Methods": panels[-2:-1]} | {heading: [] for heading in _HEADINGS.values()}
    for panel in panels[:-2]:
        heading, in_paper = _HEADINGS.get(views.NAMED[panel.name].section), shown.get(panel.name)
        if not heading:
            continue
        if panel.name == "criteria":  # the summary and the page to print have them, and the groups have their figure
            continue
        if not in_paper:
            parts[heading].append(panel)
        elif in_paper.table is not panel.table:
            parts[heading].append(replace(panel, draw=None))
        elif panel.draw and not in_paper.draw:
            parts[heading].append(replace(panel, table=None))
    return {heading: own for heading, own in (parts | {"CHEERS 2022": panels[-1:]}).items() if own}


def _adjusts_for_confounding(findings: Findings) -> bool:
    """False if the arms were randomised, or are no more unlike than chance would leave them."""
    scored, covariates = findings.scored, findings.cohort.covariates.names
    return scored.working.estimates_propensity and (not covariates or propensity_varies(scored))


def _for_readers(findings: Findings, notices: Iterable[Notice]) -> list[str]:
    return [wording(findings)[0].relabelled(warnings.for_readers(notice.message)) for notice in notices]


def _caveats(findings: Findings) -> list[str]:
    """Every note that the app shows, and then what the analysis assumes. The summary has the limits of the evidence."""
    said = _for_readers(findings, warnings.notes(findings.cautions))
    if _adjusts_for_confounding(findings):
        said.append(
            "The analysis assumes that the covariates hold everything that affected both treatment and outcomes."
        )
    elif findings.scored.working.estimates_propensity:
        said.append("The arms are as alike as randomised arms would be, so they were analysed as randomised.")
    return [*said, "This is evidence for policy, not advice for one patient."]


@dataclass(frozen=True)
class Report:
    """What the HTML file and the Word document both set out, in their order. All text is plain."""

    title: str
    file: str
    context: str
    question: str
    limits: list[str]
    headline: str
    said: list[str]
    who: Panel | None
    qualifications: str
    paper: dict[str, list[Panel]]
    caveats: list[str]
    form: Panel | None
    appendix: dict[str, list[Panel]]
    glossary: dict[str, str]


def outline(findings: Findings, source: DataFiles, panels: list[Panel]) -> Report:
    named = {panel.name: panel for panel in panels}
    paper, caveats = _paper(findings, named), _caveats(findings)
    appendix, (heading, gain) = _appendix(panels, paper), headline.decision(findings)
    terms = {term for own in (*paper.values(), *appendix.values()) for panel in own for term in panel.terms}
    return Report(
        title=cheers.title(findings),
        file=source.name,
        context=context(findings),
        question=_question(findings),
        limits=_for_readers(findings, warnings.limits(findings.cautions)),
        headline=heading,
        said=[warnings.for_readers(gain), headline.assumptions(findings)],
        who=named.get("who"),
        qualifications=headline.qualifications(findings),
        paper={
            title: kept for title, own in paper.items() if (kept := [each for each in own if each.title or each.lead])
        },
        caveats=caveats,
        form=advice.to_print(findings, named.get("budget")),
        appendix=appendix,
        glossary={term: meaning for term, meaning in GLOSSARY.items() if term in terms},
    )


def as_html(report: Report) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: unbroken(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html.jinja").render(
        **vars(report),
        buttons=download_buttons,
        downloads=FIGURE_DOWNLOADS.read_text("utf-8"),
        plotly=get_plotlyjs(),
        config=PLOT_CONFIG | {"displayModeBar": False, "responsive": False},
    )
    return page.encode()


def as_tables(findings: Findings, panels: list[Panel]) -> dict[str, pd.DataFrame]:
    """The panels' unrounded figures, by name. Panels of one name share a table. The last defines the columns."""
    tables = {}
    for name in dict.fromkeys(panel.name for panel in panels if panel.data is not None):
        table = pd.concat([panel.data for panel in panels if panel.name == name])
        tables[name] = findings.marked(table) if name in views.NAMED and views.NAMED[name].priced else table
    notices = [(notice.code, notice.message) for notice in findings.warnings]
    tables["warnings"] = pd.DataFrame(notices, columns=["code", "message"])
    arms = (*findings.cohort.arm_keys, *findings.cohort.arm_labels, *wording(findings)[0].arms)
    return tables | {"dictionary": dictionary(tables, arms)}

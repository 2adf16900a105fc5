"""The harm beside the benefit: survival and deaths inside and outside the criteria."""

from __future__ import annotations  # so that Plotly loads only when a figure is drawn

import pandas as pd

from ceitr_core.common import listed
from ceitr_core.reporting.figures import survival_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import duration
from ceitr_core.wording.sentences import capitalised

_FLATTERS = "The groups were chosen from these same data, which flatters the contrast between them."


def _groups(findings: Findings) -> dict[int, str]:
    """A heading for the patients who are given each arm."""
    names, given = wording(findings)[0], findings.arms_by_criteria
    if given.min() == given.max():
        return {int(given[0]): "Everyone"}
    if names.several:
        return {arm: f"Those to be given '{label}'" for arm, label in enumerate(names.labels)}
    return {1: "Inside the criteria", 0: "Outside the criteria"}


def survival(findings: Findings) -> Panel | None:
    groups = _groups(findings)
    if len(groups) < 2 or not findings.scored.parts.died.any() or (curves := findings.survival_by_advice()).empty:
        return None
    note = f"Kaplan–Meier curves with 95% bands, weighted for each patient's chance of their arm. {_FLATTERS}"
    if not findings.cohort.causes:
        note += (
            " If the treatment prevents one cause of death and adds another, give each cause its own value in the "
            "event column. The advice is then much better."
        )
    return Panel(
        "Survival inside and outside the criteria",
        note=note,
        draw=lambda: figures.by_group(curves, groups, wording(findings)[0].arms),
        data=curves,
    )


def deaths(findings: Findings) -> Panel | None:
    """Only where the benefit model tells risks apart."""
    if len(findings.risks) < 2 or (found := findings.deaths_by_risk()).empty:
        return None
    groups, arms, end = _groups(findings), wording(findings)[0].arms, found["to_years"].max()
    kinds = [_kind(row["cause"], row["from_years"], row["to_years"], end) for row in found.to_dict("records")]
    rows: dict[tuple[int, str], dict[str, str]] = {}
    for kind, row in zip(kinds, found.to_dict("records"), strict=True):
        cells = rows.setdefault((row["advised"], kind), dict.fromkeys(arms, "–"))
        cells[arms[row["arm"]]] = f"{row['incidence']:.1%} ({row['deaths']:,} of {row['patients']:,})"
    table = pd.DataFrame(
        [[groups[group], capitalised(kind), *cells.values()] for (group, kind), cells in rows.items()],
        columns=["Patients", "Deaths", *arms],
    )
    ways = [way for way, column in (("cause", "cause"), ("period", "from_years")) if found[column].any()]
    return Panel(
        f"Deaths by {listed(ways)}",
        lead=f"Deaths {listed(dict.fromkeys(kinds))} are modelled separately, each with its own risk factors and its "
        "own effect of treatment.",
        note=f"Each percentage is a cumulative incidence over {duration(end)}. It allows for censoring and for each "
        f"patient's chance of their arm; the counts do not.{f' {_FLATTERS}' * (len(groups) > 1)}",
        table=table,
        data=found,
    )


def _kind(cause: str, start: float, stop: float, end: float) -> str:
    """Such as "coded '2' within 6 weeks"."""
    when = f"after {_span(start)}" if start else f"within {_span(stop)}" if stop < end else ""
    return " ".join(filter(None, [cause and f"coded '{cause}'", when]))


def _span(years: float) -> str:
    days = max(round(years * 365.25), 1)
    return f"{days} day{'s' * (days > 1)}" if years < 1 else duration(years)

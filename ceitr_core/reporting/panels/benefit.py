"""Who benefits."""

import pandas as pd

from ceitr_core.common import SMALLEST_GROUP, InputError, Progress, counted, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.files.table import quoted
from ceitr_core.policy.subgroups import decision_map, interaction_p
from ceitr_core.reporting.figures import benefit_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import patients
from ceitr_core.results.findings import Findings
from ceitr_core.wording import review, sentences
from ceitr_core.wording.formats import number, probability

_TOO_SMALL = f"Groups of under {SMALLEST_GROUP} patients are left blank."


def classes(findings: Findings) -> Panel:
    table, names, lead = patients.classes(findings), wording(findings)[0], ""
    if overruled := patients.overruled(findings):
        lead = (
            f" These are the full rule's classes, and not the advice, which gives another arm to "
            f"{counted(overruled, 'patient')} of those who are clear."
        )
    return Panel(
        "How sure is the full rule of each patient?",
        lead=sentences.classes(table, names) + lead,
        note="This asks more than whether an arm is best on average: a small study can show that, and still be "
        "sure of few kinds of patient.",
        terms=("Clear cases",),
        draw=lambda: figures.classes(table, names),
        data=table,
    )


def _most_important(findings: Findings, *named: str | None) -> list[str]:
    """The covariates `named`, with the most important of the rest in place of each None."""
    known = findings.cohort.covariates.names
    spare = [name for name in dict.fromkeys([*findings.importance_table()["covariate"], *known]) if name not in named]
    if not {*named} <= {None, *known} or named.count(None) > len(spare):
        raise InputError(f"This figure needs {len(named)} of the covariates, which are: {quoted(known, 30) or 'none'}.")
    return [name or spare.pop(0) for name in named]


def map_of(findings: Findings, across: str | None = None, up: str | None = None) -> Panel:
    first, second = _most_important(findings, across, up)
    cells, (names, units) = decision_map(findings.held_out, first, second), wording(findings)
    what = "The proportion of patients in each cell whom the full rule treats."
    if names.several:
        what = "The arm that the full rule gives most often in each cell, and the proportion that gets it."
    return Panel(
        "Decision map",
        note=f"{what} {_TOO_SMALL}",
        terms=("Held out",),
        draw=lambda: figures.decision_map(cells, first, second, names, units),
        data=cells.assign(across_covariate=first, up_covariate=second),
    )


def realised(findings: Findings) -> Panel:
    found = findings.full_rule.heterogeneity()
    return Panel(
        "Does the benefit vary as predicted?",
        lead=sentences.heterogeneity(found.p_value),
        note="If benefit truly varies, the realised points rise from left to right. Bars are 95% intervals.",
        terms=("NMB", "Held out"),
        draw=lambda: figures.realised_benefit(found.groups, *wording(findings)),
        data=found.groups.assign(p_value=found.p_value),
    )


def subgroups(findings: Findings, covariate: str | None = None, progress: Progress = silent) -> Panel:
    [covariate] = _most_important(findings, covariate)
    table, (names, units) = findings.subgroups(covariate, progress=progress), wording(findings)
    label, tested, shown = names.column(covariate), interaction_p(findings.expectation, covariate, findings.group), []
    differ = tested < 0.05
    chance = "Probability it is best" if names.several else "Probability worth treating"
    for group, rows in table.groupby("group", sort=False):
        if rows["probability"].isna().all():
            continue
        others = rows[rows["arm"] != names.keys[0]]
        row = others.loc[others["nmb"].idxmax()].to_dict()
        cells = {"Group": group, "Best other arm": names.label(row["arm"])} if names.several else {"Group": group}
        cells |= {
            "Incremental cost": units.money(row["cost"]),
            f"Incremental {units.effects}": number(row["effect"]),
            "ICER": sentences.icer(row["verdict"], row["icer"], units),
            "Incremental NMB": units.cell(Estimate.in_row(row, "nmb")),
            **({chance: probability(row["probability"])} if differ else {}),
            "Held-out check": units.cell(Estimate.in_row(row, "held_out_nmb")),
        }
        shown.append(cells)
    verdict = f"{review.how_treated(findings)} {'differs' if differ else 'does not clearly differ'}"
    said = [f"The incremental NMB{verdict} between these groups (test of interaction, {sentences.p_value(tested)})."]
    if covariate not in findings.cohort.tailor:
        said.append(f"The rule may not use {label}, but can still treat its groups unevenly.")
    return Panel(
        f"Subgroups by {label}",
        lead=" ".join(said),
        note=f"Expected values per patient, against {names.phrases[0]}, with 95% intervals. They shrink differences "
        "between groups that could be chance. The held-out check is the group's own incremental NMB, which does not. "
        f"The proportions are the full rule's{' (which has no review)' * findings.decision.reviews}, "
        f"and numbers of patients are in brackets. {_TOO_SMALL}",
        terms=("NMB", "ICER", "Held out"),
        draw=lambda: figures.subgroups(table, names, units),
        table=pd.DataFrame(shown) if shown else None,
        data=table,
    )

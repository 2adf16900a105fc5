"""Who benefits."""

import numpy as np
import pandas as pd

from ceitr_core.analysis import Analysis, findings_of
from ceitr_core.common import Progress, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import SMALLEST_GROUP
from ceitr_core.policy.subgroups import decision_map
from ceitr_core.reporting import sentences, who
from ceitr_core.reporting.figures import benefit as figures
from ceitr_core.reporting.formats import percent
from ceitr_core.reporting.panels.panel import Panel, wording

_TOO_SMALL = f"Groups of under {SMALLEST_GROUP} patients are left blank."


def short_rule(analysis: Analysis, depth: int = 2) -> Panel:
    findings, (names, units) = findings_of(analysis), wording(analysis)
    rule = findings.short_rule(depth)
    gain = units.phrase(rule.gain, f"per patient over {names.phrases[findings.comparison.best_arm]}")
    lost = rule.given_up
    if lost.estimate >= 0:
        against = f"gives up {units.phrase(lost, 'against the full rule')}"
    else:
        against = f"gains {units.phrase(-lost, 'over the full rule')}"
    return Panel(
        "short_rule_value",
        "A rule that people can read",
        lead=who.in_words(rule, names),
        note=f"On held-out patients, a rule this short gains {gain}, and {against}.",
        terms=("Net benefit", "Held out"),
        figure=figures.tree(rule, names, units) if len(rule.leaves) > 1 else None,
        data=pd.DataFrame([{"depth": depth, **rule.gain.named("gain"), **rule.given_up.named("given_up")}]),
    )


def in_brief(analysis: Analysis, depth: int = 2) -> Panel | None:
    """Who, in words and in one picture. None unless tailoring reliably pays."""
    findings, (names, units) = findings_of(analysis), wording(analysis)
    if not findings.comparison.tailoring_pays:
        return None
    rule = findings.short_rule(depth)
    treated = float(analysis.cohort.mean(np.any([leaf.members * (leaf.arm > 0) for leaf in rule.leaves], axis=0)))
    tailored = len(rule.leaves) > 1
    return Panel(
        "who",
        "Who, in brief",
        lead=who.in_words(rule, names),
        note=who.what_it_keeps(rule, findings.comparison, treated, names)
        if tailored
        else "The full rule weighs more things.",
        terms=("Net benefit",),
        figure=figures.groups(rule, names, units) if tailored else None,
    )


def short_rule_groups(analysis: Analysis, depth: int) -> Panel:
    groups, (names, units), shown = analysis.short_rule(depth), wording(analysis), []
    rule = findings_of(analysis).short_rule(depth)
    for leaf, group in zip(rule.leaves, groups.to_dict("records"), strict=True):
        row = {
            "Group": who.group(leaf.path, rule, names),
            "Decision": names.decisions[group["recommend"]],
            "Patients": f"{group['patients']:,} ({percent(group['patients'] / len(analysis.cohort))})",
        }
        if names.several:
            row |= {
                "Next best": names.label(group["runner_up"]),
                "Net benefit over it": units.cell(Estimate.in_row(group, "lead")),
            }
        else:
            row[names.benefit] = units.cell(Estimate.in_row(group, "nmb"))
        shown.append(row | {"How sure": sentences.capitalised(names.called(group["class"]))})
    return Panel(
        "short_rule",
        "The short rule's groups",
        note="From held-out scores, with 95% intervals. The groups were drawn on these same patients, so they look "
        "somewhat further apart than they are; the rule's gain, above, has no such bias.",
        terms=("Net benefit",),
        table=pd.DataFrame(shown),
        data=groups,
    )


def classes(analysis: Analysis, progress: Progress = silent) -> Panel:
    table, names = analysis.classes(progress=progress), wording(analysis)[0]
    return Panel(
        "classes",
        "How sure are we about who?",
        lead=sentences.classes(table, names),
        note="This asks more than whether an arm is best on average: a small study can show that, and still be "
        "sure of few kinds of patient.",
        terms=("Clear cases",),
        figure=figures.classes(table, names),
        data=table,
    )


def map_of(analysis: Analysis, across: str, up: str) -> Panel:
    cells, (names, units) = decision_map(findings_of(analysis).held_out, across, up), wording(analysis)
    what = "The share of patients in each cell whom the rule treats."
    if names.several:
        what = "The arm that the rule gives most often in each cell, and the share of the cell that gets it."
    return Panel(
        "decision_map",
        "Decision map",
        note=f"{what} {_TOO_SMALL}",
        terms=("Held out",),
        figure=figures.decision_map(cells, across, up, names, units),
        data=cells.assign(across_covariate=across, up_covariate=up),
    )


def predicted(analysis: Analysis) -> Panel:
    names, units = wording(analysis)
    what = "The rule treats those right of zero."
    if names.several:
        what = f"Each patient's best arm other than '{names.labels[0]}', which those left of zero keep."
    return Panel(
        "predicted_benefit",
        "Predicted benefit",
        note=f"{what} Predictions vary by chance too: spread alone shows nothing.",
        terms=("Net benefit", "Held out"),
        figure=figures.predicted_benefit(findings_of(analysis).held_out.benefits, names, units),
    )


def realised(analysis: Analysis) -> Panel:
    found = findings_of(analysis).heterogeneity()
    return Panel(
        "realised_benefit",
        "Did the predictions come true?",
        lead=sentences.heterogeneity(found.p_value),
        note="If benefit truly varies, the realised points rise from left to right. Bars are 95% intervals.",
        terms=("Net benefit", "Held out"),
        figure=figures.realised_benefit(found.groups, *wording(analysis)),
        data=found.groups.assign(p_value=found.p_value),
    )


def subgroups(analysis: Analysis, covariate: str, progress: Progress = silent) -> Panel:
    table, (names, units) = analysis.subgroups(covariate, progress=progress), wording(analysis)
    called = table.drop_duplicates("group")[["group", "class"]].fillna("too small to say")
    called["class"], label = called["class"].map(names.called), names.column(covariate)
    barred = covariate not in analysis.cohort.tailor
    return Panel(
        "subgroups",
        f"Who {'gets what' if names.several else 'is treated'}, by {label}",
        lead=f"The rule may not use {label}, but can still treat its groups unevenly." * barred,
        note=f"Numbers of patients are in brackets; bars are 95% intervals. Many groups are looked at, so one is "
        f"called clear only with 99% confidence. {_TOO_SMALL}",
        terms=("Net benefit", "Held out"),
        figure=figures.subgroups(table, names, units),
        table=called.set_axis(["Group", "As a whole, it is"], axis=1),
        data=table,
    )

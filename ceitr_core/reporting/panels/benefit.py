"""Who benefits."""

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import SMALLEST_GROUP
from ceitr_core.policy.subgroups import decision_map
from ceitr_core.reporting.figures import benefit_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording import sentences, who
from ceitr_core.wording.formats import number, percent, probability

_TOO_SMALL = f"Groups of under {SMALLEST_GROUP} patients are left blank."


def short_rule(findings: Findings, depth: int = 2) -> Panel:
    names, units = wording(findings)
    rule = findings.short_rule(depth)
    gain = units.phrase(rule.gain, f"per patient over {names.phrases[findings.comparison.best_arm]}")
    lost = rule.given_up
    if lost.estimate >= 0:
        against = f"gives up {units.phrase(lost, 'against the full rule')}"
    else:
        against = f"gains {units.phrase(-lost, 'over the full rule')}"
    return Panel(
        "short_rule_value",
        "The best short tree",
        lead=who.in_words(rule.tree, rule.covariates, names),
        note=f"On held-out patients, a rule this short gains {gain}, and {against}.",
        terms=("NMB", "Held out"),
        figure=figures.tree(rule, names, units) if len(rule.leaves) > 1 else None,
        data=pd.DataFrame([{"depth": depth, **rule.gain.named("gain"), **rule.given_up.named("given_up")}]),
    )


def short_rule_groups(findings: Findings, depth: int) -> Panel:
    groups, (names, units), shown = findings.short_rule(depth).table(findings.cohort.arm_labels), wording(findings), []
    rule = findings.short_rule(depth)
    for leaf, group in zip(rule.leaves, groups.to_dict("records"), strict=True):
        row = {
            "Group": who.group(leaf.path, rule.covariates, names),
            "Decision": names.decisions[group["recommend"]],
            "Patients": f"{group['patients']:,} ({percent(group['patients'] / len(findings.cohort))})",
        }
        if names.several:
            row |= {
                "Next best": names.label(group["runner_up"]),
                "Net benefit over it": units.cell(Estimate.in_row(group, "lead")),
            }
        else:
            row[names.benefit] = units.cell(Estimate.in_row(group, "nmb"))
        shown.append(row | {"Probability": probability(group["probability"])})
    return Panel(
        "short_rule",
        "The short tree's groups",
        note="From held-out scores, with 95% intervals. The groups were drawn on these same patients, so they look "
        "somewhat further apart than they are; the rule's gain, above, has no such bias. The probability is that "
        "of the decision "
        "being the best for the group as a whole.",
        terms=("NMB",),
        table=pd.DataFrame(shown),
        data=groups,
    )


def classes(findings: Findings) -> Panel:
    table, names = findings.classes(), wording(findings)[0]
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


def map_of(findings: Findings, across: str, up: str) -> Panel:
    cells, (names, units) = decision_map(findings.held_out, across, up), wording(findings)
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


def predicted(findings: Findings) -> Panel:
    names, units = wording(findings)
    what = "The rule treats those right of zero."
    if names.several:
        what = f"Each patient's best arm other than '{names.labels[0]}', which those left of zero keep."
    return Panel(
        "predicted_benefit",
        "Predicted benefit",
        note=f"{what} Predictions vary by chance too: spread alone shows nothing.",
        terms=("NMB", "Held out"),
        figure=figures.predicted_benefit(findings.held_out.benefits, names, units),
    )


def realised(findings: Findings) -> Panel:
    found = findings.heterogeneity()
    return Panel(
        "realised_benefit",
        "Did the predictions come true?",
        lead=sentences.heterogeneity(found.p_value),
        note="If benefit truly varies, the realised points rise from left to right. Bars are 95% intervals.",
        terms=("NMB", "Held out"),
        figure=figures.realised_benefit(found.groups, *wording(findings)),
        data=found.groups.assign(p_value=found.p_value),
    )


def subgroups(findings: Findings, covariate: str, progress: Progress = silent) -> Panel:
    table, (names, units) = findings.subgroups(covariate, progress=progress), wording(findings)
    label, shown = names.column(covariate), []
    for group, rows in table.groupby("group", sort=False):
        if rows["probability"].isna().all():
            continue
        others = rows[rows["arm"] != names.keys[0]]
        row = others.loc[others["expected_nmb"].idxmax()].to_dict()
        cells = {"Group": group, "Best other arm": names.label(row["arm"])} if names.several else {"Group": group}
        cells |= {
            "Incremental cost": units.money(row["expected_cost"]),
            f"Incremental {units.effects}": number(row["expected_effect"]),
            "ICER": sentences.icer(row["expected_verdict"], row["expected_icer"], units),
            "Incremental NMB": units.cell(Estimate.in_row(row, "expected_nmb")),
            "Probability it is best" if names.several else "Probability worth treating": probability(
                row["probability"]
            ),
            "Held-out check": units.cell(Estimate(row["estimate"], row["low"], row["high"])),
        }
        shown.append(cells)
    barred = covariate not in findings.cohort.tailor
    return Panel(
        "subgroups",
        f"Who {'gets what' if names.several else 'is treated'}, by {label}",
        lead=f"The rule may not use {label}, but can still treat its groups unevenly." if barred else "",
        note=f"Expected values per patient, against {names.phrases[0]}, with 95% intervals. They discount differences "
        "between groups that could be chance. The held-out check is the group's own incremental NMB, which does not. "
        f"Numbers of patients are in brackets. {_TOO_SMALL}",
        terms=("NMB", "ICER", "Held out"),
        figure=figures.subgroups(table, names, units),
        table=pd.DataFrame(shown) if shown else None,
        data=table,
    )

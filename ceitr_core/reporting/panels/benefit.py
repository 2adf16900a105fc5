"""Who benefits."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Covariates
from ceitr_core.evaluation.groups import SMALLEST_GROUP
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.subgroups import decision_map
from ceitr_core.reporting import sentences
from ceitr_core.reporting.figures import benefit as figures
from ceitr_core.reporting.formats import STRATEGY_PHRASES, Units, percent
from ceitr_core.reporting.panels.panel import Panel

_TOO_SMALL = f"Groups of under {SMALLEST_GROUP} patients are left blank."


def _rule_covariates(findings: Findings) -> Covariates:
    every, trainer = findings.cohort.covariates, findings.held_out.crossfit.trainer
    used = np.flatnonzero(trainer.usable)
    return Covariates(tuple(every.names[k] for k in used), tuple(every.levels[k] for k in used), trainer.values.copy())


def short_rule(findings: Findings, depth: int) -> Panel:
    rule, units, covariates = (
        findings.short_rule(depth),
        Units.of(findings.settings),
        _rule_covariates(findings),
    )
    uniform = STRATEGY_PHRASES[findings.comparison.better_uniform]
    gain = units.phrase(rule.gain, f"per patient over {uniform}")
    return Panel(
        "short_rule_value",
        "A rule that people can read",
        lead=sentences.short_rule(rule, covariates),
        note=f"On held-out patients, a rule this short gains {gain}, and "
        f"gives up {units.phrase(rule.given_up, 'against the full rule')}.",
        terms=("Net benefit", "Held out"),
        figure=None if isinstance(rule.tree, bool) else figures.tree(rule, covariates, units),
        data=pd.DataFrame([{"depth": depth, **rule.gain.named("gain"), **rule.given_up.named("given_up")}]),
    )


def short_rule_groups(findings: Findings, depth: int) -> Panel:
    units, covariates, shown, saved = Units.of(findings.settings), _rule_covariates(findings), [], []
    for leaf in findings.short_rule(depth).leaves:
        group = " and ".join(sentences.conditions(leaf.path, covariates)) or "Everyone"
        size = f"{leaf.patients:,} ({percent(leaf.patients / len(findings.cohort))})"
        shown.append([group, "Treat" if leaf.treat else "Do not treat", size, units.cell(leaf.benefit)])
        saved.append(
            {
                "group": group,
                "recommend": int(leaf.treat),
                "patients": leaf.patients,
                **leaf.benefit.named("nmb"),
            }
        )
    return Panel(
        "short_rule",
        "The short rule's groups",
        note="From held-out scores, with 95% intervals. The groups were drawn on these same patients, so they look "
        "somewhat further apart than they are; the rule's gain, above, has no such bias.",
        terms=("Net benefit",),
        table=pd.DataFrame(shown, columns=["Group", "Decision", "Patients", "Extra net benefit of treating"]),
        data=pd.DataFrame(saved),
    )


def map_of(findings: Findings, across: str, up: str) -> Panel:
    cells = decision_map(findings.held_out, across, up)
    return Panel(
        "decision_map",
        "Decision map",
        note=f"The share of patients in each cell whom the rule treats. {_TOO_SMALL}",
        terms=("Held out",),
        figure=figures.decision_map(cells, across, up, Units.of(findings.settings)),
        data=cells.assign(across_covariate=across, up_covariate=up),
    )


def predicted(findings: Findings) -> Panel:
    return Panel(
        "predicted_benefit",
        "Predicted benefit",
        note="The rule treats those right of zero. Predictions vary by chance too: spread alone shows nothing.",
        terms=("Net benefit", "Held out"),
        figure=figures.predicted_benefit(findings.held_out.benefit, Units.of(findings.settings)),
    )


def realised(findings: Findings) -> Panel:
    found = findings.heterogeneity()
    return Panel(
        "realised_benefit",
        "Did the predictions come true?",
        lead=sentences.heterogeneity(found.p_value),
        note="If benefit truly varies, the realised points rise from left to right. Bars are 95% intervals.",
        terms=("Net benefit", "Held out"),
        figure=figures.realised_benefit(found.groups, Units.of(findings.settings)),
        data=found.groups.assign(p_value=found.p_value),
    )


def subgroups(findings: Findings, name: str) -> Panel:
    table = findings.subgroups(name)
    unused = (
        ""
        if name in findings.cohort.tailor
        else f"The rule may not use {name}, but can still treat its groups unevenly."
    )
    return Panel(
        "subgroups",
        f"Who is treated, by {name}",
        lead=unused,
        note=f"Numbers of patients are in brackets; bars are 95% intervals. {_TOO_SMALL}",
        terms=("Net benefit", "Held out"),
        figure=figures.subgroups(table, Units.of(findings.settings)),
        data=table.assign(covariate=name)[["covariate", *table.columns]],
    )

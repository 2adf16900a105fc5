"""The advice for each patient: as a rule that can be saved, and applied to the study's own."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.new_patients import rule_inputs
from ceitr_core.cohort.second_cohort import GO_ON, STOP
from ceitr_core.common import Progress, silent
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.policy.budget import Budget
from ceitr_core.policy.recommender import Advice, Promise, Recommender, ReviewRule
from ceitr_core.policy.shareable import Shareable, rounded
from ceitr_core.policy.strategies import ARM, CRITERIA, REFERENCE
from ceitr_core.results.findings import Findings
from ceitr_core.rules.certainty import TOO_CLOSE, class_names
from ceitr_core.rules.rule import Rule
from ceitr_core.rules.trees import Trees

_PATIENTS_AT_ONCE = 5000


def recommender(findings: Findings) -> Recommender:
    """The advice and the final rule, with all that applying them to new patients needs."""
    cohort, settings, decision = findings.cohort, findings.settings, findings.decision
    shareable = Shareable(cohort, decision.written.covariates)
    advice = Advice(decision.form, None if decision.tailors else int(decision.choice[0]))
    return Recommender(
        Advice(None, withheld=decision.withheld) if decision.withheld else advice,
        shareable.rule(findings.full_rule.held_out.final_rule),
        rule_inputs(cohort),
        cohort.roles.id or None,
        settings.currency.strip(),
        str(settings.effect_unit),
        str(settings.method),
        cohort.arm_labels,
        tuple(findings.conditions),
        settings.label,
        settings.arm_label,
        shareable.posterior(findings.full_rule.expectation.posterior()),
        decision.written.criteria,
        tuple(decision.cut_off.tolist()),
        tuple(decision.group_names * (1 if decision.shows_groups else len(decision.cut_off))),
        None if decision.withheld else _promise(findings),
        None if decision.withheld else _review_rule(findings),
    )


def _review_rule(findings: Findings) -> ReviewRule | None:
    reviewer, regime, settings = findings.evidence.reviewer, findings.decision.regime, findings.settings
    if not (reviewer and regime):
        return None
    written, goes_on = reviewer.written, tuple(regime.goes_on.tolist())
    rule = Recommender(
        Advice(CRITERIA) if regime.stops_by_criteria else Advice(ARM, goes_on[0]),
        Rule(settings.wtp, (Trees.constant(np.zeros((1, 2))),)),
        rule_inputs(written.crossfit.cohort),
        id_column=None,
        currency="",
        effect_unit="",
        method="",
        arms=(STOP, GO_ON),
        conditions=(),
        label=settings.label,
        arm_label=(),
        posterior=None,
        criteria=written.criteria,
        choice=goes_on,
        groups=(),
        promise=None,
    )
    review = reviewer.at_review.review
    return ReviewRule(review.years, findings.decision.reviews, review.measures.names, rule)


def _promise(findings: Findings) -> Promise:
    """It is about the study's own patients, whatever the target."""
    options, leading, settings = findings.decision.in_study, findings.decision.leading, findings.settings
    return Promise(
        len(findings.cohort),
        rounded(options.strategies[leading].treated_share),
        options.rival_arm(leading),
        rounded(options.lead(leading)),
        findings.shown_horizon,
        (settings.discount_cost, settings.discount_effect),
        settings.severity_weight,
        findings.cohort.fingerprint,
        tuple(rounded(options.difference("cost", arm, REFERENCE)) for arm in options.arms),
        rounded(float(options.effect[0, REFERENCE])),
    )


def _applied(findings: Findings, progress: Progress = silent) -> pd.DataFrame:
    """The advice and the full rule's columns, for the study's own patients."""

    def apply() -> pd.DataFrame:
        step = "Advising each patient"
        progress(0.0, step)
        rule, values, jobs = recommender(findings), findings.held_out.crossfit.trainer.values, findings.settings.jobs
        blocks = np.array_split(values, -(-len(values) // _PATIENTS_AT_ONCE))
        tables = map_threads(lambda some: rule.advise(some).join(rule.by_full_rule(some)), blocks, jobs, progress, step)
        return pd.concat(tables, ignore_index=True)

    return findings.decision.kept(("applied", findings.settings.arm_label), apply)


def patients(findings: Findings) -> pd.DataFrame:
    """A row per patient (`Analysis.patients` lists the columns)."""
    applied, cohort, held_out = _applied(findings), findings.cohort, findings.full_rule.held_out.arm
    columns: dict[str, object] = dict(applied[["advice", "advice_arm", "group", "outside_range"]])
    if (reviewer := findings.evidence.reviewer) and (regime := findings.decision.regime) and findings.decision.advice:
        columns["review_advice"] = at_review = np.full(len(cohort), None, dtype=object)
        at_review[reviewer.at_review.rows] = np.array([STOP, GO_ON])[regime.goes_on[reviewer.written.group]]
    columns |= {"full_rule": applied["full_rule"], "full_rule_cv": held_out}
    if cohort.roles.arms or cohort.arm_count > 2:
        labels = np.array(cohort.arm_labels, dtype=object)
        columns |= {"full_rule_arm": labels[applied["full_rule"]], "full_rule_arm_cv": labels[held_out]}
    return by_patient(findings, **columns, **applied.filter(regex="^full_rule_(benefit|class|probability|criteria)"))


def within_budget(findings: Findings, budget: Budget) -> pd.DataFrame:
    """If only some of a group can be treated, they are drawn at random."""
    allocation, labels = findings.decision.allocation(budget), np.array(findings.cohort.arm_labels, dtype=object)
    arm = allocation.choice[findings.decision.written.group]
    drawn = generator(findings.settings.seed, Stream.BUDGET).permutation(np.flatnonzero(arm))
    arm[drawn[int(allocation.reach * len(drawn)) :]] = REFERENCE
    return by_patient(findings, treated_within_budget=(arm > 0).astype(int), arm=labels[arm])


def by_patient(findings: Findings, /, **columns: object) -> pd.DataFrame:
    """Ids and per-patient columns, in the order of the user's file."""
    table = pd.DataFrame({"id": findings.cohort.given_ids, **columns})
    return findings.marked(table.iloc[np.argsort(findings.cohort.file_position)].reset_index(drop=True))


def classes(findings: Findings, progress: Progress = silent) -> pd.DataFrame:
    """A row per class of the full rule's: its `patients`, and their `share`. The doubtful come in the middle."""
    called, cohort = _applied(findings, progress)["full_rule_class"], findings.cohort
    reference, *others, close = class_names(cohort.arm_labels)
    members = {name: (called == name).to_numpy() for name in (*others, close, reference)}
    rows = [(name, int(inside.sum()), float(cohort.mean(inside))) for name, inside in members.items()]
    return pd.DataFrame(rows, columns=["class", "patients", "share"])


def overruled(findings: Findings) -> int:
    """The patients whose class is clear, and to whom the advice gives another arm than the full rule does."""
    applied = _applied(findings)
    is_clear = applied["full_rule_class"].isin(class_names(findings.cohort.arm_labels)[:TOO_CLOSE])
    return int((is_clear & (applied["advice"] != applied["full_rule"])).sum())

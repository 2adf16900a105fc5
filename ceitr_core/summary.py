"""summary.json: an analysis as plain values (docs/reference.md)."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.new_patients import stray_texts
from ceitr_core.common import counted
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.files.table import quoted
from ceitr_core.funder.budget_impact import budget_impact
from ceitr_core.funder.further_trial import beneficiaries, further_trial
from ceitr_core.funder.second_study import promise_kept
from ceitr_core.policy.chosen_group import inside_and_outside
from ceitr_core.policy.economics import value_of_information
from ceitr_core.policy.information import TRIAL
from ceitr_core.policy.options import MEASURES
from ceitr_core.policy.projected import as_summary
from ceitr_core.policy.strategies import REFERENCE, REVIEW, RULE, TREAT_ALL, TREAT_NONE, Strategy, arms_in_order
from ceitr_core.results.curves import switches_table
from ceitr_core.results.findings import Findings
from ceitr_core.results.inputs import evppi_table, inputs_table
from ceitr_core.results.patients import classes
from ceitr_core.rules.criteria import questions_of
from ceitr_core.settings import recorded
from ceitr_core.version import __version__
from ceitr_core.wording import review
from ceitr_core.wording.names import Names
from ceitr_core.wording.who import in_words

_WITHHELD = "(withheld)"


def summary(findings: Findings) -> dict[str, Any]:
    cohort, arms, conditional = findings.cohort, findings.decision.arms, findings.full_rule.conditional_importance()
    left_out, options = Counter(reason for _, reason in cohort.left_out), _options(findings)
    content = {
        "version": __version__,
        "patients": len(cohort),
        "data": {
            "description": cohort.description,
            "sha256": cohort.fingerprint,
            "roles": _plain_roles(cohort),
            "arms": cohort.arms(findings.settings.horizon).to_dict("index"),
            "left_out": [{"reason": reason, "patients": count} for reason, count in left_out.items()],
        },
        "settings": _settings(findings),
        "warnings": [{"code": notice.code, "message": notice.message} for notice in findings.warnings],
        "recommendation": _recommendation(findings, options),
        "options": options,
        "groups": _groups(findings.decision.groups_table()),
        "all_patients": _groups(findings.decision.groups_table(as_one=True))[0],
        "switches": switches_table(findings.decision).to_dict("records"),
        "best_arm": cohort.arm_labels[arms.best_arm],
    }
    if cohort.arm_count == 2:
        content["incremental"] = {m: asdict(arms.difference(m, TREAT_ALL, TREAT_NONE)) for m in MEASURES}
    return content | {
        "target": _target(findings, options),
        "budget_impact": _budget_impact(findings),
        "further_trial": _further_trial(findings),
        "saved_rule": _saved_rule(findings),
        "subgroups": _subgroups(findings),
        "extrapolation": findings.lifetime and as_summary(findings.held_out, findings.lifetime, findings.study_arms),
        "inputs": inputs_table(findings.decision).set_index("input").to_dict("index"),
        "full_rule": _full_rule(findings),
        "importance": findings.full_rule.importance().to_dict("index"),
        "conditional_importance": None if conditional is None else conditional.to_dict("index"),
    }


def _settings(findings: Findings) -> dict[str, Any]:
    settings, horizon = findings.settings, findings.shown_horizon
    width = horizon if settings.width == settings.horizon else settings.width
    table = counted(len(settings.life_table), "age") if isinstance(settings.life_table, tuple) else settings.life_table
    return recorded(settings) | {"trees": int(settings.trees), "horizon": horizon, "width": width, "life_table": table}


def _recommendation(findings: Findings, options: dict[str, Any]) -> dict[str, Any]:
    """The figures are those of the advised option. All are null if the advice is withheld."""
    decision = findings.decision
    advice, fairness = decision.advice, decision.fairness
    advised = options[advice.name] if advice else {}
    return {
        "strategy": advice and advice.name,
        "form": advice and (REVIEW if decision.reviews else decision.form),
        "treated_share": advised.get("treated_share"),
        "expected_gain": advised.get("gain"),
        "probability": advised.get("probability"),
        "probability_of_gain": advice and decision.probability_of_gain,
        "held_out_gain": advised.get("held_out_gain"),
        "check_agrees": advice and (decision.appraisal is None or decision.appraisal.check_agrees),
        "weak_evidence": advice and decision.is_weak,
        "criteria": _criteria(findings) if decision.tailors else None,
        "groups": [
            _plain(row, "inside", "arm", "share", "verdict", "icer") | _estimates(row, *MEASURES)
            for row in decision.advice_groups().to_dict("records")
        ],
        "withheld": decision.withheld or None,
        "protected": fairness and {"covariates": list(fairness.used), "loss_without": asdict(fairness.loss)},
    }


def _criteria(findings: Findings) -> dict[str, Any]:
    written, names = findings.decision.written, Names.of(findings.cohort, findings.settings)
    return {
        "text": in_words(written.criteria, findings.decision.choice, written.covariates, names),
        "conditions": len(questions_of(written.criteria)),
        "items": written.firmness().set_index("covariate")["share"].to_dict(),
        "written_for": written.wtp,
        "written_at": dict(written.prices),
        "share_kept": written.share_kept_at(findings.held_out),
        "by_length": written.by_length.to_dict("records"),
    }


def _groups(table: pd.DataFrame) -> list[dict[str, Any]]:
    """`arms` has the figures of each arm but the reference. If there is only one, they stand beside it too."""
    found = []
    for name, own in table.groupby("group", sort=False):
        rows = own.to_dict("records")
        arms = {
            row["arm"]: _estimates(row, *MEASURES) | _plain(row, "verdict", "icer", "highest_price") for row in rows
        }
        about = {"name": name, "share": rows[0]["share"], "arm": _plain(rows[0], "advised")["advised"]}
        found.append(about | (arms[rows[0]["arm"]] if len(arms) == 1 else {}) | {"arms": arms})
    return found


def _full_rule(findings: Findings) -> dict[str, Any]:
    """The paper's results, on held-out patients."""
    comparison, arms = findings.full_rule.comparison, arms_in_order(findings.cohort.arm_count)
    means = {
        f"mean_{measure}": {comparison.names[each]: asdict(comparison.mean(measure, each)) for each in (RULE, *arms)}
        for measure in MEASURES
    }
    gains = {f"over_{comparison.names[arm]}": asdict(comparison.difference("nmb", RULE, arm)) for arm in arms}
    return {
        "treated_share": asdict(findings.full_rule.treated_share()),
        **means,
        "gain": gains | {"over_best_arm": asdict(comparison.gain)},
        "classes": classes(findings).set_index("class")["share"].to_dict(),
    }


def _options(findings: Findings) -> dict[str, Any]:
    rows = zip(findings.decision.table_in_full().to_dict("records"), findings.decision.options.strategies, strict=True)
    return {
        row["option"]: _option(row)
        | {"same_as": list(row["same_as"]), "undecided": row["undecided"]}
        | _review(findings, strategy)
        for row, strategy in rows
    }


def _review(findings: Findings, option: Strategy) -> dict[str, Any]:
    """What an option with a review has besides."""
    plan, reviewer, regime = option.review, findings.evidence.reviewer, findings.decision.regime
    if plan is None:
        return {}
    found: dict[str, Any] = {"years": findings.cohort.roles.review, "stopped_share": plan.stopped_share}
    found["criteria"] = {"text": f"Stop if {plan.text}", "conditions": None} if plan.text else None
    if not (reviewer and regime):
        share = review.break_even_share(findings)
        return found | {"benefit_lost": plan.benefit_lost, "break_even": share and asdict(share)}
    if option.name == REVIEW:
        conditions = len(questions_of(reviewer.written.criteria)) * regime.stops_by_criteria
        found["criteria"] = {"text": review.in_words(findings), "conditions": conditions}
    return found | {"looks_randomised": reviewer.looks_randomised}


def _option(row: dict[Any, Any]) -> dict[str, Any]:
    return {
        **_plain(row, "kind", "advised", "treated_share", "status", "against", "icer", "pairwise_icer"),
        **_plain(row, "net_health_benefit", "probability"),
        **_estimates(row, *MEASURES, "incremental_nmb", "gain", "held_out_gain"),
    }


def _target(findings: Findings, options: dict[str, Any]) -> dict[str, Any] | None:
    if (target := findings.target) is None:
        return None
    decision = findings.decision
    return {
        "patients": target.patients,
        "effective_size": target.effective_size,
        "outside_range": target.outside_range,
        "best": decision.options.names[decision.options.best],
        "options": options,
        "in_study": {row["option"]: _option(row) for row in decision.table_in_study().to_dict("records")},
    }


def _budget_impact(findings: Findings) -> list[dict[str, Any]] | None:
    if not findings.settings.uptake or findings.decision.withheld:
        return None
    table = budget_impact(findings, findings.settings)

    def figures(option: str, year: int) -> dict[str, Any]:
        whole, *parts = table[(table["option"] == option) & (table["year"] == year)].to_dict("records")
        categories = {row["category"]: asdict(Estimate.in_row(row, "cost")) for row in parts}
        return (
            _plain(whole, "option", "starters")
            | _estimates(whole, "cost", "cumulative_cost", "cost_per_treated")
            | {"categories": categories}
        )

    options, years = findings.decision.options, table["year"].unique().tolist()
    beside = {"treat_all": options.names[options.rival_arm(REFERENCE)]} | {
        each.name: each.name for each in options.rules if each.review
    }
    advice = options.names[findings.decision.leading]
    return [
        {"year": year, **figures(advice, year), **{key: figures(name, year) for key, name in beside.items()}}
        for year in years
    ]


def _further_trial(findings: Findings) -> dict[str, Any]:
    table, settings = further_trial(findings, findings.settings), findings.settings
    best = table["patients"][table["best"]].tolist() if settings.trial_is_costed else []
    return {
        "evpi": value_of_information(findings.decision.options),
        "evppi": evppi_table(findings.decision).set_index("input")["evppi"][TRIAL],
        "sizes": table.filter(["patients", "evsi", "enbs"]).to_dict("records"),
        "beneficiaries": beneficiaries(settings) or None,
        "best_size": best[0] if best else None,
    }


def _saved_rule(findings: Findings) -> dict[str, Any] | None:
    if findings.evidence.saved is None:
        return None
    [row] = promise_kept(findings).to_dict("records")
    promised = {name: row[f"promised_{name}"] for name in ("patients", "treated_share", "against")}
    return {
        **_plain(row, "wtp", "against", "treated_share", "difference_p", "same_data"),
        **_estimates(row, "gain", "held_out_gain"),
        "promised": findings.evidence.saved.rule.promise
        and promised | {"gain": asdict(Estimate.in_row(row, "promised_gain"))},
        "differs_in": row["differs_in"] or None,
    }


def _subgroups(findings: Findings) -> dict[str, Any]:
    """The figures of the best arm but the reference come first. With several arms, each has its own too."""

    def side(row: dict[Any, Any]) -> dict[str, Any]:
        checked = {name.removeprefix("held_out_"): value for name, value in row.items() if name.startswith("held_out_")}
        own, held_out = (_estimates(each, *MEASURES) | _plain(each, "verdict", "icer") for each in (row, checked))
        return _plain(row, "patients", "share", "undecided") | own | {"held_out": held_out}

    found, contender = {}, findings.cohort.arm_labels[findings.study_arms.contest[0]]
    for text, own in inside_and_outside(findings.groups).groupby("subgroup", sort=False):
        rows, arms = own.to_dict("records"), {}
        for inside, outside in zip(rows[::2], rows[1::2], strict=True):
            tests = {name: inside[f"interaction_p_{name}"] for name in MEASURES}
            arms[inside["arm"]] = {"inside": side(inside), "outside": side(outside), "interaction_p": tests}
        found[str(text)] = {"arm": contender, **arms[contender]} | ({"arms": arms} if len(arms) > 1 else {})
    return found


def _plain(row: dict[Any, Any], *names: str) -> dict[str, Any]:
    return {name: None if pd.isna(row[name]) else row[name] for name in names}


def _estimates(row: dict[Any, Any], *names: str) -> dict[str, Any]:
    return {name: asdict(Estimate.in_row(row, name)) for name in names}


def _filter(cohort: Cohort, condition: str) -> str:
    """Without its value, if the filter's own notice keeps that for the analyst's screen."""
    column, _, value = condition.partition("=")
    private = (notice.private for notice in cohort.notices if notice.code == "rows_filtered")
    return f"{column}={_WITHHELD}" if any(quoted([value.strip()]) in text for text in private) else condition


def _missing_code(cohort: Cohort, code: str) -> str:
    column, _, value = code.replace("\\,", ",").rpartition("=")
    return f"{column}={_WITHHELD}" if value in stray_texts(cohort, column) else code


def _plain_roles(cohort: Cohort) -> dict[str, object]:
    roles = cohort.roles
    plain = {name: list(value) if isinstance(value, tuple) else value for name, value in roles.given().items()}
    if roles.where:
        plain["where"] = [_filter(cohort, condition) for condition in roles.where]
    if roles.missing_codes:
        plain["missing_codes"] = [_missing_code(cohort, code) for code in roles.missing_codes]
    if roles.unit_costs:
        plain["unit_costs"] = dict(roles.unit_costs)
    if roles.value_set:  # value sets are licensed, and summaries get passed around
        plain["value_set"] = counted(len(roles.value_set), "state")
    if roles.life_table:
        plain["life_table"] = counted(len(roles.life_table), "age")
    return plain

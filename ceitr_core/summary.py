"""summary.json: an analysis as plain values (docs/reference.md)."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from ceitr_core.columns.roles import Roles
from ceitr_core.common import counted
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.economics import value_of_information
from ceitr_core.policy.options import MEASURES
from ceitr_core.policy.price import break_even, option_break_even
from ceitr_core.policy.projected import as_summary
from ceitr_core.policy.strategies import RULE, TREAT_ALL, TREAT_NONE, arms_in_order
from ceitr_core.results import Findings
from ceitr_core.settings import recorded
from ceitr_core.version import __version__
from ceitr_core.wording.names import Names
from ceitr_core.wording.who import in_words


def summary(findings: Findings) -> dict[str, Any]:
    cohort, comparison, keys = findings.cohort, findings.comparison, findings.keys
    arms, conditional = arms_in_order(cohort.arm_count), findings.conditional_importance()
    content = {
        "version": __version__,
        "patients": len(cohort),
        "data": {
            "description": cohort.description,
            "sha256": cohort.fingerprint,
            "roles": _plain_roles(cohort.roles),
            "arms": cohort.arms(findings.settings.horizon).to_dict("index"),
            "left_out": [{"id": patient, "reason": reason} for patient, reason in cohort.left_out],
        },
        "settings": recorded(findings.settings) | {"trees": int(findings.settings.trees)},
        "warnings": [{"code": notice.code, "message": notice.text} for notice in findings.warnings],
        "treated_share": asdict(findings.treated_share()),
    }
    for measure in MEASURES:
        content[f"mean_{measure}"] = {keys[k]: asdict(comparison.mean(measure, k)) for k in (RULE, *arms)}
    if cohort.arm_count == 2:
        content["incremental"] = {m: asdict(comparison.difference(m, TREAT_ALL, TREAT_NONE)) for m in MEASURES}
    gains = {f"over_{keys[arm]}": asdict(comparison.difference("nmb", RULE, arm)) for arm in arms}
    return content | {
        "recommendation": _recommendation(findings),
        "options": _options(findings),
        "further_trial": {"evpi": value_of_information(findings.options)},
        "forest_alone": _forest_alone(findings),
        "gain": gains | {"over_best_arm": asdict(comparison.gain)},
        "arms": {label: _arm(findings, arm) for arm, label in enumerate(cohort.arm_labels)},
        "classes": findings.classes().set_index("class")["share"].to_dict(),
        "break_even": _break_even(findings, comparison.contest[0]),
        "own_rules": {row["rule"]: _own_rule(row) for row in findings.own_rules.to_dict("records")},
        "extrapolation": findings.lifetime and as_summary(findings.held_out, findings.lifetime, comparison),
        "best_arm": cohort.arm_labels[comparison.best_arm],
        "preferred_strategy": findings.advice and findings.advice.name,
        "importance": findings.importance().to_dict("index"),
        "conditional_importance": None if conditional is None else conditional.to_dict("index"),
    }


def _recommendation(findings: Findings) -> dict[str, Any]:
    advice, written, names = findings.full_rule, findings.written, Names.of(findings.cohort, findings.settings)
    return {
        "strategy": findings.advice and findings.advice.name,
        "form": findings.advice and findings.form,
        "groups": [
            _plain(row, "inside", "arm", "share", "verdict", "icer") | _estimates(row, *MEASURES)
            for row in findings.advice_groups().to_dict("records")
        ],
        "probability": advice.expected.probability,
        "expected_gain": asdict(advice.gain),
        "treated_share": advice.expected.treated_share,
        "criteria": {
            "text": in_words(written.criteria, written.covariates, names),
            "treated_share": written.expected.treated_share,
            "expected_gain": asdict(written.gain),
            "probability": written.expected.probability,
            "held_out_gain": asdict(findings.criteria_check().gain),
            "items": findings.criteria_items().set_index("covariate")["share"].to_dict(),
        },
        "check_agrees": advice.check_agrees,
        "withheld": findings.withheld or None,
        "protected": findings.fairness
        and {"covariates": list(findings.fairness.used), "loss_without": asdict(findings.fairness.loss)},
    }


def _options(findings: Findings) -> dict[str, Any]:
    found, options = {}, findings.options
    for option, row in enumerate(findings.options_table().to_dict("records")):
        priced = findings.cohort.arm_labels[options.strategies[option].main_arm]
        found[row["option"]] = {
            **_plain(row, "kind", "advised", "treated_share", "status", "against", "icer"),
            **_plain(row, "net_health_benefit", "probability"),
            **_estimates(row, *MEASURES, "incremental_nmb", "gain", "held_out_gain"),
            "break_even": {"arm": priced} | _charges(option_break_even(findings.held_out, options, option)),
        }
    return found


def _plain(row: dict[Any, Any], *names: str) -> dict[str, Any]:
    return {name: None if pd.isna(row[name]) else row[name] for name in names}


def _estimates(row: dict[Any, Any], *names: str) -> dict[str, Any]:
    return {name: asdict(Estimate.in_row(row, name)) for name in names}


def _forest_alone(findings: Findings) -> dict[str, Any] | None:
    if (found := findings.forest_alone(share_interval_too=True)) is None:
        return None
    comparison, share = found
    figures = {"treated_share": share, "mean_nmb": comparison.mean("nmb", RULE), "gain": comparison.gain}
    return {name: asdict(value) for name, value in figures.items()}


def _arm(findings: Findings, arm: int) -> dict[str, Any]:
    place = findings.frontier().set_index("strategy").loc[findings.keys[arm]]
    return {
        **{measure: asdict(findings.comparison.mean(measure, arm)) for measure in MEASURES},
        "share": asdict(findings.share([arm])),
        "icer": None if pd.isna(place["icer"]) else float(place["icer"]),
        "status": place["status"],
        "break_even": _break_even(findings, arm),
    }


def _break_even(findings: Findings, arm: int) -> dict[str, Any]:
    return _charges(break_even(findings.held_out, arm))


def _charges(found: dict[str, Estimate]) -> dict[str, Any]:
    return {charge: None if pd.isna(value.estimate) else asdict(value) for charge, value in found.items()}


def _own_rule(row: dict[Any, Any]) -> dict[str, Any]:
    keys = {"treated_share": "treated_share", **{f"mean_{name}": name for name in MEASURES}}
    keys |= {"over_learned_rule": "over_learned", "over_best_arm": "gain", "expected_gain": "expected_gain"}
    estimates = {key: asdict(Estimate.in_row(row, name)) for key, name in keys.items()}
    return estimates | {"undecided": row["undecided"], "probability": row["probability"]}


def _plain_roles(roles: Roles) -> dict[str, object]:
    plain = {name: list(value) if isinstance(value, tuple) else value for name, value in roles.given().items()}
    if roles.unit_costs:
        plain["unit_costs"] = dict(roles.unit_costs)
    if roles.value_set:  # value sets are licensed, and summaries get passed around
        plain["value_set"] = counted(len(roles.value_set), "state")
    if roles.life_table:
        plain["life_table"] = counted(len(roles.life_table), "age")
    return plain

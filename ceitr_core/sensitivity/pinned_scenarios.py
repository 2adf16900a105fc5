"""Whole analyses under other settings, side by side."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ceitr_core.cache import Cache
from ceitr_core.common import InputError, Progress, part_of
from ceitr_core.detect.defaults import for_scenario
from ceitr_core.fitting.crossfit import CrossFit, cross_fit, hold_out
from ceitr_core.policy.economics import verdict
from ceitr_core.policy.options import revalued
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.results import Findings
from ceitr_core.settings import Settings, of_study

MOST_SCENARIOS = 4


def check_count(scenarios: Mapping[str, Settings]) -> None:
    if len(scenarios) > MOST_SCENARIOS:
        raise InputError(f"Up to {MOST_SCENARIOS} scenarios can be compared (--pin), and there are {len(scenarios)}.")


def analysed(findings: Findings, named: Mapping[str, Settings], progress: Progress) -> dict[str, Findings | str]:
    """Each scenario run in full, on the same patients; or else why it cannot be."""
    check_count(named)
    base, found = findings.held_out.crossfit, {}
    kept = base.scored.observed.kept("scenarios", lambda: Cache(MOST_SCENARIOS))
    for index, (name, settings) in enumerate(named.items()):
        settings = of_study(for_scenario(settings, base.cohort, findings.settings))
        report = part_of(progress, index / len(named), (index + 1) / len(named))
        found[name] = kept.get(replace(settings, jobs=None), partial(_run, base, settings, report))
    return found


def _run(base: CrossFit, settings: Settings, progress: Progress) -> Findings | str:
    try:
        crossfit = cross_fit(base.cohort, settings, part_of(progress, 0, 0.5), base)
        there = Findings(hold_out(crossfit, part_of(progress, 0.5, 1)))
        there.options  # noqa: B018 - the benefit model can refuse the settings too
    except InputError as error:
        return str(error)
    return there


def problems(runs: Mapping[str, Findings | str]) -> list[str]:
    return [f"The scenario '{name}' cannot be run. {why}" for name, why in runs.items() if isinstance(why, str)]


def scenarios(findings: Findings, runs: Mapping[str, Findings | str]) -> pd.DataFrame:
    """A row per scenario of `analysed` (`Analysis.compare` lists the columns)."""
    rows: list[dict[str, Any]] = []
    for name, there in runs.items():
        if isinstance(there, str):
            rows.append({"scenario": name, "problem": there})
            continue
        found, full_rule, advice = there.comparison, there.full_rule, there.advice
        arm = found.contest[0]
        cost, effect, nmb = (found.difference(measure, arm, REFERENCE) for measure in ("cost", "effect", "nmb"))
        where, icer = verdict(effect.estimate, cost.estimate)
        row = {"scenario": name, "wtp": found.wtp, "preferred": advice and advice.name}
        row |= {"treated_share": found.treated_share, **found.gain.named("gain"), "arm": there.cohort.arm_labels[arm]}
        row |= cost.named("extra_cost") | effect.named("extra_effect") | nmb.named("incremental_nmb")
        row |= {"verdict": where, "icer": icer}
        row |= {"final_share": full_rule.expected.treated_share, **full_rule.gain.named("expected_gain")}
        row |= {"form": advice and advice.kind, "advice_share": advice and advice.treated_share}
        row |= there.options.lead(there.leading).named("advice_gain")
        present = revalued(findings.options, there.expectation)
        rows.append(row | present.lead(findings.leading).named("present_gain") | {"best": present.names[present.best]})
    return pd.DataFrame(rows)

"""Named scenarios: each is a whole analysis of the same patients, beside the present options held fixed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ceitr_core.common import InputError, Progress, silent
from ceitr_core.detect.defaults import for_scenario
from ceitr_core.policy.economics import verdict
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity.revaluation import MOST_SCENARIOS, Revaluation, revalue
from ceitr_core.settings import Settings, of_study

Runs = dict[str, Revaluation | str]
"""By name: a scenario's results, or why it cannot be run."""


def check_count(scenarios: Mapping[str, Settings]) -> None:
    if len(scenarios) > MOST_SCENARIOS:
        raise InputError(f"Up to {MOST_SCENARIOS} scenarios can be compared (--pin), and there are {len(scenarios)}.")


def analysed(findings: Findings, named: Mapping[str, Settings], progress: Progress = silent) -> Runs:
    check_count(named)
    changed = [of_study(for_scenario(each, findings.cohort, findings.settings)) for each in named.values()]
    return dict(zip(named, revalue(findings, changed, progress, afresh=True), strict=True))


def problems(runs: Runs) -> list[str]:
    return [f"The scenario '{name}' cannot be run. {why}" for name, why in runs.items() if isinstance(why, str)]


def table(runs: Runs) -> pd.DataFrame:
    """A row per scenario (`Analysis.compare` lists the columns)."""
    rows = ({"problem": run} if isinstance(run, str) else _row(run) for run in runs.values())
    return pd.DataFrame({"scenario": name} | row for name, row in zip(runs, rows, strict=True))


def _row(run: Revaluation) -> dict[str, Any]:
    assert run.afresh is not None
    there = run.afresh
    options, advice, arm = there.decision.options, there.decision.advice, run.options.contest[0]
    cost, effect, nmb = (options.difference(measure, arm, REFERENCE) for measure in ("cost", "effect", "nmb"))
    where, icer = verdict(effect.estimate, cost.estimate)
    return {
        "wtp": options.wtp,
        "preferred": advice and advice.name,
        "form": advice and advice.kind,
        "advice_share": advice and advice.treated_share,
        **options.lead(there.decision.leading).named("advice_gain"),
        **run.options.lead(run.leading).named("present_gain"),
        "best": run.best,
        "arm": there.cohort.arm_labels[arm],
        **(cost.named("extra_cost") | effect.named("extra_effect") | nmb.named("incremental_nmb")),
        "verdict": where,
        "icer": icer,
    }

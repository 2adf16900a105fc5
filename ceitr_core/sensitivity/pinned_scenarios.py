"""Whole analyses under other settings, side by side."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ceitr_core.common import InputError, Progress, part_of
from ceitr_core.fitting.crossfit import HeldOut, cross_fit, hold_out
from ceitr_core.policy.advice import Appraisal, appraise
from ceitr_core.policy.economics import verdict
from ceitr_core.policy.strategies import REFERENCE, strategy_keys
from ceitr_core.settings import Settings

MOST_SCENARIOS = 4


def check_count(scenarios: Mapping[str, Settings]) -> None:
    if len(scenarios) > MOST_SCENARIOS:
        raise InputError(f"Up to {MOST_SCENARIOS} scenarios can be compared (--pin), and there are {len(scenarios)}.")


def scenarios(held_out: HeldOut, named: Mapping[str, Settings], progress: Progress) -> pd.DataFrame:
    """A row per scenario (`Analysis.compare` lists the columns). Each is run in full, on the same patients."""
    check_count(named)
    cohort, rows = held_out.cohort, []
    for index, (name, settings) in enumerate(named.items()):
        report = part_of(progress, index / len(named), (index + 1) / len(named))

        def run(settings: Settings = settings, report: Progress = report) -> Appraisal:
            crossfit = cross_fit(cohort, settings, part_of(report, 0, 0.5), held_out.crossfit)
            return appraise(hold_out(crossfit, settings, part_of(report, 0.5, 1)))

        try:
            advice = held_out.crossfit.scoring.observed.memo.get(replace(settings, jobs=None), run)
        except InputError as error:
            raise InputError(f"In the scenario '{name}': {error}") from None
        found = advice.held_out
        arm = found.contest[0]
        cost, effect, nmb = (found.difference(measure, arm, REFERENCE) for measure in ("cost", "effect", "nmb"))
        where, icer = verdict(effect.estimate, cost.estimate)
        row = {"scenario": name, "wtp": settings.wtp, "preferred": strategy_keys(cohort.arm_labels)[advice.strategy]}
        row |= {"treated_share": found.treated_share, **found.gain.named("gain"), "arm": cohort.arm_labels[arm]}
        row |= cost.named("extra_cost") | effect.named("extra_effect") | nmb.named("incremental_nmb")
        expected = {"final_share": advice.expected.treated_share, **advice.gain.named("expected_gain")}
        rows.append(row | {"verdict": where, "icer": icer} | expected)
    return pd.DataFrame(rows)

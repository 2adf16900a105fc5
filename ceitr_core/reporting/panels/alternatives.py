"""The decision under other partition widths, survival distributions and methods."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.extrapolation.distributions import TITLES
from ceitr_core.policy.strategies import REFERENCE, RULE, arms_in_order
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity.one_way import other_widths
from ceitr_core.sensitivity.other_methods import other_methods as by_method
from ceitr_core.sensitivity.revaluation import revalue
from ceitr_core.settings import DISTRIBUTIONS, Settings
from ceitr_core.wording.formats import duration, percent, share_with_interval


def _refusals(runs: Mapping[str, object]) -> str:
    return "".join(f" {label} could not be run. {run}" for label, run in runs.items() if isinstance(run, str))


def partition_widths(findings: Findings, progress: Progress = silent) -> Panel | None:
    """None if follow-up can be partitioned in only one way."""
    settings = findings.held_out.settings
    changed = {duration(width): replace(settings, width=width) for width in other_widths(findings.held_out)}
    if not changed:
        return None
    panel = _held_fixed(findings, "partition width", {"As analysed": settings} | changed, progress)
    return replace(panel, terms=("Partition width",))


def other_distributions(findings: Findings, progress: Progress = silent) -> Panel:
    settings = findings.held_out.settings
    changed = {
        TITLES[str(name)]: replace(settings, extrapolate=name) for name in (settings.extrapolate, *DISTRIBUTIONS)
    }
    return replace(_held_fixed(findings, "distribution", changed, progress), terms=("Extrapolation",))


def _held_fixed(findings: Findings, varied: str, changed: Mapping[str, Settings], progress: Progress) -> Panel:
    """A row for each of the `changed` settings, by its label. The first are the analysis's own."""
    (names, units), options, rows, shown = wording(findings), findings.decision.options, [], []
    runs = dict(zip(changed, revalue(findings, list(changed.values()), progress), strict=True))
    for label, run in runs.items():
        if isinstance(run, str):
            continue
        gain, nmb = run.options.lead(run.leading), run.options.difference("nmb", options.contest[0], REFERENCE)
        row = {"analysis": label, "best": None if run.withheld else run.best}
        rows.append(row | gain.named("advice_gain") | nmb.named("incremental_nmb"))
        best = "None is advised" if run.withheld else names.title(options.strategies[run.options.best])
        shown.append([label, best, units.cell(gain), units.cell(nmb)])
    lead = f"With the options held fixed, the best one is the same under each {varied} here."
    if differing := [label for label, best, *_ in shown if best != shown[0][1]]:
        lead = f"With the options held fixed, the best one changes under: {', '.join(differing)}."
    return Panel(
        f"The advice under each {varied}",
        lead=lead,
        note=f"The gain is in NMB per patient, over the best other single arm. Intervals are 95%.{_refusals(runs)}",
        table=pd.DataFrame(shown, columns=[varied.capitalize(), "Best option", "Gain of the advice", names.benefit]),
        data=pd.DataFrame(rows),
    )


def other_methods(findings: Findings, progress: Progress = silent) -> Panel:
    runs, (names, units), rows, shown = by_method(findings, progress), wording(findings), [], []
    for method, run in runs.items():
        if isinstance(run, str):
            continue
        found = run.comparison
        share = (
            findings.full_rule.treated_share() if method == findings.settings.method else Estimate(found.treated_share)
        )
        nmb, row = found.mean("nmb", RULE), {"analysis": method, **share.named("treated_share")}
        rows.append(row | nmb.named("nmb") | found.gain.named("held_out_gain") | {"agreement": run.agreement})
        shown.append([method, share_with_interval(share), *map(units.cell, (nmb, found.gain)), percent(run.agreement)])
    for arm in arms_in_order(len(names.labels)):
        nmb, treated = findings.decision.options.mean("nmb", arm), float(arm != REFERENCE)
        rows.append({"analysis": findings.decision.options.names[arm], "treated_share": treated} | nmb.named("nmb"))
        shown.append([names.strategies[arm], percent(treated), units.cell(nmb), "", ""])
    over = "The gain is over the better of treating everyone and no one."
    if names.several:
        over = f"The gain is over the best single arm, and treated means given any arm but '{names.labels[0]}'."
    return Panel(
        "The methods compared",
        note="All use the same folds and scores. The best of many is optimistically biased, so the method should be "
        f"chosen beforehand. {over} 'Same arm' is the proportion of patients whose recommendation is unchanged. "
        f"Intervals are 95%.{_refusals(runs)}",
        terms=("Method", "Held out"),
        table=pd.DataFrame(shown, columns=["Method", "Treated proportion", "Mean NMB", "Held-out gain", "Same arm"]),
        data=pd.DataFrame(rows),
    )

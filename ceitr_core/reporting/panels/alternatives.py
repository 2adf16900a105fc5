"""The decision under other settings and methods."""

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.policy.strategies import REFERENCE, RULE, arms_in_order
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.results import Findings
from ceitr_core.sensitivity import other_settings as runs
from ceitr_core.sensitivity.other_settings import Alternative
from ceitr_core.wording.formats import Units, duration, percent, share_with_interval
from ceitr_core.wording.names import Names

_OF_METHODS = ["Treated proportion", "Mean NMB", "Held-out gain", "Same arm"]


def _label(alternative: Alternative) -> str:
    settings = alternative.settings
    if alternative.varied in ("width", "horizon"):
        what = "Partition width" if alternative.varied == "width" else "Horizon"
        return f"{what} {duration(getattr(settings, alternative.varied))}"
    if alternative.varied == "extrapolate":
        return FAMILIES[settings.extrapolate].title if settings.extrapolate in FAMILIES else "Average by AIC"
    if alternative.varied == "discount":
        return f"Discounting {100 * settings.discount_cost:g}% a year" if settings.discount_cost else "No discounting"
    return settings.method if alternative.varied == "method" else "As analysed"


def _alternatives(findings: Findings, alternatives: list[Alternative]) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The table to show, the table to save, and any refusals."""
    names = Names.of(findings.cohort, findings.settings)
    units = Units.of(findings.settings)
    shown = []
    saved = []
    for each in alternatives:
        if (found := each.outcome) is None:
            continue
        advice, options = found.full_rule, found.options
        comparison = advice.held_out
        nmb, gain, share = comparison.mean("nmb", RULE), comparison.gain, Estimate(comparison.treated_share)
        if each.settings == findings.held_out.settings:
            share = findings.treated_share()
        shown.append(
            {
                "Analysis": _label(each),
                "Best option": names.title(options.strategies[options.best]) if found.preferred else "None is advised",
                "Gain of the advice": units.cell(options.lead(findings.leading)),
                "A new full rule treats": percent(advice.expected.treated_share),
                "Treated proportion": share_with_interval(share),
                "Mean NMB": units.cell(nmb),
                "Held-out gain": units.cell(gain),
                "Same arm": percent(found.agreement),
            }
        )
        row = {"analysis": _label(each), "preferred": found.preferred, "agreement": found.agreement}
        row |= share.named("treated_share") | nmb.named("nmb") | gain.named("gain")
        row |= {"final_share": advice.expected.treated_share, **advice.gain.named("expected_gain")}
        increment = comparison.difference("nmb", findings.comparison.contest[0], REFERENCE)
        if each.varied == "extrapolate":
            shown[-1][names.benefit] = units.cell(increment)
        row |= increment.named("incremental_nmb") | options.lead(findings.leading).named("advice_gain")
        saved.append(row | {"best": options.names[options.best]})
    refusals = "".join(f" {_label(each)} could not be run. {each.refusal}" for each in alternatives if each.refusal)
    return pd.DataFrame(shown), pd.DataFrame(saved), refusals


def _how_to_read(findings: Findings) -> str:
    names = Names.of(findings.cohort, findings.settings)
    gain = "The gain is over the better of treating everyone and no one."
    if names.several:
        gain = f"The gain is over the best single arm, and treated means given any arm but '{names.labels[0]}'."
    return f"{gain} 'Same arm' is the proportion of patients whose recommendation is unchanged. Intervals are 95%."


def other_settings(findings: Findings, progress: Progress = silent) -> Panel:
    """Only saved: the one-way analysis shows the same."""
    saved = _alternatives(findings, runs.other_settings(findings, progress))[1]
    return Panel("The decision under other settings", data=saved)


def other_methods(findings: Findings, progress: Progress = silent) -> Panel:
    alternatives = runs.other_methods(findings, progress)
    shown, saved, refusals = _alternatives(findings, alternatives)
    names = Names.of(findings.cohort, findings.settings)
    units = Units.of(findings.settings)
    comparison = findings.comparison
    uniform = [
        [names.strategies[arm], percent(arm != REFERENCE), units.cell(comparison.mean("nmb", arm)), "", ""]
        for arm in arms_in_order(len(names.labels))
    ]
    return Panel(
        "The methods compared",
        note="All use the same folds and scores. The best of many is optimistically biased, so the method should be "
        f"chosen beforehand. {_how_to_read(findings)}{refusals}",
        terms=("Method", "Held out"),
        table=pd.DataFrame([*shown[["Analysis", *_OF_METHODS]].to_numpy(), *uniform], columns=["Method", *_OF_METHODS]),
        data=saved,
    )


def other_distributions(findings: Findings, progress: Progress = silent) -> Panel:
    alternatives = runs.other_distributions(findings, progress)
    shown, saved, refusals = _alternatives(findings, alternatives)
    changed = shown["Analysis"][shown["Best option"] != shown["Best option"].iloc[0]].tolist()
    lead = "With the options held fixed, the best one is the same under every distribution."
    if changed:
        lead = f"With the options held fixed, the best one changes under: {', '.join(changed)}."
    return Panel(
        "The advice under each distribution",
        lead=lead,
        note=f"The gain is in NMB per patient, over the best other single arm. Intervals are 95%.{refusals}",
        terms=("Extrapolation",),
        table=shown.drop(columns=_OF_METHODS),
        data=saved,
    )

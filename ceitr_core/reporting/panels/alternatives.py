"""The decision under other settings and methods."""

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.extrapolation.distributions import TITLES
from ceitr_core.policy.strategies import REFERENCE, RULE, arms_in_order
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.sensitivity import other_settings as runs
from ceitr_core.sensitivity.other_settings import Alternative
from ceitr_core.wording.formats import duration, percent, share_with_interval


def _label(alternative: Alternative) -> str:
    settings = alternative.settings
    if alternative.varied in ("width", "horizon"):
        what = "Partition width" if alternative.varied == "width" else "Horizon"
        return f"{what} {duration(getattr(settings, alternative.varied))}"
    if alternative.varied == "extrapolate":
        return TITLES[str(settings.extrapolate)]
    if alternative.varied == "discount":
        return f"Discounting {100 * settings.discount_cost:g}% a year" if settings.discount_cost else "No discounting"
    return settings.method if alternative.varied == "method" else "As analysed"


def _refusals(alternatives: list[Alternative]) -> str:
    return "".join(f" {_label(each)} could not be run. {each.refusal}" for each in alternatives if each.refusal)


def _saved(findings: Findings, alternatives: list[Alternative]) -> pd.DataFrame:
    rows = []
    for each in alternatives:
        if (found := each.outcome) is None:
            continue
        rule, options, comparison = found.full_rule, found.options, found.full_rule.held_out
        is_own = each.settings == findings.held_out.settings
        share = findings.treated_share() if is_own else Estimate(comparison.treated_share)
        rows.append(
            {
                "analysis": _label(each),
                "preferred": found.preferred,
                "agreement": found.agreement,
                **share.named("treated_share"),
                **comparison.mean("nmb", RULE).named("nmb"),
                **comparison.gain.named("gain"),
                "final_share": rule.expected.treated_share,
                **rule.gain.named("expected_gain"),
                **comparison.difference("nmb", findings.comparison.contest[0], REFERENCE).named("incremental_nmb"),
                **options.lead(findings.leading).named("advice_gain"),
                "best": options.names[options.best],
            }
        )
    return pd.DataFrame(rows)


def other_settings(findings: Findings, progress: Progress = silent) -> Panel:
    """Only saved: the one-way analysis shows the same."""
    return Panel("The decision under other settings", data=_saved(findings, runs.other_settings(findings, progress)))


def other_methods(findings: Findings, progress: Progress = silent) -> Panel:
    alternatives, (names, units), shown = runs.other_methods(findings, progress), wording(findings), []
    saved = _saved(findings, alternatives)
    for row in saved.to_dict("records"):
        share, nmb, gain = (Estimate.in_row(row, name) for name in ("treated_share", "nmb", "gain"))
        cells = share_with_interval(share), units.cell(nmb), units.cell(gain), percent(row["agreement"])
        shown.append([row["analysis"], *cells])
    for arm in arms_in_order(len(names.labels)):
        nmb = findings.comparison.mean("nmb", arm)
        shown.append([names.strategies[arm], percent(arm != REFERENCE), units.cell(nmb), "", ""])
    over = "The gain is over the better of treating everyone and no one."
    if names.several:
        over = f"The gain is over the best single arm, and treated means given any arm but '{names.labels[0]}'."
    return Panel(
        "The methods compared",
        note="All use the same folds and scores. The best of many is optimistically biased, so the method should be "
        f"chosen beforehand. {over} 'Same arm' is the proportion of patients whose recommendation is unchanged. "
        f"Intervals are 95%.{_refusals(alternatives)}",
        terms=("Method", "Held out"),
        table=pd.DataFrame(shown, columns=["Method", "Treated proportion", "Mean NMB", "Held-out gain", "Same arm"]),
        data=saved,
    )


def other_distributions(findings: Findings, progress: Progress = silent) -> Panel:
    alternatives, (names, units) = runs.other_distributions(findings, progress), wording(findings)
    saved, options = _saved(findings, alternatives), findings.options
    titles = dict(zip(options.names, map(names.title, options.strategies), strict=True))
    shown = pd.DataFrame(
        {
            "Analysis": row["analysis"],
            "Best option": titles[row["best"]] if pd.notna(row["preferred"]) else "None is advised",
            "Gain of the advice": units.cell(Estimate.in_row(row, "advice_gain")),
            "A new full rule treats": percent(row["final_share"]),
            names.benefit: units.cell(Estimate.in_row(row, "incremental_nmb")),
        }
        for row in saved.to_dict("records")
    )
    changed = shown["Analysis"][shown["Best option"] != shown["Best option"].iloc[0]].tolist()
    lead = "With the options held fixed, the best one is the same under every distribution."
    if changed:
        lead = f"With the options held fixed, the best one changes under: {', '.join(changed)}."
    return Panel(
        "The advice under each distribution",
        lead=lead,
        note="The gain is in NMB per patient, over the best other single arm. Intervals are 95%."
        + _refusals(alternatives),
        terms=("Extrapolation",),
        table=shown,
        data=saved,
    )

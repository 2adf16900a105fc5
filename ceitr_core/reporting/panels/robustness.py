"""Whether the result can be trusted."""

import numpy as np
import pandas as pd

from ceitr_core.evaluation import diagnostics
from ceitr_core.evaluation.share import band_refits
from ceitr_core.policy.alternatives import Alternative
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.strategies import RULE, STRATEGIES, TREAT_ALL, TREAT_NONE
from ceitr_core.reporting.figures import diagnostics as figures
from ceitr_core.reporting.formats import STRATEGY_NAMES, Units, arm_names, duration, percent, share_with_interval
from ceitr_core.reporting.panels.panel import Panel


def data_checks(findings: Findings) -> list[Panel | None]:
    """None stands for a check that these data do not call for."""
    return [check(findings) for check in (overlap, balance, survival, cumulative_cost, censoring, effective_sizes)]


def overlap(findings: Findings) -> Panel:
    counts = diagnostics.overlap(findings.scoring)
    figure = figures.arm_histogram(counts, arm_names(findings.cohort), "Chance of being treated")
    note = "The arms should cover the same range. Where only one has patients, the comparison rests on models."
    return Panel(
        "overlap",
        "Overlap",
        note=note,
        terms=("Propensity",),
        figure=figure.update_xaxes(tickformat=".0%"),
        data=counts,
    )


def balance(findings: Findings) -> Panel | None:
    table = diagnostics.balance(findings.scoring)
    note = "The least balanced characteristics. After weighting, each should lie in the shaded band, within 0.1."
    if len(table) and np.allclose(table["before"], table["after"]):
        note = (
            "The least balanced characteristics. The arms were not reweighted, being randomised or no more unlike "
            "than chance would leave them. The outcome models adjust for these differences."
        )
    return (
        Panel("balance", "Balance", note=note, terms=("Propensity",), figure=figures.balance(table), data=table)
        if len(table)
        else None
    )


def survival(findings: Findings) -> Panel | None:
    if not findings.cohort.has_follow_up:
        return None
    curves, arms = findings.survival(), arm_names(findings.cohort)
    times = np.linspace(0, findings.settings.horizon or 0, 5)
    at_risk = pd.DataFrame({"At risk at year": arms})
    for time in times:
        counts = curves[np.isclose(curves["years"], time)].set_index("arm")["at_risk"]
        at_risk[f"{time:.3g}"] = [f"{counts.get(arm, 0):,}" for arm in (0, 1)]
    figure = figures.arm_curves(curves, arms, "Share alive", "hv")
    return Panel(
        "survival",
        "Survival",
        note="Kaplan–Meier curves with 95% bands, not adjusted for differences between the arms. Trust them less "
        "where few are at risk.",
        figure=figure.update_yaxes(range=[0, 1.02], tickformat=".0%").update_xaxes(tickvals=times, tickformat=".3~g"),
        table=at_risk,
        data=curves,
    )


def cumulative_cost(findings: Findings) -> Panel | None:
    if findings.cohort.untimed:
        return None
    curves, up = findings.cumulative_cost(), Units.of(findings.settings).axis("Mean cost per patient so far")
    return Panel(
        "cumulative_cost",
        "Cumulative cost",
        note="Weighted for confounding and censoring, and not otherwise adjusted. The curves should end near the mean "
        "costs of treating everyone and no one.",
        terms=("Censoring",),
        figure=figures.arm_curves(curves, arm_names(findings.cohort), up),
        data=curves,
    )


def censoring(findings: Findings) -> Panel | None:
    if not (findings.scoring.scorer.parts.censored.any() or findings.scoring.scorer.parts.has_blanks):
        return None
    counts = diagnostics.censoring_weights(findings.scoring)
    return Panel(
        "censoring_weights",
        "Censoring and dropout weights",
        note="A weight of 3 means that one patient stands in for three. A long tail puts the result in few hands.",
        terms=("Censoring",),
        figure=figures.arm_histogram(counts, arm_names(findings.cohort), "A patient's largest weight"),
        data=counts,
    )


def effective_sizes(findings: Findings) -> Panel:
    sizes = diagnostics.effective_sizes(findings.scoring)
    table = sizes.drop(columns="arm").map("{:,.0f}".format).set_axis(["Patients", "Weighted", "At the horizon"], axis=1)
    table.insert(0, "Arm", arm_names(findings.cohort))
    note = (
        "How many equally weighted patients would be as informative, after weighting for treatment and then for "
        "censoring and dropout too. Far fewer than the patients means a fragile result."
    )
    return Panel(
        "effective_sizes",
        "Effective sample size",
        note=note,
        terms=("Propensity", "Censoring"),
        table=table,
        data=sizes,
    )


def _label(alternative: Alternative) -> str:
    settings = alternative.settings
    if alternative.varied in ("width", "horizon"):
        what = "Partition width" if alternative.varied == "width" else "Horizon"
        return f"{what} {duration(getattr(settings, alternative.varied))}"
    if alternative.varied == "discount":
        return f"Discounting {100 * settings.discount_cost:g}% a year" if settings.discount_cost else "No discounting"
    return settings.method if alternative.varied == "method" else "As analysed"


def _alternatives(findings: Findings, alternatives: list[Alternative]) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The table to show, the table to save, and any refusals."""
    units, shown, saved = Units.of(findings.settings), [], []
    for each in alternatives:
        if (comparison := each.comparison) is None or each.share is None:
            continue
        nmb, gain = (
            comparison.mean("nmb", RULE),
            comparison.difference("nmb", RULE, comparison.better_uniform),
        )
        shown.append(
            {
                "Analysis": _label(each),
                "Prefer": STRATEGY_NAMES[comparison.preferred],
                "Rule's share treated": share_with_interval(each.share),
                "Rule's net benefit": units.cell(nmb),
                "Gain from tailoring": units.cell(gain),
                "Same advice": percent(each.agreement),
            }
        )
        names = {
            "analysis": _label(each),
            "preferred": STRATEGIES[comparison.preferred],
            "agreement": each.agreement,
        }
        increment = comparison.difference("nmb", TREAT_ALL, TREAT_NONE).named("incremental_nmb")
        saved.append(names | each.share.named("treated_share") | nmb.named("nmb") | gain.named("gain") | increment)
    refusals = "".join(f" {_label(each)} could not be run. {each.refusal}" for each in alternatives if each.refusal)
    return pd.DataFrame(shown), pd.DataFrame(saved), refusals


def _how_to_read(findings: Findings) -> str:
    refits = band_refits(findings.settings)
    return (
        "The gain is over the better of treating everyone and no one. 'Same advice' is the share of patients "
        f"whose recommendation is unchanged. Intervals are 95%"
        f"{f'; those of shares come from {refits} relearned rules' * bool(refits)}."
    )


def other_settings(findings: Findings, alternatives: list[Alternative]) -> Panel:
    shown, saved, refusals = _alternatives(findings, alternatives)
    if len(alternatives) == 1:
        lead = "Totals with no follow-up have no timing, so the partition, horizon and discounting cannot be varied."
    elif changed := shown["Analysis"][shown["Prefer"] != shown["Prefer"].iloc[0]].tolist():
        lead = f"The preferred strategy changes under: {'; '.join(changed).lower()}."
    else:
        lead = "The preferred strategy is the same under every setting tried."
    return Panel(
        "other_settings",
        "The decision under other settings",
        lead=lead,
        note=_how_to_read(findings) + refusals,
        terms=("Partition width", "Horizon", "Discounting"),
        table=shown.drop(columns="Rule's net benefit"),
        data=saved,
    )


def other_methods(findings: Findings, alternatives: list[Alternative]) -> Panel:
    shown, saved, refusals = _alternatives(findings, alternatives)
    units, comparison = Units.of(findings.settings), findings.comparison
    uniform = [
        [STRATEGY_NAMES[k], percent(k == TREAT_ALL), units.cell(comparison.mean("nmb", k)), "", ""]
        for k in (TREAT_ALL, TREAT_NONE)
    ]
    columns = ["Method", "Share treated", "Net benefit", "Gain from tailoring", "Same advice"]
    return Panel(
        "other_methods",
        "The methods compared",
        note="All use the same folds and scores. Picking the best of many flatters it, so choose a method "
        f"beforehand. {_how_to_read(findings)}{refusals}",
        terms=("Method", "Held out"),
        table=pd.DataFrame(shown.drop(columns="Prefer").to_numpy().tolist() + uniform, columns=columns),
        data=saved,
    )

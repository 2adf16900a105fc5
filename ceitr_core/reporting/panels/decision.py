"""The decision, and the data behind it."""

import numpy as np
import pandas as pd

from ceitr_core.analysis import Analysis, findings_of
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Progress, silent
from ceitr_core.evaluation.agreement import arm_means
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import SMALLEST_GROUP
from ceitr_core.reporting.figures import decision as figures
from ceitr_core.reporting.formats import duration, number, percent, share_with_interval
from ceitr_core.reporting.glossary import SHARE_INTERVAL
from ceitr_core.reporting.names import Names
from ceitr_core.reporting.panels.panel import Panel, wording

_MOST_ROWS = 60


def strategies(analysis: Analysis, share_intervals: bool = True, progress: Progress = silent) -> Panel:
    table, (names, units) = analysis.strategies(share_intervals=share_intervals, progress=progress), wording(analysis)
    shown = []
    for row in table.to_dict("records"):
        cells = {"Strategy": names.strategies[names.number(row["strategy"])]}
        if not names.several:
            cells["Share treated"] = share_with_interval(Estimate.in_row(row, "treated_share"))
        elif "rule" in table["strategy"].to_numpy():
            share = share_with_interval(Estimate.in_row(row, "share"))
            cells["The rule gives it to"] = "" if row["strategy"] == "rule" else share
        cells["Net benefit"], cells["Cost"] = (units.cell(Estimate.in_row(row, name)) for name in ("nmb", "cost"))
        cells[f"Effect ({units.effects})"] = units.cell(Estimate.in_row(row, "effect"), money=False)
        shown.append(cells)
    horizon = analysis.settings.horizon
    return Panel(
        "strategies",
        "The strategies compared",
        note=f"Means per patient{f' over {duration(horizon)}' if horizon else ''}, on held-out patients, with 95% "
        "intervals. The intervals overlap more than the strategies do: judge a difference by its own interval."
        + f" {SHARE_INTERVAL}"
        * bool(table["share_low"].notna().any()),
        terms=("Net benefit", "Held out", "95% CI"),
        table=pd.DataFrame(shown),
        data=table,
    )


def mean_uncertainty(analysis: Analysis) -> Panel:
    findings = findings_of(analysis)
    return Panel(
        "mean_uncertainty",
        "How sure are the means?",
        note=f"Each strategy's mean in {analysis.settings.bootstrap:,} bootstrap resamples of the patients.",
        terms=("Net benefit",),
        figure=figures.mean_distributions(findings.comparison, *wording(analysis), findings.can_tailor),
    )


def gain_uncertainty(analysis: Analysis) -> Panel:
    return Panel(
        "gain_uncertainty",
        "How sure is the gain?",
        note="Differences within the same resamples. The further right of zero, the surer the gain.",
        figure=figures.gain_distributions(findings_of(analysis).comparison, *wording(analysis)),
    )


def importance(analysis: Analysis, conditional: bool = False, progress: Progress = silent) -> Panel:
    table = analysis.importance(conditional=conditional, progress=progress)
    how = "among patients alike in the characteristics that go with it" if conditional else "among patients"
    return Panel(
        f"{'conditional_' * conditional}importance",
        "Conditional importance" if conditional else "What drives the decision",
        lead="" if table["estimate"].any() else "No characteristic changes any recommendation.",
        note=f"The net benefit that the rule loses when a characteristic is shuffled {how}, with 95% intervals.",
        terms=("Net benefit", "Held out"),
        figure=figures.importance(table, *wording(analysis)) if table["estimate"].any() else None,
        data=table,
    )


def cost_categories(analysis: Analysis) -> Panel | None:
    cohort, (names, units) = analysis.cohort, wording(analysis)
    categories = cohort.cost_categories
    if categories is None or len(categories.names) < 2:
        return None
    known = ~np.isnan(categories.values)
    means = [
        arm_means(cohort, costs, cohort.weights * has) for costs, has in zip(categories.values.T, known.T, strict=True)
    ]
    data = pd.DataFrame(means, pd.Index(categories.names, name="category"), pd.Index(cohort.arm_keys))
    headings = ["Category", *names.arms]
    if cohort.arm_count == 2:
        data["difference"] = data["treated"] - data["control"]
        headings.append("Difference")
    shown = pd.concat([data, data.sum(skipna=False).to_frame("All").T]).map(
        lambda amount: "–" if np.isnan(amount) else units.money(amount, 0 if abs(amount) >= 100 else None)
    )
    return Panel(
        "cost_categories",
        "Cost by category",
        note="Means per patient, as recorded: not discounted, cut at the horizon, or adjusted for baseline, censoring "
        "or blanks. So they need not add up to the costs of the strategies, and no change of price is in them.",
        table=shown.rename(index=names.column).reset_index().set_axis(headings, axis=1),
        data=data.reset_index(),
    )


def arms(cohort: Cohort, names: Names, horizon: float | None) -> Panel:
    counts = cohort.arms(horizon)
    table = pd.DataFrame({"Arm": names.arms})
    table["Patients"] = [f"{count:,}" for count in counts["patients"]]
    if cohort.has_follow_up:
        for column, title in (
            ("deaths", "Died"),
            ("censored", "Censored"),
            ("followed_to_horizon", "Alive at the horizon"),
        ):
            table[title] = [
                f"{n:,} ({n / total:.0%})" for n, total in zip(counts[column], counts["patients"], strict=True)
            ]
    note = f"Within {duration(horizon)} of follow-up." if horizon and cohort.has_follow_up else ""
    note = note or "There is no follow-up time, so nobody counts as dead or censored."
    return Panel(
        "arms",
        "Patients in each arm",
        note=note,
        terms=("Censoring", "Horizon"),
        table=table,
        data=counts.reset_index(),
    )


def population(analysis: Analysis) -> Panel | None:
    """The patients at baseline."""
    cohort, names, rows = analysis.cohort, wording(analysis)[0], []
    covariates = cohort.covariates
    for name, levels, column in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        weight = cohort.weights * ~np.isnan(column)
        shown = [
            (f": {level}", column == code)
            for code, level in enumerate(levels)
            if (column == code).sum() >= SMALLEST_GROUP
        ]
        for suffix, values in shown if levels else [(", mean", column)]:
            write = percent if levels else number
            cells = ["–" if np.isnan(mean) else write(mean) for mean in arm_means(cohort, values, weight)]
            rows.append([names.column(name) + suffix, *cells])
    if not rows:
        return None
    table = pd.DataFrame(rows[:_MOST_ROWS], columns=["Characteristic", *names.arms])
    return Panel(
        "population",
        "Who was studied",
        note="At baseline, among those with a value. Rare levels are not shown.",
        table=table,
        data=table,
    )

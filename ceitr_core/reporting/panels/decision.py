"""The decision, and the data behind it."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import SMALLEST_GROUP, Progress, silent
from ceitr_core.evaluation.agreement import arm_means
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.evaluation.groups import codes_as_levels, is_sparse
from ceitr_core.policy.options import MEASURES
from ceitr_core.policy.strategies import FULL_RULE
from ceitr_core.reporting.figures import decision_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import duration, number, percent, share_with_interval
from ceitr_core.wording.glossary import SHARE_INTERVAL
from ceitr_core.wording.names import Names

_MOST_ROWS = 60


def treated_proportion(findings: Findings, share_intervals: bool = True, progress: Progress = silent) -> Panel:
    names, table = wording(findings)[0], findings.full_rule.strategies(share_intervals, progress)
    rows = [row for row in table.to_dict("records") if (row["strategy"] == "rule") != names.several]
    labels = [names.labels[names.number(row["strategy"])] if names.several else "Treated" for row in rows]
    shares, treated = [Estimate.in_row(row, "share") for row in rows], Estimate.in_row(table.iloc[0], "treated_share")
    return Panel(
        "Treated proportion under the full rule",
        lead=f"On held-out patients, the full rule treats {share_with_interval(treated)}.",
        note=SHARE_INTERVAL * (treated.low is not None),
        terms=("Full rule", "Held out"),
        draw=lambda: figures.shares(labels, shares),
    )


def strategies(findings: Findings, share_intervals: bool = True, progress: Progress = silent) -> Panel:
    table = findings.full_rule.strategies(share_intervals=share_intervals, progress=progress)
    names, units = wording(findings)
    rows = table.to_dict("records")
    titles = [names.strategies[names.number(row["strategy"])] for row in rows]
    shown = [
        [
            title,
            share_with_interval(Estimate.in_row(row, "treated_share")),
            *(units.cell(Estimate.in_row(row, name), money=name != "effect") for name in MEASURES),
        ]
        for title, row in zip(titles, rows, strict=True)
    ]
    horizon, means = findings.settings.horizon, [Estimate.in_row(row, "nmb") for row in rows]
    note = (
        f"Adjusted means per patient{f' over {duration(horizon)}' if horizon else ''}, with 95% intervals. Each "
        "patient is treated by a full rule that was learned without them, so these are the method's figures, and not "
        "those of the advice. The intervals overlap more than the strategies do: judge a difference by its own."
    )
    headings = ["Strategy", "Treated proportion", "Mean NMB", "Mean cost", f"Mean {units.effects}"]
    return Panel(
        "Bootstrapped mean NMB, on held-out patients",
        note=note,
        terms=("Full rule", "NMB", "Held out", "95% CI"),
        draw=lambda: figures.mean_nmb(titles, means, units),
        table=pd.DataFrame(shown, columns=headings),
        data=table.loc[:, :"effect_high"].replace({"strategy": {"rule": FULL_RULE}}),
    )


def importance(findings: Findings, conditional: bool = False, progress: Progress = silent) -> Panel:
    table = findings.importance_table(conditional, progress)
    how = "among patients alike in the characteristics that go with it" if conditional else "among patients"
    return Panel(
        f"{'Conditional variable' if conditional else 'Variable'} importance in the full rule",
        lead="" if table["estimate"].any() else "No characteristic changes any recommendation.",
        note=f"The NMB that the full rule loses when a characteristic is shuffled {how}, with 95% intervals."
        + " A star marks those in the advised criteria." * bool(table["in_criteria"].any()),
        terms=("Full rule", "NMB", "Held out"),
        draw=lambda: figures.importance(table, *wording(findings)) if table["estimate"].any() else None,
        data=table,
    )


def cost_categories(findings: Findings) -> Panel | None:
    cohort, (names, units) = findings.cohort, wording(findings)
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
    data = pd.concat([data, data.sum(skipna=False).to_frame("All").T]).rename_axis("category")
    shown = data.map(lambda amount: "–" if np.isnan(amount) else units.money(amount, 0 if abs(amount) >= 100 else None))
    return Panel(
        "Cost by category",
        note="Means per patient, as recorded: not discounted, cut at the horizon, or adjusted for baseline, censoring "
        "or missing data. So they need not add up to the costs of the strategies, and no change of price is in them.",
        table=shown.rename(index=names.column).reset_index().set_axis(headings, axis=1),
        data=data.reset_index(),
    )


def study_arms(findings: Findings) -> Panel:
    return arms(findings.cohort, wording(findings)[0], None if findings.cohort.untimed else findings.held_out.edges[-1])


def arms(cohort: Cohort, names: Names, horizon: float | None) -> Panel:
    counts = cohort.arms(horizon)
    table = pd.DataFrame({"Arm": names.arms})
    table["Patients"] = [f"{count:,}" for count in counts["patients"]]
    if cohort.has_follow_up:
        for column, title in (
            ("deaths", "Died"),
            ("censored", "Censored"),
            ("followed_to_horizon", f"Alive at {duration(horizon)}" if horizon else "Alive at the end"),
        ):
            table[title] = [
                f"{n:,} ({n / total:.0%})" for n, total in zip(counts[column], counts["patients"], strict=True)
            ]
    note = f"Within {duration(horizon)} of follow-up." if horizon and cohort.has_follow_up else ""
    note = note or "There is no follow-up time, so nobody counts as dead or censored."
    return Panel(
        "Patients in each arm",
        note=note,
        terms=("Censoring", "Horizon"),
        table=table,
        data=counts.reset_index(),
    )


def population(findings: Findings) -> Panel | None:
    """The patients at baseline."""
    cohort, names, rows = findings.cohort, wording(findings)[0], []
    covariates = codes_as_levels(cohort.covariates)
    for name, levels, column in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        if is_sparse(column):
            continue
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
        "Who was studied",
        note="At baseline, among those with a value. Rare levels are pooled, and not shown if still rare.",
        table=table,
        data=table,
    )

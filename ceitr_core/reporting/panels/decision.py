"""The decision, and the data behind it."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.evaluation.agreement import arm_means
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.policy.findings import Findings
from ceitr_core.policy.strategies import RULE, STRATEGIES, TREAT_ALL, TREAT_NONE
from ceitr_core.reporting.figures import decision as figures
from ceitr_core.reporting.formats import STRATEGY_NAMES, Units, arm_names, duration, share_with_interval
from ceitr_core.reporting.panels.panel import Panel


def strategies(findings: Findings, share: Estimate) -> Panel:
    comparison, units = findings.comparison, Units.of(findings.settings)
    shown, saved = [], []
    for strategy in (RULE, TREAT_ALL, TREAT_NONE)[not findings.can_tailor :]:
        treated = share if strategy == RULE else Estimate(float(strategy == TREAT_ALL))
        nmb, cost, effect = (comparison.mean(measure, strategy) for measure in ("nmb", "cost", "effect"))
        shown.append(
            [
                STRATEGY_NAMES[strategy],
                share_with_interval(treated),
                units.cell(nmb),
                units.cell(cost),
                units.cell(effect, money=False),
            ]
        )
        saved.append(
            {
                "strategy": STRATEGIES[strategy],
                **treated.named("treated_share"),
                **nmb.named("nmb"),
                **cost.named("cost"),
                **effect.named("effect"),
            }
        )
    horizon = findings.settings.horizon
    return Panel(
        "strategies",
        "The strategies compared",
        note=f"Means per patient{f' over {duration(horizon)}' if horizon else ''}, on held-out patients, with 95% "
        "intervals. The intervals overlap more than the strategies do: judge a difference by its own interval.",
        terms=("Net benefit", "Held out", "95% CI"),
        table=pd.DataFrame(
            shown, columns=["Strategy", "Share treated", "Net benefit", "Cost", f"Effect ({units.effects})"]
        ),
        data=pd.DataFrame(saved),
    )


def mean_uncertainty(findings: Findings) -> Panel:
    return Panel(
        "mean_uncertainty",
        "How sure are the means?",
        note=f"Each strategy's mean in {findings.settings.bootstrap:,} bootstrap resamples of the patients.",
        terms=("Net benefit",),
        figure=figures.mean_distributions(findings.comparison, Units.of(findings.settings)),
    )


def gain_uncertainty(findings: Findings) -> Panel:
    return Panel(
        "gain_uncertainty",
        "How sure is the gain?",
        note="Differences within the same resamples. The further right of zero, the surer the gain.",
        figure=figures.gain_distributions(findings.comparison, Units.of(findings.settings)),
    )


def importance(findings: Findings, table: pd.DataFrame, conditional: bool = False) -> Panel:
    how = "among patients alike in the characteristics that go with it" if conditional else "among patients"
    return Panel(
        f"{'conditional_' * conditional}importance",
        "Conditional importance" if conditional else "What drives the decision",
        lead="" if table["estimate"].any() else "No characteristic changes any recommendation.",
        note=f"The net benefit that the rule loses when a characteristic is shuffled {how}, with 95% intervals.",
        terms=("Net benefit", "Held out"),
        figure=figures.importance(table, Units.of(findings.settings)) if table["estimate"].any() else None,
        data=table.reset_index(),
    )


def cost_categories(cohort: Cohort, units: Units) -> Panel | None:
    categories = cohort.cost_categories
    if categories is None or len(categories.names) < 2:
        return None
    known = ~np.isnan(categories.values)
    means = [
        arm_means(cohort, costs, cohort.weights * has) for costs, has in zip(categories.values.T, known.T, strict=True)
    ]
    data = pd.DataFrame(means, pd.Index(categories.names, name="category"), pd.Index(["control", "treated"]))
    data["difference"] = data["treated"] - data["control"]
    shown = pd.concat([data, data.sum(skipna=False).to_frame("All").T]).map(
        lambda amount: "–" if np.isnan(amount) else units.money(amount, 0 if abs(amount) >= 100 else None)
    )
    return Panel(
        "cost_categories",
        "Cost by category",
        note="Means per patient, as recorded: not discounted, cut at the horizon, or adjusted for baseline, censoring "
        "or blanks. So they need not add up to the costs of the strategies.",
        table=shown.reset_index().set_axis(["Category", *arm_names(cohort), "Difference"], axis=1),
        data=data.reset_index(),
    )


def arms(cohort: Cohort, horizon: float | None) -> Panel:
    counts = cohort.arms(horizon)
    table = pd.DataFrame({"Arm": [f"{label} ({arm})" for arm, label in counts["label"].items()]})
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
    note = f"Within the horizon of {duration(horizon)}." if horizon and cohort.has_follow_up else ""
    note = note or "There is no follow-up time, so nobody counts as dead or censored."
    return Panel(
        "arms",
        "Patients in each arm",
        note=note,
        terms=("Censoring", "Horizon"),
        table=table,
        data=counts.reset_index(),
    )

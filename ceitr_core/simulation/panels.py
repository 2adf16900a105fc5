"""A study's results, as the Simulation page shows them."""

from functools import partial

import pandas as pd
import plotly.graph_objects as go

from ceitr_core.common import Progress
from ceitr_core.reporting.figures import style
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.rules.rule import Rule
from ceitr_core.simulation.replicate import Plan, Replicate, judge, learn_replicate
from ceitr_core.simulation.scenarios import SCENARIOS
from ceitr_core.simulation.tables import mean_and_sd, summarise
from ceitr_core.wording.formats import percent


def study(name: str, replicates: int, plan: Plan, progress: Progress) -> tuple[Panel, list[Panel]]:
    """The methods compared over all the replicates, and their boundaries in the first."""
    rows, drawn = [], list[Panel]()
    for index in range(replicates):
        progress(index / replicates, "Simulating")
        replicate, rules = learn_replicate(name, index, plan)
        rows += judge(name, index, replicate, rules)
        drawn = drawn or _boundaries(name, replicate, rules)
    return _comparison(pd.DataFrame(rows)), drawn


def _comparison(replicates: pd.DataFrame) -> Panel:
    summary = summarise(replicates)
    table = pd.DataFrame(
        {
            "Method": summary["method"],
            "Accuracy (%)": mean_and_sd(summary, "accuracy"),
            "Paper's accuracy": mean_and_sd(summary, "paper_accuracy"),
            "NMB (10,000s)": mean_and_sd(summary, "nmb"),
            "Paper's NMB": mean_and_sd(summary, "paper_nmb"),
            "Attainable gain taken": summary["gain_attained"].map("{:.0f}%".format, na_action="ignore").fillna(""),
        }
    )
    return Panel(
        "The methods against the truth",
        note="Mean (SD) over replicates. Accuracy is the proportion of patients given their better arm. 'Best case' "
        "knows both outcomes of every patient; 'Best rule' knows only their characteristics; 'Best uniform' gives all "
        "one arm. The attainable gain is that of the best rule over the best uniform strategy, on new patients.",
        verdict="Reg-naive does far better here than in the paper, unless the paper's own models are used. The paper "
        "fits one regression to the total cost of patients with complete follow-up, and its form is wrong for these "
        "cohorts. CEITR models survival and the cost of each year alive apart, from all patients, which is nearly "
        "how these cohorts were made. On real data, no regression is that close to the truth.",
        terms=("Method", "NMB"),
        table=table.loc[:, (table != "").any()],
        name="simulation",
    )


def _boundaries(name: str, replicate: Replicate, rules: dict[str, Rule]) -> list[Panel]:
    """The paper's decision-boundary plots: the truth, then each method."""
    drawn, (across, up) = replicate.drawn, SCENARIOS[name].axes
    decisions = {"Truth": drawn.true_benefit(replicate.wtp) > 0}
    decisions |= {method: rule.arms(replicate.values(drawn)) for method, rule in rules.items()}
    panels = []
    for title, treated in decisions.items():
        figure = style.figure(across, up, 230).update_layout(showlegend=False, margin_t=5)
        for arm, colour in enumerate(style.COLOURS[:2]):
            patients = drawn.covariates[treated == arm]
            marker = {"color": colour, "size": 4, "opacity": 0.7}
            figure.add_scatter(x=patients[across], y=patients[up], mode="markers", marker=marker, hoverinfo="skip")
        panels.append(
            Panel(
                title,
                note=f"Treats {percent(treated.mean())}",
                draw=partial(go.Figure, figure),
                name=f"boundary_{title}",
            )
        )
    return panels

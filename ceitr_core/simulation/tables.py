"""A study's replicates, summed up beside the paper's printed figures."""

from pathlib import Path

import numpy as np
import pandas as pd

from ceitr_core.simulation.replicate import BEST_CASE, BEST_RULE, BEST_UNIFORM

NMB_UNIT = 10_000


def printed_figures() -> pd.DataFrame:
    table = pd.read_csv(Path(__file__).with_name("printed.csv"), comment="#", index_col=["scenario", "method"])
    table[["nmb", "nmb_sd"]] *= NMB_UNIT
    return table.round(1).add_prefix("paper_")


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """A row per scenario and method.

    `gain_attained` is the percentage taken of what the best rule of the covariates gains over the better
    uniform strategy, and is blank where there is nothing to gain. `regret` is the true net benefit lost
    against that rule.
    """
    groups = replicates.groupby(["scenario", "method"], sort=False)
    table = groups.agg(
        replicates=("replicate", "size"),
        accuracy=("accuracy", "mean"),
        accuracy_sd=("accuracy", "std"),
        nmb=("nmb", "mean"),
        nmb_sd=("nmb", "std"),
        treated_share=("treated_share", "mean"),
        true_nmb=("true_nmb", "mean"),
    )
    best, uniform = (table["true_nmb"].xs(name, level="method") for name in (BEST_RULE, BEST_UNIFORM))
    attainable = (best - uniform).where(best - uniform > 1e-4 * best.abs())
    table["regret"] = table["true_nmb"].rsub(best, level="scenario")
    table["gain_attained"] = 100 * (1 - table["regret"].div(attainable, level="scenario"))
    table.loc[table.index.get_level_values("method") == BEST_CASE, ["regret", "gain_attained"]] = np.nan
    return table.join(printed_figures()).reset_index()


def mean_and_sd(summary: pd.DataFrame, measure: str) -> pd.Series:
    """Such as '87.2 (1.2)', for "accuracy", "nmb" or their "paper_" forms; blank where there is no figure."""
    unit = NMB_UNIT if measure.endswith("nmb") else 1
    pairs = zip(summary[measure] / unit, summary[f"{measure}_sd"] / unit, strict=True)
    texts = ["" if np.isnan(mean) else f"{mean:.1f}" + ("" if np.isnan(sd) else f" ({sd:.1f})") for mean, sd in pairs]
    return pd.Series(texts, index=summary.index)


def as_markdown(summary: pd.DataFrame) -> str:
    """Tables like the paper's, with a row per scenario and a column per method."""
    sections = []
    for measure, title, hidden in (
        ("accuracy", "Accuracy, %", [BEST_CASE, BEST_UNIFORM]),
        ("nmb", "Mean net monetary benefit, in units of 10,000", [BEST_UNIFORM]),
    ):
        printed = summary[f"paper_{measure}"] / (NMB_UNIT if measure == "nmb" else 1)
        cells = mean_and_sd(summary, measure) + printed.map(lambda value: "" if np.isnan(value) else f" *{value:.1f}*")
        note = "Mean (SD) over replicates; the paper's figure is in italics."
        sections.append(f"### {title}\n\n{note}\n\n{_grid(summary, cells, hidden)}")
    gain = summary["gain_attained"].map(lambda value: "–" if np.isnan(value) else f"{value:.1f}")
    grid = _grid(summary, gain, [BEST_CASE, BEST_RULE, BEST_UNIFORM])
    return "\n".join([*sections, f"### Attainable gain taken on new patients, %\n\n{grid}"])


def _grid(summary: pd.DataFrame, cells: pd.Series, hidden: list[str]) -> str:
    shown = summary.assign(cell=cells)[~summary["method"].isin(hidden)]
    methods = list(shown["method"].unique())
    rows = [["Scenario", *methods], ["---"] * (len(methods) + 1)]
    rows += [[name, *group["cell"]] for name, group in shown.groupby("scenario", sort=False)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)

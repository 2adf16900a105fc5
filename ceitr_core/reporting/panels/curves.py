"""The decision over a range of willingness to pay. `sweep` is the table of `Analysis.sweep`."""

import pandas as pd

from ceitr_core.analysis import Analysis, findings_of
from ceitr_core.policy import economics
from ceitr_core.reporting.figures import economics as figures
from ceitr_core.reporting.formats import percent
from ceitr_core.reporting.glossary import SHARE_INTERVAL
from ceitr_core.reporting.panels.panel import Panel, wording

_USUAL_POPULATION = 10_000


def shares(analysis: Analysis, sweep: pd.DataFrame) -> Panel:
    settings, (names, units) = analysis.settings, wording(analysis)
    note = "Each value has its own rule, judged on held-out patients."
    if sweep["share_low"].notna().all():
        note += f" {SHARE_INTERVAL}"
    return Panel(
        "willingness_to_pay",
        "Who gets what" if names.several else "Share treated",
        note=note,
        terms=("Willingness to pay",),
        figure=figures.share_curves(sweep, settings.wtp, names, units),
        data=sweep if names.several else _side_by_side(sweep),
    )


def _side_by_side(sweep: pd.DataFrame) -> pd.DataFrame:
    """willingness_to_pay.csv for two arms: a row per willingness to pay."""
    curves = {key: curve.set_index("wtp") for key, curve in sweep.groupby("strategy")}

    def with_interval(key: str, column: str, name: str) -> dict[str, pd.Series]:
        return {name + end: curves[key][column + end] for end in ("", "_low", "_high")}

    columns = with_interval("rule", "share", "treated_share")
    for key in ("treat_all", "treat_none"):
        columns |= with_interval(key, "gain", f"gain_over_{key}")
    columns |= {f"chance_{key}": curves[key]["chance"] for key in ("rule", "treat_all", "treat_none")}
    columns |= {"frontier": sweep[sweep["best"]].set_index("wtp")["strategy"], "evpi": curves["rule"]["evpi"]}
    return pd.DataFrame(columns).reset_index()


def gains(analysis: Analysis, sweep: pd.DataFrame) -> Panel:
    names, units = wording(analysis)
    bands = "the 95% band is" if names.several else "both 95% bands are"
    return Panel(
        "gain_curves",
        "Gain from tailoring",
        note=f"Tailoring reliably pays where {bands} above zero.",
        terms=("Net benefit", "95% CI"),
        figure=figures.gain_curves(sweep, analysis.settings.wtp, names, units),
    )


def acceptability(analysis: Analysis, sweep: pd.DataFrame) -> Panel:
    findings, (names, units) = findings_of(analysis), wording(analysis)
    chances = economics.acceptability(findings.comparison)
    return Panel(
        "acceptability",
        "Acceptability curves",
        lead=f"At the current value, {names.phrases[chances.argmax()]} is best in "
        f"{percent(chances.max())} of resamples.",
        note="Dots mark the frontier: the strategy with the highest expected net benefit at each value.",
        terms=("Net benefit",),
        figure=figures.acceptability(sweep, analysis.settings.wtp, names, units, findings.can_tailor),
    )


def value_of_information(analysis: Analysis, sweep: pd.DataFrame, population: float | None = None) -> Panel:
    units, comparison = wording(analysis)[1], findings_of(analysis).comparison
    population = population or _USUAL_POPULATION
    worth, error = economics.value_of_information(comparison), economics.error_of_information(comparison)
    each, in_all = (units.rough(scale * worth, scale * error) for scale in (1, population))
    return Panel(
        "value_of_information",
        "Value of more research",
        lead=f"At the current value, knowing for certain which strategy is best would be worth {each} per patient, "
        f"or {in_all} for {population:,.0f} eligible patients.",
        note="That is the most that research could add by choosing better among the arms and this rule. It leaves "
        "out what a better rule might gain.",
        terms=("Value of information",),
        figure=figures.value_of_information(sweep, analysis.settings.wtp, units),
    )

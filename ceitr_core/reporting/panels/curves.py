"""The decision over a range of willingness to pay. `sweep` is the table of `Analysis.sweep`."""

import pandas as pd

from ceitr_core.analysis import Analysis, findings_of
from ceitr_core.evaluation.share import band_refits
from ceitr_core.policy import economics
from ceitr_core.reporting.figures import economics as figures
from ceitr_core.reporting.formats import percent
from ceitr_core.reporting.panels.panel import Panel, wording


def shares(analysis: Analysis, sweep: pd.DataFrame) -> Panel:
    settings, (names, units) = analysis.settings, wording(analysis)
    band = f" The band spans 95% of {band_refits(settings)} rules relearned on resamples."
    return Panel(
        "willingness_to_pay",
        "Who gets what" if names.several else "Share treated",
        note="The rule is learned afresh at each value." + band * bool(sweep["share_low"].notna().all()),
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


def value_of_information(analysis: Analysis, sweep: pd.DataFrame) -> Panel:
    units = wording(analysis)[1]
    worth = units.money(economics.value_of_information(findings_of(analysis).comparison))
    return Panel(
        "value_of_information",
        "Value of more research",
        lead=f"At the current value, certainty would be worth {worth} per patient.",
        note="It covers the choice among the arms and this rule, not the learning of a better rule.",
        terms=("Value of information",),
        figure=figures.value_of_information(sweep, analysis.settings.wtp, units),
    )

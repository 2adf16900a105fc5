"""The decision over a range of willingness to pay. `sweep` is the table of `Analysis.sweep`."""

import pandas as pd

from ceitr_core.policy import economics
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import probability
from ceitr_core.wording.glossary import SHARE_INTERVAL

_USUAL_POPULATION = 10_000


def shares(findings: Findings, sweep: pd.DataFrame) -> Panel:
    settings, (names, units) = findings.settings, wording(findings)
    note = "Each value has its own full rule. Dots mark where tailoring is the advice."
    if sweep["share_low"].notna().all():
        note += f" {SHARE_INTERVAL}"
    return Panel(
        "willingness_to_pay",
        "Who gets what" if names.several else "Treated proportion",
        lead=sentences.advice_over_wtp(sweep, names, units),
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
    columns["chance_rule"] = curves["rule"]["chance_with_rule"]
    columns |= {f"chance_{key}": curves[key]["chance"] for key in ("treat_all", "treat_none")}
    columns |= {"frontier": sweep[sweep["best"]].set_index("wtp")["strategy"], "evpi": curves["rule"]["evpi"]}
    columns |= {"final_share": curves["rule"]["final_share"], **with_interval("rule", "expected_gain", "expected_gain")}
    columns |= {f"chance_with_rule_{key}": curves[key]["chance_with_rule"] for key in ("treat_all", "treat_none")}
    columns["evpi_with_rule"] = curves["rule"]["evpi_with_rule"]
    return pd.DataFrame(columns).reset_index()


def gains(findings: Findings, sweep: pd.DataFrame) -> Panel:
    names, units = wording(findings)
    return Panel(
        "gain_curves",
        "Gain from tailoring",
        note="The full rule's gain over the best single arm, with its 95% band. Dots mark where tailoring is the "
        "advice.",
        terms=("NMB", "95% CI"),
        figure=figures.gain_curves(sweep, findings.settings.wtp, names, units),
    )


def acceptability(findings: Findings, sweep: pd.DataFrame, with_rule: bool = False) -> Panel:
    names, units = wording(findings)
    with_rule = with_rule and findings.can_tailor
    chances = economics.acceptability(findings.advice.expected, with_rule)
    among = "the arms and the full rule" if with_rule else "the arms alone"
    return Panel(
        "acceptability",
        "Cost-effectiveness acceptability curves (CEAC)",
        lead=f"At the current value, among {among}, {names.phrases[chances.argmax()]} has a probability of "
        f"{probability(chances.max())} of being the best.",
        note="Dots mark the advice at each value." if with_rule else "Dots mark the arm with the highest expected NMB.",
        terms=("NMB",),
        figure=figures.acceptability(sweep, findings.settings.wtp, names, units, with_rule),
    )


def value_of_information(
    findings: Findings, sweep: pd.DataFrame, population: float | None = None, with_rule: bool = False
) -> Panel:
    units, comparison = wording(findings)[1], findings.advice.expected
    population = population or _USUAL_POPULATION
    worth = economics.value_of_information(comparison, with_rule)
    error = economics.error_of_information(comparison, with_rule)
    each, in_all = (units.rough(scale * worth, scale * error) for scale in (1, population))
    return Panel(
        "value_of_information",
        "Expected value of perfect information (EVPI)",
        lead=f"At the current value, knowing for certain which {'strategy' if with_rule else 'arm'} is best would "
        f"be worth {each} per patient, "
        f"or {in_all} for {population:,.0f} eligible patients.",
        note="That is the most that research could add by choosing better among the "
        f"arms{' and this rule' if with_rule else ''}. It leaves "
        "out what a better rule might gain.",
        terms=("Value of information",),
        figure=figures.value_of_information(sweep, findings.settings.wtp, units, with_rule),
    )

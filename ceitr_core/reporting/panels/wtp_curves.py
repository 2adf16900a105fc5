"""The decision over a range of willingness to pay, from `low` to `high`."""

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.policy import economics
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import probability
from ceitr_core.wording.glossary import SHARE_INTERVAL


def shares(
    findings: Findings,
    low: float | None = None,
    high: float | None = None,
    share_intervals: bool = True,
    progress: Progress = silent,
) -> Panel:
    sweep = findings.sweep(low, high, share_intervals, progress)
    settings, (names, units) = findings.settings, wording(findings)
    note = "Each value has its own full rule. Dots mark where tailoring is the advice."
    if sweep["share_low"].notna().all() and not names.several:
        note += f" {SHARE_INTERVAL}"
    return Panel(
        "Who gets what" if names.several else "Treated proportion",
        lead=sentences.advice_over_wtp(sweep, names, units),
        note=note,
        terms=("Willingness to pay",),
        draw=lambda: figures.share_curves(sweep, settings.wtp, names, units),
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


def gains(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
    (names, units), sweep = wording(findings), findings.sweep(low, high, share_intervals=False)
    return Panel(
        "Gain from tailoring",
        note="The full rule's gain over the best single arm, with its 95% band. Dots mark where tailoring is the "
        "advice.",
        terms=("NMB", "95% CI"),
        draw=lambda: figures.gain_curves(sweep, findings.settings.wtp, names, units),
    )


def acceptability(
    findings: Findings, low: float | None = None, high: float | None = None, with_rule: bool = False
) -> Panel:
    (names, units), sweep = wording(findings), findings.sweep(low, high, share_intervals=False)
    with_rule = with_rule and findings.can_tailor
    chances = economics.acceptability(findings.full_rule.expected, with_rule)
    among = "the arms and the full rule" if with_rule else "the arms alone"
    return Panel(
        "Cost-effectiveness acceptability curves (CEAC)",
        lead=f"At {units.price(findings.settings.wtp)}, among {among}, {names.phrases[chances.argmax()]} is the "
        f"best with a probability of {probability(chances.max())}.",
        note="Dots mark the advice at each value." if with_rule else "Dots mark the arm with the highest expected NMB.",
        terms=("CEAC",),
        draw=lambda: figures.acceptability(sweep, findings.settings.wtp, names, units, with_rule),
    )


def value_of_information(
    findings: Findings,
    low: float | None = None,
    high: float | None = None,
    with_rule: bool = False,
    population: float | None = None,
) -> Panel:
    units, comparison = wording(findings)[1], findings.full_rule.expected
    sweep = findings.sweep(low, high, share_intervals=False)
    worth = economics.value_of_information(comparison, with_rule)
    error = economics.error_of_information(comparison, with_rule)
    said = f"{units.rough(worth, error)} per patient"
    if population:
        said += f", or {units.rough(population * worth, population * error)} for {population:,.0f} eligible patients"
    return Panel(
        "Expected value of perfect information (EVPI)",
        lead=f"At {units.price(findings.settings.wtp)}, knowing for certain which "
        f"{'strategy' if with_rule else 'arm'} is best would be worth {said}.",
        note=f"That is the most that research could add by choosing better among the arms"
        f"{' and this rule' if with_rule else ''}. It leaves out what a better rule might gain.",
        terms=("EVPI",),
        draw=lambda: figures.value_of_information(sweep, findings.settings.wtp, units, with_rule),
    )

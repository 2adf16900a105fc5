"""The decision over a range of willingness to pay, from `low` to `high`."""

import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.policy import economics
from ceitr_core.policy.options import Options
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import probabilities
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
    note = "The full rule is learned afresh at each value. Dots mark where it would be worth tailoring."
    if sweep["share_low"].notna().all() and not names.several:
        note += f" {SHARE_INTERVAL}"
    return Panel(
        "Who gets what" if names.several else "Treated proportion",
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
        note="The gain over the best single arm of a full rule that is learned afresh at each value, with its 95% "
        "band. Dots mark where it would be worth tailoring.",
        terms=("NMB", "95% CI"),
        draw=lambda: figures.gain_curves(sweep, findings.settings.wtp, names, units),
    )


def _among(findings: Findings, with_rule: bool | None) -> Options:
    """The options; or the arms, with or without the full rule."""
    if with_rule is None:
        return findings.options
    full_rule = findings.full_rule.expected
    return full_rule if with_rule and not full_rule.is_one_arm else full_rule.arms_alone


def acceptability(
    findings: Findings, low: float | None = None, high: float | None = None, with_rule: bool | None = None
) -> Panel:
    (names, units), options = wording(findings), _among(findings, with_rule)
    curves, first = findings.over_wtp(low, high, options), findings.leading if with_rule is None else options.best
    chance = probabilities(economics.acceptability(options))[first]
    return Panel(
        "Cost-effectiveness acceptability curves (CEAC)",
        lead=f"At {units.price(options.wtp)}, {names.phrase(options.strategies[first])} is the best option with a "
        f"probability of {chance}. {sentences.best_by_wtp(options, names, units)}",
        note="Dots mark the frontier: the option with the highest expected NMB. At a very different willingness to "
        "pay, another rule would be learned.",
        terms=("CEAC", "Options"),
        draw=lambda: figures.acceptability(curves, options, names, units),
        data=curves,
    )


def value_of_information(
    findings: Findings,
    low: float | None = None,
    high: float | None = None,
    with_rule: bool | None = None,
    population: float | None = None,
) -> Panel:
    units, options = wording(findings)[1], _among(findings, with_rule)
    worth, error = economics.value_of_information(options), economics.error_of_information(options.nmb[1:])
    said = f"{units.rough(worth, error)} per patient"
    if population := population or findings.settings.population:
        said += f", or {units.rough(population * worth, population * error)} for {population:,.0f} eligible patients"
    return Panel(
        "Expected value of perfect information (EVPI)",
        lead=f"At {units.price(options.wtp)}, knowing for certain which option is best would be worth {said}.",
        note="That is the most that research could add by choosing better among these options, held fixed. It leaves "
        "out what a better rule might gain.",
        terms=("EVPI", "Options"),
        draw=lambda: figures.value_of_information(findings.over_wtp(low, high, options), options.wtp, units),
    )

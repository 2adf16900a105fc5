"""The decision over a range of willingness to pay, from `low` to `high`."""

import numpy as np
import pandas as pd

from ceitr_core.common import Progress, silent
from ceitr_core.policy import economics
from ceitr_core.policy.strategies import FULL_RULE
from ceitr_core.reporting.figures import economics_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording import sentences
from ceitr_core.wording.formats import probabilities
from ceitr_core.wording.glossary import SHARE_INTERVAL

_DOTS = "Dots mark where it would be worth tailoring."


def shares(
    findings: Findings,
    low: float | None = None,
    high: float | None = None,
    share_intervals: bool = True,
    progress: Progress = silent,
) -> Panel:
    """Several arms have no bands, which would hide one another."""
    settings, (names, units) = findings.settings, wording(findings)
    sweep = findings.full_rule.sweep(low, high, share_intervals and not names.several, progress)
    note = "The full rule is learned afresh at each value, and judged on held-out patients. It is not the advice."
    if names.several:
        arms = sweep[sweep["strategy"] != "rule"]
        data = arms[["wtp"]].assign(arm=np.resize(names.keys, len(arms)), full_rule_share=arms["share"])
    else:
        note += f" {_DOTS}" + f" {SHARE_INTERVAL}" * bool(sweep["share_low"].notna().all())
        data = _of_full_rule(
            sweep, share="treated_share", share_low="treated_share_low", share_high="treated_share_high"
        )
    return Panel(
        "Who gets what" if names.several else "Treated proportion",
        note=note,
        terms=("Full rule", "Willingness to pay", "Held out"),
        draw=lambda: figures.share_curves(sweep, settings.wtp, names, units),
        data=data,
    )


def _of_full_rule(sweep: pd.DataFrame, **saved_as: str) -> pd.DataFrame:
    """A row per willingness to pay, with the columns that are drawn."""
    columns = {"wtp": "wtp", "strategy": "strategy", **saved_as, "best": "worth_tailoring"}
    return sweep.loc[sweep["strategy"] == "rule", list(columns)].rename(columns=columns).assign(strategy=FULL_RULE)


def gains(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
    (names, units), sweep = wording(findings), findings.full_rule.sweep(low, high, share_intervals=False)
    return Panel(
        "Gain from tailoring",
        note="The gain over the best single arm of a full rule that is learned afresh at each value, with its 95% "
        f"band. {_DOTS}",
        terms=("NMB", "95% CI"),
        draw=lambda: figures.gain_curves(sweep, findings.settings.wtp, names, units),
        data=_of_full_rule(sweep, **{name: name for name in sweep.filter(like="expected_gain")}, gain="held_out_gain"),
    )


def acceptability(findings: Findings, low: float | None = None, high: float | None = None) -> Panel:
    decision = findings.decision
    (names, units), options = wording(findings), decision.options
    curves, first = decision.over_wtp(low, high), decision.leading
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
    population: float | None = None,
) -> Panel:
    units, options = wording(findings)[1], findings.decision.options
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
        draw=lambda: figures.value_of_information(findings.decision.over_wtp(low, high), options.wtp, units),
    )

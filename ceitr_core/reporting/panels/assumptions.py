"""How wrong the two assumptions that cannot be checked would have to be."""

import math
from collections.abc import Callable

import pandas as pd

from ceitr_core.common import listed
from ceitr_core.evaluation.estimates import Estimate
from ceitr_core.reporting.figures import heat_maps as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.sensitivity.confounding import ADVICE_GAIN
from ceitr_core.sensitivity.confounding import confounding as hidden_confounding
from ceitr_core.sensitivity.not_at_random import departures
from ceitr_core.wording.formats import number
from ceitr_core.wording.sentences import capitalised

_MOST_COVARIATES = 3
_WORTH = {"QALY": "utility", "life-year": "value of a year alive"}


def not_at_random(findings: Findings, outcome: str = "effect") -> Panel | None:
    """None if none of that outcome went unobserved."""
    names, units = wording(findings)
    found, cohort = departures(findings), findings.cohort
    if found is None or outcome not in found.losses:
        return None
    table, pair = found.table(outcome), findings.decision.arms.contest
    arm, rival, tips = found.tipping_point(outcome)
    leading, overtaker = (names.phrase(found.options.strategies[each]) for each in (found.leading, rival))
    other_effect = "effect" if cohort.untimed else "effect a year"
    what = "cost" if outcome == "cost" else _WORTH.get(cohort.effect_unit, other_effect)
    axis = "Rise in unobserved cost (%)" if outcome == "cost" else f"Fall in unobserved {what}"
    if not math.isfinite(tips):
        verdict = f"No worse unobserved {what} in one arm could make another option overtake {leading}."
    else:
        departure = f"{number(tips)}% higher" if outcome == "cost" else f"{number(tips)} lower"
        past_belief = ", which is more than a year in full health" if what in _WORTH.values() and tips > 1 else ""
        verdict = (
            f"{capitalised(overtaker)} would overtake {leading} if the unobserved {what} in arm "
            f"'{names.labels[arm]}' alone were {departure} than assumed{past_belief}."
        )
    titles = [f"{axis}, in arm '{names.labels[arm]}'" for arm in pair]
    return Panel(
        f"If {'costs are' if outcome == 'cost' else 'health is'} missing not at random",
        note=f"The NMB of {leading} over the best other option, with all held fixed. In the orange cells, it is "
        "not the best. The main result is at zero. Unobserved means missing, or after dropout or censoring.",
        verdict=verdict,
        terms=("Censoring", "NMB"),
        draw=lambda: figures.tipping_map(table, (titles[0], titles[1]), units),
        data=table,
    )


def confounding(findings: Findings) -> Panel | None:
    """None where the arm was randomised."""
    names, units = wording(findings)
    if not findings.scored.working.estimates_propensity:
        return None
    found = hidden_confounding(findings)
    quantities, covariates = found.quantities, found.covariates.head(_MOST_COVARIATES)
    arm, rival = findings.study_arms.contest
    titles = {
        "incremental_nmb": f"NMB of {names.phrases[arm]} over {names.phrases[rival]}",
        ADVICE_GAIN: "Gain of the advice",
    }
    records = quantities.to_dict("records")

    def strengths(column: str) -> list[str]:
        return [
            "None to erase" if row["quantity"] == ADVICE_GAIN and row["estimate"] <= 0 else f"{row[column]:.1%}"
            for row in records
        ]

    rows = {
        "Estimate": [units.cell(Estimate(row["estimate"], row["low"], row["high"])) for row in records],
        "Strength that erases it": strengths("robustness"),
        "Strength that takes its interval to zero": strengths("robustness_of_interval"),
    }
    for each in covariates.to_dict("records"):
        explains = f"{each['of_arm']:.1%} of the arm, {each['of_outcome']:.1%} of the outcome"
        like = f"Most bias from one as strong as {names.column(each['covariate'])} ({explains})"
        rows[like] = [units.money(each[f"bias_{name}"]) for name in quantities["quantity"]]
    table = pd.DataFrame(rows, index=quantities["quantity"].map(titles)).T.rename_axis(" ").reset_index()
    return Panel(
        "Unmeasured confounding",
        note="Strength is the share of what the covariates leave unexplained, in both the arm and the outcome, that a "
        "confounder explains. These are worst cases. They do not apply to a randomised trial.",
        verdict=_verdict(quantities, covariates, names.column),
        terms=("Propensity",),
        table=table,
        data=pd.concat([quantities, covariates], ignore_index=True),
    )


def _verdict(quantities: pd.DataFrame, covariates: pd.DataFrame, label: Callable[[str], str]) -> str:
    increment, *gain = quantities.to_dict("records")
    said = (
        "To erase the difference between the arms, a hidden confounder must explain "
        f"{increment['robustness']:.1%} of both the arm and the outcome"
    )
    sizes = {"that difference": ("bias_incremental_nmb", abs(increment["estimate"]))}
    if gain and gain[0]["estimate"] > 0:
        said += f" ({gain[0]['robustness']:.1%} for the gain of the advice)"
        sizes["the gain"] = (f"bias_{ADVICE_GAIN}", gain[0]["estimate"])
    if covariates.empty:
        return f"{said}."
    strongest = covariates.iloc[0]
    erased = [name for name, (bias, size) in sizes.items() if strongest[bias] >= size]
    outcome = f"could erase {listed(erased)}" if erased else f"could not erase {listed(list(sizes), 'or')}"
    return f"{said}; one like {label(strongest['covariate'])}, the strongest measured, {outcome}."

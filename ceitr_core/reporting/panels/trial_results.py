"""What a review group asks to see: where the costs and effects come from, and survival as a trial reports it."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import LIFE_YEAR
from ceitr_core.evaluation import landmarks as marks
from ceitr_core.evaluation.diagnostics import propensity_varies
from ceitr_core.policy.breakdown import IN_ALL, LIFE_YEARS
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.wording.formats import duration, number, percent
from ceitr_core.wording.sentences import capitalised


def breakdown(findings: Findings) -> Panel | None:
    """None unless there are stated states, an extrapolation, or deaths beside an effect that is not life-years."""
    cohort, (names, units), shown = findings.cohort, wording(findings), []
    has_parts = findings.lifetime or findings.scored.without_inputs
    if not (has_parts or (cohort.effect is not None and findings.scored.parts.died.any())):
        return None
    data = findings.breakdown()
    data = data[(data["outcome"] != LIFE_YEARS) | (cohort.effect_unit != LIFE_YEAR)]
    titles = {LIFE_YEARS: "Life-years", "effect": capitalised(units.effects), "cost": "Cost"}
    for (outcome, part), own in data.groupby(["outcome", "part"], sort=False):
        write = units.money if outcome == "cost" else number
        called = names.column(str(part)) if part in dict(cohort.category_ledgers) else part
        title = f"{titles[str(outcome)]}{',' if part == IN_ALL else ':'} {called}"
        shown.append([title, *map(write, own["mean"]), *map(write, own["increment"].iloc[1 : 2 - names.several])])
    return Panel(
        "Life-years, effects and costs in parts",
        note="Means per patient if everyone were given that arm, discounted. Life-years are discounted as costs are.",
        table=pd.DataFrame(shown, columns=[" ", *names.arms, *["Difference"] * (not names.several)]),
        data=data,
    )


def landmarks(findings: Findings) -> Panel | None:
    cohort, names = findings.cohort, wording(findings)[0]
    if not (cohort.died.any() or cohort.progression):
        return None
    data, shown = findings.landmarks(), dict[str, dict[str, str]]()
    for row in data.to_dict("records"):
        is_free, is_ratio = row["endpoint"] == marks.PROGRESSION_FREE, row["measure"] == marks.HAZARD_RATIO
        write = (lambda ratio: f"{ratio:.2f}") if is_ratio else percent
        title = f"Hazard ratio for {'progression or death' if is_free else 'death'}"
        if not is_ratio:
            title = f"{'Progression-free' if is_free else 'Alive'} at {duration(row['years'])}"
            title += ", extrapolated" * (row["measure"] == marks.EXTRAPOLATED)
        interval = "" if np.isnan(row["low"]) else f" ({write(row['low'])} to {write(row['high'])})"
        cells = shown.setdefault(title, dict.fromkeys(names.arms, "Reference"))
        cells[names.arms[cohort.arm_labels.index(row["arm"])]] = write(row["estimate"]) + interval
    weighted = " Both are weighted by the inverse of the propensity." * propensity_varies(findings.scored)
    return Panel(
        "Hazard ratios and survival at landmarks",
        note=f"By Cox's model over all of follow-up, and by Kaplan and Meier, with 95% intervals.{weighted} The "
        "economic results do not assume that the hazards are proportional.",
        table=pd.DataFrame([{" ": title} | cells for title, cells in shown.items()]),
        data=data,
    )

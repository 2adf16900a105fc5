"""Past the end of follow-up."""

import numpy as np
import pandas as pd

from ceitr_core.cohort.inputs import Inputs
from ceitr_core.evaluation import diagnostics
from ceitr_core.extrapolation.distributions import TITLES
from ceitr_core.extrapolation.proportional_hazards import proportional_hazards_p
from ceitr_core.fitting.year_scores import in_years
from ceitr_core.policy import projected as extrapolation
from ceitr_core.reporting.figures import diagnostics_plots
from ceitr_core.reporting.figures import survival_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results.findings import Findings
from ceitr_core.settings import LIFE_TABLE
from ceitr_core.wording import headline, sentences
from ceitr_core.wording.formats import number, percent


def projection(findings: Findings) -> Panel | None:
    if findings.lifetime is None:
        return None
    curves = extrapolation.curves(findings.held_out, findings.lifetime.tail, findings.survival())
    lead, note = headline.assumptions(findings), "The data are the Kaplan–Meier curves and the smoothed hazards."
    if findings.settings.extrapolate != LIFE_TABLE:
        lead += f" {_proportional(findings)}"
        note += (
            " The thin lines are the distributions as fitted, with any general mortality; the extrapolation used adds "
            "any waning. Close fits can part widely later."
        )
    return Panel(
        "Survival past follow-up",
        lead=lead,
        note=note,
        terms=("Extrapolation",),
        draw=lambda: figures.fits(curves, wording(findings)[0]),
        data=curves,
    )


def progression_free(findings: Findings) -> Panel | None:
    """With its fits, if it is extrapolated."""
    free, names = findings.lifetime.free if findings.lifetime else None, wording(findings)[0]
    if not findings.cohort.progression:
        return None
    seen = diagnostics.survival(in_years(findings.scored.recorded, findings.settings.jobs, to_progression=True))
    title, note = (
        "Progression-free survival",
        "The data are the Kaplan–Meier curves of the time to progression or death.",
    )
    if free is None:
        times = np.linspace(0, seen["years"].max(), 5)
        data = seen[["years"]].assign(
            arm=np.array(findings.cohort.arm_labels)[seen["arm"]], curve="observed", survival=seen["estimate"]
        )
        return Panel(
            title,
            note=note,
            draw=lambda: diagnostics_plots.survival(seen, names.arms, times).update_yaxes(
                title="Proportion progression-free"
            ),
            data=data,
        )
    curves, table = extrapolation.curves(findings.held_out, free.tail, seen), extrapolation.progression_fits(free)
    shown = {
        "Distribution": table["distribution"].map(TITLES),
        "Weight": table["weight"].map(percent),
        **{
            name.upper(): [number(each, 1) if np.isfinite(each) else "–" for each in table[name]]
            for name in ("aic", "bic")
        },
        **({"Unsound because": table["fault"].str.capitalize()} if table["fault"].any() else {}),
    }
    return Panel(
        title,
        note=f"{note} The thin lines are the distributions as fitted. The one used is kept below overall survival.",
        terms=("Extrapolation",),
        draw=lambda: figures.fits(curves, names),
        table=pd.DataFrame(shown),
        data=curves.merge(table.rename(columns={"distribution": "curve"}), how="left"),
    )


def _proportional(findings: Findings) -> str:
    p_value = proportional_hazards_p(findings.cohort) or 0.0
    verdict = "are not proportional" if p_value < 0.05 else "could be proportional"
    return (
        f"The arms' hazards {verdict} (Grambsch–Therneau test, {sentences.p_value(p_value)}). Each arm has its "
        "own curve."
    )


def fits(findings: Findings) -> Panel | None:
    if findings.lifetime is None:
        return None
    table, (names, units), shown = findings.survival_fits(), wording(findings), []
    if findings.settings.extrapolate == LIFE_TABLE:
        return Panel("What the extrapolation assumes", assumed(findings), verdict=shortfall(findings), data=table)
    for name, own in table.groupby("distribution", sort=False):
        first, figures = own.iloc[0], ["–"] * (2 + len(own))
        if own["aic"].notna().all():
            figures = [*(number(first[each], 1) for each in ("aic", "bic")), *own["effect"].map(number)]
        shown.append([TITLES[str(name)], percent(first["weight"]), *figures, first["fault"].capitalize()])
    effects = [f"{sentences.capitalised(units.effects)}: {label}" for label in names.labels]
    shown_table = pd.DataFrame(shown, columns=["Distribution", "Weight", "AIC", "BIC", *effects, "Unsound because"])
    return Panel(
        "The distributions compared",
        lead=assumed(findings),
        verdict=shortfall(findings),
        note="Lower AIC and BIC mean a better fit to the observed years, which says little of the later ones. "
        "Each row gives the arms' results if that distribution alone is used.",
        terms=("Extrapolation",),
        table=shown_table.loc[:, (shown_table != "").any()],
        data=table,
    )


def assumed(findings: Findings) -> str:
    """The extrapolation's rates and general mortality."""
    if findings.lifetime is None:
        return "Nothing is extrapolated past follow-up."
    (names, units), settings, tail = wording(findings), findings.settings, findings.lifetime.tail
    utility, yearly, terminal = (
        extrapolation.survivors_mean(tail, rate)
        for rate in (tail.rates.utility, tail.rates.yearly, tail.rates.terminal)
    )
    when = "after progression" if Inputs.of(findings.cohort, settings).by_progression else "alive"
    when, said = when + ", in its first mix of states," * bool(findings.cohort.states), []
    for arm, label in enumerate(names.labels):
        worth = "" if findings.cohort.effect is None else f" and gives {number(utility[arm])} {units.effects}"
        dying = (
            f", and a death costs {units.money(terminal[arm])}"
            if abs(terminal[arm]) > 0.005 * abs(yearly[arm]) + 1e-9
            else ""
        )
        said.append(f"In arm '{label}', an extrapolated year {when} costs {units.money(yearly[arm])}{worth}{dying}.")
        if not tail.projector.treated[arm].all() and (later := tail.rates.after_treatment(yearly)[arm]) != yearly[arm]:
            said.append(f"Once treatment has stopped, a year costs {units.money(later)}.")
    if settings.age_utility and findings.cohort.effect is not None:
        said.append("Utility falls with age (Ara and Brazier, 2010).")
    source = extrapolation.life_table_source(findings.cohort)
    return " ".join([*said, f"General mortality is from: {source}." if source else "There is no life table."])


def shortfall(findings: Findings) -> str:
    found = extrapolation.qaly_shortfall(findings.held_out)
    if not found:
        return ""
    applied = findings.settings.severity_weight
    return (
        f"Over the remaining lifetime, the QALY shortfall is {number(found.absolute)}, or {found.proportional:.0%} of "
        f"the general population's {number(found.population)}. NICE's severity weight for that is {found.weight:g}; "
        f"{'none' if applied == 1 else f'{applied:g}'} is applied."
    )

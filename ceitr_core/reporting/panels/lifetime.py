"""Past the end of follow-up."""

import pandas as pd

from ceitr_core.common import listed
from ceitr_core.extrapolation.distributions import FAMILIES
from ceitr_core.policy import projected as extrapolation
from ceitr_core.policy.conditions import PROJECTED
from ceitr_core.reporting.figures import lifetime_plots as figures
from ceitr_core.reporting.panels.panel import Panel, wording
from ceitr_core.results import Findings
from ceitr_core.wording.formats import number, percent


def projection(findings: Findings) -> Panel | None:
    if findings.lifetime is None:
        return None
    curves = extrapolation.curves(findings.held_out, findings.lifetime, findings.survival())
    return Panel(
        "projection",
        "Survival past follow-up",
        lead=next(notice.message for notice in findings.conditions if notice.code == PROJECTED),
        note="The data are the Kaplan–Meier curves and the smoothed hazards. The thin lines are the distributions as "
        "fitted; the projection used adds any waning and the life table. Close fits can part widely later.",
        terms=("Extrapolation",),
        figure=figures.fits(curves, wording(findings)[0]),
        data=curves,
    )


def fits(findings: Findings) -> Panel | None:
    if findings.lifetime is None:
        return None
    table, names, shown = findings.survival_fits(), wording(findings)[0], []
    for name, own in table.groupby("distribution", sort=False):
        first = own.iloc[0]
        scores = (
            [*(number(first[each], 1) for each in ("aic", "bic")), *own["life_years"].map(number)]
            if own["aic"].notna().all()
            else ["–"] * (2 + len(own))
        )
        shown.append([FAMILIES[str(name)].title, percent(first["weight"]), *scores, first["fault"].capitalize()])
    columns = [
        "Distribution",
        "Weight",
        "AIC",
        "BIC",
        *(f"Life-years: {label}" for label in names.labels),
        "Unsound because",
    ]
    shown_table = pd.DataFrame(shown, columns=columns)
    return Panel(
        "survival_fits",
        "The distributions compared",
        lead=assumed(findings),
        note="Lower AIC and BIC mean a better fit to the observed years, which says little of the later ones. "
        "Life-years are the fitted curve's alone, to the horizon and undiscounted.",
        terms=("Extrapolation",),
        table=shown_table.loc[:, (shown_table != "").any()],
        data=table,
    )


def assumed(findings: Findings) -> str:
    """What the tail takes for granted, in a few sentences."""
    lifetime = findings.lifetime
    cohort = findings.cohort
    settings = findings.settings
    names, units = wording(findings)
    if lifetime is None:
        return "Nothing is projected past follow-up."
    utility, _, yearly, _ = (cohort.mean(rate) for rate in lifetime.tail.rates)
    arms = [
        f"{units.money(yearly[arm])}"
        + f" and gives {number(utility[arm])} {units.effects}" * (cohort.effect is not None)
        + f" in arm '{label}'"
        for arm, label in enumerate(names.labels)
    ]
    waning = "The treatment's effect lasts for ever."
    if settings.waning:
        waning = (
            f"The treatment's effect fades to none from year {settings.waning[0]:g} to year {settings.waning[1]:g}."
        )
    floor = "Mortality is never below the life table's." if cohort.mortality else "There is no life table."
    return f"Past follow-up, a year alive costs {listed(arms)}. {waning} {floor}"

"""The tail, set out: how much rests on it, each fit beside the data, and what each would make of the result."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.held_values import shown_time
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.cohort.mortality import life_expectancy
from ceitr_core.cohort.timeline import full_horizon
from ceitr_core.common import Array, InputError
from ceitr_core.extrapolation.late_rates import Rate
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.extrapolation.projection import Projector
from ceitr_core.extrapolation.proportional_hazards import proportional_hazards_p
from ceitr_core.extrapolation.tail import Tail
from ceitr_core.fitting.crossfit import HeldOut, over_horizon
from ceitr_core.fitting.pricing import with_prices
from ceitr_core.fitting.tail_scores import Curve, Lifetime
from ceitr_core.input_rows import SMR
from ceitr_core.parallel import map_threads
from ceitr_core.policy.options import Options
from ceitr_core.policy.strategies import REFERENCE
from ceitr_core.prepare.national_life_tables import NATIONAL, built_in_name
from ceitr_core.settings import LIFE_TABLE

_MOST_PATIENTS, _BINS = 400, 60
_FIGURES = ("log_likelihood", "aic", "bic", "life_years", "effect", "cost")


def share_of_effect(held_out: HeldOut, comparison: Options) -> float | None:
    """Of the best arm's extra effect over the reference, the share that lies past follow-up. None if there is none.

    It is outside 0 to 1 if the observed and the projected parts have opposite signs.
    """
    arm, scored = comparison.contest[0], held_out.crossfit.scored
    whole, seen = (held_out.cohort.mean(each.scores.contrasts[:, arm - 1, 0]) for each in (scored, scored.observed))
    return float(1 - held_out.settings.severity_weight * seen / whole) if whole else None


def fits(held_out: HeldOut, lifetime: Lifetime) -> pd.DataFrame:
    """A row per distribution and arm (`Analysis.survival_fits` lists the columns)."""
    crossfit, tail = held_out.crossfit, lifetime.tail
    years = tail.projector.horizon * np.linspace(0, 1, 161) ** 2

    def of_fit(index: int) -> pd.DataFrame:
        fit, fault = tail.survival.fits[index], tail.survival.choice.faults[index]
        figures: dict[str, object]
        try:
            unpriced = over_horizon(crossfit.scored.recorded, replace(held_out.settings, extrapolate=fit.name), True)
            scores = with_prices(unpriced, crossfit.prices, held_out.settings.jobs).scores
        except InputError:
            fault, figures = fault or "it did not converge for progression", dict.fromkeys(_FIGURES, np.nan)
        else:
            area = np.nan if fit.name == LIFE_TABLE else np.trapezoid(_mean_survival(held_out, fit, years), years)
            means = (held_out.cohort.mean(each) for each in (scores.effect, scores.cost))
            figures = dict(zip(_FIGURES, (fit.log_likelihood, fit.aic, fit.bic, area, *means), strict=True))
        named = {
            "distribution": fit.name,
            "arm": held_out.cohort.arm_labels,
            "weight": tail.survival.choice.weights[index],
        }
        return pd.DataFrame(named | {"fault": fault} | figures)

    def each_fit() -> pd.DataFrame:
        return pd.concat(map_threads(of_fit, range(len(tail.survival.fits)), held_out.settings.jobs), ignore_index=True)

    return crossfit.scored.kept("each fit", each_fit).copy()


def _mean_survival(held_out: HeldOut, fit: SurvivalFit, years: Array) -> Array:
    """Shape (arms, years), over each arm's own patients, as its Kaplan–Meier curve is. It has no waning."""
    weights, baseline, population = held_out.cohort.weights, fit.baseline(years), fit.data.population(years)
    curves = []
    for arm, (rows, _) in enumerate(fit.data.rows):
        rows = rows[:: -(-len(rows) // _MOST_PATIENTS)]
        survival = np.exp(-np.outer(fit.data.ratio[rows, arm], baseline[arm]) - population[rows])
        curves.append(np.average(survival, axis=0, weights=weights[rows]))
    return np.array(curves)


def progression_fits(free: Curve) -> pd.DataFrame:
    """A row per `distribution` of progression-free survival."""
    fits, choice = free.tail.survival.fits, free.tail.survival.choice
    table = pd.DataFrame({"distribution": [fit.name for fit in fits], "weight": choice.weights, "fault": choice.faults})
    return table.assign(aic=[fit.aic for fit in fits], bic=[fit.bic for fit in fits])


def curves(held_out: HeldOut, tail: Tail, kaplan_meier: pd.DataFrame) -> pd.DataFrame:
    """A row per `arm`, `curve` and time: `survival`, and the `hazard` a year among those alive.

    A curve is a distribution, "observed" or "used" (the extrapolation that the results rest on).
    """
    projector, tables = tail.projector, []
    cohort = projector.cohort
    start_shown = shown_time(cohort, projector.start)
    years = np.union1d(np.linspace(0, projector.start, 31), np.linspace(projector.start, projector.horizon, 61))
    fitted = {
        fit.name: _mean_survival(held_out, fit, years)
        for fit in tail.survival.fits
        if fit.converged and fit.name != LIFE_TABLE
    }

    def curve(arm: int, name: str, times: Array, survival: Array, hazard: Array | None = None) -> pd.DataFrame:
        hazard = np.gradient(-np.log(np.maximum(survival, 1e-300)), times) if hazard is None else hazard
        if name != "observed" and start_shown != projector.start:
            times = np.interp(times, [0, projector.start, projector.horizon], [0, start_shown, projector.horizon])
        return pd.DataFrame(
            {"arm": cohort.arm_labels[arm], "curve": name, "years": times, "survival": survival, "hazard": hazard}
        )

    for arm in range(cohort.arm_count):
        seen = kaplan_meier[kaplan_meier["arm"] == arm]
        times, survival = seen["years"].to_numpy(), seen["estimate"].to_numpy()
        tables.append(curve(arm, "observed", times, survival, _smoothed_hazard(projector, arm, times)))
        tables += [curve(arm, name, years, own[arm]) for name, own in fitted.items()]
        rows = cohort.arm == arm
        onward, reaching = np.exp(-np.cumsum(tail.hazards[arm, rows], axis=1)), tail.survival.surviving[rows, arm]
        mean = np.average(onward, axis=0, weights=cohort.weights[rows] * reaching + 1e-300)
        tables.append(curve(arm, "used", projector.years, survival[-1] * np.append(1, mean)))
    return pd.concat(tables, ignore_index=True)


def _smoothed_hazard(projector: Projector, arm: int, times: Array) -> Array:
    """Deaths over years at risk, each averaged by a normal kernel an eighth of follow-up wide."""
    cohort, edges = projector.cohort, np.linspace(0, projector.start, _BINS + 1)
    time, died, weight = (values[cohort.arm == arm] for values in (cohort.time, cohort.died, cohort.weights))
    deaths = np.histogram(time[died], edges, weights=weight[died])[0]
    at_risk = np.diff([weight @ np.minimum(time, edge) for edge in edges])
    kernel = np.exp(-(((times[:, None] - (edges[:-1] + edges[1:]) / 2) / (edges[-1] / 8)) ** 2) / 2)
    return kernel @ deaths / (kernel @ at_risk)


def survivors_mean(tail: Tail, rate: Rate) -> Array:
    """By arm, among those who live to the end of follow-up."""
    return np.average(
        rate.values, axis=0, weights=tail.projector.cohort.weights[:, None] * tail.survival.surviving + 1e-300
    )


def life_table_source(cohort: Cohort) -> str | None:
    if cohort.mortality is None:
        return None
    if name := built_in_name(tuple(map(tuple, cohort.mortality.table.tolist()))):
        return NATIONAL[name].source
    men, women = life_expectancy(cohort.mortality.table, 65)
    return f"a table of the user's, in which life expectancy at 65 is {men:.1f} years for men and {women:.1f} for women"


@dataclass(frozen=True)
class Shortfall:
    """The reference arm's loss of discounted QALYs against the general `population`, and NICE's `weight` for it."""

    population: float
    absolute: float
    proportional: float
    weight: float


def qaly_shortfall(held_out: HeldOut) -> Shortfall | None:
    """Over the remaining lifetime, whatever the horizon, against people of the same ages and sexes.

    None without QALYs and a life table.
    """
    cohort, settings, scored = held_out.cohort, held_out.settings, held_out.crossfit.unpriced
    if not scored.lifetime or cohort.mortality is None or cohort.people is None or cohort.effect_unit != "QALY":
        return None
    for_life = replace(settings, horizon=None)
    lifetime = max(full_horizon(cohort, for_life), held_out.crossfit.horizon)
    if lifetime > held_out.crossfit.horizon:
        scored = scored.kept("for life", lambda: over_horizon(scored.recorded, for_life, estimates_only=True))
    years = np.linspace(0, lifetime, 121)
    hazard = cohort.mortality.cumulative_hazard(years)
    worth = np.exp(hazard[:, :1] - hazard) * cohort.people.utility(years) * (1 + settings.discount_effect) ** -years
    population = float(cohort.mean(np.trapezoid(worth, years)))
    absolute = population - float(cohort.mean(scored.scores.effect)[REFERENCE]) / settings.severity_weight
    share = absolute / population
    weight = 1.7 if absolute >= 18 or share >= 0.95 else 1.2 if absolute >= 12 or share >= 0.85 else 1.0
    return Shortfall(population, absolute, share, weight)


def as_summary(held_out: HeldOut, lifetime: Lifetime, comparison: Options) -> dict[str, object]:
    """summary.json's `extrapolation`."""
    cohort, tail, found = held_out.cohort, lifetime.tail, []
    table = fits(held_out, lifetime).set_index("arm")
    for name, own in table.groupby("distribution", sort=False):
        first, nmb = own.iloc[0], comparison.wtp * own["effect"] - own["cost"]
        entry = {"distribution": name, "weight": first["weight"], "fault": first["fault"] or None}
        if own["aic"].notna().all():
            entry |= {"log_likelihood": own["log_likelihood"].sum(), "aic": first["aic"], "bic": first["bic"]}
        if own["effect"].notna().all():
            entry |= {
                "incremental_nmb": nmb.iloc[comparison.contest[0]] - nmb.iloc[REFERENCE],
                "best_arm": nmb.idxmax(),
            }
            entry["arms"] = own[["log_likelihood", "life_years", "effect", "cost"]].dropna(axis=1).to_dict("index")
        found.append(entry)
    utility, yearly, terminal = (
        dict(zip(cohort.arm_labels, survivors_mean(tail, rate).tolist(), strict=True))
        for rate in (tail.rates.utility, tail.rates.yearly, tail.rates.terminal)
    )
    shortfall, ratio = qaly_shortfall(held_out), Inputs.of(cohort, held_out.settings).named(SMR)
    return {
        "from": shown_time(cohort, tail.projector.start),
        "distribution": held_out.settings.extrapolate,
        "smr": ratio and ratio.value,
        "fitted_from": tail.survival.fits[0].data.start and float(f"{tail.survival.fits[0].data.start:.1g}"),
        "share_of_effect": share_of_effect(held_out, comparison),
        "fits": found,
        "tail": {"utility": utility, "yearly_cost": yearly, "cost_of_death": terminal},
        "waning": tail.projector.waning and list(tail.projector.waning),
        "proportional_hazards_p": proportional_hazards_p(cohort),
        "life_table": life_table_source(cohort),
        "shortfall": shortfall and asdict(shortfall),
    }

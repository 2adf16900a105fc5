"""The tail, set out: how much rests on it, each fit beside the data, and what each would make of the result."""

import numpy as np
import pandas as pd

from ceitr_core.common import Array
from ceitr_core.extrapolation.parametric_survival import SurvivalFit
from ceitr_core.extrapolation.tail import COST, EFFECT
from ceitr_core.fitting.crossfit import HeldOut
from ceitr_core.fitting.tail_scores import Lifetime
from ceitr_core.policy.strategies import REFERENCE, Comparison

_MOST_PATIENTS, _BINS = 400, 60


def share_of_effect(held_out: HeldOut, comparison: Comparison) -> float | None:
    """Of the best arm's extra effect over the reference, the share that lies past follow-up. None if there is none.

    It is outside 0 to 1 if the observed and the projected parts have opposite signs.
    """
    arm, scoring = comparison.contest[0], held_out.crossfit.scoring
    whole, beyond = (held_out.cohort.mean(each[:, arm - 1, 0]) for each in (scoring.scores.contrasts, scoring.added))
    return float(beyond / whole) if whole else None


def fits(held_out: HeldOut, lifetime: Lifetime, comparison: Comparison) -> pd.DataFrame:
    """A row per distribution and arm (`Analysis.survival_fits` lists the columns)."""
    cohort, tail, rows = held_out.cohort, lifetime.tail, []
    alive, years = lifetime.observed.alive.mean(axis=0), np.linspace(0, tail.projector.horizon, 401)
    for index, fit in enumerate(tail.fits):
        works = fit.fitted.converged
        change = cohort.mean(alive[..., None] * (tail.under(index) - tail.expected))
        for arm, label in enumerate(cohort.arm_labels):
            figures = {
                "log_likelihood": fit.log_likelihood[arm],
                "aic": fit.aic,
                "bic": fit.bic,
                "life_years": np.trapezoid(_mean_survival(held_out, fit, arm, years), years),
                "effect": comparison.effect[0, arm] + change[arm, EFFECT],
                "cost": comparison.cost[0, arm] + change[arm, COST],
            }
            row = {"distribution": fit.name, "arm": label, "weight": tail.choice.weights[index]}
            rows.append(
                row | {"fault": tail.choice.faults[index]} | {k: v if works else np.nan for k, v in figures.items()}
            )
    return pd.DataFrame(rows)


def _some_of(held_out: HeldOut, arm: int) -> Array:
    rows = np.flatnonzero(held_out.cohort.arm == arm)
    return rows[:: -(-len(rows) // _MOST_PATIENTS)]


def _mean_survival(held_out: HeldOut, fit: SurvivalFit, arm: int, years: Array) -> Array:
    """Over the arm's own patients, as its Kaplan–Meier curve is. It has no waning and no floor."""
    rows = _some_of(held_out, arm)
    return np.average(np.exp(-fit.cumulative_hazard(arm, years, rows)), axis=0, weights=held_out.cohort.weights[rows])


def curves(held_out: HeldOut, lifetime: Lifetime, kaplan_meier: pd.DataFrame) -> pd.DataFrame:
    """A row per `arm`, `curve` and time: `survival`, and the `hazard` a year among those alive.

    A curve is a distribution, "observed", or "used": the projection that the results rest on.
    """
    cohort, tail, tables = held_out.cohort, lifetime.tail, []
    projector = tail.projector
    years = np.union1d(np.linspace(0, projector.start, 31), np.linspace(projector.start, projector.horizon, 61))
    used = [
        (weight, projector.hazards(fit)) for weight, fit in zip(tail.choice.weights, tail.fits, strict=True) if weight
    ]

    def curve(arm: int, name: str, times: Array, survival: Array, hazard: Array | None = None) -> pd.DataFrame:
        hazard = np.gradient(-np.log(np.maximum(survival, 1e-300)), times) if hazard is None else hazard
        return pd.DataFrame(
            {"arm": cohort.arm_labels[arm], "curve": name, "years": times, "survival": survival, "hazard": hazard}
        )

    for arm in range(cohort.arm_count):
        seen = kaplan_meier[kaplan_meier["arm"] == arm]
        times, survival = seen["years"].to_numpy(), seen["estimate"].to_numpy()
        tables.append(curve(arm, "observed", times, survival, _smoothed_hazard(held_out, arm, times)))
        tables += [
            curve(arm, f.name, years, _mean_survival(held_out, f, arm, years)) for f in tail.fits if f.fitted.converged
        ]
        rows, best = _some_of(held_out, arm), tail.fits[int(tail.choice.weights.argmax())]
        survivors = cohort.weights[rows] * np.exp(-best.cumulative_hazard(arm, projector.years[:1], rows))[:, 0]
        onward = np.sum([weight * np.exp(-np.cumsum(hazards[arm, rows], axis=1)) for weight, hazards in used], axis=0)
        tables.append(
            curve(arm, "used", projector.years, survival[-1] * np.append(1, survivors @ onward / survivors.sum()))
        )
    return pd.concat(tables, ignore_index=True)


def _smoothed_hazard(held_out: HeldOut, arm: int, times: Array) -> Array:
    """Deaths over years at risk, each averaged by a normal kernel an eighth of follow-up wide."""
    cohort, edges = held_out.cohort, np.linspace(0, held_out.edges[-1], _BINS + 1)
    time, died, weight = (values[cohort.arm == arm] for values in (cohort.time, cohort.died, cohort.weights))
    deaths = np.histogram(time[died], edges, weights=weight[died])[0]
    at_risk = np.diff([weight @ np.minimum(time, edge) for edge in edges])
    kernel = np.exp(-(((times[:, None] - (edges[:-1] + edges[1:]) / 2) / (edges[-1] / 8)) ** 2) / 2)
    return kernel @ deaths / (kernel @ at_risk)


def as_summary(held_out: HeldOut, lifetime: Lifetime, comparison: Comparison) -> dict[str, object]:
    """summary.json's `extrapolation`."""
    cohort, tail, found = held_out.cohort, lifetime.tail, []
    table = fits(held_out, lifetime, comparison).set_index("arm")
    for name, own in table.groupby("distribution", sort=False):
        first, nmb = own.iloc[0], comparison.wtp * own["effect"] - own["cost"]
        entry = {"distribution": name, "weight": first["weight"], "fault": first["fault"] or None}
        if own["aic"].notna().all():
            entry |= {"log_likelihood": own["log_likelihood"].sum(), "aic": first["aic"], "bic": first["bic"]}
            entry |= {
                "incremental_nmb": nmb.iloc[comparison.contest[0]] - nmb.iloc[REFERENCE],
                "best_arm": nmb.idxmax(),
            }
            entry["arms"] = own[["log_likelihood", "life_years", "effect", "cost"]].to_dict("index")
        found.append(entry)
    utility, _, yearly, terminal = (
        dict(zip(cohort.arm_labels, cohort.mean(rate).tolist(), strict=True)) for rate in tail.rates
    )
    return {
        "from": tail.projector.start,
        "distribution": held_out.settings.extrapolate,
        "share_of_effect": share_of_effect(held_out, comparison),
        "fits": found,
        "tail": {"utility": utility, "yearly_cost": yearly, "cost_of_death": terminal},
    }

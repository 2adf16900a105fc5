"""Synthetic trials as they really come, with a known truth: small, with dropout, gaps, clusters or bare totals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.common import Array
from ceitr_core.loading import load_cohort

MONTHS = (0, 3, 6, 9, 12)
UTILITIES = [f"utility_{month}m" for month in MONTHS]
COSTS = [f"cost_{month}m" for month in MONTHS[1:]]
_POPULATION = 400_000


@dataclass(frozen=True, eq=False)
class Drawn:
    """One trial.

    Attributes:
        frame, roles: What the analyst has, and the keywords that `load_cohort` reads it with.
        effect, cost: Every patient's outcomes to the horizon under control and under treatment, (patients, 2).
    """

    frame: pd.DataFrame
    effect: Array
    cost: Array
    roles: dict[str, Any] = field(default_factory=dict)

    def cohort(self, **roles: Any) -> Cohort:
        return load_cohort(self.frame, **self.roles | roles)


@dataclass(frozen=True)
class Untidy:
    """A kind of trial, its size, and the settings that its truth is stated for."""

    title: str
    draw: Callable[[int, np.random.Generator], Drawn]
    patients: int
    settings: dict[str, float] = field(default_factory=dict)
    randomised: bool = True

    def truth(self) -> Array:
        """The population's mean effect (row 0) and cost (row 1) under control and treatment."""
        population = self.draw(_POPULATION, np.random.default_rng(0))
        return np.array([population.effect.mean(axis=0), population.cost.mean(axis=0)])


def stepped_wedge(patients: int, rng: np.random.Generator, trend: float = 0.02) -> Drawn:
    """15 clusters cross to treatment, three at a time, over 6 periods in which QALYs rise by `trend` each."""
    cluster, period = np.divmod(np.arange(patients) % 90, 6)
    arm = (period > rng.permutation(15)[cluster] // 3).astype(int)
    level = 0.65 + trend * period + rng.normal(0, 0.04, 15)[cluster] + rng.normal(0, 0.015, 90)[6 * cluster + period]
    effect = (level + rng.normal(0, 0.15, patients))[:, None] + [0, 0.02]
    cost = (rng.gamma(2, 400, patients) * rng.lognormal(0, 0.2, 15)[cluster])[:, None] + [0, 400]
    own = np.arange(patients), arm
    columns = {"cluster": cluster + 1, "period": period + 1, "arm": arm, "cost": cost[own], "qaly": effect[own]}
    return Drawn(pd.DataFrame(columns), effect, cost, {"cluster": "cluster"})


def _people(patients: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "id": np.arange(1, patients + 1),
            "age": np.clip(rng.normal(62, 11, patients), 25, 95).round().astype(int),
            "sex": rng.choice(["F", "M"], patients),
            "severity": rng.choice(["Mild", "Moderate", "Severe"], patients, p=[0.45, 0.4, 0.15]),
            "arm": rng.permutation(patients) % 2,
        }
    )


def _frailty(people: pd.DataFrame) -> Array:
    severity = people["severity"].map({"Mild": -0.5, "Moderate": 0.2, "Severe": 1.0})
    return np.asarray((people["age"] - 62) / 22 + severity)


def _own(potential: Array, people: pd.DataFrame) -> Array:
    """From potential outcomes, whose last axis is the arm, those of the arm that each patient got."""
    return potential[np.arange(len(people)), ..., people["arm"].to_numpy()]


def quarterly_visits(
    patients: int,
    rng: np.random.Generator,
    dropout: bool = False,
    gaps: float = 0.0,
    clusters: int = 0,
    benefit: float = 0.05,
    targeted: float = 0.0,
) -> Drawn:
    """A year's trial with utilities and costs every quarter, in which patients who feel worse cost more.

    Args:
        dropout: Patients leave for good after a poor visit, the treated far more readily.
        gaps: The chance that any one utility or cost is blank, the baseline utility included.
        clusters: The number of sites, of unequal size, that were randomised whole. 0: patients were.
        benefit, targeted: The utility that treatment adds for everyone, and further for those not mildly ill.
    """
    people = _people(patients, rng)
    frailty, site_effects = _frailty(people), np.zeros((2, patients))
    if clusters:
        sites = clusters if patients < _POPULATION else patients // 10
        sizes = rng.uniform(0.5, 1.5, sites)
        site = np.searchsorted(np.cumsum(sizes / sizes.sum()), (np.arange(patients) + 0.5) / patients)
        people = people.assign(site=site + 1, arm=rng.permutation(sites)[site] % 2)
        site_effects = rng.standard_normal((2, sites))[:, site]
    settled = 0.66 - 0.06 * frailty + rng.normal(0, 0.07, patients)
    swings = rng.normal(0, 0.11, (patients, len(MONTHS)))
    for visit in range(1, len(MONTHS)):
        swings[:, visit] = 0.65 * swings[:, visit - 1] + 0.76 * swings[:, visit]
    after_baseline = np.array(MONTHS) > 0
    untreated = settled[:, None] + swings + 0.03 * site_effects[0][:, None] * after_baseline
    gain = (benefit + targeted * (people["severity"] != "Mild").to_numpy())[:, None] * after_baseline
    utility = np.minimum(np.stack([untreated, untreated + gain], axis=-1), 1.0)
    usual = 400 * np.exp(0.2 * frailty + 0.15 * site_effects[1] + rng.normal(0, 0.3, patients))
    cost = usual[:, None, None] * np.exp(1.5 * (0.66 - utility[:, 1:])) * rng.gamma(2, 0.5, (patients, 4, 1))
    cost[..., 1] += [450, 150, 150, 150]

    utilities, costs = _own(utility, people), _own(cost, people)
    gone = np.zeros(utilities.shape, dtype=bool)
    if dropout:
        slope = np.where(people["arm"] == 1, 9.0, 2.0)[:, None]
        leaves = rng.random(costs.shape) < expit(-2.4 - slope * (utilities[:, :-1] - 0.66))
        gone[:, 1:] = np.logical_or.accumulate(leaves, axis=1)
    people[UTILITIES] = np.where(gone | (rng.random(utilities.shape) < gaps), np.nan, utilities.round(3))
    people[COSTS] = np.where(gone[:, 1:] | (rng.random(costs.shape) < gaps), np.nan, costs.round())
    qalys = (utility[:, :-1] + utility[:, 1:]).sum(axis=1) / 8
    return Drawn(people, qalys, cost.sum(axis=1))


def relapses(patients: int, rng: np.random.Generator, registry: bool = False) -> Drawn:
    """Three years of half-yearly costs. A relapse is costly from then on, and controls who have one often leave.

    The trial also closes, two to five years after each patient entered. With `registry`, the deaths of those who
    left are still known: only their costs are blank.
    """
    people, periods = _people(patients, rng), 6
    risk, ends = np.exp(0.3 * _frailty(people))[:, None], 0.5 * np.arange(1, periods + 1)[:, None]
    relapse = rng.exponential(size=(patients, 1)) / (risk * [0.25, 0.15])
    # The hazard of death is 0.04 before a relapse and 0.16 after it.
    needed = rng.exponential(size=(patients, 1)) / risk
    death = np.where(needed < 0.04 * relapse, needed / 0.04, relapse + (needed - 0.04 * relapse) / 0.16)
    alive, relapsed = death[:, None] > ends - 0.5, relapse[:, None] <= ends
    cost = alive * ((300 + 3000 * relapsed) * rng.gamma(4, 0.25, (patients, periods, 1)) + [0, 650])

    chance = np.where(_own(relapsed, people) & (people["arm"] == 0).to_numpy()[:, None], 0.35, 0.02)
    leaves = rng.random(chance.shape) < chance
    left = np.where(leaves.any(axis=1), ends[leaves.argmax(axis=1), 0], np.inf)
    censoring = np.minimum(np.minimum(np.inf if registry else left, rng.uniform(2, 5, patients)), 3.0)
    time, died = np.minimum(_own(death, people), censoring), _own(death, people) <= censoring
    seen = np.where(died[:, None], _own(alive, people), time[:, None] >= ends.T) & (left[:, None] >= ends.T)
    people = people.assign(follow_up_years=time, died=died.astype(int))
    people[[f"cost_{period + 1}" for period in range(periods)]] = np.where(seen, _own(cost, people).round(), np.nan)
    return Drawn(people, np.minimum(death, 3.0), cost.sum(axis=1), {"period": 0.5})


def bare_totals(patients: int, rng: np.random.Generator, horizon: float = 5.0, discount: float = 0.0) -> Drawn:
    """One total cost each, over follow-up of two to six years. The truth is to `horizon`, at the `discount` rate."""
    people = _people(patients, rng)
    frailty = _frailty(people)[:, None]
    death = rng.exponential(size=(patients, 1)) / (np.exp(0.4 * frailty) * [0.15, 0.11])
    up_front = rng.gamma(4, 0.25, (patients, 1)) * [500, 4000]
    yearly = np.exp(0.2 * frailty) * rng.gamma(4, 0.25, (patients, 1)) * [1500, 1700]
    terminal = rng.gamma(2, 4000, (patients, 1))

    closes = rng.uniform(2, 6, (patients, 1))
    total = up_front + yearly * np.minimum(death, closes) + terminal * (death <= closes)
    people["follow_up_years"] = _own(np.minimum(death, closes), people)
    people = people.assign(died=_own(death <= closes, people).astype(int), total_cost=_own(total, people).round())
    force, lived = np.log1p(discount), np.minimum(death, horizon)
    years = -np.expm1(-force * lived) / force if discount else lived
    return Drawn(people, years, up_front + yearly * years + terminal * (death <= horizon) * np.exp(-force * lived))


def one_row_each(
    patients: int,
    rng: np.random.Generator,
    skewed: bool = False,
    noise: int = 0,
    blank: float = 0.0,
    confounded: bool = False,
) -> Drawn:
    """A total cost and QALYs for each patient, with last year's cost and a baseline utility as covariates.

    Args:
        skewed: Last year's cost has a long tail. A rare level and a near-constant covariate are added.
        noise: The number of further covariates, which predict nothing.
        blank: The share of patients with neither outcome, more of them the worse off. Half of costs are then zero.
        confounded: The frail are likelier to be treated.
    """
    people = _people(patients, rng)
    frailty = _frailty(people)
    utility = np.minimum(0.7 - 0.06 * frailty + rng.normal(0, 0.13, patients), 1.0)
    prior = rng.lognormal(5 + 0.2 * frailty, 1.3 if skewed else 0.5)
    people = people.assign(baseline_utility=utility.round(3), prior_cost=prior.round())
    if skewed:
        people["region"] = rng.choice(["North", "South", "Islands"], patients, p=[0.55, 0.42, 0.03])
        people["dose"] = np.where(rng.random(patients) < 0.03, rng.uniform(20, 80, patients).round(), 10)
    if confounded:
        people["arm"] = (rng.random(patients) < expit(0.7 * frailty - 3 * (utility - 0.7))).astype(int)
    markers = pd.DataFrame(rng.standard_normal((patients, noise)).round(2)).add_prefix("marker_")
    qalys = (0.28 + 0.6 * utility - 0.02 * frailty + rng.normal(0, 0.08, patients))[:, None] + [0, 0.04]
    used_care = rng.random((patients, 1)) > (0.5 if blank else 0.0)
    untreated = (150 + 0.5 * prior) * rng.gamma(3, 1 / 3, patients)
    cost = used_care * np.column_stack([untreated, untreated + 150])
    missing = rng.random(patients) < expit(np.log(blank / (1 - blank)) - 3 * (utility - 0.7)) if blank else False
    outcomes = {"cost": _own(cost, people).round(), "qaly": _own(qalys, people).round(3)}
    people = people.assign(**{name: np.where(missing, np.nan, values) for name, values in outcomes.items()})
    return Drawn(pd.concat([people, markers], axis=1), qalys, cost)


_DISCOUNTED = {"horizon": 3.0, "discount_cost": 0.035, "discount_effect": 0.035}
UNTIDY = {
    "complete-120": Untidy("Quarterly visits, nothing missing", quarterly_visits, 120),
    "dropout-150": Untidy("Dropout after a poor visit", partial(quarterly_visits, dropout=True), 150),
    "dropout-600": Untidy("Dropout after a poor visit", partial(quarterly_visits, dropout=True), 600),
    "gaps-200": Untidy("Dropout, and 15% of the rest blank", partial(quarterly_visits, dropout=True, gaps=0.15), 200),
    "relapse-1500": Untidy("Controls leave after a costly relapse", relapses, 1500),
    "relapse-200": Untidy("Controls leave after a costly relapse", relapses, 200),
    "registry-1500": Untidy("The same, but deaths are known after leaving", partial(relapses, registry=True), 1500),
    "clusters-10": Untidy("10 randomised sites", partial(quarterly_visits, clusters=10), 200),
    "clusters-24": Untidy("24 randomised sites", partial(quarterly_visits, clusters=24), 240),
    "skewed-60": Untidy("A skewed baseline cost and a rare level", partial(one_row_each, skewed=True), 60),
    "skewed-400": Untidy("A skewed baseline cost and a rare level", partial(one_row_each, skewed=True), 400),
    "crowded-80": Untidy("45 covariates", partial(one_row_each, noise=40), 80),
    "blank-160": Untidy("70% of totals blank, half of costs zero", partial(one_row_each, blank=0.7), 160),
    "confounded-150": Untidy("The frail are treated", partial(one_row_each, confounded=True), 150, randomised=False),
    "totals-900": Untidy("Bare totals, to 5 years", bare_totals, 900, {"horizon": 5.0}),
    "totals-150": Untidy(
        "Bare totals, to 3 years and discounted", partial(bare_totals, horizon=3, discount=0.035), 150, _DISCOUNTED
    ),
    "stepped-wedge": Untidy("15 clusters in a stepped wedge, with a trend over time", stepped_wedge, 1980),
}

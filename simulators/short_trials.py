"""Trials seen for three years, whose truth over a lifetime is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ceitr_core.cohort.mortality import Mortality, People
from ceitr_core.common import Array
from ceitr_core.prepare.national_life_tables import NATIONAL
from simulators.untidy import Drawn

SEEN, HORIZON, DISCOUNT = 3.0, 25.0, 0.035
SETTINGS = {"horizon": HORIZON, "discount_cost": DISCOUNT, "discount_effect": DISCOUNT}
_PERIOD = 0.5
_STARTS = np.arange(0, SEEN, _PERIOD)


@dataclass(frozen=True)
class Design:
    """By default, treatment costs 20,000 up front and 500 a year, and makes life 35% longer.

    Attributes:
        family: Of the time to death: "weibull"; "lognormal"; "ageing", a steady hazard plus one that rises with age;
            or "cure", in which 20% and 35% are cured and the rest die within a few years.
        modified: Treatment makes life 80% longer for those with the marker, and does nothing for the rest.
        u_shaped: The hazard ratio is 0.5 in the outer quarters of `score`, and 1 between.
        alike: Age has no bearing on anything, so nobody differs.
        general_mortality: Whether patients also die as the population of the United Kingdom does.
        drug, drug_years: A yearly price in place of the up-front cost, and the years for which it is paid.
        dying: What a death costs.
        ageing: Whether utility falls with age after follow-up, as the general population's does.
        wanes_at: The year from which treatment no longer adds its 0.05 to utility, or changes the hazard.
        blank, worse: The probability that a period's QALYs are missing, and how much lower utility then is.
    """

    family: str = "weibull"
    modified: bool = False
    u_shaped: bool = False
    alike: bool = False
    general_mortality: bool = False
    drug: float = 0.0
    drug_years: float = np.inf
    dying: float = 0.0
    ageing: bool = False
    wanes_at: float | None = None
    blank: float = 0.0
    worse: float = 0.0
    horizon: float = HORIZON


def short_trial(patients: int, rng: np.random.Generator, **design: object) -> Drawn:
    """Half-yearly costs and QALYs, with some loss to follow-up. The truth is discounted at 3.5%."""
    return _Trial(Design(**design), patients, rng).drawn()  # type: ignore[arg-type]


def _discounted_years(until: Array | float) -> Array:
    return -np.expm1(-np.log1p(DISCOUNT) * until) / np.log1p(DISCOUNT)


class _Trial:
    """Arrays with a second axis of 2 hold each patient's fate under control and under treatment."""

    def __init__(self, design: Design, patients: int, rng: np.random.Generator) -> None:
        self.design, self.rng, self.count = design, rng, patients
        self.age, self.male = np.clip(rng.normal(65, 8, patients), 40, 88).round(), rng.integers(2, size=patients)
        self.marker, self.score = rng.integers(2, size=patients), rng.uniform(-1, 1, patients).round(3)
        self.arm, self.older = rng.permutation(patients) % 2, 0.0 * self.age if design.alike else self.age - 65
        self.utility = np.clip(0.75 - 0.004 * self.older + rng.normal(0, 0.1, patients), 0.1, 1)[:, None]
        self.added_utility = np.array([0.0, 0.05 if design.wanes_at else 0.0])
        self.care = 2000 * rng.gamma(4, 0.25, (patients, 1)) + [0, 500]
        self.up_front = np.array([0, 0 if design.drug else 20_000])

    @cached_property
    def death(self) -> Array:
        design, rng, hazard = self.design, self.rng, self.rng.exponential(size=(self.count, 1))
        longer = 1 + 0.8 * self.marker if design.modified else np.full(self.count, 1.35)
        if design.u_shaped:
            longer = np.where(np.abs(self.score) > 0.5, 2 ** (1 / 1.3), 1.0)
        scale = 6 * np.exp(-0.02 * self.older[:, None]) * np.column_stack([np.ones(self.count), longer])
        death = scale * hazard ** (1 / 1.3)
        if design.wanes_at:  # from then on, what is left of the cumulative hazard runs at the controls' pace
            left = np.maximum(hazard - (design.wanes_at / scale) ** 1.3, 0)
            later = scale[:, :1] * (left + (design.wanes_at / scale[:, :1]) ** 1.3) ** (1 / 1.3)
            death = np.where(left > 0, later, death)
        if design.family == "lognormal":
            death = scale * np.exp(ndtri(np.exp(-hazard)) - 0.3)
        elif design.family == "ageing":
            of_old_age = np.log1p(rng.exponential(size=self.count) * 0.1 / (0.015 * np.exp(0.1 * self.older))) / 0.1
            death = np.minimum(hazard * scale * 1.3, of_old_age[:, None])
        elif design.family == "cure":
            death = np.where(rng.random((self.count, 1)) < [0.2, 0.35], np.inf, hazard ** (1 / 1.3))
        return np.minimum(death, self._natural_death()[:, None]) if design.general_mortality else death

    def _natural_death(self) -> Array:
        table, death = np.array(NATIONAL["uk"].rows), np.empty(self.count)
        ages, hazard = np.arange(130.0), self.rng.exponential(size=self.count)
        for male in (0, 1):
            cumulative, own = (
                Mortality(table, np.zeros(1), np.array([male])).cumulative_hazard(ages)[0],
                self.male == male,
            )
            death[own] = np.interp(np.interp(self.age[own], ages, cumulative) + hazard[own], cumulative, ages)
        return death - self.age

    def _truth(self) -> tuple[Array, Array]:
        design, lived = self.design, np.minimum(self.death, self.design.horizon)
        years = _discounted_years(lived)
        effect = years * (self.utility - design.blank * design.worse)
        effect += _discounted_years(np.minimum(lived, design.wanes_at or 0)) * self.added_utility
        people = People(self.age, self.male)
        for start in np.arange(SEEN, design.horizon) if design.ageing else ():
            fall = 1 - people.utility(np.array([start + 0.5])) / people.utility(np.array([SEEN]))
            effect -= (
                self.utility * fall * (_discounted_years(np.clip(lived, start, start + 1)) - _discounted_years(start))
            )
        first = np.minimum(
            self.death, _PERIOD
        )  # the up-front cost is recorded, and so discounted, over the first period
        cost = self.up_front * _discounted_years(first) / first + years * self.care
        cost += [0, design.drug] * _discounted_years(np.minimum(lived, design.drug_years))
        return effect, cost + design.dying * (self.death < design.horizon) * (1 + DISCOUNT) ** -lived

    def drawn(self) -> Drawn:
        design, rng, own = self.design, self.rng, (np.arange(self.count), self.arm)
        censoring = np.minimum(rng.exponential(30, self.count), SEEN)
        time, died = np.minimum(self.death[own], censoring)[:, None], (self.death[own] <= censoring)[:, None]
        seen = np.where(died, time > _STARTS, time >= _STARTS + _PERIOD)
        lived = np.where(seen, np.clip(time - _STARTS, 0, _PERIOD), np.nan)
        costs = lived * self.care[own][:, None] * rng.gamma(4, 0.25, lived.shape)
        costs += np.outer(self.up_front[self.arm], _STARTS == 0) + design.dying * (died & (time <= _STARTS + _PERIOD))
        qalys = lived * (self.utility + self.added_utility[self.arm, None])
        columns = {"id": np.arange(self.count) + 1, "age": self.age, "sex": np.array(["F", "M"])[self.male]}
        columns |= {"marker": self.marker, **({"score": self.score} if design.u_shaped else {})}
        frame = pd.DataFrame(columns | {"arm": self.arm, "follow_up_years": time[:, 0], "died": died[:, 0].astype(int)})

        def names(stem: str) -> list[str]:
            return [f"{stem}_{period + 1}" for period in range(len(_STARTS))]

        roles: dict[str, object] = {"period": _PERIOD, "effect_columns": names("qaly"), "confirm_baseline": "all"}
        frame[names("qaly")] = np.where(rng.random(qalys.shape) < design.blank, np.nan, qalys)
        frame[names("care" if design.drug else "cost")] = costs
        if design.drug:
            frame[names("drug")] = (
                np.minimum(lived, np.maximum(design.drug_years - _STARTS, 0)) * design.drug * self.arm[:, None]
            )
            roles["cost_parts"] = names("care") + names("drug")
        return Drawn(frame, *self._truth(), roles | ({"life_table": "uk"} if design.general_mortality else {}))


def thirty_days(patients: int, rng: np.random.Generator, smr: float = 2.0) -> tuple[pd.DataFrame, Array]:
    """A trial after a heart attack, and each patient's expected life-years under each arm, undiscounted.

    Within 30 days, the old and those in shock die most, and treatment cuts the hazard by a third. Survivors then die as
    the population of the United Kingdom does, times `smr`. No cost is recorded.
    """
    age, male = np.clip(rng.normal(62, 11, patients), 35, 90).round(), rng.integers(2, size=patients)
    shock, arm, end = rng.random(patients) < 0.15, rng.permutation(patients) % 2, 30 / 365.25
    hazard = 0.06 * np.exp(0.05 * (age - 62) + 1.6 * shock)[:, None] * [1, 2 / 3]
    day = np.ceil(30 * (rng.exponential(size=patients) / hazard[np.arange(patients), arm]) ** 2.5)
    years = np.linspace(end, 65, 650)
    later = smr * Mortality(np.array(NATIONAL["uk"].rows), age, male).cumulative_hazard(years)
    expected = np.exp(-hazard) * (end + np.trapezoid(np.exp(later[:, :1] - later), years))[:, None]
    columns = {"id": np.arange(patients) + 1, "age": age, "sex": np.array(["F", "M"])[male], "shock": 1 * shock}
    outcomes = {"arm": arm, "follow_up_days": np.minimum(day, 30), "died": 1 * (day <= 30)}
    return pd.DataFrame(columns | outcomes), expected

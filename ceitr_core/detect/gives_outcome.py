"""The first test of a covariate: does it all but give an outcome, alone or with others? No name is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.columns.roles import YEARS_PER_UNIT
from ceitr_core.common import Array

THE_COST, THE_EFFECT, THE_DEATH, THE_TIME = "the cost", "the effect", "death", "the follow-up time"
# Correlations with an outcome, within arm. Who dies is far less foreseeable than how well they feel.
_TOO_STRONG = {THE_COST: 0.8, THE_EFFECT: 0.85, THE_DEATH: 0.5, THE_TIME: 0.7}
_A_COPY = {THE_COST: 0.92, THE_EFFECT: 0.92, THE_DEATH: 0.8, THE_TIME: 0.92}
_NO_LINK = 0.2
_IMPOSSIBLE, _UNLIKELY = -30.0, -18.0  # log probabilities


@dataclass(frozen=True)
class Doubt:
    """Why a covariate may not be baseline.

    Attributes:
        strong: Whether the data leave no other reading, so that it is left out unless the user names it.
        may_matter: Whether, were it honest, it would be a confounder, a stratum or the very thing to tailor on.
    """

    reason: str
    strong: bool
    may_matter: bool = False


def outcomes_of(cohort: Cohort) -> dict[str, Array]:
    """Each patient's outcomes as recorded, with no allowance for censoring."""

    def total(ledger: Ledger) -> Array:
        return np.bincount(ledger.patient, ledger.amount, len(cohort))

    found = {THE_COST: total(cohort.cost)}
    if cohort.effect is not None:
        found[THE_EFFECT] = total(cohort.effect)
    if cohort.has_follow_up:
        found |= {THE_DEATH: 1.0 * cohort.died, THE_TIME: cohort.time}
    return found


def effect_and_cost(cohort: Cohort) -> tuple[Array, Array]:
    """Of `outcomes_of`. Life-years are the years followed."""
    found = outcomes_of(cohort)
    return found.get(THE_EFFECT, cohort.time), found[THE_COST]


def ranks_within(values: Array, arm: Array) -> Array:
    return pd.Series(values).groupby(arm).rank(pct=True).to_numpy()


def follows(
    values: Array, is_factor: bool, arm: Array, ranked: Mapping[str, Array], balanced: bool, may_modify: bool
) -> Doubt | None:
    """By its rank correlation with an outcome in each arm or, for a factor, its correlation ratio.

    Args:
        ranked: The outcomes, as `ranks_within` gives them.
        balanced: Whether the arms look randomised, in this covariate and the others.
        may_modify: Whether there is reason to take it for a modifier, which would also act in one arm alone. That is
            always so for the cost and the effect, which a modifier can all but decide.
    """
    own, weak = values if is_factor else ranks_within(values, arm), None
    for outcome, other in ranked.items():
        links, surely = _links(own, other, arm, is_factor)
        weakest, limit = np.abs(links).min(), _TOO_STRONG[outcome]
        reason = f"follows {outcome} too closely to have been known beforehand"
        in_one_arm = weakest < _NO_LINK and surely.max() > limit
        if links.min() * links.max() > 0 and surely.min() > limit - 0.1 and weakest > limit:
            if weakest > _A_COPY[outcome]:
                return Doubt(reason, strong=True)
            weak = weak or Doubt(reason, strong=False, may_matter=not balanced)
        elif in_one_arm and outcome in (THE_DEATH, THE_TIME) and balanced and not may_modify:
            weak = weak or Doubt(f"follows {outcome} closely in one arm, and not at all in another", False, True)
    return weak


def _links(own: Array, other: Array, arm: Array, is_factor: bool) -> tuple[Array, Array]:
    """The correlation in each arm, and the least that its size can be (95%, by Fisher's transformation)."""
    links, surely = np.zeros((2, arm.max() + 1))
    for k in range(len(links)):
        both = (arm == k) & ~np.isnan(own + other)
        x, y = own[both], other[both]
        if len(x) >= 10 and np.ptp(x) > 0 and np.ptp(y) > 0:
            links[k] = np.clip(_correlation_ratio(x, y) if is_factor else np.corrcoef(x, y)[0, 1], -0.9999, 0.9999)
            surely[k] = np.tanh(np.arctanh(abs(links[k])) - 2 / np.sqrt(len(x) - 3))
    return links, surely


def _correlation_ratio(levels: Array, outcome: Array) -> float:
    """The square root of the adjusted R² of the outcome on the levels."""
    level = np.unique(levels, return_inverse=True)[1]
    means = np.bincount(level, outcome) / np.bincount(level)
    if len(outcome) < 3 * len(means):
        return 0.0
    within = ((outcome - means[level]) ** 2).sum() / (len(outcome) - len(means))
    return float(np.sqrt(max(1 - within / outcome.var(ddof=1), 0.0)))


def decides(values: Array, arm: Array, outcomes: Mapping[str, Array]) -> Doubt | None:
    """Whether death, or a yes/no effect, is certain in some level: a cause of death, or a blank for all who died."""
    blank = np.isnan(values)
    few = len(np.unique(values[~blank])) <= 20
    level = np.unique(np.where(blank, np.inf, values if few else 0.0), return_inverse=True)[1]
    for name in (THE_DEATH, THE_EFFECT):
        outcome = outcomes.get(name, np.zeros(len(arm)))
        known = ~np.isnan(outcome)
        if len(np.unique(outcome[known])) != 2:
            continue
        for side in np.unique(outcome[known]):
            has, own_level, own_arm = outcome[known] == side, level[known], arm[known]
            usual = (np.bincount(own_arm, has) + 0.5) / (np.bincount(own_arm) + 1)
            log_chance = np.bincount(own_level, np.log(usual[own_arm]))
            least = log_chance[np.bincount(own_level, ~has) == 0].min(initial=0.0)
            if least < _UNLIKELY:
                return Doubt(f"decides {name} for every patient with one of its values", bool(least < _IMPOSSIBLE))
    return None


def later_times(columns: Mapping[str, Array], time: Array) -> dict[str, Doubt]:
    """Times that never exceed the follow-up, as that to progression does; and their indicators."""
    found = {}
    for name, values in columns.items():
        never = values == np.nanmin(values)  # −1, or 0, may be written for those who had no event
        has_gaps = never.mean() > 0.05 and np.nanmin(values) <= 0
        values = np.where(never & has_gaps, np.nan, values)
        known = ~np.isnan(values)
        if len(np.unique(values[known])) <= 10 or np.nanmin(values) < 0:
            continue
        for years in YEARS_PER_UNIT.values():
            gap = time - values * years
            equal = np.abs(gap) <= 0.003 * time + 1e-6
            exceeds = (~equal & (gap < 0))[known].mean()
            # A small number is below any follow-up, so it must also exceed other patients' own.
            by_chance = np.searchsorted(np.sort(time), values[known] * years).mean() / len(time)
            least = 0.03 if equal[known].mean() >= 0.05 else max(0.08 * known.all(), 12 / known.sum())
            if exceeds <= 0.01 and by_chance > max(least, 10 * exceeds):
                found[name] = Doubt("never exceeds the follow-up, like the time to a later event", True)
                found |= _indicators(columns, equal | ~known, name)
                break
    return found


def timed_events(columns: Mapping[str, Array], times: Iterable[str], follow_up: Array) -> dict[str, Doubt]:
    """Each of `times` that only those with some yes/no event have, within their follow-up; and that event.

    A small trial has too few early deaths for `later_times` to be sure of these.
    """
    found = {}
    for name in times:
        had = columns[name] > 0
        within = had.any() and (columns[name][had] * YEARS_PER_UNIT["days"] <= 1.003 * follow_up[had]).all()
        for event, values in columns.items() if within and 0.05 < had.mean() < 0.95 else ():
            if (
                event != name
                and len(np.unique(values)) == 2
                and max(np.mean((values == x) == had) for x in np.unique(values)) > 0.99
            ):
                found[name] = Doubt(f"looks like the time of '{event}' during follow-up", False, True)
                found[event] = Doubt(f"marks the event whose time is in '{name}'", False, True)
    return found


def _indicators(columns: Mapping[str, Array], no_event: Array, time_column: str) -> dict[str, Doubt]:
    """Yes/no columns with a value that only those have whose time is blank or runs to the end of follow-up."""
    found = {}
    for name, values in columns.items():
        distinct = np.unique(values[~np.isnan(values)])
        for inside in (values == value for value in distinct) if len(distinct) == 2 else ():
            if no_event[inside].mean() >= 0.98 and inside.sum() * np.log(no_event.mean()) < -7:
                found[name] = Doubt(f"marks the event whose time is in '{time_column}'", True)
    return found


def parts_of_cost(columns: Mapping[str, Array], cost: Array, arm: Array) -> dict[str, Doubt]:
    """Amounts or counts that together give the cost, and single amounts that always lie within it."""
    amounts = {
        name: values
        for name, values in columns.items()
        if np.isnan(values).mean() < 0.2 and np.nanmin(values) >= 0 and len(np.unique(values)) > 3
    }
    found = {
        name: Doubt("never exceeds the cost and rises with it, like a part of it", True)
        for name, values in amounts.items()
        if _lies_within(values, cost)
    }
    known = ~np.isnan(cost)
    if len(amounts) < 2 or known.sum() < 3 * len(amounts) + 20:
        return found
    table = pd.DataFrame(np.nan_to_num(np.column_stack([*amounts.values(), cost])[known]))
    centred = (table - table.groupby(arm[known]).transform("mean")).to_numpy()
    x, y = centred[:, :-1], centred[:, -1]
    slopes = np.linalg.lstsq(x, y)[0]
    sizes = slopes * x.std(axis=0)
    if (y - x @ slopes).var() < 0.005 * y.var() and (parts := sizes > 0.02 * y.std()).sum() > 1:
        found |= dict.fromkeys(
            np.array([*amounts])[parts].tolist(), Doubt("adds up, with other columns, to the cost", True)
        )
    return found


def _lies_within(values: Array, cost: Array) -> bool:
    both = ~np.isnan(values + cost)
    part, whole = values[both], cost[both]
    if len(np.unique(part)) <= 10 or part.mean() < 0.05 * whole.mean():
        return False
    exceeds_others = (part > np.roll(whole, len(whole) // 2 + 1) + 1).sum()
    slope = np.cov(part, whole)[0, 1] / part.var(ddof=1)
    return bool((part > whole + 1).mean() < 0.002 and exceeds_others >= max(15, 0.04 * len(part)) and slope > 0.3)

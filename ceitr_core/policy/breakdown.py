"""Each arm's life-years, and where its effect and cost come from: by state, by category and by period.

The parts are the means of the same scores as the totals, so they add up to them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ceitr_core.cohort.inputs import Inputs
from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.extrapolation.late_rates import LateRates
from ceitr_core.extrapolation.projection import LATER_YEARS, TREATED_YEARS
from ceitr_core.fitting.crossfit import CrossFit
from ceitr_core.fitting.directions import Directions
from ceitr_core.fitting.pricing import category_scores
from ceitr_core.fitting.scoring import ScoredCohort
from ceitr_core.fitting.tail_scores import Curve
from ceitr_core.fitting.year_scores import OUTCOMES, in_years, years_until
from ceitr_core.input_rows import PROGRESSION_STATES, UTILITY, YEARLY_COST

LIFE_YEARS, IN_ALL, WITHIN, PAST = "life_years", "in all", "within follow-up", "past follow-up"
PRICE, OTHER = "change of price", "other costs, and dying"
_NO_DIRECTIONS = Directions()

Parts = dict[str, Array]
"""By name, each arm's mean."""


def breakdown(crossfit: CrossFit) -> pd.DataFrame:
    """A row per `outcome`, `part` and `arm` (`Analysis.breakdown` lists the columns)."""
    cohort, scored = crossfit.cohort, crossfit.scored
    found = {LIFE_YEARS: _life_years(crossfit)} if cohort.has_follow_up else {}
    totals = {name: np.sum([*parts.values()], axis=0) for name, parts in found.items()}
    totals |= {name: cohort.mean(getattr(scored.scores, name)) for name in OUTCOMES}
    found |= {"effect": _effects(crossfit), "cost": _costs(crossfit)}
    rows = [
        (outcome, part, label, means[arm], means[arm] - means[0])
        for outcome, parts in found.items()
        for part, means in ((parts if len(parts) > 1 else {}) | {IN_ALL: totals[outcome]}).items()
        for arm, label in enumerate(cohort.arm_labels)
    ]
    return pd.DataFrame(rows, columns=["outcome", "part", "arm", "mean", "increment"])


def _means(scored: ScoredCohort, scores: Array) -> Array:
    """From scores as `Scores.with_residual` gives them."""
    return scored.cohort.mean(scores[: scored.copies, :, :-1].mean(axis=0))


def _life_years(crossfit: CrossFit) -> Parts:
    """They are discounted as costs are."""
    scored, for_life = crossfit.unpriced, np.full(crossfit.cohort.arm_count, np.inf)
    found = {WITHIN: years_until(scored.recorded, for_life, crossfit.settings.jobs, on_treatment=False)}
    if scored.lifetime:
        found[PAST] = np.sum([scored.lifetime.scores(k, _NO_DIRECTIONS) for k in (TREATED_YEARS, LATER_YEARS)], axis=0)
    return {name: _means(scored, each) for name, each in found.items()}


def _years_in(curve: Curve, outcome: int) -> Array:
    """The scores of the years past follow-up in each state, as that outcome discounts and weights them."""
    ones = LateRates.stated(1.0, 1.0, *curve.tail.survival.surviving.shape[::-1])
    ratios = {each: unit for each, unit in curve.tail.inputs.items() if each.kind not in (UTILITY, YEARLY_COST)}
    return replace(curve, tail=replace(curve.tail, rates=ones, inputs=ratios)).by_state(outcome)


def _by_progression(crossfit: CrossFit, outcome: int) -> Parts:
    """Empty unless the outcome is stated before and after progression."""
    scored, settings = crossfit.unpriced, crossfit.settings
    pair = Inputs.of(scored.cohort, settings).progression((UTILITY, YEARLY_COST)[outcome])
    if not pair:
        return {}
    alive, free = (
        in_years(scored.recorded, settings.jobs, each).by_imputation.with_residual(OUTCOMES[outcome])
        for each in (False, True)
    )
    if scored.lifetime and scored.lifetime.free:
        alive, free = (
            alive + _years_in(scored.lifetime.overall, outcome)[0],
            free + _years_in(scored.lifetime.free, outcome)[0],
        )
    values = pair[0].value * free, pair[1].value * (alive - free)
    return {state: _means(scored, each) for state, each in zip(PROGRESSION_STATES, values, strict=True)}


def _effects(crossfit: CrossFit) -> Parts:
    scored, states = crossfit.unpriced, crossfit.cohort.states
    found = _by_progression(crossfit, EFFECT)
    if not found:
        found[WITHIN] = scored.cohort.mean(scored.observed.scores.effect)
        names = [f"{PAST}: {state}" for state in states.labels] if states else [PAST]
        by_state = scored.lifetime.overall.by_state(EFFECT) if scored.lifetime else ()
        found |= {name: _means(scored, each) for name, each in zip(names, by_state, strict=False)}
    return {name: scored.severity * each for name, each in found.items()}


def _costs(crossfit: CrossFit) -> Parts:
    """A category includes what is carried on of it, and any change in its price."""
    scored, recorded, cohort = crossfit.unpriced, crossfit.unpriced.recorded, crossfit.cohort
    scaled = dict(crossfit.prices.scaled)
    found = {
        name: _means(scored, category_scores(scored, name, crossfit.settings.jobs))
        for name, _ in recorded.cohort.category_ledgers
    }
    if not found and cohort.roles.has_costs:
        found[WITHIN] = cohort.mean(recorded.scores.cost)
    found |= _by_progression(crossfit, COST)
    if scored.lifetime and cohort.states and scored.lifetime.tail.apart(YEARLY_COST).any():
        by_state = zip(
            cohort.states.labels,
            scored.lifetime.tail.stated(YEARLY_COST),
            _years_in(scored.lifetime.overall, COST),
            strict=True,
        )
        found |= {f"{PAST}: {state}": yearly * _means(scored, years) for state, yearly, years in by_state}
    whole = cohort.mean(scored.scores.cost)
    found[PAST if scored.lifetime and set(found) <= {WITHIN} and cohort.roles.has_costs else OTHER] = whole - sum(
        found.values()
    )
    found = {name: (1 + scaled.get(name, 0.0)) * each for name, each in found.items()}
    priced = cohort.mean(crossfit.scored.scores.cost)
    found[PRICE] = priced - sum(found.values())
    return {name: each for name, each in found.items() if np.abs(each).max() > 1e-6 * np.abs(priced).max()}

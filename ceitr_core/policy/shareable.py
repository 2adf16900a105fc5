"""The final rule as it is applied and saved: in rounded numbers, none of which is a patient's own value.

Each cut parts the study's patients as it did before, so their predictions move only by the rounding.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.model import BenefitModel
from ceitr_core.benefit.posterior import Posterior
from ceitr_core.benefit.terms import Terms
from ceitr_core.cohort.cohort import Cohort, Covariates
from ceitr_core.cohort.held_values import HeldValues, is_short, short_between, shown_times
from ceitr_core.common import Array
from ceitr_core.rules.rule import Member, ModelPrediction, Rule
from ceitr_core.rules.trees import Trees
from ceitr_core.scores.design import LINEAR, SQUARE, Design
from ceitr_core.scores.outcomes import AmountModel, OutcomeModels
from ceitr_core.scores.rates import Rates

_DIGITS = 7
_MOST_PLACES = 22  # the last power of ten that a float holds exactly
_Part = TypeVar("_Part")


def _to_digits(values: Array, digits: int = _DIGITS, of: Array | None = None) -> Array:
    """Rounded to this many significant digits: their own, or those `of` other numbers."""
    values = np.asarray(values, dtype=float)
    size = np.abs(values if of is None else of)
    places = digits - 1 - np.floor(np.log10(np.where(np.isfinite(size) & (size > 0), size, 1.0)))
    up, down = (10.0 ** np.clip(each, 0, _MOST_PLACES) for each in (places, -places))
    return np.rint(values * up / down) * down / up


def rounded(part: _Part) -> _Part:
    """With every float in it rounded. Cuts and columns have precisions of their own, and are left to `Shareable`."""
    found: Any = part
    if isinstance(part, np.ndarray) and part.dtype.kind == "f":
        found = _to_digits(part)
    elif isinstance(part, float):
        found = float(_to_digits(np.array(part)))
    elif isinstance(part, tuple):
        found = tuple(map(rounded, part))
    elif is_dataclass(part) and not isinstance(part, type | Terms | Design):
        found = replace(found, **{field.name: rounded(getattr(part, field.name)) for field in fields(part)})
    return found


@dataclass(frozen=True, eq=False)
class Shareable:
    """Makes a study's rule fit to share. `covariates` are those that the rule sees."""

    cohort: Cohort
    covariates: Covariates

    @cached_property
    def _numbers(self) -> dict[int, HeldValues]:
        return _numbers_of(self.covariates)

    def rule(self, rule: Rule) -> Rule:
        return replace(rule, members=tuple(map(self._member, rule.members)), weights=rounded(rule.weights))

    def posterior(self, posterior: Posterior) -> Posterior:
        return rounded(replace(posterior, model=self._benefit_model(posterior.model)))

    def _member(self, member: Member) -> Member:
        if isinstance(member, Trees):
            nodes = member.nodes.copy()
            nodes["threshold"] = self._cuts(nodes["threshold"], nodes["feature"])
            return rounded(replace(member, nodes=nodes))
        return rounded(self._benefit_model(member) if isinstance(member, BenefitModel) else self._regression(member))

    def _cuts(self, cuts: Array, features: Array) -> Array:
        cuts, features = np.array(cuts), np.array(features)
        for feature, held in self._numbers.items():
            own = features == feature
            distinct, place = np.unique(cuts[own], return_inverse=True)
            cuts[own] = np.array([held.stored_cut(cut) for cut in distinct.tolist()])[place]
        return cuts

    def _benefit_model(self, model: BenefitModel) -> BenefitModel:
        times = np.unique(np.concatenate([course.times for course in (*model.observed, model.beyond) if course]))
        shown = shown_times(self.cohort, times)

        def moved(course: Course) -> Course:
            return _with_times(course, shown[np.searchsorted(times, course.times)])

        observed, beyond = tuple(map(moved, model.observed)), model.beyond and moved(model.beyond)
        return replace(model, terms=self._terms(model.terms), observed=observed, beyond=beyond)

    def _terms(self, terms: Terms) -> Terms:
        """A logarithm's origin moves down, and its unit shortens by as much. That only adds a constant to it."""
        origin, unit, design = terms.log_from.copy(), terms.log_unit.copy(), terms.design
        centre, is_number = design.centre.copy(), np.isin(design.kind, (LINEAR, SQUARE))
        for index in np.flatnonzero(unit).tolist():
            if origin[index] and self._numbers[index].is_rare(origin[index]):
                origin[index] = short_between(origin[index] - unit[index] / 4, origin[index])
                unit[index] -= terms.log_from[index] - origin[index]
                centre[is_number & (design.source == index)] += np.log(terms.log_unit[index] / unit[index])
        steps = np.where(terms.line < 0, terms.source, -1)
        return replace(
            terms,
            design=_design(replace(design, centre=centre), self._numbers),
            log_from=origin,
            log_unit=rounded(unit),
            low=self._cuts(terms.low, steps),
            high=self._cuts(terms.high, steps),
            share=rounded(terms.share),
        )

    def _regression(self, member: ModelPrediction) -> ModelPrediction:
        models = member.models
        if isinstance(models, OutcomeModels):
            matrix, arms = member.matrix(self.covariates.values), self.cohort.arm_count
            x = np.vstack([models.design.with_treatment(matrix, arm, arms) for arm in range(arms)])

            def amount(own: AmountModel) -> AmountModel:
                return AmountModel(_widened(own.gains, x), _widened(own.losses, x))

            models = replace(
                models,
                knots=shown_times(self.cohort, models.knots),
                hazard=_widened(models.hazard, x),
                cost=amount(models.cost),
                effect=models.effect and amount(models.effect),
            )
        design = _design(models.design, _numbers_of(self.cohort.covariates))
        return replace(member, models=replace(models, design=design, edges=shown_times(self.cohort, models.edges)))


def _numbers_of(covariates: Covariates) -> dict[int, HeldValues]:
    columns = enumerate(covariates.values.T)
    return {index: HeldValues.of(column) for index, column in columns if not covariates.levels[index]}


def _design(design: Design, numbers: dict[int, HeldValues]) -> Design:
    """The centre and scale of a number with two values give both away, so beside a rare one they keep three digits."""
    telling = [
        index
        for index, held in numbers.items()
        if len(held.distinct) == 2 and any(held.is_rare(value) and not is_short(value) for value in held.distinct)
    ]
    coarse = np.isin(design.source, telling) & (design.kind == LINEAR)
    centre, scale = (
        np.where(coarse, _to_digits(each, 3, design.scale), _to_digits(each, of=design.scale))
        for each in (design.centre, design.scale)
    )
    return replace(design, centre=centre, scale=scale)


def _with_times(course: Course, times: Array) -> Course:
    """Each step keeps its deaths, its effect and its cost, over its new length."""
    if np.array_equal(times, course.times):
        return course
    ratio = np.diff(course.times) / np.diff(times)
    rates = {name: getattr(course, name) * ratio for name in ("hazard", "effect", "cost")}
    return replace(course, times=times, price=course.price.reshape(len(course.price), -1) * ratio, **rates)


def _widened(rates: Rates, x: Array) -> Rates:
    """Its bounds come from the two most extreme patients. One that holds no row of `x` back is rounded outwards."""
    exponents, (low, high) = x @ rates.coefficients, rates.bounds
    low = np.floor(10 * low) / 10 if low <= exponents.min() else low
    high = np.ceil(10 * high) / 10 if high >= exponents.max() else high
    return replace(rates, bounds=np.array([low, high]))

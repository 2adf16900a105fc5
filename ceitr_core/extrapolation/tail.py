"""What a survivor can expect past follow-up, in each state that they may have ended in.

    effect = utility × years, with the reference's utility for the part of the years that has waned
    cost   = yearly cost × years + cost of a death × deaths

A tail's last axis is `EFFECT` and `COST`, and then goes on as a projection's does: `TREATED_YEARS`, `LATER_YEARS` and
`DEATHS`. It is linear in the utilities and costs. In a mortality ratio it is taken to be quadratic in the logarithm.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ceitr_core.cohort.inputs import Input
from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.extrapolation.late_rates import LateRates, Rate
from ceitr_core.extrapolation.later_survival import LaterSurvival, informed_by
from ceitr_core.extrapolation.projection import DEATHS, LATER_YEARS, OWN_YEARS, TREATED_YEARS, WANED_YEARS, Projector
from ceitr_core.input_rows import DYING, SMR, UTILITY, YEARLY_COST

_NODES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
# From the values at Gauss and Hermite's three nodes to the terms of `mean + a z + b (z² − 1)`, for a normal z.
_TO_TERMS = np.array([[1, 4, 1], [-np.sqrt(3), 0, np.sqrt(3)], [1, -2, 1]]) / 6


def valued(projection: Array, utility: Array, yearly: Array, later: Array, terminal: Array) -> Array:
    """From a projection, or a change in one, to the tail's outcomes. The rates' last axis is the arms."""
    outcomes = projection.copy()
    outcomes[..., EFFECT] = utility * projection[..., OWN_YEARS] + utility[..., :1] * projection[..., WANED_YEARS]
    outcomes[..., COST] = (
        yearly * projection[..., TREATED_YEARS]
        + later * projection[..., LATER_YEARS]
        + terminal * projection[..., DEATHS]
    )
    return outcomes


@dataclass(frozen=True, eq=False)
class Tail:
    """Attributes:
    rates: Those of each arm's mix of states.
    shares: That mix, shape (states, arms). With no states, there is one.
    inputs: What a unit of each input adds to each state's rate or mortality ratio, in the same shape.
    """

    survival: LaterSurvival
    rates: LateRates
    shares: Array
    inputs: Mapping[Input, Array] = field(default_factory=dict)

    @property
    def projector(self) -> Projector:
        return self.survival.projector

    def stated(self, kind: str) -> Array:
        """What the inputs of a kind give each state, shape (states, arms)."""
        return sum((each.value * unit for each, unit in self.inputs.items() if each.kind == kind), 0 * self.shares)

    @cached_property
    def _ratios(self) -> list[Input | None]:
        """Each state's standardised mortality ratio. Fitted curves have none."""
        ratios = {each: unit for each, unit in self.inputs.items() if each.kind == SMR}
        return [next((each for each in ratios if ratios[each][state].any()), None) for state in range(len(self.shares))]

    @cached_property
    def _terms(self) -> list[Array]:
        """Each state's mean projection and, if its ratio is drawn, the two terms by which that moves it."""

        def terms(ratio: Input | None) -> Array:
            if ratio is None or not ratio.se:
                return (self.survival.at_ratio(ratio.value) if ratio else self.survival.projection)[None]
            return np.tensordot(_TO_TERMS, [self.survival.at_ratio(each) for each in ratio.at_normal(_NODES)], 1)

        return [terms(ratio) for ratio in self._ratios]

    @cached_property
    def projection(self) -> Array:
        """For each arm's mix of states, shape (patients, arms, 5)."""
        return np.einsum("sa,spak->pak", self.shares, [terms[0] for terms in self._terms])

    def hazards_in(self, state: int) -> Array:
        """Over each step, shape (arms, patients, steps)."""
        if (ratio := self._ratios[state]) is None:
            return self.survival.hazards
        return self.survival.hazards + (ratio.value - 1) * self.projector.population

    @cached_property
    def hazards(self) -> Array:
        """The same for each arm's mix of states."""
        if len(set(self._ratios)) == 1:
            return self.hazards_in(0)
        by_state = (np.exp(-np.cumsum(self.hazards_in(state), axis=-1)) for state in range(len(self.shares)))
        survival = sum(share[:, None, None] * own for share, own in zip(self.shares, by_state, strict=True))
        return np.diff(-np.log(np.maximum(survival, 1e-200)), prepend=0.0)

    def apart(self, kind: str) -> Array:
        """How far each state's rate is from that of its arm's mix, shape (states, arms)."""
        return self.stated(kind) - (self.shares * self.stated(kind)).sum(axis=0)

    def valued(self, projection: Array, state: int | None = None) -> Array:
        """At a state's rates; by default, at those of the mix."""
        utility, yearly = self.rates.utility.values, self.rates.yearly.values
        if state is not None:
            utility, yearly = utility + self.apart(UTILITY)[state], yearly + self.apart(YEARLY_COST)[state]
        return valued(projection, utility, yearly, self.rates.after_treatment(yearly), self.rates.terminal.values)

    @cached_property
    def expected(self) -> Array:
        """For a patient who is alive in each state at the end of follow-up, shape (states, patients, arms, 5)."""
        return np.array([self.valued(terms[0], state) for state, terms in enumerate(self._terms)])

    def by_input(self) -> Iterator[tuple[tuple[str, int], int, Array]]:
        """How `expected` moves with each input that is drawn: its direction (`Directions`), a state, and the change."""
        for each, units in self.inputs.items():
            for state in np.flatnonzero(units.any(axis=1) & bool(each.se)).tolist():
                if each.kind == SMR:
                    for term, change in enumerate(self._terms[state][1:]):
                        yield (each.name, term), state, self.valued(change, state)
                    continue
                utility, yearly, terminal = (units[state] * (each.kind == own) for own in (UTILITY, YEARLY_COST, DYING))
                later = np.where(self.rates.reverts, yearly[:1], yearly)
                change = valued(self._terms[state][0], utility, yearly, later, terminal)
                change[..., TREATED_YEARS:] = 0.0
                yield (each.name, 0), state, change

    def through_rate(self, outcome: int) -> Array:
        """What each arm's tail gains for a unit of one patient's `Rate.residuals`, shape (patients, arms)."""
        years = self.projector.cohort.mean(self.survival.surviving)[:, None] * self.projection
        own, reference = years[..., OWN_YEARS], years[..., WANED_YEARS]
        if outcome == COST:
            reference = years[..., LATER_YEARS] * self.rates.reverts
            own = years[..., TREATED_YEARS] + years[..., LATER_YEARS] - reference
        return informed_by(self.projector.cohort.arm, own[..., None], reference[..., None])[..., 0]

    @cached_property
    def corrections(self) -> Array:
        """Each patient's one-step correction, for survival and then the rates: (imputations, patients, arms, 5)."""
        found = self.valued(self.survival.corrections)

        def residuals(rate: Rate) -> Array:
            return rate.residuals[..., None]

        found[..., EFFECT] += self.through_rate(EFFECT) * residuals(self.rates.utility)
        found[..., COST] += self.through_rate(COST) * residuals(self.rates.yearly)
        deaths = self.projector.cohort.mean(self.survival.surviving * self.projection[..., DEATHS])
        found[..., COST] += deaths * residuals(self.rates.terminal)
        return found

"""The benefit model: from covariates to each arm's expected effect and cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ceitr_core.benefit.course import Course
from ceitr_core.benefit.predictor import Predictor
from ceitr_core.benefit.terms import Terms
from ceitr_core.common import Array
from ceitr_core.compiling import kernel

EFFECT_PART, COST_PART = -2, -1  # the hazards come first
_MOST_AVERAGED = 5000  # patients
_COLUMNS_AT_ONCE = 200_000  # patients × candidates
_DRAWN_AT_ONCE = 20_000  # patients × draws × arms; so few stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The model's parts: a hazard for each risk, the effect and the cost.

    One is None where the data have no use for it, such as an effect that is life-years.
    """

    hazards: tuple[Predictor | None, ...]
    effect: Predictor | None
    cost: Predictor | None

    @classmethod
    def of(cls, parts: Sequence[Predictor | None]) -> "Coefficients":
        return cls(tuple(parts[:EFFECT_PART]), parts[EFFECT_PART], parts[COST_PART])

    def __iter__(self) -> Iterator[Predictor | None]:
        return iter((*self.hazards, self.effect, self.cost))

    def take(self, draws: slice | Array) -> "Coefficients":
        return Coefficients.of([part and part.take(draws) for part in self])

    def __len__(self) -> int:
        """The number of draws."""
        return max((len(part.level) for part in self if part is not None), default=1)


@dataclass(frozen=True, eq=False)
class BenefitModel:
    """`effect = years alive × utility`, and `cost = years alive × yearly cost + deaths × terminal cost`.

    Attributes:
        mean: The coefficients' posterior means.
        errors: `Fit.errors`, shape (parts, arms). A rule saved before format 5 has one for all arms, shape (parts,).
        units: Each part's predictor is in these units.
        yes_no: If the effect is yes or no, its two values; its predictor is then the log odds of the second.
        observed: Follow-up, in stretches within which the risks keep their shares.
        beyond: Past it, if there is an extrapolation. The last stretch's risks go on, unless it has shares.
        lasting: The share of the extrapolated years in which the treatment's effect has not waned.
        by_state: If survivors end in states, the last of the hazards is no risk, but predicts that state. This is what
            a unit of it adds past follow-up to the log hazard, the utility and the yearly cost.
        shift: The calibration, shape (arms − 1, 2): how many of their own standard errors each patient is moved by.
    """

    terms: Terms
    mean: Coefficients
    errors: Array
    units: Array
    yes_no: Array | None
    observed: tuple[Course, ...]
    beyond: Course | None
    lasting: float
    shift: Array
    by_state: Array | None = None

    @property
    def arms(self) -> int:
        return len(self.shift) + 1

    def _etas(self, values: Array, coefficients: Coefficients) -> Iterator[list[Array]]:
        """Each part's, of shape (patients, draws, arms), for a few patients at a time."""
        many = max(_COLUMNS_AT_ONCE // max(len(self.terms.source), 1), 1)
        few = max(_DRAWN_AT_ONCE // (len(coefficients) * self.arms), 1)
        for block in range(0, max(len(values), 1), many):
            main, candidates = self.terms.columns(values[block : block + many])
            for first in range(0, max(len(main), 1), few):
                columns = main[first : first + few], candidates[first : first + few]
                shape = len(columns[0]), len(coefficients), self.arms
                yield [
                    np.zeros(shape) if part is None else part.eta(*columns, self.terms.lines) for part in coefficients
                ]

    def mean_etas(self, values: Array) -> Array:
        """The same at the posterior mean, shape (parts, patients, arms)."""
        return np.concatenate([np.array(etas)[:, :, 0] for etas in self._etas(values, self.mean)], axis=1)

    def priced(self, yearly: Array, until: Array) -> "BenefitModel":
        """With a yearly price in each arm, which stops at `until` years."""
        beyond = self.beyond and self.beyond.priced(yearly, until)
        return replace(self, observed=tuple(each.priced(yearly, until) for each in self.observed), beyond=beyond)

    def weighted(self, weight: float) -> "BenefitModel":
        """With every effect multiplied by a weight."""

        def course(own: Course) -> Course:
            return replace(own, effect=weight * own.effect, terminal=own.terminal * [weight, 1])

        yes_no = None if self.yes_no is None else weight * self.yes_no
        beyond = self.beyond and course(self.beyond)
        units = self.units * np.append(np.ones(len(self.mean.hazards)), [weight, 1])
        by_state, observed = (
            None if self.by_state is None else self.by_state * [1, weight, 1],
            tuple(map(course, self.observed)),
        )
        return replace(self, units=units, yes_no=yes_no, observed=observed, beyond=beyond, by_state=by_state)

    def late_log_ratio(self, etas: Sequence[Array] | Array) -> Array:
        """The log hazard ratio at the end of follow-up, from each part's `etas`."""
        return self.observed[-1].log_ratio(list(etas[:EFFECT_PART]))

    def _rates(self, etas: Sequence[Array] | Array) -> tuple[Array, Array]:
        return etas[EFFECT_PART] * self.units[EFFECT_PART], etas[COST_PART] * self.units[COST_PART]

    def in_follow_up(self, etas: Sequence[Array] | Array) -> Array:
        """Effect, cost and the probability of living through follow-up, on a new last axis."""
        (first, *later), hazards, rates = self.observed, list(etas[:EFFECT_PART]), self._rates(etas)
        outcomes = first.expected(first.log_ratio(hazards), *rates)
        for course in later:
            if course.in_full.any():  # those who have already died paid it too
                outcomes[..., 1] += (1 - outcomes[..., 2]) * course.up_front(rates[1])
            _follow_with(outcomes.reshape(-1, 3), course.expected(course.log_ratio(hazards), *rates).reshape(-1, 3))
        return outcomes

    def _outcomes(self, etas: Sequence[Array] | Array) -> Array:
        """The same, with the effect and cost to the horizon."""
        outcomes = self.in_follow_up(etas)
        if self.beyond is not None:
            risks = self.observed[-1] if self.beyond.shares is None else self.beyond
            log_ratio = risks.log_ratio(list(etas[:EFFECT_PART]))
            waned = log_ratio[..., :1] + self.lasting * (log_ratio - log_ratio[..., :1])
            course, own = self.beyond, [waned, *self._rates(etas)]
            if self.by_state is not None:  # a stated rate then varies with the state, and with nothing else
                terms = zip(own, [1.0, *course.varies], self.by_state, strict=True)
                own = [varies * each + slope * etas[EFFECT_PART - 1] for each, varies, slope in terms]
                course = course.all_varying
            outcomes[..., :2] += outcomes[..., 2:] * course.expected(*own)[..., :2]
        if self.yes_no is not None:
            outcomes[..., 0] = self.yes_no[0] + (self.yes_no[1] - self.yes_no[0]) * expit(etas[EFFECT_PART])
        return outcomes

    def uncalibrated(self, etas: Array) -> tuple[Array, Array]:
        """Each arm's incremental effect and cost, and their standard errors. Both have shape (patients, arms − 1, 2).

        The standard error is the part that the arms' own levels give, by the delta method. It is the mean over all
        the arms, so that it does not matter which is the reference. `etas` are `mean_etas`.
        """
        outcomes, uncertain = self._outcomes(etas)[..., :2], self.errors.reshape(len(etas), -1).sum(axis=1) > 0
        variance = np.zeros(outcomes.shape)
        for part in np.flatnonzero(uncertain):
            moved = [eta + self.errors[part] if k == part else eta for k, eta in enumerate(etas)]
            variance += (self._outcomes(moved)[..., :2] - outcomes) ** 2
        if self.errors.ndim == 2:
            variance[:] = variance.mean(axis=1, keepdims=True)
        known_exactly = ~(uncertain[:EFFECT_PART].any() | uncertain[EFFECT_PART:])  # then all are moved alike
        errors = np.sqrt((variance[:, 1:] + variance[:, :1]) / 2) + np.where(known_exactly, 1.0, 1e-12)
        return outcomes[:, 1:] - outcomes[:, :1], errors

    def contrasts(self, values: Array) -> Array:
        """Each arm's incremental effect and cost over the reference, shape (patients, arms − 1, 2)."""
        contrasts, errors = self.uncalibrated(self.mean_etas(values))
        return contrasts + self.shift * errors

    def drawn(self, values: Array, draws: Coefficients) -> Array:
        """Contrasts in each draw, before calibration. Shape (patients, draws, arms − 1, 2)."""
        found, done = np.empty((len(values), len(draws), self.arms - 1, 2), dtype=np.float32), 0
        for etas in self._etas(values, draws):
            _less_reference(self._outcomes(etas), found[done:])
            done += len(etas[0])
        return found

    def by_year(self, values: Array, weights: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Some patients' means under each arm, before calibration.

        Returns their years alive and undiscounted cost up to each of `ends` from the one before, both of shape (arms,
        ends); and their discounted cost over the horizon.
        """
        rows = np.flatnonzero(weights)[:: -(-np.count_nonzero(weights) // _MOST_AVERAGED)]
        etas, share = self.mean_etas(values[rows]), weights[rows] / weights[rows].sum()
        counting = replace(self, yes_no=None, by_state=None if self.by_state is None else self.by_state * [1, 0, 1])
        so_far = [
            replace(
                counting,
                observed=tuple(each.undiscounted_until(end) for each in self.observed),
                beyond=self.beyond and self.beyond.undiscounted_until(end),
            )._outcomes(etas)
            for end in ends
        ]
        alive, cost, _ = np.diff(np.einsum("p,epak->kae", share, so_far), prepend=0.0)
        return alive, cost, share @ self._outcomes(etas)[..., 1]

    def untreated(self, values: Array) -> Array:
        """Under the reference arm: effect, cost and the probability of living through follow-up; (patients, 3)."""
        return self._outcomes(self.mean_etas(values))[:, 0]


@kernel()
def _follow_with(outcomes: Array, later: Array) -> None:
    """Add a later stretch's effect and cost for those who live to see it. Both have shape (cases, 3)."""
    for case in range(len(outcomes)):
        alive = outcomes[case, 2]
        outcomes[case, 0] += alive * later[case, 0]
        outcomes[case, 1] += alive * later[case, 1]
        outcomes[case, 2] = alive * later[case, 2]


@kernel()
def _less_reference(outcomes: Array, contrasts: Array) -> None:
    """Fill the first rows of `contrasts`. NumPy is slow over such short last axes."""
    for patient, draw, arm in np.ndindex(len(outcomes), contrasts.shape[1], contrasts.shape[2]):
        for outcome in range(2):
            own = outcomes[patient, draw]
            contrasts[patient, draw, arm, outcome] = own[arm + 1, outcome] - own[0, outcome]

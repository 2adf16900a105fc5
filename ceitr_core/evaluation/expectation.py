"""Expected effects and costs of any group or rule, under the benefit model's posterior.

Results have the layout of `Bootstrap.means`: row 0 is the posterior mean, and there is a row for each resample. Each
resample is paired with a draw, which is calibrated to it. So one arm for everyone gets exactly its AIPW-P figures.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ceitr_core.benefit.fitter import DRAWS
from ceitr_core.benefit.posterior import Posterior
from ceitr_core.common import EFFECT, Array
from ceitr_core.evaluation.estimates import without_rounding
from ceitr_core.fitting.crossfit import CrossFit, HeldOut
from ceitr_core.fitting.forest_weight import FOREST_WEIGHTS
from ceitr_core.fitting.modelling import Calibrated
from ceitr_core.parallel import ANY_SEED, Stream, generator

# No model has exactly the right shape, and shrinkage understates how much patients differ. So in each draw, a group's
# departure from the mean is stretched by a factor with the first as its standard deviation, and the draws' own spread
# is multiplied by the second (`python -m benchmarks.constants intervals`).
_MISFIT, _WIDER = 0.2, 1.2
_STRETCH = _MISFIT * ndtri((generator(ANY_SEED, Stream.POSTERIOR, 2).permutation(DRAWS) + 0.5) / DRAWS)
_WEIGHT_QUANTILES = (generator(ANY_SEED, Stream.POSTERIOR).permutation(DRAWS) + 0.5) / DRAWS
# Patients. A group's draws are the mean over those in the table, unless they are too few, when it is drawn for itself.
# The guided method draws a table for every price and every bar of the one-way analysis, so it takes fewer.
_MOST_TABLED, _MOST_TABLED_IF_GUIDED, _FEWEST_TABLED = 3000, 400, 50
# A subgroup's effect could differ by about this many of the trial's standard errors, unnoticed by any model. That
# averages out of a rule's value, but not out of one patient's (`python -m benchmarks.constants clear`).
_UNSEEN = 1.5
_PATIENT_DRAWS = 200  # for one patient's probability; each is stored in rule.json


@dataclass(frozen=True, eq=False)
class DrawnPatients:
    """The final model's draws for the study's patients, or for others. No WTP or one-off charge is in them.

    Attributes:
        rows: The patients whom means are taken over: all, unless they are tens of thousands.
        predicted, uncalibrated, errors: Those of `calibrated`, for `rows`; shape (rows, arms − 1, 2).
        tabled: The places in `rows` of a fixed sample, which is spread evenly over the predicted effects.
        table: How far each draw is from `uncalibrated` for that sample, shape (arms − 1, tabled, draws × 2).
    """

    calibrated: Calibrated
    rows: Array
    predicted: Array
    uncalibrated: Array
    errors: Array
    tabled: Array
    table: Array

    @classmethod
    def of(cls, crossfit: CrossFit, allowed: Sequence[str]) -> "DrawnPatients":
        calibrated, patients = crossfit.modeller(allowed).calibrated(crossfit.final), len(crossfit.cohort)
        arms, rows = crossfit.cohort.arm_count, np.arange(patients)[crossfit.trainer.sampled(patients)]
        most = _MOST_TABLED_IF_GUIDED if crossfit.settings.guided else _MOST_TABLED * 2 // max(arms - 1, 2)
        return crossfit.priced.kept(("drawn", calibrated), lambda: cls._drawn(calibrated, rows, most))

    def for_others(self, values: Array) -> "DrawnPatients":
        """The same for patients who were not in the study, from the covariates that the model takes."""
        model = self.calibrated.model
        calibrated = Calibrated(model, self.calibrated.draws, values, *model.uncalibrated(model.mean_etas(values)))
        return self._drawn(calibrated, np.arange(len(values)), _MOST_TABLED_IF_GUIDED)

    @classmethod
    def _drawn(cls, calibrated: Calibrated, rows: Array, most: int) -> "DrawnPatients":
        contrasts, size = calibrated.uncalibrated[rows], min(len(rows), most)
        by_effect = np.argsort(contrasts[..., EFFECT].sum(axis=1).astype(np.float32), kind="stable")
        tabled = np.sort(by_effect[((np.arange(size) + 0.5) * len(rows) / size).astype(int)])
        table = _departures(calibrated, rows[tabled])
        return cls(calibrated, rows, calibrated.predicted[rows], contrasts, calibrated.errors[rows], tabled, table)

    def sums(self, weights: Array, fewest: int = _FEWEST_TABLED) -> Array:
        """Each draw's weighted sums, shape (draws, arms − 1, 2), for `weights` of shape (rows, arms − 1).

        It is `Σ weight × uncalibrated` over all the rows, plus the sample's departures from that, scaled up.
        Patients of whom the sample has under the `fewest` are drawn for themselves.
        """
        sums = np.tile(np.einsum("pa,pak->ak", weights, self.uncalibrated), (DRAWS, 1, 1))
        for arm in np.flatnonzero(weights.any(axis=0)):
            sample, table, members = weights[self.tabled, arm], self.table[arm], np.flatnonzero(weights[:, arm])
            if np.count_nonzero(sample) < min(fewest, len(members)):
                members = members[:: max(len(members) // (2 * fewest), 1)]
                table = _departures(self.calibrated, self.rows[members])[arm]
                sample = weights[members, arm]
            departure = sample.astype(np.float32) @ table
            sums[:, arm] += weights[:, arm].sum() / sample.sum() * departure.reshape(DRAWS, 2)
        return sums


def _departures(calibrated: Calibrated, patients: Array) -> Array:
    """`DrawnPatients.table` for these patients."""
    drawn = calibrated.model.drawn(calibrated.values[patients], calibrated.draws).transpose(2, 0, 1, 3)
    usual = np.tile(calibrated.uncalibrated[patients].swapaxes(0, 1).astype(np.float32), DRAWS)
    return np.broadcast_to(drawn, (*drawn.shape[:2], DRAWS, 2)).reshape(usual.shape) - usual


Patients = tuple[DrawnPatients, Array]
"""Some patients' draws, and how far the forest's contrasts for them are from the model's."""


class Expectation:
    """The posterior at one willingness to pay.

    The model is corrected by the forest if the method grows the default one.

    Args:
        every_covariate: Whether the model may also use those that the rule may not, as a subgroup's value must.
    """

    def __init__(self, held_out: HeldOut, every_covariate: bool = False) -> None:
        crossfit, cohort = held_out.crossfit, held_out.cohort
        self.held_out, self.cohort = held_out, cohort
        self.drawn = DrawnPatients.of(crossfit, cohort.covariates.names if every_covariate else cohort.tailor)
        self.rows = self.drawn.rows
        self.weights = cohort.weights[self.rows] / cohort.weights[self.rows].sum()
        self.forest_weights, self.disagreement = np.zeros(DRAWS), np.zeros(self.drawn.errors.shape)
        self._has_forest = held_out.settings.grows_default_forest and crossfit.trainer.can_tailor
        if self._has_forest:
            final = crossfit.learned(crossfit.final)
            cumulative = np.cumsum(final.weight_posterior(held_out.grown_at))
            self.forest_weights = FOREST_WEIGHTS[np.searchsorted(cumulative[:-1], _WEIGHT_QUANTILES)]
            self.disagreement = final.disagreement(held_out.grown_at)

    def knowing(self, covariates: Iterable[str]) -> "Expectation":
        """For patients who are told apart by these covariates, of which the rule may not use every one."""
        return self if set(covariates) <= set(self.cohort.tailor) else self._of_every_covariate

    @cached_property
    def _of_every_covariate(self) -> "Expectation":
        return Expectation(self.held_out, every_covariate=True)

    def _paired(self, by_draw: Array) -> Array:
        """From a row per draw to the mean, and then a row per resample."""
        return np.concatenate(
            [by_draw.mean(axis=0)[None], by_draw[np.arange(self.held_out.settings.bootstrap) % DRAWS]]
        )

    @cached_property
    def _means(self) -> Array:
        """Each draw's mean over all patients, before calibration."""
        return self.drawn.sums(np.outer(self.weights, np.ones(self.cohort.arm_count - 1)))

    @cached_property
    def _case_mix(self) -> Array:
        """How far each resample's own mix of patients moves the mean prediction, shape (1 + resamples, predictions)."""
        held_out, predicted = self.held_out, self.drawn.calibrated.predicted
        key = "case mix", self.drawn, held_out.settings.bootstrap
        means = held_out.crossfit.priced.kept(
            key, lambda: held_out.bootstrap.means(predicted.reshape(len(predicted), -1))
        )
        return means - means[0]

    @cached_property
    def shifts(self) -> Array:
        """The calibration, shape (1 + resamples, arms − 1, 2). A resample's case mix says nothing of one patient."""
        return self._shifts_to(self.held_out.increments)

    @cached_property
    def _trial_shifts(self) -> Array:
        """The same with the inputs at their means. An input moves each group by that group's own scores."""
        return self._shifts_to(self.held_out.trial_increments)

    def _shifts_to(self, increments: Array) -> Array:
        gaps = increments - self.held_out.crossfit.one_off - self._case_mix.reshape(increments.shape)
        return (gaps - self._paired(self._means)) / np.tensordot(self.weights, self.drawn.errors, 1)

    def for_others(self, values: Array) -> Patients:
        """For patients who were not in the study. `values` are of every covariate, which the model must take too."""
        values = self.held_out.crossfit.trainer.pooling.recoded(values)
        drawn, crossfit, wtp = self.drawn.for_others(values), self.held_out.crossfit, self.held_out.grown_at
        if not self._has_forest:
            return drawn, np.zeros(drawn.errors.shape)
        final, allowed = (
            crossfit.learned(crossfit.final),
            values[:, np.isin(self.cohort.covariates.names, self.cohort.tailor)],
        )
        usual = np.tensordot(self.weights, final.out_of_bag(wtp, False) - final.model.predicted[self.rows], 1)
        return drawn, final.rule(wtp, guided=False).contrasts(allowed) - final.model.model.contrasts(allowed) - usual

    def total(self, given: Array, weights: Array) -> Array:
        """The incremental effect and cost of giving these very patients their arms, shape (1 + resamples, 2).

        `given` and `weights`, which add up to 1, are for the `rows`.
        """
        chosen = self.held_out.indicators(given)[:, 1:]
        # As changes from the commonest arm, so that a few exceptions are drawn as the small group that they are.
        usual = np.eye(self.cohort.arm_count)[np.bincount(given, weights).argmax(), 1:]
        sums = self._sums(np.outer(weights, usual)) + self._sums(weights[:, None] * (chosen - usual))
        return sums.sum(axis=1)

    def mean_of(self, weights: Array, among: Patients | None = None, fewest: int = _FEWEST_TABLED) -> Array:
        """These very patients' mean contrasts, shape (1 + resamples, arms − 1, 2).

        `weights` are for the `rows` of the study, or of the patients `among`. `fewest` is as in `DrawnPatients.sums`.
        Others have no scores, so for them the inputs stay at their means.
        """
        return self._sums(np.outer(weights / weights.sum(), np.ones(self.cohort.arm_count - 1)), among, fewest)

    def _sums(self, weights: Array, among: Patients | None = None, fewest: int = _FEWEST_TABLED) -> Array:
        """`Σ weight × contrasts` for each arm, shape (1 + resamples, arms − 1, 2); `weights` is (rows, arms − 1)."""
        drawn, disagreement = among or (self.drawn, self.disagreement)
        errors, apart = (np.einsum("pa,pak->ak", weights, each) for each in (drawn.errors, disagreement))
        by_draw = drawn.sums(weights, fewest) + self.forest_weights[:, None, None] * apart
        departure = by_draw - weights.sum(axis=0)[:, None] * self._means
        usual = departure.mean(axis=0)
        by_draw += _STRETCH[:, None, None] * usual + (_WIDER - 1) * (departure - usual)
        sums = self._paired(by_draw) + self._trial_shifts * errors
        sums += weights.sum(axis=0)[:, None] * self.held_out.crossfit.one_off
        return sums if among else sums + self.held_out.by_inputs(weights, self.rows)

    def within(self, group: Array) -> Array:
        """A group's mean contrasts, shape (1 + resamples, arms − 1, 2). `group` marks patients of the whole cohort."""
        weights = self.weights * group[self.rows]
        if not weights.any():  # a rare group, which the sample of a large cohort has missed
            return np.full(self.shifts.shape, np.nan)
        weights, predicted = weights / weights.sum(), self.drawn.predicted
        influence = weights[:, None, None] * (predicted - np.tensordot(weights, predicted, 1))
        means = self.mean_of(weights) + self._case_mix_of(influence)
        return without_rounding(means, self.held_out.outcome_sizes)

    def of_rule(self, given: Array) -> Array:
        """The incremental effect and cost of giving each patient their arm in `given`, shape (1 + resamples, 2)."""
        if (given == given[0]).all():
            return self.held_out.increments[:, given[0] - 1] if given[0] else np.zeros((len(self.shifts), 2))
        chosen = self.held_out.indicators(given[self.rows])[:, 1:]
        own = np.einsum("pa,pak->pk", chosen, self.drawn.predicted + self.held_out.crossfit.one_off)
        influence = self.weights[:, None] * (own - self.weights @ own)
        return self.total(given[self.rows], self.weights) + self._case_mix_of(influence)

    def _case_mix_of(self, influence: Array) -> Array:
        """`_case_mix` for another mean, from each patient's `influence` on it, without resampling again.

        The part that goes with the overall mean's is found by regression. The rest is independent normal noise.
        """
        units = self.cohort.units[self.rows]

        def by_unit(columns: Array) -> Array:
            return np.column_stack([np.bincount(units, column) for column in columns.reshape(len(units), -1).T])

        predicted = self.drawn.predicted
        overall = by_unit(self.weights[:, None, None] * (predicted - np.tensordot(self.weights, predicted, 1)))
        # In each column's own scale, so that no unit of money or effect decides what counts as constant.
        sizes = np.abs(predicted).max(axis=0).ravel() + 1e-300
        varies = np.linalg.norm(overall, axis=0) > 1e-9 * sizes
        own, overall = by_unit(influence), (overall / sizes)[:, varies]
        slopes = np.linalg.lstsq(overall, own, rcond=1e-6)[0]
        triangle = np.linalg.qr(own - overall @ slopes, mode="r") * np.sqrt(len(self.rows) / len(self.cohort))
        normal = generator(ANY_SEED, Stream.POSTERIOR, 1).standard_normal((len(self.shifts), len(triangle)))
        normal[0] = 0.0
        noise = (self._case_mix / sizes)[:, varies] @ slopes + normal * np.sign(np.diag(triangle)) @ triangle
        return noise.reshape(-1, *influence.shape[1:])

    def posterior(self) -> Posterior:
        """The first draws as parameters, for any patient. Each is moved further, by another resample's error."""
        count, calibrated = min(_PATIENT_DRAWS, len(self.shifts) - 1), self.drawn.calibrated
        draws = calibrated.draws.take(slice(count))
        increments = self.held_out.trial_increments
        errors = (increments[1:] - increments[0]) / np.tensordot(self.weights, self.drawn.errors, 1)
        shifts = self.shifts[1 : 1 + count] + _UNSEEN * np.roll(errors[:count], 1, axis=0)
        return Posterior(calibrated.model, draws, shifts, self.forest_weights[:count])

    def each_patient(self, places: Array) -> Callable[[int], Array]:
        """From a draw's number to the calibrated model's contrasts for `places` in `rows`: (places, arms − 1, 2)."""
        calibrated, shifts, errors = self.drawn.calibrated, self.shifts[1:], self.drawn.errors[places]
        count = min(self.held_out.settings.refits, len(shifts), DRAWS)
        drawn = calibrated.model.drawn(calibrated.values[self.rows[places]], calibrated.draws.take(slice(count)))
        one_off = self.held_out.crossfit.one_off
        return lambda number: drawn[:, number % len(shifts) % count] + shifts[number % len(shifts)] * errors + one_off

"""Decide now, or run another trial? The expected value of sample information (EVSI), and its net benefit (ENBS).

A trial of `n` patients like these `N` would estimate the options' NMBs with `N / n` times the covariance of this
study's own estimates. The EVSI is `mean of max_j E[nmb_j | that estimate] − max_j E[nmb_j]`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ceitr_core.common import Array, InputError
from ceitr_core.policy.economics import error_of_information, regrets, value_of_information
from ceitr_core.policy.options import compare_given
from ceitr_core.results.findings import Findings
from ceitr_core.settings import Settings

_ROUND_SIZES = np.outer(10 ** np.arange(1, 7), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel().round().astype(int)
_SMALLEST = 20


@dataclass(frozen=True, eq=False)
class Preposterior:
    """What the expected NMBs could be after a further trial, by moment matching (Heath and others, 2018).

    Along axes on which the draws have a variance of 1 and the trial's errors are independent, each draw is shrunk
    towards the mean by `1 / √(1 + the trial's variance)`. That is exact for normal draws, and gives their own EVPI as
    the trial grows.

    Attributes:
        mean: The options' NMBs over the first's.
        places, axes: Each draw less the mean is `places @ axes`; shapes (draws, axes) and (axes, options).
        variances: Those of a trial of one patient, along each axis.
    """

    mean: Array
    places: Array
    axes: Array
    variances: Array

    @classmethod
    def of(cls, draws: Array, estimates: Array, patients: int) -> "Preposterior":
        """`draws` of the NMBs, and resamples of their `estimates` from so many `patients`: (draws, options)."""
        draws, estimates = (each - each[:, :1] for each in (draws, estimates))
        left, spreads, right = np.linalg.svd((draws - draws.mean(axis=0)) / np.sqrt(len(draws)), full_matrices=False)
        real = spreads > 1e-9 * spreads.max()  # options that are the same add no axis
        errors = (estimates - estimates.mean(axis=0)) @ right[real].T / spreads[real]
        variances, turn = np.linalg.eigh(errors.T @ errors / len(errors))
        places, axes = np.sqrt(len(draws)) * left[:, real] @ turn, turn.T @ (spreads[real, None] * right[real])
        return cls(draws.mean(axis=0), places, axes, patients * np.maximum(variances, 0))

    def _after(self, patients: float) -> Array:
        return self.mean + self.places / np.sqrt(1 + self.variances / patients) @ self.axes

    def evsi(self, patients: float) -> float:
        """Per patient who faces the decision."""
        return float(regrets(self._after(patients)).mean())

    def error(self, patients: float) -> float:
        """Its Monte Carlo standard error."""
        return error_of_information(self._after(patients))


def preposterior(findings: Findings) -> Preposterior:
    """A further trial would value the options as they are written, so its errors leave out the noise of learning.

    It would teach nothing of the stated inputs, so they stay at their means.
    """

    def compute() -> Preposterior:
        options = findings.decision.options
        scored = findings.study_arms.with_rules_of(
            compare_given(findings.held_out, rule.as_written) for rule in options.rules
        )
        population = findings.evidence.population
        draws, estimates = (population.at_means(each).nmb[1:] for each in (options, population.checked(scored)))
        return Preposterior.of(draws, estimates, len(findings.cohort))

    return findings.decision.kept("preposterior", compute)


def beneficiaries(settings: Settings) -> float:
    """`population + Σ incidence / (1 + r)^t`, over the years t = 0, 1, … for which the decision stands."""
    years = np.arange(np.ceil(settings.decision_years))
    new = np.minimum(settings.decision_years - years, 1) @ (1 + settings.discount_cost) ** -years
    return float((settings.population or 0) + (settings.incidence or 0) * new)


def further_trial(findings: Findings, settings: Settings, sizes: Sequence[int] | None = None) -> pd.DataFrame:
    """A row per size (`Analysis.further_trial` lists the columns). The `settings` give the patients and the costs."""
    patients = len(findings.cohort)
    evpi = value_of_information(findings.decision.options)
    people = beneficiaries(settings)
    if settings.trial_cost and not people:
        raise InputError(
            "The cost of a further trial (--trial-cost) is set against the patients who would gain from it. Give their "
            "number with --population or --incidence."
        )
    if sizes is not None and not (len(sizes) and all(each >= 1 for each in sizes)):
        raise InputError("A further trial needs at least one size, each of one patient or more.")
    chosen = _ROUND_SIZES[_ROUND_SIZES >= _SMALLEST] if sizes is None else np.array(sizes)
    table = pd.DataFrame({"patients": np.union1d(chosen, [patients]) if sizes is None else chosen})
    table = table.assign(evsi=table["patients"].map(preposterior(findings).evsi).clip(upper=evpi), evpi=evpi)
    largest = 10 * patients
    if people:
        table["population_evsi"] = people * table["evsi"]
    if settings.trial_cost:
        table["trial_cost"] = settings.trial_cost[0] + settings.trial_cost[1] * table["patients"]
        table["enbs"] = table["population_evsi"] - table["trial_cost"]
        feasible = table["enbs"].where(table["patients"] <= people, -np.inf)  # it cannot enrol more than there are
        table["best"] = (table.index == feasible.idxmax()) & (feasible > 0) & settings.trial_is_costed
        largest = max([largest, *3 * table["patients"][table["best"]]])
    return table if sizes is not None else table[table["patients"] <= largest]

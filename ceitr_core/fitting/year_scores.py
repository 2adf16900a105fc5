"""The scores of years: alive, progression-free and on treatment. Stated values multiply them, so none is refitted.

With progression this is a partitioned survival model. Each kind of year is scored with its own censoring.
"""

from dataclasses import replace

import numpy as np

from ceitr_core.cohort.cohort import Cohort, Ledger
from ceitr_core.cohort.inputs import Inputs
from ceitr_core.columns.roles import PROGRESSION
from ceitr_core.common import COST, EFFECT, Array
from ceitr_core.fitting.alive_scores import alive_scores
from ceitr_core.fitting.directions import Steps
from ceitr_core.fitting.scoring import ScoredCohort, score_held_out, score_nearby
from ceitr_core.input_rows import UTILITY
from ceitr_core.scores.partition import discounted_length, partition
from ceitr_core.scores.stated_years import DIED, FREE_YEARS, counting_years, terms_of, with_stated_years

OUTCOMES = "effect", "cost"


def in_years(recorded: ScoredCohort, jobs: int | None, to_progression: bool = False) -> ScoredCohort:
    """The scores of `counting_years`, from the same folds."""

    def score() -> ScoredCohort:
        parts, effect = recorded.parts, recorded.by_imputation.with_residual("effect")
        if not to_progression and parts.effect_is_years and parts.discount_cost == parts.discount_effect:
            training = [each[..., [EFFECT, EFFECT]] for each in recorded.observed_training]
            return replace(
                recorded, by_imputation=recorded.by_imputation.replaced(cost=effect), observed_training=training
            )
        return score_held_out(
            recorded.inputs, jobs, working=recorded.working.of(counting_years(recorded.cohort, to_progression))
        )

    return recorded.kept(("in years", to_progression), score)


def _term(recorded: ScoredCohort, term: int, outcome: int, jobs: int | None) -> tuple[Array, list[Array]]:
    """The scores that one of the `Terms` multiplies, and the contrasts of each set of training patients."""
    years = in_years(recorded, jobs, term == FREE_YEARS)
    scores = years.by_imputation.with_residual(OUTCOMES[outcome])
    if term != DIED:
        return scores, [each[..., outcome] for each in years.observed_training]
    # Discounted deaths, by parts: 1 − discount(τ) × alive at τ − force of discounting × discounted years.
    rate, end = recorded.parts.discount_cost, recorded.parts.edges[-1]
    scores = -((1 + rate) ** -end) * alive_scores(recorded, jobs) - np.log1p(rate) * scores
    scores[..., :-1] += 1
    contrasts = (scores[..., 1:-1] - scores[..., :1]).mean(axis=0)
    return scores, [contrasts[rows] for rows in recorded.training_rows]


def with_years_valued(recorded: ScoredCohort, inputs: Inputs, jobs: int | None) -> ScoredCohort:
    """The observed scores: those `recorded`, with what the inputs say of the years within follow-up."""
    terms = terms_of(recorded.cohort, inputs)
    if not terms:
        return recorded
    stated = np.sum([each.value * unit for each, unit in terms.items()], axis=0)
    kept = np.array([not any(each.kind == UTILITY for each in terms), 1.0])  # utilities replace the effect
    totals = [share * recorded.by_imputation.with_residual(name) for name, share in zip(OUTCOMES, kept, strict=True)]
    training = [kept * each for each in recorded.observed_training]
    for outcome, term in np.argwhere(stated):
        scores, contrasts = _term(recorded, term, outcome, jobs)
        totals[outcome] += stated[outcome, term] * scores
        for own, added in zip(training, contrasts, strict=True):
            own[..., outcome] += stated[outcome, term] * added
    cohort, parts = with_stated_years(recorded.cohort, terms), recorded.parts
    return replace(
        recorded,
        working=recorded.working.on(partition(cohort, parts.edges, parts.discount_cost, parts.discount_effect), cohort),
        by_imputation=recorded.by_imputation.replaced(effect=totals[EFFECT], cost=totals[COST]),
        observed_training=training,
        kept_for_outcomes=recorded.kept_for_outcomes.under("valued", *kept, *stated.ravel()),
        without_inputs=recorded,
    )


def year_steps(observed: ScoredCohort, inputs: Inputs, outcome: int, jobs: int | None) -> Steps:
    """How the observed scores of an outcome move with each of those inputs."""
    recorded = observed.recorded
    return {
        (each.name, 0): np.sum(
            [unit[outcome, term] * _term(recorded, term, outcome, jobs)[0].mean(axis=0) for term in terms], axis=0
        )
        for each, unit in terms_of(recorded.cohort, inputs).items()
        if each.se and (terms := np.flatnonzero(unit[outcome]).tolist())
    }


def years_until(recorded: ScoredCohort, stops: Array, jobs: int | None, on_treatment: bool = True) -> Array:
    """The scores of the years before each arm `stops`, discounted as costs are, as `Scores.with_residual` gives them.

    They end at death or, if they must be `on_treatment`, when that ends.
    """
    stops, roles = np.minimum(stops, recorded.parts.edges[-1]), recorded.cohort.roles
    until, reviewed = on_treatment and roles.treatment_until, on_treatment and bool(roles.continued)

    def score() -> Array:
        source = in_years(recorded, jobs, to_progression=True) if until == PROGRESSION else recorded
        return _years(source, stops, reviewed or (bool(until) and until != PROGRESSION), jobs)

    return recorded.kept_for_outcomes(("years", until or "", reviewed, *stops), score)


def _years(observed: ScoredCohort, stops: Array, as_recorded: bool, jobs: int | None) -> Array:
    """`as_recorded` ends them at each patient's own `Cohort.treated_until`."""
    parts, effect = observed.parts, observed.by_imputation.with_residual("effect")
    if not (parts.died.any() or as_recorded):
        return np.broadcast_to(np.append(discounted_length(0.0, stops, parts.discount_cost), 0.0), effect.shape)
    throughout = (stops == parts.edges[-1]).all() and not as_recorded
    if throughout and parts.effect_is_years and parts.discount_cost == parts.discount_effect:
        return effect

    def counted(cohort: Cohort) -> Cohort:
        years = np.minimum(cohort.time, stops[cohort.arm])
        years = np.minimum(years, cohort.treated_until) if as_recorded else years
        ledger = None if throughout else Ledger("records", np.arange(len(years)), np.zeros(len(years)), years, years)
        return replace(cohort, effect=ledger, imputations=tuple(map(counted, cohort.imputations)))

    working = observed.working.of(counted(observed.cohort), discount_effect=parts.discount_cost)
    return score_nearby(observed, working, jobs).by_imputation.with_residual("effect")

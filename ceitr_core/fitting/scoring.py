"""Held-out scores: every patient is scored by working models that never saw them."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import product

import numpy as np

from ceitr_core.cache import Cache
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import observed_horizon, partition_edges
from ceitr_core.common import Array, InputError, Progress, silent
from ceitr_core.fitting.resampling import assign_folds
from ceitr_core.fitting.tail_scores import Lifetime
from ceitr_core.parallel import Stream, generator, map_threads
from ceitr_core.scores.aipw import Scores, WorkingModels
from ceitr_core.scores.partition import Partition, partition
from ceitr_core.scores.records import Record
from ceitr_core.scores.sequential_regression import FEWEST_FOLLOWED
from ceitr_core.scores.stated_inputs import with_stated_inputs
from ceitr_core.settings import Settings, Stage, inputs_of

_SPLITS = ((100, 10), (360, 5), (900, 2))  # up to this many patients or clusters, this many splits; then one
_ROUGH_GROUPS = ((750, 2), (15, 5))  # from this many patients or clusters in an arm, this many groups; else the folds
_PATIENTS_OVER_SPLITS = 15_000  # large clusters are slow to score again, and vary little


@dataclass(frozen=True, eq=False)
class ScoredCohort:
    """Held-out AIPW-P scores: the part of an analysis that depends on neither method nor willingness to pay.

    Attributes:
        fold: Each patient's fold in the first split, which is the one that rules are learned on.
        by_imputation: Scores averaged over the splits, with a first axis for the imputations (of length 1 if
            there are none).
        training_contrasts: The contrasts of each of `training_rows`, from models fitted on those same patients.
        source: If a tail or a price has been added, the scoring as it was without.
        lifetime: The tail, if there is one. `by_imputation` then goes on, after the imputations, with the scores
            moved along each direction of the tail's uncertainty (`Bootstrap.tail`).
        survival: Keeps the survival fits, which nearby settings share.
        models: Keeps the benefit models, which no charge changes.
    """

    working: WorkingModels
    fold: Array
    splits: int
    by_imputation: Scores
    training_contrasts: list[Array]
    source: "ScoredCohort | None" = None
    lifetime: Lifetime | None = None
    survival: Cache = field(default_factory=lambda: Cache(4))
    models: Cache = field(default_factory=lambda: Cache(300))
    cache: Cache = field(default_factory=lambda: Cache(100))

    @property
    def observed(self) -> "ScoredCohort":
        """At the recorded prices, and within follow-up."""
        return self.source or self

    @property
    def copies(self) -> int:
        return max(len(self.cohort.imputations), 1)

    @cached_property
    def added(self) -> Array:
        """What a tail and a price add to each patient's contrasts."""
        return self.scores.contrasts - self.observed.scores.contrasts

    @cached_property
    def weighted_outcomes(self) -> tuple[Array, Array, Array]:
        return self.working.weighted_outcomes()

    def with_scores(self, scores: Scores, lifetime: Lifetime | None) -> "ScoredCohort":
        """With a tail or a price added. The rules learn from it too."""
        observed = self.observed
        added = scores.contrasts[: self.copies].mean(axis=0) - observed.scores.contrasts
        contrasts = [
            own + added[rows] for own, rows in zip(observed.training_contrasts, self.training_rows, strict=True)
        ]
        return ScoredCohort(self.working, self.fold, self.splits, scores, contrasts, observed, lifetime)

    @cached_property
    def scores(self) -> Scores:
        """The mean over the imputations."""
        return Scores(*(getattr(self.by_imputation, each.name)[: self.copies].mean(axis=0) for each in fields(Scores)))

    @cached_property
    def training_rows(self) -> list[Array]:
        """For each fold, the patients outside it; then, for the final rule, everyone."""
        return [np.flatnonzero(self.fold != fold) for fold in range(self.fold.max() + 2)]

    @property
    def cohort(self) -> Cohort:
        return self.working.cohort

    @property
    def parts(self) -> Partition:
        return self.working.parts


def score_key(cohort: Cohort, settings: Settings) -> Hashable:
    """Equal for two settings if they give the same observed scores."""
    cohort = with_stated_inputs(cohort, settings)
    edges = partition_edges(cohort, observed_horizon(cohort, settings), settings.width)
    years_unknown = cohort.untimed and settings.horizon is None
    return cohort.key, tuple(edges), years_unknown, bool(settings.extrapolate), inputs_of(Stage.SCORES, settings)


def working_models(cohort: Cohort, settings: Settings) -> WorkingModels:
    cohort = with_stated_inputs(cohort, settings)
    edges = partition_edges(cohort, observed_horizon(cohort, settings), settings.width)
    parts = partition(cohort, edges, settings.discount_cost, settings.discount_effect)
    for name, record in zip(("cost", "effect"), parts.records[::-1], strict=False):
        _check_recorded(cohort, parts, record, name)
    return WorkingModels(cohort, parts, boosted=settings.models == "boosting", for_tail=bool(settings.extrapolate))


def _check_recorded(cohort: Cohort, parts: Partition, record: Record, name: str) -> None:
    """Refuse an outcome that, in some arm, leaves nothing to predict its blanks from."""
    has_any = np.logical_and(record.recorded[:, record.times > 0].sum(axis=1), parts.seen.sum(axis=1))
    needed = (record.times > 0) | (name == "effect")  # a baseline cost is only history
    for arm, label in enumerate(cohort.arm_labels):
        inside = cohort.arm == arm
        if has_any[inside].sum() < 3:
            raise InputError(
                f"Hardly any patient in arm '{label}' has the {name} recorded for a whole interval. Check the "
                f"{name} columns and the time units, or choose a shorter horizon or a narrower partition."
            )
        empty = needed & (record.due[inside].sum(axis=0) >= FEWEST_FOLLOWED) & ~record.recorded[inside].any(axis=0)
        if empty.any():
            raise InputError(
                f"The {name} at {record.times[empty][0]:.4g} years is blank for every patient in arm '{label}', so "
                "it cannot be predicted. Enter 0 if that is meant, leave that visit out, or choose a shorter horizon."
            )


def split_count(cohort: Cohort, folds: int) -> int:
    """How many splits into folds to average over. With few units, the split is a source of noise of its own."""
    units = cohort.units.max() + 1
    if units <= folds:  # each unit is a fold, in any split
        return 1
    wanted = next((splits for most, splits in _SPLITS if units <= most), 1)
    if len(cohort) > _SPLITS[0][0]:  # few clusters of many patients need no more than a middling trial
        wanted = min(wanted, _SPLITS[1][1], _PATIENTS_OVER_SPLITS // len(cohort))
    return max(1, wanted // max(len(cohort.imputations), 1))


def score_held_out(cohort: Cohort, settings: Settings, progress: Progress = silent) -> ScoredCohort:
    """Score every patient, in every imputation and split, by models fitted on the other folds."""
    progress(0.0, "Fitting the working models")
    working = working_models(cohort, settings)
    splits = [
        assign_folds(cohort.units, cohort.arm, settings.folds, generator(settings.seed, Stream.FOLDS, index))
        for index in range(split_count(cohort, settings.folds))
    ]
    # The first split also trains the rules. Its last "fold" holds nobody out, for the final rule.
    folds = splits[0].max() + 1
    held = [splits[0] == k for k in range(folds + 1)] + [split == k for split in splits[1:] for k in range(folds)]
    by_imputation, training_contrasts = _score_groups(working, held, settings.jobs, progress, folds + 1)
    return ScoredCohort(working, splits[0], len(splits), by_imputation, training_contrasts)


def _score_groups(
    working: WorkingModels, held: list[Array], jobs: int | None, progress: Progress, for_rules: int = 0
) -> tuple[Scores, list[Array]]:
    """Score each group of `held` patients by models fitted on the rest.

    Returns each patient's mean over the groups that they are in, by imputation; and, for the first `for_rules`
    groups, the contrasts of the patients that the models were fitted on.
    """
    times_held = np.sum(held, axis=0).max()
    each_working = working.by_imputation()

    def fit(task: tuple[WorkingModels, int]) -> tuple[list[Array], Array]:
        each, index = task
        scores = each.scores(np.flatnonzero(~held[index]))
        return [getattr(scores, f.name)[held[index]] for f in fields(Scores)], scores.contrasts[~held[index]]

    fits = map_threads(fit, list(product(each_working, range(len(held)))), jobs, progress, "Fitting the working models")
    means = [np.zeros((len(each_working), len(working.cohort), *values.shape[1:])) for values in fits[0][0]]
    for position, (found, _) in enumerate(fits):
        copy, index = divmod(position, len(held))
        for mean, values in zip(means, found, strict=True):
            mean[copy, held[index]] += values / times_held
    if not all(np.isfinite(mean).all() for mean in means):
        raise InputError("The working models could not be fitted. Check the data for extreme values.")
    return Scores(*means), [np.mean([own for _, own in fits[k :: len(held)]], axis=0) for k in range(for_rules)]


def score_nearby(scored: ScoredCohort, working: WorkingModels, jobs: int | None) -> ScoredCohort:
    """Held-out scores from far fewer fits, by a `working` of the same patients with other settings or outcomes.

    The folds are merged into a few groups, which gives rougher scores. What that does to the analysis's own scores
    is known, so it is taken back out: `rough + slope × (own − own rough)`, where the slope is that of the rough
    scores on the analysis's own rough ones. No model that scores a patient has seen them.
    """
    groups = _rough_groups(scored)
    own_rough = scored.cache.get("rough", lambda: _score_groups(scored.working, groups, jobs, silent)[0])
    rough = _score_groups(working, groups, jobs, silent)[0]

    def refined(outcome: str) -> Array:
        new, old = rough.with_residual(outcome), own_rough.with_residual(outcome)
        centred = old - old.mean(axis=1, keepdims=True)
        slope = (centred * new).sum() / ((centred**2).sum() or np.inf)
        return new + slope * (scored.by_imputation.with_residual(outcome) - old)

    scores = rough.replaced(effect=refined("effect"), cost=refined("cost"), alive=refined("alive"))
    contrasts = scores.contrasts.mean(axis=0)
    return ScoredCohort(
        working, scored.fold, 1, scores, [contrasts[rows] for rows in scored.training_rows], survival=scored.survival
    )


def _rough_groups(scored: ScoredCohort) -> list[Array]:
    units_per_arm = (scored.cohort.units.max() + 1) / scored.cohort.arm_count
    wanted = next((groups for least, groups in _ROUGH_GROUPS if units_per_arm >= least), len(scored.training_rows))
    group = scored.fold % wanted
    return [group == number for number in np.unique(group)]

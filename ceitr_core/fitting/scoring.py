"""Held-out scores: every patient is scored by working models that never saw them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ceitr_core.benefit.beyond import Outlook
from ceitr_core.cache import Cache, Kept
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.timeline import observed_horizon, partition_edges
from ceitr_core.common import Array, InputError, Progress, silent
from ceitr_core.fitting.directions import Directions
from ceitr_core.fitting.prices import Prices
from ceitr_core.fitting.resampling import assign_folds
from ceitr_core.fitting.tail_scores import Lifetime
from ceitr_core.parallel import Stream, generator, map_threads, suits_threads
from ceitr_core.scores.aipw import Scores, WorkingModels
from ceitr_core.scores.partition import Partition, partition
from ceitr_core.scores.records import Record
from ceitr_core.scores.sequential_regression import FEWEST_FOLLOWED
from ceitr_core.scores.stated_inputs import with_stated_inputs
from ceitr_core.settings import Settings, Stage, inputs_of

_SPLITS = ((100, 10), (360, 5), (900, 2))  # up to this many patients or clusters, this many splits; then one
_ROUGH_GROUPS = ((750, 2), (15, 5))  # from this many patients or clusters in an arm, this many groups; else the folds
_PATIENTS_OVER_SPLITS = 15_000  # large clusters are slow to score again, and vary little
_KEPT_PER_FOLD, _KEPT_BESIDES = 50, 200  # results in the cache: those of about ten prices

Found = TypeVar("Found")


@dataclass(frozen=True)
class ScoreInputs:
    """All that the observed scores depend on. Equal inputs give equal scores.

    Attributes:
        cohort: With any life table that the settings state. `identity` stands for it,
            apart from its life table and its wording.
        edges: The partition's cut points, in years.
    """

    cohort: Cohort = field(compare=False)
    identity: Hashable
    edges: tuple[float, ...]
    discount_cost: float
    discount_effect: float
    boosted: bool
    folds: int
    seed: int

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "ScoreInputs":
        cohort = with_stated_inputs(cohort, settings)
        return cls(
            cohort,
            (cohort.outcomes_key, inputs_of(Stage.SCORES, settings)),
            tuple(partition_edges(cohort, observed_horizon(cohort, settings), settings.width)),
            settings.discount_cost,
            settings.discount_effect,
            boosted=settings.models == "boosting",
            folds=settings.folds,
            seed=settings.seed,
        )

    def partition(self) -> Partition:
        parts = partition(self.cohort, np.array(self.edges), self.discount_cost, self.discount_effect)
        for name, record in zip(("cost", "effect"), parts.records[::-1], strict=False):
            _check_recorded(self.cohort, parts, record, name)
        return parts

    def working_models(self) -> WorkingModels:
        return WorkingModels(self.cohort, self.partition(), self.boosted)

    def nothing_kept(self) -> Kept:
        """A new store, for all that will be computed from one set of scores."""
        return Kept(Cache(_KEPT_PER_FOLD * (self.folds + 1) + _KEPT_BESIDES))


@dataclass(frozen=True, eq=False)
class ScoredCohort:
    """Held-out AIPW-P scores: the part of an analysis that depends on neither method nor willingness to pay.

    Attributes:
        fold: Each patient's fold in the first split, which is the one that rules are learned on.
        by_imputation: Scores averaged over the splits, with a first axis for the imputations (of length 1 if
            there are none).
        observed_training: The observed contrasts of each of `training_rows`, from models fitted on those patients.
        held: The groups of patients who were each scored by models fitted on the rest.
        kept_for_outcomes: The results that depend only on `inputs`, and so serve any life table, tail or price.
        refined_by: For rough scores, the analysis's own, by which they were `refined`.
        without_inputs: If stated inputs value the years within follow-up, the scores as they were recorded.
        source: If a tail, a weight or a price has been added, the scores without.
        changes: The inputs of each of those, and of any other life table, which set apart what is `kept`.
        lifetime: The tail, if there is one.
        directions: `by_imputation` goes on, after the imputations, with the scores moved along each of these.
        severity, prices: The weight on the effect, and any change of price.
    """

    inputs: ScoreInputs
    working: WorkingModels
    fold: Array
    splits: int
    by_imputation: Scores
    observed_training: list[Array]
    held: list[Array]
    kept_for_outcomes: Kept
    refined_by: "ScoredCohort | None" = None
    without_inputs: "ScoredCohort | None" = None
    source: "ScoredCohort | None" = None
    changes: tuple[Hashable, ...] = ()
    lifetime: Lifetime | None = None
    directions: Directions = Directions()  # noqa: RUF009 - it is frozen
    severity: float = 1.0
    prices: Prices | None = None

    @cached_property
    def kept(self) -> Kept:
        """The results that depend only on these scores and their cohort."""
        return self.kept_for_outcomes.under(*self.changes)

    def for_cohort(self, inputs: ScoreInputs) -> "ScoredCohort":
        """These observed scores under equal `inputs`, whose cohort may have another life table or other wording."""
        cohorts = self.cohort, inputs.cohort
        own, other = ((each.key, each.mortality and each.mortality.table.tolist()) for each in cohorts)
        if own == other:
            return self
        return replace(self, inputs=inputs, working=self.working.for_cohort(inputs.cohort), changes=(repr(other),))

    def with_scores(self, scores: Scores, change: Hashable, **described: Any) -> "ScoredCohort":
        """With a tail, a weight or a price added. `change` holds all that it depends on."""
        return replace(self, by_imputation=scores, source=self.observed, changes=(*self.changes, change), **described)

    @property
    def observed(self) -> "ScoredCohort":
        """At the recorded prices, and within follow-up."""
        return self.source or self

    @property
    def recorded(self) -> "ScoredCohort":
        """The same, with no stated input."""
        return self.observed.without_inputs or self.observed

    @cached_property
    def input_steps(self) -> Array:
        """How each patient's effect and cost move along the inputs' directions: (those, patients, arms, 2)."""
        first, own = len(self.by_imputation.effect) - len(self.directions.of_inputs), self.by_imputation
        return np.stack([own.effect[first:] - self.scores.effect, own.cost[first:] - self.scores.cost], axis=-1)

    @property
    def copies(self) -> int:
        return max(len(self.cohort.imputations), 1)

    @cached_property
    def added(self) -> Array | None:
        """What the `changes` add to each patient's contrasts."""
        return self.scores.contrasts - self.source.scores.contrasts if self.source else None

    @cached_property
    def weighted_outcomes(self) -> tuple[Array, Array, Array]:
        return self.working.weighted_outcomes()

    @cached_property
    def outlook(self) -> Outlook | None:
        """The tail, as the benefit model takes it."""
        if self.lifetime is None:
            return None
        outlook = Outlook.of(
            [curve.tail for curve in self.lifetime.valued], dict(self.prices.scaled if self.prices else ())
        )
        treated = self.lifetime.on_treatment
        return (
            outlook.paid_only_while(treated.tail, np.array(self.prices.yearly)) if treated and self.prices else outlook
        )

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


def working_models(cohort: Cohort, settings: Settings) -> WorkingModels:
    return ScoreInputs.of(cohort, settings).working_models()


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


def score_held_out(
    inputs: ScoreInputs, jobs: int | None = None, progress: Progress = silent, working: WorkingModels | None = None
) -> ScoredCohort:
    """Score every patient, in every imputation and split, by models fitted on the other folds.

    Any `working` models are of other outcomes of the same patients.
    """
    progress(0.0, "Fitting the working models")
    cohort, working = inputs.cohort, working or inputs.working_models()
    splits = [
        assign_folds(
            cohort.units, cohort.arm_ranks[cohort.arm], inputs.folds, generator(inputs.seed, Stream.FOLDS, index)
        )
        for index in range(split_count(cohort, inputs.folds))
    ]
    # The first split also trains the rules. Its last "fold" holds nobody out, for the final rule.
    folds = splits[0].max() + 1
    held = [splits[0] == k for k in range(folds + 1)] + [split == k for split in splits[1:] for k in range(folds)]
    scores, training = _score_groups(working, held, jobs, progress, folds + 1)
    groups = [group for group in held if group.any()]
    return ScoredCohort(inputs, working, splits[0], len(splits), scores, training, groups, inputs.nothing_kept())


def fit_groups(
    fit: Callable[[WorkingModels, Array], Found],
    working: WorkingModels,
    held: list[Array],
    jobs: int | None,
    progress: Progress = silent,
) -> list[Found]:
    """`fit` for each imputation's models and, within that, each group of `held` patients."""
    threads = jobs if working.boosted or suits_threads(working.parts.seen.size) else 1
    tasks = list(product(working.by_imputation(), held))
    return map_threads(lambda task: fit(*task), tasks, threads, progress, "Fitting the working models")


def mean_over_groups(found: Sequence[Array], held: list[Array]) -> Array:
    """Each patient's mean, by imputation. `found` is in the order of `fit_groups`, with a row for each member."""
    times_held, copies = np.sum(held, axis=0).max(), len(found) // len(held)
    mean = np.zeros((copies, len(held[0]), *found[0].shape[1:]))
    for position, values in enumerate(found):
        copy, index = divmod(position, len(held))
        mean[copy, held[index]] += values / times_held
    if not np.isfinite(mean).all():
        raise InputError("The working models could not be fitted. Check the data for extreme values.")
    return mean


def _score_groups(
    working: WorkingModels, held: list[Array], jobs: int | None, progress: Progress, for_rules: int = 0
) -> tuple[Scores, list[Array]]:
    """Score each group of `held` patients by models fitted on the rest.

    Returns each patient's mean over the groups that they are in, by imputation; and, for the first `for_rules` groups,
    the contrasts of the patients that the models were fitted on.
    """

    def fit(each: WorkingModels, group: Array) -> tuple[list[Array], Array]:
        scores = each.scores(np.flatnonzero(~group))
        unseen = [getattr(scores, f.name)[group] for f in fields(Scores)]
        return unseen, scores.contrasts[~group]

    fits = fit_groups(fit, working, held, jobs, progress)
    means = [mean_over_groups(found, held) for found in zip(*(unseen for unseen, _ in fits), strict=True)]
    training = [np.mean([own for _, own in fits[k :: len(held)]], axis=0) for k in range(for_rules)]
    return Scores(*means), training


def score_nearby(scored: ScoredCohort, working: WorkingModels, jobs: int | None) -> ScoredCohort:
    """Held-out scores from far fewer fits, by a `working` of the same patients with other outcomes or covariates.

    The folds are merged into a few groups, which gives rougher scores. No model that scores a patient has seen them.
    """
    groups = _rough_groups(scored)
    own_rough = scored.kept_for_outcomes("rough", lambda: _score_groups(scored.working, groups, jobs, silent)[0])
    rough = _score_groups(working, groups, jobs, silent)[0]
    outcomes = {
        name: refined(*(each.with_residual(name) for each in (rough, own_rough, scored.by_imputation)))
        for name in ("effect", "cost")
    }
    scores = rough.replaced(**outcomes)
    contrasts = scores.contrasts.mean(axis=0)
    training = [contrasts[rows] for rows in scored.training_rows]
    kept = scored.inputs.nothing_kept()
    return ScoredCohort(scored.inputs, working, scored.fold, 1, scores, training, groups, kept, refined_by=scored)


def refined(rough: Array, own_rough: Array, own: Array) -> Array:
    """What a rough way of scoring does to the analysis's own scores is known, so it is taken back out of others.

    That gives `rough + slope × (own − own rough)`, where the slope is that of `rough` on `own_rough`.
    """
    centred = own_rough - own_rough.mean(axis=-2, keepdims=True)
    slope = (centred * rough).sum() / ((centred**2).sum() or np.inf)
    return rough + slope * (own - own_rough)


def _rough_groups(scored: ScoredCohort) -> list[Array]:
    units_per_arm = (scored.cohort.units.max() + 1) / scored.cohort.arm_count
    wanted = next((groups for least, groups in _ROUGH_GROUPS if units_per_arm >= least), len(scored.training_rows))
    group = scored.fold % wanted
    return [group == number for number in np.unique(group)]
